"""The plant's integrator against closed forms and a general-purpose one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from itcbf_guidance.orbit.hill import from_hill, hill_frame
from itcbf_guidance.orbit.kepler import kepler_flow
from itcbf_guidance.scenario.model import Orbit
from itcbf_guidance.sim.flow import Flow

OFFSET = np.array([300.0, -9000, 700, 1, -2, 0.5])


@given(st.floats(0, 0.9), st.floats(6.7e6, 4.3e7), st.floats(0, 180), st.floats(0, 360))
def test_two_orbits_of_free_fall_match_keplers_solution(e, periapsis_m, inclination, anomaly):
    orbit = Orbit(periapsis_m / (1 - e), e, inclination, 30, 70, anomaly)
    target, times = orbit.target_state(), np.linspace(0, 2 * orbit.period_s, 41)
    flown = Flow(orbit, 0.0, np.array([target, OFFSET])).states(times)
    exact = kepler_flow(orbit.mu_m3ps2, np.array([target, target + OFFSET]), times[:, None])
    assert abs(flown[:, 0] - exact[:, 0]).max() < 1e-10 * orbit.semi_major_axis_m
    assert abs(flown[:, 1] - (exact[:, 1] - exact[:, 0])).max() < 1e-10 * orbit.semi_major_axis_m


def test_a_body_on_a_hyperbola_matches_keplers_solution():
    orbit = Orbit(6.8e6, inclination_deg=20)
    target, fast = orbit.target_state(), np.array([0, 0, -3e5, 0, 0, 12000.0])
    flown = Flow(orbit, 0.0, np.array([target, fast])).state(3000.0)
    exact = kepler_flow(orbit.mu_m3ps2, target + fast, np.array(3000.0))
    assert abs(flown.sum(axis=0) - exact).max() < 1e-5


def test_j2_thrust_and_push_match_runge_kutta():
    orbit = Orbit(7.5e6, 0.1, 63, 10, 20, 30, gravity="j2")
    push, thrust = np.array([1e-5, -2e-5, 3e-5]), np.array([1e-3, 0, -2e-3])
    start = np.array([orbit.target_state(), OFFSET])

    def rate(_, state):
        target, offset = state.reshape(2, 6)
        own = orbit.field.acceleration(target[:3])
        extra = orbit.field.acceleration(target[:3] + offset[:3]) - own
        extra += thrust + push @ hill_frame(target)[0]
        return np.concatenate([target[3:], own, offset[3:], extra])

    expected = solve_ivp(rate, (100, 4100), start.ravel(), "DOP853", rtol=1e-13, atol=1e-11).y
    flown = Flow(orbit, 100.0, start, push, thrust, 4100.0).state(4100.0)
    assert flown[1] == pytest.approx(expected[6:, -1], abs=1e-5)


@pytest.mark.parametrize("gravity", ["two_body", "j2"])
def test_a_body_that_falls_through_the_centre_disturbs_no_other(gravity):
    orbit = Orbit(6.8e6, inclination_deg=40, gravity=gravity)
    target = orbit.target_state()
    dropped = np.concatenate([np.zeros(3), -target[3:]])
    both = Flow(orbit, 0.0, np.array([target, OFFSET, dropped])).state(4000.0)
    alone = Flow(orbit, 0.0, np.array([target, OFFSET])).state(4000.0)
    assert np.isfinite(both).all()
    assert both[1] == pytest.approx(alone[1], abs=1e-5)


def test_forgetting_the_past_leaves_the_rest():
    orbit = Orbit(6.8e6)
    flow = Flow(orbit, 0.0, np.array([orbit.target_state(), OFFSET]))
    times = np.linspace(2000, 3000, 7)
    before = flow.states(times)
    flow.forget(2000.0)
    assert np.array_equal(flow.states(times), before)


@pytest.mark.parametrize(("size_m", "eccentricity"), [(6.8e6, 0.001), (8e6, 0.1), (2.4e7, 0.7)])
def test_the_long_steps_of_a_drift_agree_with_the_short_ones_for_a_day(size_m, eccentricity):
    orbit = Orbit(size_m, eccentricity, 51.6, gravity="j2")
    target = orbit.target_state()
    bodies = np.array([target, from_hill(target, np.array([-2500, -3e4, 100, 0, 4.2, 0]))])
    coast, times_s = Flow(orbit, 0.0, bodies, np.array([0, 1e-6, 0])), np.linspace(50, 86_400, 99)
    assert coast.drift(50).states(times_s) == pytest.approx(coast.states(times_s), abs=1e-4)

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from itcbf_guidance.orbit import kepler
from itcbf_guidance.orbit.kepler import kepler_flow
from itcbf_guidance.orbit.series import flow_table

MU = 3.986004418e14
PERIAPSIS_M = 7e6
ECCENTRICITIES = [0, 1e-12, 0.1, 0.7, 0.99, 1 - 1e-9, 1, 1 + 1e-9, 1.5, 20]


def conic(e, inclination=0.0, anomaly=0.0):
    p = PERIAPSIS_M * (1 + e)
    plane = np.array([[1, 0, 0], [0, math.cos(inclination), math.sin(inclination)]])
    position = p / (1 + e * math.cos(anomaly)) * np.array([math.cos(anomaly), math.sin(anomaly)])
    velocity = math.sqrt(MU / p) * np.array([-math.sin(anomaly), e + math.cos(anomaly)])
    return np.concatenate([position @ plane, velocity @ plane])


def integrated(state, elapsed_s):
    def rate(_, x):
        return np.concatenate([x[3:], -MU * x[:3] / np.linalg.norm(x[:3]) ** 3])

    return solve_ivp(rate, (0, elapsed_s), state, "DOP853", rtol=1e-13, atol=1e-10).y[:, -1]


def assert_same(found, expected, relative):
    for part in (slice(0, 3), slice(3, 6)):
        error = np.linalg.norm(found[part] - expected[part])
        assert error <= relative * np.linalg.norm(expected[part])


def test_vallado_example_2_4():
    start = 1e3 * np.array([1131.340, -2282.343, 6672.423, -5.64305, 4.30333, 2.42879])
    end = kepler_flow(MU, start, 2400.0) / 1e3
    assert end[:3] == pytest.approx([-4219.7527, 4363.0292, -3958.7666], abs=1e-4)
    assert end[3:] == pytest.approx([3.689866, -1.916735, -6.112511], abs=1e-6)


@pytest.mark.parametrize("anomaly", [-3.0, 0.01, 1.0, 2.5])
def test_a_parabola_follows_barkers_equation(anomaly):
    tangent = math.tan(anomaly / 2)
    elapsed_s = math.sqrt(2 * PERIAPSIS_M**3 / MU) * (tangent + tangent**3 / 3)
    assert_same(kepler_flow(MU, conic(1), elapsed_s), conic(1, anomaly=anomaly), 1e-12)


@pytest.mark.parametrize("inclination", [0, 1.0, math.pi])
@pytest.mark.parametrize("e", ECCENTRICITIES)
def test_agrees_with_numerical_integration(e, inclination):
    start = conic(e, inclination, anomaly=-0.8)
    for elapsed_s in (-4000.0, 0.5, 9000.0):
        assert_same(kepler_flow(MU, start, elapsed_s), integrated(start, elapsed_s), 1e-10)


@pytest.mark.parametrize("e", ECCENTRICITIES)
def test_no_time_changes_nothing(e):
    start = conic(e, 0.3, 1.0)
    assert np.array_equal(kepler_flow(MU, start, 0.0), start)


@pytest.mark.parametrize("e", [0, 0.3, 0.9])
def test_a_thousand_revolutions_return_to_the_start(e):
    start = conic(e, 0.5, 2.0)
    period_s = math.tau * math.sqrt((PERIAPSIS_M / (1 - e)) ** 3 / MU)
    assert_same(kepler_flow(MU, start, 1000 * period_s), start, 1e-9)


def test_the_difference_of_two_flows_resolves_a_millimetre():
    pair = np.array([conic(0), conic(0, anomaly=1e-3 / PERIAPSIS_M)])
    flown = kepler_flow(MU, pair, np.linspace(0, 6000, 50)[:, None])
    gaps = np.linalg.norm(flown[:, 1, :3] - flown[:, 0, :3], axis=-1)
    assert gaps == pytest.approx(1e-3, abs=1e-7)


def test_states_and_times_broadcast_across_kinds_of_orbit():
    states = np.array([conic(e, 0.4, 0.2) for e in ECCENTRICITIES])
    times = np.array([-100.0, 0.0, 7e4])
    together = kepler_flow(MU, states[:, None], times)
    assert together.shape == (len(states), 3, 6)
    for i, j in np.ndindex(together.shape[:2]):
        assert_same(together[i, j], kepler_flow(MU, states[i], times[j]), 1e-13)
    assert kepler_flow(MU, np.zeros((0, 1, 6)), times).shape == (0, 3, 6)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    e=st.one_of(st.floats(0, 3), st.floats(1 - 1e-6, 1 + 1e-6)),
    inclination=st.floats(0, math.pi),
    anomaly=st.floats(-1.8, 1.8),
    first_s=st.floats(-1e5, 1e5),
    second_s=st.floats(-1e5, 1e5),
)
def test_flows_compose_and_keep_their_integrals(e, inclination, anomaly, first_s, second_s):
    start = conic(e, inclination, anomaly)
    end = kepler_flow(MU, start, first_s + second_s)
    assert_same(kepler_flow(MU, kepler_flow(MU, start, first_s), second_s), end, 1e-10)
    energy = [x[3:] @ x[3:] / 2 - MU / np.linalg.norm(x[:3]) for x in (start, end)]
    assert energy[1] == pytest.approx(energy[0], abs=1e-13 * MU / PERIAPSIS_M)
    momentum = np.cross(start[:3], start[3:])
    assert np.cross(end[:3], end[3:]) == pytest.approx(momentum, abs=1e-12 * abs(momentum).max())


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    radius_m=st.sampled_from([2e3, 7e6, 4e8]),
    speed=st.floats(0, 4),
    climb=st.floats(-math.pi / 2, math.pi / 2),
    arc=st.one_of(st.floats(0, 0.2), st.floats(0, 1e-3)),
)
def test_the_series_agrees_with_the_closed_form(radius_m, speed, climb, arc):
    circular_mps = math.sqrt(MU / radius_m)
    direction = np.array([math.sin(climb), 0.6 * math.cos(climb), 0.8 * math.cos(climb)])
    states = np.array([[radius_m, 0, 0, *(part * circular_mps * direction)] for part in (speed, 1)])
    times_s = arc * radius_m / (circular_mps * max(speed, 1)) * np.array([0, 1, -1, 0.3])
    error = flow_table(MU, states, times_s) - kepler_flow(MU, states, times_s[:, None])
    assert np.abs(error[..., :3]).max() <= 1e-13 * radius_m
    assert np.abs(error[..., 3:]).max() <= 1e-13 * circular_mps * max(speed, 1)


def test_a_short_arc_takes_the_series_and_a_long_one_the_closed_form(monkeypatch):
    monkeypatch.setattr(kepler, "_MAX_ITERATIONS", 0)
    start = conic(0.3, 1.0, -0.5)
    assert_same(flow_table(MU, start[None], np.array([60.0]))[0, 0], integrated(start, 60.0), 1e-13)
    with pytest.raises(ArithmeticError, match="did not converge"):
        flow_table(MU, start[None], np.array([600.0]))


@pytest.mark.parametrize(
    ("mu", "state", "elapsed_s"),
    [(MU, np.zeros(6), 1), (MU, conic(0) * np.nan, 1), (MU, conic(0), np.inf), (0, conic(0), 1)],
)
def test_bad_input_is_refused(mu, state, elapsed_s):
    with pytest.raises(ValueError, match="finite states and times"):
        kepler_flow(mu, state, elapsed_s)


def test_running_out_of_iterations_raises(monkeypatch):
    monkeypatch.setattr(kepler, "_MAX_ITERATIONS", 1)
    with pytest.raises(ArithmeticError, match="did not converge"):
        kepler_flow(MU, conic(0.7), 3000.0)

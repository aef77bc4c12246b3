"""Each derived ψ against the truth, which is integrated numerically and differenced in time."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from itcbf_guidance.laws.paper.barriers import Barrier
from itcbf_guidance.laws.paper.bounds import DerivedBounds
from itcbf_guidance.laws.paper.encounter import Encounter, Flight, jets
from itcbf_guidance.laws.paper.envelope import Envelope
from itcbf_guidance.laws.paper.lyapunov import Lyapunov
from itcbf_guidance.orbit.arrays import apply, dot, norm, unit
from itcbf_guidance.orbit.hill import hill_frame
from itcbf_guidance.scenario import load_scenario
from itcbf_guidance.scenario.model import Orbit

BARRIER = Barrier()
POINTS_PER_PIECE = 24
EARTH = 3.986004418e14
BODIES = [(EARTH, 6.7e6, "two_body"), (EARTH, 6.7e6, "j2"), (EARTH, 4.2e7, "j2")]
BODIES += [(4.9e12, 1.8e6, "two_body"), (4.28e13, 3.7e6, "two_body")]


def powers(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


@st.composite
def cases(draw):
    """An orbit, a free and a pinned obstacle, an impulse, a span and a number of pieces."""
    mu, periapsis, gravity = draw(st.sampled_from(BODIES))
    e = draw(st.sampled_from([0.0, 0.001, 0.1, 0.7, 0.9]))
    inclination = draw(st.sampled_from([0.0, 28.0, 63.0, 90.0, 180.0]))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    orbit = Orbit(periapsis / (1 - e), e, inclination, *rng.uniform(-180, 180, 3), mu, gravity)
    reach, speed = draw(powers(0, 5)), draw(powers(-3, 1.5))

    def state(size_m, size_mps):
        return (unit(rng.normal(size=(2, 3))) * [[size_m], [size_mps]]).ravel()

    chaser = state(reach, speed)
    free = chaser + state(draw(powers(0.5, 5)), draw(powers(-3, 2.7)))
    pinned = (chaser + state(draw(powers(0.5, 4)), 0)) * [1, 1, 1, 0, 0, 0]
    obstacles = np.array([free, pinned])
    radii = rng.uniform(0.05, 0.9, 2) * norm((obstacles - chaser)[:, :3])
    goal = state(draw(st.sampled_from([0, 300])), 0)[:3]
    columns = obstacles, radii, np.array([False, True])
    encounter = Encounter(orbit.field, orbit.target_state(), chaser, goal, *columns)
    impulse = state(draw(powers(-3, 1.3)), 0)[:3]
    return orbit, encounter, impulse, draw(powers(0, 3)), draw(st.sampled_from([1, 3, 10]))


class Truth:
    """The target and each body's offset from it, at many times in each piece."""

    def __init__(self, encounter, impulse, span_s, pieces):
        self.encounter, gravity = encounter, encounter.gravity
        start = encounter.offsets.copy()
        start[0] = encounter.target
        start[2, 3:] += impulse @ encounter.axes

        def rates(_, flat):
            states = flat.reshape(-1, 6)
            pull = gravity.acceleration(np.vstack([states[0, :3], states[0, :3] + states[1:, :3]]))
            pull[1:] -= pull[0]
            return np.hstack([states[:, 3:], pull]).ravel()

        options = {"method": "DOP853", "dense_output": True, "rtol": 1e-13, "atol": 1e-12}
        earlier = solve_ivp(rates, (0, -1), start.ravel(), **options).y[:, -1]
        self._path = solve_ivp(rates, (-1, span_s + 1), earlier, **options).sol
        within = np.linspace(0, 1, POINTS_PER_PIECE)
        self.times = (np.arange(pieces)[:, None] + within) * (span_s / pieces)

    def at(self, times):
        return self._path(times.ravel()).T.reshape(*times.shape, -1, 6)

    def rate(self, function, step_s=0.02):
        """The time derivative of a function of the states, by a fourth-order difference."""
        values = [function(self.at(self.times + k * step_s)) for k in (-2, -1, 1, 2)]
        return (values[0] - 8 * values[1] + 8 * values[2] - values[3]) / (12 * step_s)

    def pinned_position(self, states):
        return apply(
            hill_frame(states[..., 0, :])[0].swapaxes(-1, -2), self.encounter.obstacles[1, :3]
        )

    def barriers(self):
        """h of the free obstacle, of the pinned one and of κ₅: (pieces, points, 3)."""

        def ahead(states):
            return dot(states[..., 2, :3], unit(states[..., 0, 3:]))

        states, found = self.at(self.times), []
        held = np.concatenate([self.pinned_position(states), self.rate(self.pinned_position)], -1)
        for centre, radius in zip((states[..., 3, :], held), self.encounter.radius_m, strict=True):
            apart = states[..., 2, :] - centre
            receding = dot(unit(apart[..., :3]), apart[..., 3:])
            found.append(radius - norm(apart[..., :3]) - BARRIER.gamma_s * receding)
        return np.stack([*found, ahead(states) + BARRIER.gamma_s * self.rate(ahead)], axis=-1)


def derived(orbit, encounter, impulse, span_s, pieces):
    """ψ*_h (pieces, 3) and ψ*_v (pieces,)."""
    times = np.arange(pieces + 1) * (span_s / pieces)
    flight, nodes = Flight(encounter, impulse[None], np.arange(2), times), slice(0, pieces)
    lyapunov = Lyapunov(orbit)
    bounds = DerivedBounds(lyapunov, span_s)
    values = lyapunov.value(flight.states[:, 2:3] - flight.states[:, 1:2])
    obstacles, behind = bounds.psi_h(flight, values, BARRIER, behind_target=True)
    terms = np.hstack([obstacles.reshape(-1, 2), behind])
    # A piece's first term is h at its start, which the term before it bounds.
    return np.maximum(terms[:-1], terms[1:]), bounds.psi_v(flight, nodes).reshape(2, -1).max(axis=0)


def true_maxima(orbit, encounter, impulse, span_s, pieces):
    truth, lyapunov = Truth(encounter, impulse, span_s, pieces), Lyapunov(orbit)
    rate = truth.rate(lambda states: lyapunov.value(states[..., 2, :] - states[..., 1, :]))
    return truth.barriers().max(axis=1), rate.max(axis=1)


@settings(max_examples=300)
@given(cases())
def test_each_derived_psi_is_at_or_above_the_true_maximum_of_its_piece(case):
    orbit, encounter = case[:2]
    (psi_h, psi_v), (most_h, most_v) = derived(*case), true_maxima(*case)
    assert (psi_h >= most_h - 1e-6).all()
    value = Lyapunov(orbit).value(encounter.error)
    assert (psi_v >= most_v - 1e-8 * np.abs(most_v) - 1e-11 * value - 1e-7).all()


@given(cases())
def test_an_obstacle_is_dropped_only_if_no_such_impulse_can_reach_its_barrier(case):
    _, encounter, impulse, span_s, _ = case
    for index, limit in enumerate(encounter.harmless_impulse_mps(BARRIER, span_s)):
        towards = encounter.obstacles[index, :3] - encounter.chaser[:3]
        for direction in unit(np.array([towards, impulse])) if limit > 0 else ():
            assert Truth(encounter, limit * direction, span_s, 4).barriers()[..., index].max() <= 0


@settings(max_examples=100)
@given(cases())
def test_the_envelope_holds_the_orbit_and_its_frame(case):
    _, encounter, impulse, span_s, pieces = case
    truth = Truth(encounter, impulse, span_s, pieces)
    envelope = Envelope(encounter.gravity, encounter.target, span_s)
    target = truth.at(truth.times)[..., 0, :]
    radius, speed = norm(target[..., :3]), norm(target[..., 3:])
    assert radius.min() >= envelope.lowest_m * (1 - 1e-11)
    assert envelope.slowest_mps * (1 - 1e-11) <= speed.min()
    assert speed.max() <= envelope.fastest_mps * (1 + 1e-11)
    assert np.abs(dot(target[..., :3], target[..., 3:]) / radius).max() <= envelope.climb_mps + 1e-6
    before, now, after = (truth.pinned_position(truth.at(truth.times + s)) for s in (-0.5, 0, 0.5))
    per_metre = norm(before - 2 * now + after) / 0.25 / norm(now)
    assert per_metre.max() <= envelope.spin + 1e-12


@given(cases())
def test_the_derivatives_of_v_are_those_along_the_flow(case):
    orbit, encounter, impulse, span_s, _ = case
    truth, lyapunov = Truth(encounter, impulse, span_s, 1), Lyapunov(orbit)

    def derivatives(states):
        goal, chaser = (jets(orbit.field, states[..., 0, :] + states[..., k, :]) for k in (1, 2))
        value = lyapunov.value(states[..., 2, :] - states[..., 1, :])
        return np.array([value, *lyapunov.derivatives(chaser - goal)])

    exact, differenced = derivatives(truth.at(truth.times)), truth.rate(derivatives, 0.2)
    noise = 1e-11 * exact[0].max() + 1e-6
    assert exact[1:] == pytest.approx(differenced[:2], rel=1e-6, abs=noise)


def test_the_bounds_are_near_the_truth_in_the_papers_scenario():
    scenario = load_scenario("paper", ["obstacles.1.motion=hill_fixed"])
    start = Encounter.at_start(scenario)
    two = {name: getattr(start, name)[:2] for name in ("obstacles", "radius_m", "pinned")}
    case = scenario.orbit, replace(start, **two), np.array([-10.0, 15.0, 0.0]), 45.0, 10
    (psi_h, psi_v), (most_h, most_v) = derived(*case), true_maxima(*case)
    assert (psi_h - most_h).max() < 3
    assert psi_v == pytest.approx(most_v, rel=1e-3)


def test_an_obstacle_on_the_far_side_of_the_planet_is_bounded_and_no_threat():
    scenario = load_scenario("paper", ["obstacles.1.motion=hill_fixed"])
    start = Encounter.at_start(scenario)
    radius, speed = norm(start.target.reshape(2, 3))
    obstacles = np.array([[-2 * radius, 0, 0, 0, speed, speed], start.obstacles[1]])
    encounter = replace(start, obstacles=obstacles, radius_m=np.ones(2), pinned=start.pinned[:2])
    case = scenario.orbit, encounter, np.zeros(3), 300.0, 10
    psi_h = derived(*case)[0][:, 0]
    assert (true_maxima(*case)[0][:, 0] <= psi_h).all()
    assert psi_h.max() < -radius


def test_p_is_the_authors_and_turns_with_the_orbit():
    orbit = load_scenario("paper").orbit
    assert Lyapunov(orbit).matrix[0, 0] == pytest.approx(4.5827, abs=1e-4)
    tilted = replace(orbit, inclination_deg=math.degrees(2.0), true_anomaly_deg=77.0)
    error = np.array([[3.0, -40.0, 7.0], [0.2, 0.1, -0.5]])
    turned = error @ hill_frame(tilted.target_state())[0]
    expected = Lyapunov(orbit).value(error.ravel())
    assert Lyapunov(tilted).value(turned.ravel()) == pytest.approx(expected, rel=1e-12)

"""Gravity's bounds, the Hill frame, and the relative flow against numerical integration."""

import numpy as np
import pytest
from situations import ORBITS, scenario, situation, true_motion

from itcbf_guidance.orbit.arrays import gain
from itcbf_guidance.orbit.drift import Drift
from itcbf_guidance.orbit.gravity import EARTH_J2, Gravity
from itcbf_guidance.orbit.hill import from_hill, hill_frame, to_hill
from itcbf_guidance.orbit.reference import Reference
from itcbf_guidance.safety.values import Schedule

EARTH = Gravity(j2=EARTH_J2)


def test_the_gradient_and_the_bounds_agree_with_differences_of_gravity():
    random = np.random.default_rng(0)
    for _ in range(200):
        direction, step = random.normal(size=(2, 3))
        position = 6.5e6 * direction / np.linalg.norm(direction)
        step *= 100 / np.linalg.norm(step)
        ahead, here, behind = EARTH.acceleration(position + np.outer([1, 0, -1], step))
        assert EARTH.gradient(position) @ step == pytest.approx((ahead - behind) / 2, abs=1e-12)
        assert EARTH.acceleration_at(*position) == pytest.approx(here, abs=1e-13)
        assert EARTH.gradient_at(*position) == pytest.approx(EARTH.gradient(position), abs=1e-19)
        assert np.linalg.norm(here) <= EARTH.acceleration_bound(6.5e6)
        assert np.linalg.norm(EARTH.gradient(position), 2) <= EARTH.gradient_bound(6.5e6)
        assert np.linalg.norm(ahead - 2 * here + behind) / 100**2 <= EARTH.curvature_bound(6.5e6)


def test_a_body_on_the_same_circle_is_still_in_the_hill_frame():
    target = scenario().orbit.target_state()
    turn = np.array([[np.cos(0.01), -np.sin(0.01), 0], [np.sin(0.01), np.cos(0.01), 0], [0, 0, 1]])
    offset = np.concatenate([turn @ target[:3], turn @ target[3:]]) - target
    hill = to_hill(target, offset)
    assert hill[1] == pytest.approx(6.9e6 * np.sin(0.01))
    assert hill[3:] == pytest.approx(np.zeros(3), abs=1e-10)
    assert from_hill(target, hill) == pytest.approx(offset)


def test_gain_bounds_the_spectral_norm_and_is_exact_at_both_extremes():
    matrices = np.random.default_rng(1).normal(size=(500, 3, 3))
    bounds, true = gain(matrices.transpose(1, 2, 0)), np.linalg.norm(matrices, 2, axis=(1, 2))
    assert (true <= bounds * (1 + 1e-12)).all() and (bounds <= 1.2 * true).all()
    assert gain(2 * np.eye(3)) == pytest.approx(2)
    assert gain(np.outer([3.0, 4, 0], [0, 0, 1])) == pytest.approx(5)


@pytest.mark.parametrize("orbit", ORBITS)
def test_the_flow_through_burns_matches_an_integrator(orbit):
    flown = scenario(orbit=ORBITS[orbit], chaser={"position_m": [900, -20000, 3000]})
    now, period = situation(flown), flown.orbit.period_s
    impulses = 2000 / period * np.array([[1.0, -2, 0.5], [-3, 1, 2]])
    burns = Schedule(np.array([0.0, 0.3 * period]), impulses)
    times = np.linspace(0, 0.97 * period, 50)
    done = np.searchsorted(burns.times_s, times, "right")
    ours = now.fly(burns, times[-1]).states(times, now.reference.frames(times), done)
    true, _ = true_motion(
        flown, now.state, times, [(t, u, 0) for t, u in zip(burns.times_s, impulses, strict=True)]
    )
    assert np.abs(ours - true)[:, :3].max() < 1e-3 + 1e-7 * np.abs(true).max()
    assert np.abs(ours - true)[:, 3:].max() < 1e-6 + 2e-10 * np.abs(true).max()


@pytest.mark.parametrize("orbit", ORBITS)
def test_the_frames_bounds_hold_for_its_true_turning(orbit):
    flown = scenario(orbit=ORBITS[orbit])
    reference = situation(flown).reference
    times = reference.grid(0, flown.orbit.period_s, 0.002)
    frames = reference.frames(times)
    axes = hill_frame(frames.target)[0]
    spin = np.gradient(axes, times, axis=0) @ axes.swapaxes(1, 2)
    rates = np.column_stack([spin[:, 1, 2], spin[:, 2, 0], spin[:, 0, 1]])
    change = np.linalg.norm(np.gradient(rates, times, axis=0), axis=1)
    inner = slice(3, -3)
    assert (np.abs(rates[:, 0]) <= frames.roll_bound + 1e-5 * frames.rate)[inner].all()
    assert ((rates**2).sum(axis=1) + change <= 1.002 * frames.frame_bound)[inner].all()


def test_a_reference_that_is_extended_keeps_its_orbit_and_its_energy():
    orbit = scenario(orbit=ORBITS["j2"]).orbit
    short, whole = (Reference(orbit.field, 0.0, orbit.target_state(), s) for s in (100, 9000))
    for time_s in (short.earliest_s, 0.0, 2000.0, 8000.0):
        target = short.at(time_s).target
        assert target == pytest.approx(whole.at(time_s).target, abs=1e-4)
        assert short.at(time_s).basis == pytest.approx(whole.at(time_s).basis, abs=1e-5)
        assert EARTH.energy(target) == pytest.approx(EARTH.energy(orbit.target_state()), rel=1e-11)


@pytest.mark.parametrize(
    ("orbit", "state", "orbits"),
    [
        ("j2", [-26600, -3e5, 2000, 1.5, 33, 1], 15),
        ("geostationary", [10, -25, 15, 0, 0.002, 0], 12),
    ],
)
def test_a_long_drift_matches_an_integrator_at_any_range(orbit, state, orbits):
    flown = scenario(orbit=ORBITS[orbit])
    times = np.linspace(0, orbits * flown.orbit.period_s, 200)
    ours = Drift(situation(flown).reference, 0.0, np.array(state, float), times[-1]).nodes(times)
    true, _ = true_motion(flown, state, times)
    assert np.abs(ours.states - true)[:, :3].max() < 1e-3 + 1e-7 * np.abs(true).max()


def test_a_flight_that_leaves_the_neighbourhood_raises():
    with pytest.raises(ArithmeticError, match="too far"):
        situation(scenario()).fly(Schedule.single(0.0, np.array([0, 3000.0, 0])), 20000)

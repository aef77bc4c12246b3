"""The forecast and the zones' margins against the truth, with the target pushed too."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pushed_flights import clearance, drawn_push, fly
from situations import ORBITS, on_sphere, scenario, situation, sphere

from itcbf_guidance.safety.certificate import certify
from itcbf_guidance.safety.forecast import Forecast
from itcbf_guidance.safety.values import Estimate, Schedule, Tracks

SEEDS = st.integers(0, 2**32 - 1)


def lengths(states):
    return np.linalg.norm(states.reshape(*states.shape[:-1], 2, 3), axis=-1)


@settings(max_examples=20)
@given(SEEDS, st.sampled_from(sorted(ORBITS)), st.floats(1, 5.5), st.floats(0.02, 1.5))
def test_the_forecast_holds_free_obstacles_while_the_target_is_pushed(seed, orbit, decades, orbits):
    random, size = np.random.default_rng(seed), 10**decades
    period = scenario(orbit=ORBITS[orbit]).orbit.period_s
    push_mps2 = 10 ** random.uniform(0, 3) / period**2
    flown = scenario(orbit=ORBITS[orbit], errors={"acceleration_mps2": push_mps2})
    scales = np.array([size, size * 2 * np.pi / period])
    states = np.array([np.concatenate([on_sphere(random, s) for s in scales]) for _ in range(2)])
    radii = scales / size * 10 ** random.uniform(-3, 0) * random.choice(2, 2)
    errors = {"position_error_m": radii[0], "velocity_error_mps": radii[1]}
    tracks = Tracks(0.0, states, [5, 5], passive_safety_s=[0, 1], **errors)
    forecast = Forecast(situation(flown).reference, tracks, flown.errors)

    times = np.sort(random.uniform(0, orbits * period, 100))
    true = states + np.concatenate([on_sphere(random, radius) for radius in radii])
    push = drawn_push(random, push_mps2, period)[0]
    true = fly(flown, [np.zeros(6), *true], times, (), push, (0, 1)).hill[:, 1:]
    expected, *bounds = forecast.predict(times, np.arange(2))
    assert (lengths(true - expected) <= np.stack(bounds, axis=-1)).all()
    point = on_sphere(random, 3 * size)
    nearest = np.linalg.norm(true[..., :3] - point, axis=-1).min(axis=0)
    assert (forecast.gaps(times[0], times[-1], point, point) <= nearest - 5).all()


@pytest.mark.parametrize("age_s", [0.0, 450.0])
def test_a_push_on_the_target_counts_once_against_a_free_zone_however_old_its_track(age_s):
    """The chaser keeps station on a pushed target, and so is carried towards the zone."""
    size, times = 5e-5, np.linspace(age_s, age_s + 300, 300)
    flown = scenario(
        chaser={"position_m": [0, -500, 0]},
        obstacles=[sphere([0, -500, 40], 10)],
        errors={"acceleration_mps2": size},
    )
    now = situation(flown)
    states = [now.state, now.forecast.states[0]]
    true = fly(flown, states, times, (), lambda _: np.array([0, 0, size]), (1, 1)).hill
    now = replace(now, time_s=age_s, estimate=Estimate(age_s, true[0, 0]))
    margin = certify(now, Schedule(), times[-1]).margins["obstacle rock"]
    least = clearance(true[:, 0, :3] - true[:, 1, :3], [10] * 3)
    assert least - (10.0 if age_s else 1.0) < margin <= least


@pytest.mark.parametrize("motion", ["hill_fixed", "orbit"])
@pytest.mark.parametrize("passive_safety_s", [0, 3000, 9000])
def test_an_ellipsoid_is_passed_inside_its_bounding_sphere(motion, passive_safety_s):
    chaser = {"position_m": [-600, -2500, 300], "velocity_mps": [0, 0.99, 0]}
    flown, times = scenario(chaser=chaser), np.linspace(0, 3060, 3000)
    now = situation(flown)
    path = fly(flown, [now.state], times).hill[:, 0, :3]
    shape = np.array([1.0, 3.0, 0.5])
    touching = 1 + clearance(path, shape) / 0.5
    for scale, holds in ((0.998, True), (1.002, False)):
        axes = scale * touching * shape
        tracks = Tracks(
            0.0,
            np.zeros((1, 6)),
            axes.max(),
            hill_fixed=motion == "hill_fixed",
            passive_safety_s=passive_safety_s,
            semi_axes_m=axes[None],
        )
        forecast = Forecast(now.reference, tracks, flown.errors)
        assert forecast.tracks(100.0).semi_axes_m[0] == pytest.approx(axes)
        verdict = certify(
            replace(now, forecast=forecast), Schedule(), 60 if passive_safety_s else 3060
        )
        assert verdict.holds == holds
        assert min(verdict.margins.values()) <= clearance(path, axes) + 1e-3

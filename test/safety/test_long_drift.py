"""Passive safety over many orbits, against the truth, with errors on their bounds."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pushed_flights import clearance, drawn_push, fly
from situations import ORBITS, on_sphere, pinned, scenario, situation, sphere

from itcbf_guidance.orbit.hill import hill_frame, to_hill
from itcbf_guidance.safety.certificate import certify, drift_errors
from itcbf_guidance.safety.forecast import Forecast
from itcbf_guidance.safety.spread import PIECE_RAD
from itcbf_guidance.safety.tube import Tube
from itcbf_guidance.safety.values import Schedule, Tracks

SEEDS = st.integers(0, 2**32 - 1)
DAY_S = 86400
STATION = {
    "semi_major_axis_m": 6798000,
    "eccentricity": 0.0005,
    "inclination_deg": 51.64,
    "gravity": "j2",
}
COELLIPTIC = {"position_m": [-2506.1, -9991.32, 0], "velocity_mps": [0.0006, 4.2265, 0]}
LONG_ORBITS = {
    **ORBITS,
    "station": STATION,
    "molniya": {**ORBITS["apoapsis"], "inclination_deg": 63.4, "gravity": "j2"},
    "halo": {
        "semi_major_axis_m": 3.7e7,
        "eccentricity": 0.91,
        "true_anomaly_deg": 175,
        "mu_m3ps2": 4.9028e12,
    },
}


def drawn_drift(random, orbit, size_m, orbits):
    """A situation with errors, a burn, when the drift after it starts, and how long it lasts."""
    period = scenario(orbit=LONG_ORBITS[orbit]).orbit.period_s
    if LONG_ORBITS[orbit].get("eccentricity", 0) > 0.5:
        orbits, size_m = 1 + orbits / 10, size_m / 10
    speed, scale = size_m * 2 * np.pi / period, 10 ** random.uniform(-6, -2)
    position = on_sphere(random, size_m) * [1, random.choice([1, 10]), 1]
    flown = scenario(
        orbit=LONG_ORBITS[orbit],
        chaser={"position_m": position.tolist(), "velocity_mps": on_sphere(random, speed).tolist()},
        errors={
            "impulse_fraction": scale * random.choice([0, 1]),
            "acceleration_mps2": 10 ** random.uniform(-6, -2) * speed / period * random.choice(2),
        },
    )
    now = situation(flown, *(scale * random.choice(2, 2) * (size_m, speed)))
    start_s = random.uniform(0.02, 0.3) * period
    return now, Schedule([start_s / 2], [on_sphere(random, speed / 3)]), start_s, orbits * period


def a_truth(random, now, burns, times, others=()):
    estimate, errors = now.estimate, now.scenario.errors
    radii = estimate.position_error_m, estimate.velocity_error_mps
    state = estimate.state + np.concatenate([on_sphere(random, radius) for radius in radii])
    fired = [
        (time_s, impulse + on_sphere(random, errors.impulse_fraction * np.linalg.norm(impulse)), 0)
        for time_s, impulse in zip(burns.times_s, burns.impulses_mps, strict=True)
    ]
    push = drawn_push(random, errors.acceleration_mps2, now.scenario.orbit.period_s)
    return fly(now.scenario, [state, *others], times, fired, *push)


def drift_tube(now, burns, start_s, times):
    grid = now.reference.grid(0.0, start_s, PIECE_RAD)
    flown = Tube(now, burns, now.fly(burns, start_s), grid)
    return Tube(now, burns, drift_errors(flown, len(burns), start_s, times[-1]), times)


@settings(max_examples=12)
@given(SEEDS, st.sampled_from(sorted(LONG_ORBITS)), st.floats(1.5, 3.7), st.floats(1.1, 16))
def test_the_truth_stays_in_a_long_drifts_error_set(seed, orbit, decades, orbits):
    random = np.random.default_rng(seed)
    now, burns, start_s, span_s = drawn_drift(random, orbit, 10**decades, orbits)
    times = now.reference.grid(start_s, start_s + span_s, 0.23)
    try:
        tube = drift_tube(now, burns, start_s, times)
    except ArithmeticError:
        return
    flight, nodes = a_truth(random, now, burns, times), np.arange(len(times))
    error = to_hill(tube.frames.target, flight.offsets[:, 0]) - tube.states
    assert (np.linalg.norm(error[:, :3], axis=1) <= tube.position_error_m).all()
    assert (np.linalg.norm(error[:, 3:], axis=1) <= tube.velocity_error_mps).all()
    # The set is thinnest across the path, and that is where a zone is passed.
    across = np.cross(error[:, :3], on_sphere(random, 1)) + 0.01 * error[:, :3]
    for normals in (error[:, :3], across, *(np.tile(axis, (len(times), 1)) for axis in np.eye(3))):
        assert (np.abs((normals * error[:, :3]).sum(axis=1)) <= tube.support(nodes, normals)).all()
    turned = np.linalg.norm(hill_frame(flight.target)[0] - tube.frames.axes, 2, axis=(1, 2))
    assert (turned <= tube.tilt_rad + 1e-7).all()


@settings(max_examples=8)
@given(SEEDS, st.sampled_from(sorted(LONG_ORBITS)), st.floats(1.5, 3.5), st.floats(0.3, 6))
def test_no_margin_of_a_drift_is_above_the_true_one(seed, orbit, decades, orbits):
    random, size = np.random.default_rng(seed), 10**decades
    now, burns, start_s, span_s = drawn_drift(random, orbit, size, orbits)
    times = now.reference.grid(start_s, start_s + span_s, 0.004)
    loose = now.state * (1 + 0.2 * random.normal(size=6))
    track = 10 ** random.uniform(-5, -2) * np.linalg.norm(loose.reshape(2, 3), axis=1)
    true = loose + np.concatenate([on_sphere(random, radius) for radius in track])
    chaser, free = a_truth(random, now, burns, times, [true]).hill[..., :3].swapaxes(0, 1)
    centre = chaser[random.integers(len(times))] + on_sphere(random, 0.3 * size)
    axes = 0.1 * size * random.uniform(0.3, 2, (2, 3))
    tracks = Tracks(
        0.0,
        np.array([np.append(centre, [0, 0, 0]), loose]),
        axes.max(axis=1),
        hill_fixed=[1, 0],
        position_error_m=[0, track[0]],
        velocity_error_mps=[0, track[1]],
        passive_safety_s=[span_s, span_s],
        semi_axes_m=axes,
    )
    forecast = Forecast(now.reference, tracks, now.scenario.errors, names=["pinned", "free"])
    margins = certify(replace(now, forecast=forecast), burns, start_s).margins
    assert margins.get("drift pinned", -np.inf) <= clearance(chaser - centre, axes[0])
    assert margins.get("drift free", -np.inf) <= clearance(chaser - free, axes[1])


@pytest.mark.parametrize("zone", [pinned, sphere])
def test_a_day_on_a_coelliptic_orbit_is_proved_nearly_to_its_true_margin(zone):
    ball = zone([0, 0, 0], 2000, passive_safety_s=DAY_S)
    now = situation(scenario(orbit=STATION, chaser=COELLIPTIC, obstacles=[ball]))
    assert 480 < certify(now, Schedule(), 600).margins["drift rock"] <= 512.5


def test_a_pass_at_the_end_of_a_day_is_judged_by_the_worst_radial_push():
    """By Hill's equations, that push points along (sin nτ, 2 − 2·cos nτ), τ before the pass."""
    rate, size, pass_s = 2 * np.pi / scenario().orbit.period_s, 1e-6, 80000.0
    times, radius = np.linspace(pass_s - 9000, DAY_S + 60, 4000), 6.9e6 - 1000
    speed = np.sqrt(3.986004418e14 / radius) - rate * radius
    turn = -speed * pass_s / radius
    chaser = {
        "position_m": [float(radius * np.cos(turn) - 6.9e6), float(radius * np.sin(turn)), 0],
        "velocity_mps": [float(-speed * np.sin(turn)), float(speed * np.cos(turn)), 0],
    }

    def worst(time_s):
        half = rate * (pass_s + 6000 - time_s) / 2
        direction = np.sign(np.sin(half)) * np.array([np.cos(half), 2 * np.sin(half), 0])
        return size * direction / np.linalg.norm(direction)

    errors = {"acceleration_mps2": size}
    flown = scenario(chaser=chaser, errors=errors)
    path = fly(flown, [situation(flown).state], times, push=worst).hill[:, 0, :3]
    nearest_m = float(np.linalg.norm(path, axis=1).min())
    assert nearest_m < 870
    for radius_m, holds in ((nearest_m - 130, True), (nearest_m + 1, False)):
        ball = pinned([0, 0, 0], radius_m, passive_safety_s=DAY_S)
        now = situation(scenario(chaser=chaser, obstacles=[ball], errors=errors))
        assert certify(now, Schedule(), 60).holds == holds


def test_a_hold_on_the_v_bar_is_not_safe_for_a_day_under_a_push():
    ball = sphere([0, 0, 0], 2000, passive_safety_s=DAY_S)
    for push_mps2, holds in ((1e-7, True), (1e-6, False)):
        errors, chaser = {"acceleration_mps2": push_mps2}, {"position_m": [-0.9, -3500, 0]}
        now = situation(scenario(chaser=chaser, obstacles=[ball], errors=errors))
        verdict = certify(now, Schedule(), 60)
        assert verdict.holds == holds and (holds or "drift rock" in verdict.cause)


def test_a_free_zones_own_errors_count_only_towards_the_chaser():
    """They come to 2.6 km along the track in a day, and to 35 m radially."""
    ball = sphere([0, 0, 0], 2000, passive_safety_s=DAY_S)
    chaser = {"position_m": [-9130, -300000, 0], "velocity_mps": [0.186, 4.22, 0]}
    errors = {"track_position_m": 1, "track_velocity_mps": 0.01}
    flown = scenario(orbit={"semi_major_axis_m": 6798000}, chaser=chaser, obstacles=[ball])
    exact = certify(situation(flown), Schedule(), 60).margins["drift rock"]
    blurred = situation(replace(flown, errors=replace(flown.errors, **errors)))
    assert 0 < exact - 100 < certify(blurred, Schedule(), 60).margins["drift rock"] < exact - 10


def test_each_zone_is_kept_for_its_own_horizon():
    for horizon_s, holds in ((6500, True), (7300, False)):
        zones = [
            pinned([-2545, 20000, 0], 300, passive_safety_s=horizon_s),
            pinned([0, 0, 0], 200, name="station", passive_safety_s=DAY_S),
        ]
        now = situation(scenario(orbit=STATION, chaser=COELLIPTIC, obstacles=zones))
        assert certify(now, Schedule(), 60).holds == holds


def test_a_drift_on_quite_another_orbit_is_refused_with_its_cause():
    ball = pinned([0, 0, 0], 200, passive_safety_s=DAY_S)
    now = situation(scenario(obstacles=[ball]))
    verdict = certify(now, Schedule([0.0], [[0, -150, 0]]), 60)
    assert not verdict.holds and "too far" in verdict.cause

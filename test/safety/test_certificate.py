"""The certificate's margins against the truth, between samples and under errors on their bounds."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pushed_flights import drawn_push, fly
from situations import ORBITS, on_sphere, pinned, scenario, situation, sphere, true_motion

from itcbf_guidance.safety.certificate import certify, certify_present
from itcbf_guidance.safety.spread import PIECE_RAD
from itcbf_guidance.safety.tube import Tube
from itcbf_guidance.safety.values import BurnTiming, Schedule

SEEDS = st.integers(0, 2**32 - 1)
NO_BURN = Schedule()


def drawn_flight(random, orbit, size_m, orbits):
    """A scenario with errors, a situation in it, two burns and a span."""
    period = scenario(orbit=ORBITS[orbit]).orbit.period_s
    speed, scale = size_m * 2 * np.pi / period, 10 ** random.uniform(-6, -2.5)
    # Each kind of error is also met alone, so that the room left by the others cannot hide a fault.
    fix, burn, push = scale * np.vstack([np.ones(3), np.eye(3)])[random.integers(4)]
    flown = scenario(
        orbit=ORBITS[orbit],
        chaser={
            "position_m": on_sphere(random, size_m).tolist(),
            "velocity_mps": on_sphere(random, speed).tolist(),
        },
        errors={
            "impulse_mps": float(burn * speed),
            "impulse_fraction": float(burn),
            "acceleration_mps2": float(push * speed / period),
        },
    )
    now = situation(flown, fix * size_m, fix * speed)
    if random.random() < 0.5:
        now = replace(now, burn_timing=BurnTiming(seconds_per_mps=1e-3 * period / speed))
    span_s = orbits * period
    times = np.array([random.choice([0, 0.1]), random.uniform(0.3, 0.8)]) * span_s
    return now, Schedule(times, [on_sphere(random, speed / 2) for _ in times]), span_s


def a_truth(random, now, burns, times, others=()):
    """One true flight with every error on its bound, and thrust held either way."""
    estimate, errors = now.estimate, now.scenario.errors
    radii = estimate.position_error_m, estimate.velocity_error_mps
    state = estimate.state + np.concatenate([on_sphere(random, radius) for radius in radii])
    fired = []
    for time_s, impulse in zip(burns.times_s, burns.impulses_mps, strict=True):
        size = np.linalg.norm(impulse)
        error = on_sphere(random, errors.impulse_mps + errors.impulse_fraction * size)
        fired.append((time_s, impulse + error, now.burn_timing.duration_s(size)))
    if not others and random.random() < 0.4:
        push = on_sphere(random, errors.acceleration_mps2)
        return true_motion(now.scenario, state, times, fired, push)
    push = drawn_push(random, errors.acceleration_mps2, now.scenario.orbit.period_s)
    flight = fly(now.scenario, [state, *others], times, fired, *push)
    return flight.hill[:, 0], flight.target, *flight.hill.swapaxes(0, 1)[1:]


@settings(max_examples=40)
@given(SEEDS, st.sampled_from(sorted(ORBITS)), st.floats(1, 4.3), st.floats(0.02, 1.5))
@example(240822413, "lunar", 4.2387576050688605, 0.013132665513666854)  # between the flow's knots
def test_the_truth_stays_in_the_tube(seed, orbit, decades, orbits):
    random = np.random.default_rng(seed)
    now, burns, span_s = drawn_flight(random, orbit, 10**decades, orbits)
    try:
        trajectory = now.fly(burns, span_s)
    except ArithmeticError:
        return
    tube = Tube(
        now,
        burns,
        trajectory,
        now.reference.grid(random.choice([0, 0.5]) * span_s, span_s, PIECE_RAD),
    )
    nodes = np.flatnonzero(np.append(tube.steps_s > 0, True))
    times = np.append(0.0, tube.times_s[nodes]) if tube.times_s[0] else tube.times_s[nodes]
    error = a_truth(random, now, burns, times)[0][-len(nodes) :] - tube.states[nodes]
    sizes = np.linalg.norm(error[:, :3], axis=1)
    assert (sizes <= tube.position_error_m[nodes]).all()
    assert (sizes**2 <= tube.support(nodes, error[:, :3])).all()
    settled = ~np.append(tube.unspent_mps.any(axis=1), True)[nodes]
    assert (np.linalg.norm(error[:, 3:], axis=1) <= tube.velocity_error_mps[nodes])[settled].all()


@settings(max_examples=15)
@given(SEEDS, st.sampled_from(sorted(ORBITS)), st.floats(1, 4), st.floats(0.02, 0.5))
def test_the_truth_stays_in_the_envelope_between_nodes_and_during_burns(
    seed, orbit, decades, orbits
):
    random = np.random.default_rng(seed)
    now, burns, span_s = drawn_flight(random, orbit, 10**decades, orbits)
    verdict = certify(now, burns, span_s)
    during = burns.times_s + now.burn_timing.duration_s(np.linalg.norm(burns.impulses_mps[0])) / 3
    times = np.unique([0.0, *random.uniform(0, span_s, 40), *(during + 1e-3), span_s])
    for time_s, true in list(zip(times, a_truth(random, now, burns, times)[0], strict=True))[1:]:
        state, position_m, velocity_mps = verdict.envelope(time_s)
        assert np.linalg.norm(true[:3] - state[:3]) <= position_m
        assert np.linalg.norm(true[3:] - state[3:]) <= velocity_mps
    assert verdict.envelope(0.0)[0] == pytest.approx(now.state)
    assert verdict.envelope(-1.0) is None and verdict.envelope(span_s + 1) is None
    assert verdict.refused(0.0, "no").envelope(0.0) is None


def test_thrust_held_on_the_hill_axes_is_bounded_and_not_by_much():
    flown = scenario()
    now = replace(situation(flown), burn_timing=BurnTiming(seconds_per_mps=40.0))
    state, _, velocity_mps = certify(now, Schedule([0.0], [[0, 1.0, 0]]), 60).envelope(45.0)
    true = fly(flown, [now.state], np.array([45.0]), [(0.0, [0, 1.0, 0], 40.0)]).hill[0, 0]
    assert 0.7 * velocity_mps < np.linalg.norm(true[3:] - state[3:]) <= velocity_mps


def test_the_drift_before_a_burn_that_is_due_now_is_judged_apart_from_the_burn():
    chaser = {"position_m": [-100, -1000, 0], "velocity_mps": [0, 0.169, 0]}
    station = sphere([0, 0, 0], 200, passive_safety_s=6000)
    now = situation(scenario(chaser=chaser, obstacles=[station]))
    assert certify(now, Schedule([0.0], [[0, 0.1, 0]]), 600).holds
    verdict = certify_present(now)
    assert not verdict.holds and "drift rock" in verdict.cause
    assert certify_present(situation(scenario(obstacles=[station]))).holds


@settings(max_examples=40)
@given(SEEDS, st.sampled_from(sorted(ORBITS)), st.floats(1, 4), st.floats(0.01, 0.25))
def test_no_margin_is_above_the_true_least_margin(seed, orbit, decades, orbits):
    random, size = np.random.default_rng(seed), 10**decades
    now, burns, span_s = drawn_flight(random, orbit, size, orbits)
    times = np.linspace(0, span_s, 3000)
    loose = np.append(now.state[:3] + on_sphere(random, size / 2), now.state[3:] / 2)
    axis, goal = on_sphere(random, 1), on_sphere(random, 0.1 * size)
    limit = np.linalg.norm(now.state[3:])
    track = 1e-3 * size, 1e-3 * limit
    mistracked = loose + np.concatenate([on_sphere(random, radius) for radius in track])
    chaser, target, free = a_truth(random, now, burns, times, [mistracked])
    near = chaser[random.integers(3000), :3] + on_sphere(random, 0.2 * size)
    flown = scenario(
        orbit=ORBITS[orbit],
        chaser={"position_m": now.state[:3].tolist(), "velocity_mps": now.state[3:].tolist()},
        obstacles=[
            pinned(near.tolist(), 0.18 * size, name="pinned"),
            sphere(loose[:3].tolist(), 0.2 * size, name="free", velocity_mps=loose[3:].tolist()),
        ],
        goal={"position_m": goal.tolist(), "position_tolerance_m": 1, "speed_tolerance_mps": 1},
        constraints={
            "behind_target": True,
            "corridor": {"axis": axis.tolist(), "half_angle_deg": 40, "range_m": size},
            "speed_limit": {"at_goal_mps": float(limit), "slope_per_s": float(limit / size)},
        },
        errors={
            **vars(now.scenario.errors),
            "track_position_m": track[0],
            "track_velocity_mps": float(track[1]),
        },
    )
    now = replace(now, scenario=flown, forecast=situation(flown).forecast)

    def length(vectors):
        return np.linalg.norm(vectors, axis=1)

    offsets = chaser[:, :3] - goal
    along = offsets @ axis
    cone = 1 + along * np.tan(np.radians(40)) - length(offsets - np.outer(along, axis))
    climb = (
        (target[:, :3] * target[:, 3:]).sum(axis=1) / length(target[:, :3]) / length(target[:, 3:])
    )
    true = {
        "obstacle pinned": length(chaser[:, :3] - near - on_sphere(random, track[0])) - 0.18 * size,
        "obstacle free": length(chaser[:, :3] - free[:, :3]) - 0.2 * size,
        "behind_target": -chaser[:, 0] * climb - chaser[:, 1] * np.sqrt(1 - climb**2),
        "corridor": np.maximum(cone, length(offsets) - size),
        "speed_limit": limit + limit / size * length(offsets) - length(chaser[:, 3:]),
    }
    margins = certify(now, burns, span_s).margins
    assert {"behind_target", "corridor", "speed_limit"} <= set(margins)
    for name, margin in margins.items():
        assert margin <= true[name].min(), name


@pytest.mark.parametrize("orbit", ["circular", "j2"])
@pytest.mark.parametrize(("miss_m", "holds"), [(4.0, False), (6.0, True)])
def test_a_small_fast_object_between_two_samples_is_judged_to_the_metre(orbit, miss_m, holds):
    flown = scenario(orbit=ORBITS[orbit])
    times = np.array([0.0, 302.3])
    chaser, _ = true_motion(flown, situation(flown).state, times)
    state = np.array([miss_m, -2000, -2500 * 302.3, 0, 0, 2500])
    for _ in range(30):
        state[:3] += 0.8 * (
            chaser[1, :3] + [miss_m, 0, 0] - true_motion(flown, state, times)[0][1, :3]
        )
    bullet = sphere(state[:3].tolist(), 5, velocity_mps=state[3:].tolist())
    verdict = certify(situation(scenario(orbit=ORBITS[orbit], obstacles=[bullet])), NO_BURN, 600)
    assert verdict.holds == holds
    assert holds or "obstacle rock" in verdict.cause


def test_subdivision_proves_a_long_coast_that_grazes_a_sphere():
    flown = scenario(chaser={"position_m": [0, -9000, 0], "velocity_mps": [-3, 0, 0]})
    path, _ = true_motion(flown, situation(flown).state, np.linspace(0, 900, 20000))
    centre = [-1200, -9500, 0]
    touching = float(np.linalg.norm(path[:, :3] - centre, axis=1).min())
    for gap, holds in ((0.01, True), (-0.01, False)):
        ball = scenario(chaser=vars(flown.chaser), obstacles=[pinned(centre, touching - gap)])
        assert certify(situation(ball), NO_BURN, 900).holds == holds


def test_passive_safety_covers_the_drift_if_a_later_burn_never_comes():
    station = sphere([0, 0, 0], 200, passive_safety_s=6000)
    now = situation(scenario(obstacles=[station]))
    hop = Schedule([0.0, 300.0], [[-0.55, 0, 0], [0.55, 0, 0]])
    verdict = certify(now, hop, 600)
    assert verdict.margins["obstacle rock"] > 1000
    assert not verdict.holds and "drift rock" in verdict.cause
    assert certify(now, NO_BURN, 600).holds


def test_a_long_thin_error_set_is_proved_to_pass_under_a_sphere_that_it_misses():
    rate = 2 * np.pi / scenario().orbit.period_s
    chaser = {"position_m": [-1000, -12000, 0], "velocity_mps": [0, 1500 * rate, 0]}
    flown, times = scenario(chaser=chaser), np.linspace(0, 11000, 1500)
    state, random = situation(flown).state, np.random.default_rng(0)
    kicks = [[0, 0.06, 0], [0, -0.06, 0], *(on_sphere(random, 0.06) for _ in range(20))]
    paths = [true_motion(flown, state + np.append(np.zeros(3), u), times)[0] for u in kicks]
    assert np.ptp([path[-1, 1] for path in paths]) > 3000
    nearest_m = min(np.linalg.norm(path[:, :3], axis=1).min() for path in paths)
    for radius_m, holds in ((0.85 * nearest_m, True), (nearest_m + 0.1, False)):
        ball = scenario(chaser=chaser, obstacles=[pinned([0, 0, 0], float(radius_m))])
        assert certify(situation(ball, 0.0, 0.06), NO_BURN, times[-1]).holds == holds


@pytest.mark.parametrize(
    ("offset_m", "closing_mps", "failing"),
    [
        (0.0, 0.075, None),
        (0.08, 0.075, "contact_offset"),
        (0.0, 0.101, "contact_most_speed"),
        (0.0, 0.049, "contact_least_speed"),
    ],
)
def test_contact_must_be_good_for_every_error(offset_m, closing_mps, failing):
    flown = scenario(
        chaser={"position_m": [0, -0.5, offset_m], "velocity_mps": [0, closing_mps, 0]},
        goal={
            "position_tolerance_m": 0.1,
            "speed_tolerance_mps": 0.04,
            "closing_speed_mps": [0.05, 0.1],
        },
        constraints={"corridor": {"axis": [0, -1, 0], "half_angle_deg": 10, "range_m": 200}},
    )
    now, through_s = situation(flown, 0.03, 0.0005), 0.56 / closing_mps
    verdict = certify(now, NO_BURN, through_s, contact=True)
    assert verdict.holds == (failing is None)
    assert failing is None or verdict.margins[failing] < 0
    assert certify(now, NO_BURN, through_s).margins["port"] < 0
    assert not certify(now, NO_BURN, through_s / 2, contact=True).holds


def test_being_behind_the_ports_plane_far_away_is_no_contact():
    flown = scenario(
        chaser={"position_m": [0, 900, 0]},
        goal={
            "position_tolerance_m": 0.1,
            "speed_tolerance_mps": 0.04,
            "closing_speed_mps": [0.05, 0.1],
        },
        constraints={"corridor": {"axis": [0, -1, 0], "half_angle_deg": 10, "range_m": 200}},
    )
    assert certify(situation(flown), NO_BURN, 10).holds
    assert not certify(situation(flown), NO_BURN, 10, contact=True).holds

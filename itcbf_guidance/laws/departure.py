"""The end of an abort: one change of velocity, after which free drift stays clear.

A drift is linear in that change, so hundreds of them are ranked at once. The gate judges the best.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..orbit.arrays import Array, norm
from ..safety.clearance import Clearance, Zones, allowed_speed_mps
from ..safety.gate import check
from ..safety.situation import Situation
from ..safety.values import Schedule
from ..scenario.model import Scenario
from .base import Proposal
from .candidates import DIRECTIONS, flyable

#: Drifts are compared at points this far apart, as an angle of the orbit, and at no more than this
#: many. Passive safety is ranked over this many orbits at most, which shows the secular drift.
_STEP_RAD, _MOST_POINTS, _MOST_ORBITS = 0.1, 200, 3
#: Sizes to try, as parts of the speed that carries a drift past the largest zone.
_SIZES = np.geomspace(0.03, 3.0, 10)
#: The error set is long and thin, so a ball of its length asks for too much. The cheapest drift
#: that clears each of these parts of that ball is tried, in turn. A speed limit can ask for more
#: than the ball, since the errors both raise the speed and lower the limit.
_ERROR_PARTS = (0.5, 1.2, 4.0, 0.15, 0.0)
#: A drift that is proved for this part as long as another is as good.
_AS_LONG = 0.6
#: The most burns that one change of velocity is spread over.
_MOST_BURNS = 40


def abort_drift_s(scenario: Scenario) -> float:
    """How long the drift at the end of an abort must stay clear."""
    stated = scenario.guidance.abort_drift_s
    return scenario.orbit.period_s if stated is None else stated


def departure(situation: Situation) -> Proposal | None:
    """A few burns, or none, after which free drift is certified for the stated time.

    Long dead reckoning may leave too much error for that. The chaser then leaves all the same, on
    the likeliest of those drifts, proved for the look-ahead: staying would only be worse.
    """
    scenario, dwell = situation.scenario, situation.scenario.timing.dwell_time_s
    refused: list[tuple[float, Proposal]] = []
    for burns in _candidates(situation):
        rested_s = max([situation.opportunity_s, *burns.times_s]) + dwell
        review_s = situation.on_grid(rested_s + situation.lookahead_s)
        proposal = Proposal(
            burns,
            review_s,
            "leaving on a drift that stays clear",
            plan=burns,
            clear_until_s=review_s + abort_drift_s(scenario),
        )
        if (verdict := check(situation, proposal, looks_ahead=True)).holds:
            return proposal
        refused.append((verdict.failure_s or -math.inf, proposal))
    if situation.time_s - situation.estimate.time_s < dwell:
        return None
    # The cheapest that lasts nearly as long as any, or every review would call for another burn.
    longest_s = max(failure_s for failure_s, _ in refused) - situation.time_s
    lasting = [one for end_s, one in refused if end_s - situation.time_s >= _AS_LONG * longest_s]
    best = min(lasting, key=lambda one: one.schedule.delta_v_mps, default=None)
    if best and check(situation, shorter := replace(best, clear_until_s=0.0), True).holds:
        return shorter
    return None


def _candidates(situation: Situation) -> Iterator[Schedule]:
    yield Schedule()
    scenario, start_s = situation.scenario, situation.opportunity_s
    passive_s = float(situation.forecast.passive_safety_s.max(initial=0.0))
    clear_s = abort_drift_s(scenario) + situation.lookahead_s + scenario.timing.dwell_time_s
    span_s = clear_s + min(passive_s, _MOST_ORBITS * scenario.orbit.period_s)
    times = situation.reference.grid(start_s, start_s + span_s, _STEP_RAD)
    times = times[:: math.ceil(len(times) / _MOST_POINTS)]
    try:
        coast = situation.fly(Schedule(), times[-1]).nodes(times)
    except ArithmeticError:
        return
    start_m, start_mps = _present_errors(situation)
    changes = _changes(situation, coast.states[-len(times), 3:], start_mps)
    counts = np.maximum(np.ceil(norm(changes) / scenario.thruster.max_impulse_mps + 1e-6), 1)
    changes, counts = changes[counts <= _MOST_BURNS], counts[counts <= _MOST_BURNS].astype(int)
    each = flyable(changes / counts[:, None], scenario.thruster)
    burn_times = start_s + scenario.timing.dwell_time_s * np.arange(counts.max())

    # What a m/s in each of the first k burns does to the state at each time: (k, times, 6, 3).
    frames = situation.reference.frames(times)
    kicks = situation.reference.frames(burn_times).inverse[:, None, :, 3:]
    fired = (burn_times[:, None] <= times)[..., None, None]
    effects = frames.basis @ np.cumsum(kicks * fired, axis=0)
    states = coast.states[-len(times) :] + np.einsum("ctab,cb->cta", effects[counts - 1], each)
    margins_m = _margins_m(situation, times, states, times <= start_s + clear_s)

    errors, fuel_mps = scenario.errors, counts * norm(each)
    error_mps = start_mps + errors.impulse_fraction * fuel_mps
    error_mps += counts * errors.impulse_mps
    reach_s = np.abs(effects[0, :, :3]).max(axis=(1, 2))
    error_m = error_mps[:, None] * reach_s + start_m
    error_m += errors.acceleration_mps2 * reach_s * (times - start_s) / 2
    tried = set()
    for part in _ERROR_PARTS:
        least_m = (margins_m - part * error_m).min(axis=1)
        best = int(np.lexsort((fuel_mps, np.maximum(-least_m, 0.0)))[0])
        if best not in tried and fuel_mps[best] > 0:
            tried.add(best)
            yield Schedule(burn_times[: counts[best]], np.tile(each[best], (counts[best], 1)))


def _present_errors(situation: Situation) -> tuple[float, float]:
    """About the errors in position and velocity now, however old the estimate is."""
    errors, growth, pending = situation.scenario.errors, situation.error_growth, situation.pending
    kicks_mps = errors.impulse_mps + errors.impulse_fraction * norm(pending.impulses_mps)
    age_s = situation.time_s - situation.estimate.time_s
    levers_s = growth.lever_s(np.maximum(situation.time_s - pending.times_s, 0.0))
    speed_mps = situation.estimate.velocity_error_mps + errors.acceleration_mps2 * age_s
    return float(growth.after(age_s) + levers_s @ kicks_mps), float(speed_mps + kicks_mps.sum())


def _changes(situation: Situation, velocity_mps: Array, error_mps: float) -> Array:
    """Changes of velocity in every direction, from the present velocity and from rest."""
    scenario, corridor = situation.scenario, situation.scenario.constraints.corridor
    size_m = max(
        float(situation.forecast.radius_m.max(initial=0.0)),
        corridor.range_m if corridor else 0.0,
        10 * scenario.goal.position_tolerance_m,
    )
    # In a slow orbit, the zone is to be passed within the look-ahead.
    rate = max(2 * math.pi / scenario.orbit.period_s, 0.1 / situation.full_lookahead_s)
    speed_mps = size_m * rate + 3 * error_mps
    # A push a moves a drift along the track by 3·a·t²/2, and a burn v by 3·v·t.
    speed_mps += scenario.errors.acceleration_mps2 * abort_drift_s(scenario) / 2
    steps = (speed_mps * _SIZES[:, None, None] * DIRECTIONS).reshape(-1, 3)
    return np.vstack([steps, steps - velocity_mps])


def _margins_m(situation: Situation, times: Array, states: Array, flown: Array) -> Array:
    """Each drift's clearance at each time. After the `flown` times only passive safety counts."""
    scenario, forecast, paths_m = situation.scenario, situation.forecast, states[..., :3]
    margins_m = np.full(paths_m.shape[:2], np.inf)
    near_m = paths_m[:, flown]
    margins_m[:, flown] = Clearance(scenario, forecast, times[flown], near_m, 0.0).of(near_m)
    # Each m/s over the speed limit counts as the distance that it covers in a radian.
    spare_mps = allowed_speed_mps(scenario, near_m) - norm(states[:, flown, 3:])
    spare_m = spare_mps * scenario.orbit.period_s / (2 * math.pi)
    margins_m[:, flown] = np.minimum(margins_m[:, flown], spare_m)
    passive = Zones(forecast, times, paths_m, 0.0, drifting=True)
    return np.minimum(margins_m, passive.gaps(paths_m).min(axis=0, initial=np.inf))

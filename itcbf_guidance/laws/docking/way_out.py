"""The continuation inside the corridor: reverse, and back out along the widening cone."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...orbit.arrays import Array, norm
from ...safety.gate import check
from ...safety.situation import Situation
from ...safety.values import Schedule
from ..base import Proposal
from .approach import USABLE, Approach
from .hops import Hop, longest_hop_s, settling_s

#: An offset of this share of the cone's radius, or more, is removed in one hop.
_OFFSET_SHARE = 0.5
#: A way out goes on past the look-ahead only up to this many hops, each of which takes time.
_MOST_HOPS = 16


def with_way_out(situation: Situation, proposal: Proposal) -> tuple[Proposal | None, str]:
    """`proposal` continued from its review by a way out that the gate accepts, or else why not.

    The way out is proved for as much of the full look-ahead as its errors allow, since that is how
    long the chaser can lose its fixes for.
    """
    cause = ""
    for burns, until_s in ways_out(situation, proposal.schedule, proposal.review_s):
        continued = replace(proposal, schedule=proposal.schedule + burns, clear_until_s=until_s)
        verdict = check(situation, continued, looks_ahead=True)
        if verdict.holds:
            return continued, ""
        cause = verdict.cause
        if verdict.failure_s is not None and verdict.failure_s <= proposal.review_s:
            break
    return None, cause


def ways_out(
    situation: Situation, fixed: Schedule, start_s: float
) -> Iterator[tuple[Schedule, float]]:
    """Burns from `start_s` on that follow the `fixed` ones, each with the time that it lasts to."""
    approach = Approach.of(situation.scenario, situation.burn_timing)
    dwell, least_s = approach.timing.dwell_time_s, start_s + situation.lookahead_s
    start_s = situation.on_grid(max([start_s, situation.opportunity_s, *(fixed.times_s + dwell)]))
    state = situation.fly(fixed, start_s).state(start_s)
    spread = Dispersion(situation, approach, fixed)
    along_m, closing_mps = approach.resolve(state[:3])[0], -float(state[3:] @ approach.axis)
    speeds = approach.way_out_mps(along_m, closing_mps, spread.velocity_mps(start_s))
    # A chaser that is already leaving goes on as it is.
    widening, creep = (max(float(speed), -closing_mps) for speed in speeds)

    def flown(speed_mps: float, end_s: float) -> tuple[Schedule, float]:
        errors = Dispersion(situation, approach, fixed)
        return _back_out(situation, approach, errors, start_s, state, speed_mps, least_s, end_s)

    tries = dict.fromkeys((widening, creep))
    if situation.full_lookahead_s > situation.lookahead_s + dwell:
        burns, fits_s = flown(widening, start_s + situation.full_lookahead_s)
        if fits_s >= least_s:
            yield burns.between(start_s, fits_s), fits_s
        elif len(burns) >= _MOST_HOPS:
            # Hops so short would be much the same if they were aimed to end at `least_s`.
            yield burns.between(start_s, least_s), least_s
            del tries[widening]
    for speed_mps in tries:
        yield flown(speed_mps, least_s)[0], least_s


class Dispersion:
    """About the radii of the gate's error set, after the pending burns and any that are added."""

    def __init__(self, situation: Situation, approach: Approach, burns: Schedule) -> None:
        self._approach, self._estimate = approach, situation.estimate
        self._kicks_mps = self._dated_m = 0.0
        burns = situation.pending + burns
        for time_s, size_mps in zip(burns.times_s, norm(burns.impulses_mps), strict=True):
            self.add(time_s, size_mps)

    def add(self, time_s: float, size_mps: float) -> None:
        kick_mps = self._approach.burn_error_mps(size_mps)
        self._kicks_mps += kick_mps
        self._dated_m += kick_mps * time_s - self._approach.burn_shift_m(size_mps)

    def velocity_mps(self, time_s: float) -> float:
        pushed_mps = self._approach.errors.acceleration_mps2 * (time_s - self._estimate.time_s)
        return self._estimate.velocity_error_mps + self._kicks_mps + pushed_mps

    def position_m(self, time_s: float) -> float:
        estimate, approach = self._estimate, self._approach
        age_s = time_s - estimate.time_s
        drift_mps = estimate.velocity_error_mps + approach.errors.acceleration_mps2 * age_s / 2
        straight_m = drift_mps * age_s + self._kicks_mps * time_s - self._dated_m
        # The gravity gradient stretches an error, at most radially.
        stretch = (approach.rate * age_s) ** 2
        return estimate.position_error_m * (1 + 1.5 * stretch) + straight_m * (1 + stretch / 2)


def hop_out(
    situation: Situation,
    approach: Approach,
    time_s: float,
    state: Array,
    speed_mps: float,
    left_s: float = math.inf,
) -> tuple[Hop, Array, float]:
    """A hop outward, its burn and its length. It leaves a dwell or none of `left_s`."""
    dwell, largest = approach.timing.dwell_time_s, approach.thruster.max_impulse_mps
    along_m, offset_m = approach.resolve(state[:3])
    length_s = longest_hop_s(approach, along_m, -speed_mps, 0.0)
    if norm(speed_mps * approach.axis - state[3:]) > USABLE * largest:
        length_s = dwell
    if length_s + dwell > left_s:
        length_s = max(left_s, dwell)
    hop = Hop(situation, approach, time_s, state, length_s)
    # An offset that the cone has ample room for is removed slowly, as steering adds error.
    settle_s = length_s * _OFFSET_SHARE * approach.width_m(along_m) / (norm(offset_m) + 1e-30)
    target_m = approach.point_m(along_m + speed_mps * length_s)
    target_m += offset_m * (1 - length_s / settling_s(approach, offset_m, max(settle_s, length_s)))
    impulse = hop.steer(target_m)
    return hop, hop.padded(impulse, target_m, 1.0) if impulse.any() else impulse, length_s


def _back_out(
    situation: Situation,
    approach: Approach,
    spread: Dispersion,
    time_s: float,
    state: Array,
    speed_mps: float,
    least_s: float,
    end_s: float,
) -> tuple[Schedule, float]:
    """Hops away from the port until `end_s`, and the time up to which their errors seem to fit.

    Once they do not fit, the hops end at `least_s`.
    """
    times: list[float] = []
    impulses, fits_s, fitting = [], time_s, True
    while not times or time_s < (end_s if fitting and len(times) < _MOST_HOPS else least_s) - 1e-6:
        left_s = situation.on_grid(end_s - time_s)
        hop, impulse, length_s = hop_out(situation, approach, time_s, state, speed_mps, left_s)
        if impulse.any():
            spread.add(time_s, float(norm(impulse)))
        times.append(time_s)
        impulses.append(impulse)
        time_s, state = situation.on_grid(time_s + length_s), hop.end(impulse)
        along_m, offset_m = approach.resolve(state[:3])
        bow_m = approach.pull_mps2(along_m, -speed_mps)[1] * length_s**2 / 8
        room_m = (approach.width_m(along_m) - norm(offset_m) - bow_m) / math.hypot(
            1, approach.flare
        )
        fitting = fitting and spread.position_m(time_s) < USABLE * min(room_m, along_m)
        fits_s = time_s if fitting else fits_s
    fired = np.array(impulses).any(axis=1)
    return Schedule(np.array(times)[fired], np.array(impulses)[fired]), fits_s

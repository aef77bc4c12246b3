"""The abort: out of the corridor if need be, then onto a drift that stays clear."""

import math
from dataclasses import replace

from ..orbit.arrays import norm
from ..safety.situation import Situation
from ..safety.values import Schedule
from .base import Proposal
from .departure import abort_drift_s, departure
from .docking.approach import Approach
from .docking.glideslope import steady_mps
from .docking.way_out import hop_out, with_way_out
from .hold import HoldLaw

__all__ = ["RetreatLaw", "abort_drift_s"]

#: Backing out of the whole corridor is to take this part of an orbit, or this time if it is less.
#: Sooner costs more fuel.
_BACK_OUT_ORBITS, _BACK_OUT_S = 1 / 7, 1000.0
#: A drift is looked for once the chaser is beyond this part of the corridor's range.
_OUTSIDE = 1.05
#: After finding nothing, the law waits this many dwells, and twice as long each further time.
_FIRST_WAIT_DWELLS = 2


class RetreatLaw:
    looks_ahead = True

    def __init__(self) -> None:
        self._hold = HoldLaw()
        self._retry_s, self._failures = -math.inf, 0
        #: Its own burns are in closed form. Only the hold that it falls back on is searched for.
        self.in_background = False

    def propose(self, situation: Situation) -> list[Proposal]:
        now, timing = situation.time_s, situation.scenario.timing
        if now >= self._retry_s:
            if proposal := _retreat(situation):
                self.in_background, self._failures = False, 0
                return [proposal]
            wait_s = _FIRST_WAIT_DWELLS * timing.dwell_time_s * 2.0**self._failures
            self._retry_s = now + min(wait_s, situation.lookahead_s)
            self.in_background, self._failures = True, self._failures + 1
        problem = "no retreat has been found yet"
        coast = next(self._hold.propose(situation))
        review_s = min(coast.review_s, max(self._retry_s, situation.opportunity_s))
        return [replace(coast, review_s=review_s, reason=problem, problem=problem)]


def _retreat(situation: Situation) -> Proposal | None:
    scenario, position_m = situation.scenario, situation.state[:3]
    corridor = scenario.constraints.corridor
    if corridor is None:
        return departure(situation)
    approach = Approach.of(scenario, situation.burn_timing)
    in_cone = approach.reaches(position_m)
    hemmed_in = in_cone and norm(position_m - approach.port_m) < _OUTSIDE * corridor.range_m
    found = None if hemmed_in else departure(situation)
    return found or (_back_out(situation, approach) if in_cone else None)


def _back_out(situation: Situation, approach: Approach) -> Proposal | None:
    """The next hop along the axis, as fast as leaves a way out that the gate accepts."""
    start_s, timing = situation.opportunity_s, approach.timing
    state = situation.fly(Schedule(), start_s).state(start_s)
    along_m, closing_mps = approach.resolve(state[:3])[0], -float(state[3:] @ approach.axis)
    span_s = min(_BACK_OUT_ORBITS * situation.scenario.orbit.period_s, _BACK_OUT_S)
    brisk_mps = min(approach.corridor.range_m / span_s, steady_mps(approach, along_m))
    slower = approach.way_out_mps(along_m, closing_mps, situation.estimate.velocity_error_mps)
    for speed_mps in dict.fromkeys((max(brisk_mps, slower[0]), brisk_mps / 2, *slower)):
        _, impulse, length_s = hop_out(situation, approach, start_s, state, float(speed_mps))
        burn = Schedule.single(start_s, impulse)
        for review_s in dict.fromkeys((length_s, timing.dwell_time_s)):
            proposal = Proposal(burn, start_s + review_s, "backing out of the corridor", plan=burn)
            if secured := with_way_out(situation, proposal)[0]:
                return secured
    # With no room for a hop before it, there may still be room for the way out by itself.
    coast = Proposal(Schedule(), situation.time_s, "backing out of the corridor")
    return with_way_out(situation, coast)[0]

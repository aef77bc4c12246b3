"""The `planned` law: the least-fuel transfer to the goal, corrected in flight."""

import math
from dataclasses import replace

import numpy as np

from ..orbit.arrays import norm
from ..safety.situation import Situation
from ..scenario.model import Errors
from .base import Proposal
from .follow import Follower
from .hold import HoldLaw, is_cornered, lasting
from .planning.transfer import NoTransfer, Transfer, find_transfer


class PlannedLaw:
    """Plans to the goal by the deadline, keeps station there, and holds when it cannot."""

    looks_ahead = True

    def __init__(self) -> None:
        self._follower: Follower | None = None
        self._hold = HoldLaw()
        self._started = self._arrived = False
        self._problem: str | None = None
        self._retry_s, self._revision, self._failures = -math.inf, -1, 0

    def propose(self, situation: Situation) -> list[Proposal]:
        now = situation.time_s
        if not self._started and (wait_s := _settling_s(situation)):
            self._retry_s = situation.on_grid(now + wait_s)
        self._started = True
        arrival = self._follower.transfer.arrival if self._follower else None
        if arrival and now > arrival.time_s and not arrival.by_contact:
            self._follower, self._arrived = None, True
        if not self._follower and _at_goal(situation):
            self._arrived, self._problem = True, None
            review_s = now + situation.scenario.timing.dwell_time_s
            return self._holding(situation, "holding at the goal", review_s)
        proposal = self._follow(situation)
        news = self._problem and situation.forecast.revision != self._revision
        if not self._follower and (now >= self._retry_s or news):
            if is_cornered(situation):
                return []
            self._plan(situation)
            proposal = self._follow(situation)
        if not self._follower:
            reason = self._problem or "combining fixes before the first burn"
            return self._holding(situation, reason, self._retry_s)
        return [proposal] if proposal else []

    def _follow(self, situation: Situation) -> Proposal | None:
        if not (follower := self._follower):
            return None
        later_s = _slipped_arrivals(situation, follower.transfer)
        proposal = follower.propose(situation, "following the plan", later_s)
        if follower.lost:
            self._follower = None
        return proposal

    def _plan(self, situation: Situation) -> None:
        try:
            self._follower = Follower(situation, plan_to_goal(situation, soon=self._arrived))
            self._problem, self._failures = None, 0
        except NoTransfer as error:
            self._problem, self._failures = str(error), self._failures + 1
            self._retry_s = situation.time_s + situation.lookahead_s * 2.0 ** (self._failures - 3)
            self._revision = situation.forecast.revision

    def _holding(self, situation: Situation, reason: str, until_s: float) -> list[Proposal]:
        first = lasting if self._problem else self._hold.coast
        coast = first(situation, reason) or next(self._hold.propose(situation))
        review_s = min(coast.review_s, max(until_s, situation.opportunity_s))
        aim = "abort" if self._problem and situation.scenario.goal.closing_speed_mps else coast.aim
        return [replace(coast, reason=reason, review_s=review_s, problem=self._problem, aim=aim)]


def plan_to_goal(situation: Situation, soon: bool = False) -> Transfer:
    """The transfer to fly; with `soon`, one that mends a near miss. Raises NoTransfer."""
    scenario, first_s = situation.scenario, situation.opportunity_s
    dwell, deadline_s = scenario.timing.dwell_time_s, _deadline_s(situation)
    if soon:
        for dwells in (1, 2, 4):
            try:
                arrival_s = situation.on_grid(min(first_s + dwells * dwell, deadline_s), up=False)
                return find_transfer(situation, scenario.goal, first_s, [arrival_s])
            except NoTransfer:
                continue
    # Some time is kept in hand, for a last burn that falls short or takes a while.
    reserve_s = 0.0
    if scenario.errors != Errors():
        reserve_s = min(
            max(2 * dwell, 0.012 * (deadline_s - first_s)), 0.1 * (deadline_s - first_s)
        )
    aimed = [first_s + share * (deadline_s - reserve_s - first_s) for share in (1, 0.85, 0.7, 0.5)]
    # Over many orbits the linear model may serve too poorly, so nearer times are there to try.
    nearer = (first_s + orbits * scenario.orbit.period_s for orbits in (2, 1))
    aimed += [time_s for time_s in nearer if time_s < 0.8 * aimed[-1]]
    times = [situation.on_grid(time_s, up=False) for time_s in aimed]
    return find_transfer(
        situation,
        scenario.goal,
        first_s,
        list(dict.fromkeys(times)),
        deadline_s if reserve_s else None,
    )


def _deadline_s(situation: Situation) -> float:
    """The last time to aim at. Once the deadline has passed, as long again from now."""
    scenario, timing = situation.scenario, situation.scenario.timing
    if situation.time_s > timing.duration_s:
        return situation.on_grid(situation.time_s + timing.duration_s)
    finishing_s = situation.burn_timing.longest_s(scenario)
    if scenario.goal.closing_speed_mps:
        finishing_s = 3 * timing.sample_period_s
    return situation.on_grid(timing.duration_s - finishing_s, up=False)


def _slipped_arrivals(situation: Situation, transfer: Transfer) -> list[float]:
    dwell, deadline_s = situation.scenario.timing.dwell_time_s, _deadline_s(situation)
    later = (transfer.arrival.time_s + dwells * dwell for dwells in (1, 2, 3))
    return [situation.on_grid(min(time_s, deadline_s), up=False) for time_s in later]


def _settling_s(situation: Situation) -> float:
    """How long to combine fixes before planning, when one alone says too little of the velocity."""
    scenario = situation.scenario
    distance = float(norm(situation.state[:3] - scenario.goal.position_m))
    natural_mps = 2 * math.pi * distance / scenario.orbit.period_s
    if (
        situation.estimate.velocity_error_mps
        < 0.01 * natural_mps + scenario.goal.speed_tolerance_mps
    ):
        return 0.0
    wait_s = max(scenario.timing.dwell_time_s, 30 * scenario.timing.sample_period_s)
    return min(wait_s, 0.03 * scenario.timing.duration_s)


def _at_goal(situation: Situation) -> bool:
    goal, state = situation.scenario.goal, situation.state
    near = norm(state[:3] - np.array(goal.position_m)) < 0.6 * goal.position_tolerance_m
    slow = norm(state[3:]) < 0.6 * goal.speed_tolerance_mps
    return bool(near and slow and not goal.closing_speed_mps)

"""The `planned` law: the least-fuel transfer to a goal, corrected in flight."""

import math
from dataclasses import replace

from ..safety.situation import Situation
from ..scenario.model import Goal
from .base import Proposal
from .follow import Follower, settling_s
from .hold import HoldLaw, is_cornered, lasting
from .planning.arrival import is_reached
from .planning.transfer import NoTransfer, Transfer, plan_transfer


class PlannedLaw:
    """Plans to a goal by a deadline, keeps station there, and holds when it cannot.

    goal, deadline_s: the scenario's own, unless they are given.
    """

    looks_ahead = in_background = True

    def __init__(self, goal: Goal | None = None, deadline_s: float | None = None) -> None:
        self._goal, self._deadline_s = goal, deadline_s
        self._follower: Follower | None = None
        self._hold = HoldLaw()
        self._started = self._arrived = False
        self._problem: str | None = None
        self._retry_s, self._revision, self._failures = -math.inf, -1, 0

    def propose(self, situation: Situation) -> list[Proposal]:
        now, goal = situation.time_s, self._goal or situation.scenario.goal
        deadline_s = _last_burn_s(situation, goal, self._deadline_s)
        if not self._started and (wait_s := settling_s(situation, goal, deadline_s)):
            self._retry_s = situation.on_grid(now + wait_s)
        self._started = True
        if self._follower and self._follower.finished(situation) and not goal.closing_speed_mps:
            self._follower, self._arrived = None, True
        if not self._follower and is_reached(situation, goal):
            self._arrived, self._problem = True, None
            review_s = now + situation.scenario.timing.dwell_time_s
            return self._holding(situation, "holding at the goal", review_s)
        proposal = self._follow(situation)
        news = self._problem and situation.forecast.revision != self._revision
        if not self._follower and (now >= self._retry_s or news):
            if is_cornered(situation):
                return []
            self._plan(situation, goal, deadline_s)
            proposal = self._follow(situation)
        if not self._follower:
            reason = self._problem or "combining fixes before the first burn"
            return self._holding(situation, reason, self._retry_s)
        return [proposal] if proposal else []

    def _follow(self, situation: Situation) -> Proposal | None:
        if not (follower := self._follower):
            return None
        proposal = follower.propose(situation, "following the plan")
        if follower.lost:
            self._follower = None
        return proposal

    def _plan(self, situation: Situation, goal: Goal, deadline_s: float) -> None:
        try:
            transfer = plan_transfer(situation, goal, deadline_s, soon=self._arrived)
            self._follower = Follower(situation, transfer, deadline_s)
            self._problem, self._failures = None, 0
        except NoTransfer as error:
            self._problem, self._failures = str(error), self._failures + 1
            self._retry_s = situation.time_s + situation.lookahead_s * 2.0 ** (self._failures - 3)
            self._revision = situation.forecast.revision

    def _holding(self, situation: Situation, reason: str, until_s: float) -> list[Proposal]:
        first = lasting if self._problem else self._hold.coast
        coast = first(situation, reason) or next(self._hold.propose(situation))
        review_s = min(coast.review_s, max(until_s, situation.opportunity_s))
        docking = (self._goal or situation.scenario.goal).closing_speed_mps
        aim = "abort" if self._problem and docking else coast.aim
        return [replace(coast, reason=reason, review_s=review_s, problem=self._problem, aim=aim)]


def plan_to_goal(
    situation: Situation, goal: Goal | None = None, deadline_s: float | None = None
) -> Transfer:
    """The transfer that `PlannedLaw(goal, deadline_s)` would set out on. Raises NoTransfer."""
    goal = goal or situation.scenario.goal
    return plan_transfer(situation, goal, _last_burn_s(situation, goal, deadline_s))


def _last_burn_s(situation: Situation, goal: Goal, deadline_s: float | None) -> float:
    """The last time to aim at. Once the deadline has passed, the scenario's span again from now."""
    scenario, timing = situation.scenario, situation.scenario.timing
    deadline_s = timing.duration_s if deadline_s is None else deadline_s
    if situation.time_s > deadline_s:
        return situation.on_grid(situation.time_s + timing.duration_s)
    finishing_s = situation.burn_timing.longest_s(scenario)
    if goal.closing_speed_mps:
        finishing_s = 3 * timing.sample_period_s
    return situation.on_grid(deadline_s - finishing_s, up=False)

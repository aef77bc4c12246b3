"""The `planned` law: the least-fuel transfer to a goal, and a glideslope along a corridor."""

from dataclasses import replace

from ..safety.situation import Situation
from ..safety.values import Schedule
from ..scenario.model import Goal
from .base import Proposal
from .docking.route import Route, is_trackable, plan_route
from .docking.tracker import Tracker
from .follow import Follower, settling_s
from .hold import HoldLaw, is_cornered, lasting
from .planning.arrival import is_reached
from .planning.transfer import NoTransfer

#: After a failure to plan, the wait starts at this part of the look-ahead, and doubles each time.
_FIRST_WAIT = 0.25
#: A docking that an obstacle has cut across waits and tries again this often before it aborts.
_MOST_WAITS = 3


class PlannedLaw:
    """Plans to a goal by a deadline, keeps station there, and holds when it cannot.

    goal, deadline_s: the scenario's own, unless they are given.
    """

    looks_ahead = True

    def __init__(self, goal: Goal | None = None, deadline_s: float | None = None) -> None:
        self._goal, self._deadline_s = goal, deadline_s
        self._follower: Follower | None = None
        self._tracker: Tracker | None = None
        self._hold = HoldLaw()
        self._problem: str | None = None
        self._retry_s: float | None = None
        self._revision, self._failures = -1, 0
        self._waits, self._obstructed = 0, False
        # What the last route showed: that only a near miss is left, or that no hop can start here.
        self._near = self._untrackable = False

    @property
    def in_background(self) -> bool:
        """A transfer is searched for. A hop is quick, and needs the newest fix."""
        return self._tracker is None or self._follower is not None

    def propose(self, situation: Situation) -> list[Proposal]:
        now, goal = situation.time_s, self._goal or situation.scenario.goal
        deadline_s = _deadline_s(situation, self._deadline_s)
        if self._retry_s is None:
            inside = is_trackable(situation)
            wait_s = 0.0 if inside else settling_s(situation, goal, deadline_s)
            self._retry_s = situation.on_grid(now + wait_s)
        if self._follower and not self._tracker and self._follower.finished(situation):
            self._follower, self._near = None, True
        if not self._follower and is_reached(situation, goal):
            self._tracker, self._near, self._problem = None, True, None
            review_s = now + situation.scenario.timing.dwell_time_s
            return self._holding(situation, "holding at the goal", review_s)
        proposal = self._fly(situation)
        news = self._problem and situation.forecast.revision != self._revision
        if not (proposal or self._follower or self._tracker) and (now >= self._retry_s or news):
            if is_cornered(situation):
                return []
            self._plan(situation, goal, deadline_s)
            proposal = self._fly(situation)
        if proposal or self._follower or self._tracker:
            return [proposal] if proposal else []
        reason = self._problem or "combining fixes before the first burn"
        return self._holding(situation, reason, self._retry_s)

    def _plan(self, situation: Situation, goal: Goal, deadline_s: float) -> None:
        self._revision = situation.forecast.revision
        try:
            route = plan_route(situation, goal, deadline_s, self._near, not self._untrackable)
        except NoTransfer as error:
            self._give_up(situation, str(error))
            return
        self._problem, self._failures = None, 0
        if route.transfer:
            self._follower = Follower(situation, route.transfer, route.transfer_by_s)
        if route.glideslope:
            self._tracker = Tracker(route, deadline_s)

    def _give_up(self, situation: Situation, problem: str) -> None:
        wait_s = _FIRST_WAIT * situation.full_lookahead_s * 2.0**self._failures
        self._problem, self._failures = problem, self._failures + 1
        self._waits += self._obstructed
        self._retry_s, self._revision = situation.time_s + wait_s, situation.forecast.revision

    def _fly(self, situation: Situation) -> Proposal | None:
        """The next part of the route. Whatever of it cannot be flown any more is dropped."""
        follower, tracker = self._follower, self._tracker
        if follower and not (tracker and _has_entered(situation, follower)):
            proposal = follower.propose(situation, "following the plan")
            if proposal and tracker:
                arrival_s = follower.transfer.arrival.time_s
                proposal = replace(proposal, review_s=min(proposal.review_s, arrival_s))
                return tracker.after_transfer(situation, proposal, arrival_s)
            if proposal or not (follower.lost or (tracker and is_trackable(situation))):
                return proposal
        self._follower = None
        if tracker and is_trackable(situation):
            return self._track(situation, tracker)
        self._tracker = None
        return None

    def _track(self, situation: Situation, tracker: Tracker) -> Proposal | None:
        proposal = tracker.propose(situation)
        if tracker.has_ended(situation) or (
            situation.forecast.revision != self._revision and tracker.is_blocked(situation)
        ):
            self._tracker = None
        elif proposal is None and tracker.problem:
            self._tracker, self._obstructed = None, tracker.obstructed
            if tracker.has_flown or self._untrackable or tracker.is_near_port(situation):
                self._give_up(situation, tracker.problem)
            self._untrackable = not tracker.has_flown
        self._revision = situation.forecast.revision
        return proposal

    def _holding(self, situation: Situation, reason: str, until_s: float) -> list[Proposal]:
        goal = self._goal or situation.scenario.goal
        waiting = self._obstructed and self._waits <= _MOST_WAITS
        if self._problem and goal.closing_speed_mps and not waiting:
            # The retreat takes over from whatever the gate holds, so no burn is searched for.
            review_s = situation.opportunity_s + situation.scenario.timing.sample_period_s
            coast = Proposal(Schedule(), review_s, reason, problem=self._problem, aim="abort")
            return [coast]
        first = lasting if self._problem else self._hold.coast
        coast = first(situation, reason) or next(self._hold.propose(situation))
        review_s = min(coast.review_s, max(until_s, situation.opportunity_s))
        return [replace(coast, reason=reason, review_s=review_s, problem=self._problem)]


def plan_to_goal(
    situation: Situation, goal: Goal | None = None, deadline_s: float | None = None
) -> Route:
    """The route that `PlannedLaw(goal, deadline_s)` would set out on. Raises NoTransfer."""
    goal = goal or situation.scenario.goal
    return plan_route(situation, goal, _deadline_s(situation, deadline_s))


def _deadline_s(situation: Situation, deadline_s: float | None) -> float:
    """The time to arrive by. Once the deadline has passed, the scenario's span again from now."""
    duration_s = situation.scenario.timing.duration_s
    deadline_s = duration_s if deadline_s is None else deadline_s
    return deadline_s if situation.time_s <= deadline_s else situation.time_s + duration_s


def _has_entered(situation: Situation, follower: Follower) -> bool:
    """Whether a transfer to the glideslope has no more than its last burn left."""
    left_s = follower.transfer.arrival.time_s - situation.time_s
    dwell = situation.scenario.timing.dwell_time_s
    return left_s <= 0 or (left_s < dwell and is_trackable(situation))

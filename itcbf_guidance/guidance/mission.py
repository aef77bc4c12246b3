"""The place in a mission: which leg is flown, what it waits for, and which zones still apply."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..orbit.arrays import lengths
from ..safety.situation import HoldRegion
from ..safety.values import TIME_TOLERANCE_S, Estimate
from ..scenario.model import Errors, Goal, Scenario, Waypoint
from ..scenario.quantities import as_vector
from .messages import Visit


class Mission:
    """Legs count from 0, and the one after the last waypoint goes to the goal.

    leg: the leg that is being flown, or whose waypoint the chaser is staying at.
    retreat_leg: the earlier waypoint that a retreat is bound for.
    deadline_s: of the transfer in hand; None until one is next planned.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._waypoints = scenario, scenario.waypoints
        self.leg = self._left = 0
        self.retreat_leg: int | None = None
        self.deadline_s: float | None = None
        self.visits: tuple[Visit, ...] = ()
        self.region: HoldRegion | None = None
        self.needs_go = False
        self.new_goal: Goal | None = None
        self._unspent_s: float | None = None

    @property
    def bound_for(self) -> int:
        return self.leg if self.retreat_leg is None else self.retreat_leg

    @property
    def waypoint(self) -> Waypoint | None:
        """Where the chaser is bound or is staying; None for the goal."""
        index = self.bound_for
        return self._waypoints[index] if index < len(self._waypoints) else None

    @property
    def goal(self) -> Goal:
        waypoint = self.waypoint
        return waypoint.goal if waypoint else self.new_goal or self._scenario.goal

    @property
    def errors(self) -> Errors:
        return self._scenario.errors_after(self._left)

    @property
    def release_s(self) -> float:
        """When the hold in hand will have been served."""
        return self.visits[-1].reached_s + self._waypoints[self.leg].hold_s

    def name(self, leg: int) -> str:
        return self._waypoints[leg].name if leg < len(self._waypoints) else "goal"

    def lifted(self, leg: int) -> frozenset[int]:
        """The obstacles whose zones have ended by a leg."""
        passed = {waypoint.name for waypoint in self._waypoints[:leg]}
        obstacles = enumerate(self._scenario.obstacles)
        return frozenset(index for index, obstacle in obstacles if obstacle.until in passed)

    def last_hold_point(self) -> int | None:
        """The last waypoint before this leg at which a chaser can stay."""
        earlier = reversed(list(enumerate(self._waypoints[: self.leg])))
        still = (
            i for i, point in earlier if point.motion == "orbit" or not any(point.velocity_mps)
        )
        return next(still, None)

    def deadline(self, time_s: float) -> float:
        """When the transfer in hand is due, counted from `time_s` if it has only now begun.

        A leg that was broken off gets its whole time again, as far as the later legs can spare it.
        """
        end_s = self._scenario.timing.duration_s
        if self.deadline_s is not None:
            return self.deadline_s
        if self.waypoint is None:
            return end_s
        # The way back takes about as long as the way out did.
        allowed_s = self._waypoints[min(self.leg, len(self._waypoints) - 1)].duration_s
        if self.retreat_leg is None and self._unspent_s is not None:
            later = self._waypoints[self.leg :]
            spare_s = end_s - time_s - sum(point.duration_s + point.hold_s for point in later)
            allowed_s = min(
                allowed_s, max(self._unspent_s, allowed_s + spare_s - later[-1].duration_s)
            )
        self.deadline_s, self._unspent_s = time_s + allowed_s, None
        return self.deadline_s

    def break_off(self, time_s: float) -> None:
        """End the transfer or the visit in hand, with no leave to go on."""
        if self.deadline_s is not None and self.retreat_leg is None and self.deadline_s > time_s:
            self._unspent_s = self.deadline_s - time_s
        self.deadline_s = self.retreat_leg = self.region = None

    def region_from(self, time_s: float) -> HoldRegion:
        """The hold that would begin if the waypoint were reached at `time_s`."""
        waypoint = self.waypoint
        assert waypoint is not None
        state = np.array(waypoint.position_m + waypoint.velocity_mps, float)
        return HoldRegion(time_s, state, waypoint.radius_m, waypoint.motion == "orbit")

    def is_passed_through(self) -> bool:
        """Whether the waypoint ahead is left the moment that it is reached."""
        waypoint = self.waypoint
        assert waypoint is not None
        return not (waypoint.hold_s or waypoint.wait_for_go or self.retreat_leg is not None)

    def reach(self, region: HoldRegion) -> None:
        waypoint = self.waypoint
        assert waypoint is not None
        self.needs_go = waypoint.wait_for_go or self.retreat_leg is not None
        self.leg, self.retreat_leg, self.region = self.bound_for, None, region
        self.deadline_s = self._unspent_s = None
        self.visits += (Visit(waypoint.name, region.start_s),)

    def is_cleared(self, time_s: float) -> bool:
        return not self.needs_go and time_s >= self.release_s - TIME_TOLERANCE_S

    def leave(self, time_s: float) -> None:
        self.visits = (*self.visits[:-1], replace(self.visits[-1], left_s=time_s))
        self.leg, self.region = self.leg + 1, None
        self._left = max(self._left, self.leg)

    def snapshot(self) -> dict[str, Any]:
        """Plain data. Waypoints go by name, so that it outlives an edit of the scenario."""
        names = [waypoint.name for waypoint in self._waypoints]
        goal = self.new_goal
        return {
            "passed": names[: self.leg],
            "ever_left": names[: self._left],
            "retreat_to": None if self.retreat_leg is None else names[self.retreat_leg],
            "deadline_s": self.deadline_s,
            "visits": [asdict(visit) for visit in self.visits],
            "staying": self.region is not None,
            "needs_go": self.needs_go,
            "goal": goal and [*goal.position_m, *goal.velocity_mps],
        }

    def restore(self, data: Mapping[str, Any]) -> None:
        """Take up a snapshot. Raises ValueError if it names a waypoint that this mission lacks."""
        self.visits = tuple(Visit(**visit) for visit in data["visits"])
        self.leg, self._left = (
            self._index(names[-1]) + 1 if names else 0
            for names in (data["passed"], data["ever_left"])
        )
        self.needs_go = bool(data["needs_go"])
        if data["deadline_s"] is not None:
            self.deadline_s = float(data["deadline_s"])
        if data["retreat_to"] is not None:
            self.retreat_leg = self._index(data["retreat_to"])
        if data["staying"]:
            self.leg = self._index(self.visits[-1].name)
            self.region = self.region_from(float(self.visits[-1].reached_s))
        if data["goal"] is not None:
            self.aim_at(data["goal"][:3], data["goal"][3:])

    def aim_at(self, position_m: Any, velocity_mps: Any) -> None:
        """Put a state, to be met within the same tolerances, in place of the scenario's goal."""
        self.new_goal = replace(
            self._scenario.goal,
            position_m=as_vector(position_m),
            velocity_mps=as_vector(velocity_mps),
            closing_speed_mps=None,
        )

    def _index(self, name: str) -> int:
        for index, waypoint in enumerate(self._waypoints):
            if waypoint.name == name:
                return index
        raise ValueError(f"the saved mission has a waypoint {name!r}, and the scenario has none")


def is_within(estimate: Estimate, goal: Goal) -> bool:
    """Whether the true state is within both of a goal's tolerances, for every error."""
    miss_m, miss_mps = lengths(estimate.state - (goal.position_m + goal.velocity_mps))
    return (
        miss_m + estimate.position_error_m <= goal.position_tolerance_m
        and miss_mps + estimate.velocity_error_mps <= goal.speed_tolerance_mps
    )


def may_be_near(fix: Estimate, goal: Goal, time_s: float) -> bool:
    """Whether a chaser seen at this fix could be within a goal's position tolerance at `time_s`."""
    x, y, z, u, v, w = fix.state.tolist()
    travel_m = 2 * (math.hypot(u, v, w) + fix.velocity_error_mps) * (time_s - fix.time_s)
    slack_m = goal.position_tolerance_m + fix.position_error_m + travel_m
    return math.dist((x, y, z), goal.position_m) <= slack_m

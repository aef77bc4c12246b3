"""The plant's view of a mission: what guidance says that it did, to be judged against the truth."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..guidance.messages import MissionStatus, Visit
from ..orbit.arrays import Array, norm
from ..orbit.hill import from_hill, to_hill
from ..report.record import GoalChange, Violation
from ..safety.values import TIME_TOLERANCE_S
from ..scenario.model import Errors, Scenario, Waypoint
from ..scenario.quantities import as_vector
from .flow import Flow
from .truth import ChaserPath


@dataclass(eq=False)
class Stay:
    """A visit as far as it is known. The hold's radius applies from its start until `ended_s`."""

    waypoint: Waypoint
    reached_s: float
    left_s: float = math.inf
    ended_s: float = math.inf
    judged: bool = False
    #: A waypoint with `motion: orbit`, falling freely from the moment that it was reached.
    falling: Flow | None = None

    @property
    def state(self) -> Array:
        return np.array([*self.waypoint.position_m, *self.waypoint.velocity_mps], float)


class Mission:
    """The visits so far, and what follows from them: the aim, the errors and the zones in force."""

    def __init__(self, scenario: Scenario, path: ChaserPath) -> None:
        self._scenario, self._path = scenario, path
        self._waypoints = {waypoint.name: waypoint for waypoint in scenario.waypoints}
        self._seen: tuple[object, ...] = ()
        self._leg = next(iter(self._waypoints), "goal")
        first = scenario.goal.position_m + scenario.goal.velocity_mps
        self._goals: list[tuple[float, tuple[float, ...]]] = [(-math.inf, first)]
        self.stays: list[Stay] = []

    @property
    def visits(self) -> tuple[Visit, ...]:
        return tuple(
            Visit(s.waypoint.name, s.reached_s, None if s.left_s == math.inf else s.left_s)
            for s in self.stays
        )

    @property
    def goal_changes(self) -> tuple[GoalChange, ...]:
        return tuple(
            GoalChange(time_s, as_vector(state[:3]), as_vector(state[3:]))
            for time_s, state in self._goals[1:]
        )

    def note(self, time_s: float, status: MissionStatus) -> bool:
        """Take in a decision's status. True if it changes anything."""
        goal = status.goal_state
        seen = status.leg, status.staying, status.visits, goal
        if seen == self._seen:
            return False
        self._seen, self._leg = seen, status.leg
        if goal is not None and tuple(goal) != self._goals[-1][1]:
            self._goals.append((time_s, tuple(goal)))
        lasting = None
        for visit in status.visits:
            lasting = self._stay(visit)
            if lasting and visit.left_s is not None:
                lasting.left_s, lasting.ended_s = visit.left_s, min(visit.left_s, lasting.ended_s)
        for stay in self.stays:
            if stay.ended_s == math.inf and not (status.staying and stay is lasting):
                stay.ended_s = time_s
        return True

    def errors_at(self, time_s: float) -> Errors:
        """The bounds in force. They change for good at the first leaving of a waypoint."""
        left = {s.waypoint.name for s in self.stays if s.left_s <= time_s + TIME_TOLERANCE_S}
        counts = (count for count, name in enumerate(self._waypoints, 1) if name in left)
        return self._scenario.errors_after(max(counts, default=0))

    def cleared(self, name: str, times_s: Array) -> Array:
        """Whether, at each time, the last visit to that waypoint had ended by leaving it."""
        cleared, times_s = np.zeros(len(times_s), bool), times_s + TIME_TOLERANCE_S
        for stay in self.stays:
            if stay.waypoint.name == name:
                cleared = np.where(times_s >= stay.reached_s, times_s >= stay.left_s, cleared)
        return cleared

    def in_force(self, times_s: Array) -> Array:
        """Which zones apply (times, obstacles)."""
        applies = np.ones((len(times_s), len(self._scenario.obstacles)), bool)
        for column, obstacle in enumerate(self._scenario.obstacles if self.stays else ()):
            if obstacle.until is not None:
                applies[:, column] = ~self.cleared(obstacle.until, times_s)
        return applies

    def outstanding(self, time_s: float) -> Waypoint | None:
        """The first waypoint that is still to be done."""
        times_s = np.array([time_s])
        return next(
            (w for w in self._waypoints.values() if not self.cleared(w.name, times_s)[0]), None
        )

    def goal_at(self, times_s: Array) -> Array:
        """The Hill state (times, 6) to arrive with, which guidance may have been told to change."""
        since_s, goals = zip(*self._goals, strict=True)
        return np.array(goals, float)[np.searchsorted(since_s, times_s + TIME_TOLERANCE_S) - 1]

    def aim(self, times_s: Array, target: Array) -> tuple[Array, float]:
        """Where the chaser is now bound for or staying (times, 3), and the hold's radius or inf."""
        if self.stays and (stay := self.stays[-1]).ended_s == math.inf:
            return self.centre_m(stay, times_s, target), stay.waypoint.radius_m
        if waypoint := self._waypoints.get(self._leg):
            return np.array([waypoint.position_m], float), math.inf
        return self.goal_at(times_s)[:, :3], math.inf

    def centre_m(self, stay: Stay, times_s: Array, target: Array) -> Array:
        """The middle of a hold (times, 3), given the target's inertial states."""
        if stay.waypoint.motion != "orbit":
            return stay.state[None, :3]
        if stay.falling is None:
            then = self._path.states(np.array([stay.reached_s]))[0, 0]
            bodies = np.array([then, from_hill(then, stay.state)])
            stay.falling = Flow(self._scenario.orbit, stay.reached_s, bodies)
        states = stay.falling.states(times_s)
        return to_hill(target, states[:, 1] + (states[:, 0] - target))[:, :3]

    def misses(self, before_s: float) -> Iterator[Violation]:
        """The margins, negative or not, with which each new visit met its two tolerances."""
        for stay in self.stays:
            if not stay.judged and stay.reached_s < before_s:
                stay.judged, waypoint, time_s = True, stay.waypoint, stay.reached_s
                miss = self._path.hill(np.array([time_s]))[0] - stay.state
                position = waypoint.position_tolerance_m - float(norm(miss[:3]))
                yield Violation(f"waypoint {waypoint.name}", time_s, position)
                speed = waypoint.speed_tolerance_mps - float(norm(miss[3:]))
                yield Violation(f"waypoint_speed {waypoint.name}", time_s, speed)

    def _stay(self, visit: Visit) -> Stay | None:
        """The stay that a visit tells of. Guidance may forget it in a restart; the plant won't."""
        for stay in self.stays:
            same_time = abs(stay.reached_s - visit.reached_s) <= TIME_TOLERANCE_S
            if same_time and stay.waypoint.name == visit.name:
                return stay
        if visit.name not in self._waypoints:
            return None
        self.stays.append(Stay(self._waypoints[visit.name], visit.reached_s))
        return self.stays[-1]

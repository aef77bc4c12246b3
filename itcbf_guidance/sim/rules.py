"""The scenario's rules as margins of the true state. Below zero is a breach.

They are written apart from the barriers in `safety`, so that the plant can catch a mistake there.
"""

import math
from collections.abc import Callable

import numpy as np

from ..orbit.arrays import Array, dot, norm, unit
from ..scenario.model import Scenario

#: From Hill states and the target's inertial states, (..., 6) each, to alternatives (..., k).
#: The rule holds while any one of them is at or above zero.
Rule = Callable[[Array, Array], Array]


class Rules:
    """The rules on the chaser's own state: path constraints, arrival and contact."""

    def __init__(self, scenario: Scenario) -> None:
        self._goal, constraints = scenario.goal, scenario.constraints
        self._goal_m = np.array(scenario.goal.position_m, float)
        self.path: dict[str, Rule] = {}
        if constraints.behind_target:
            self.path["behind_target"] = _behind_target
        if constraints.corridor:
            self._corridor = constraints.corridor
            self.axis = unit(np.array(constraints.corridor.axis, float))
            self.path["corridor"] = self._in_corridor
        if constraints.speed_limit:
            self._limit = constraints.speed_limit
            self.path["speed_limit"] = self._under_speed_limit

    def from_goal(self, hill: Array) -> Array:
        return hill[..., :3] - self._goal_m

    def arrived(self, miss: Array) -> Array:
        """Whether each state, less the goal's, is within both of the goal's tolerances."""
        near = norm(miss[..., :3]) <= self._goal.position_tolerance_m
        return near & (norm(miss[..., 3:]) <= self._goal.speed_tolerance_mps)

    def port_gap(self, hill: Array) -> Array:
        """The distance in front of the port's plane."""
        return self.from_goal(hill) @ self.axis

    def at_port(self, hill: Array) -> bool:
        """Whether a crossing of the port's plane at this state is near enough to be contact."""
        return bool(norm(self.from_goal(hill)) <= self._corridor.range_m)

    def contact(self, hill: Array) -> tuple[float, float, float]:
        """The closing speed, lateral offset and lateral speed of one state."""
        opening, sideways = self._split(hill[3:])
        return -float(opening), float(self._split(self.from_goal(hill))[1]), float(sideways)

    def _split(self, vectors: Array) -> tuple[Array, Array]:
        along = vectors @ self.axis
        return along, norm(vectors - np.multiply.outer(along, self.axis))

    def _in_corridor(self, hill: Array, target: Array) -> Array:
        from_goal = self.from_goal(hill)
        along, lateral = self._split(from_goal)
        slope = math.tan(math.radians(self._corridor.half_angle_deg))
        in_cone = self._goal.position_tolerance_m + slope * along - lateral
        return np.stack([in_cone, norm(from_goal) - self._corridor.range_m], axis=-1)

    def _under_speed_limit(self, hill: Array, target: Array) -> Array:
        allowed = self._limit.at_goal_mps + self._limit.slope_per_s * norm(self.from_goal(hill))
        return (allowed - norm(hill[..., 3:]))[..., None]


def _behind_target(hill: Array, target: Array) -> Array:
    # The target's velocity lies in the Hill x-y plane, tilted from y by the flight-path angle.
    sine = dot(target[..., :3], target[..., 3:]) / (norm(target[..., :3]) * norm(target[..., 3:]))
    return -(hill[..., 0] * sine + hill[..., 1] * np.sqrt(1 - sine**2))[..., None]

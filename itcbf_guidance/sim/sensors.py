"""What guidance is told: fixes but for the dropouts, and a track of each obstacle once detected."""

import math

import numpy as np

from ..guidance.messages import Fix
from ..orbit.arrays import Array
from ..safety.values import TIME_TOLERANCE_S, Tracks
from ..scenario.model import Scenario
from .truth import Obstacles


class Sensors:
    """Wraps measured states as messages. Times must not decrease."""

    def __init__(self, scenario: Scenario, obstacles: Obstacles) -> None:
        self._dropouts_s, self._obstacles = scenario.faults.navigation_dropouts_s, obstacles
        self._detected_s = np.array([obstacle.detected_at_s for obstacle in scenario.obstacles])
        self._detect(0.0)

    def fix(self, time_s: float, state: Array, target: Array) -> Fix | None:
        for start_s, end_s in self._dropouts_s:
            if start_s <= time_s + TIME_TOLERANCE_S < end_s:
                return None
        return Fix(time_s, state, target)

    def tracks(self, time_s: float, states: Array) -> Tracks:
        """The detected ones among all the obstacles' `states`."""
        if time_s + TIME_TOLERANCE_S >= self._next_detection_s:
            self._detect(time_s)
        return Tracks(
            time_s,
            states if len(self._ids) == len(states) else states[self._ids],
            self._radius_m,
            self._ids,
            self._pinned,
            passive_safety_s=self._passive_safety_s,
        )

    def _detect(self, time_s: float) -> None:
        seen = self._detected_s <= time_s + TIME_TOLERANCE_S
        self._next_detection_s = float(self._detected_s[~seen].min(initial=math.inf))
        self._ids = np.flatnonzero(seen)
        self._radius_m = self._obstacles.radius_m[seen]
        self._pinned = self._obstacles.pinned[seen]
        self._passive_safety_s = self._obstacles.passive_safety_s[seen]

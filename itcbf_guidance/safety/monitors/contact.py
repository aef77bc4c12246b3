"""Contact with the port, which no dynamics predict: when it may have come, and when it is over."""

import math

import numpy as np

from ...orbit.arrays import Array, norm, unit
from ...scenario.model import Scenario
from ..values import Estimate
from .residuals import has_moved, numerical_allowance

#: Separation takes this many fixes in a row, or one fewer if their velocity bears it out, so that
#: an outlier never fires a thruster at a latched port.
_SEPARATION_FIXES = 3
#: An error of this many position tolerances makes contact too unlikely to stop the thrusters for.
_COARSE_TOLERANCES = 5


class ContactMonitor:
    """For a scenario that docks by contact. A port may give by the goal's position tolerance."""

    def __init__(self, scenario: Scenario) -> None:
        goal, corridor = scenario.goal, scenario.constraints.corridor
        assert corridor is not None and goal.closing_speed_mps is not None
        self._port, self._axis = np.array(goal.position_m), unit(np.array(corridor.axis))
        self._tolerance_m, self._slowest_mps = goal.position_tolerance_m, goal.closing_speed_mps[0]
        self._period_s = scenario.timing.sample_period_s
        self.begin(-math.inf)

    def is_near(self, fix: Estimate, time_s: float) -> bool:
        """Whether a chaser at twice the speed of this fix might reach the port by `time_s`."""
        x, y, z, u, v, w = fix.state.tolist()
        speed_mps = math.hypot(u, v, w) + fix.velocity_error_mps
        reach_m = 2 * (speed_mps * (time_s - fix.time_s + self._period_s) + fix.position_error_m)
        return math.dist((x, y, z), self._port) < reach_m + 2 * self._tolerance_m

    def may_touch(self, now: Estimate, committed: bool, elapsed_s: float) -> bool:
        """Whether the chaser has met the port, `elapsed_s` after it was last known not to have.

        Once `committed`, the earliest that the errors allow counts. An estimate too coarse to tell
        the port from its surroundings says nothing.
        """
        gap_m, across_m = self._resolve(now.state[:3] - self._port)
        closing_mps, error_m = -float(now.state[3:] @ self._axis), self._error_m(now)
        if not committed and error_m > _COARSE_TOLERANCES * self._tolerance_m:
            return False
        beyond_m = max(closing_mps, 0.0) * elapsed_s + self._tolerance_m + error_m
        touching = -beyond_m < gap_m <= (error_m if committed else 0.0)
        return touching and across_m <= self._tolerance_m + error_m

    def is_resting(self, fix: Estimate) -> bool:
        """Whether a fix shows the chaser against the port, and slower than it may dock."""
        gap_m, across_m = self._resolve(fix.state[:3] - self._port)
        error_m, speed_mps = self._error_m(fix), float(norm(fix.state[3:]))
        slow = speed_mps <= max(self._slowest_mps / 2, fix.velocity_error_mps)
        return (
            slow
            and -self._tolerance_m - error_m <= gap_m <= error_m
            and across_m <= self._tolerance_m + error_m
        )

    def begin(self, due_s: float, sure: bool = True) -> None:
        """Contact has been made, or will have been by `due_s`; or it is only presumed."""
        self._due_s, self._away = due_s, 0
        self._first: list[Estimate] = []
        self.contradiction = None if sure else "contact is presumed, and no fix has shown it yet"

    def separated(self, fix: Estimate) -> bool:
        """Take a fix in contact, and say whether the chaser has surely left the port."""
        gap_m, across_m = self._resolve(fix.state[:3] - self._port)
        opening_mps, sideways_mps = self._resolve(fix.state[3:])
        noise_mps = fix.velocity_error_mps + numerical_allowance(0.0)[1]
        if fix.time_s < self._due_s and opening_mps < -noise_mps:
            return False
        # Two, since either may be an outlier.
        self._first, play_m = [*self._first, fix][:2], self._tolerance_m + self._error_m(fix)
        away = gap_m > play_m or (across_m > play_m and gap_m > -play_m)
        leaving = max(opening_mps, sideways_mps) > noise_mps
        self.contradiction = None
        # A latch may draw the chaser in, but slowly.
        if away or (gap_m < -play_m and -opening_mps > self._slowest_mps / 2 + noise_mps):
            distance_m = math.hypot(gap_m, across_m)
            self.contradiction = (
                f"contact was made, but the fix is {distance_m:.3g} m from the port"
            )
        elif opening_mps > noise_mps and gap_m > self._error_m(fix):
            self.contradiction = f"the chaser is moving off the port at {opening_mps:.2g} m/s"
        # A fix that froze short of the port is away from it too, but goes nowhere.
        moved = all(has_moved(fix, first) for first in self._first)
        self._away = self._away + 1 if away and moved else 0
        return self._away >= _SEPARATION_FIXES - leaving

    def _resolve(self, vector: Array) -> tuple[float, float]:
        along = float(vector @ self._axis)
        return along, float(norm(vector - along * self._axis))

    def _error_m(self, estimate: Estimate) -> float:
        return estimate.position_error_m + numerical_allowance(0.0)[0]

"""The scenario's thruster faults. They act before the driver, so that its report shows them."""

import math

from ..safety.values import TIME_TOLERANCE_S
from ..scenario.plant_settings import Faults


class ThrusterFaults:
    def __init__(self, faults: Faults) -> None:
        self._faults = faults
        self._count, self._newest_s = 0, -math.inf

    def cause(self, time_s: float) -> str | None:
        """Why the nonzero command stamped `time_s` does not fire, or None if it does.

        Ask about every nonzero command, in order. One that is repeated counts once.
        """
        if time_s > self._newest_s + TIME_TOLERANCE_S:
            self._count, self._newest_s = self._count + 1, time_s
        if thrusters_dead(self._faults, time_s):
            return "injected fault: the thrusters are dead"
        if self._count in self._faults.missed_burns:
            return f"injected fault: burn {self._count} was missed"
        return None


def thrusters_dead(faults: Faults, time_s: float) -> bool:
    dead_s = faults.thrusters_dead_at_s
    return dead_s is not None and time_s >= dead_s - TIME_TOLERANCE_S

"""The dwell clock, the paper's σ."""

from ..scenario.model import Timing
from .values import TIME_TOLERANCE_S

#: After this many burns in a row have not fired, the thrusters are asked only once a dwell.
_RETRIES = 2


class DwellClock:
    """Runs from each commanded burn, unless the driver reports that it did not fire."""

    def __init__(self, timing: Timing, last_burn_s: float) -> None:
        self._timing, self.last_burn_s, self._before_s = timing, last_burn_s, last_burn_s
        self._misses = 0

    @property
    def rested_s(self) -> float:
        return self.last_burn_s + self._timing.dwell_time_s

    def allows(self, time_s: float) -> bool:
        return time_s >= self.rested_s - TIME_TOLERANCE_S

    def start(self, time_s: float) -> None:
        self._before_s, self.last_burn_s = self.last_burn_s, time_s

    def missed(self, time_s: float) -> None:
        """The burn commanded for `time_s` did not fire, so no dwell is owed for it."""
        self._misses += 1
        latest = abs(time_s - self.last_burn_s) < self._timing.sample_period_s / 2
        if latest and self._misses <= _RETRIES:
            self.last_burn_s = self._before_s

    def fired(self, time_s: float) -> bool:
        """A burn fired. If it is later than any commanded, the dwell runs from it; returns that."""
        self._misses = 0
        unexpected = time_s > self.last_burn_s + self._timing.sample_period_s / 2
        if unexpected:
            self.start(time_s)
        return unexpected

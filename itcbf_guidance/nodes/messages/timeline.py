"""Scenario time beside the ROS clock."""

import math
from dataclasses import dataclass

from ...safety.values import TIME_TOLERANCE_S

SECOND_NS = 10**9
TOLERANCE_NS = round(TIME_TOLERANCE_S * SECOND_NS)


@dataclass(frozen=True)
class Timeline:
    """The sample grid. Stamps stay integers, as a float has no room for an epoch's nanoseconds."""

    period_s: float
    origin_ns: int = 0

    def seconds(self, stamp_ns: int) -> float:
        """A stamp's scenario time. One on the grid gives k·Δt to the last bit."""
        time_s = (stamp_ns - self.origin_ns) / SECOND_NS
        on_grid_s = round(time_s / self.period_s) * self.period_s
        return on_grid_s if abs(time_s - on_grid_s) <= TIME_TOLERANCE_S else time_s

    def stamp_ns(self, time_s: float) -> int:
        return self.origin_ns + round(time_s * SECOND_NS)

    def sample_ns(self, sample: int) -> int:
        return self.stamp_ns(sample * self.period_s)

    def first_sample_from(self, stamp_ns: int) -> int:
        """The index of the first sample at or after a stamp."""
        return math.ceil((stamp_ns - self.origin_ns - TOLERANCE_NS) / SECOND_NS / self.period_s)

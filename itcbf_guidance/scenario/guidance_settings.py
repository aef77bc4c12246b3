"""The file's `guidance` section."""

from dataclasses import dataclass
from typing import Annotated, Literal

from .limits import MAX_SUBINTERVALS
from .quantities import NonNegative, Positive, Range


@dataclass(frozen=True)
class GuidanceSettings:
    """None asks for a value worked out from the scenario."""

    law: Literal["planned", "paper", "filter"] = "planned"
    subintervals: Annotated[int, Range(at_least=1, at_most=MAX_SUBINTERVALS)] = 10
    bounds: Literal["derived", "published"] = "derived"
    stability: Literal["stable_flows", "one_step"] = "stable_flows"
    max_dwell_time_s: Positive | None = None
    lookahead_s: Positive | None = None
    abort_drift_s: Positive | None = None
    max_input_age_s: Positive | None = None
    blind_fallback: bool = True
    lost_track_s: NonNegative | None = None

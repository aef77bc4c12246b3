"""What a law puts to the gate."""

from dataclasses import dataclass
from typing import Literal

from ..orbit.arrays import Array
from .situation import Situation
from .values import Schedule


@dataclass(frozen=True, eq=False)
class Proposal:
    """Burns that a law would fly from now until `review_s`, when it wants to be asked again.

    Burns from `review_s` on are the continuation: they are flown only if nothing replaces them.

    plan, path_m, arrival_s: the law's longer intent, for display.
    problem: what the law could not do.
    aim: whether the law is approaching, holding still, or asking for an abort.
    contact_by_s: a claim that the schedule takes the chaser through the port by then.
    clear_until_s: a claim that it stays safe until then, however far ahead that is.
    """

    schedule: Schedule
    review_s: float
    reason: str
    plan: Schedule | None = None
    path_m: Array | None = None
    replanned: bool = False
    problem: str | None = None
    aim: Literal["approach", "hold", "abort"] = "approach"
    last_safe_abort_s: float | None = None
    contact_by_s: float | None = None
    clear_until_s: float = 0.0
    arrival_s: float | None = None

    def end_s(self, situation: Situation, lookahead_s: float) -> float:
        """How far the proof must reach: past the review, and a dwell past the last burn."""
        if self.contact_by_s is not None:
            return self.contact_by_s
        timing = situation.scenario.timing
        review_s = max(self.review_s, situation.time_s + timing.sample_period_s)
        rested_s = self.schedule.times_s[-1:] + timing.dwell_time_s
        return float(max([review_s + lookahead_s, self.clear_until_s, *rested_s]))

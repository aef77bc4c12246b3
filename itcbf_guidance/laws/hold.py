"""The law of last resort: coast while that is safe, and otherwise get clear."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..safety.certificate import certify
from ..safety.situation import Situation
from ..safety.values import Schedule
from .base import Proposal
from .continuation import EFFORT, Continuer, review_window_s, safety_task, steer
from .planning.search import explore


class HoldLaw:
    """Stays safe with no goal in mind. If nothing is safe, its last proposals violate little."""

    looks_ahead = True

    def __init__(self) -> None:
        self._continuer = Continuer()

    def propose(self, situation: Situation) -> Iterator[Proposal]:
        if coast := self.coast(situation, "holding: the coast is safe"):
            yield coast
        start_s = situation.opportunity_s
        review_s = start_s + situation.scenario.timing.dwell_time_s
        task = safety_task(situation, Schedule(), start_s, review_s + situation.lookahead_s)
        cornered = not certify(situation, Schedule(), start_s + 1e-3).holds
        for escape in (True,) if cornered else (False, True):
            for guess in (Schedule(), steer(task, np.zeros(3))):
                answer = explore(replace(task, escape=escape), guess, 2 * EFFORT, gain=0.02)
                yield Proposal(answer.schedule, review_s, "burning to stay clear", aim="hold")

    def coast(self, situation: Situation, reason: str) -> Proposal | None:
        """A coast with a continuation, if there is one."""
        review_s = situation.on_grid(situation.time_s + review_window_s(situation))
        return self._continuer.secure(situation, Proposal(Schedule(), review_s, reason, aim="hold"))

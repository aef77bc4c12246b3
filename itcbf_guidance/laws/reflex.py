"""Staying safe at once, by a search of fixed size, while a better one runs in the background."""

from collections.abc import Iterator

import numpy as np

from ..safety.situation import Situation
from .base import Proposal
from .nearest import CAUTIONS, continued, nearest_safe
from .rollout import Rollout


class ReflexLaw:
    """The least burn, or none, that seems to have a continuation; failing that, the least unsafe.

    Unless it `looks_ahead`, it proposes that burn without the continuation.
    """

    def __init__(self, looks_ahead: bool) -> None:
        self.looks_ahead = looks_ahead

    def propose(self, situation: Situation) -> Iterator[Proposal]:
        now, scenario, still = situation.time_s, situation.scenario, np.zeros(3)
        resting = situation.opportunity_s > now
        review_s = situation.opportunity_s if resting else now + scenario.timing.dwell_time_s
        rollout = Rollout(situation, situation.on_grid(review_s))
        for careful in map(rollout.with_caution, CAUTIONS):
            if resting:
                found = continued(careful, still)
            else:
                found = nearest_safe(careful, still, scenario.thruster)
            burns = rollout.schedule(found.impulse_mps, found.way)
            burns = burns if self.looks_ahead else burns.between(now, rollout.review_s)
            yield Proposal(burns, rollout.review_s, "staying clear until a plan comes", aim="hold")

"""The law of last resort: coast while that is safe, and otherwise get clear."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..safety.certificate import certify
from ..safety.situation import Situation
from ..safety.values import Schedule
from .base import Proposal
from .candidates import SPARING
from .continuation import (
    EFFORT,
    LASTING_ORBITS,
    Continuer,
    review_window_s,
    safety_task,
    screen,
    steer,
)
from .planning.search import explore
from .station_keeping import StationKeepingLaw

_BURNING = "burning to stay clear"
#: An escape is refined until a step saves less than this part of its fuel.
_ESCAPE_GAIN = 0.02
#: A lasting way is a saving and not a need, so it gets this small budget of solves.
_LASTING_EFFORT = EFFORT // 3
#: A burn this soon after a time is at that time.
_INSTANT_S = 1e-3


class HoldLaw:
    """Stays safe with no goal in mind. If nothing is safe, its last proposals violate little."""

    looks_ahead = in_background = True

    def __init__(self) -> None:
        self._continuer = Continuer(SPARING)

    def propose(self, situation: Situation) -> Iterator[Proposal]:
        if situation.hold:
            # This needs no search, and it steers back to a radius that is already lost.
            yield from itertools.islice(StationKeepingLaw().propose(situation), 1)
        cornered = is_cornered(situation)
        if not cornered:
            coast = self.coast(situation, "holding: the coast is safe")
            if (coast is None or len(coast.schedule)) and (
                way := lasting(situation, _BURNING, self._continuer.last)
            ):
                yield way
            if coast:
                yield coast
        start_s = situation.opportunity_s
        review_s = start_s + situation.scenario.timing.dwell_time_s
        task = safety_task(situation, Schedule(), start_s, review_s + situation.lookahead_s)
        for escape in (True,) if cornered else (False, True):
            for guess in (Schedule(), steer(task, np.zeros(3))):
                answer = explore(replace(task, escape=escape), guess, EFFORT, gain=_ESCAPE_GAIN)
                yield Proposal(answer.schedule, review_s, _BURNING, aim="hold")

    def coast(self, situation: Situation, reason: str) -> Proposal | None:
        """A coast with a continuation, if there is one."""
        review_s = situation.on_grid(situation.time_s + review_window_s(situation))
        return self._continuer.secure(situation, Proposal(Schedule(), review_s, reason, aim="hold"))


def is_cornered(situation: Situation) -> bool:
    """Whether a constraint may be broken before any burn can help."""
    return not certify(situation, Schedule(), situation.opportunity_s + _INSTANT_S).holds


def lasting(situation: Situation, reason: str, hint: Schedule | None = None) -> Proposal | None:
    """The start of the cheapest way to stay safe for most of an orbit, if one is found.

    The cheapest way to survive the look-ahead time alone can leave the chaser drifting faster, so
    that each burn calls for a larger one. `hint` is a first guess.
    """
    now, scenario = situation.time_s, situation.scenario
    window_s, dwell = review_window_s(situation), scenario.timing.dwell_time_s
    span_s = max(LASTING_ORBITS * scenario.orbit.period_s, situation.lookahead_s + 2 * window_s)
    task = replace(safety_task(situation, Schedule(), now, now + span_s), haste=1.0)
    for guess in ((hint or Schedule()).between(now), steer(task, np.zeros(3))):
        answer = explore(task, guess, _LASTING_EFFORT, gain=1.0, good_enough=np.inf)
        burns = answer.schedule
        stops = [now + window_s, *burns.between(now + _INSTANT_S).times_s[:1]]
        review_s = situation.on_grid(
            max(min(stops), now + dwell * len(burns.between(now, now + _INSTANT_S)))
        )
        near = burns.between(now, review_s + situation.lookahead_s)
        proposal = Proposal(near, review_s, reason, aim="hold")
        if answer.feasible and screen(situation, proposal).holds:
            return proposal
    return None

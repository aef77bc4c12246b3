"""The `filter` law: someone else's controller, changed only as far as safety demands."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..orbit.arrays import Array, norm, unit
from ..safety.situation import Situation
from ..safety.values import Schedule
from .base import Proposal
from .continuation import EFFORT, SPARING, Continuer, review_window_s, safety_task, screen, steer
from .hold import lasting
from .planning.search import explore

_NEAREST = "the nominal command is unsafe: flying the nearest safe one"
_REFUSED = "the nominal command is unsafe: coasting"
_UNASKED = "a coast is unsafe: burning unasked"


class FilterLaw:
    """Flies `situation.nominal_mps` if the gate accepts it, and else the nearest that it does."""

    looks_ahead = True

    def __init__(self) -> None:
        self._continuer = Continuer(SPARING)

    def propose(self, situation: Situation) -> Iterator[Proposal]:
        now, limits = situation.time_s, situation.scenario.thruster
        ready = situation.opportunity_s <= now
        wish = situation.nominal_mps if ready and situation.nominal_mps is not None else np.zeros(3)
        size = float(norm(wish))
        allowed = wish
        if not limits.min_impulse_mps <= size <= limits.max_impulse_mps:
            low, high = limits.min_impulse_mps * (1 + 1e-9), limits.max_impulse_mps * (1 - 1e-9)
            allowed = unit(wish) * np.clip(size, low, high) * (size > low / 2)
        reason = "the nominal command is safe"
        if size and allowed is not wish:
            reason = "the nominal command was brought into the thruster's range"
        if passed := self._secure(situation, allowed, reason):
            yield passed
        if ready and not size and (way := lasting(situation, _UNASKED, self._continuer.last)):
            yield replace(way, aim="approach")
        found = self._nearest(situation, wish, allowed) if ready else []
        coast_first = size and (not found or size <= found[0][0])
        if coast_first and (coast := self._secure(situation, np.zeros(3), _REFUSED)):
            yield coast
        for _, proposal in found:
            if screen(situation, proposal).holds:
                yield proposal
        if size and not coast_first and (coast := self._secure(situation, np.zeros(3), _REFUSED)):
            yield coast
        if size and (way := lasting(situation, _NEAREST, self._continuer.last)):
            yield replace(way, aim="approach")

    def _secure(self, situation: Situation, impulse: Array, reason: str) -> Proposal | None:
        now, dwell = situation.time_s, situation.scenario.timing.dwell_time_s
        review_s = situation.on_grid(now + (dwell if impulse.any() else review_window_s(situation)))
        proposal = Proposal(Schedule.single(now, impulse), review_s, reason)
        return self._continuer.secure(situation, proposal)

    def _nearest(
        self, situation: Situation, wish: Array, allowed: Array
    ) -> list[tuple[float, Proposal]]:
        """Feasible burns near the wish, each after its distance from it, the nearest first."""
        now = situation.time_s
        review_s = now + situation.scenario.timing.dwell_time_s
        task = safety_task(situation, Schedule(), now, review_s + situation.lookahead_s)
        reason = _NEAREST if wish.any() else _UNASKED
        found = []
        task = replace(task, wish_mps=wish, authority=SPARING)
        for guess in (Schedule.single(now, allowed), steer(task, np.zeros(3))):
            answer = explore(task, guess, EFFORT, gain=0.01)
            if answer.feasible:
                distance = float(norm(task.slots.gather(answer.schedule)[0] - wish))
                found.append((distance, Proposal(answer.schedule, review_s, reason)))
        return sorted(found, key=lambda entry: entry[0])

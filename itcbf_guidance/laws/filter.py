"""The `filter` law: someone else's controller, changed only as far as safety demands."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..orbit.arrays import Array, norm, unit
from ..safety.situation import Situation
from ..safety.values import Schedule
from .base import Proposal
from .continuation import EFFORT, SPARING, Continuer, review_window_s, safety_task, steer
from .follow import contact_time_s
from .hold import lasting
from .planning.arrival import Arrival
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
        ready = situation.opportunity_s <= situation.time_s
        wish = situation.nominal_mps if ready and situation.nominal_mps is not None else np.zeros(3)
        if wish.any():
            yield from self._burns(situation, wish)
        else:
            yield from self._secure(situation, wish, "the nominal command is safe")
        if ready and (way := lasting(situation, _UNASKED, self._continuer.last)):
            yield replace(way, aim="approach", reason=_NEAREST if wish.any() else _UNASKED)
        if ready and not wish.any():
            yield from (proposal for _, proposal in _nearest(situation, wish, wish))

    def _burns(self, situation: Situation, wish: Array) -> Iterator[Proposal]:
        """The wish, and then what is nearest to it, a coast included."""
        limits, size = situation.scenario.thruster, float(norm(wish))
        allowed, reason = wish, "the nominal command is safe"
        if not limits.min_impulse_mps <= size <= limits.max_impulse_mps:
            low, high = limits.min_impulse_mps * (1 + 1e-9), limits.max_impulse_mps * (1 - 1e-9)
            allowed = unit(wish) * np.clip(size, low, high) * (size > low / 2)
            reason = "the nominal command was brought into the thruster's range"
        yield from self._secure(situation, allowed, reason)
        found = _nearest(situation, wish, allowed)
        yield from (proposal for distance, proposal in found if distance < size)
        yield from self._secure(situation, np.zeros(3), _REFUSED)
        yield from (proposal for distance, proposal in found if distance >= size)

    def _secure(self, situation: Situation, impulse: Array, reason: str) -> list[Proposal]:
        proposal = _proposal(situation, impulse, reason)
        secured = self._continuer.secure(situation, proposal) or _contact(situation, proposal)
        return [secured] if secured else []


def _proposal(situation: Situation, impulse: Array, reason: str) -> Proposal:
    now, dwell = situation.time_s, situation.scenario.timing.dwell_time_s
    review_s = situation.on_grid(now + (dwell if impulse.any() else review_window_s(situation)))
    return Proposal(Schedule.single(now, impulse), review_s, reason)


def _contact(situation: Situation, proposal: Proposal) -> Proposal | None:
    """An action that leaves no retreat may still pass, if it surely makes good contact soon."""
    now, goal, burns = situation.time_s, situation.scenario.goal, proposal.schedule
    if not goal.closing_speed_mps:
        return None
    aim = Arrival.at(situation, goal, now).state
    closing = (situation.state[3:] + burns.impulses_mps.sum(axis=0)) @ aim[3:]
    short = (aim[:3] - situation.state[:3]) @ aim[3:]
    if not 0 < short < closing * situation.lookahead_s:
        return None
    by_s = contact_time_s(situation, Arrival.at(situation, goal, now + short / closing), burns)
    return replace(proposal, review_s=by_s, contact_by_s=by_s)


def _nearest(situation: Situation, wish: Array, allowed: Array) -> list[tuple[float, Proposal]]:
    """Burns now that seem safe, each after its distance from the wish, the nearest first."""
    now = situation.time_s
    review_s = now + situation.scenario.timing.dwell_time_s
    task = safety_task(situation, Schedule(), now, review_s + situation.lookahead_s)
    task = replace(task, wish_mps=wish, authority=SPARING)
    found = []
    for guess in (Schedule.single(now, allowed), steer(task, np.zeros(3))):
        answer = explore(task, guess, EFFORT, gain=0.02)
        if answer.feasible:
            distance = float(norm(task.slots.gather(answer.schedule)[0] - wish))
            reason = _NEAREST if wish.any() else _UNASKED
            found.append((distance, Proposal(answer.schedule, review_s, reason)))
    return sorted(found, key=lambda entry: entry[0])

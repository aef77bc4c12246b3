"""Sequential convex programming from a guess, and a search over the ways round obstacles."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...orbit.arrays import Array, norm
from ...safety.values import Schedule
from .cuts.base import Route
from .linearise import Linearisation
from .program import Program
from .room import smallest_burn_mps
from .slots import MAX_SLOTS
from .task import Answer, Task

_MAX_STEPS = 14
#: With no limit on the thruster, burns are still kept to this part of the orbital speed,
#: or about a small body to this speed.
_LARGEST_BURN, _LARGEST_BURN_MPS = 0.05, 10.0
#: With a wish, fuel matters this much beside the distance from it.
_FUEL_WEIGHT = 0.03


def sketch(task: Task) -> Answer:
    """The optimum of the linear motion with no barrier: a first guess, and about the least cost."""
    blank = task.slots.gather(Schedule())
    task = replace(task, unconstrained=True)
    try:
        rows = Linearisation(task, blank, np.zeros(0)).rows
    except ArithmeticError:
        # With no burn the chaser would stray too far, so the motion is taken about the target.
        rows = Linearisation(task, blank, np.zeros(0), origin=np.zeros(6)).rows
    cap = _largest_burn_mps(task) * task.slots.capacity
    impulses = Program(rows, np.ones(len(cap)), cap).relaxed(blank)
    fuel, feasible = float(norm(impulses).sum()), rows.met_by(impulses)
    impulses[norm(impulses) < 1e-3 * fuel] = 0.0
    return Answer(task.slots.schedule(impulses), feasible, fuel, {}, 1)


def descend(task: Task, guess: Schedule, gain: float = 5e-3) -> Answer:
    """Refine `guess` until it is feasible and a step gains less than `gain` of its cost."""
    situation, slots = task.situation, task.slots
    now, smallest, largest = situation.time_s, smallest_burn_mps(situation), _largest_burn_mps(task)
    impulses, extra_s = slots.gather(guess), np.zeros(0)
    options: dict[str, Sequence[Any]] = {}
    best = Answer(Schedule(), False, np.inf, options, 0)
    novelty = 1.05 if situation.scenario.errors.impulse_mps else 1.004
    least, unmet, fuel, stalls, solves = np.inf, np.inf, 0.0, 0, 0
    for steps in range(_MAX_STEPS + 1):
        try:
            model = Linearisation(
                replace(task, slots=slots), impulses, extra_s, None if steps else task.origin
            )
        except ArithmeticError:
            break
        rows, extra_s = model.rows, model.extra_s
        options.update({**model.options, **options})
        sizes = norm(impulses)
        if steps and sizes.max() <= largest:
            cost = _cost(task, impulses) + rows.penalty(impulses)
            answer = Answer(
                slots.schedule(impulses),
                rows.met_by(impulses) and not model.options,
                cost,
                options,
                0,
            )
            best = answer if answer.beats(best, 0.0) else best
            settled = abs(sizes.sum() - fuel) < gain * fuel + 1e-6 or gain >= 1
            stalls = stalls + 1 if cost > 0.97 * least else 0
            if (answer.feasible and settled and not task.escape) or stalls >= 3:
                break
            least = min(least, cost)
        fuel = float(sizes.sum())
        if steps == _MAX_STEPS:
            break
        # A slight preference for the burns already there keeps a plan from scattering.
        weights = np.where(sizes > 0, 1.0, novelty) * (
            1.0 if task.wish_mps is None else _FUEL_WEIGHT
        )
        weights *= 1 + task.haste * (slots.times_s - now) / (task.end_s - now)
        cap = max(task.authority * largest, min(1.01 * smallest, largest)) * slots.capacity
        if task.wish_mps is not None:
            cap[0] = largest
        program = Program(rows, weights, cap, task.wish_mps)
        impulses = program.solve(impulses, smallest)
        solves += program.solves
        # A convex program that cannot be met may be a poor model of the task, but seldom for long.
        shortfall = 0.0 if rows.met_by(impulses) else rows.penalty(impulses)
        if shortfall > 0.6 * unmet and not model.options:
            break
        unmet, crowded = shortfall or np.inf, norm(impulses) > largest
        if crowded.any() and not shortfall:
            schedule, slots = slots.schedule(impulses), slots.opened(crowded)
            if slots.kept.sum() > MAX_SLOTS:
                break
            impulses = slots.gather(schedule)
    return replace(best, effort=solves + 1)


def explore(
    task: Task,
    guess: Schedule,
    effort: int,
    gain: float = 5e-3,
    good_enough: float = 0.0,
    patience: int | None = None,
) -> Answer:
    """The best answer over the ways round whatever `guess` runs into, in about `effort` solves.

    The search stops early at a feasible answer that costs no more than `good_enough`. With
    nothing feasible it goes on for `patience` solves: by default, three times the effort.
    """
    best, route = descend(task, guess, gain), task.route
    options, spent = dict(best.options), best.effort
    tried = {_key(route)}
    patience = patience or 3 * effort
    while (best.cost > good_enough and spent < effort) if best.feasible else spent < patience:
        fresh = (other for other in _neighbours(route, options) if _key(other) not in tried)
        if (other := next(fresh, None)) is None:
            break
        tried.add(_key(other))
        answer = descend(replace(task, route=other), guess, gain)
        spent += answer.effort
        options = {**answer.options, **options}
        if answer.beats(best):
            best, route = answer, other
    return replace(best, effort=spent)


def _largest_burn_mps(task: Task) -> float:
    sensible = _LARGEST_BURN * float(norm(task.situation.target[3:]))
    return min(task.situation.scenario.thruster.max_impulse_mps, max(sensible, _LARGEST_BURN_MPS))


def _neighbours(route: Route, options: dict[str, Sequence[Any]]) -> Iterator[Route]:
    """Routes that differ from `route` at one obstacle, second choices before third."""
    for rank in range(1, max(map(len, options.values()), default=0)):
        for name, choices in options.items():
            if rank < len(choices):
                yield {**route, name: choices[rank]}


def _key(route: Route) -> str:
    return repr(sorted((name, np.round(choice, 3).tolist()) for name, choice in route.items()))


def _cost(task: Task, impulses: Array) -> float:
    fuel = float(norm(impulses).sum())
    if task.wish_mps is None:
        return fuel
    return float(norm(impulses[0] - task.wish_mps)) + _FUEL_WEIGHT * fuel

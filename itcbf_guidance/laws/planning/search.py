"""Sequential convex programming from a guess, and a search over the ways round obstacles."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...orbit.arrays import Array, norm
from ...safety.values import Schedule
from ...scenario.model import Errors
from .cuts.base import Route
from .linearise import Linearisation
from .primer import worth_opening
from .program import Program
from .room import largest_burn_mps, smallest_burn_mps
from .rows import Rows
from .slots import MAX_SLOTS
from .task import Answer, Task

_MAX_STEPS = 14
#: A descent ends after so many steps in a row that each gain less than this part of the cost.
_STALLS, _STALL = 3, 0.03
#: A convex program that cannot be met may be a poor model of the task, but seldom for long. Its
#: shortfall must shrink to this part at each step, and be gone within so many solves.
_PROGRESS, _MOST_UNMET_SOLVES = 0.6, 30
#: A descent is given up if its fuel still grows at this many times a rival's cost. Under errors,
#: also if it starts there, or if this many more steps like its last would not catch up.
_HOPELESS = 3.0
#: Constraints that add less than this to the primer, whose size is 1, have not shaped a plan.
_UNTOUCHED = 0.02
#: Fuel at a slot with no burn yet is this much dearer, which keeps a plan from scattering. It is
#: more if every burn has an error of its own.
_NOVELTY, _ERRING_NOVELTY = 1.002, 1.05


def descend(task: Task, guess: Schedule, gain: float = 5e-3, rival: float = np.inf) -> Answer:
    """Refine `guess` until it is feasible and a step gains less than `gain` of its cost.

    A transfer also gains slots, wherever its primer says that a burn would gain as much.
    `rival` is the cost of an answer that is already known.
    """
    situation, slots = task.situation, task.slots
    smallest, largest = smallest_burn_mps(situation), largest_burn_mps(situation)
    impulses, model = slots.gather(guess), None
    options: dict[str, Sequence[Any]] = {}
    best = Answer(Schedule(), False, np.inf, options, 0)
    novelty = _ERRING_NOVELTY if situation.scenario.errors.impulse_mps else _NOVELTY
    erring = situation.scenario.errors != Errors()
    least = unmet = promised = pushed = np.inf
    fuel, stalls, solves, openings = 0.0, 0, 0, 0
    for steps in range(_MAX_STEPS + 1):
        step = replace(task, slots=slots)
        try:
            model = Linearisation(step, impulses, model)
        except ArithmeticError:
            break
        rows, sizes = model.rows, norm(impulses)
        options.update({**model.options, **options})
        if task.arrival and model.options:
            gain = min(gain, _STALL)  # A path that has been rerouted is worth refining.
        if not (steps or task.arrival or sizes.any() or options or rows.penalty(impulses)):
            return Answer(Schedule(), True, 0.0, options, 1)
        if steps and sizes.max() <= largest:
            cost = _cost(rows, impulses)
            feasible = rows.met_by(impulses) and not model.options
            # No other way round can beat a path that nothing has pushed aside.
            ways = {} if feasible and task.arrival and pushed < _UNTOUCHED else options
            answer = Answer(slots.schedule(impulses), feasible, cost, ways, 0)
            best = answer if answer.beats(best, 0.0) else best
            # The first slots that the primer opens are always given their chance.
            change = max(abs(sizes.sum() - fuel), cost - promised)
            settled = change < gain * fuel + 1e-6 and openings != 1
            stalls = stalls + 1 if cost > (1 - _STALL) * least else 0
            if (feasible and (settled or gain >= 1) and not task.escape) or stalls >= _STALLS:
                break
            least = min(least, cost)
        # Moving a train of burns takes steps. A revision first tries without, and so does a
        # descent under errors that has stopped gaining by it.
        level = erring and steps > 1 and abs(sizes.sum() - fuel) < gain * fuel and unmet == np.inf
        pooled = (task.origin is None or steps > 0) and not (level and gain < 1)
        fuel = float(sizes.sum())
        if steps == _MAX_STEPS:
            break
        before = rows.penalty(impulses)
        program = _program(step, rows, np.where(sizes > 0, 1.0, novelty), pooled)
        program.most_mps = _HOPELESS * rival if erring and not steps else np.inf
        impulses = program.solve(impulses, smallest)
        solves, promised = solves + program.solves, _cost(rows, impulses)
        pushed = (program.multipliers * ~rows.essential) @ norm(rows.effects).max(axis=1)
        shortfall = 0.0 if rows.met_by(impulses) else rows.penalty(impulses)
        stuck, spent = shortfall > _PROGRESS * unmet and not model.options, norm(impulses).sum()
        # Cuts on opposite sides of a zone buy a little relief with any amount of fuel.
        torn = fuel and spent > _HOPELESS**2 * fuel and shortfall > _PROGRESS * before
        diverging = steps and spent > max(fuel, _HOPELESS * rival)
        # Errors cost more than a slow crawl round the other side could save.
        hoped = spent - _HOPELESS * max(fuel - spent, 0.0) if steps else spent / _HOPELESS
        outbid = erring and hoped > rival and (steps == 0 or spent < fuel)
        if stuck or torn or diverging or outbid or (shortfall and solves > _MOST_UNMET_SOLVES):
            break
        unmet, places = shortfall or np.inf, np.zeros(0, int)
        if task.arrival and (gain < 1 or shortfall):
            worth = novelty * (1 + min(gain, _STALL))
            places = worth_opening(situation.reference, slots, rows, program.multipliers, worth)
        openings += bool(openings or len(places))
        if not shortfall:
            places = np.append(places, slots.overflow(norm(impulses) / largest))
        schedule, slots = slots.schedule(impulses), slots.opened(places)
        if slots.kept.sum() > MAX_SLOTS:
            break
        impulses = slots.gather(schedule)
    return replace(best, effort=solves + 1)


def _program(task: Task, rows: Rows, weights: Array, pooled: bool) -> Program:
    """With `pooled`, a slot may hold the burns of all the lattice's times that it stands for."""
    situation, slots = task.situation, task.slots
    smallest, largest = smallest_burn_mps(situation), largest_burn_mps(situation)
    elapsed = (slots.times_s - situation.time_s) / (task.end_s - situation.time_s)
    weights = weights * (1 + task.haste * elapsed)
    cap = max(task.authority * largest, min(1.01 * smallest, largest))
    return Program(rows, weights, cap * (slots.capacity if pooled else np.ones(len(weights))))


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
        # Under errors, a way that works is compared only with its opposite at each obstacle.
        most = 2 if best.feasible and task.situation.scenario.errors != Errors() else None
        ways = {name: choices[:most] for name, choices in options.items()}
        fresh = (other for other in _neighbours(route, ways) if _key(other) not in tried)
        if (other := next(fresh, None)) is None:
            break
        tried.add(_key(other))
        answer = descend(
            replace(task, route=other), guess, gain, best.cost if best.feasible else np.inf
        )
        spent += answer.effort
        options = {**answer.options, **options}
        if answer.beats(best):
            best, route = answer, other
    return replace(best, effort=spent)


def _neighbours(route: Route, options: dict[str, Sequence[Any]]) -> Iterator[Route]:
    """Routes that differ from `route` at one obstacle, second choices before third."""
    for rank in range(1, max(map(len, options.values()), default=0)):
        for name, choices in options.items():
            if rank < len(choices):
                yield {**route, name: choices[rank]}


def _key(route: Route) -> str:
    return repr(sorted((name, np.round(choice, 3).tolist()) for name, choice in route.items()))


def _cost(rows: Rows, impulses: Array) -> float:
    return float(norm(impulses).sum()) + rows.penalty(impulses)

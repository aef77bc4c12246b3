"""Transfers to a goal: the search over arrival times and ways round, and revision in flight."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...orbit.arrays import Array, norm
from ...safety.situation import Situation
from ...safety.values import Schedule
from ...scenario.model import Errors, Goal
from .arrival import Arrival
from .coast import free_arrival
from .cuts import cutters_for
from .obstruction import GoalDrift, blocker, last_safe_arrival_s
from .room import SATURATED, largest_burn_mps
from .search import descend, explore
from .sketches import Sketch, Sketches
from .slots import Slots
from .task import Answer, Task

#: Effort is counted in convex solves, never in seconds, so that a run repeats exactly. Errors
#: cost more fuel than the last of a long search could save, so they get a shorter one.
_EFFORT, _EFFORT_UNDER_ERRORS, _REVISION_EFFORT = 36, 18, 20
#: With nothing found yet, the sketches get this many solves, and the latest as many again.
_PATIENCE, _MOST_SKETCHES = 100, 6
#: Slots spread evenly beside those that the primer asks for, in a new plan and in a revision.
_SPREAD, _REVISION_SPREAD = 12, 6
#: A descent stops when a step gains less than this part, with no errors and with them.
_GAIN, _GAIN_UNDER_ERRORS = 3e-3, 6e-3
#: A plan within this factor of its sketch, or of another plan, is as good.
_AS_GOOD = 1.02
#: Under errors, a dwell is kept in hand for a slip, up to this part of what is available.
_MOST_RESERVE = 0.1
#: The arrival slips when the last burns' errors would overrun their budget by this factor.
_MOST_OVERRUN = 1.5
#: The last dwells, which keep their slots for corrections, and in which an arrival may slip.
_TAIL_DWELLS = 4
#: A lattice is worth shifting if the dwell is more than this part of an orbit.
_LONG_DWELL_ORBITS = 0.04

_TOO_SOON = "the deadline cannot be met with this thruster and dwell time"


@dataclass(frozen=True, eq=False)
class Transfer:
    """Burns that reach `arrival`, as far as the planner can tell."""

    schedule: Schedule
    arrival: Arrival


class NoTransfer(Exception):
    """No way to the goal was found. The message says why."""


def plan_transfer(
    situation: Situation, goal: Goal, deadline_s: float, soon: bool = False
) -> Transfer:
    """The cheapest transfer found that arrives by `deadline_s`. Raises NoTransfer.

    With `soon`, one that mends a near miss within a few dwells, if there is one.
    """
    first_s, dwell = situation.opportunity_s, situation.scenario.timing.dwell_time_s
    deadline_s = situation.on_grid(deadline_s, up=False)
    if deadline_s < first_s:
        raise NoTransfer(_TOO_SOON)
    windows = [(first_s, deadline_s)]
    if situation.scenario.errors != Errors():
        reserve_s = min(dwell, _MOST_RESERVE * (deadline_s - first_s))
        windows = [(first_s, deadline_s - reserve_s), (deadline_s, deadline_s)]
    if soon:
        settle_s = deadline_s - Arrival.at(situation, goal, deadline_s).last_burn_s
        settle_s = max(settle_s, situation.scenario.timing.sample_period_s)
        times = {min(first_s + settle_s + count * dwell, deadline_s) for count in (0, 1, 2, 4)}
        windows = [*((time_s, time_s) for time_s in sorted(times)), *windows]
    if coasting := free_arrival(situation, Arrival.at(situation, goal, windows[-1][1])):
        answer = descend(_task(situation, coasting, None, _SPREAD), Schedule())
        if answer.feasible and not len(answer.schedule):
            return Transfer(Schedule(), coasting)
    problems = []
    for earliest_s, latest_s in dict.fromkeys(windows):
        try:
            return _search(situation, goal, earliest_s, situation.on_grid(latest_s, up=False))
        except NoTransfer as problem:
            problems.append(problem)
    raise next((found for found in problems if str(found) != _TOO_SOON), problems[-1])


def _search(situation: Situation, goal: Goal, earliest_s: float, latest_s: float) -> Transfer:
    """The cheapest transfer found that arrives between two times."""
    latest = Arrival.at(situation, goal, latest_s)
    sketches = Sketches(situation, latest, earliest_s)
    exact = situation.scenario.errors == Errors()
    effort, gain = (_EFFORT, _GAIN) if exact else (_EFFORT_UNDER_ERRORS, _GAIN_UNDER_ERRORS)
    best: tuple[Answer, Arrival, Sketch] | None = None
    tried: list[tuple[Arrival, Task, Schedule, Answer]] = []
    spent = 0
    for sketch in itertools.islice(sketches, _MOST_SKETCHES):
        good_enough = _AS_GOOD * sketch.fuel_mps
        if spent > (effort if best else _PATIENCE):
            break
        if best and (
            best[0].cost < good_enough
            or best[2].resembles(situation.time_s, sketch.time_s, sketch.passage_s)
        ):
            continue
        if blocker(situation, arrival := Arrival.at(situation, goal, sketch.time_s)):
            continue
        if situation.forecast.passive_safety_s.any():
            part = GoalDrift(situation, arrival).leaned()
            if part is None and sketch.time_s >= latest_s:
                if best is None and (
                    sooner_s := last_safe_arrival_s(situation, latest, earliest_s)
                ):
                    return _search(situation, goal, earliest_s, sooner_s)
                break
            if part is None:
                continue
            arrival = Arrival.at(situation, part, sketch.time_s)
        guess, route = sketches.guess(sketch, arrival)
        # The sketch knows of nothing in the way, which may call for a burn at once.
        at_once = bool(cutters_for(situation))
        task = replace(_task(situation, arrival, guess, _SPREAD, at_once), route=route)
        answer = explore(task, guess, effort - spent * bool(best), gain, good_enough, effort // 2)
        if answer.cost > good_enough:
            answer = _retimed(task, answer, guess, gain)
        spent += answer.effort
        tried.append((arrival, task, guess, answer))
        if answer.feasible and (best is None or answer.beats(best[0], _AS_GOOD - 1)):
            best = answer, arrival, sketch
    if best:
        return Transfer(best[0].schedule, best[1])
    if tried and sketches.reachable:
        # The latest arrival has the most room, so its ways round get a longer search.
        arrival, task, guess, answer = max(tried, key=lambda attempt: attempt[0].time_s)
        if answer.options and (answer := explore(task, guess, 0, gain, 0.0, _PATIENCE)).feasible:
            return Transfer(answer.schedule, arrival)
    if tried and not sketches.reachable:
        raise NoTransfer(_TOO_SOON)
    raise NoTransfer(_cause(situation, latest, bool(tried)))


def _cause(situation: Situation, arrival: Arrival, searched: bool) -> str:
    """Why there is no transfer, though the thruster could make one."""
    if name := blocker(situation, arrival):
        return f"the goal cannot be reached: it lies inside {name}"
    cause = "no safe path was found that reaches the goal by the deadline"
    if not situation.forecast.passive_safety_s.any():
        return cause
    if problem := GoalDrift(situation, arrival).problem():
        return f"{cause if searched else 'the goal cannot be reached'}: {problem}"
    return f"{cause}, with every drift on the way passively safe"


def revise_transfer(
    situation: Situation, old: Transfer, origin: Array, arrivals_s: Sequence[float]
) -> Transfer | None:
    """`old`, corrected for a new state or new tracks, at the first arrival time that works.

    `origin` is where `old` expected the chaser to be now.
    """
    burns, goal = old.schedule.between(situation.time_s), old.arrival.goal
    tail_s = _TAIL_DWELLS * situation.scenario.timing.dwell_time_s
    best, least = None, np.inf
    for arrival_s in arrivals_s:
        arrival = replace(Arrival.at(situation, goal, arrival_s), aimed=old.arrival.aimed)
        revised = _revised(situation, arrival, burns, origin)
        if revised is not None:
            miss = arrival.miss_per_mps(situation, revised.times_s) @ norm(revised.impulses_mps)
            overrun = float((miss / arrival.burn_budget).max())
            if overrun < least:
                best, least = Transfer(revised, arrival), overrun
        # If the last burns have grown too large to end on the goal, it is better to take longer.
        # Far from the end, a slip mends nothing that a new plan would not mend better.
        if least < _MOST_OVERRUN or arrival_s - situation.opportunity_s > 2 * tail_s:
            break
    if best is None and len(arrivals_s) and arrivals_s[-1] - situation.opportunity_s < tail_s / 2:
        # With no time left to make sure of arriving, a likely arrival is better than none.
        arrival = Arrival.at(situation, goal, arrivals_s[-1], proved=False)
        if (revised := _revised(situation, arrival, burns, origin)) is not None:
            best = Transfer(revised, arrival)
    return best


def _revised(
    situation: Situation, arrival: Arrival, burns: Schedule, origin: Array
) -> Schedule | None:
    """Burns for an arrival, at about the times of `burns` if that can be done."""
    tasks = [_task(situation, arrival, anchors, _REVISION_SPREAD) for anchors in (burns, None)]
    if np.array_equal(tasks[0].slots.lattice_s, tasks[1].slots.lattice_s):
        tasks.pop()
    for task in tasks:
        slots, effort = task.slots, _REVISION_EFFORT
        loads = norm(slots.gather(burns)) / (SATURATED * largest_burn_mps(situation))
        task = replace(task, origin=origin, slots=slots.opened(slots.overflow(loads, spare=-1)))
        answer = explore(task, burns, effort, gain=1.0, patience=2 * effort)
        if answer.feasible:
            return answer.schedule
    return None


def _task(
    situation: Situation,
    arrival: Arrival,
    guess: Schedule | None,
    spread: int,
    at_once: bool = False,
) -> Task:
    """The task of arriving, on a lattice through the larger burns of `guess`."""
    timing, first_s, last_s = (
        situation.scenario.timing,
        situation.opportunity_s,
        arrival.last_burn_s,
    )
    dwell, anchors = timing.dwell_time_s, [last_s]
    if guess is not None:
        if situation.scenario.errors.impulse_fraction:
            tail = last_s - dwell * np.arange(1, _TAIL_DWELLS + 1)
            anchors += list(tail[tail >= first_s])
        ranked = guess.times_s[np.argsort(-norm(guess.impulses_mps), kind="stable")]
        for time_s in [first_s] * at_once + list(ranked):
            time_s = max(round(time_s / timing.sample_period_s) * timing.sample_period_s, first_s)
            if time_s < last_s and np.abs(time_s - np.array(anchors)).min() > dwell - 1e-6:
                anchors.append(time_s)
    slots = Slots.between(timing, first_s, last_s, spread, sorted(anchors))
    end_s = max(last_s + dwell + timing.sample_period_s, arrival.time_s)
    return Task(situation, slots, end_s, arrival=arrival)


def _retimed(task: Task, answer: Answer, guess: Schedule, gain: float) -> Answer:
    """With a long dwell, the constraints may want other times than the sketch's.

    This tries even lattices, with the time that is left over at several places.
    """
    situation, last_s = task.situation, task.slots.lattice_s[-1]
    timing, first_s = situation.scenario.timing, situation.opportunity_s
    if timing.dwell_time_s < _LONG_DWELL_ORBITS * situation.scenario.orbit.period_s:
        return answer
    best, effort, tried = answer, answer.effort, [task.slots.lattice_s]
    for slack_at in (0.5, 0.0, 1.0, 0.25, 0.75):
        slots = Slots.between(timing, first_s, last_s, _SPREAD, [last_s], slack_at)
        if not any(np.array_equal(slots.lattice_s, lattice) for lattice in tried):
            tried.append(slots.lattice_s)
            other = descend(
                replace(task, slots=slots), best.schedule if best.feasible else guess, gain
            )
            best, effort = other if other.beats(best) else best, effort + other.effort
    return replace(best, effort=effort)

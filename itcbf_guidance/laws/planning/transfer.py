"""Transfers to a goal: when to arrive, when to burn, and which way round."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...orbit.arrays import Array, norm
from ...safety.certificate import certify
from ...safety.forecast import Forecast
from ...safety.situation import Situation
from ...safety.values import Estimate, Schedule
from ...scenario.model import Errors, Goal
from .arrival import Arrival
from .room import arrival_doubt, doubt_budget, expected_errors
from .search import descend, explore, sketch
from .slots import Slots
from .task import Answer, Task

#: Effort is counted in convex solves, never in seconds, so that a run repeats exactly.
_EFFORT, _REVISION_EFFORT = 36, 20
_SPREAD, _REVISION_SPREAD = 32, 8
_MOST_STRAIN = 1.5
#: How the margins of passive safety are named.
_DRIFT = "drift "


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
    """The transfer to fly; with `soon`, one that mends a near miss. Raises NoTransfer."""
    scenario, first_s = situation.scenario, situation.opportunity_s
    dwell = scenario.timing.dwell_time_s
    if soon:
        for dwells in (1, 2, 4):
            try:
                arrival_s = situation.on_grid(min(first_s + dwells * dwell, deadline_s), up=False)
                return find_transfer(situation, goal, first_s, [arrival_s])
            except NoTransfer:
                continue
    span_s, reserve_s = deadline_s - first_s, 0.0
    if scenario.errors != Errors():
        reserve_s = min(max(2 * dwell, 0.012 * span_s), 0.1 * span_s)
    aimed = [first_s + share * (span_s - reserve_s) for share in (1, 0.85, 0.7, 0.5)]
    nearer = (first_s + orbits * scenario.orbit.period_s for orbits in (2, 1))
    aimed += [time_s for time_s in nearer if time_s < 0.8 * aimed[-1]]
    times = list(dict.fromkeys(situation.on_grid(time_s, up=False) for time_s in aimed))
    last_resort_s = situation.on_grid(deadline_s, up=False) if reserve_s else None
    return find_transfer(situation, goal, first_s, times, last_resort_s)


def find_transfer(
    situation: Situation,
    goal: Goal,
    first_s: float,
    arrivals_s: Sequence[float],
    last_resort_s: float | None = None,
) -> Transfer:
    """The cheapest transfer found that burns from `first_s` on and arrives at one of the times."""
    errors, distance = situation.scenario.errors, float(norm(np.array(goal.position_m)))
    doubt_m = errors.position_m + errors.position_fraction * distance
    if goal.closing_speed_mps and doubt_m >= goal.position_tolerance_m:
        raise NoTransfer(f"good contact cannot be proved with fixes that err by {doubt_m:.3g} m")
    times = [*arrivals_s, *([] if last_resort_s is None else [last_resort_s])]
    arrivals = [Arrival.at(situation, goal, time_s) for time_s in times if time_s >= first_s]
    blockers = [_blocker(situation, arrival) for arrival in arrivals]
    if blockers and all(blockers):
        raise NoTransfer(f"the goal cannot be reached: it lies inside {blockers[0]}")
    tiers: list[list[Task]] = [[], [], []]
    for arrival, blocker in zip(arrivals, blockers, strict=True):
        if not blocker:
            for task in _tasks(situation, arrival, first_s, _SPREAD):
                tiers[2 if _is_hurried(task) else arrival.time_s not in arrivals_s].append(task)
    reachable = False
    for tasks in tiers:
        sketches = [(free, task) for task in tasks if (free := sketch(task)).feasible]
        reachable |= bool(sketches)
        if best := _cheapest(sketches):
            answer, task = best
            assert task.arrival is not None
            return Transfer(_retimed(task, answer, first_s).schedule, task.arrival)
    if reachable:
        near = _unproved_drift(situation, arrivals[0])
        why = f": at rest there, the errors allow a drift into {near}" if near else ""
        raise NoTransfer(f"no safe path was found that reaches the goal by the deadline{why}")
    raise NoTransfer("the deadline cannot be met with this thruster and dwell time")


def _cheapest(sketches: list[tuple[Answer, Task]]) -> tuple[Answer, Task] | None:
    """The best feasible answer. A sketch costs about the least that its task can."""
    best: tuple[Answer, Task] | None = None
    spent = 0
    # A task later in the list must be clearly cheaper to go first.
    bounds = [free.cost * 1.03**rank for rank, (free, _) in enumerate(sketches)]
    for index in np.argsort(bounds):
        free, task = sketches[index]
        # Errors will cost more fuel than the last few per cent of the search could save.
        most = _EFFORT if task.situation.scenario.errors == Errors() else _EFFORT // 3
        if best and (best[0].cost < 1.05 * bounds[index] or spent > most):
            break
        effort = most - spent if best else most
        answer = explore(
            task,
            free.schedule,
            effort,
            good_enough=1.02 * free.cost,
            patience=None if best else 3 * _EFFORT,
        )
        spent += answer.effort
        if answer.feasible and (best is None or answer.beats(best[0], 0.02)):
            best = answer, task
    return best


def revise_transfer(
    situation: Situation, old: Transfer, origin: Array, arrivals_s: Sequence[float]
) -> Transfer | None:
    """`old`, corrected for a new state or new tracks, at the first arrival time that works.

    `origin` is where `old` expected the chaser to be now.
    """
    burns, first_s = old.schedule.between(situation.time_s), situation.opportunity_s
    best, least = None, np.inf
    for arrival_s in arrivals_s:
        arrival = Arrival.at(situation, old.arrival.goal, arrival_s)
        tasks = (
            replace(task, origin=origin)
            for anchors in (_anchors(situation, arrival, burns), ())
            for task in _tasks(situation, arrival, first_s, _REVISION_SPREAD, anchors)
        )
        for task in tasks:
            answer = descend(task, burns, gain=1.0)
            if answer.options:
                answer = explore(task, burns, _REVISION_EFFORT)
            if not answer.feasible:
                continue
            sizes = norm(task.slots.gather(answer.schedule))
            doubt = arrival_doubt(situation, arrival, task.slots.times_s) @ sizes
            strain = float((doubt / doubt_budget(arrival)).max())
            if strain < least:
                best, least = Transfer(answer.schedule, arrival), strain
            break
        # If the last burns have grown too large to end on the goal, it is better to take longer.
        distant = arrival_s - first_s > 4 * situation.scenario.timing.dwell_time_s
        if least < _MOST_STRAIN or (best and distant):
            break
    return best


def _anchors(situation: Situation, arrival: Arrival, burns: Schedule) -> list[float]:
    """The plan's burn times, and the last few slots, which its final corrections will need."""
    dwell = situation.scenario.timing.dwell_time_s
    if arrival.by_contact or not situation.scenario.errors.impulse_fraction:
        return list(burns.times_s)
    tail = [arrival.time_s - dwells * dwell for dwells in (4, 3, 2, 1)]
    return [*burns.between(-np.inf, tail[0] - dwell + 1e-3).times_s, *tail]


def _tasks(
    situation: Situation,
    arrival: Arrival,
    first_s: float,
    spread: int,
    anchors_s: Sequence[float] = (),
) -> Iterator[Task]:
    """The task of arriving; for contact, also one whose last burn is too late for a retreat."""
    timing = situation.scenario.timing
    end_s, coasts = arrival.time_s + timing.dwell_time_s + timing.sample_period_s, [0.0]
    if arrival.by_contact:
        coast_s = arrival.final_coast_s(situation)
        end_s, coasts = arrival.time_s, [coast_s, coast_s - timing.dwell_time_s]
    for coast_s in coasts:
        last_s = situation.on_grid(arrival.time_s - coast_s, up=False)
        if last_s >= first_s:
            anchors = [time_s for time_s in anchors_s if time_s <= last_s - timing.dwell_time_s]
            slots = Slots.between(timing, first_s, last_s, spread, [*anchors, last_s])
            yield Task(situation, slots, end_s, arrival=arrival)


def _is_hurried(task: Task) -> bool:
    arrival = task.arrival
    if arrival is None or not arrival.by_contact:
        return False
    return arrival.time_s - task.slots.times_s[-1] < arrival.final_coast_s(task.situation) - 1e-6


def _retimed(task: Task, answer: Answer, first_s: float) -> Answer:
    """With a long dwell, the lattice is coarse: try other places for its spare time."""
    timing, lattice = task.situation.scenario.timing, task.slots.lattice_s
    spare_s = np.diff(lattice).max(initial=0.0) - timing.dwell_time_s
    if spare_s < task.situation.scenario.orbit.period_s / 100:
        return answer
    best = answer
    for slack_at in (0.0, 1.0, 0.25, 0.75):
        slots = Slots.between(timing, first_s, lattice[-1], _SPREAD, lattice[-1:], slack_at)
        other = descend(replace(task, slots=slots), answer.schedule)
        best = other if other.beats(best) else best
    return best


def _blocker(situation: Situation, arrival: Arrival) -> str | None:
    """The name of a constraint that the goal itself breaks at the time of arrival."""
    scenario = replace(situation.scenario, errors=Errors())
    there = Situation(
        scenario,
        situation.reference,
        arrival.time_s,
        Estimate(arrival.time_s, arrival.state),
        situation.forecast,
    )
    margins = certify(there, Schedule(), arrival.time_s + 1e-3).margins
    # The margins allow for a forecast's error, and the forecast may be that far off besides.
    aged = situation.forecast.tracks(arrival.time_s).position_error_m
    unknown = 0.0 if aged is None else 2 * float(aged.max(initial=0.0))
    limit = -arrival.goal.position_tolerance_m - unknown - float(norm(arrival.state[3:]))
    broken = (name for name, margin in margins.items() if margin < limit)
    return next((name for name in broken if not name.startswith(_DRIFT)), None)


def _unproved_drift(situation: Situation, arrival: Arrival) -> str | None:
    """An obstacle from which fresh fixes and tracks at the goal would not prove a drift clear."""
    now, time_s, errors = situation.forecast, arrival.time_s, situation.scenario.errors
    if arrival.by_contact or errors == Errors() or not now.passive_safety_s.any():
        return None
    tracks = replace(
        now.tracks(time_s),
        position_error_m=now.position_error_m,
        velocity_error_mps=now.velocity_error_mps,
    )
    position_m, velocity_mps = expected_errors(situation, float(norm(arrival.state[:3])), 0.0)
    estimate = Estimate(time_s, arrival.state, float(position_m), float(velocity_mps))
    then = Forecast(situation.reference, tracks, errors)
    there = Situation(situation.scenario, situation.reference, time_s, estimate, then)
    margins = certify(there, Schedule(), time_s + situation.lookahead_s).margins
    broken = (name for name, margin in margins.items() if margin < 0 and name.startswith(_DRIFT))
    return next((name.removeprefix(_DRIFT) for name in broken), None)

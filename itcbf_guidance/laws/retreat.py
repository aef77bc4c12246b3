"""The abort: out of the corridor if need be, then onto a drift that stays clear."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..orbit.arrays import Array, norm, unit
from ..safety.barriers import barriers_for
from ..safety.situation import Situation
from ..safety.values import Schedule
from ..scenario.model import Goal, Scenario
from .base import Proposal
from .continuation import EFFORT, safety_task, screen, steer
from .follow import Follower
from .hold import HoldLaw
from .planning.search import explore
from .planning.transfer import NoTransfer, plan_transfer

#: Hill velocities to start the search for a drift from. All are in plane, where drifts lead away.
_HEADINGS = unit(np.array([(x, y, 0.0) for y in (1, -1, 0) for x in (0, 1, -1) if x or y]))


def abort_drift_s(scenario: Scenario) -> float:
    """How long the drift at the end of an abort must stay clear."""
    stated = scenario.guidance.abort_drift_s
    return scenario.orbit.period_s if stated is None else stated


class RetreatLaw:
    looks_ahead = in_background = True

    def __init__(self) -> None:
        self._follower: Follower | None = None
        self._hold = HoldLaw()
        self._retry_s = -math.inf

    def propose(self, situation: Situation) -> list[Proposal]:
        position = situation.state[:3]
        refuges = [barrier.refuge(position) for barrier in barriers_for(situation)]
        refuge = next((place for place in refuges if place is not None), None)
        if situation.time_s >= self._retry_s:
            proposal = (
                _departure(situation) if refuge is None else self._back_out(situation, refuge)
            )
            if proposal:
                return [proposal]
            self._retry_s = situation.time_s + 2 * situation.scenario.timing.dwell_time_s
        problem = "no retreat has been found yet"
        coast = next(self._hold.propose(situation))
        review_s = min(coast.review_s, max(self._retry_s, situation.opportunity_s))
        return [replace(coast, review_s=review_s, reason=problem, problem=problem)]

    def _back_out(self, situation: Situation, refuge: Array) -> Proposal | None:
        reason = "backing out of the corridor"
        proposal = self._follower.propose(situation, reason) if self._follower else None
        if not self._follower or self._follower.lost:
            scenario, first_s = situation.scenario, situation.opportunity_s
            size = float(norm(refuge - scenario.goal.position_m))
            x, y, z = refuge
            goal = Goal(0.15 * size, 10 * size / scenario.orbit.period_s, (x, y, z))
            unit_s = max(min(scenario.orbit.period_s / 7, 1000.0), 3 * scenario.timing.dwell_time_s)
            share = max(float(norm(refuge - situation.state[:3])) / size, 0.3)
            for factor in (1, 1.6, 3, 6):
                try:
                    arrival_s = situation.on_grid(first_s + factor * share * unit_s)
                    transfer = plan_transfer(situation, goal, arrival_s)
                except NoTransfer:
                    continue
                self._follower = Follower(situation, transfer)
                return self._follower.propose(situation, reason)
        return proposal


def _departure(situation: Situation) -> Proposal | None:
    """A few burns, or none, after which free drift is certified for the stated time."""
    scenario, start_s = situation.scenario, situation.opportunity_s
    burning = safety_task(situation, Schedule(), start_s, start_s + situation.lookahead_s)
    review_s = situation.on_grid(burning.end_s + scenario.timing.dwell_time_s)
    task = replace(burning, end_s=review_s + abort_drift_s(scenario))

    def propose(schedule: Schedule) -> Proposal:
        reason = "leaving on a drift that stays clear"
        return Proposal(schedule, review_s, reason, plan=schedule, clear_until_s=task.end_s)

    if screen(situation, propose(Schedule())).holds:
        return propose(Schedule())
    guesses = [steer(task, velocity) for velocity in _velocities(situation)]
    ranked = sorted(guesses, key=lambda g: (screen(situation, propose(g)).violation, g.delta_v_mps))
    for guess in ranked[:4]:
        answer = explore(task, guess, EFFORT, gain=0.05, good_enough=np.inf)
        for schedule in (answer.schedule, guess):
            if screen(situation, propose(schedule)).holds:
                return propose(schedule)
    return None


def _velocities(situation: Situation) -> Iterator[Array]:
    """Speeds that would carry the chaser past the largest zone, in each heading."""
    scenario, corridor = situation.scenario, situation.scenario.constraints.corridor
    size = max(
        float(situation.forecast.radius_m.max(initial=0.0)),
        corridor.range_m if corridor else 0.0,
        10 * scenario.goal.position_tolerance_m,
    )
    speed = 2 * math.pi * size / scenario.orbit.period_s + 3 * situation.estimate.velocity_error_mps
    for factor in (0.5, 1.2):
        yield from factor * speed * _HEADINGS

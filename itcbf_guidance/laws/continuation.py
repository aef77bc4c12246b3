"""Continuations: burns that would keep the chaser safe if nothing better came."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..orbit.arrays import Array, norm, unit
from ..safety.certificate import Certificate, certify
from ..safety.situation import Situation
from ..safety.values import Schedule
from .base import Proposal
from .candidates import burn_range_mps
from .planning.room import smallest_burn_mps
from .planning.search import explore
from .planning.slots import Slots
from .planning.task import Task

#: A search's budget, in convex solves. More finds a way round more obstacles at once.
EFFORT = 10
#: Long enough to see the secular drift that a burn starts, as a part of an orbit.
LASTING_ORBITS = 0.8
#: A continuation may burn at about this many evenly spread times, and more often near its ends.
_SPREAD = 4
#: A law looks at the state again this many times in a look-ahead, or every so many dwells.
_REVIEWS, _REVIEW_DWELLS = 3, 2
#: A review is tried at these parts of the time from the soonest to the one that was wanted.
_REVIEW_SHARES = (1.0, 0.3, 0.0)
#: A proof that fails within this many orbits of the soonest review may be failing before it. That
#: is cheaper to check than to find out by searching.
_PRESSING_ORBITS = 0.01


def screen(situation: Situation, proposal: Proposal) -> Certificate:
    """What the gate will find of a proposal, so that a law can choose among its own."""
    until_s = proposal.end_s(situation, situation.lookahead_s)
    return certify(situation, proposal.schedule, until_s, proposal.contact_by_s is not None)


def review_window_s(situation: Situation) -> float:
    """The longest that a law goes without looking at the state again."""
    dwell = situation.scenario.timing.dwell_time_s
    return max(_REVIEW_DWELLS * dwell, situation.lookahead_s / _REVIEWS)


def safety_task(situation: Situation, fixed: Schedule, start_s: float, end_s: float) -> Task:
    """Stay safe until `end_s`, with burns from `start_s` on that follow the `fixed` ones."""
    timing = situation.scenario.timing
    rested_s = fixed.times_s + timing.dwell_time_s
    first_s = situation.on_grid(max([start_s, situation.opportunity_s, *rested_s]))
    end_s = max(end_s, first_s + timing.dwell_time_s)
    last_s = situation.on_grid(end_s - timing.dwell_time_s, up=False)
    slots = Slots.between(timing, first_s, last_s, _SPREAD, slack_at=1.0)
    return Task(situation, slots, end_s, fixed)


def steer(task: Task, velocity_mps: Array) -> Schedule:
    """Burns at the task's first few opportunities that change the Hill velocity to this one."""
    situation, times = task.situation, task.slots.lattice_s
    largest = burn_range_mps(situation.scenario.thruster, task.authority)[1]
    change = velocity_mps - situation.fly(task.fixed, times[0]).state(times[0])[3:]
    size = float(norm(change))
    count = min(len(times), max(1, int(np.ceil(size / largest))))
    each = min(size / count, largest)
    if each < max(smallest_burn_mps(situation), 1e-9):
        return Schedule()
    return Schedule(times[:count], np.tile(each * unit(change), (count, 1)))


class Continuer:
    """Gives proposals a continuation, starting each search from the last one that it found."""

    def __init__(self, authority: float = 1.0) -> None:
        self._authority = authority
        self.last, self._last_velocity = Schedule(), np.zeros(3)
        self._coast: tuple[float, ...] = ()
        self._too_late_s = -np.inf

    def secure(
        self, situation: Situation, proposal: Proposal, verdict: Certificate | None = None
    ) -> Proposal | None:
        """`proposal` in a form that the gate will accept: reviewed sooner, or continued otherwise.

        `verdict` is what `screen` found of it, if the caller knows.
        """
        now, timing = situation.time_s, situation.scenario.timing
        verdict = verdict or screen(situation, proposal)
        if verdict.failure_s is None:
            return proposal
        first = proposal.schedule.between(now, now + timing.sample_period_s)
        soonest_s = now + (timing.dwell_time_s if len(first) else timing.sample_period_s)
        soonest_s = situation.on_grid(max(soonest_s, situation.opportunity_s))
        pressed = (
            verdict.failure_s < soonest_s + _PRESSING_ORBITS * situation.scenario.orbit.period_s
        )
        if pressed and not certify(situation, first, soonest_s).holds:
            return None
        review_s = min(proposal.review_s, (now + verdict.failure_s) / 2)
        # A coast that could not be continued from some time before will not be now, so bisect.
        coast = (situation.last_burn_s, situation.forecast.revision) if not len(first) else None
        if coast == self._coast and now < self._too_late_s:
            review_s = min(review_s, (now + self._too_late_s) / 2)
        for share in _REVIEW_SHARES:
            sooner_s = situation.on_grid(soonest_s + share * max(review_s - soonest_s, 0), up=False)
            last_try = sooner_s <= soonest_s
            effort = EFFORT if last_try else 0
            if found := self._continued(situation, replace(proposal, review_s=sooner_s), effort):
                return found
            if last_try:
                break
            self._coast, self._too_late_s = coast or (), sooner_s
        return None

    def _continued(self, situation: Situation, proposal: Proposal, effort: int) -> Proposal | None:
        fixed = proposal.schedule.between(-np.inf, proposal.review_s)
        end_s = proposal.review_s + situation.lookahead_s
        task = safety_task(situation, fixed, proposal.review_s, end_s)
        for schedule in self._candidates(replace(task, authority=self._authority), effort):
            candidate = replace(proposal, schedule=fixed + schedule)
            if screen(situation, candidate).holds:
                if len(schedule):
                    start_s = schedule.times_s[0]
                    before = situation.fly(fixed, start_s).state(start_s)[3:]
                    self.last, self._last_velocity = schedule, before + schedule.impulses_mps[0]
                return candidate
        return None

    def _candidates(self, task: Task, effort: int) -> Iterator[Schedule]:
        guesses = [steer(task, np.zeros(3)), Schedule()]
        if len(self.last) and len(first := steer(task, self._last_velocity)) == 1:
            times = self.last.times_s[1:] + (first.times_s[0] - self.last.times_s[0])
            times = np.array([task.situation.on_grid(time_s) for time_s in times])
            guesses.insert(0, first + Schedule(times, self.last.impulses_mps[1:]))
            yield guesses[0]
        yield Schedule()
        for guess in guesses:
            answer = explore(task, guess, effort, gain=1.0, good_enough=np.inf)
            if answer.feasible:
                yield answer.schedule
            elif not effort or (guess is not guesses[0] and not answer.options):
                return

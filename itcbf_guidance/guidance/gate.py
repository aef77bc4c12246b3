"""The gate. Nothing is flown unless it is in the schedule that the gate holds.

Theorem 1 asks for ψ ≤ 0 over Δt for a coast and over ΔT after a burn. The gate asks that of every
coast and burn in a schedule, and, of a law that looks ahead, that the schedule stay safe for the
look-ahead time beyond the law's next review. That continuation is the fallback.
"""

import numpy as np

from ..laws.base import Proposal
from ..orbit.arrays import Array, norm
from ..safety.certificate import Certificate, certify
from ..safety.situation import Situation
from ..safety.values import TIME_TOLERANCE_S, Schedule
from ..scenario.limits import MAX_ORBITS
from ..scenario.model import Timing


class Gate:
    """Holds the schedule being flown, with the verdict on it."""

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self.held = Certificate.refused(-np.inf, "nothing has been checked yet")

    def check(self, situation: Situation, proposal: Proposal, looks_ahead: bool) -> Certificate:
        """The verdict on a proposal, whatever its law believes of it."""
        now, schedule = situation.time_s, proposal.schedule
        if fault := _unflyable(situation, schedule):
            return Certificate.refused(now, fault)
        schedule = Schedule(
            np.array([situation.on_grid(time_s) for time_s in schedule.times_s]),
            np.array(schedule.impulses_mps, float),
        )
        contact = proposal.contact_by_s is not None
        if contact and situation.scenario.goal.closing_speed_mps is None:
            return Certificate.refused(now, "there is no port to make contact with")
        until_s = proposal.end_s(situation, situation.lookahead_s if looks_ahead else 0.0)
        if not now < until_s < now + 3 * MAX_ORBITS * situation.scenario.orbit.period_s:
            return Certificate.refused(now, "the span to be checked is empty or endless")
        return certify(situation, schedule.between(now, until_s), until_s, contact)

    def offer(self, situation: Situation, proposal: Proposal, looks_ahead: bool) -> Certificate:
        """Check a proposal, and hold it if it passes."""
        verdict = self.check(situation, proposal, looks_ahead)
        if verdict.holds:
            self.held = verdict
        return verdict

    def recheck(self, situation: Situation) -> None:
        """Judge the held schedule again, because something that it assumed has changed."""
        held, now = self.held, situation.time_s
        if held.until_s > now:
            schedule = held.schedule.between(situation.opportunity_s)
            self.held = certify(situation, schedule, held.until_s, held.contact)

    def concede(self, verdicts: list[Certificate]) -> None:
        """Nothing passed: hold the schedule that violates least. It stays uncertified."""
        self.held = min(verdicts, key=lambda verdict: verdict.violation)

    def impulse(self, time_s: float) -> Array:
        """What the held schedule fires at a sample; zero to coast."""
        schedule = self.held.schedule
        due = np.abs(schedule.times_s - time_s) < TIME_TOLERANCE_S
        return schedule.impulses_mps[due][0] if due.any() else np.zeros(3)

    def covers(self, time_s: float) -> bool:
        """Whether Theorem 1 holds for the held schedule's action at a sample."""
        held, timing = self.held, self._timing
        if held.contact:
            return held.holds
        span = timing.dwell_time_s if self.impulse(time_s).any() else timing.sample_period_s
        return held.holds and time_s + span <= held.until_s + TIME_TOLERANCE_S


def _unflyable(situation: Situation, schedule: Schedule) -> str | None:
    """What breaks the hybrid model or the thruster's limits, if anything does."""
    timing, limits = situation.scenario.timing, situation.scenario.thruster
    times, impulses = np.asarray(schedule.times_s, float), np.asarray(schedule.impulses_mps, float)
    if times.ndim != 1 or impulses.shape != (len(times), 3):
        return "the schedule is malformed"
    if not (np.isfinite(times).all() and np.isfinite(impulses).all()):
        return "the schedule is not finite"
    ticks, sizes = times / timing.sample_period_s, norm(impulses)
    if (np.abs(ticks - np.round(ticks)) > 1e-6).any():
        return "a burn is off the sample grid"
    waits = np.diff(times, prepend=situation.opportunity_s - timing.dwell_time_s)
    if (waits < timing.dwell_time_s - timing.sample_period_s / 2).any():
        return "a burn is in the past, or inside a dwell"
    if not (
        (sizes > 0) & (sizes >= limits.min_impulse_mps) & (sizes <= limits.max_impulse_mps)
    ).all():
        return "a burn is outside the thruster's range"
    return None

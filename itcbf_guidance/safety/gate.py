"""The gate. Nothing is flown unless it is in the schedule that the gate holds.

Theorem 1 asks for ψ ≤ 0 over Δt for a coast and over ΔT after a burn. The gate asks that of every
coast and burn in a schedule, and, of a law that looks ahead, that the schedule stay safe for the
look-ahead time beyond the law's next review. That continuation is the fallback.
"""

import numpy as np

from ..orbit.arrays import Array, norm
from ..scenario.limits import MAX_ORBITS
from ..scenario.model import Timing
from .certificate import Certificate, certify
from .proposal import Proposal
from .situation import Situation
from .values import TIME_TOLERANCE_S, Schedule


def check(situation: Situation, proposal: Proposal, looks_ahead: bool) -> Certificate:
    """The verdict on a proposal, whatever its law believes of it."""
    now, scenario = situation.time_s, situation.scenario
    try:
        # Copies, so that a law cannot change what was checked.
        times = np.array(proposal.schedule.times_s, float).reshape(-1)
        impulses = np.array(proposal.schedule.impulses_mps, float).reshape(len(times), 3)
        until_s = proposal.end_s(situation, situation.lookahead_s if looks_ahead else 0.0)
    except (TypeError, ValueError, AttributeError):
        return Certificate.refused(now, "the proposal is malformed")
    if fault := _unflyable(situation, times, impulses):
        return Certificate.refused(now, fault)
    if not now < until_s < now + 3 * MAX_ORBITS * scenario.orbit.period_s:
        return Certificate.refused(now, "the span to be checked is empty or endless")
    contact = proposal.contact_by_s is not None
    if contact and scenario.goal.closing_speed_mps is None:
        return Certificate.refused(now, "there is no port to make contact with")
    schedule = Schedule(np.array([situation.on_grid(time_s) for time_s in times]), impulses)
    return certify(situation, schedule.between(now, until_s), until_s, contact)


def _unflyable(situation: Situation, times: Array, impulses: Array) -> str | None:
    """What breaks the hybrid model or the thruster's limits, if anything does."""
    timing, limits = situation.scenario.timing, situation.scenario.thruster
    ticks, sizes = times / timing.sample_period_s, norm(impulses)
    if not (np.isfinite(ticks).all() and np.isfinite(sizes).all()):
        return "a burn is not finite"
    if (np.abs(ticks - np.round(ticks)) > 1e-6).any():
        return "a burn is off the sample grid"
    waits = np.diff(times, prepend=situation.opportunity_s - timing.dwell_time_s)
    if (waits < timing.dwell_time_s - timing.sample_period_s / 2).any():
        return "a burn is in the past, or inside a dwell"
    if ((sizes == 0) | (sizes < limits.min_impulse_mps) | (sizes > limits.max_impulse_mps)).any():
        return "a burn is outside the thruster's range"
    return None


class Gate:
    """Holds the schedule being flown, with the verdict on it."""

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self.held = Certificate.refused(-np.inf, "nothing has been checked yet")

    def offer(self, situation: Situation, proposal: Proposal, looks_ahead: bool) -> Certificate:
        """Check a proposal, and hold it if it passes."""
        verdict = check(situation, proposal, looks_ahead)
        if verdict.holds:
            self.held = verdict
        return verdict

    def recheck(self, situation: Situation) -> None:
        """Judge the held schedule again, because something that it assumed has changed."""
        held, now = self.held, situation.time_s
        schedule = held.schedule.between(situation.opportunity_s)
        if held.until_s > now:
            self.held = certify(situation, schedule, held.until_s, held.contact)
        else:
            self.held = Certificate.refused(now, "the last certificate has run out")

    def concede(self, verdicts: list[Certificate]) -> None:
        """Hold the checked schedule that violates least. Unless it passed, it stays uncertified."""
        self.held = min(verdicts, key=lambda verdict: (not verdict.holds, verdict.violation))

    def impulse(self, time_s: float) -> Array:
        """What the held schedule fires at a sample; zero to coast."""
        schedule = self.held.schedule
        index = int(np.searchsorted(schedule.times_s, time_s - TIME_TOLERANCE_S))
        due = index < len(schedule) and schedule.times_s[index] < time_s + TIME_TOLERANCE_S
        return schedule.impulses_mps[index] if due else np.zeros(3)

    def covers(self, time_s: float) -> bool:
        """Whether Theorem 1 holds for the held schedule's action at a sample.

        `check` makes the proof reach a dwell past every burn, or through the port.
        """
        held = self.held
        span_s = 0.0 if held.contact else self._timing.sample_period_s
        return held.holds and time_s + span_s <= held.until_s + TIME_TOLERANCE_S

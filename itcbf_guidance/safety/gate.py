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
from .monitors.residuals import Residual, residual
from .proposal import Proposal
from .situation import Situation
from .values import TIME_TOLERANCE_S, Estimate, Schedule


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
        self.release("nothing has been checked yet")

    def release(self, cause: str) -> None:
        """Hold nothing."""
        self.held = Certificate.refused(-np.inf, cause)
        #: The estimate that the held verdict rests on.
        self.basis: Estimate | None = None
        #: Whether some certificate has covered every moment up to the present one.
        self.unbroken = False

    def offer(self, situation: Situation, proposal: Proposal, looks_ahead: bool) -> Certificate:
        """Check a proposal, and hold it if it passes."""
        verdict = check(situation, proposal, looks_ahead)
        if verdict.holds:
            self.held, self.basis = verdict, situation.estimate
        return verdict

    def recheck(self, situation: Situation) -> None:
        """Judge the held schedule again, because something that it assumed has changed."""
        held, now = self.held, situation.time_s
        schedule = held.schedule.between(situation.opportunity_s)
        self.basis, self.unbroken = situation.estimate, False
        if held.until_s > now:
            self.held = certify(situation, schedule, held.until_s, held.contact)
        else:
            self.held = Certificate.refused(now, "the last certificate has run out")

    def concede(self, situation: Situation, verdicts: list[Certificate]) -> None:
        """Hold the checked schedule that violates least. Unless it passed, it stays uncertified."""
        self.held = min(verdicts, key=lambda verdict: (not verdict.holds, verdict.violation))
        self.basis = situation.estimate

    def next_burn_s(self, time_s: float) -> float:
        """The time of the held schedule's first burn from `time_s` on; infinite if it has none."""
        times = self.held.schedule.times_s.tolist()
        return next((burn_s for burn_s in times if burn_s > time_s - TIME_TOLERANCE_S), np.inf)

    def fires_at(self, time_s: float) -> bool:
        return self.next_burn_s(time_s) < time_s + TIME_TOLERANCE_S

    def impulse(self, time_s: float) -> Array:
        """What the held schedule fires at a sample; zero to coast."""
        if not self.fires_at(time_s):
            return np.zeros(3)
        return self.held.schedule.between(time_s).impulses_mps[0].copy()

    def residual(self, fix: Estimate) -> Residual | None:
        """How a fix lies outside the held certificate's own error set, if it does."""
        envelope = self.held.envelope(fix.time_s) if self.held.holds else None
        if envelope is None or self.basis is None:
            return None
        return residual(fix, Estimate(fix.time_s, *envelope), self.basis)

    def covers(self, time_s: float) -> bool:
        """Whether Theorem 1 holds for the held schedule's action at a sample.

        `check` makes the proof reach a dwell past every burn, or through the port.
        """
        held = self.held
        span_s = 0.0 if held.contact else self._timing.sample_period_s
        return held.holds and time_s + span_s <= held.until_s + TIME_TOLERANCE_S

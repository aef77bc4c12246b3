"""Choosing what the gate holds: the law's proposal, the fallback, or the least violation."""

import math
from collections.abc import Iterable
from dataclasses import replace

from ..laws.base import Law, Proposal
from ..laws.hold import HoldLaw
from ..safety.certificate import Certificate
from ..safety.situation import Situation
from ..safety.values import Schedule
from ..scenario.model import Timing
from .events import Events
from .gate import Gate
from .worker import Worker, ask


class Pilot:
    """Puts a law's proposals to the gate, and keeps a safe schedule there when they fail.

    `proposal` is the last one accepted, and `review_s` is when the law is next due to be asked.
    """

    def __init__(self, timing: Timing, events: Events, worker: Worker | None) -> None:
        self.gate, self._timing, self._events, self._worker = Gate(timing), timing, events, worker
        self._hold = HoldLaw()
        self.proposal = Proposal(Schedule(), -math.inf, "waiting for the first plan", aim="hold")
        self.review_s = self._guard_s = -math.inf
        self.falling_back = False
        self._asked: tuple[Law, float] | None = None

    def due(self, time_s: float) -> bool:
        """Whether the held schedule needs attention, whatever the law is doing."""
        return time_s >= self._guard_s or (self.gate.held.holds and not self.gate.covers(time_s))

    def upset(self, situation: Situation) -> None:
        """Something that the certificate assumed has changed."""
        self.gate.recheck(situation)
        self.review_s = -math.inf
        if not self.gate.held.holds:
            self._guard_s = -math.inf

    def consult(self, law: Law, situation: Situation) -> None:
        """Ask the law, and wait for it."""
        self._weigh(situation, ask(law, situation), law.looks_ahead)

    def delegate(self, law: Law, situation: Situation, planning_s: float) -> None:
        """Ask the law in the background, about the time at which it is due."""
        assert self._worker is not None
        now = situation.time_s
        then_s = situation.on_grid(self.review_s if self.review_s > now else now + planning_s)
        between = self.gate.held.schedule.between(now, then_s)
        last_burn_s = max([situation.last_burn_s, *between.times_s])
        then = replace(
            situation, time_s=then_s, pending=situation.pending + between, last_burn_s=last_burn_s
        )
        self._asked = law, then_s
        self._worker.submit(law, then)

    def collect(
        self, law: Law, situation: Situation, answer: tuple[Law | None, list[Proposal | str]]
    ) -> None:
        """Take a background answer, unless it is for a law that has since been replaced."""
        (thought, proposals), asked, self._asked = answer, self._asked, None
        if asked is None or asked[0] is not law:
            return
        if thought is not None:
            vars(law).update(vars(thought))
        now, then_s = situation.time_s, asked[1]
        before = self.gate.held.schedule.between(now, then_s)
        spliced = [
            p if isinstance(p, str) else replace(p, schedule=before + p.schedule.between(now))
            for p in proposals
        ]
        self._weigh(situation, spliced, law.looks_ahead)
        if any(isinstance(p, Proposal) and len(p.schedule.between(then_s, now)) for p in proposals):
            self._events.alert("the plan came too late for its first burn, and will be made again")
            self.review_s = -math.inf

    def guard(self, situation: Situation, looks_ahead: bool) -> None:
        """Find something safe to hold, or else whatever violates least."""
        now, dwell = situation.time_s, self._timing.dwell_time_s
        verdicts = []
        for proposal in ask(self._hold, situation):
            if isinstance(proposal, str):
                self._events.alert(proposal)
                continue
            verdict = self.gate.offer(situation, proposal, looks_ahead)
            if verdict.holds:
                self._accepted(
                    situation, replace(proposal, problem=self.proposal.problem), looks_ahead
                )
                return
            verdicts.append(verdict)
        held = self.gate.held
        self._guard_s = situation.on_grid(max(now + dwell / 4, situation.opportunity_s))
        if self.gate.covers(now):
            return
        # All are judged over the same span, or the shortest would seem the best.
        review_s = situation.opportunity_s + dwell
        for schedule in (Schedule(), held.schedule.between(situation.opportunity_s)):
            verdicts.append(
                self.gate.check(situation, Proposal(schedule, review_s, ""), looks_ahead)
            )
        self.gate.concede(verdicts)
        if not self.gate.held.holds:
            self._events.alert(
                f"NOT CERTIFIED: nothing passes the gate ({self.gate.held.cause}); flying the action that violates least"
            )
        if self.gate.impulse(now).any():
            self._guard_s = situation.on_grid(now + dwell)
        self.review_s = max(self.review_s, self._guard_s)

    def _weigh(
        self, situation: Situation, proposals: Iterable[Proposal | str], looks_ahead: bool
    ) -> None:
        refusal: Certificate | None = None
        for proposal in proposals:
            if isinstance(proposal, str):
                if not self.falling_back:
                    self._events.alert(proposal)
                continue
            if proposal.problem and proposal.problem != self.proposal.problem:
                self._events.alert(proposal.problem)
            try:
                verdict = self.gate.offer(situation, proposal, looks_ahead)
            except (TypeError, ValueError, AttributeError, IndexError):
                verdict = Certificate.refused(situation.time_s, "the proposal is malformed")
            if verdict.holds:
                self._accepted(situation, proposal, looks_ahead)
                self.review_s, self.falling_back = proposal.review_s, False
                return
            refusal = refusal or verdict
            self.proposal = replace(
                self.proposal,
                problem=proposal.problem,
                aim="abort" if proposal.aim == "abort" else self.proposal.aim,
            )
        if not self.falling_back:
            cause = f" ({refusal.cause})" if refusal else ""
            self._events.alert(
                f"the law proposed nothing that the gate accepts{cause}: flying the fallback"
            )
        self.falling_back = True
        pause_s = self._timing.dwell_time_s / 4 if looks_ahead else self._timing.sample_period_s
        self.review_s = situation.on_grid(max(situation.time_s + pause_s, situation.opportunity_s))

    def _accepted(self, situation: Situation, proposal: Proposal, looks_ahead: bool) -> None:
        """Note a proposal that the gate now holds; it is renewed when half its look-ahead is left."""
        self.proposal, held = proposal, self.gate.held
        self._guard_s = (
            math.inf if held.contact else held.until_s - looks_ahead * situation.lookahead_s / 2
        )

"""Choosing what the gate holds: the law's proposal, the fallback, or the least violation."""

import math
from collections.abc import Iterable
from dataclasses import replace

from ..laws.base import Law, Proposal
from ..laws.hold import HoldLaw
from ..laws.planned import PlannedLaw
from ..laws.retreat import RetreatLaw
from ..safety.alerts import Alerts
from ..safety.certificate import Certificate
from ..safety.gate import Gate, check
from ..safety.observer import Observer
from ..safety.situation import Situation
from ..safety.values import TIME_TOLERANCE_S, Schedule
from ..scenario.model import Timing
from .worker import Worker, ask


class Arbiter:
    """Puts a law's proposals to the gate, and keeps a safe schedule there when they fail.

    `proposal` is the last one accepted. With `planning_s`, the laws that search do so in the
    background: the approach in one process, and the hold law in another, so that a long plan
    never keeps an escape waiting.
    """

    def __init__(self, timing: Timing, alerts: Alerts, planning_s: float) -> None:
        self.gate, self._timing, self._alerts = Gate(timing), timing, alerts
        self._planner = Worker(planning_s, alerts) if planning_s else None
        self._rescuer = Worker(planning_s, alerts) if planning_s else None
        self._hold = HoldLaw()
        self._law: Law | None = None
        self.proposal = Proposal(Schedule(), -math.inf, "waiting for the first plan", aim="hold")
        self.falling_back = self._conceded = False
        # When the law is next due to be asked, and when the held schedule is due to be renewed.
        self._review_s = self._renew_s = -math.inf

    def attend(self, observer: Observer, time_s: float, law: Law, urged: bool) -> None:
        """Do whatever is due at a sample. `urged` asks the law even if it is not."""
        gate, situation = self.gate, observer.situation
        looks_ahead = getattr(law, "looks_ahead", True)
        if law is not self._law:
            self._law, self._review_s = law, -math.inf
        if self._alerts.take_recheck():
            gate.recheck(situation())
            self._review_s = -math.inf
            self._renew_s = self._renew_s if gate.held.holds else -math.inf

        planner = self._planner if isinstance(law, PlannedLaw | RetreatLaw | HoldLaw) else None
        if planner:
            reply = planner.poll(time_s, gate.held.schedule)
            if reply and reply.law is law:
                self._weigh(situation(), reply.proposals, looks_ahead)
                if reply.late:
                    self._alerts.add("the plan came too late for its first burn")
                    self._review_s = -math.inf
        elif urged or self._is_due(time_s, looks_ahead or observer.dwell.allows(time_s)):
            self._weigh(situation(), ask(law, situation()), looks_ahead)

        reply = self._rescuer.poll(time_s, gate.held.schedule) if self._rescuer else None
        if reply and time_s >= self._renew_s:
            self._rescue(situation(), reply.proposals, looks_ahead)
        if time_s >= self._renew_s or (gate.held.holds and not gate.covers(time_s)):
            self._renew(situation(), looks_ahead)
        if planner and planner.idle and time_s + planner.lead_s >= self._review_s:
            planner.submit(law, situation(), gate.held.schedule, self._review_s)

    def resume(self) -> None:
        """Forget that the law asked for an abort."""
        self.proposal = replace(self.proposal, aim="hold", problem=None)

    def close(self) -> None:
        for worker in (self._planner, self._rescuer):
            if worker:
                worker.close()

    def _is_due(self, time_s: float, may_act: bool) -> bool:
        return may_act and time_s >= self._review_s - TIME_TOLERANCE_S

    def _weigh(
        self, situation: Situation, proposals: Iterable[Proposal | str], looks_ahead: bool
    ) -> None:
        """Hold the first proposal that passes. If none does, what is held is the fallback."""
        failures = []
        for proposal in proposals:
            if isinstance(proposal, str):
                failures.append(proposal)
                continue
            if proposal.problem and proposal.problem != self.proposal.problem:
                self._alerts.add(proposal.problem)
            verdict = self.gate.offer(situation, proposal, looks_ahead)
            if verdict.holds:
                self._accepted(situation, proposal, looks_ahead)
                self._review_s, self.falling_back = proposal.review_s, False
                return
            failures.append(f"the gate refused the law's proposal ({verdict.cause})")
            aim = "abort" if proposal.aim == "abort" else self.proposal.aim
            self.proposal = replace(self.proposal, problem=proposal.problem, aim=aim)
        if not self.falling_back:
            cause = failures[0] if failures else "the law found nothing safe to propose"
            self._alerts.add(f"{cause}: flying the fallback")
        self.falling_back = True
        pause_s = self._timing.dwell_time_s / 4 if looks_ahead else self._timing.sample_period_s
        self._review_s = situation.on_grid(max(situation.time_s + pause_s, situation.opportunity_s))

    def _renew(self, situation: Situation, looks_ahead: bool) -> None:
        """The held schedule has failed or is running out, and the law has not replaced it."""
        rescuer, gate, now = self._rescuer, self.gate, situation.time_s
        if rescuer is None:
            self._rescue(situation, ask(self._hold, situation), looks_ahead)
            return
        if not gate.covers(now):
            # Until the search answers, only what needs no search: the held burns, or none.
            self._rescue(situation, [], looks_ahead)
        if rescuer.idle and (now >= self._renew_s or not gate.covers(now)):
            rescuer.submit(self._hold, situation, gate.held.schedule, now)

    def _rescue(
        self, situation: Situation, proposals: Iterable[Proposal | str], looks_ahead: bool
    ) -> None:
        """Hold the first proposal that passes; failing that, keep the fallback while it lasts."""
        gate, now, dwell = self.gate, situation.time_s, self._timing.dwell_time_s
        verdicts: list[Certificate] = []
        for proposal in proposals:
            if isinstance(proposal, str):
                self._alerts.add(proposal)
                continue
            verdicts.append(gate.offer(situation, proposal, looks_ahead))
            if verdicts[-1].holds:
                proposal = replace(proposal, problem=self.proposal.problem)
                self._accepted(situation, proposal, looks_ahead)
                return
        searched = self._rescuer is None
        if searched:
            self._renew_s = situation.on_grid(max(now + dwell / 4, situation.opportunity_s))
        if gate.covers(now):
            return
        # All are judged over the same span, or the shortest would seem the best.
        review_s = situation.opportunity_s + dwell
        end_s = review_s + looks_ahead * situation.lookahead_s - dwell
        for burns in (gate.held.schedule.between(situation.opportunity_s, end_s), Schedule()):
            verdicts.append(check(situation, Proposal(burns, review_s, ""), looks_ahead))
        gate.concede(verdicts)
        conceded, self._conceded = self._conceded, not gate.held.holds
        if gate.held.holds:
            self._accepted(situation, self.proposal, looks_ahead)
            return
        if not conceded:
            self._alerts.add(f"nothing passes the gate ({gate.held.cause})")
        if searched:
            burning = gate.impulse(now).any()
            self._renew_s = situation.on_grid(now + dwell) if burning else self._renew_s
            self._review_s = max(self._review_s, self._renew_s)

    def _accepted(self, situation: Situation, proposal: Proposal, looks_ahead: bool) -> None:
        """Note what the gate now holds. It is renewed when half of its look-ahead is left."""
        self.proposal, held, self._conceded = proposal, self.gate.held, False
        spare_s = looks_ahead * situation.lookahead_s / 2
        self._renew_s = math.inf if held.contact else held.until_s - spare_s

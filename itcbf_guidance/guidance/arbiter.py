"""Choosing what the gate holds: the law's proposal, the fallback, or the least violation."""

import math
from collections.abc import Iterable
from dataclasses import replace

from ..laws.base import Law, Proposal
from ..laws.hold import HoldLaw
from ..laws.reflex import ReflexLaw
from ..safety.alerts import Alerts
from ..safety.certificate import Certificate
from ..safety.gate import Gate, check
from ..safety.observer import Observer
from ..safety.situation import Situation
from ..safety.values import TIME_TOLERANCE_S, Schedule
from .worker import Worker, ask

#: After a refusal, a search is made again only this part of a dwell later: it would find the same.
_RETRY_DWELLS = 0.25
#: With no fix that can be used, it waits this part of the estimate's age, or of the look-ahead.
_RETRY_SHARE = 0.25


class Arbiter:
    """Puts a law's proposals to the gate, and keeps a safe schedule there when they fail.

    `proposal` is the last one accepted. With `planning_s`, the laws that search do so in the
    background: the approach in one process, and the hold law in another, so that a long plan
    never keeps an escape waiting.
    """

    def __init__(self, gate: Gate, observer: Observer, alerts: Alerts, planning_s: float) -> None:
        self._gate, self._observer, self._alerts = gate, observer, alerts
        self._timing = observer.scenario.timing
        self._planner = Worker(planning_s, alerts) if planning_s else None
        self._rescuer = Worker(planning_s, alerts) if planning_s else None
        self._hold = HoldLaw()
        self._law: Law | None = None
        self._looks_ahead = True
        self.proposal = Proposal(Schedule(), -math.inf, "waiting for the first plan", aim="hold")
        #: Whether the law's last proposals were all refused, and whether nothing at all passed.
        self.falling_back = self._conceded = False
        # When the law is next due to be asked, and when the held schedule is due to be renewed.
        self._review_s = self._renew_s = self._concede_s = -math.inf

    @property
    def workers(self) -> tuple[Worker, ...]:
        return tuple(worker for worker in (self._planner, self._rescuer) if worker)

    @property
    def awaits_first_answer(self) -> bool:
        """Whether the first search is still under way in the background."""
        asked = any(worker.is_thinking for worker in self.workers)
        return asked and not any(worker.answers for worker in self.workers)

    def recheck(self) -> None:
        """Judge the held schedule again, if something that it assumed has changed."""
        if self._observer.needs_recheck:
            situation = self._observer.situation()
            self._gate.recheck(situation)
            # With thrusters that keep failing, one search for each attempt to burn is enough.
            self._review_s = situation.opportunity_s if self._observer.burns.fault else -math.inf
            self._renew_s = self._renew_s if self._gate.held.holds else self._review_s
        self._alerts.valid_until_s = math.inf

    def consult(self, time_s: float, law: Law | None, prompted: bool = False) -> str | None:
        """Ask the law if it is due or `prompted`. Returns its reason, if it has given up."""
        held, gave_up = self._gate.held, None
        if law is not None and law is not self._law:
            self._law, self._review_s = law, -math.inf
            self._looks_ahead = getattr(law, "looks_ahead", True)
            self.proposal = replace(self.proposal, problem=None)
        reply = self._planner.poll(time_s, held.schedule) if self._planner else None
        if law is None:
            return None
        if reply and reply.law is law:
            gave_up = self._weigh(self._observer.situation(), reply.proposals)
            if reply.late:
                self._alerts.add("the plan came too late for its first burn")
                self._review_s = -math.inf
        elif not self._in_background(law) and (prompted or self._is_due(time_s)):
            situation = self._observer.situation()
            gave_up = self._weigh(situation, ask(law, situation))
        return gave_up

    def try_out(self, law: Law) -> bool:
        """Hold the first of a law's proposals that passes, and say whether there was one."""
        situation = self._observer.situation()
        for proposal in ask(law, situation):
            if isinstance(proposal, Proposal) and self._gate.offer(situation, proposal, True).holds:
                self._law, self._looks_ahead = law, True
                self._accepted(situation, proposal)
                self._review_s, self.falling_back = proposal.review_s, False
                return True
        return False

    def is_spent(self, time_s: float) -> bool:
        """Whether the held schedule has failed or is running out."""
        return time_s >= self._renew_s or (self._gate.held.holds and not self._gate.covers(time_s))

    def renew(self, time_s: float, law: Law | None) -> None:
        """Replace a schedule that is spent, and set the law to work ahead in the background."""
        gate, situation, planner = self._gate, self._observer.situation, self._planner
        reply = self._rescuer.poll(time_s, gate.held.schedule) if self._rescuer else None
        if reply and time_s >= self._renew_s:
            self._rescue(situation(), reply.proposals)
        if self.is_spent(time_s):
            self._search(situation())
        if planner and planner.idle and law and self._in_background(law):
            # At the last sample that leaves it its lead, or a burn at the review flies unrevised.
            ahead_s = planner.lead_s + self._timing.sample_period_s - TIME_TOLERANCE_S
            if time_s + ahead_s > self._review_s:
                planner.submit(law, situation(), gate.held.schedule, self._review_s)

    def release(self, cause: str) -> None:
        """Drop the held schedule, so that none of its burns can fire."""
        self._gate.release(cause)
        self._review_s = self._renew_s = -math.inf

    def close(self) -> None:
        for worker in self.workers:
            worker.close()

    def _in_background(self, law: Law) -> bool:
        return self._planner is not None and getattr(law, "in_background", False)

    def _is_due(self, time_s: float) -> bool:
        due = time_s >= self._review_s - TIME_TOLERANCE_S
        return due and (self._looks_ahead or self._observer.dwell.allows(time_s))

    def _weigh(self, situation: Situation, proposals: Iterable[Proposal | str]) -> str | None:
        """Hold the first proposal that passes. If none does, what is held is the fallback."""
        failures, gave_up = [], None
        for proposal in proposals:
            if isinstance(proposal, str):
                failures.append(proposal)
                continue
            if proposal.problem and proposal.problem != self.proposal.problem:
                self._alerts.add(proposal.problem)
            if proposal.aim == "abort":
                gave_up = proposal.problem or proposal.reason
            verdict = self._gate.offer(situation, proposal, self._looks_ahead)
            if verdict.holds:
                self._accepted(situation, proposal)
                self._review_s, self.falling_back = proposal.review_s, False
                return gave_up
            failures.append(f"the gate refused the law's proposal ({verdict.cause})")
            self.proposal = replace(self.proposal, problem=proposal.problem)
        if not (self.falling_back or gave_up):
            cause = failures[0] if failures else "the law found nothing safe to propose"
            self._alerts.add(f"{cause}: flying the fallback")
        self.falling_back = True
        pause_s = _pause_s(situation) if self._looks_ahead else self._timing.sample_period_s
        self._review_s = situation.on_grid(max(situation.time_s + pause_s, situation.opportunity_s))
        return gave_up

    def _search(self, situation: Situation) -> None:
        rescuer, gate, now = self._rescuer, self._gate, situation.time_s
        if rescuer is None:
            self._rescue(situation, ask(self._hold, situation))
            return
        if not gate.covers(now) and (not self._conceded or now >= self._concede_s):
            self._stop_gap(situation)
        if rescuer.idle and (now >= self._renew_s or not gate.covers(now)):
            rescuer.submit(self._hold, situation, gate.held.schedule, now)

    def _stop_gap(self, situation: Situation) -> None:
        """Until the search answers, only what takes a bounded time."""
        now = situation.time_s
        self._concede_s = now + _RETRY_DWELLS * self._timing.dwell_time_s
        if situation.opportunity_s > now:
            self._concede_s = min(self._concede_s, situation.opportunity_s)
        verdicts = self._judge_inaction(situation)
        # With no look-ahead, a coast that passes may still lead to where no burn can help.
        if not (self._looks_ahead and any(verdict.holds for verdict in verdicts)):
            refusals = self._hold_first(situation, ask(ReflexLaw(self._looks_ahead), situation))
            if refusals is None:
                return
            verdicts += refusals
        self._concede(situation, verdicts)

    def _rescue(self, situation: Situation, proposals: Iterable[Proposal | str]) -> None:
        """Hold the first proposal that passes; failing that, keep the fallback while it lasts."""
        now, refusals = situation.time_s, self._hold_first(situation, proposals)
        if refusals is None:
            return
        if self._rescuer is None:
            retry_s = max(now + _pause_s(situation), situation.opportunity_s)
            self._renew_s = situation.on_grid(retry_s)
        if not self._gate.covers(now):
            self._concede(situation, refusals + self._judge_inaction(situation))

    def _hold_first(
        self, situation: Situation, proposals: Iterable[Proposal | str]
    ) -> list[Certificate] | None:
        """Hold the first of these fallbacks that passes. If none does, returns the refusals."""
        refusals = []
        for proposal in proposals:
            if isinstance(proposal, str):
                self._alerts.add(proposal)
                continue
            verdict = self._gate.offer(situation, proposal, self._looks_ahead)
            if verdict.holds:
                self._accepted(situation, replace(proposal, problem=self.proposal.problem))
                return None
            refusals.append(verdict)
        return refusals

    def _judge_inaction(self, situation: Situation) -> list[Certificate]:
        """The verdicts on the held burns, and on none."""
        # All are judged over the same span, or the shortest would seem the best.
        review_s = situation.opportunity_s + self._timing.dwell_time_s
        end_s = situation.opportunity_s + self._looks_ahead * situation.lookahead_s
        held = self._gate.held.schedule.between(situation.opportunity_s, end_s)
        return [
            check(situation, Proposal(burns, review_s, ""), self._looks_ahead)
            for burns in ((held, Schedule()) if len(held) else (held,))
        ]

    def _concede(self, situation: Situation, verdicts: list[Certificate]) -> None:
        """Hold the schedule that violates least, and say so unless it passed."""
        gate, now, searched = self._gate, situation.time_s, self._rescuer is None
        gate.concede(situation, verdicts)
        conceded, self._conceded = self._conceded, not gate.held.holds
        if gate.held.holds:
            self._accepted(situation, self.proposal)
            return
        if not conceded and (searched or any(worker.answers for worker in self.workers)):
            self._alerts.add(f"nothing passes the gate ({gate.held.cause})")
        if searched:
            rested_s = now + self._timing.dwell_time_s * gate.fires_at(now)
            self._renew_s = max(self._renew_s, situation.on_grid(rested_s))
            self._review_s = max(self._review_s, self._renew_s)

    def _accepted(self, situation: Situation, proposal: Proposal) -> None:
        """Note what the gate now holds. It is renewed when half of its look-ahead is left."""
        self.proposal, held, self._conceded = proposal, self._gate.held, False
        spare_s = self._looks_ahead * situation.lookahead_s / 2
        self._renew_s = math.inf if held.contact else held.until_s - spare_s


def _pause_s(situation: Situation) -> float:
    """How long after a search that failed another is worth making."""
    blind_s = min(situation.time_s - situation.estimate.time_s, situation.lookahead_s)
    return max(_RETRY_DWELLS * situation.scenario.timing.dwell_time_s, _RETRY_SHARE * blind_s)

"""Guidance: one decision for each sample, from a fix and the obstacles' tracks."""

import math
import time

import numpy as np

from ..laws.base import Law
from ..laws.filter import FilterLaw
from ..laws.hold import HoldLaw
from ..laws.planned import PlannedLaw
from ..laws.retreat import RetreatLaw, abort_drift_s
from ..orbit.arrays import Array, norm, unit
from ..safety.certificate import Certificate
from ..safety.situation import Situation
from ..safety.values import TIME_TOLERANCE_S, BurnTiming, Tracks
from ..scenario.model import Scenario
from .events import Events
from .messages import Decision, Fix, Latency, Mode
from .navigation import Navigation
from .pilot import Pilot
from .tracking import Tracking
from .worker import Worker


def law_for(scenario: Scenario) -> Law:
    """A fresh instance of the scenario's `guidance.law`."""
    if scenario.guidance.law == "paper":
        from ..laws.paper.law import PaperLaw

        return PaperLaw(scenario)
    return FilterLaw() if scenario.guidance.law == "filter" else PlannedLaw()


class Guidance:
    """Decides each sample's impulse. It never reads the scenario's `truth`, `faults` or `chaser`.

    law: proposes in place of the scenario's law, behind the same gate.
    burn_timing: how long burns take, if they are not impulses.
    latency: allowances for a clock that waits for nobody.
    last_burn_s: the time of a burn before this object was made, whose dwell must be honoured.
    """

    def __init__(
        self,
        scenario: Scenario,
        law: Law | None = None,
        burn_timing: BurnTiming = BurnTiming(),  # noqa: B008  (frozen)
        latency: Latency = Latency(),  # noqa: B008  (frozen)
        last_burn_s: float | None = None,
    ) -> None:
        self._scenario, self._own_law = scenario, law
        self._burn_timing, self._latency = burn_timing, latency
        self._events = Events()
        self._worker = Worker() if latency.planning_s > 0 else None
        self._navigation = Navigation(scenario, burn_timing, latency.settle_s, self._events)
        self._tracking = Tracking(scenario, self._navigation.reference, self._events)
        self._pilot = Pilot(scenario.timing, self._events, self._worker)
        self._law, self._cautious = law or law_for(scenario), HoldLaw()
        self._retreat: RetreatLaw | None = None
        self._last_law: Law | None = None
        self._last_burn_s = self._burn_before_s = -math.inf if last_burn_s is None else last_burn_s
        self._misses = 0
        self._time_s = -math.inf
        self._seen: list[object] = [None, None]
        self._faults: list[str | None] = [None, None]
        self._inhibited: str | None = None
        self._docked = False
        self._takes_wishes = law is not None or scenario.guidance.law == "filter"
        self._wished = (-math.inf, np.zeros(3))
        period = scenario.timing.sample_period_s
        self._max_age_s = scenario.guidance.max_input_age_s or 2.5 * period + 2 * latency.lead_s

    def step(
        self,
        time_s: float,
        fix: Fix | None,
        tracks: Tracks | None = None,
        nominal_mps: Array | None = None,
        inhibit: str | None = None,
    ) -> Decision:
        """What to fire at the sample time `time_s`, given the newest fix and tracks.

        `nominal_mps` is the wish that the `filter` law guards; `inhibit` forbids any burn, with
        its reason. Bad or stale input gives an inhibited decision, and never an exception.
        """
        started, period = time.perf_counter(), self._scenario.timing.sample_period_s
        ticks = time_s / period
        if not math.isfinite(ticks) or abs(ticks - round(ticks)) > 1e-4:
            raise ValueError(
                f"time_s is {time_s}, which is not a multiple of the {period} s sample period"
            )
        time_s = round(ticks) * period
        if time_s <= self._time_s:
            return self._inhibit(time_s, "the clock stands still or has gone back", started)
        gate, previous_s, self._time_s = self._pilot.gate, self._time_s, time_s
        if time_s > previous_s + 1.5 * period and len(
            gate.held.schedule.between(previous_s + period, time_s)
        ):
            self._events.upset("a sample with a burn in it was skipped")
        problem = self._read(time_s, fix, tracks)
        wish = None if nominal_mps is None else np.array(nominal_mps, float)
        if wish is not None and (wish.shape != (3,) or not np.isfinite(wish).all()):
            self._events.alert("the nominal delta-v is not three finite numbers, and is ignored")
            wish = None
        blind = (
            self._scenario.guidance.blind_fallback
            and gate.covers(time_s)
            and not self._events.is_upset
        )
        if inhibit or (problem and not blind):
            return self._inhibit(time_s, inhibit or problem or "", started)
        self._inhibited = None
        accepted = self._pilot.proposal
        if problem:
            self._events.alert(f"{problem}: flying the certified schedule blind")
        elif not self._has_docked():
            self._think(time_s, wish)
        impulse = gate.impulse(time_s).copy()
        if impulse.any():
            self._burn_before_s, self._last_burn_s = self._last_burn_s, time_s
            self._navigation.commanded(time_s, impulse.copy())
        mode, reason = self._status(time_s)
        replanned = self._pilot.proposal is not accepted and self._pilot.proposal.replanned
        return self._decision(time_s, impulse, mode, reason, started, replanned)

    def report_fired(self, time_s: float, delta_v_mps: Array) -> None:
        """Take the driver's report on the burn commanded for `time_s`; zero means it did not fire."""
        impulse = np.array(delta_v_mps, float)
        if impulse.shape != (3,) or not np.isfinite(impulse).all():
            self._events.alert("a report of what fired is not three finite numbers, and is ignored")
            return
        missed = self._navigation.fired(time_s, impulse)
        if missed:
            self._misses += 1
            # Nothing fired, so no dwell is owed; but dead thrusters are not asked at every sample.
            if (
                self._misses <= 2
                and abs(time_s - self._last_burn_s) < self._scenario.timing.sample_period_s / 2
            ):
                self._last_burn_s = self._burn_before_s
        elif impulse.any():
            self._misses = 0
            if time_s > self._last_burn_s + self._scenario.timing.sample_period_s / 2:
                self._last_burn_s = time_s
                self._events.upset(f"a burn that guidance did not command fired at {time_s:g} s")

    def abort(self) -> tuple[bool, str]:
        """Ask for a retreat. Returns whether one will be tried, and a message."""
        if self._docked:
            return False, "contact has been made"
        if self._retreat is not None:
            return True, "already aborting"
        self._retreat = RetreatLaw()
        last_safe_s = self._last_safe_abort_s()
        if last_safe_s is not None and self._time_s > last_safe_s:
            return True, "past the last safe point: retreating only if the gate can certify it"
        return True, "aborting"

    def resume(self) -> tuple[bool, str]:
        """Go back to the approach after an abort. Returns whether that was done, and a message."""
        if self._retreat is None:
            return False, "there is no abort to resume from"
        self._retreat, self._law = None, self._own_law or law_for(self._scenario)
        self._last_law = None
        return True, "resuming the approach"

    def close(self) -> None:
        """End the planner's process, if there is one."""
        if self._worker is not None:
            self._worker.close()

    def _read(self, time_s: float, fix: Fix | None, tracks: Tracks | None) -> str | None:
        """Take in whatever is new, and say what forbids a burn, if anything does."""
        navigation, tracking = self._navigation, self._tracking
        if fix is not None and fix is not self._seen[0]:
            self._seen[0], self._faults[0] = fix, navigation.take(fix, time_s)
        if tracks is not None and tracks is not self._seen[1]:
            self._seen[1], self._faults[1] = (
                tracks,
                tracking.take(tracks, time_s, navigation.reference),
            )
        tracking.follow(navigation.reference)
        if fault := self._faults[0] or self._faults[1]:
            return fault
        oldest_s = time_s - self._max_age_s - TIME_TOLERANCE_S
        if navigation.fix is None:
            return "no navigation fix has arrived"
        if navigation.fix.time_s < oldest_s:
            return "the navigation fix is stale"
        if tracking.tracks is None:
            return "no obstacle tracks have arrived" if self._scenario.obstacles else None
        return (
            "the tracker has gone silent: its tracks are stale"
            if tracking.tracks.time_s < oldest_s
            else None
        )

    def _think(self, time_s: float, wish: Array | None) -> None:
        pilot, timing, planning_s = self._pilot, self._scenario.timing, self._latency.planning_s
        law: Law = self._retreat or self._law
        if time_s < self._navigation.contradicted_s + timing.dwell_time_s and not self._retreat:
            law = self._cautious
        if law is not self._last_law:
            self._last_law, pilot.review_s = law, -math.inf
        ready = time_s >= self._last_burn_s + timing.dwell_time_s - TIME_TOLERANCE_S
        wished = (
            ready and law is self._law and self._takes_wishes and self._is_new_wish(time_s, wish)
        )
        worker = self._worker if isinstance(law, PlannedLaw | RetreatLaw) else None
        answer = worker.poll() if worker else None
        upset = self._events.take_upset()

        def asking() -> bool:
            if worker:
                return worker.idle and time_s + planning_s >= pilot.review_s
            return wished or (
                time_s >= pilot.review_s - TIME_TOLERANCE_S and (ready or law.looks_ahead)
            )

        if not (upset or answer or asking() or pilot.due(time_s)):
            return
        navigation = self._navigation
        situation = Situation(
            self._scenario,
            navigation.reference,
            time_s,
            navigation.estimate(),
            self._tracking.forecast,
            navigation.pending,
            self._last_burn_s,
            self._burn_timing,
            wish,
        )
        if upset:
            pilot.upset(situation)
        if answer:
            pilot.collect(law, situation, answer)
        if not worker and asking():
            pilot.consult(law, situation)
        if pilot.due(time_s):
            pilot.guard(situation, law.looks_ahead)
        if worker and asking():
            pilot.delegate(law, situation, planning_s)
        if pilot.proposal.aim == "abort" and law is self._law:
            self._retreat = RetreatLaw()
            self._events.alert(
                f"aborting, since good contact can no longer be made: {pilot.proposal.problem}"
            )

    def _is_new_wish(self, time_s: float, wish: Array | None) -> bool:
        """A refused controller asks again at every sample, and a search would find the same."""
        if wish is None or not wish.any():
            return False
        asked_s, asked = self._wished
        recent = time_s < asked_s + self._scenario.timing.dwell_time_s / 4
        if recent and norm(wish - asked) < 0.3 * norm(wish):
            return False
        self._wished = time_s, wish
        return True

    def _has_docked(self) -> bool:
        """Whether a certified contact has happened, after which nothing more may be fired."""
        held, fix, scenario = self._pilot.gate.held, self._navigation.fix, self._scenario
        if (
            held.contact
            and held.holds
            and fix
            and scenario.constraints.corridor
            and not self._docked
        ):
            axis = unit(np.array(scenario.constraints.corridor.axis))
            gap_m = (fix.state[:3] - scenario.goal.position_m) @ axis
            self._docked = (
                gap_m < scenario.goal.position_tolerance_m or self._time_s >= held.until_s
            )
        return self._docked

    def _status(self, time_s: float) -> tuple[Mode, str]:
        pilot, held = self._pilot, self._pilot.gate.held
        reason = pilot.proposal.reason
        if self._docked:
            return "hold", "in contact with the port"
        if not pilot.gate.covers(time_s):
            reason = f"NOT CERTIFIED ({held.cause}): flying the action that violates least"
        elif pilot.falling_back:
            reason = "flying the certified fallback"
        if self._retreat is None:
            return ("approach" if pilot.proposal.aim == "approach" else "hold"), reason
        if held.contact and held.holds:
            return "approach", "too late to retreat: committed to contact"
        drifting = not len(held.schedule.between(time_s)) and not len(self._navigation.pending)
        drift_s = abort_drift_s(self._scenario)
        if drifting and held.holds and held.until_s >= time_s + drift_s:
            return "aborted", f"aborted: free drift stays clear for {drift_s:.0f} s"
        return "aborting", reason

    def _last_safe_abort_s(self) -> float | None:
        planned_s = self._pilot.proposal.last_safe_abort_s
        return planned_s and planned_s - self._latency.planning_s - self._latency.lead_s

    def _inhibit(self, time_s: float, reason: str, started: float) -> Decision:
        gate = self._pilot.gate
        if reason != self._inhibited:
            self._events.alert(f"burns inhibited: {reason}")
        self._inhibited = reason
        if time_s == self._time_s and gate.impulse(time_s).any() and time_s != self._last_burn_s:
            gate.held = Certificate.refused(time_s, "a scheduled burn was inhibited")
            self._events.upset(f"the burn at {time_s:g} s was inhibited")
        return self._decision(time_s, np.zeros(3), "inhibited", reason, started)

    def _decision(
        self,
        time_s: float,
        impulse: Array,
        mode: Mode,
        reason: str,
        started: float,
        replanned: bool = False,
    ) -> Decision:
        gate, proposal = self._pilot.gate, self._pilot.proposal
        certified = gate.covers(time_s) and not self._events.is_upset
        return Decision(
            time_s=time_s,
            delta_v_mps=impulse,
            mode=mode,
            reason=reason,
            certified=certified or self._docked,
            certified_until_s=gate.held.until_s if certified else time_s,
            next_opportunity_s=max(time_s, self._last_burn_s + self._scenario.timing.dwell_time_s),
            solve_time_s=time.perf_counter() - started,
            replanned=replanned,
            margins=gate.held.margins,
            alerts=self._events.take_alerts(),
            last_safe_abort_s=self._last_safe_abort_s(),
            plan=proposal.plan,
            path_m=proposal.path_m,
        )

"""Guidance: one decision for each sample, from a fix and the obstacles' tracks."""

import contextlib
import math
import time

import numpy as np
from numpy.typing import ArrayLike

from ..laws.base import Law
from ..laws.filter import FilterLaw
from ..laws.hold import HoldLaw
from ..laws.planned import PlannedLaw
from ..laws.retreat import RetreatLaw, abort_drift_s
from ..orbit.arrays import Array, norm, unit
from ..safety.alerts import Alerts
from ..safety.observer import Observer
from ..safety.values import BurnTiming, Tracks
from ..scenario.model import Scenario
from .arbiter import Arbiter
from .messages import Decision, Fix, Latency, Mode

_IMPULSIVE, _LOCKSTEP = BurnTiming(), Latency()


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
        burn_timing: BurnTiming = _IMPULSIVE,
        latency: Latency = _LOCKSTEP,
        last_burn_s: float | None = None,
    ) -> None:
        self._scenario, self._own_law, self._latency = scenario, law, latency
        self._alerts = Alerts()
        rested_s = -math.inf if last_burn_s is None else last_burn_s
        self._observer = Observer(scenario, burn_timing, latency, rested_s, self._alerts)
        self._law, self._cautious = law or law_for(scenario), HoldLaw()
        self._retreat: RetreatLaw | None = None
        self._time_s = -math.inf
        self._inhibited: str | None = None
        self._docked = False
        self._wished = (-math.inf, np.zeros(3))
        self._arbiter = Arbiter(scenario.timing, self._alerts, latency.planning_s)

    def step(
        self,
        time_s: float,
        fix: Fix | None,
        tracks: Tracks | None = None,
        nominal_mps: ArrayLike | None = None,
        inhibit: str | None = None,
        extra_lead_s: float = 0.0,
    ) -> Decision:
        """What to fire at the sample time `time_s`, given the newest fix and tracks.

        nominal_mps: the nominal that the `filter` law guards.
        inhibit: a reason of the caller's to forbid any burn.
        extra_lead_s: how much further ahead than its usual lead the caller is deciding.

        Bad or stale input gives an inhibited decision. A time off the grid raises ValueError.
        """
        started, period = time.perf_counter(), self._scenario.timing.sample_period_s
        ticks = time_s / period
        if not math.isfinite(ticks) or abs(ticks - round(ticks)) > 1e-4:
            raise ValueError(f"time_s is {time_s}: not a multiple of the {period} s sample period")
        time_s, gate = round(ticks) * period, self._arbiter.gate
        if time_s <= self._time_s:
            return self._inhibit(time_s, "the clock stands still or has gone back", started)
        if time_s > self._time_s + 1.5 * period:
            self._skip(self._time_s + period, time_s, "skipped")
        self._time_s = time_s
        nominal = None if nominal_mps is None else self._vector(nominal_mps, "the nominal delta-v")
        problem = self._observer.read(time_s, fix, tracks, nominal, extra_lead_s)
        blind = self._scenario.guidance.blind_fallback and self._certified(time_s)
        if inhibit or (problem and not blind):
            self._skip(time_s, time_s + period, "inhibited")
            return self._inhibit(time_s, inhibit or problem or "", started)

        self._inhibited, accepted = None, self._arbiter.proposal
        if problem:
            self._alerts.add(f"{problem}: flying the certified schedule blind")
        elif not self._has_docked():
            self._think(time_s, nominal)
        impulse = gate.impulse(time_s)
        if impulse.any():
            self._observer.commanded(time_s, impulse)
        replanned = self._arbiter.proposal is not accepted and self._arbiter.proposal.replanned
        return self._decision(time_s, impulse.copy(), *self._status(time_s), started, replanned)

    def report_fired(self, time_s: float, delta_v_mps: ArrayLike) -> None:
        """Take the driver's report on the burn at `time_s`; zero means that it did not fire."""
        if (impulse := self._vector(delta_v_mps, "a report of what fired")) is not None:
            self._observer.fired(time_s, impulse)

    def abort(self) -> tuple[bool, str]:
        """Ask for a retreat. Returns whether one will be tried, and a message."""
        if self._docked:
            return False, "contact has been made"
        if self._retreat is not None:
            return True, "already aborting"
        self._retreat, last_safe_s = RetreatLaw(), self._last_safe_abort_s()
        if last_safe_s is not None and self._time_s > last_safe_s:
            return True, "past the last safe point: retreating only if the gate can certify it"
        return True, "aborting"

    def resume(self) -> tuple[bool, str]:
        """Go back to the approach after an abort. Returns whether that was done, and a message."""
        if self._retreat is None:
            return False, "there is no abort to resume from"
        self._retreat, self._law = None, self._own_law or law_for(self._scenario)
        self._arbiter.resume()
        return True, "resuming the approach"

    def close(self) -> None:
        """End the planner's processes, if there are any."""
        self._arbiter.close()

    def _vector(self, value: ArrayLike, what: str) -> Array | None:
        with contextlib.suppress(TypeError, ValueError):
            vector = np.array(value, float)
            if vector.shape == (3,) and math.isfinite(norm(vector)):
                return vector
        self._alerts.add(f"{what} is not three finite numbers, and is ignored")
        return None

    def _skip(self, start_s: float, end_s: float, how: str) -> None:
        """Nothing is fired over this span, which the certificate may not have expected."""
        for time_s in self._arbiter.gate.held.schedule.between(start_s, end_s).times_s[:1]:
            self._alerts.invalidate(f"the burn at {time_s:g} s was {how}")

    def _think(self, time_s: float, nominal: Array | None) -> None:
        observer, arbiter = self._observer, self._arbiter
        doubted_s = observer.navigation.contradicted_s + self._scenario.timing.dwell_time_s
        law = self._retreat or (self._cautious if time_s < doubted_s else self._law)
        takes_wishes = law is self._own_law or isinstance(law, FilterLaw)
        urged = takes_wishes and observer.dwell.allows(time_s) and self._is_new(time_s, nominal)
        arbiter.attend(observer, time_s, law, urged)
        if arbiter.proposal.aim == "abort" and law is self._law:
            self._retreat = RetreatLaw()
            self._alerts.add(f"aborting, as no good contact is left: {arbiter.proposal.problem}")

    def _is_new(self, time_s: float, nominal: Array | None) -> bool:
        """A refused controller asks again at every sample, and a search would find the same."""
        if nominal is None or not nominal.any():
            return False
        asked_s, asked = self._wished
        recent = time_s < asked_s + self._scenario.timing.dwell_time_s / 4
        refused = self._observer.dwell.last_burn_s < asked_s
        if recent and refused and norm(nominal - asked) < 0.3 * norm(nominal):
            return False
        self._wished = time_s, nominal
        return True

    def _has_docked(self) -> bool:
        """Whether a certified contact has happened, after which nothing more may be fired."""
        held, fix = self._arbiter.gate.held, self._observer.navigation.fix
        goal, corridor = self._scenario.goal, self._scenario.constraints.corridor
        if held.contact and held.holds and fix and corridor and not self._alerts.needs_recheck:
            gap_m = float((fix.state[:3] - goal.position_m) @ unit(np.array(corridor.axis)))
            # Once the proof has run out, a fix may be as far out as its error.
            near = gap_m < goal.position_tolerance_m * (2 if self._time_s >= held.until_s else 1)
            self._docked |= near and not len(held.schedule.between(self._time_s))
        return self._docked

    def _certified(self, time_s: float) -> bool:
        return self._docked or (
            self._arbiter.gate.covers(time_s) and not self._alerts.needs_recheck
        )

    def _status(self, time_s: float) -> tuple[Mode, str]:
        arbiter, held = self._arbiter, self._arbiter.gate.held
        reason = arbiter.proposal.reason
        if self._docked:
            return "hold", "in contact with the port"
        if not self._certified(time_s):
            reason = f"flying the action that violates least ({held.cause})"
        elif arbiter.falling_back:
            reason = "flying the certified fallback"
        if self._retreat is None:
            return ("approach" if arbiter.proposal.aim == "approach" else "hold"), reason
        if held.contact and held.holds:
            return "approach", "too late to retreat: committed to contact"
        burns_left = len(held.schedule.between(time_s)) + len(self._observer.navigation.pending)
        drift_s = abort_drift_s(self._scenario)
        if not burns_left and held.holds and held.until_s >= time_s + drift_s:
            return "aborted", f"free drift stays clear for {drift_s:.0f} s"
        return "aborting", reason

    def _last_safe_abort_s(self) -> float | None:
        planned_s = self._arbiter.proposal.last_safe_abort_s
        return planned_s and planned_s - self._latency.planning_s - self._latency.lead_s

    def _inhibit(self, time_s: float, reason: str, started: float) -> Decision:
        if reason != self._inhibited:
            self._alerts.add(f"burns inhibited: {reason}")
        self._inhibited = reason
        return self._decision(time_s, np.zeros(3), "inhibited", reason, started, False)

    def _decision(
        self,
        time_s: float,
        impulse: Array,
        mode: Mode,
        reason: str,
        started: float,
        replanned: bool,
    ) -> Decision:
        held, proposal = self._arbiter.gate.held, self._arbiter.proposal
        certified = self._certified(time_s)
        return Decision(
            time_s=time_s,
            delta_v_mps=impulse,
            mode=mode,
            reason=reason,
            certified=certified,
            certified_until_s=held.until_s if certified else time_s,
            next_opportunity_s=max(time_s, self._observer.dwell.rested_s),
            solve_time_s=time.perf_counter() - started,
            replanned=replanned,
            margins=held.margins,
            alerts=self._alerts.take_alerts(),
            last_safe_abort_s=self._last_safe_abort_s(),
            plan=proposal.plan,
            path_m=proposal.path_m,
        )

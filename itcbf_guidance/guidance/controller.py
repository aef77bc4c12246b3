"""Guidance: one decision for each sample, from a fix and the obstacles' tracks."""

import contextlib
import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..laws.base import Law, Proposal
from ..laws.retreat import abort_drift_s
from ..orbit.arrays import Array, norm
from ..safety.alerts import Alerts
from ..safety.assurance import Assurance, assess, assess_capture
from ..safety.gate import Gate
from ..safety.observer import Observer
from ..safety.values import BurnTiming, Tracks
from ..scenario.model import Scenario
from .arbiter import Arbiter
from .capture import Capture
from .commands import Commands
from .messages import Decision, Fix, Latency, Mode
from .mission import Mission
from .modes import FLYING, LEAVING, Event, ModeMachine, State
from .sequencer import Sequencer
from .status import mission_status, mode_of, severity_of
from .worker import Worker

_IMPULSIVE, _LOCKSTEP = BurnTiming(), Latency()
_SNAPSHOT_FORMAT = 1
#: Having no input is an error only this long after the first step, or after the input's greatest
#: age. Processes that start together can take 3 s to find each other.
_START_UP_S = 5.0
#: A refused nominal command that comes again, to within this part of its size, is looked at only
#: after this part of a dwell.
_SAME_NOMINAL, _NOMINAL_DWELLS = 0.3, 0.25


class Guidance:
    """Decides each sample's impulse. It never reads `truth`, `faults`, `operator` or `chaser`.

    law: proposes in place of the scenario's law, on the leg to the goal, behind the same gate.
    burn_timing: how long burns take, if they are not impulses.
    latency: allowances for a clock that waits for nobody.
    last_burn_s: the time of a burn before this object was made, whose dwell must be honoured.
    snapshot: what `snapshot()` gave, to go on from the same place in the mission.
    """

    def __init__(
        self,
        scenario: Scenario,
        law: Law | None = None,
        burn_timing: BurnTiming = _IMPULSIVE,
        latency: Latency = _LOCKSTEP,
        last_burn_s: float | None = None,
        snapshot: Mapping[str, Any] | None = None,
    ) -> None:
        self._scenario, self._latency = scenario, latency
        self._planned = law is None and scenario.guidance.law == "planned"
        self._alerts, self._gate = alerts, gate = Alerts(), Gate(scenario.timing)
        rested_s = -math.inf if last_burn_s is None else last_burn_s
        self._observer = observer = Observer(scenario, burn_timing, latency, rested_s, gate, alerts)
        self._mission = mission = Mission(scenario)
        self._capture = Capture(scenario, mission, gate, observer, alerts)
        self._machine = machine = ModeMachine(self._restore(snapshot))
        self._arbiter = arbiter = Arbiter(gate, observer, alerts, latency.planning_s)
        self._sequencer = Sequencer(
            scenario, law, machine, mission, gate, observer, arbiter, alerts
        )
        self._commands = Commands(scenario, machine, mission, observer, self._sequencer)
        self._time_s, self._first_s = -math.inf, math.inf
        self._announced: dict[str, str | None] = {}
        self._nominal = (-math.inf, np.zeros(3))
        self._to_go: tuple[Proposal | None, float, float | None] = None, math.nan, None

    def step(
        self,
        time_s: float,
        fix: Fix | None,
        tracks: Tracks | None = None,
        nominal_mps: ArrayLike | None = None,
        inhibit: str | None = None,
        extra_lead_s: float = 0.0,
        input_fault: str | None = None,
    ) -> Decision:
        """What to fire at the sample time `time_s`, given the newest fix and tracks.

        nominal_mps: another controller's command, which the `filter` law guards.
        inhibit: a reason of the caller's to forbid any burn.
        extra_lead_s: how much further ahead than its usual lead the caller is deciding.
        input_fault: why the caller could not read a message, which counts as bad input.

        Bad input is set aside, with an alert. A time off the grid raises ValueError.
        """
        started, period = time.perf_counter(), self._scenario.timing.sample_period_s
        ticks = time_s / period
        if not math.isfinite(ticks) or abs(ticks - round(ticks)) > 1e-4:
            raise ValueError(f"time_s is {time_s}: not a multiple of the {period} s sample period")
        time_s, before_s, accepted = round(ticks) * period, self._time_s, self._arbiter.proposal
        if time_s <= before_s:
            reason = "the clock stands still or has gone back"
            self._announce("inhibit", f"burns inhibited: {reason}")
            self._machine.fire(Event.INHIBIT)
            refusal = Assurance(False, time_s, self._gate.held.margins, reason)
            return self._decision(
                time_s, np.zeros(3), ("inhibited", reason), refusal, started, False
            )
        if time_s > before_s + 1.5 * period:
            self._withhold(before_s + period, time_s, "skipped")
        self._time_s = self._sequencer.time_s = time_s
        self._first_s = min(self._first_s, time_s)
        nominal = None if nominal_mps is None else self._vector(nominal_mps, "the nominal delta-v")
        self._observer.begin(time_s, nominal, extra_lead_s, input_fault)
        self._observe(fix, tracks, min(time_s - before_s, self._scenario.timing.duration_s))

        gate, observer, impulse = self._gate, self._observer, np.zeros(3)
        if self._machine.phase is State.CAPTURED:
            assurance = assess_capture(gate, observer, self._capture.monitor, time_s)
            status: tuple[Mode, str] = "hold", assurance.cause or "in contact with the port"
        elif withheld := self._judge_input(inhibit):
            assurance, status = assess(gate, observer, time_s, True), ("inhibited", withheld)
            self._withhold(time_s, time_s + period, "inhibited")
        else:
            prompted = self._sequencer.takes_nominal and self._is_prompted(time_s, nominal)
            self._sequencer.fly(time_s, prompted)
            assurance = assess(gate, observer, time_s, False)
            if gate.fires_at(time_s):
                impulse = gate.impulse(time_s)
                observer.commanded(time_s, impulse.copy())
            status = self._status(time_s, assurance)
        proposal = self._arbiter.proposal
        replanned = proposal is not accepted and proposal.replanned
        return self._decision(time_s, impulse, status, assurance, started, replanned)

    def report_fired(self, time_s: float, delta_v_mps: ArrayLike) -> None:
        """Take the driver's report on the burn at `time_s`; zero means that it did not fire."""
        if (impulse := self._vector(delta_v_mps, "a report of what fired")) is not None:
            self._observer.fired(time_s, impulse)

    def report_capture(self, captured: bool = True) -> None:
        """Take the port's own word. Nothing is fired while it says that the chaser is latched."""
        self._capture.report(bool(captured))

    def go(self) -> tuple[bool, str]:
        """Clear the next leg. Like each command, returns whether it was accepted, and a message."""
        return self._commands.go()

    def hold(self) -> tuple[bool, str]:
        """Stop at the nearest place where the chaser can safely stay, until `go`."""
        return self._commands.hold(self._is_too_late())

    def retreat(self) -> tuple[bool, str]:
        """Go back to the last hold point, and stay there until `go`."""
        return self._commands.retreat(self._is_too_late())

    def abort(self) -> tuple[bool, str]:
        """Leave on a drift that stays clear."""
        return self._commands.abort(self._is_too_late())

    def resume(self) -> tuple[bool, str]:
        """Go back to the approach after an abort, and clear a latched fault."""
        return self._commands.resume()

    def set_goal(
        self, position_m: ArrayLike, velocity_mps: ArrayLike | None = None
    ) -> tuple[bool, str]:
        """Put another Hill state, at rest by default, in place of the scenario's goal."""
        velocity = np.zeros(3) if velocity_mps is None else velocity_mps
        return self._commands.set_goal(position_m, velocity, self._planned)

    def snapshot(self) -> dict[str, Any]:
        """The place in the mission as JSON-safe data. It changes only when that place does."""
        # What follows from the held certificate is worked out again after a restart.
        derived = {State.COMMITTED: State.APPROACH, State.ABORTED: State.ABORTING}
        return {
            "format": _SNAPSHOT_FORMAT,
            "phase": derived.get(self._machine.phase, self._machine.phase).value,
            "latched": self._observer.navigation.latched,
            "capture_signal": self._capture.signalled,
            "mission": self._mission.snapshot(),
        }

    @property
    def workers(self) -> tuple[Worker, ...]:
        """The background processes, for the nodes and for a replay. Not part of the public API."""
        return self._arbiter.workers

    def close(self) -> None:
        """End the planner's processes, if there are any."""
        self._arbiter.close()

    def _restore(self, snapshot: Mapping[str, Any] | None) -> State:
        if snapshot is None:
            return State.APPROACH
        try:
            phase = State(snapshot["phase"])
            if snapshot["format"] != _SNAPSHOT_FORMAT or phase not in (
                *FLYING,
                *LEAVING,
                State.CAPTURED,
            ):
                raise ValueError(f"it has format {snapshot['format']!r} and phase {phase.value!r}")
            self._mission.restore(snapshot["mission"])
            self._observer.navigation.latched = bool(snapshot["latched"])
            self._capture.signalled = bool(snapshot["capture_signal"])
        except (KeyError, TypeError, IndexError, ValueError) as error:
            raise ValueError(f"the snapshot cannot be taken up: {error}") from error
        return phase

    def _observe(self, fix: Fix | None, tracks: Tracks | None, elapsed_s: float) -> None:
        """Give the input to the estimators; or in contact, to the monitor of the port alone."""
        observer, capture, time_s = self._observer, self._capture, self._time_s
        fix, captured = observer.screen(fix), self._machine.phase is State.CAPTURED
        if fix and not observer.navigation.started and not captured:
            observer.take_fix(fix)
            fix = None
        if not captured and capture.has_begun(fix, time_s, elapsed_s):
            captured = self._sequencer.fire(Event.CAPTURE)
            observer.navigation.restart()
        if captured and (event := capture.end(fix)):
            self._arbiter.release("the chaser has only now left the port")
            captured = not self._sequencer.fire(event)
        if fix and not captured:
            observer.take_fix(fix)
        observer.take_tracks(tracks)

    def _judge_input(self, inhibit: str | None) -> str | None:
        """Fire the event that the input calls for. Returns why no burn may fire, if none may."""
        observer, machine, navigation = self._observer, self._machine, self._observer.navigation
        missing, fault = observer.missing, observer.fault
        if navigation.latched:
            self._sequencer.fire(Event.LATCH)
        withheld = inhibit
        if missing and not (navigation.started and self._gate.basis):
            withheld = withheld or missing
        elif not self._scenario.guidance.blind_fallback:
            doubt = navigation.contradiction if navigation.in_doubt else None
            withheld = withheld or fault or missing or doubt
        self._announce("inhibit", withheld and f"burns inhibited: {withheld}")
        if withheld:
            if inhibit or not (machine.state is State.STARTING and observer.waiting):
                machine.fire(Event.INHIBIT)
            return withheld
        self._announce("input", missing and f"{missing}: flying the certified fallback blind")
        self._announce("fault", None if missing else fault and f"{fault}: it is not used")
        lost = Event.INPUT_LOST if missing else Event.INPUT_GOOD
        machine.fire(Event.INPUT_DOUBTED if navigation.in_doubt else lost)
        return None

    def _announce(self, topic: str, text: str | None) -> None:
        """Alert when a lasting condition begins or changes, but not when only its figures do."""
        gist = text and "".join(filter(str.isalpha, text))
        if text and gist != self._announced.get(topic):
            self._alerts.add(text)
        self._announced[topic] = gist

    def _vector(self, value: ArrayLike, what: str) -> Array | None:
        with contextlib.suppress(TypeError, ValueError):
            vector = np.array(value, float)
            if vector.shape == (3,) and math.isfinite(norm(vector)):
                return vector
        self._alerts.add(f"{what} is not three finite numbers, and is ignored")
        return None

    def _withhold(self, start_s: float, end_s: float, how: str) -> None:
        """Nothing is fired over this span, which the certificate may not have expected."""
        burn_s = self._gate.next_burn_s(start_s)
        if burn_s < end_s - self._scenario.timing.sample_period_s / 2:
            self._alerts.invalidate(f"the burn at {burn_s:g} s was {how}")

    def _is_prompted(self, time_s: float, nominal: Array | None) -> bool:
        """A refused controller asks again at every sample, and a search would find the same."""
        dwell = self._observer.dwell
        if nominal is None or not (nominal.any() and dwell.allows(time_s)):
            return False
        asked_s, asked = self._nominal
        recent = time_s < asked_s + _NOMINAL_DWELLS * self._scenario.timing.dwell_time_s
        same = norm(nominal - asked) < _SAME_NOMINAL * norm(nominal)
        if recent and same and dwell.last_burn_s < asked_s:
            return False
        self._nominal = time_s, nominal
        return True

    def _is_too_late(self) -> bool:
        last_safe_s = self._last_safe_abort_s()
        return last_safe_s is not None and self._time_s > last_safe_s

    def _last_safe_abort_s(self) -> float | None:
        planned_s = self._arbiter.proposal.last_safe_abort_s
        return planned_s and planned_s - self._latency.planning_s - self._latency.lead_s

    def _status(self, time_s: float, assurance: Assurance) -> tuple[Mode, str]:
        arbiter, state, held = self._arbiter, self._machine.state, self._gate.held
        mode, reason = mode_of(state, arbiter.proposal), arbiter.proposal.reason
        if state is State.ABORTED:
            reason = f"free drift stays clear for {abort_drift_s(self._scenario):.0f} s"
        elif state is State.ESCAPING and self._sequencer.is_on_clear_drift(time_s):
            mode, reason = "hold", "waiting for good input, on a drift that stays clear"
        elif mode == "aborting" and held.contact and held.holds:
            mode, reason = "approach", "too late to retreat: committed to contact"
        elif state is State.BLIND:
            reason = f"flying the certified fallback blind: {self._observer.missing}"
        elif arbiter.falling_back:
            reason = "flying the certified fallback"
        if not assurance.certified:
            reason = assurance.cause
            if arbiter.awaits_first_answer and not held.holds:
                reason = f"waiting for the first plan ({held.cause})"
            elif not held.holds and assurance.cause == held.cause:
                reason = f"flying the action that violates least ({held.cause})"
        # A schedule that fails has been announced by the arbiter, and a bad fix by navigation.
        unsaid = (
            held.holds and not assurance.certified and not self._observer.navigation.contradiction
        )
        self._announce("assurance", f"not certified: {reason}" if unsaid else None)
        return mode, reason

    def _delta_v_to_go(self, proposal: Proposal, time_s: float) -> float | None:
        last_burn_s = self._observer.dwell.last_burn_s
        if self._to_go[0] is not proposal or self._to_go[1] != last_burn_s:
            left = proposal.plan and proposal.plan.between(max(time_s, last_burn_s + 1e-3))
            self._to_go = proposal, last_burn_s, None if left is None else left.delta_v_mps
        return self._to_go[2]

    def _decision(
        self,
        time_s: float,
        impulse: Array,
        status: tuple[Mode, str],
        assurance: Assurance,
        started: float,
        replanned: bool,
    ) -> Decision:
        proposal, observer, machine = self._arbiter.proposal, self._observer, self._machine
        alerts, to_go_mps = self._alerts.take(), self._delta_v_to_go(proposal, time_s)
        troubled = bool(alerts or proposal.problem or observer.fault or observer.tracking.lost)
        early = time_s <= self._first_s + _START_UP_S + observer.max_age_s
        waiting = machine.state is State.STARTING or self._arbiter.awaits_first_answer
        troubled = troubled or self._arbiter.falling_back
        return Decision(
            time_s=time_s,
            delta_v_mps=impulse,
            mode=status[0],
            reason=status[1],
            certified=assurance.certified,
            certified_until_s=assurance.until_s,
            next_opportunity_s=max(time_s, observer.dwell.rested_s),
            solve_time_s=time.perf_counter() - started,
            replanned=replanned,
            margins=assurance.margins,
            alerts=alerts,
            last_safe_abort_s=self._last_safe_abort_s(),
            plan=proposal.plan,
            path_m=proposal.path_m,
            state=machine.state.value,
            severity=severity_of(machine.state, assurance, troubled, early and waiting),
            mission=mission_status(machine.phase, self._mission, proposal, time_s, to_go_mps),
        )

"""The last check before the valves. It trusts neither guidance nor the clock."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..orbit.arrays import Array
from ..safety.values import TIME_TOLERANCE_S
from ..scenario.model import Scenario
from .errors import SetupError
from .link import Link
from .outcome import Outcome, Refusal
from .packets import Report, Result
from .setup import check_setup, propulsion_of
from .state import START_AFRESH, Burn, DriverState, StateFile

if TYPE_CHECKING:
    from .propulsion import Propulsion

_LISTEN_S = 0.005
_SIZE_TOLERANCE_MPS = 1e-9
_LAST_TIME_S = 9e9  # the link's signed 64-bit nanoseconds end soon after
_NOT_FIRED = {
    Result.LATE: Refusal("late", "it reached the controller after its time"),
    Result.CANCELLED: Refusal("disarmed", "it was cancelled before its time"),
    Result.WRONG_LAYOUT: Refusal("controller", "the controller has another number of thrusters"),
    Result.INHIBITED: Refusal("controller", "the controller is inhibited"),
    Result.STALE: Refusal("controller", "the controller has already settled a later burn"),
}


class Driver:
    """Enforces the dwell and the impulse limits, allocates burns, and says what fired.

    With no `link`, a burn that passes the rules has fired; with no `vehicle` either, it fires
    exactly as commanded. With a link, the driver starts disarmed unless `armed` says otherwise.
    A command may be `late_s` behind the clock (half a sample by default), or `lead_s` and a
    dwell ahead of it. Raises SetupError for a setup that cannot be flown.
    """

    def __init__(
        self,
        scenario: Scenario,
        state_file: Path | str | None = None,
        link: Link | None = None,
        armed: bool | None = None,
        late_s: float | None = None,
        lead_s: float = 0.0,
    ) -> None:
        check_setup(scenario)
        if link and not scenario.vehicle:
            raise SetupError("a link needs the scenario's `vehicle` section, to work out on-times")
        if link and not state_file:
            raise SetupError("a link needs a state file, so that a restart cannot shorten a dwell")
        self._limits = scenario.thruster
        self._dwell_s = scenario.timing.dwell_time_s
        self._late_s = scenario.timing.sample_period_s / 2 if late_s is None else late_s
        self._early_s = lead_s + self._dwell_s
        self._propulsion = propulsion_of(scenario.vehicle) if scenario.vehicle else None
        self._link = link
        self._armed = link is None if armed is None else armed
        self._file = StateFile(Path(state_file)) if state_file else None
        self._unstored = False
        try:
            self._state = self._file.load() if self._file else DriverState()
            self._check_resumable(scenario)
        except SetupError:
            self.close()
            raise
        self._cancel_up_to = 0 if self._armed else self._state.last_number

    @property
    def armed(self) -> bool:
        return self._armed

    @property
    def in_flight(self) -> bool:
        """Whether a burn was sent, and its fate is not yet known."""
        return bool(self._state.in_flight)

    @property
    def last_fired(self) -> Outcome | None:
        fired = self._state.last_fired
        return Outcome(fired.time_s, "fired", np.array(fired.delta_v_mps)) if fired else None

    @property
    def last_burn_s(self) -> float | None:
        """When the dwell started. A burn in flight counts until it is known not to have fired."""
        state = self._state
        last = state.in_flight[-1] if state.in_flight else state.last_fired
        return last.time_s if last else None

    @property
    def propellant_kg(self) -> float | None:
        """What is left once the burns in flight have fired; None with no vehicle."""
        if self._propulsion is None:
            return None
        return self._propulsion.vehicle.propellant_kg - self._committed_kg(self._propulsion)

    def arm(self) -> None:
        self._armed = True

    def disarm(self) -> None:
        """Refuse further burns, and cancel any that has not yet started."""
        self._armed = False
        self._cancel_up_to = self._state.last_number

    def command(
        self,
        time_s: float,
        delta_v_mps: Array | Sequence[float],
        now_s: float | None = None,
        attitude_xyzw: Sequence[float] | None = None,
    ) -> Outcome:
        """Fire a Hill-frame delta-v at `time_s`, or say why not. `now_s` defaults to `time_s`.

        `attitude_xyzw` turns body axes to Hill axes, and defaults to the vehicle's.
        """
        delta_v = np.array(delta_v_mps, float)
        if not delta_v.any():
            return Outcome(time_s, "coast")
        now_s = time_s if now_s is None else now_s
        try:
            self._check_time(time_s, now_s)
            self._check_size(delta_v)
            if not self._armed:
                raise Refusal("disarmed", "the driver is disarmed")
            if self._propulsion is None:
                return self._fire(time_s, delta_v, 0.0)
            return self._allocate(self._propulsion, time_s, delta_v, now_s, attitude_xyzw)
        except Refusal as refusal:
            return refusal.outcome(time_s)

    def poll(self, now_s: float | None, wait_s: float = 0.0) -> list[Outcome]:
        """Serve the link, and return the final outcomes of burns that were sent.

        Call it every few milliseconds of real time, with `now_s` None until there is a clock.
        It waits up to `wait_s` for an outcome.
        """
        if self._link is None or self._propulsion is None:
            return []
        deadline = time.monotonic() + wait_s
        while True:
            self._transmit(self._link, now_s)
            self._link.listen(min(max(deadline - time.monotonic(), 0.0), _LISTEN_S))
            if self._state.in_flight and (report := self._link.report_on(self._state.in_flight[0])):
                return [self._settle(self._propulsion, report)]
            if time.monotonic() >= deadline:
                return []

    def close(self) -> None:
        if self._link:
            self._link.close()
        if self._file:
            self._file.close()

    def _check_resumable(self, scenario: Scenario) -> None:
        thrusters = len(scenario.vehicle.thrusters) if self._link and scenario.vehicle else 0
        if self._file and any(len(b.on_times_ns) != thrusters for b in self._state.in_flight):
            raise SetupError(
                f"{self._file.path}: a burn is still in flight on a link to another vehicle",
                f"Restart as before to settle it. {START_AFRESH}",
            )

    def _check_time(self, time_s: float, now_s: float) -> None:
        if not (abs(time_s) < _LAST_TIME_S and abs(now_s) < _LAST_TIME_S):
            raise Refusal("not_finite", f"its time, {time_s} s, or the clock's is out of range")
        accepted_s, burn_s = self._state.last_accepted_s, self.last_burn_s
        if accepted_s is not None and time_s <= accepted_s + TIME_TOLERANCE_S:
            raise Refusal("repeated", f"a burn for {accepted_s:.3f} s was already accepted")
        if now_s - time_s > self._late_s + TIME_TOLERANCE_S:
            raise Refusal("late", f"it is {now_s - time_s:.3f} s late")
        if time_s - now_s > self._early_s + TIME_TOLERANCE_S:
            raise Refusal("early", f"it is {time_s - now_s:.3f} s ahead of the driver's clock")
        if burn_s is not None and time_s - burn_s < self._dwell_s - TIME_TOLERANCE_S:
            since = f"{time_s - burn_s:.3f} s after the last burn"
            raise Refusal("dwell", f"it is {since}, inside the dwell of {self._dwell_s:g} s")

    def _check_size(self, delta_v_mps: Array) -> None:
        size = math.hypot(*delta_v_mps)
        least, most = self._limits.min_impulse_mps, self._limits.max_impulse_mps
        if not math.isfinite(size):
            raise Refusal("not_finite", f"its delta-v, {delta_v_mps}, is not finite")
        if size > most + _SIZE_TOLERANCE_MPS:
            raise Refusal("too_large", f"{size:.6g} m/s is above the maximum of {most:g} m/s")
        if size < least - _SIZE_TOLERANCE_MPS:
            raise Refusal("too_small", f"{size:.6g} m/s is below the minimum of {least:g} m/s")

    def _allocate(
        self,
        propulsion: Propulsion,
        time_s: float,
        delta_v_mps: Array,
        now_s: float,
        attitude_xyzw: Sequence[float] | None,
    ) -> Outcome:
        vehicle = propulsion.vehicle
        attitude = vehicle.attitude_xyzw if attitude_xyzw is None else attitude_xyzw
        if not 1e-6 < math.hypot(*attitude) < 1e6:
            raise Refusal("not_finite", f"the attitude, {attitude}, is not a rotation")
        committed_kg = self._committed_kg(propulsion)
        mass_kg, left_kg = vehicle.mass_kg - committed_kg, vehicle.propellant_kg - committed_kg
        on_times_ns = propulsion.on_times_ns(delta_v_mps, mass_kg, attitude)
        needed_kg = propulsion.propellant_kg(on_times_ns)
        if not any(on_times_ns):
            raise Refusal("too_small", "it is too small for the thrusters' minimum on-time")
        if needed_kg > left_kg:
            raise Refusal("propellant", f"it needs {needed_kg:.4g} kg; {left_kg:.4g} kg is left")
        if self._link is None:
            fired_mps = propulsion.delta_v_mps(on_times_ns, mass_kg, attitude)
            return self._fire(time_s, fired_mps, needed_kg)
        # Numbers follow the calendar, so that they still rise if the state file is lost.
        number = max(self._state.last_number + 1, time.time_ns() // 1000)
        burn = Burn(number, float(time_s), on_times_ns, tuple(map(float, attitude)))
        return self._send(self._link, burn, now_s)

    def _committed_kg(self, propulsion: Propulsion) -> float:
        reserved_kg = sum(propulsion.propellant_kg(b.on_times_ns) for b in self._state.in_flight)
        return self._state.propellant_used_kg + reserved_kg

    def _fire(self, time_s: float, delta_v_mps: Array, propellant_kg: float) -> Outcome:
        fired = self._state.after_firing(time_s, delta_v_mps, propellant_kg)
        self._commit(replace(fired, last_accepted_s=float(time_s)))
        return Outcome(time_s, "fired", delta_v_mps)

    def _send(self, link: Link, burn: Burn, now_s: float) -> Outcome:
        link.listen()
        # A stepped clock waits for the link to come back; a running one does not.
        if link.clock_rate and not link.up:
            raise Refusal("link", link.problem)
        state = replace(self._state, last_accepted_s=burn.time_s, last_number=burn.number)
        self._commit(replace(state, in_flight=(*state.in_flight, burn)))
        self._transmit(link, now_s)
        return Outcome(burn.time_s, "sent")

    def _commit(self, state: DriverState) -> None:
        """Adopt a state that lets a burn fire, but only once it is on the disk."""
        try:
            if self._file:
                self._file.store(state)
        except OSError as error:
            raise Refusal("storage", f"the time of the burn cannot be stored: {error}") from error
        self._state, self._unstored = state, False

    def _transmit(self, link: Link, now_s: float | None) -> None:
        if now_s is None:
            return
        link.beat(now_s)
        # The controller remembers one burn, so the next waits until the last one's fate is stored.
        if self._state.in_flight and self._catch_up():
            burn = self._state.in_flight[0]
            link.ask(burn, now_s, cancel=burn.number <= self._cancel_up_to)

    def _catch_up(self) -> bool:
        """Store what a report changed, if that is still to do. Returns whether all is stored."""
        if self._unstored:
            with contextlib.suppress(Refusal):
                self._commit(self._state)
        return not self._unstored

    def _settle(self, propulsion: Propulsion, report: Report) -> Outcome:
        burn = self._state.in_flight[0]
        state = replace(self._state, in_flight=self._state.in_flight[1:])
        if report.result is Result.FIRED:
            mass_kg = propulsion.vehicle.mass_kg - state.propellant_used_kg
            on_times_ns, reason = report.on_times_ns, ""
            if len(on_times_ns) != len(burn.on_times_ns) or (
                propulsion.propellant_kg(on_times_ns) >= mass_kg
            ):
                on_times_ns = burn.on_times_ns
                reason = "the controller's on-times are impossible; the commanded ones are assumed"
            fired_mps = propulsion.delta_v_mps(on_times_ns, mass_kg, burn.attitude_xyzw)
            state = state.after_firing(
                burn.time_s, fired_mps, propulsion.propellant_kg(on_times_ns)
            )
            outcome = Outcome(burn.time_s, "fired", fired_mps, reason=reason)
        else:
            outcome = _NOT_FIRED[report.result].outcome(burn.time_s)
        self._state, self._unstored = state, True
        self._catch_up()
        return outcome

"""Capture at a port, by the fixes or by a signal, and the separation that may follow."""

import math

from ..safety.alerts import Alerts
from ..safety.gate import Gate
from ..safety.monitors.contact import ContactMonitor
from ..safety.observer import Observer
from ..safety.values import Estimate, Fix
from ..scenario.model import Scenario
from .mission import Mission
from .modes import Event


class Capture:
    """Turns what the contact monitor and the capture signal say into the machine's events."""

    def __init__(
        self, scenario: Scenario, mission: Mission, gate: Gate, observer: Observer, alerts: Alerts
    ) -> None:
        self._mission, self._gate, self._observer, self._alerts = mission, gate, observer, alerts
        self._monitor = ContactMonitor(scenario) if scenario.goal.closing_speed_mps else None
        self.signalled = self._released = False

    @property
    def monitor(self) -> ContactMonitor | None:
        """The port's monitor, on the leg that ends there."""
        return self._monitor if self._mission.waypoint is None else None

    def report(self, captured: bool) -> None:
        self._released = not captured and (self._released or self.signalled)
        self.signalled = captured

    def has_begun(self, fix: Fix | None, time_s: float, elapsed_s: float) -> bool:
        """Whether the chaser may be at the port. Ask before navigation takes this sample's fix,
        which would show a stop that no dynamics explain.
        """
        monitor, held = self.monitor, self._gate.held
        if not (self.signalled or (monitor and self._observer.navigation.started)):
            return False
        committed = held.contact and held.holds and not self._observer.needs_recheck
        committed = committed and self._gate.next_burn_s(time_s) == math.inf
        sure = self.signalled or (committed and time_s >= held.until_s)
        if monitor and not sure:
            sure = self._is_seen(monitor, fix, time_s)
            if not (sure or self._is_expected(monitor, committed, time_s, elapsed_s)):
                return False
        if monitor:
            monitor.begin(held.until_s if committed else time_s, sure or committed)
        self._released = False
        return True

    def _is_seen(self, monitor: ContactMonitor, fix: Fix | None, time_s: float) -> bool:
        """Whether a fix shows rest against the port, where the one before could have led.

        A chaser that creeps up to the port looks the same, so a proof that it stays short stands
        until a fix contradicts it.
        """
        gate, before = self._gate, self._observer.navigation.newest
        if before is None or not monitor.is_near(before, time_s):
            return False
        newest = before if fix is None else self._observer.bounded(fix)
        if self._is_proved_short(time_s) and not gate.residual(newest):
            return False
        return monitor.is_resting(newest)

    def _is_proved_short(self, time_s: float) -> bool:
        gate = self._gate
        return gate.covers(time_s) and not (gate.held.contact or self._observer.needs_recheck)

    def _is_expected(
        self, monitor: ContactMonitor, committed: bool, time_s: float, elapsed_s: float
    ) -> bool:
        """Whether the trusted estimate has reached the port. The gate often rules that out."""
        gate, navigation = self._gate, self._observer.navigation
        if self._is_proved_short(time_s):
            return False
        if not self._observer.needs_recheck:
            envelope = gate.held.envelope(time_s)
            if envelope and not monitor.is_near(Estimate(time_s, *envelope), time_s):
                return False
        elif not (navigation.newest and monitor.is_near(navigation.newest, time_s)):
            return False
        return monitor.may_touch(navigation.at(time_s), committed, elapsed_s)

    def end(self, fix: Fix | None) -> Event | None:
        """Take a fix in contact. Returns the event that ends the capture, if one does."""
        monitor = self.monitor
        left = bool(monitor and fix and monitor.separated(self._observer.bounded(fix)))
        if self.signalled or not (left or self._released):
            return None
        if monitor is None:
            return Event.RELEASE
        seen = "the chaser has left the port" if left else "the capture signal has dropped"
        self._alerts.add(f"the capture has failed, for {seen}: backing out")
        return Event.SEPARATION

"""Guidance's input topics, gathered into what one sample knows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from scipy.integrate import solve_ivp

from ...guidance.checks import is_on_orbit
from ...guidance.messages import Fix
from ...orbit.arrays import Array, lengths
from ...safety.values import Tracks
from ...scenario import Scenario
from ..messages import topics
from ..messages.cloud import read_tracks
from ..messages.convert import MessageError, read_bound, read_delta_v, read_state
from ..messages.timeline import SECOND_NS, TOLERANCE_NS, Timeline
from .inbox import Inbox

# Older than this and the lead, a wish is not flown, and a first fix does not set time 0.
STALE_SAMPLES = 3


@dataclass(frozen=True, eq=False)
class Observed:
    """The arguments of one `Guidance.step`, and what was wrong with a wish that it must ignore."""

    fix: Fix | None = None
    tracks: Tracks | None = None
    nominal_mps: Array | None = None
    inhibit: str | None = None
    alerts: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Stamped:
    time_s: float
    value: Array


class Inputs:
    """An inbox a topic. Set `timeline` once time 0 is known, before the first `gather`."""

    def __init__(self, scenario: Scenario, covariance_sigmas: float) -> None:
        self.timeline = Timeline(scenario.timing.sample_period_s)
        self.covariance_sigmas = covariance_sigmas
        self._orbit = scenario.orbit
        self.state = Inbox(topics.RELATIVE_STATE.name, self.read_fix)
        self.tracks = Inbox(topics.OBSTACLE_TRACKS.name, self._read_tracks)
        self.target = Inbox(topics.TARGET_STATE.name, self._read_target)
        self.nominal = Inbox(topics.NOMINAL.name, self._read_nominal)
        self._bare_fix: Fix | None = None
        self._fix: Fix | None = None
        self._told_target: Stamped | None = None
        self._target: Stamped | None = None
        self._used_nominal: Stamped | None = None

    def gather(self, stamp_ns: int, lead_s: float) -> Observed:
        """What is known for the sample at `stamp_ns`, which is decided `lead_s` ahead."""
        fix, target = self.state.take(stamp_ns), self.target.take(stamp_ns)
        tracks, wish = self.tracks.take(stamp_ns), self.nominal.take(stamp_ns)
        if target is not self._told_target:
            self._told_target = self._target = target
        faults = [inbox.fault for inbox in (self.state, self.tracks, self.target) if inbox.fault]
        if fix is not self._bare_fix:
            try:
                self._fix = fix and replace(fix, target=self._target_at(fix.time_s))
                self._bare_fix = fix
            except MessageError as error:
                faults.append(f"{self.target.topic} {error}")
        # A wish is flown once, at the first sample that can. Its fault does not inhibit, because
        # the filter may still have to burn unasked.
        oldest_s = self.timeline.seconds(stamp_ns) - lead_s - STALE_SAMPLES * self.timeline.period_s
        nominal, fault = None, self.nominal.fault
        if wish is not None and wish is not self._used_nominal:
            self._used_nominal = wish
            if wish.time_s >= oldest_s:
                nominal = wish.value
            else:
                fault = f"{self.nominal.topic} is stale"
        alerts = (f"{fault}, and is ignored",) if fault else ()
        return Observed(self._fix, tracks, nominal, "; ".join(faults) or None, alerts)

    def overdue(self, stamp_ns: int) -> bool:
        """Whether a topic's rhythm promises a message for this sample that has not yet come."""
        period_ns = round(self.timeline.period_s * SECOND_NS)
        inboxes: tuple[Inbox[Any], ...] = (self.state, self.tracks, self.target, self.nominal)
        for inbox in inboxes:
            expected_ns = inbox.expected_ns(period_ns)
            if expected_ns is not None and expected_ns <= stamp_ns + TOLERANCE_NS:
                needed = inbox is self.state or inbox is self.tracks
                if needed or expected_ns > stamp_ns - period_ns + TOLERANCE_NS:
                    return True
        return False

    def read_fix(self, message: Odometry, stamp_ns: int) -> Fix:
        return Fix(
            self.timeline.seconds(stamp_ns),
            read_state(message, topics.HILL),
            position_error_m=read_bound(message.pose.covariance, self.covariance_sigmas),
            velocity_error_mps=read_bound(message.twist.covariance, self.covariance_sigmas),
        )

    def _read_tracks(self, message: Any, stamp_ns: int) -> Tracks:
        return read_tracks(message, self.timeline.seconds(stamp_ns))

    def _read_nominal(self, message: Any, stamp_ns: int) -> Stamped:
        return Stamped(self.timeline.seconds(stamp_ns), read_delta_v(message))

    def _read_target(self, message: Odometry, stamp_ns: int) -> Stamped:
        state = read_state(message, topics.ECI)
        radius_m, speed_mps = lengths(state)
        if not (radius_m > self._orbit.periapsis_m / 2 and is_on_orbit(self._orbit, state)):
            raise MessageError(
                f"is not on an orbit like the scenario's: {radius_m:.6g} m from the centre, "
                f"at {speed_mps:.6g} m/s"
            )
        return Stamped(self.timeline.seconds(stamp_ns), state)

    def _target_at(self, time_s: float) -> Array | None:
        """The target flown to a fix's time, as the two topics need not share their stamps."""
        known, field = self._target, self._orbit.field
        if known is None or known.time_s == time_s:
            return None if known is None else known.value
        if abs(time_s - known.time_s) > self._orbit.period_s:
            raise MessageError("is stale: it is stamped more than an orbit from the fix")
        flown = solve_ivp(
            lambda _, state: np.concatenate([state[3:], field.acceleration(state[:3])]),
            (known.time_s, time_s),
            known.value,
            "DOP853",
            rtol=1e-13,
            atol=1e-9,
        )
        self._target = Stamped(time_s, flown.y[:, -1])
        return self._target.value

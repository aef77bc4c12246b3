"""Guidance's input topics, gathered into what one sample knows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...guidance.messages import Fix
from ...orbit.arrays import Array, lengths
from ...safety.monitors.inputs import is_on_orbit
from ...safety.values import Tracks
from ...scenario import Scenario
from ..messages import topics
from ..messages.cloud import read_tracks
from ..messages.frames import Frames
from ..messages.reading import (
    MessageError,
    read_bound,
    read_delta_v,
    read_inertial_state,
    read_relative_state,
)
from ..messages.timeline import SECOND_NS, TOLERANCE_NS, Timeline
from .inbox import Inbox

# Older than this and the lead, a nominal command is not flown, and a first fix does not set time 0.
STALE_SAMPLES = 3


@dataclass(frozen=True, eq=False)
class Observed:
    """The input of one step of guidance.

    fault: why a sensor's newest message cannot be used.
    alerts: what is wrong, but does not keep guidance from acting.
    stamps_ns: by topic, the stamp of the last message read.
    """

    fix: Fix | None = None
    tracks: Tracks | None = None
    nominal_mps: Array | None = None
    captured: bool | None = None
    fault: str | None = None
    alerts: tuple[str, ...] = ()
    stamps_ns: Mapping[str, int] = field(default_factory=dict)
    covariance_sigmas: float = 3.0


@dataclass(frozen=True, eq=False)
class Stamped:
    time_s: float
    value: Array


class Inputs:
    """An inbox a topic. Set `timeline` once time 0 is known, before the first `gather`."""

    def __init__(self, scenario: Scenario, frames: Frames, covariance_sigmas: float) -> None:
        self.timeline = Timeline(scenario.timing.sample_period_s)
        self.frames, self.covariance_sigmas = frames, covariance_sigmas
        self._orbit, self._max_age_s = scenario.orbit, scenario.guidance.max_input_age_s
        self.state = Inbox(topics.RELATIVE_STATE.name, self.read_fix)
        self.tracks = Inbox(topics.OBSTACLE_TRACKS.name, self._read_tracks)
        self.target = Inbox(topics.TARGET_STATE.name, self._read_target)
        self.nominal = Inbox(topics.NOMINAL.name, self._read_nominal)
        self.inboxes: tuple[Inbox[Any], ...] = self.state, self.tracks, self.target, self.nominal
        #: The port's last word, if it has spoken.
        self.captured: bool | None = None
        self._bare_fix: Fix | None = None
        self._fix: Fix | None = None
        self._told_target: Stamped | None = None
        self._target: Stamped | None = None
        self._used_nominal: Stamped | None = None

    def gather(self, stamp_ns: int, lead_s: float) -> Observed:
        """What is known for the sample at `stamp_ns`, which is decided `lead_s` ahead."""
        latest_ns = stamp_ns + round(lead_s * SECOND_NS)
        fix, tracks = self.state.take(stamp_ns, latest_ns), self.tracks.take(stamp_ns, latest_ns)
        if (target := self.target.take(stamp_ns)) is not self._told_target:
            self._told_target = self._target = target
        faults = [inbox.fault for inbox in (self.state, self.tracks, self.target) if inbox.fault]
        # A fix means nothing without the target that it is relative to.
        if fix is not self._bare_fix and not self.target.fault:
            try:
                self._fix = fix and replace(fix, target=self._target_at(fix.time_s))
                self._bare_fix = fix
            except MessageError as error:
                faults.append(f"{self.target.topic} {error}")
        oldest_s = lead_s + STALE_SAMPLES * self.timeline.period_s
        nominal_mps, ignored = self._nominal(stamp_ns, oldest_s)
        behind = [
            f"{inbox.topic} is stamped {round(inbox.age_s, 1):g} s behind the clock"
            for inbox in (self.state, self.tracks)
            if inbox.age_s is not None and inbox.age_s > max(oldest_s, self._max_age_s or 0.0)
        ]
        return Observed(
            self._fix,
            tracks,
            nominal_mps,
            self.captured,
            "; ".join(faults) or None,
            (*behind, *ignored),
            {each.topic: each.taken_ns for each in self.inboxes if each.taken_ns is not None},
            self.covariance_sigmas,
        )

    def _nominal(self, stamp_ns: int, oldest_s: float) -> tuple[Array | None, list[str]]:
        """A nominal command is flown once, at the first sample that can.

        A bad one is only ignored, because the filter may still have to burn unasked.
        """
        nominal, fault = self.nominal.take(stamp_ns), self.nominal.fault
        if nominal is not None and nominal is not self._used_nominal:
            self._used_nominal = nominal
            if nominal.time_s >= self.timeline.seconds(stamp_ns) - oldest_s:
                return nominal.value, []
            fault = f"{self.nominal.topic} is stale"
        return None, [f"{fault}, and is ignored"] if fault else []

    def overdue(self, stamp_ns: int) -> bool:
        """Whether a topic's rhythm promises a message for this sample that has not yet come."""
        period_ns = round(self.timeline.period_s * SECOND_NS)
        for inbox in self.inboxes:
            expected_ns = inbox.expected_ns(period_ns)
            if expected_ns is not None and expected_ns <= stamp_ns + TOLERANCE_NS:
                needed = inbox is self.state or inbox is self.tracks
                if needed or expected_ns > stamp_ns - period_ns + TOLERANCE_NS:
                    return True
        return False

    def read_fix(self, message: Any, stamp_ns: int) -> Fix:
        return Fix(
            self.timeline.seconds(stamp_ns),
            read_relative_state(message, self.frames),
            position_error_m=read_bound(message.pose.covariance, self.covariance_sigmas),
            velocity_error_mps=read_bound(message.twist.covariance, self.covariance_sigmas),
        )

    def _read_tracks(self, message: Any, stamp_ns: int) -> Tracks:
        return read_tracks(message, self.timeline.seconds(stamp_ns), self.frames)

    def _read_nominal(self, message: Any, stamp_ns: int) -> Stamped:
        return Stamped(self.timeline.seconds(stamp_ns), read_delta_v(message, self.frames))

    def _read_target(self, message: Any, stamp_ns: int) -> Stamped:
        state = read_inertial_state(message, self.frames)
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
        from scipy.integrate import solve_ivp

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

"""Where the tracked obstacles will be, and how far from there they may really be."""

from collections.abc import Sequence

import numpy as np

from ..orbit.arrays import Array, apply, gain, norm
from ..orbit.bodies import fly_offsets
from ..orbit.hill import from_hill, hill_matrix
from ..orbit.interpolate import hermite
from ..orbit.reference import Reference
from ..scenario.model import Errors
from .values import Tracks

_STEP_RAD = 0.025


class Forecast:
    """Tracks carried forward from one report, as far ahead as they are asked for.

    `revision` changes when the tracks bring news, and not when they merely sharpen the forecast.
    """

    def __init__(
        self,
        reference: Reference,
        tracks: Tracks,
        errors: Errors,
        revision: int = 0,
        names: Sequence[str] | None = None,
    ) -> None:
        count = len(tracks.radius_m)

        def column(values: Array | None, default: float | Array) -> Array:
            return np.broadcast_to(default if values is None else values, count).copy()

        self.reference, self.revision, self.start_s = reference, revision, tracks.time_s
        self.states, self.radius_m = np.array(tracks.states, float), column(tracks.radius_m, 0.0)
        self.ids = column(tracks.ids, np.arange(count))
        #: What margins and alerts call each track, where guidance has matched them to obstacles.
        self.names = names
        self.pinned = column(tracks.hill_fixed, False).astype(bool)
        self.position_error_m = column(tracks.position_error_m, errors.track_position_m)
        self.velocity_error_mps = column(tracks.velocity_error_mps, errors.track_velocity_mps)
        self.passive_safety_s = column(tracks.passive_safety_s, 0.0)
        self.states[self.pinned, 3:] = 0.0
        # Laws are shown these, and must not be able to change what the gate checks.
        for values in vars(self).values():
            if isinstance(values, np.ndarray):
                values.flags.writeable = False
        self._times = np.array([-np.inf])

    def __len__(self) -> int:
        return len(self.radius_m)

    def predict(self, times_s: Array, which: Array) -> tuple[Array, Array, Array]:
        """Hill states (t, k, 6) of the chosen obstacles, and their position and velocity errors."""
        span = self._span(times_s[0], times_s[-1])
        knots = self._times[span]
        states = hermite(knots, self._states[span, which], self._rates[span, which], times_s)
        bounds = self._errors[span, which][np.searchsorted(knots[1:-1], times_s)]
        return states, bounds[..., 0], bounds[..., 1]

    def gaps(self, start_s: float, end_s: float, low: Array, high: Array) -> Array:
        """A lower bound on each obstacle's clearance from a box, over a span of time."""
        span = self._span(start_s, end_s)
        least, most = self._low[span].min(axis=0), self._high[span].max(axis=0)
        return norm(np.maximum(np.maximum(least - high, low - most), 0.0)) - self.radius_m

    def tracks(self, time_s: float) -> Tracks:
        """The tracks expected at one time, with every column filled in."""
        states, position, velocity = self.predict(np.array([time_s]), np.arange(len(self)))
        return Tracks(
            time_s,
            states[0],
            self.radius_m,
            self.ids,
            self.pinned,
            position[0],
            velocity[0],
            self.passive_safety_s,
        )

    def _span(self, start_s: float, end_s: float) -> slice:
        """The knots that enclose a span. Row i of a bound's table covers knots i to i + 1."""
        if end_s > self._times[-1]:
            pace = float(self.reference.at(self.start_s).rate)
            self._tabulate(self.start_s + max(1.3 * (end_s - self.start_s), 1 / pace))
        first, last = np.searchsorted(self._times[1:-1], (start_s, end_s))
        return slice(first, last + 2)

    def _tabulate(self, end_s: float) -> None:
        times = self.reference.grid(self.start_s, end_s, _STEP_RAD / 2)
        if len(times) % 2 == 0:
            times = np.append(times, 2 * times[-1] - times[-2])
        states = np.tile(self.states, (len(times), 1, 1))
        rates, errors = np.zeros_like(states), np.zeros((*states.shape[:2], 2))
        errors[..., 0] = self.position_error_m
        free = np.flatnonzero(~self.pinned)
        if len(free):
            states[:, free], rates[:, free], errors[:, free] = self._fly(times, free)
        # Every other point is held back to measure the interpolation's own error.
        self._times, self._states, self._rates = times[::2], states[::2], rates[::2]
        missed = hermite(self._times, self._states, self._rates, times[1::2]) - states[1::2]
        missed = 2 * norm(missed.reshape(*missed.shape[:2], 2, 3))
        errors = np.maximum(np.maximum(errors[:-2:2], errors[1::2]), errors[2::2]) + missed
        self._errors = np.concatenate([errors, errors[-1:]])
        # A cubic piece lies within the hull of its Bézier points.
        steps = np.gradient(self._times)[:, None, None]
        reach = np.abs(self._rates[..., :3]) * (0.4 * steps) + self._errors[..., :1]
        reach[1:] += self._errors[:-1, :, :1]
        self._low, self._high = self._states[..., :3] - reach, self._states[..., :3] + reach
        self._states, self._rates = self._states.copy(), self._rates.copy()

    def _fly(self, times: Array, which: Array) -> tuple[Array, Array, Array]:
        """Hill states, their rates and their error bounds, for free-falling obstacles."""
        frames, gravity = self.reference.frames(times), self.reference.gravity
        radii = np.column_stack([self.position_error_m, self.velocity_error_mps])[which]
        doubtful = np.flatnonzero(radii.any(axis=1))
        probe = 1e-7 * frames.radius_m[0] * np.repeat([1.0, frames.rate[0]], 3)
        probes = (self.states[which[doubtful], None] + np.diag(probe)).reshape(-1, 6)
        start = from_hill(frames.target[0], np.vstack([self.states[which], probes]))
        offsets = fly_offsets(gravity, frames.target[0], start, times - times[0])
        flown = offsets @ hill_matrix(frames.target).swapaxes(1, 2)
        states, offsets = flown[:, : len(which)], offsets[:, : len(which)]

        # The error of the flow itself: round-off for Kepler's, the integrator's tolerance for J2.
        elapsed = (times - times[0])[:, None]
        floor = (1e-6 + 1e-8 * norm(states[..., :3])) * (1 + frames.rate[:, None] * elapsed) ** 2
        errors = np.stack([floor, floor * frames.rate[:, None]], axis=-1)
        if len(doubtful):
            moved = flown[:, len(which) :].reshape(len(times), -1, 6, 6)
            response = (moved - states[:, doubtful, None]) / probe[:, None]
            blocks = response.reshape(len(times), -1, 2, 3, 2, 3).transpose(3, 5, 0, 1, 4, 2)
            gains = gain(np.ascontiguousarray(blocks))
            linear = apply(gains, radii[doubtful])
            # Gravity's curvature adds at most L·e²/2 of acceleration to an error of size e.
            centres = frames.target[:, None, :3] + offsets[:, doubtful, :3]
            push = gravity.curvature_bound(norm(centres)) * (2 * linear[..., 0]) ** 2 / 2
            kick = np.cumsum(push * np.gradient(times)[:, None], axis=0)
            curved = np.maximum.accumulate(gains[..., 1], axis=0) * kick[..., None]
            errors[:, doubtful] += 1.01 * linear + 2 * curved
        return states, self._hill_rates(times, offsets), errors

    def _hill_rates(self, times: Array, offsets: Array) -> Array:
        """The time derivative of Hill states, with the frame's own turning differenced."""
        frames, gravity = self.reference.frames(times), self.reference.gravity
        centre = frames.target[:, None, :3]
        pull = gravity.acceleration(centre + offsets[..., :3]) - gravity.acceleration(centre)
        motion = np.concatenate([offsets[..., 3:], pull], axis=-1)
        step = 1e-4 / frames.rate[:, None]
        nudge = step * np.hstack([frames.target[:, 3:], gravity.acceleration(centre[:, 0])])
        turning = hill_matrix(frames.target + nudge) - hill_matrix(frames.target - nudge)
        turning /= 2 * step[..., None]
        return motion @ hill_matrix(frames.target).swapaxes(1, 2) + offsets @ turning.swapaxes(1, 2)

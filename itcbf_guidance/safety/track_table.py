"""Some tracks' paths and error bounds, tabulated as far ahead as they are asked for."""

import math
from contextlib import suppress

import numpy as np

from ..orbit.arrays import Array, apply, balls, gain, norm
from ..orbit.bodies import fly_offsets
from ..orbit.drift import Drift, target_flow
from ..orbit.hill import from_hill, hill_matrix, offset_matrix
from ..orbit.interpolate import hermite
from ..orbit.reference import Frames, Reference
from .free_fall import FallErrors
from .long_drift import DriftErrors, DriftSpread
from .target_push import frame_error

#: The step between knots, and after the first orbit for zones that are followed for a drift's sake.
_STEP_RAD, _LATE_STEP_RAD = 0.025, 0.1
#: Under J2, up to this many tracks are quicker to follow one by one than to integrate together.
_FEW = 3
#: Of the zones of passive safety, this many of the nearest are followed one by one in any case.
_MOST_LASTING = 8
#: Room for the error of differenced transition matrices, and for the bounds between knots.
_ROOM = 1.01


class TrackTable:
    """The tracks with Hill `states` (k, 6) and error `radii` (k, 2) at `start_s`.

    With `lasting`, they are zones of passive safety, which may be asked for many orbits ahead.
    `aged`, wherever it is given, stands for the push on the target between the tracks' time and the
    estimate's: see `Forecast.separation`.
    """

    def __init__(
        self,
        reference: Reference,
        start_s: float,
        states: Array,
        radii: Array,
        pinned: Array,
        push_mps2: float,
        lasting: bool,
    ) -> None:
        self._reference, self._start_s, self._lasting = reference, start_s, lasting
        self._first, self._radii, self._free = states, radii, ~pinned
        self._push_mps2 = push_mps2 if self._free.any() else 0.0
        self._times = np.array([-np.inf])
        #: The paths of the tracks that are near enough to the target's orbit to have one.
        self.drifts: dict[int, Drift] = {}

    def predict(self, times_s: Array, which: Array, aged: Array | None) -> tuple[Array, Array]:
        """Hill states (t, k, 6), and the radii (t, k, 2) of their positions and velocities."""
        if not self._free.any():
            states, errors = self._first[None, which], self._radii[None, which] * (1.0, 0.0)
            return states.repeat(len(times_s), axis=0), errors.repeat(len(times_s), axis=0)
        span = self._span(times_s[0], times_s[-1])
        knots = self._times[span]
        states = hermite(knots, self._states[span, which], self._rates[span, which], times_s)
        left = np.searchsorted(knots[1:-1], times_s)
        part = np.clip((times_s - knots[left]) / (knots[left + 1] - knots[left]), 0.0, 1.0)
        errors = _between(self._errors[span, which], left, part)
        if self._push_mps2:
            shared = _between(self._shared[span], left, part)
            moved = self._moved(shared, norm(states.reshape(*errors.shape, 3)), aged)
            errors += np.where(self._free[which, None], moved, 0.0)
        return states, errors

    def boxes(self, start_s: float, end_s: float, aged: Array | None) -> tuple[Array, Array]:
        """The low and high corners (k, 3) of boxes that hold each centre over a span of time."""
        if not self._free.any():
            return self._first[:, :3] - self._radii[:, :1], self._first[:, :3] + self._radii[:, :1]
        span = self._span(start_s, end_s)
        low, high = self._low[span].min(axis=0), self._high[span].max(axis=0)
        if not self._push_mps2:
            return low, high
        sizes = np.repeat(norm(np.maximum(-low, high))[None, :, None], 2, axis=2)
        moved = self._moved(self._shared[span].max(axis=0)[None], sizes, aged)[0, :, :1]
        moved = np.where(self._free[:, None], moved, 0.0)
        return low - moved, high + moved

    def drift_errors(self, index: int, aged: Array) -> DriftErrors:
        """The whole error set of one of `drifts`, about its tabulated path."""
        errors = DriftErrors(self.drifts[index], balls(*(self._radii[index] + aged[:2])))
        errors.floor_m += self._missed_m[index]
        return errors

    def _moved(self, shared: Array, sizes: Array, aged: Array | None) -> Array:
        """What the target's push adds to the radii of states of these `sizes`, (t, k, 2)."""
        if aged is not None:
            grown = shared[:, 4:].reshape(-1, 2, 2) @ aged[:2]
            return np.minimum(grown, shared[:, :2] + aged[2])[:, None]
        moved = shared[:, None, :2] + shared[:, None, 2:3] * sizes
        moved[..., 1] += shared[:, 3:4] * sizes[..., 0]
        return moved

    def _span(self, start_s: float, end_s: float) -> slice:
        """The knots that enclose a span."""
        if end_s > self._times[-1]:
            rate = float(self._reference.at(self._start_s).rate)
            ahead_s = end_s - self._start_s
            self._tabulate(self._start_s + max(ahead_s + min(0.3 * ahead_s, 10 / rate), 1 / rate))
        first, last = np.searchsorted(self._times[1:-1], (start_s, end_s))
        return slice(first, last + 2)

    def _tabulate(self, end_s: float) -> None:
        knots = self._reference.grid(self._start_s, end_s, _STEP_RAD)
        if self._lasting and len(knots) > (fine := round(math.tau / _STEP_RAD)):
            late = self._reference.grid(knots[fine - 1], end_s, _LATE_STEP_RAD)
            knots = np.concatenate([knots[: fine - 1], late])
        # Points midway between the knots are held back to measure the interpolation's own error.
        times = np.empty(2 * len(knots) - 1)
        times[::2], times[1::2] = knots, (knots[:-1] + knots[1:]) / 2
        frames = self._reference.frames(times)
        states = np.tile(self._first, (len(times), 1, 1))
        rates, errors = np.zeros_like(states), np.zeros((*states.shape[:2], 2))
        errors[..., 0] = self._radii[:, 0]
        free = np.flatnonzero(self._free)
        self.drifts = self._follow(free, end_s)
        for index, drift in self.drifts.items():
            spread = DriftSpread(DriftErrors(drift, balls(*self._radii[index])), times, frames)
            states[:, index] = drift.nodes(times).states
            errors[:, index] = _ROOM * np.column_stack([spread.position_m, spread.velocity_mps])
        if len(others := np.setdiff1d(free, list(self.drifts))):
            states[:, others], errors[:, others] = self._fly(times, frames, others)
        rates[:, free] = self._hill_rates(frames, states[:, free])

        missed = hermite(knots, states[::2], rates[::2], times[1::2]) - states[1::2]
        missed = 2 * norm(missed.reshape(*missed.shape[:2], 2, 3))
        self._missed_m, self._errors = missed[..., 0].max(axis=0), _at_knots(errors, missed)
        if self._push_mps2:
            self._shared = _at_knots(self._target_errors(times, frames), 0.0)
        self._states, self._rates = states[::2].copy(), rates[::2].copy()
        # A cubic piece lies within the hull of its Bézier points.
        steps = _beside_knots(np.diff(knots))[:, None, None]
        blur = _beside_knots(np.maximum(self._errors[:-1, :, :1], self._errors[1:, :, :1]))
        reach = np.abs(self._rates[..., :3]) * (steps / 3) + blur
        self._low, self._high = self._states[..., :3] - reach, self._states[..., :3] + reach
        self._times = knots

    def _follow(self, free: Array, end_s: float) -> dict[int, Drift]:
        drifts = {}
        if self._lasting or (self._reference.gravity.j2 and len(free) <= _FEW):
            for index in free[np.argsort(norm(self._first[free, :3]))[:_MOST_LASTING]].tolist():
                with suppress(ArithmeticError):
                    drifts[index] = Drift(self._reference, self._start_s, self._first[index], end_s)
        return drifts

    def _target_errors(self, times: Array, frames: Frames) -> Array:
        """Columns (t, 8): the target's two radii, its frame's two, and a 2 × 2 matrix of gains."""
        first, gravity = frames[0], self._reference.gravity
        fall = FallErrors(gravity, target_flow(times, frames), np.zeros((0, 6, 3)), self._push_mps2)
        rows = frames.basis @ first.inverse
        radii = fall.radii(times, rows @ first.to_hill) + fall.remainder(times, frames)
        gains = gain(np.ascontiguousarray(rows.reshape(-1, 2, 3, 2, 3).transpose(2, 4, 0, 1, 3)))
        return _ROOM * np.column_stack([*radii, *frame_error(frames, *radii), gains.reshape(-1, 4)])

    def _fly(self, times: Array, frames: Frames, which: Array) -> tuple[Array, Array]:
        """Hill states and their error bounds, for free-falling obstacles on any orbit."""
        gravity, radii = self._reference.gravity, self._radii[which]
        inexact = np.flatnonzero(radii.any(axis=1))
        probe = 1e-7 * frames.radius_m[0] * np.repeat([1.0, frames.rate[0]], 3)
        probes = (self._first[which[inexact], None] + np.diag(probe)).reshape(-1, 6)
        start = from_hill(frames.target[0], np.vstack([self._first[which], probes]))
        offsets = fly_offsets(gravity, frames.target[0], start, times - times[0])
        flown = offsets @ hill_matrix(frames.target).swapaxes(1, 2)
        states = flown[:, : len(which)]

        # The error of the flow itself: round-off for Kepler's, the integrator's tolerance for J2.
        elapsed = (times - times[0])[:, None]
        floor = (1e-6 + 1e-8 * norm(states[..., :3])) * (1 + frames.rate[:, None] * elapsed) ** 2
        errors = np.stack([floor, floor * frames.rate[:, None]], axis=-1)
        if len(inexact):
            moved = flown[:, len(which) :].reshape(len(times), -1, 6, 6)
            response = (moved - states[:, inexact, None]) / probe[:, None]
            blocks = response.reshape(len(times), -1, 2, 3, 2, 3).transpose(3, 5, 0, 1, 4, 2)
            gains = gain(np.ascontiguousarray(blocks))
            linear = apply(gains, radii[inexact])
            # Gravity's curvature adds at most L·e²/2 of acceleration to an error of size e.
            centres = frames.target[:, None, :3] + offsets[:, inexact, :3]
            push = gravity.curvature_bound(norm(centres)) * (2 * linear[..., 0]) ** 2 / 2
            kick = np.cumsum(push * np.gradient(times)[:, None], axis=0)
            curved = np.maximum.accumulate(gains[..., 1], axis=0) * kick[..., None]
            errors[:, inexact] += _ROOM * linear + 2 * curved
        return states, errors

    def _hill_rates(self, frames: Frames, states: Array) -> Array:
        """The time derivative of Hill states, with the frame's own turning differenced."""
        gravity, target = self._reference.gravity, frames.target
        offsets, own = (
            states @ offset_matrix(target).swapaxes(1, 2),
            gravity.acceleration(target[:, :3]),
        )
        pull = gravity.acceleration(target[:, None, :3] + offsets[..., :3]) - own[:, None]
        motion = np.concatenate([offsets[..., 3:], pull], axis=-1)
        step = 1e-4 / frames.rate[:, None]
        nudge = step * np.hstack([target[:, 3:], own])
        turning = hill_matrix(target + nudge) - hill_matrix(target - nudge)
        turning /= 2 * step[..., None]
        return motion @ frames.to_hill.swapaxes(1, 2) + offsets @ turning.swapaxes(1, 2)


def _at_knots(bounds: Array, extra: Array | float) -> Array:
    """From bounds at the knots and midway, values at the knots whose chords are bounds as well.

    `extra` is added over each piece. An infinite bound becomes a huge one, which can be multiplied.
    """
    bounds = np.where(bounds < 1e30, bounds, 1e30)
    bulge = np.maximum(2 * bounds[1::2] - bounds[:-2:2] - bounds[2::2], 0.0)
    return bounds[::2] + _beside_knots(bulge + extra)


def _beside_knots(per_piece: Array) -> Array:
    """For each knot, the larger value of the pieces beside it."""
    padded = np.concatenate([per_piece[:1], per_piece, per_piece[-1:]])
    return np.maximum(padded[:-1], padded[1:])


def _between(values: Array, left: Array, part: Array) -> Array:
    part = part.reshape(-1, *[1] * (values.ndim - 1))
    return values[left] * (1 - part) + values[left + 1] * part

"""Combining fixes: a Kalman filter for the best guess, and hard bounds around that guess.

The filter keeps noise from causing burns. The certificate rests on the bounds alone, which hold
whatever the filter does, and for any errors within their limits, a constant bias included.
"""

import copy
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ...orbit.arrays import Array, apply, gain, lengths, norm
from ...orbit.reference import Reference
from ...scenario.model import Errors
from ..values import Estimate

_STEP_RAD, _BASELINE_RAD, _HISTORY = 0.02, 0.6, 200
# The filter's tuning: a fix's error, as parts of its bound, is a slow bias plus white noise.
_BIAS, _NOISE, _BIAS_RAD, _PUSH_RAD = 0.5, 0.45, 1.5, 0.3
_EYE = np.eye(6)


class _Mark(NamedTuple):
    """An earlier fix, with the running totals that relate it to the present."""

    time_s: float
    rows: Array
    position: Array
    bound_m: float
    forced: Array
    totals: Array


class Estimator:
    """The chaser's Hill state at `time_s`, within `position_m` and `velocity_mps` of the truth."""

    def __init__(self, reference: Reference, errors: Errors, fix: Estimate) -> None:
        self._errors = errors
        self.time_s, self.state = fix.time_s, fix.state.copy()
        self.position_m, self.velocity_mps = fix.position_error_m, fix.velocity_error_mps
        bounds = np.repeat([fix.position_error_m, fix.velocity_error_mps], 3)
        self._bias = np.zeros(6)
        sensitivity = np.vstack([-np.diag(bounds), _EYE])
        self._covariance = _BIAS**2 * sensitivity @ sensitivity.T
        self._covariance[:6, :6] += np.diag((_NOISE * bounds) ** 2)
        self.rebase(reference)
        self._remember(fix)

    def rebase(self, reference: Reference) -> None:
        """Carry on about another reference orbit."""
        self._reference, self._frame = reference, reference.at(self.time_s)
        self._pull = reference.nonlinear_acceleration(self._frame, self.state[:3])
        self._marks: deque[_Mark] = deque(maxlen=_HISTORY)
        # The known change of the flow's constants; then the sums of unknown velocity changes,
        # of those times their dates, and of unknown displacements.
        self._forced, self._totals = np.zeros(6), np.zeros(3)

    def fork(self) -> "Estimator":
        """A copy on which to try a hypothesis, by coasting and burning only."""
        other = copy.copy(self)
        other._bias, other._covariance = self._bias.copy(), self._covariance.copy()
        return other

    def coast(self, time_s: float) -> None:
        """Move on to a later time with no burn."""
        while self.time_s < time_s:
            radius = float(self._frame.radius_m)
            pace = math.sqrt(2 * self._reference.gravity.mu_m3ps2 / radius**3)
            self._step(min(time_s, self.time_s + _STEP_RAD / pace), radius, pace)

    def burn(self, impulse_mps: Array, error_mps: float, shift_m: float) -> None:
        """Add an impulse now, with bounds on its error and on the displacement of a finite burn."""
        self.state = self.state + np.concatenate([np.zeros(3), impulse_mps])
        self._forced = self._forced + self._frame.inverse[:, 3:] @ impulse_mps
        self.velocity_mps += error_mps + float(self._frame.rate) * shift_m
        self.position_m += shift_m
        self._totals = self._totals + np.array([error_mps, error_mps * self.time_s, shift_m])
        self._covariance[:6, :6] += np.diag(np.repeat([shift_m, error_mps], 3) ** 2 / 3)

    def disagreement(self, fix: Estimate) -> tuple[float, float]:
        """By how much a fix at the present time misses the bounds, in position and in velocity."""
        position, velocity = lengths(fix.state - self.state)
        return (
            position - self.position_m - fix.position_error_m,
            velocity - self.velocity_mps - fix.velocity_error_mps,
        )

    def absorb(self, fix: Estimate) -> None:
        """Combine with a fix at the present time."""
        limits, before = (fix.position_error_m, fix.velocity_error_mps), self.state
        residual = self._filter(fix, limits) - fix.state if any(limits) else np.zeros(6)
        # The truth is inside the fix's bounds, so the guess may as well be. What that moves it by
        # comes out of the bias, or the filter would push ever harder against the bound.
        apart = lengths(residual)
        for part, length, limit in zip((slice(3), slice(3, 6)), apart, limits, strict=True):
            if length > limit:
                self._bias[part] += residual[part] * ((1 - limit / length) / (limit + 1e-9))
                self._bias[part] /= max(1.0, math.hypot(*self._bias[part]))
                residual[part] *= limit / length
        self.state = fix.state + residual
        moved = lengths(self.state - before)
        self.position_m = min(self.position_m + moved[0], limits[0] + min(apart[0], limits[0]))
        self.velocity_mps = min(self.velocity_mps + moved[1], limits[1] + min(apart[1], limits[1]))
        self._remember(fix)

    def estimate(self) -> Estimate:
        """The present estimate, its velocity bound tightened by earlier fixes of position."""
        if self.velocity_mps > 0 and len(self._marks) > 2:
            self.velocity_mps = min(self.velocity_mps, self._differenced_bound())
        state = self.state.copy()
        state.flags.writeable = False
        return Estimate(self.time_s, state, self.position_m, self.velocity_mps)

    def _step(self, time_s: float, radius: float, pace: float) -> None:
        start, step, reference = self._frame, time_s - self.time_s, self._reference
        self._frame = end = reference.at(time_s)
        first = start.inverse[:, 3:] @ self._pull * (step / 2)
        transition = end.basis @ start.inverse
        state = transition @ self.state + end.basis @ first
        self._pull = reference.nonlinear_acceleration(end, state[:3])
        state[3:] += self._pull * (step / 2)
        self._forced = self._forced + first + end.inverse[:, 3:] @ self._pull * (step / 2)
        self.time_s, self.state = time_s, state

        reach = lengths(state)[0] + self.position_m
        lowest, gravity = max(radius - reach, radius / 2), reference.gravity
        push = self._errors.acceleration_mps2 + 0.01 * math.sqrt(self._pull @ self._pull)
        stiffness = gravity.gradient_bound(lowest) + float(start.frame_bound)
        midway = self.position_m + self.velocity_mps * step / 2
        gained = 1.05 * (stiffness * midway + push) * step
        self.position_m += (
            self.velocity_mps + gained / 2 + float(start.roll_bound) * midway
        ) * step
        self.velocity_mps += gained
        unknown = (push + gravity.curvature_bound(lowest) * reach * self.position_m) * step
        self._totals = self._totals + np.array([unknown, unknown * time_s, 0.0])

        fade, covariance = math.exp(-pace * step / _BIAS_RAD), self._covariance
        covariance[:6] = transition @ covariance[:6]
        covariance[:, :6] = covariance[:, :6] @ transition.T
        covariance[6:] *= fade
        covariance[:, 6:] *= fade
        covariance.flat[39:78:13] += push**2 * step * _PUSH_RAD / pace
        covariance.flat[78::13] += _BIAS**2 * (1 - fade**2)
        self._bias *= fade

    def _filter(self, fix: Estimate, limits: tuple[float, float]) -> Array:
        bounds, covariance = np.repeat(limits, 3) + 1e-9, self._covariance
        cross = covariance[:6] + bounds[:, None] * covariance[6:]
        innovation = cross[:, :6] + cross[:, 6:] * bounds
        innovation.flat[::7] += (_NOISE * bounds) ** 2
        weights = np.linalg.solve(innovation, cross)
        change = (fix.state - self.state - bounds * self._bias) @ weights
        covariance = covariance - cross.T @ weights
        self._covariance = (covariance + covariance.T) / 2
        self._bias += change[6:]
        return self.state + change[:6]

    def _remember(self, fix: Estimate) -> None:
        spacing = _BASELINE_RAD / _HISTORY / float(self._frame.rate)
        if not self._marks or fix.time_s - self._marks[-1].time_s >= spacing:
            rows, bound = self._frame.basis[:3], fix.position_error_m
            self._marks.append(
                _Mark(fix.time_s, rows, fix.state[:3], bound, self._forced, self._totals)
            )

    def _differenced_bound(self) -> float:
        """Two positions fix the velocity, to within their errors over the time between them."""
        reach = lengths(self.state)[0]
        radius = float(
            min(self._frame.radius_m, self._reference.at(self._marks[0].time_s).radius_m)
        )
        pace = math.sqrt(
            self._reference.gravity.gradient_bound(max(0.9 * radius - reach, radius / 2))
        )
        back = np.unique(np.geomspace(2, len(self._marks), 10).round().astype(int))
        marks = [
            self._marks[-n] for n in back if (self.time_s - self._marks[-n].time_s) * pace < 1.0
        ]
        if not marks:
            return math.inf
        times, rows, positions, bounds, forced, totals = map(np.array, zip(*marks, strict=True))
        backward = rows @ self._frame.inverse
        missed = positions - backward @ self.state + apply(rows, self._forced - forced)
        kicks, dated, shifts = (self._totals - totals).T
        disturbed = np.cosh(pace * (self.time_s - times)) * (dated - times * kicks + shifts)
        solve = np.linalg.inv(backward[:, :, 3:])
        gains = gain(np.stack([solve, solve @ backward[:, :, :3]]).transpose(2, 3, 0, 1))
        doubt = gains[0] * (bounds + disturbed) + gains[1] * self.position_m
        return float((norm(apply(solve, missed)) + doubt).min())

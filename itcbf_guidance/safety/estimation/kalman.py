"""The Kalman filter that gives the best guess. Nothing that is certified rests on it.

It keeps noise from causing burns. Its twelve states are the Hill state, and a slow bias of the
fixes as a part of their bounds.
"""

import math

import numpy as np

from ...orbit.arrays import Array

#: A fix's error, as parts of its bound: a slow bias, and white noise. An error that is uniform in
#: its ball has 0.45 on each axis, and one that stays on the bound has 0.58.
_BIAS, _NOISE = 0.5, 0.45
#: For how much of the orbit a bias, and an unmodelled acceleration, keep their direction.
_BIAS_RAD, _PUSH_RAD = 1.5, 0.3


class KalmanFilter:
    """The covariance and the bias. The state itself is its owner's."""

    def __init__(self, position_m: float, velocity_mps: float) -> None:
        bounds = np.repeat([position_m, velocity_mps], 3)
        sensitivity = np.vstack([-np.diag(bounds), np.eye(6)])
        self._bias, self._covariance = np.zeros(6), _BIAS**2 * sensitivity @ sensitivity.T
        self._covariance[:6, :6] += np.diag((_NOISE * bounds) ** 2)

    def copy(self) -> "KalmanFilter":
        other = object.__new__(KalmanFilter)
        other._bias, other._covariance = self._bias.copy(), self._covariance.copy()
        return other

    def propagate(self, transition: Array, step_s: float, rate: float, push_mps2: float) -> None:
        fade, covariance = math.exp(-rate * step_s / _BIAS_RAD), self._covariance
        covariance[:6] = transition @ covariance[:6]
        covariance[:, :6] = covariance[:, :6] @ transition.T
        covariance[6:] *= fade
        covariance[:, 6:] *= fade
        diagonal = covariance.reshape(-1)[::13]
        diagonal[3:6] += push_mps2**2 * step_s * _PUSH_RAD / rate
        diagonal[6:] += _BIAS**2 * (1 - fade**2)
        self._bias *= fade

    def disturb(self, position_m: float, velocity_mps: float) -> None:
        """Allow for a sudden error that lies anywhere within these radii."""
        diagonal = self._covariance.reshape(-1)[::13]
        diagonal[:3] += position_m**2 / 3
        diagonal[3:6] += velocity_mps**2 / 3

    def update(
        self, residual: Array, limits: tuple[float, float], count: int, age_s: float
    ) -> Array:
        """The state's correction, from the mean residual and the mean age of `count` fixes."""
        bounds = np.array([limits[0] + 1e-9] * 3 + [limits[1] + 1e-9] * 3)
        measure = np.eye(6, 12)
        measure.flat[3:39:13], measure.flat[6::13] = -age_s, bounds
        cross = measure @ self._covariance
        innovation = cross @ measure.T
        innovation.flat[::7] += (_NOISE**2 / count) * bounds * bounds
        weights = np.linalg.solve(innovation, cross)
        change = (residual - bounds * self._bias) @ weights
        covariance = self._covariance - cross.T @ weights
        self._covariance = (covariance + covariance.T) / 2
        self._bias += change[6:]
        return change[:6]

    def absorb_clamp(self, part: slice, moved: Array, limit: float) -> None:
        """Take a move of the guess out of the bias, or the filter would push ever harder back."""
        self._bias[part] += moved / (limit + 1e-9)
        self._bias[part] /= max(1.0, math.hypot(*self._bias[part]))

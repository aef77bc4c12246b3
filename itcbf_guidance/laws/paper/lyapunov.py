"""The Lyapunov function V = eᵀPe, its derivatives along the flow, and their bound ψ_v."""

import math

import numpy as np
from scipy.linalg import solve_continuous_are

from ...orbit.arrays import Array, dot
from ...orbit.hill import hill_frame
from ...scenario.model import Orbit

_CONTROL_WEIGHT = 100.0


class Lyapunov:
    """V of an error e: the chaser's inertial state less the goal's.

    P solves the LQR problem of the Hill equations with Q = I and R = 100·I, on the axes that the
    Hill frame has at time 0. A *jet* is an error (..., 12) with its acceleration and jerk.
    """

    def __init__(self, orbit: Orbit) -> None:
        rate = math.tau / orbit.period_s
        dynamics = np.eye(6, k=3)
        dynamics[3, 0], dynamics[5, 2] = 3 * rate**2, -(rate**2)
        dynamics[3, 4], dynamics[4, 3] = 2 * rate, -2 * rate
        thrust, weight = np.eye(6)[:, 3:], _CONTROL_WEIGHT * np.eye(3)
        turn = np.kron(np.eye(2), hill_frame(orbit.target_state())[0])
        self.matrix: Array = (
            turn.T @ solve_continuous_are(dynamics, thrust, np.eye(6), weight) @ turn
        )
        error, first, second = (np.eye(6, 12, k) for k in (0, 3, 6))
        bend = first.T @ self.matrix @ first + error.T @ self.matrix @ second
        self._derivative_forms = 2 * np.array([error.T @ self.matrix @ first, bend])
        self._block_norms = np.linalg.norm(self.matrix.reshape(2, 3, 2, 3), 2, axis=(1, 3))

    def value(self, errors: Array) -> Array:
        """V of errors (..., 6)."""
        return dot(errors @ self.matrix, errors)

    def derivatives(self, jets: Array) -> tuple[Array, Array]:
        """The first derivative of V, which the paper calls v, and the second."""
        rows = jets.reshape(-1, 12)
        both = dot(rows @ self._derivative_forms, rows).reshape(2, *jets.shape[:-1])
        return both[0], both[1]

    def third_derivative_bound(self, sizes: Array) -> Array:
        """A bound on V‴ = 2(eᵀPe‴ + 3e′ᵀPe″), from `sizes` (..., 5).

        These bound the norms of the position error and of its first four derivatives.
        """
        error, first, second, third = (sizes[..., k : k + 2] for k in range(4))
        return 2 * dot(error @ self._block_norms, third) + 6 * dot(
            first @ self._block_norms, second
        )


def psi_v(rate: Array, bend: Array, third_bound: Array | float, span_s: float) -> Array:
    """Equation 15, as two terms along the first axis: ψ_v is the greater.

    They are kept apart because each is smooth, and an optimiser can bound both.
    """
    level = rate + third_bound * (span_s**2 / 2)
    return np.concatenate([level, level + bend * span_s])

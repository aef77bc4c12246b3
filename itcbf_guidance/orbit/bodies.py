"""Free fall of many bodies at once, near the target or far from it."""

import numpy as np
from scipy.integrate import solve_ivp

from .arrays import Array
from .gravity import Gravity
from .kepler import kepler_flow


def fly_offsets(gravity: Gravity, target: Array, offsets: Array, elapsed_s: Array) -> Array:
    """Inertial offsets (t, n, 6) from the target, after each of `elapsed_s` (t,), from 0 up."""
    if not gravity.j2:
        bodies = np.vstack([target, target + offsets])
        states = kepler_flow(gravity.mu_m3ps2, bodies[None], elapsed_s[:, None])
        return states[:, 1:] - states[:, :1]

    def rates(_: float, flat: Array) -> Array:
        states = flat.reshape(-1, 6)
        positions = states[:, :3].copy()
        positions[1:] += positions[0]
        pull = gravity.acceleration(positions)
        pull[1:] -= pull[0]
        return np.hstack([states[:, 3:], pull]).ravel()

    start = np.vstack([target, offsets]).ravel()
    span = (0.0, elapsed_s[-1])
    flight = solve_ivp(rates, span, start, "DOP853", elapsed_s, rtol=1e-11, atol=1e-8)
    if not flight.success:
        raise ArithmeticError(f"an obstacle's orbit cannot be integrated: {flight.message}")
    return flight.y.T.reshape(len(elapsed_s), -1, 6)[:, 1:]

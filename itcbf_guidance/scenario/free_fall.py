"""Inertial states flown to other times, for the numbers that a scenario's file implies."""

import numpy as np

from ..orbit.arrays import Array
from ..orbit.gravity import Gravity
from ..orbit.kepler import kepler_flow


def flown(gravity: Gravity, states: Array, elapsed_s: Array | float) -> Array:
    """Each of `states` (..., 6) after its `elapsed_s` (...). Raises `ArithmeticError`."""
    if not gravity.j2 or not np.any(elapsed_s):
        return kepler_flow(gravity.mu_m3ps2, states, elapsed_s)
    from scipy.integrate import solve_ivp  # slow to import, and rarely needed

    start, spans_s = np.broadcast_arrays(states, np.asarray(elapsed_s)[..., None])

    def rates(_: float, flat: Array) -> Array:  # per fraction of each one's span
        now = flat.reshape(start.shape)
        pull = gravity.acceleration(now[..., :3])
        return (np.concatenate([now[..., 3:], pull], axis=-1) * spans_s).ravel()

    flight = solve_ivp(rates, (0.0, 1.0), start.ravel(), "DOP853", rtol=1e-13, atol=1e-9)
    if not flight.success:
        raise ArithmeticError(flight.message)
    return flight.y[:, -1].reshape(start.shape)

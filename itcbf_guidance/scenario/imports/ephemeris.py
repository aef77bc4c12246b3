"""What an orbit file holds, and the state that it gives at the scenario's time 0."""

from dataclasses import dataclass

import numpy as np

from ...orbit.arrays import Array, norm
from ...orbit.gravity import Gravity
from ...orbit.kepler import kepler_flow
from ..limits import MAX_INTERPOLATION_ERROR_M
from ..problems import ScenarioError

SAME_TIME_S = 1e-7
_POINTS = 8


@dataclass(frozen=True, eq=False)
class Ephemeris:
    """A file's states (n, 6) nearest to time 0, in SI units and EME2000, at increasing times.

    `frame` is the one that the file used, and `labels` are the times as the file wrote them.
    """

    centre: str
    frame: str
    times_s: Array
    states: Array
    labels: tuple[str, ...]


def nearest_rows(times_s: Array) -> slice:
    """The rows to interpolate from: as many before time 0 as after it, where there are enough."""
    first = int(np.searchsorted(times_s, 0.0)) - _POINTS // 2
    first = max(0, min(first, len(times_s) - _POINTS))
    return slice(first, first + _POINTS)


def state_at_start(ephemeris: Ephemeris, states: Array, gravity: Gravity) -> Array:
    """The state at time 0, from the ephemeris's `states` on the axes that `gravity` uses."""
    order = np.argsort(abs(ephemeris.times_s))
    times_s, states = ephemeris.times_s[order], states[order]
    if len(times_s) == 1 or abs(times_s[0]) < SAME_TIME_S:
        return _propagated(states[0], -times_s[0], gravity)
    # What a two-body arc leaves over is small and smooth, so sparse rows interpolate well.
    arc = kepler_flow(gravity.mu_m3ps2, states[0], np.append(times_s, 0.0) - times_s[0])
    residuals = states - arc[:-1]
    best, rougher = _lagrange(times_s, residuals), _lagrange(times_s[:-1], residuals[:-1])
    if (doubt_m := norm((best - rougher)[:3])) > MAX_INTERPOLATION_ERROR_M:
        raise ScenarioError(
            f"its states are too sparse or rough to interpolate (uncertain by {doubt_m:.3g} m)",
            f"Export denser states, or set `epoch` to one of them: {ephemeris.labels[order[0]]}.",
        )
    return arc[-1] + best


def _lagrange(times_s: Array, values: Array) -> Array:
    """The value at time 0 of the polynomial through the points."""
    weights = [
        np.prod([other / (other - time_s) for other in times_s if other != time_s])
        for time_s in times_s
    ]
    return np.array(weights) @ values


def _propagated(state: Array, elapsed_s: float, gravity: Gravity) -> Array:
    if not gravity.j2 or abs(elapsed_s) < SAME_TIME_S:
        return kepler_flow(gravity.mu_m3ps2, state, elapsed_s)
    from scipy.integrate import solve_ivp  # slow to import, and rarely needed

    def rate(_: float, now: Array) -> Array:
        return np.concatenate([now[3:], gravity.acceleration(now[:3])])

    flown = solve_ivp(rate, (0.0, elapsed_s), state, "DOP853", rtol=1e-13, atol=1e-9)
    if not flown.success:
        raise ScenarioError("its state cannot be propagated", "Set `epoch` to the file's EPOCH.")
    return flown.y[:, -1]

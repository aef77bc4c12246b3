"""The free drifts that passive safety rests on, flown again from the record's true states."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from ...orbit.arrays import Array, norm
from ...orbit.hill import from_hill, hill_frame, to_hill
from ...safety.values import TIME_TOLERANCE_S
from ...scenario.model import Orbit
from ..record import Run
from .zones import in_force

MOST_DRIFTS = 120
_POINTS_PER_ORBIT, _MOST_POINTS = 150, 4000
# A body that plunges this deep, as a share of the periapsis radius, must not stall the integrator.
_CORE = 0.5


@dataclass(frozen=True, eq=False)
class Drift:
    """Where the coast that began at `from_s` would lead, were no burn to follow `until_s`.

    `path_m` (n, 3) starts at `until_s`, and lasts the longest horizon that then applied.
    `margin_m` is the least drift margin that the plant found over the coast.
    """

    from_s: float
    until_s: float
    horizon_s: float
    path_m: Array
    margin_m: float


def free_drifts(run: Run) -> list[Drift]:
    """A drift for each coast under passive safety. Of very many, a spread and the tightest."""
    path = run.trajectory
    horizons_s = np.zeros(len(path.time_s))
    for obstacle in run.scenario.obstacles:
        if obstacle.passive_safety_s:
            applies = in_force(run, obstacle, path.time_s)
            horizons_s = np.maximum(horizons_s, obstacle.passive_safety_s * applies)
    if run.captured_s is not None:
        horizons_s[path.time_s >= run.captured_s] = 0.0
    if not horizons_s.any():
        return []
    burns = np.searchsorted([b.time_s for b in run.impulses], path.time_s + TIME_TOLERANCE_S)
    starts = np.r_[0, 1 + np.flatnonzero((np.diff(burns) != 0) | (np.diff(horizons_s) != 0))]
    ends = np.r_[starts[1:], len(burns)] - 1
    rows = [margin for name, margin in path.margins.items() if name.startswith("drift ")]
    margins_m = np.minimum.reduceat(np.min([*rows, np.full(len(burns), np.inf)], axis=0), starts)
    chosen = np.flatnonzero(horizons_s[starts])
    chosen = chosen[spread_and_least(margins_m[chosen], MOST_DRIFTS)]

    orbit, longest_s = run.scenario.orbit, float(horizons_s.max())
    count = min(math.ceil(_POINTS_PER_ORBIT * longest_s / orbit.period_s) + 20, _MOST_POINTS)
    elapsed_s = np.union1d(np.linspace(0, longest_s, count), horizons_s[ends[chosen]])
    push_mps2 = np.array(run.scenario.truth.acceleration_mps2)
    paths_m = free_fall(
        orbit, path.target[ends[chosen]], path.hill[ends[chosen]], elapsed_s, push_mps2
    )
    return [
        Drift(
            float(path.time_s[starts[k]]),
            float(path.time_s[ends[k]]),
            float(horizons_s[ends[k]]),
            path_m[elapsed_s <= horizons_s[ends[k]]],
            float(margins_m[k]),
        )
        for k, path_m in zip(chosen, paths_m, strict=True)
    ]


def spread_and_least(margins_m: Array, most: int) -> Array:
    """The indices of at most so many, evenly spread, with the least among them."""
    if len(margins_m) <= most:
        return np.arange(len(margins_m))
    spread = np.linspace(0, len(margins_m) - 1, most - 1).round().astype(int)
    return np.union1d(spread, [margins_m.argmin()])


def free_fall(
    orbit: Orbit, targets: Array, states: Array, elapsed_s: Array, push_mps2: Array | None = None
) -> Array:
    """Hill positions (bodies, times, 3) from Hill `states`, each beside its inertial target.

    Only the bodies feel the push, which is on the Hill axes.
    """
    if not elapsed_s[-1]:
        return np.repeat(states[:, None, :3], len(elapsed_s), axis=1)
    gravity, core_m = orbit.field, _CORE * orbit.periapsis_m

    def rates(_: float, flat: Array) -> Array:
        target, offset = flat.reshape(2, -1, 6)
        place = target[:, :3] + offset[:, :3]
        place *= np.maximum(core_m / norm(place), 1.0)[:, None]
        on_target, on_body = gravity.acceleration(np.stack([target[:, :3], place]))
        if push_mps2 is not None and push_mps2.any():
            on_body += push_mps2 @ hill_frame(target)[0]
        pairs = [(target[:, 3:], on_target), (offset[:, 3:], on_body - on_target)]
        return np.ravel([np.hstack(pair) for pair in pairs])

    start = np.ravel([targets, from_hill(targets, states)])
    flown = solve_ivp(rates, (0, elapsed_s[-1]), start, "DOP853", elapsed_s, rtol=1e-8, atol=1e-7)
    target, offset = flown.y.reshape(2, -1, 6, len(elapsed_s)).swapaxes(-1, -2)
    return np.array([to_hill(*pair)[:, :3] for pair in zip(target, offset, strict=True)])

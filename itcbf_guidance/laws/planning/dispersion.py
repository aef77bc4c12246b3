"""How far the chaser strays from a plan that is corrected in flight.

Everything follows from the scenario's error bounds and its dwell. These are forecasts of what
guidance will know: they shape a plan, and prove nothing. docs/planner.md derives them.
"""

from functools import lru_cache

import numpy as np

from ...orbit.arrays import Array, norm
from ...safety.situation import Situation

#: The estimate is not the fix, so its hard bound is the fix's plus the distance between the two.
#: That is at most twice the fix's, and about this much in flight.
_FILTER_OFFSET = 1.3
#: Two fixes further apart than this part of an orbit give the velocity no better.
_BASELINE_ORBITS = 0.05
#: After this many corrections, nothing is left of a burn's error.
_MOST_CORRECTIONS = 24


def correction_lag_s(situation: Situation) -> float:
    """How long an error grows before a burn can undo it: a dwell to see it, and one to act."""
    return 2 * situation.scenario.timing.dwell_time_s


def navigation_bounds(situation: Situation, positions_m: Array) -> tuple[Array, Array]:
    """The estimate's bounds on position and on velocity, just after a fix at each position.

    The velocity is read directly, or from two positions over the coast between corrections.
    """
    errors, period_s = situation.scenario.errors, situation.scenario.orbit.period_s
    range_m = norm(positions_m - errors.range_from_m)
    position = _FILTER_OFFSET * (errors.position_m + errors.position_fraction * range_m)
    direct = _FILTER_OFFSET * (errors.velocity_mps + errors.velocity_per_s * range_m)
    baseline_s = min(_BASELINE_ORBITS * period_s, 2 * correction_lag_s(situation))
    differenced = 2 * position / baseline_s + errors.acceleration_mps2 * baseline_s
    return position, np.minimum(direct, differenced)


def dispersion(situation: Situation, positions_m: Array) -> tuple[Array, Array]:
    """Those bounds when a correction takes effect, with the fixed part of a burn's error."""
    errors, lag_s = situation.scenario.errors, correction_lag_s(situation)
    position, velocity = navigation_bounds(situation, positions_m)
    velocity, push = velocity + errors.impulse_mps, errors.acceleration_mps2 * lag_s
    return position + (velocity + push / 2) * lag_s, velocity + push


def uncorrected(situation: Situation, ages_s: Array) -> Array:
    """The part of a burn error's free effect that is still there, this long after the burn.

    The offset grows freely for a dwell, and a correction takes it back to nothing over the next.
    """
    dwell = situation.scenario.timing.dwell_time_s
    return np.maximum(2 * dwell / np.maximum(ages_s, dwell) - 1, 0.0)


def final_miss(situation: Situation, before_s: Array, settle_s: float) -> Array:
    """The miss in position and in velocity, (2, n), for each m/s fired `before_s` the last burn.

    The miss is measured `settle_s` after that burn. A plan that keeps it small brakes early, and
    ends with smaller and smaller burns.
    """
    fraction = situation.scenario.errors.impulse_fraction
    dwell = situation.scenario.timing.dwell_time_s
    dwells = np.floor(before_s / dwell + 1e-6).astype(int)
    position, velocity = _leftover(fraction)[:, np.minimum(dwells, _MOST_CORRECTIONS)]
    step_s = before_s / np.maximum(dwells, 1)
    return fraction * np.array([position * step_s + velocity * settle_s, velocity])


@lru_cache(maxsize=8)
def _leftover(fraction: float) -> Array:
    """What is left at the end, of a unit velocity error made j dwells before the last burn.

    Rows: position, in dwells, and velocity. The next burn and one g dwells after it remove the
    error, with sizes 1 + 1/g and 1/g. Each errs in turn, and g is chosen to leave the least.
    """
    left = np.zeros((2, _MOST_CORRECTIONS + 1))
    left[:, 0], left[:, 1] = (0.0, 1.0), (1.0, fraction)
    for j in range(2, _MOST_CORRECTIONS + 1):
        gaps = np.arange(1, j)
        choices = fraction * (left[:, [j - 1]] * (1 + 1 / gaps) + left[:, j - 1 - gaps] / gaps)
        left[:, j] = choices[:, np.argmin(choices.sum(axis=0))]
    return left

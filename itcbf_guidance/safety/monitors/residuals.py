"""Comparing a fix with what the dynamics and the stated bounds allow."""

import math
from dataclasses import dataclass

import numpy as np

from ...orbit.arrays import Array, lengths, norm
from ..estimation.history import Predictions
from ..values import Estimate

#: A bound that comes with a fix may be three sigmas of a Gaussian, which 2.9% of fixes exceed.
#: Only one fix in 65,000 lies beyond five, so it takes this factor to contradict anything.
GAUSSIAN_TAIL = 5 / 3


def numerical_allowance(range_m: float) -> tuple[float, float]:
    """By how much two good integrators may differ, in position and in velocity."""
    return 1e-3 + 1e-6 * range_m, 2e-5 + 1e-8 * range_m


@dataclass(frozen=True, eq=False)
class Residual:
    """A fix that lies outside what an `earlier` estimate allows, `age_s` later.

    The gaps are what is left of the miss once both bounds are taken off. `miss_m` and `miss_mps`
    are the whole miss.
    """

    earlier: Estimate
    age_s: float
    gap_m: float
    gap_mps: float
    miss_m: float
    miss_mps: float

    def __str__(self) -> str:
        gaps = f"{max(self.gap_m, 0.0):.3g} m and {max(self.gap_mps, 0.0):.3g} m/s"
        return f"the fixes contradict the stated error bounds, by {gaps}"

    @property
    def push_mps2(self) -> float:
        """The steady acceleration that would explain it; infinite if none would."""
        if self.age_s <= 0 or self.gap_m > self.miss_mps * self.age_s:
            return math.inf
        # Where the velocity is poorly known, a push shows in the position first.
        return self.miss_mps / self.age_s if self.gap_mps > 0 else 2 * self.miss_m / self.age_s**2


def residual(fix: Estimate, expected: Estimate, earlier: Estimate) -> Residual | None:
    """How a fix misses what is `expected` at its time, if it does."""
    miss_m, miss_mps = lengths(fix.state - expected.state)
    spare_m, spare_mps = numerical_allowance(lengths(fix.state)[0])
    gap_m = miss_m - expected.position_error_m - fix.position_error_m
    gap_mps = miss_mps - expected.velocity_error_mps - fix.velocity_error_mps
    if gap_m <= spare_m and gap_mps <= spare_mps:
        return None
    gaps = gap_m if gap_m > spare_m else 0.0, gap_mps if gap_mps > spare_mps else 0.0
    return Residual(earlier, fix.time_s - earlier.time_s, *gaps, miss_m, miss_mps)


def against_history(fix: Estimate, predictions: Predictions | None) -> Residual | None:
    """The youngest earlier estimate that a fix contradicts.

    The present estimate follows the fixes, so a fault that grows by less than their bounds at
    each sample shows only against an estimate from before it.
    """
    if predictions is None:
        return None
    misses: Array = norm((predictions.states - fix.state).reshape(-1, 2, 3))
    outside = (misses[:, 0] > predictions.position_m + fix.position_error_m) | (
        misses[:, 1] > predictions.velocity_mps + fix.velocity_error_mps
    )
    for row in np.flatnonzero(outside):
        radii = float(predictions.position_m[row]), float(predictions.velocity_mps[row])
        expected = Estimate(fix.time_s, predictions.states[row], *radii)
        if found := residual(fix, expected, predictions.origins[row]):
            return found
    return None


def has_moved(fix: Estimate, earlier: Estimate, slack: float = 0.0) -> bool:
    """Whether no one state lies within the bounds of both, as it would if the fixes had frozen.

    `slack` counts the fix's bounds that many times more.
    """
    weight = 1 + slack
    wider = Estimate(
        fix.time_s, fix.state, weight * fix.position_error_m, weight * fix.velocity_error_mps
    )
    return residual(wider, earlier, earlier) is not None

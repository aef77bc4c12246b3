"""Burns to try: how to keep them in the thruster's range, and how to improve on the best."""

import itertools
from collections.abc import Callable

import numpy as np

from ..orbit.arrays import Array, norm, unit
from ..scenario.model import Thruster

#: Towards the faces, edges and corners of a cube on the Hill axes.
DIRECTIONS = unit(np.array([d for d in itertools.product((0.0, 1.0, -1.0), repeat=3) if any(d)]))
#: A law that puts off its burns keeps some thrust in hand, or it would end on the very edge of
#: what can be done, and fall off as the look-ahead moves on.
SPARING = 0.7
#: A burn of a law's own choosing leaves the chaser no faster than this part of the speed limit.
SPEED_SHARE = 0.75
#: A pattern search looks at two distances this far apart, and closes in by the same factor.
_NARROWING = 3.0
#: A burn on a limit of the thruster stays this part inside it, whatever the round-off.
_INSIDE = 1e-9


def burn_range_mps(thruster: Thruster, share: float = 1.0) -> tuple[float, float]:
    """The least and the largest burn to propose, with a `share` of the thrust."""
    low = min(thruster.min_impulse_mps * (1 + _INSIDE), thruster.max_impulse_mps)
    return low, max(share * thruster.max_impulse_mps * (1 - _INSIDE), low)


def flyable(impulses_mps: Array, thruster: Thruster, share: float = 1.0) -> Array:
    """The nearest impulses (..., 3) that can be fired, zero included, with a `share` of thrust."""
    low, high = burn_range_mps(thruster, share)
    sizes = norm(impulses_mps)
    allowed = np.minimum(np.maximum(sizes, low), high) * (sizes > low / 2)
    return impulses_mps * (allowed / np.maximum(sizes, 1e-300))[..., None]


def polished(
    cost: Callable[[Array], Array],
    allowed: Callable[[Array], Array],
    best: Array,
    step: float,
    rounds: int,
) -> tuple[Array, float]:
    """A pattern search from `best` (3,), with its cost. Both functions take a batch (k, 3)."""
    pattern = np.vstack([np.zeros(3), DIRECTIONS, DIRECTIONS / _NARROWING])
    least = np.inf
    for _ in range(rounds):
        trials = allowed(best + step * pattern)
        costs = cost(trials)
        index = int(np.argmin(costs))
        best, least = trials[index], float(costs[index])
        step /= 1 if 0 < index <= len(DIRECTIONS) else _NARROWING
    return best, least

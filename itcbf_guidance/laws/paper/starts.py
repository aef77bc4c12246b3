"""A coarse grid over the unit ball, and the choice of starting points from it."""

import math
from functools import cache

import numpy as np

from ...orbit.arrays import Array

#: The grid's shells, and the most basins that are descended. More find rarer minima, more slowly.
_RADII = np.geomspace(0.02, 1.0, 12)
_MAX_STARTS = 4


@cache
def search_grid(size: int) -> tuple[Array, Array]:
    """Points (k, 3) in `size` dimensions, and the indices of each point's neighbours."""
    if size == 2:
        count, adjacent = 36, 3
        angle, height = np.arange(count) * (math.tau / count), np.zeros(count)
    else:
        count, adjacent = 100, 7
        angle = np.arange(count) * (math.pi * (3 - math.sqrt(5)))
        height = 1 - (2 * np.arange(count) + 1) / count
    width = np.sqrt(1 - height**2)
    directions = np.column_stack([width * np.cos(angle), width * np.sin(angle), height])
    beside = np.argsort(-directions @ directions.T, axis=1, kind="stable")[:, :adjacent]
    shells = np.clip(np.arange(len(_RADII))[:, None] + [-1, 0, 1], 0, len(_RADII) - 1)
    neighbours = count * shells[:, None, :, None] + beside[None, :, None, :]
    points = (_RADII[:, None, None] * directions).reshape(-1, 3)
    return points, neighbours.reshape(len(points), -1)


def best_starts(size: int, costs: Array, violations: Array) -> Array:
    """Indices of the best few grid points that no neighbour beats; safety comes before cost."""
    order = np.lexsort((costs, violations))
    place = np.argsort(order)
    lowest = place == place[search_grid(size)[1]].min(axis=1)
    return order[lowest[order]][:_MAX_STARTS]

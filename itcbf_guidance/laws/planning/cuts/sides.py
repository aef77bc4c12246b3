"""The ways round a sphere that a path runs through."""

from typing import Any

import numpy as np

from ....orbit.arrays import Array, cross, dot, norm, unit
from ....safety.barriers.spheres import nearest_on_chords
from .base import Route

#: A path deeper inside than this part of the radius is rerouted, and not merely nudged.
DEEP = 0.03


def runs(flags: Array) -> list[slice]:
    """The stretches over which `flags` is true."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [slice(start, end) for start, end in zip(edges[::2], edges[1::2], strict=True)]


def step_aside(
    points: Array, run: slice, radius_m: float, name: str, route: Route
) -> tuple[Array, list[Any]]:
    """Normals that move a run of pieces through a sphere out to one side, and the sides to try.

    Radial normals would push one half of the run back and the other on, which no path can obey.
    """
    nearest = nearest_on_chords(points[run.start : run.stop + 1])
    heading = unit(points[run.stop] - points[run.start])

    def across(direction: Array) -> Array:
        # The small offset breaks the tie when chaser, sphere and goal are exactly in line.
        nudged = unit(direction) + np.array([1e-3, 2e-4, 1e-4])
        return unit(nudged - (nudged @ heading) * heading)

    side = across(route[name] if name in route else nearest[np.argmin(norm(nearest))])
    offset = nearest @ side
    shift = np.sqrt(np.maximum(offset**2 + radius_m**2 - dot(nearest, nearest), 0.0)) - offset
    third = cross(heading, side)
    return unit(nearest + shift[:, None] * side), [side, -side, third, -third]

"""Cuts that keep the path of a plan out of keep-out zones.

An ellipsoid is stretched into its bounding sphere to choose a normal. Any normal gives a valid
cut, at the distance that the zone reaches along it.
"""

from typing import Any

import numpy as np

from ....orbit.arrays import Array, dot, norm, unit
from ....safety.barriers.spheres import nearest_on_chords
from ....safety.forecast import Forecast
from ....safety.tube import Tube, larger_end
from .base import Cuts, Intent, on_position, sag_m
from .sides import DEEP, runs, step_aside

#: The pad, the standoff and the most sag that a piece may keep, as parts of the least semi-axis.
PAD, _STANDOFF, _SAG = 0.004, 0.03, 0.01
#: The pad takes this part of a track's error as well, since the next track may lie elsewhere.
OF_TRACK_ERROR = 0.5
#: A step of the search moves a path by about this part of its range, so zones as near are cut.
STEP = 0.02
#: An error beyond this part of an obstacle's radius is worth turning a cut for.
_NOTABLE = 0.2


def obstacle_cuts(tube: Tube, intent: Intent) -> list[Cuts]:
    forecast, times = tube.situation.forecast, tube.times_s
    estimate_s = tube.situation.estimate.time_s
    reach = 2 * forecast.radius_m + STEP * tube.range_m.max()
    blur = tube.position_error_m.max()
    box = tube.positions.min(axis=0) - blur, tube.positions.max(axis=0) + blur
    near = np.flatnonzero(forecast.gaps(times[0], times[-1], *box, estimate_s) < reach)
    if not len(near):
        return []
    states, error, _ = forecast.separation(times, near, estimate_s)
    centres, error = states.swapaxes(0, 1), larger_end(error).T
    axes, radius = forecast.semi_axes_m[near, None], forecast.radius_m[near, None]
    stretch = radius[..., None] / np.maximum(axes, 1e-9)
    offsets = (tube.positions - centres[..., :3]) * stretch
    nearest, sag = nearest_on_chords(offsets), sag_m(tube, tube.velocities - centres[..., 3:])
    error, relief = _foreseen(forecast, intent, near, error, norm(nearest[:, -1:]) - radius)
    gap = np.where(relief <= radius, norm(nearest) - radius + relief, np.inf)
    clear = gap / stretch.max(axis=2) - sag - error - larger_end(tube.position_error_m)
    close = (clear < reach[near, None]) & (tube.steps_s > 0)
    least = axes.min(axis=2)
    coarse = (clear < radius) & (sag > _SAG * least + (error + tube.position_error_m[1:]) / 5)

    normals, options = unit(nearest * stretch), dict[str, list[Any]]()
    blurred = (tube.position_error_m[1:] > _NOTABLE * radius) & (least == radius)
    rows, pieces = np.nonzero(close & blurred)
    normals[rows, pieces] = tube.clearest(
        pieces + 1, nearest[rows, pieces], (radius + error)[rows, pieces]
    )
    for row in np.flatnonzero((gap < -DEEP * radius).any(axis=1)):
        name, inside = f"obstacle {near[row]}", gap[row] < 0
        close[row] = inside & (tube.steps_s > 0)
        for run in runs(inside):
            core_m = radius[row, 0] - relief[row, run.start]
            if norm(offsets[row, run.start]) > core_m:
                sides, options[name] = step_aside(offsets[row], run, core_m, name, intent.route)
                normals[row, run] = unit(sides * stretch[row])

    rows, pieces = np.nonzero(close)
    normals = normals[rows, pieces]
    keep_out = np.tile(norm(normals * axes[rows, 0]) + (error - relief)[rows, pieces], 2)
    pad = np.tile((PAD * least + sag + OF_TRACK_ERROR * error)[rows, pieces], 2)
    normals, nodes, rows = np.tile(normals, (2, 1)), np.append(pieces, pieces + 1), np.tile(rows, 2)
    floor = dot(normals, centres[rows, nodes, :3]) + keep_out
    coarse, standoff = np.flatnonzero(coarse.any(axis=0)), _STANDOFF * least[rows, 0]
    return [Cuts(nodes, on_position(normals), floor, pad, True, coarse, options, standoff)]


def _foreseen(
    forecast: Forecast, intent: Intent, near: Array, error_m: Array, last_gap_m: Array
) -> tuple[Array, Array]:
    """For a plan, the error to allow each obstacle and how much of its radius to leave out."""
    if not np.isfinite(intent.track_age_s):
        return error_m, np.zeros_like(error_m)
    # Fresh tracks will keep coming, so the error of today's will not be left to grow.
    # A later track may differ from today's by the error of both.
    aged_s = np.array([forecast.start_s + 2 * intent.track_age_s])
    aged = forecast.separation(aged_s, near, forecast.start_s)[1].T
    error = np.minimum(error_m, aged + 2 * forecast.position_error_m[near, None])
    # A forecast may cover the goal only through its error, as a station's does its own port.
    # Until fresh tracks tell, the plan avoids just the part that is sure to be there.
    unsure = error_m - error
    return error, unsure * (last_gap_m < 2 * unsure[:, -1:])

"""Cuts that keep a plan, or the drifts from it, out of keep-out zones."""

from dataclasses import replace

import numpy as np

from ....orbit.arrays import Array, dot, norm, unit
from ....safety.barriers.obstacles import KeepOutSpheres, Passes
from ....safety.tube import Tube
from .base import Cuts, Intent, on_position
from .sides import DEEP, runs, step_aside

#: An error beyond this part of an obstacle's radius is worth turning a cut for.
_NOTABLE = 0.2


def obstacle_cuts(barrier: KeepOutSpheres, tube: Tube, intent: Intent) -> list[Cuts]:
    forecast = tube.situation.forecast
    reach = 2 * forecast.radius_m + 0.02 * tube.range_m.max()
    near = np.flatnonzero(barrier.box_gaps(tube) < reach)
    if not len(near):
        return []
    seen, radius = barrier.passes(tube, near, intent.extra_drift_s), forecast.radius_m[near, None]
    error, relief = _foreseen(barrier, tube, intent, near, seen)
    seen = replace(seen, gap_m=np.where(relief <= radius, seen.gap_m + relief, np.inf))
    blur = error + np.maximum(tube.position_error_m[:-1], tube.position_error_m[1:])
    close = (seen.gap_m - seen.sag_m - blur < reach[near, None]) & (tube.steps_s > 0)
    coarse = (seen.gap_m - seen.sag_m - blur < radius) & (seen.sag_m > 0.01 * radius + blur / 5)
    normals, options = unit(seen.nearest), {}
    rows, pieces = np.nonzero(close & (tube.position_error_m[1:] > _NOTABLE * radius))
    normals[rows, pieces] = tube.clearest(
        pieces + 1, seen.nearest[rows, pieces], (radius + error)[rows, pieces]
    )
    for row in np.flatnonzero((seen.gap_m < -DEEP * radius).any(axis=1)):
        name, inside = barrier.name(near[row]), seen.gap_m[row] < 0
        close[row] = inside & (tube.steps_s > 0)
        for run in runs(inside):
            core_m = radius[row, 0] - relief[row, run.start]
            if norm(seen.offsets[row, run.start]) > core_m:
                normals[row, run], options[name] = step_aside(
                    seen.offsets[row], run, core_m, name, intent.route
                )
    rows, pieces = np.nonzero(close)
    keep_out = np.tile((radius - relief + error)[rows, pieces], 2)
    pad = np.tile((0.004 * radius + seen.sag_m + 0.5 * error)[rows, pieces], 2)
    normals, nodes = np.tile(normals[rows, pieces], (2, 1)), np.append(pieces, pieces + 1)
    rows = np.tile(rows, 2)
    floor = dot(normals, seen.centres[rows, nodes]) + keep_out
    comfort = 0.03 * radius[rows, 0]
    coarse_pieces = np.flatnonzero(coarse.any(axis=0))
    return [Cuts(nodes, on_position(normals), floor, pad, True, coarse_pieces, options, comfort)]


def _foreseen(
    barrier: KeepOutSpheres, tube: Tube, intent: Intent, near: Array, seen: Passes
) -> tuple[Array, Array]:
    """For a plan, the error to allow each obstacle and how much of its radius to leave out."""
    forecast, no_relief = tube.situation.forecast, np.zeros_like(seen.error_m)
    if not np.isfinite(intent.track_age_s):
        return seen.error_m, no_relief
    # Fresh tracks will keep coming, so the error of today's will not be left to grow.
    ages = np.full(len(tube.steps_s), 2 * intent.track_age_s)
    ages += (tube.times_s[1:] - tube.times_s[0]) * bool(barrier.drift_horizon_s)
    aged = forecast.predict(forecast.start_s + ages, near)[1].T
    error = np.minimum(seen.error_m, aged + 2 * forecast.position_error_m[near, None])
    if barrier.drift_horizon_s:
        return error, no_relief
    # A forecast may cover the goal only through its error, as a station's does its own port.
    # Until fresh tracks tell, the plan avoids just the part that is sure to be there.
    doubt = seen.error_m - error
    return error, doubt * (seen.gap_m[:, -1:] < 2 * doubt[:, -1:])

"""Keep-out spheres, κ = ρ − |r − r₀|, on the path flown or on a drift with dead thrusters."""

from dataclasses import dataclass, replace

import numpy as np

from ...orbit.arrays import Array, dot, norm, unit
from ..situation import Situation
from ..tube import Tube
from .base import Barrier, Bounds, Cuts, Intent, on_position
from .spheres import DEEP, nearest_on_chords, runs, step_aside

#: An error beyond this part of an obstacle's radius is worth turning a cut for.
_NOTABLE = 0.2


@dataclass(frozen=True, eq=False)
class _Passes:
    """The tube as seen from k obstacles: arrays of (k, nodes) or (k, pieces)."""

    centres: Array
    offsets: Array
    nearest: Array
    gap_m: Array
    sag_m: Array
    error_m: Array


class KeepOutSpheres(Barrier):
    """All the tracked obstacles; with `drifting`, those that ask for passive safety."""

    def __init__(self, situation: Situation, drifting: bool = False) -> None:
        self._forecast, self._known = situation.forecast, situation.scenario.obstacles
        self._kind = "drift" if drifting else "obstacle"
        horizons = self._forecast.passive_safety_s
        self._horizons_s = horizons if drifting else np.full(len(horizons), np.inf)
        self.drift_horizon_s = float(horizons.max()) if drifting else 0.0

    def bounds(self, tube: Tube) -> Bounds:
        gaps = self._box_gaps(tube)
        near = np.flatnonzero(~(gaps > self._forecast.radius_m))
        if not len(near):
            closest = np.argmin(gaps)
            margins = np.full((1, len(tube.steps_s)), gaps[closest])
            return Bounds([self._name(closest)], margins, np.zeros_like(margins))
        seen = self._passes(tube, near)
        exact = seen.gap_m - seen.sag_m - seen.error_m
        margins = exact - np.maximum(tube.position_error_m[:-1], tube.position_error_m[1:])
        # Where a ball of error does not fit, only its extent towards the obstacle counts.
        for tilted in (False, True):
            rows, pieces = np.nonzero((margins < 0) & (exact > 0))
            if not len(pieces):
                break
            nearest = seen.nearest[rows, pieces]
            keep_out = norm(nearest) - exact[rows, pieces]
            normals = tube.clearest(pieces + 1, nearest, keep_out) if tilted else unit(nearest)
            ends = [
                dot(normals, seen.offsets[rows, nodes]) - tube.support(nodes, normals)
                for nodes in (pieces, pieces + 1)
            ]
            margins[rows, pieces] = np.maximum(margins[rows, pieces], np.minimum(*ends) - keep_out)
        growth = np.abs(np.diff(tube.position_error_m))
        return Bounds([self._name(index) for index in near], margins, 2 * seen.sag_m + growth)

    def cuts(self, tube: Tube, intent: Intent) -> list[Cuts]:
        forecast = self._forecast
        reach = 2 * forecast.radius_m + 0.02 * tube.range_m.max()
        near = np.flatnonzero(self._box_gaps(tube) < reach)
        if not len(near):
            return []
        seen, radius = self._passes(tube, near, intent.extra_drift_s), forecast.radius_m[near, None]
        error, relief = self._foreseen(tube, intent, near, seen)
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
            name, inside = self._name(near[row]), seen.gap_m[row] < 0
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
        return [
            Cuts(nodes, on_position(normals), floor, pad, True, coarse_pieces, options, comfort)
        ]

    def _foreseen(
        self, tube: Tube, intent: Intent, near: Array, seen: _Passes
    ) -> tuple[Array, Array]:
        """For a plan, the error to allow each obstacle and how much of its radius to leave out."""
        forecast, no_relief = self._forecast, np.zeros_like(seen.error_m)
        if not np.isfinite(intent.track_age_s):
            return seen.error_m, no_relief
        # Fresh tracks will keep coming, so the error of today's will not be left to grow.
        ages = np.full(len(tube.steps_s), 2 * intent.track_age_s)
        ages += (tube.times_s[1:] - tube.times_s[0]) * bool(self.drift_horizon_s)
        aged = forecast.predict(forecast.start_s + ages, near)[1].T
        error = np.minimum(seen.error_m, aged + 2 * forecast.position_error_m[near, None])
        if self.drift_horizon_s:
            return error, no_relief
        # A forecast may cover the goal only through its error, as a station's does its own port.
        # Until fresh tracks tell, the plan avoids just the part that is sure to be there.
        doubt = seen.error_m - error
        return error, doubt * (seen.gap_m[:, -1:] < 2 * doubt[:, -1:])

    def _name(self, index: int | np.integer) -> str:
        if self._forecast.names is not None:
            return f"{self._kind} {self._forecast.names[int(index)]}"
        track = self._forecast.ids[index]
        known = 0 <= track < len(self._known)
        return f"{self._kind} {self._known[int(track)].name if known else f'track {track:g}'}"

    def _box_gaps(self, tube: Tube) -> Array:
        """A lower bound on each obstacle's clearance, from boxes around it and the tube."""
        blur = tube.position_error_m.max() + tube.sag(tube.own_acceleration_mps2).max()
        low, high = tube.positions.min(axis=0) - blur, tube.positions.max(axis=0) + blur
        gaps = self._forecast.gaps(tube.times_s[0], tube.times_s[-1], low, high)
        return np.where(self._horizons_s > 0, gaps, np.inf)

    def _passes(self, tube: Tube, which: Array, extra_s: float = 0.0) -> _Passes:
        forecast = self._forecast
        predicted = forecast.predict(tube.times_s, which)
        states, error, speed_error = (values.swapaxes(0, 1) for values in predicted)
        offsets = tube.positions - states[..., :3]

        def larger(values: Array) -> Array:
            return np.maximum(values[:, :-1], values[:, 1:])

        distance = larger(norm(offsets) + error + tube.position_error_m)
        speed = norm(tube.velocities - states[..., 3:]) + speed_error + tube.velocity_error_mps
        reach = np.maximum(larger(norm(states[..., :3]) + error), tube.reach_m)
        free = tube.acceleration(reach, distance, larger(speed))
        sag = tube.sag(np.where(forecast.pinned[which, None], tube.own_acceleration_mps2, free))
        nearest = nearest_on_chords(offsets)
        expired = tube.times_s[:-1] >= tube.times_s[0] + self._horizons_s[which, None] + extra_s
        gap = np.where(expired, np.inf, norm(nearest) - forecast.radius_m[which, None])
        return _Passes(states[..., :3], offsets, nearest, gap, sag, larger(error))

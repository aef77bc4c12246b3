"""Keep-out spheres, κ = ρ − |r − r₀|, on the path flown or on a drift with dead thrusters."""

from dataclasses import dataclass

import numpy as np

from ...orbit.arrays import Array, dot, norm, unit
from ..situation import Situation
from ..tube import Tube
from .base import Barrier, Bounds
from .spheres import nearest_on_chords


@dataclass(frozen=True, eq=False)
class Passes:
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
        gaps = self.box_gaps(tube)
        near = np.flatnonzero(~(gaps > self._forecast.radius_m))
        if not len(near):
            closest = np.argmin(gaps)
            margins = np.full((1, len(tube.steps_s)), gaps[closest])
            return Bounds([self.name(closest)], margins, np.zeros_like(margins))
        seen = self.passes(tube, near)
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
        return Bounds([self.name(index) for index in near], margins, 2 * seen.sag_m + growth)

    def name(self, index: int | np.integer) -> str:
        if self._forecast.names is not None:
            return f"{self._kind} {self._forecast.names[int(index)]}"
        track = self._forecast.ids[index]
        known = 0 <= track < len(self._known)
        return f"{self._kind} {self._known[int(track)].name if known else f'track {track:g}'}"

    def box_gaps(self, tube: Tube) -> Array:
        """A lower bound on each obstacle's clearance, from boxes around it and the tube."""
        blur = tube.position_error_m.max() + tube.sag(tube.own_acceleration_mps2).max()
        low, high = tube.positions.min(axis=0) - blur, tube.positions.max(axis=0) + blur
        gaps = self._forecast.gaps(tube.times_s[0], tube.times_s[-1], low, high)
        return np.where(self._horizons_s > 0, gaps, np.inf)

    def passes(self, tube: Tube, which: Array, extra_s: float = 0.0) -> Passes:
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
        return Passes(states[..., :3], offsets, nearest, gap, sag, larger(error))

"""Keep-out zones, κ = ρ − |S·(r − r₀)|, on the path flown or on a drift with dead thrusters.

S squeezes an ellipsoid to a sphere of its least semi-axis ρ, and is the identity for a sphere. It
lengthens nothing, so a ball of error is no larger for it.
"""

from dataclasses import dataclass

import numpy as np

from ...orbit.arrays import Array, dot, norm, unit
from ..long_drift import DriftErrors, DriftSpread
from ..situation import Situation
from ..spread import clearest
from ..tube import Tube, larger_end
from .base import Barrier, Bounds
from .spheres import nearest_on_chords

#: A free zone's own error beyond this part of its size is measured by direction, on a drift.
_NOTABLE = 0.01


@dataclass(frozen=True, eq=False)
class _Passes:
    """The tube as seen from k obstacles: arrays of (k, nodes) or (k, pieces).

    `nearest` is the offset on each piece's chord that is nearest when squeezed, and `gap_m` is its
    squeezed clearance.
    """

    offsets: Array
    nearest: Array
    gap_m: Array
    sag_m: Array
    error_m: Array


def blames_an_obstacle(cause: str) -> bool:
    """Whether a refusal names a zone, on the path or on a drift from it."""
    return cause.startswith(("obstacle", "drift"))


class KeepOutSpheres(Barrier):
    """All the tracked obstacles; with `drifting`, those that ask for passive safety."""

    def __init__(self, situation: Situation, drifting: bool = False) -> None:
        self._forecast, self._known = situation.forecast, situation.scenario.obstacles
        self._estimate_s, self._drifting = situation.estimate.time_s, drifting
        self._drift_errors: dict[int, DriftErrors | None] = {}
        self._kind = "drift" if drifting else "obstacle"
        horizons = self._forecast.passive_safety_s
        self._horizons_s = horizons if drifting else np.full(len(horizons), np.inf)
        self.drift_horizon_s = float(horizons.max()) if drifting else 0.0

    def bounds(self, tube: Tube) -> Bounds:
        gaps = self._box_gaps(tube)
        is_far = gaps > self._forecast.radius_m
        near, far = np.flatnonzero(~is_far), np.flatnonzero(is_far & (gaps < np.inf))
        # Every zone of passive safety is named, since its margin is the least over many drifts.
        if not self._drifting:
            far = far[:0] if len(near) else np.argmin(gaps, keepdims=True)
        margins = np.repeat(gaps[far, None], len(tube.steps_s), axis=1)
        slack = np.zeros_like(margins)
        if len(near):
            found = self._margins(tube, near)
            margins, slack = np.vstack([found[0], margins]), np.vstack([found[1], slack])
        return Bounds([self.name(index) for index in (*near, *far)], margins, slack)

    def _margins(self, tube: Tube, near: Array) -> tuple[Array, Array]:
        """The margins of the zones that boxes do not clear, and their slack."""
        seen = self._passes(tube, near)
        balls = seen.error_m + larger_end(tube.position_error_m)
        margins, slack = seen.gap_m - seen.sag_m - balls, 2 * seen.sag_m
        # Where a ball of error does not fit, only its extent towards the obstacle counts. A long
        # drift's ball says so little that it is not even left to stand for the least margin.
        wanted = np.where(seen.gap_m + seen.sag_m > 0, 0.0, -np.inf)
        if tube.is_long_drift:
            wanted = np.maximum(seen.gap_m.min(axis=1, keepdims=True), 0.0)
        for tilted in (True,) if tube.is_long_drift else (False, True):
            rows, pieces = np.nonzero((margins < wanted) & (seen.gap_m < np.inf))
            if len(pieces):
                directed = self._directed(tube, seen, near, rows, pieces, tilted)
                margins[rows, pieces] = np.fmax(margins[rows, pieces], directed)
        # An ellipsoid turns with the frame.
        least = self._forecast.least_axis_m[near, None]
        stretch = 1 / self._forecast.squeeze[near].min(axis=1, keepdims=True)
        if (stretch > 1).any():
            swept = larger_end(tube.tilt_rad) * stretch * (stretch > 1)
            margins = np.minimum(margins, (margins + least) / (1 + swept) - least)
        # One normal serves a whole piece, which costs more as the errors grow along it.
        growth = np.abs(np.diff(tube.position_error_m)) + np.abs(np.diff(seen.error_m, prepend=0.0))
        return margins, slack + growth

    def _directed(
        self, tube: Tube, seen: _Passes, near: Array, rows: Array, pieces: Array, tilted: bool
    ) -> Array:
        """Margins of some pieces across one plane each, which with `tilted` is sought for."""
        forecast, zones = self._forecast, near[rows]
        squeeze, nearest = forecast.squeeze[zones], seen.nearest[rows, pieces]
        ends = np.concatenate([pieces, pieces + 1])
        own = self._own_spreads(tube, seen, near, np.tile(rows, 2), ends)
        error_m, normals = seen.error_m[rows, pieces], squeeze**2 * nearest
        for chosen, _ in own:
            error_m[chosen[: len(rows)]] = 0.0
        room_m = error_m + seen.sag_m[rows, pieces]
        if tilted:
            shapes = tube.shapes(pieces + 1)
            for chosen, spread in own:
                half = chosen.sum() // 2
                theirs = spread.shapes(np.arange(half, 2 * half))
                more = np.zeros((len(rows), *theirs.shape[1:]))
                more[chosen[: len(rows)]] = theirs
                shapes = np.concatenate([shapes, more], axis=1)
            grown_m = forecast.semi_axes_m[zones] + np.minimum(room_m, 1e9)[:, None]
            normals = clearest(shapes, nearest, grown_m)
        normals = squeeze * unit(normals / squeeze)
        both = np.tile(normals, (2, 1))
        clear = dot(both, seen.offsets[np.tile(rows, 2), ends]) - tube.support(ends, both)
        for chosen, spread in own:
            clear[chosen] -= spread.support(np.arange(chosen.sum()), both[chosen])
        clear = clear.reshape(2, -1).min(axis=0)
        return clear - forecast.least_axis_m[zones] - norm(normals) * room_m

    def _own_spreads(
        self, tube: Tube, seen: _Passes, near: Array, rows: Array, nodes: Array
    ) -> list[tuple[Array, DriftSpread]]:
        """For each zone whose own errors are worth directing: which of `rows` it has, and them."""
        forecast, found = self._forecast, []
        for row in np.unique(rows) if self._drifting else ():
            index, chosen = int(near[row]), rows == row
            notable = seen.error_m[row].max() > _NOTABLE * forecast.least_axis_m[index]
            if forecast.pinned[index] or not notable:
                continue
            errors = self._drift_errors.get(index)
            if errors is None or errors.drift.times_s[-1] < tube.times_s[-1]:
                errors = forecast.drift_errors(index, tube.times_s[-1], self._estimate_s)
                self._drift_errors[index] = errors
            if errors:
                at = nodes[chosen]
                found.append((chosen, DriftSpread(errors, tube.times_s[at], tube.frames[at])))
        return found

    def name(self, index: int | np.integer) -> str:
        if self._forecast.names is not None:
            return f"{self._kind} {self._forecast.names[int(index)]}"
        track = self._forecast.ids[index]
        known = 0 <= track < len(self._known)
        return f"{self._kind} {self._known[int(track)].name if known else f'track {track:g}'}"

    def _box_gaps(self, tube: Tube) -> Array:
        """A lower bound on each obstacle's clearance, from boxes around it and the tube."""
        blur = tube.position_error_m.max() + tube.sag(tube.own_acceleration_mps2).max()
        blur += tube.tilt_rad[-1] * (tube.reach_m.max() + blur) if tube.tilt_rad[-1] else 0.0
        low, high = tube.positions.min(axis=0) - blur, tube.positions.max(axis=0) + blur
        span = tube.times_s[0], tube.times_s[-1]
        return self._forecast.gaps(*span, low, high, self._estimate_s, self._drifting)

    def _passes(self, tube: Tube, which: Array) -> _Passes:
        forecast = self._forecast
        predicted = forecast.separation(tube.times_s, which, self._estimate_s)
        states, error, speed_error = (values.swapaxes(0, 1) for values in predicted)
        offsets = tube.positions - states[..., :3]

        def larger(values: Array) -> Array:
            return np.maximum(values[:, :-1], values[:, 1:])

        distance = larger(norm(offsets) + error + tube.position_error_m)
        speed = norm(tube.velocities - states[..., 3:]) + speed_error + tube.velocity_error_mps
        reach = np.maximum(larger(norm(states[..., :3]) + error), tube.reach_m)
        free = tube.acceleration(reach, distance, larger(speed))
        sag = tube.sag(np.where(forecast.pinned[which, None], tube.own_acceleration_mps2, free))
        squeeze = forecast.squeeze[which, None]
        nearest = nearest_on_chords(offsets * squeeze)
        expired = tube.times_s[:-1] >= tube.start_s + self._horizons_s[which, None]
        gap = np.where(expired, np.inf, norm(nearest) - forecast.least_axis_m[which, None])
        # A pinned zone is carried round as the frame turns. A free one stays with the chaser.
        lever_m = (norm(states[..., :3]) + error) * forecast.pinned[which, None]
        error = larger(error) + larger(np.minimum(tube.tilt_rad, 2.0) * lever_m)
        return _Passes(offsets, nearest / squeeze, gap, sag, error)

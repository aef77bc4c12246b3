"""How far points are from every constraint on position, with no error of the chaser's allowed for.

This sizes the look-ahead and ranks a law's candidates. It proves nothing: the barriers do that.
"""

import math

import numpy as np

from ..orbit.arrays import Array, dot, norm, unit
from ..scenario.model import Scenario
from .forecast import Forecast

#: Only this many zones, the nearest, are looked at, which bounds the cost in a debris field.
_MOST_ZONES = 6


class Zones:
    """The keep-out zones that come within `reach_m` of a path (n, 3), or of paths (..., n, 3).

    With `drifting`, only those that ask for passive safety. A track's error is allowed for as it
    will be at `fresh_s` at the latest, since newer tracks will have come by then.
    """

    def __init__(
        self,
        forecast: Forecast,
        times_s: Array,
        path_m: Array,
        reach_m: float,
        fresh_s: float = math.inf,
        drifting: bool = False,
    ) -> None:
        self.which = np.zeros(0, int)
        if len(forecast):
            points = path_m.reshape(-1, 3)
            box = points.min(axis=0), points.max(axis=0)
            gaps = forecast.gaps(times_s[0], times_s[-1], *box, forecast.start_s, drifting)
            self.which = np.flatnonzero(gaps < reach_m)
        if not len(self.which):
            return
        states, error_m, _ = forecast.separation(times_s, self.which, forecast.start_s)
        fresh = max(int(np.searchsorted(times_s, fresh_s, "right")) - 1, 0)
        error_m[fresh:] = error_m[fresh]
        self._centres, self._squeeze = states[..., :3].swapaxes(0, 1), forecast.squeeze[self.which]
        self._keep_out_m = forecast.least_axis_m[self.which, None] + error_m.T
        if len(self.which) > _MOST_ZONES:
            # The first path stands for them all.
            first = np.broadcast_to(path_m.reshape(-1, *path_m.shape[-2:])[0], (len(times_s), 3))
            nearest = np.argsort(self.gaps(first).min(axis=-1))[:_MOST_ZONES]
            self.which, self._centres = self.which[nearest], self._centres[nearest]
            self._squeeze, self._keep_out_m = self._squeeze[nearest], self._keep_out_m[nearest]

    def gaps(self, positions_m: Array, box_m: Array | None = None) -> Array:
        """Each zone's distance (zones, ..., n) from the chords that end at positions (..., n, 3).

        `box_m` are the half-widths of a box about each position, which is to be kept clear too.
        """
        found = np.empty((len(self.which), *positions_m.shape[:-1]))
        for row in range(len(self.which)):
            # Squeezed to a sphere of its least semi-axis, an ellipsoid is never further than it is.
            ends = (positions_m - self._centres[row]) * self._squeeze[row]
            back = -np.diff(ends, axis=-2, prepend=ends[..., :1, :])
            share = np.clip(-dot(ends, back) / np.maximum(dot(back, back), 1e-300), 0.0, 1.0)
            nearest = ends + share[..., None] * back
            if box_m is not None:
                nearest = np.abs(nearest) - box_m * self._squeeze[row]
                # Where the box covers the centre, how deeply it does so still tells paths apart.
                found[row] = norm(np.maximum(nearest, 0.0)) + np.minimum(nearest.max(axis=-1), 0.0)
            else:
                found[row] = norm(nearest)
            found[row] -= self._keep_out_m[row]
        return found


class Clearance:
    """The distance to the nearest zone, corridor wall, port or plane, for paths near `path_m`."""

    def __init__(
        self,
        scenario: Scenario,
        forecast: Forecast,
        times_s: Array,
        path_m: Array,
        reach_m: float,
        fresh_s: float = math.inf,
    ) -> None:
        self._scenario = scenario
        self._zones = Zones(forecast, times_s, path_m, reach_m, fresh_s)
        self._heading = None
        if scenario.constraints.behind_target:
            self._heading = forecast.reference.frames(times_s).heading

    def of(self, positions_m: Array) -> Array:
        """The clearance (..., n) of paths (..., n, 3); negative where one breaks a constraint."""
        least = self._zones.gaps(positions_m).min(axis=0, initial=np.inf)
        if self._heading is not None:
            least = np.minimum(least, -dot(positions_m[..., :2], self._heading))
        goal, corridor = self._scenario.goal, self._scenario.constraints.corridor
        if corridor:
            offsets, angle = positions_m - goal.position_m, math.radians(corridor.half_angle_deg)
            along, squared = offsets @ unit(np.array(corridor.axis)), dot(offsets, offsets)
            across = np.sqrt(np.maximum(squared - along**2, 0.0))
            inside = (goal.position_tolerance_m - across) * math.cos(angle) + along * math.sin(
                angle
            )
            if goal.closing_speed_mps:
                inside = np.minimum(inside, along)
            least = np.minimum(least, np.maximum(inside, np.sqrt(squared) - corridor.range_m))
        return least


def allowed_speed_mps(scenario: Scenario, positions_m: Array) -> Array:
    """The speed limit at positions (..., 3); infinite if there is none."""
    limit = scenario.constraints.speed_limit
    if limit is None:
        return np.full(positions_m.shape[:-1], np.inf)
    return limit.at_goal_mps + limit.slope_per_s * norm(positions_m - scenario.goal.position_m)

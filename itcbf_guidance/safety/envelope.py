"""A certificate's error set at any one time, for comparing later fixes with it."""

from bisect import bisect_left
from functools import cached_property

import numpy as np

from ..orbit.arrays import Array, norm
from ..orbit.relative import Trajectory
from .tube import Tube, larger_end
from .values import TIME_TOLERANCE_S


class Envelope:
    """The nominal path of `tube`, and radii that hold the truth between its nodes too."""

    def __init__(self, trajectory: Trajectory, tube: Tube) -> None:
        self._trajectory, self._tube = trajectory, tube

    def at(self, time_s: float) -> tuple[Array, float, float] | None:
        """The Hill state before any burn at `time_s` and its two radii; None outside the span."""
        times, pieces = self._pieces
        if not times[0] - TIME_TOLERANCE_S <= time_s <= times[-1] + TIME_TOLERANCE_S:
            return None
        index = max(bisect_left(times, time_s - TIME_TOLERANCE_S) - 1, 0)
        first_m, last_m, first_mps, last_mps, growth, unspent, burning_s = pieces[index]
        since, left = max(time_s - times[index], 0.0), max(times[index + 1] - time_s, 0.0)
        position, velocity = first_m, first_mps
        if since:
            position = (first_m * left + last_m * since) / (since + left)
            position += growth * since * left / 2
            velocity = min(first_mps + growth * since, last_mps + growth * left)
        if time_s < burning_s:
            velocity += unspent
        # An error set that could not be closed is infinite, and infinity times zero is NaN.
        if not position + velocity < np.inf:
            position = velocity = np.inf
        return self._trajectory.state(time_s), position, velocity

    @cached_property
    def _pieces(self) -> tuple[list[float], list[list[float]]]:
        tube = self._tube
        position, velocity = tube.position_error_m, tube.velocity_error_mps
        # The error is the chaser's position as seen from a free body on the nominal path.
        growth = tube.acceleration(tube.reach_m, larger_end(position), larger_end(velocity))
        unspent = norm(tube.unspent_mps)
        fired_s = np.append(-np.inf, tube.burns.times_s)[tube.burns_done[:-1]]
        burning_s = fired_s + tube.situation.burn_timing.duration_s(unspent)
        ends = position[:-1], position[1:], velocity[:-1], velocity[1:]
        return tube.times_s.tolist(), np.column_stack([*ends, growth, unspent, burning_s]).tolist()

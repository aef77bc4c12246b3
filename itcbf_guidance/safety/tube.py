"""A predicted path, cut into pieces, with every state that the errors allow around it."""

from functools import cached_property

import numpy as np

from ..orbit.arrays import Array, norm, unit
from ..orbit.relative import Trajectory
from .long_drift import DriftErrors, DriftSpread
from .situation import Situation
from .spread import Spread, clearest
from .values import TIME_TOLERANCE_S, Schedule

#: Over a piece, a bound taken from its two ends holds between them to within this factor.
PIECE_GROWTH = 1.12
#: The same over the longer pieces of a long drift.
_DRIFT_GROWTH = 1.6


def larger_end(values: Array) -> Array:
    """For each piece, the larger of the values at its two nodes."""
    return np.maximum(values[:-1], values[1:])


def smaller_end(values: Array) -> Array:
    """For each piece, the smaller of the values at its two nodes."""
    return np.minimum(values[:-1], values[1:])


def split(times_s: Array, pieces: Array, parts: int) -> Array:
    """The times that cut each of `pieces` into equal parts."""
    start, length = times_s[pieces], times_s[pieces + 1] - times_s[pieces]
    return (start[:, None] + length[:, None] * (np.arange(1, parts) / parts)).ravel()


class Tube:
    """The motion under `schedule` at the nodes `times_s`, and at each burn between them.

    A burn has two nodes, before and after it. With `exact`, errors are left out, as a planner
    that allows for them in its own way needs. A long drift comes as `DriftErrors` in place of a
    trajectory. Its errors leave out the frame's `tilt_rad`, so it is only for keep-out zones.
    """

    def __init__(
        self,
        situation: Situation,
        schedule: Schedule,
        trajectory: Trajectory | DriftErrors,
        times_s: Array,
        exact: bool = False,
    ) -> None:
        self.situation, self.burns = situation, situation.pending + schedule
        path = trajectory.drift if isinstance(trajectory, DriftErrors) else trajectory
        nodes = path.nodes(times_s)
        self.times_s, self.frames, self.burns_done, self.states = nodes
        self.steps_s = np.diff(self.times_s)
        self.positions, self.velocities = self.states[:, :3], self.states[:, 3:]
        self.range_m = norm(self.positions)
        self.spread: Spread | DriftSpread | None = None
        self.position_error_m = self.velocity_error_mps = np.zeros(len(self.times_s))
        self.tilt_rad, self.push_mps2, self._growth = self.position_error_m, 0.0, PIECE_GROWTH
        #: When the path began, which for a long drift may be before the nodes do.
        self.start_s = float(times_s[0])
        if isinstance(trajectory, DriftErrors):
            self.spread = DriftSpread(trajectory, self.times_s, self.frames)
            self.start_s, self._growth = trajectory.drift.start_s, _DRIFT_GROWTH
        elif not exact:
            self.spread = Spread(situation, trajectory, self.burns, nodes)
        if spread := self.spread:
            self.position_error_m, self.velocity_error_mps = spread.position_m, spread.velocity_mps
            self.tilt_rad, self.push_mps2 = spread.tilt_rad, spread.acceleration_mps2

    @property
    def is_long_drift(self) -> bool:
        return isinstance(self.spread, DriftSpread)

    def support(self, nodes: Array, normals: Array) -> Array:
        """The most that an error can change normal·state at each of `nodes`."""
        return self.spread.support(nodes, normals) if self.spread else np.zeros(len(nodes))

    def shapes(self, nodes: Array) -> Array:
        """Ellipsoids (m, J, 3, 3) whose sum is about the set of position errors at `nodes`."""
        if not self.spread:
            return np.zeros((len(nodes), 0, 3, 3))
        known = np.isfinite(self.position_error_m[nodes])
        return np.where(known[:, None, None, None], self.spread.shapes(nodes), 0.0)

    def clearest(self, nodes: Array, offsets_m: Array, radius_m: Array) -> Array:
        """The directions in which the tube is furthest from spheres that are `offsets_m` away."""
        if self.spread and len(nodes):
            return clearest(self.shapes(nodes), offsets_m, np.repeat(radius_m[:, None], 3, axis=1))
        return unit(offsets_m)

    @cached_property
    def unspent_mps(self) -> Array:
        """For each piece, the impulse of a finite burn that may still be under way in it."""
        unspent = np.zeros((len(self.steps_s), 3))
        if len(self.burns):
            sizes = norm(self.burns.impulses_mps)
            ends = self.burns.times_s + self.situation.burn_timing.duration_s(sizes)
            last = self.burns_done[:-1] - 1
            burning = (last >= 0) & (self.times_s[:-1] < ends[last] - TIME_TOLERANCE_S)
            unspent[burning] = self.burns.impulses_mps[last[burning]]
        return unspent

    @cached_property
    def reach_m(self) -> Array:
        """For each piece, the greatest true range at its ends."""
        return larger_end(self.range_m + self.position_error_m)

    @cached_property
    def speed_mps(self) -> Array:
        """For each piece, the greatest true speed at its ends."""
        return larger_end(norm(self.velocities) + self.velocity_error_mps)

    def stiffness(self, reach_m: Array) -> Array:
        """Per piece, the Hill-frame acceleration per metre of separation, Coriolis aside.

        It holds for bodies within `reach_m`, (pieces,) or (k, pieces), of the target.
        """
        radius = smaller_end(self.frames.radius_m)
        gradient = self.situation.reference.gravity.gradient_bound(
            np.maximum(radius - reach_m, radius / 2)
        )
        return gradient + larger_end(self.frames.frame_bound)

    def acceleration(self, reach_m: Array, distance_m: Array, speed_mps: Array) -> Array:
        """Per piece, a bound on the second derivative of the chaser's Hill position.

        That position is measured from any free-falling body, the target included, that is at
        most this far from the chaser and this fast beside it at the piece's ends.
        """
        roll = larger_end(self.frames.roll_bound)
        coriolis = 2 * (larger_end(self.frames.rate) + roll) * (speed_mps + roll * distance_m)
        return self._growth * (self.stiffness(reach_m) * distance_m + coriolis + self.push_mps2)

    @cached_property
    def own_acceleration_mps2(self) -> Array:
        """`acceleration` as seen from the target."""
        return self.acceleration(self.reach_m, self.reach_m, self.speed_mps)

    def sag(self, acceleration: Array) -> Array:
        """How far a path of bounded acceleration can stray from each piece's chord."""
        return acceleration * (self.steps_s**2 / 8)

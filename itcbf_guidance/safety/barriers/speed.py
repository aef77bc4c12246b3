"""The speed limit: Hill speed ≤ at_goal + slope × distance to the goal."""

import numpy as np

from ...orbit.arrays import Array, norm
from ...scenario import model
from ..tube import PIECE_GROWTH, Tube, larger_end
from .base import Barrier, Bounds
from .spheres import nearest_on_chords


class SpeedLimit(Barrier):
    def __init__(self, goal: model.Goal, limit: model.SpeedLimit) -> None:
        self._goal = np.array(goal.position_m)
        self._at_goal, self._slope = limit.at_goal_mps, limit.slope_per_s

    def bounds(self, tube: Tube) -> Bounds:
        offsets = tube.positions - self._goal
        sag = tube.sag(tube.own_acceleration_mps2)
        distance = norm(nearest_on_chords(offsets)) - larger_end(tube.position_error_m) - sag
        allowed = self._at_goal + self._slope * np.maximum(distance, 0.0)
        # During a finite burn the velocity lies between those with and without it.
        unspent, velocity = tube.unspent_mps, tube.velocities
        unburnt = np.maximum(norm(velocity[:-1] - unspent), norm(velocity[1:] - unspent))
        duration = tube.situation.burn_timing.duration_s(norm(unspent))
        turned = 3 * larger_end(tube.frames.rate) * duration * norm(unspent)
        speed = np.maximum(tube.speed_mps, unburnt + larger_end(tube.velocity_error_mps) + turned)
        swing = self.swing(tube)
        slack = 2 * swing + self._slope * (norm(np.diff(offsets, axis=0)) + sag)
        return Bounds(["speed_limit"], (allowed - speed - swing)[None], slack[None])

    def swing(self, tube: Tube) -> Array:
        """How far the speed can rise inside a piece. Coriolis turns the velocity and no more."""
        pull = tube.stiffness(tube.reach_m) * (tube.reach_m + tube.sag(tube.own_acceleration_mps2))
        return PIECE_GROWTH * (pull + tube.push_mps2) * tube.steps_s / 2

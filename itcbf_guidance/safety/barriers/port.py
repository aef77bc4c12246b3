"""The port's plane, which the chaser may cross only within the contact conditions."""

import numpy as np

from ...orbit.arrays import norm
from ...scenario.model import Goal
from ..tube import Tube, larger_end, smaller_end
from .base import Barrier, Bounds
from .corridor import ApproachCorridor


class Port(Barrier):
    """Stay in front of the plane; or, with `contact`, pass through it properly and wholly."""

    def __init__(
        self, goal: Goal, corridor: ApproachCorridor, band_mps: tuple[float, float], contact: bool
    ) -> None:
        self._goal, self._corridor, self._band, self._contact = goal, corridor, band_mps, contact

    def bounds(self, tube: Tube) -> Bounds:
        corridor, acceleration = self._corridor, tube.own_acceleration_mps2
        along, across = corridor.resolve(tube.positions - corridor.goal)
        opening, sideways = corridor.resolve(tube.velocities)
        error, sag = tube.position_error_m, tube.sag(acceleration)
        swing = acceleration * tube.steps_s / 2
        spread = larger_end(tube.velocity_error_mps) + swing + norm(tube.unspent_mps)
        margins = smaller_end(along - error) - sag
        if margins.min() < 0:
            margins = np.maximum(margins, corridor.outside_margins(tube))
            # Contact is made from the front, so a chaser that is surely leaving cannot make it.
            rolled = larger_end(tube.frames.roll_bound) * (tube.reach_m + sag)
            margins[(margins < 0) & (smaller_end(opening) > spread + rolled)] = 0.0
        if not self._contact:
            return Bounds(["port"], margins[None], sag[None])

        conditions = np.array(
            [
                self._goal.position_tolerance_m - corridor.offset_on_plane_m(tube),
                self._goal.speed_tolerance_mps - larger_end(sideways) - spread,
                smaller_end(-opening) - spread - self._band[0],
                self._band[1] - larger_end(-opening) - spread,
            ]
        )
        conditions[:, margins > 0] = np.inf
        through = np.full(len(margins), np.inf)
        # Behind the plane and outside the sphere is no contact, so the end must be inside.
        through[-1] = min(-along[-1], corridor.range_m + along[-1] - across[-1]) - error[-1]
        names = [
            "contact_offset",
            "contact_lateral_speed",
            "contact_least_speed",
            "contact_most_speed",
        ]
        # Any piece of some length may hold a part that is still clear of the plane.
        slack = np.tile(np.where(tube.steps_s > 0.1, np.inf, swing + sag), (5, 1))
        return Bounds([*names, "contact_reached"], np.vstack([conditions, through]), slack)

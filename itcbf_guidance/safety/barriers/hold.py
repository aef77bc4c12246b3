"""A hold's radius, κ = |r − r₀| − ρ, about a point that is pinned or falls freely."""

import numpy as np

from ...orbit.arrays import norm
from ..hold_region import HoldRegion
from ..tube import Tube, larger_end
from .base import Barrier, Bounds

HOLD_MARGIN = "hold_radius"


class HoldRadius(Barrier):
    def __init__(self, region: HoldRegion) -> None:
        self.region = region

    def bounds(self, tube: Tube) -> Bounds:
        region = self.region
        centres, error_m, error_mps = region.centre(tube.situation.reference, tube.times_s)
        offsets = tube.states - centres
        # A ball is convex, so a chord is furthest from its centre at one end.
        furthest_m = larger_end(norm(offsets[:, :3]) + tube.position_error_m + error_m)
        acceleration = tube.own_acceleration_mps2
        if region.free:
            reach_m = np.maximum(larger_end(norm(centres[:, :3]) + error_m), tube.reach_m)
            speed_mps = larger_end(norm(offsets[:, 3:]) + tube.velocity_error_mps + error_mps)
            acceleration = tube.acceleration(reach_m, furthest_m, speed_mps)
        sag = tube.sag(acceleration)
        return Bounds([HOLD_MARGIN], (region.radius_m - furthest_m - sag)[None], sag[None])

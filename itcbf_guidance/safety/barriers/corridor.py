"""The approach corridor: inside a keep-out sphere about the goal, only a cone is allowed."""

import math

import numpy as np

from ...orbit.arrays import Array, dot, norm, unit
from ...scenario.model import Corridor, Scenario
from ..tube import Tube, larger_end, smaller_end
from .base import Barrier, Bounds
from .spheres import nearest_on_chords


class ApproachCorridor(Barrier):
    """Each piece of a safe path lies wholly outside the sphere or wholly inside the cone."""

    def __init__(self, scenario: Scenario, corridor: Corridor, contact: bool) -> None:
        self._contact = contact
        self.goal, self.axis = np.array(scenario.goal.position_m), unit(np.array(corridor.axis))
        self.range_m, self._throat_m = corridor.range_m, scenario.goal.position_tolerance_m
        self._flare = math.tan(math.radians(corridor.half_angle_deg))

    def resolve(self, vectors: Array) -> tuple[Array, Array]:
        """The part of each vector along the axis, and the length of the rest."""
        along = vectors @ self.axis
        return along, norm(vectors - along[..., None] * self.axis)

    def outside_margins(self, tube: Tube) -> Array:
        """The least true distance outside the sphere, over each piece."""
        offsets = tube.positions - self.goal
        normals, first = unit(nearest_on_chords(offsets)), np.arange(len(tube.steps_s))
        ends = [dot(normals, offsets[n]) - tube.support(n, normals) for n in (first, first + 1)]
        return np.minimum(*ends) - self.range_m - tube.sag(tube.own_acceleration_mps2)

    def bounds(self, tube: Tube) -> Bounds:
        # The cone's margin is concave, so over a chord it is least at one end.
        slope, sag = math.hypot(1.0, self._flare), tube.sag(tube.own_acceleration_mps2)
        inside = self._inside(tube.positions) - slope * tube.position_error_m
        cone = smaller_end(inside) - slope * sag
        if self._contact:
            # The flight ends at the port's plane, so the cone's tip behind it does not count.
            # In front of the plane, a ball of radius r comes nearest to the wall at r·sin θ behind
            # its centre, or on the plane if that point is behind it. For a centre at least that
            # far out, the margin is then no less than the throat's, less r·cos θ and the offset.
            along, across = self.resolve(tube.positions - self.goal)
            radius = larger_end(tube.position_error_m) + sag
            beyond = np.maximum(smaller_end(along) - radius * (self._flare / slope), 0.0)
            free = self._throat_m + self._flare * beyond - larger_end(across) - radius / slope
            cut = np.where(beyond > 0, np.inf, self._throat_m - self.offset_on_plane_m(tube))
            reaches = larger_end(along) >= radius * (self._flare / slope)
            cone = np.maximum(cone, np.minimum(np.where(reaches, free, np.inf), cut))
        margins = cone if cone.min() > 0 else np.maximum(cone, self.outside_margins(tube))
        outside = norm(tube.positions - self.goal) - self.range_m - tube.position_error_m
        # A piece that passes from one region into the other is proven by its halves.
        handover = smaller_end(np.maximum(inside, outside)) - margins
        slack = np.maximum(handover, 0.0) + sag
        if self._contact:
            # At the plane each term is taken at its own worse end, which a shorter piece mends.
            slack += np.abs(np.diff(across)) + np.abs(np.diff(tube.position_error_m))
            slack += np.minimum(np.abs(np.diff(along)), radius)
        return Bounds(["corridor"], margins[None], slack[None])

    def offset_on_plane_m(self, tube: Tube) -> Array:
        """For each piece, the furthest from the axis that the chaser can be on the port's plane.

        The plane cuts a ball of radius r, whose centre is a from it, in a disc of √(r² − a²).
        """
        along, across = self.resolve(tube.positions - self.goal)
        radius = larger_end(tube.position_error_m) + tube.sag(tube.own_acceleration_mps2)
        nearest = np.maximum(np.maximum(smaller_end(along), -larger_end(along)), 0.0)
        return larger_end(across) + np.sqrt(np.maximum(radius**2 - nearest**2, 0.0))

    def _inside(self, positions: Array) -> Array:
        along, across = self.resolve(positions - self.goal)
        return self._throat_m + self._flare * along - across

"""Cuts for the approach corridor, and for the port at its tip."""

import math
from typing import Any

import numpy as np

from ....orbit.arrays import Array, norm, perpendiculars, unit
from ....safety.barriers.spheres import nearest_on_chords
from ....safety.tube import Tube, larger_end, smaller_end
from ....scenario.model import Scenario
from .base import Cuts, Intent, at_nodes, on_position, sag_m
from .sides import DEEP, runs, step_aside

#: A route's times for coming in by the mouth, and for going out by it.
ENTRY, EXIT = "corridor entry", "corridor exit"
#: The mouth is this far along the axis, in the corridor's ranges.
MOUTH = 1.05

_FACETS = 8
_INSET = math.cos(math.pi / _FACETS)
#: The pad, the standoff and the most sag that a piece may keep: as parts of the sphere's radius,
#: and of the cone's width.
_SPHERE_PAD, _SPHERE_STANDOFF, _SPHERE_SAG = 0.005, 0.025, 0.01
_CONE_PAD, _CONE_STANDOFF, _CONE_SAG = 0.02, 0.15, 0.1
#: A path that meets the sphere within this part of the mouth's width of it is pulled into it.
_NEAR_MOUTH = 0.25
#: A path passes the mouth if it is this far along the axis, in ranges, when it is meant to.
_ALIGNED = 0.9


def corridor_cuts(tube: Tube, intent: Intent) -> list[Cuts]:
    return _Cone(tube.situation.scenario).cuts(tube, intent)


def port_cuts(tube: Tube, intent: Intent) -> list[Cuts]:
    """Burns with no goal stay in front of the port. A transfer's goal is there already."""
    if intent.arrival_s is not None:
        return []
    scenario = tube.situation.scenario
    cone = _Cone(scenario)
    plane = cone.goal @ cone.axis
    near = norm(tube.positions - cone.goal) < cone.range_m / 2
    nodes = np.flatnonzero(near & (tube.positions[0] @ cone.axis > plane))
    normals = on_position(np.tile(cone.axis, (len(nodes), 1)))
    pad = scenario.goal.position_tolerance_m + at_nodes(sag_m(tube, tube.velocities))
    return [Cuts(nodes, normals, np.full(len(nodes), plane), pad[nodes], False)]


class _Cone:
    """The corridor as a planner sees it: a sphere, and a pyramid inside the cone."""

    def __init__(self, scenario: Scenario) -> None:
        corridor = scenario.constraints.corridor
        assert corridor is not None
        self.goal, self.axis = np.array(scenario.goal.position_m), unit(np.array(corridor.axis))
        self.range_m, self._throat_m = corridor.range_m, scenario.goal.position_tolerance_m
        self._flare = math.tan(math.radians(corridor.half_angle_deg))
        # Inward normals of the pyramid, which has edges in the orbit's plane and square to it.
        angles = (np.arange(_FACETS) + 0.5) * (2 * math.pi / _FACETS)
        first, second = perpendiculars(self.axis)
        outward = np.outer(np.cos(angles), first) + np.outer(np.sin(angles), second)
        self._faces = _INSET * self._flare * self.axis - outward

    def cuts(self, tube: Tube, intent: Intent) -> list[Cuts]:
        """Each piece is held either outside the sphere or inside the pyramid."""
        offsets = tube.positions - self.goal
        nearest = nearest_on_chords(offsets)
        gap, blur = norm(nearest) - self.range_m, larger_end(tube.position_error_m)
        skipped = gap > self.range_m + blur
        if skipped.all() and ENTRY not in intent.route:
            return []
        pyramid = (offsets @ self._faces.T).min(axis=1) + _INSET * self._throat_m
        cone, found = smaller_end(pyramid), []
        in_cone, stretches = cone > gap, runs(gap < 0)
        for run in stretches:
            # A stretch inside the sphere keeps to the cone if it began in the cone, or nearly.
            near_mouth = -_NEAR_MOUTH * (self._throat_m + self._flare * self.range_m)
            depth = norm(offsets[run.start]) - self.range_m
            in_cone[run] = pyramid[run.start] > min(near_mouth, depth)
        astray = (np.maximum(cone, gap) < -DEEP * self.range_m).any()
        entering = ENTRY in intent.route
        if (entering and (astray or gap[-1] > 0)) or (astray and EXIT in intent.route):
            # The guess says little, so the route says when the mouth is passed.
            mouth = np.searchsorted(tube.times_s[:-2], [intent.route[ENTRY if entering else EXIT]])
            in_cone = (np.arange(len(gap)) >= mouth) == entering
            floor = np.array([self.goal @ self.axis + MOUTH * self.range_m])
            found.append(Cuts(mouth, on_position(self.axis[None]), floor, np.zeros(1)))
            # Until the path does pass the mouth, it says nothing of how to round the sphere.
            aligned = offsets[mouth[0]] @ self.axis > _ALIGNED * self.range_m
            skipped |= not aligned
            stretches = runs((gap < 0) & ~in_cone) if aligned else []

        normals, options = unit(nearest), dict[str, list[Any]]()
        for run in stretches:
            from_outside = norm(offsets[run.start]) > self.range_m
            if from_outside and not in_cone[run.start] and gap[run].min() < -DEEP * self.range_m:
                normals[run], options["corridor"] = step_aside(
                    offsets, run, self.range_m, "corridor", intent.route
                )
        sag, flown = sag_m(tube, tube.velocities), tube.steps_s > 0
        pieces = np.flatnonzero(~in_cone & ~skipped & flown)
        normals = np.tile(normals[pieces], (2, 1))
        sphere = Cuts(
            np.append(pieces, pieces + 1),
            on_position(normals),
            normals @ self.goal + self.range_m,
            _SPHERE_PAD * self.range_m + np.tile(sag[pieces], 2),
            coarse=pieces[sag[pieces] > _SPHERE_SAG * self.range_m + blur[pieces]],
            options=options,
            standoff=_SPHERE_STANDOFF * self.range_m,
        )
        return [*found, sphere, self._pyramid_cuts(tube, in_cone & flown, sag)]

    def _pyramid_cuts(self, tube: Tube, in_cone: Array, sag: Array) -> Cuts:
        """The pyramid's faces, at both ends of the chosen pieces."""
        width = self._throat_m + self._flare * np.abs((tube.positions - self.goal) @ self.axis)
        ends = np.flatnonzero(at_nodes(in_cone))
        nodes, normals = np.repeat(ends, _FACETS), np.tile(self._faces, (len(ends), 1))
        pad = _CONE_PAD * width + math.hypot(1.0, self._flare) * at_nodes(sag * in_cone)
        return Cuts(
            nodes,
            on_position(normals),
            normals @ self.goal - _INSET * self._throat_m,
            pad[nodes],
            directed=False,
            coarse=np.flatnonzero(in_cone & (sag > _CONE_SAG * smaller_end(width))),
            standoff=_CONE_STANDOFF * width[nodes],
        )

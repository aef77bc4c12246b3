"""Cuts for the approach corridor, and for the port at its tip."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ....orbit.arrays import Array, norm, perpendiculars, unit
from ....safety.barriers.corridor import ApproachCorridor
from ....safety.barriers.port import Port
from ....safety.barriers.spheres import nearest_on_chords
from ....safety.tube import Tube, larger_end, smaller_end
from ....scenario.model import Scenario
from .base import Cuts, Intent, at_nodes, on_position
from .sides import DEEP, runs, step_aside

_FACETS = 8
_INSET = math.cos(math.pi / _FACETS)


def corridor_cuts(_: ApproachCorridor, tube: Tube, intent: Intent) -> list[Cuts]:
    return _Cone(tube.situation.scenario).cuts(tube, intent)


def port_cuts(_: Port, tube: Tube, intent: Intent) -> list[Cuts]:
    if intent.arrival_s is not None:
        return []
    corridor = _Cone(tube.situation.scenario)
    near = norm(tube.positions - corridor.goal) < corridor.range_m / 2
    entered = tube.positions[0] @ corridor.axis > corridor.goal @ corridor.axis
    nodes = np.flatnonzero(near & entered)
    floor = np.full(len(nodes), corridor.goal @ corridor.axis)
    normals = on_position(np.tile(corridor.axis, (len(nodes), 1)))
    pad = tube.situation.scenario.goal.position_tolerance_m + at_nodes(
        tube.sag(tube.own_acceleration_mps2)
    )
    return [Cuts(nodes, normals, floor, pad[nodes], False)]


class _Cone:
    """The corridor as a planner sees it: a sphere, and a pyramid inside the cone."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, corridor = scenario, scenario.constraints.corridor
        assert corridor is not None
        self.goal, self.axis = np.array(scenario.goal.position_m), unit(np.array(corridor.axis))
        self.range_m, self._throat_m = corridor.range_m, scenario.goal.position_tolerance_m
        self._flare = math.tan(math.radians(corridor.half_angle_deg))

    def cuts(self, tube: Tube, intent: Intent) -> list[Cuts]:
        offsets, times = tube.positions - self.goal, tube.times_s
        nearest, pyramid = nearest_on_chords(offsets), self._inside_pyramid(offsets)
        cone = smaller_end(pyramid)
        gap, sag = norm(nearest) - self.range_m, tube.sag(tube.own_acceleration_mps2)
        blur = larger_end(tube.position_error_m)
        in_cone, normals = cone > gap, unit(nearest)
        skipped, found = gap > self.range_m + blur, []
        options: dict[str, list[Any]] = {}
        stretches = runs(gap < 0)
        astray = np.maximum(cone, gap) < -DEEP * self.range_m
        ends_inside = bool(stretches) and stretches[-1].stop == len(gap)
        started_inside = ends_inside and stretches[-1].start == 0
        if intent.arrival_s is not None and ends_inside and not started_inside and astray.any():
            entries = self._entry_times(times[0], intent.arrival_s)
            entry = intent.route.get("corridor entry", entries[0])
            options["corridor entry"] = entries
            mouth = np.searchsorted(times[:-2], [entry])
            in_cone = np.arange(len(gap)) >= mouth
            floor = np.array([self.goal @ self.axis + 1.05 * self.range_m])
            found.append(Cuts(mouth, on_position(self.axis[None]), floor, np.zeros(1)))
            # Until the path comes in by the mouth, it says nothing of how to round the sphere.
            aligned = offsets[mouth[0]] @ self.axis > 0.9 * self.range_m
            skipped |= not aligned
            stretches = runs((gap < 0) & ~in_cone) if aligned else []
        else:
            # A stretch inside the sphere keeps to the cone if it began in the cone, or nearly.
            near_mouth = -0.25 * (self._throat_m + self._flare * self.range_m)
            for run in stretches:
                depth = norm(offsets[run.start]) - self.range_m
                in_cone[run] = pyramid[run.start] > min(near_mouth, depth)
        for run in stretches:
            from_outside = norm(offsets[run.start]) > self.range_m
            if from_outside and not in_cone[run.start] and gap[run].min() < -DEEP * self.range_m:
                normals[run], options["corridor"] = step_aside(
                    offsets, run, self.range_m, "corridor", intent.route
                )
        pieces = np.flatnonzero(~in_cone & ~skipped & (tube.steps_s > 0))
        normals = np.tile(normals[pieces], (2, 1))
        floor = normals @ self.goal + self.range_m
        pad = 0.005 * self.range_m + np.tile(sag[pieces], 2)
        nodes = np.append(pieces, pieces + 1)
        coarse = pieces[sag[pieces] > 0.01 * self.range_m + blur[pieces] / 5]
        sphere = Cuts(
            nodes, on_position(normals), floor, pad, True, coarse, options, 0.05 * self.range_m
        )
        return [*found, sphere, self._cone_cuts(tube, in_cone & (tube.steps_s > 0), sag)]

    @cached_property
    def _faces(self) -> Array:
        """Inward normals of a pyramid inside the cone, with edges in and square to the orbit."""
        angles = (np.arange(_FACETS) + 0.5) * (2 * math.pi / _FACETS)
        first, second = perpendiculars(self.axis)
        outward = np.outer(np.cos(angles), first) + np.outer(np.sin(angles), second)
        return _INSET * self._flare * self.axis - outward

    def _inside_pyramid(self, offsets: Array) -> Array:
        return (offsets @ self._faces.T).min(axis=1) + _INSET * self._throat_m

    def _cone_cuts(self, tube: Tube, in_cone: Array, sag: Array) -> Cuts:
        """The pyramid's faces, at both ends of the chosen pieces."""
        width = self._throat_m + self._flare * np.abs((tube.positions - self.goal) @ self.axis)
        ends = np.flatnonzero(at_nodes(in_cone))
        nodes, normals = np.repeat(ends, _FACETS), np.tile(self._faces, (len(ends), 1))
        pad = (0.02 * width + math.hypot(1.0, self._flare) * at_nodes(sag * in_cone))[nodes]
        floor = normals @ self.goal - _INSET * self._throat_m
        coarse = np.flatnonzero(in_cone & (sag > 0.1 * smaller_end(width)))
        return Cuts(
            nodes, on_position(normals), floor, pad, False, coarse, comfort=0.35 * width[nodes]
        )

    def _entry_times(self, start_s: float, arrival_s: float) -> list[float]:
        """Times at which to try entering, spread about the quickest passage that is allowed."""
        scenario, available = self._scenario, arrival_s - start_s
        dwell, limit = scenario.timing.dwell_time_s, scenario.constraints.speed_limit
        braking = math.sqrt(2 * self.range_m * dwell / scenario.thruster.max_impulse_mps)
        quickest = max(2 * dwell, braking, min(scenario.orbit.period_s / 20, available / 6))
        if limit:
            distances = (np.arange(50) + 0.5) * (self.range_m / 50)
            speeds = np.maximum(limit.at_goal_mps + limit.slope_per_s * distances, 1e-9)
            quickest = max(quickest, float(np.mean(self.range_m / speeds)))
        # Hovering on a radial axis costs fuel for as long as it lasts. Elsewhere, haste does.
        factors = (1.3, 1.8, 1.1, 2.6) if abs(self.axis[0]) > 0.5 else (2.2, 1.5, 3.2, 1.15)
        passages = (min(factor * quickest, 0.8 * available) for factor in factors)
        return [arrival_s - passage for passage in dict.fromkeys(passages)]

"""The live view: zones, corridor, waypoints, plan and trail, all in the relative frame."""

import math
from collections.abc import Iterator

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from ...guidance.messages import Decision, Fix, MissionStatus
from ...orbit.arrays import Array, cross, norm, unit
from ...safety.values import Tracks
from ...scenario import Scenario
from ..messages.frames import Frames
from ..messages.writing import set_xyz, to_header
from .inputs import Observed

MOST_ZONES, MOST_POINTS, CONE_SIDES = 200, 400, 16
COLOURS = {
    "zones": (0.84, 0.37, 0.0, 0.35),
    "keep_out": (0.9, 0.62, 0.0, 0.12),
    "corridor": (0.0, 0.62, 0.45, 0.9),
    "goal": (0.0, 0.62, 0.45, 0.9),
    "lifted_zones": (0.6, 0.6, 0.6, 0.08),
    "waypoints": (0.8, 0.47, 0.65, 0.5),
    "waypoint_names": (0.9, 0.9, 0.9, 1.0),
    "plan": (0.34, 0.71, 0.91, 1.0),
    "trail": (0.9, 0.9, 0.9, 1.0),
    "chaser": (0.94, 0.89, 0.26, 1.0),
}


class LiveView:
    """Takes note of each sample, which is cheap, and draws only when asked."""

    def __init__(self, scenario: Scenario, frames: Frames) -> None:
        self._scenario, self._frames, self._mission = scenario, frames, MissionStatus()
        self._goal, self._corridor = scenario.goal, scenario.constraints.corridor
        self._trail: list[Array] = []
        self._fixes, self._stride = 0, 1
        self._position_m: Array | None = None
        self._fix: Fix | None = None
        self._tracks: Tracks | None = None
        self._path_m: Array | None = None

    def note(self, seen: Observed, decision: Decision) -> None:
        self._tracks, self._mission = seen.tracks or self._tracks, decision.mission
        if decision.mode != "inhibited":
            self._path_m = decision.path_m
        if seen.fix is None or seen.fix is self._fix:
            return
        self._fix = seen.fix
        self._position_m = seen.fix.state[:3]
        if self._fixes % self._stride == 0:
            self._trail.append(self._position_m)
        self._fixes += 1
        if len(self._trail) > MOST_POINTS:
            self._trail, self._stride = self._trail[::2], 2 * self._stride

    def draw(self, stamp_ns: int) -> MarkerArray:
        """The whole scene. It starts by clearing the last, so that lost tracks disappear."""
        markers = [Marker(action=Marker.DELETEALL), *self._scene()]
        for marker in markers:
            marker.header = to_header(stamp_ns, self._frames.relative)
        return MarkerArray(markers=markers)

    def _scene(self) -> Iterator[Marker]:
        goal_m = np.array((self._mission.goal_state or self._goal.position_m)[:3])
        chaser_m = goal_m if self._position_m is None else self._position_m
        # Lines thin as the chaser closes in, so that they suit a view zoomed to match.
        width_m = max(float(norm(chaser_m - goal_m)) / 300, self._goal.position_tolerance_m / 5)
        yield self._ellipsoid("goal", 0, goal_m, max(self._goal.position_tolerance_m, width_m))
        if self._corridor is not None:
            port_m = np.array(self._goal.position_m)
            yield self._ellipsoid("keep_out", 0, port_m, self._corridor.range_m)
            yield self._lines("corridor", Marker.LINE_LIST, port_m + self._cone(), width_m / 3)
        if self._tracks is not None:
            yield from self._zones(self._tracks, chaser_m)
        yield from self._waypoints(width_m)
        if self._path_m is not None and len(self._path_m) > 1:
            kept = np.linspace(0, len(self._path_m) - 1, min(len(self._path_m), MOST_POINTS))
            yield self._lines("plan", Marker.LINE_STRIP, self._path_m[kept.astype(int)], width_m)
        if self._position_m is not None:
            yield self._lines(
                "trail", Marker.LINE_STRIP, np.array([*self._trail, chaser_m]), width_m
            )
            yield self._ellipsoid("chaser", 0, chaser_m, 3 * width_m)

    def _zones(self, tracks: Tracks, chaser_m: Array) -> Iterator[Marker]:
        centres_m, radii_m = tracks.states[:, :3], tracks.radius_m
        sizes_m = radii_m if tracks.semi_axes_m is None else tracks.semi_axes_m
        left = {visit.name: visit.left_s is not None for visit in self._mission.visits}
        lifted = {
            index if zone.id is None else zone.id
            for index, zone in enumerate(self._scenario.obstacles)
            if left.get(zone.until or "")
        }
        for row in np.argsort(norm(centres_m - chaser_m) - radii_m)[:MOST_ZONES].tolist():
            if tracks.withdrawn is None or not tracks.withdrawn[row]:
                number = row if tracks.ids is None else tracks.ids[row]
                name = "lifted_zones" if number in lifted else "zones"
                yield self._ellipsoid(name, row, centres_m[row], sizes_m[row])

    def _waypoints(self, width_m: float) -> Iterator[Marker]:
        for number, waypoint in enumerate(self._scenario.waypoints):
            centre_m = np.array(waypoint.position_m)
            yield self._ellipsoid("waypoints", number, centre_m, max(waypoint.radius_m, width_m))
            label = _marker("waypoint_names", number, Marker.TEXT_VIEW_FACING)
            label.text, label.scale.z = waypoint.name, 8 * width_m
            above_m = [waypoint.radius_m + label.scale.z, 0, 0]
            set_xyz(label.pose.position, self._frames.from_hill(centre_m + above_m))
            yield label

    def _ellipsoid(self, name: str, number: int, centre_m: Array, size_m: Array | float) -> Marker:
        """`size_m` is a radius, or the three semi-axes."""
        marker = _marker(name, number, Marker.SPHERE)
        set_xyz(marker.pose.position, self._frames.from_hill(centre_m))
        set_xyz(marker.scale, abs(self._frames.from_hill(2 * size_m * np.ones(3))))
        return marker

    def _lines(self, name: str, shape: int, points_m: Array, width_m: float) -> Marker:
        marker = _marker(name, 0, shape)
        marker.points = [
            Point(x=x, y=y, z=z) for x, y, z in self._frames.from_hill(points_m).tolist()
        ]
        marker.scale.x = width_m
        return marker

    def _cone(self) -> Array:
        """The corridor's edges and both rims, as pairs of points about the goal."""
        assert self._corridor is not None
        axis, range_m = unit(np.array(self._corridor.axis, float)), self._corridor.range_m
        across = unit(cross(axis, np.eye(3)[np.argmin(abs(axis))]))
        turns = np.linspace(0, 2 * math.pi, CONE_SIDES, endpoint=False)[:, None]
        ring = np.cos(turns) * across + np.sin(turns) * cross(axis, across)
        half_angle = math.radians(self._corridor.half_angle_deg)
        near = self._goal.position_tolerance_m * ring
        far = near + range_m * (math.cos(half_angle) * axis + math.sin(half_angle) * ring)
        pairs = (near, far), (near, np.roll(near, 1, 0)), (far, np.roll(far, 1, 0))
        return np.concatenate([np.stack(pair, axis=1).reshape(-1, 3) for pair in pairs])


def _marker(name: str, number: int, shape: int) -> Marker:
    red, green, blue, alpha = COLOURS[name]
    return Marker(ns=name, id=number, type=shape, color=ColorRGBA(r=red, g=green, b=blue, a=alpha))

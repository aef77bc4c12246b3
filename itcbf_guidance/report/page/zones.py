"""Keep-out zones and the corridor, as outlines on a plane of the Hill frame."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Ellipse, Polygon
from scipy.spatial import ConvexHull

from ...orbit.arrays import Array, dot, norm
from ...safety.values import TIME_TOLERANCE_S
from ...scenario.model import Obstacle, Scenario
from ..record import Run
from .canvas import GREEN, GREY, INK, RED, Plane, short

MOST_ZONES = 60
_MOST_NAMES = 10
_TIMES = 2000
_CHARACTER_IN = 0.066
_LIFTED = "#7b8794"


@dataclass(frozen=True, eq=False)
class Zone:
    """An obstacle where it is drawn, its centre's path (n, 3), and the chaser's place then."""

    obstacle: Obstacle
    centre_m: Array
    track_m: Array
    chaser_m: Array

    @property
    def clearance_m(self) -> float:
        """As the plant measures it: an ellipsoid is squeezed to its least semi-axis."""
        gap_m = (self.chaser_m - self.centre_m) * _squeeze(self.obstacle)
        return float(norm(gap_m)) - min(self.obstacle.axes_m)


def in_force(run: Run, obstacle: Obstacle, times_s: Array) -> Array:
    """At each time, whether the zone applied: the last visit to its `until` had not been left."""
    lifted_s = np.full(len(times_s), np.inf)
    for visit in run.waypoints:
        if visit.name == obstacle.until:
            later = times_s + TIME_TOLERANCE_S >= visit.reached_s
            lifted_s[later] = np.inf if visit.left_s is None else visit.left_s
    return times_s + TIME_TOLERANCE_S < lifted_s


def zones_at_start(scenario: Scenario) -> list[Zone]:
    """The obstacles nearest to the start, at time 0."""
    start = np.array(scenario.chaser.position_m)
    centres = [np.array(obstacle.position_m) for obstacle in scenario.obstacles]
    return _nearest(
        [Zone(o, c, c[None], start) for o, c in zip(scenario.obstacles, centres, strict=True)]
    )


def zones_at_closest(run: Run) -> list[Zone]:
    """The obstacles that came nearest, each at its closest approach while it applied."""
    path, paths = run.trajectory, run.obstacle_paths
    if len(path.time_s) < 2 or not len(paths.time_s):
        return zones_at_start(run.scenario)
    times_s = np.linspace(0, path.time_s[-1], _TIMES)
    chaser = _resampled(times_s, path.time_s, path.hill[:, :3])
    zones = []
    for index, obstacle in enumerate(run.scenario.obstacles):
        centre = _resampled(times_s, paths.time_s, paths.position_m[:, index])
        gap = (chaser - centre) * _squeeze(obstacle)
        chord = np.diff(gap, axis=0)
        share = np.clip(-dot(gap[:-1], chord) / np.maximum(dot(chord, chord), 1e-30), 0, 1)
        nearest = norm(gap[:-1] + share[:, None] * chord)
        k = np.where(in_force(run, obstacle, times_s[1:]), nearest, np.inf).argmin()
        there, here = (p[k] + share[k] * (p[k + 1] - p[k]) for p in (centre, chaser))
        zones.append(Zone(obstacle, there, paths.position_m[:, index], here))
    return _nearest(zones)


def draw_zones(
    axes: Axes, plane: Plane, zones: Sequence[Zone], lifted: Collection[Obstacle] = ()
) -> None:
    """Call this once the view is set. A zone that the chaser passes over or under is hollow."""
    depth, across_m = 3 - sum(plane), float(np.ptp(axes.get_xlim()))
    taken: list[Array] = []
    for rank, zone in enumerate(zones):
        obstacle, centre = zone.obstacle, zone.centre_m[plane]
        wide_m, tall_m, deep_m = (obstacle.axes_m[axis] for axis in (*plane, depth))
        level = abs(zone.centre_m[depth] - zone.chaser_m[depth]) < 0.7 * deep_m
        colour, name = RED, short(obstacle.name)
        if obstacle.until:
            name += ", lifted" if obstacle in lifted else f", until {short(obstacle.until)}"
        look: dict[str, Any] = {"fc": "none", "lw": 0.6, "ls": ":"}
        if obstacle in lifted:
            colour, look = _LIFTED, {"fc": "none", "lw": 0.8}
        elif level or zone.clearance_m < 0:
            look = {"fc": RED + "21", "lw": 0.8}
        axes.add_artist(Ellipse(tuple(centre), 2 * wide_m, 2 * tall_m, ec=colour, **look))
        if rank >= _MOST_NAMES:
            continue
        axes.plot(*zone.track_m[:, plane].T, color=RED, lw=0.7, ls=(0, (4, 3)), alpha=0.55)
        # The middle of a zone about the target is crowded, and so is that of a small one.
        crowded = tall_m < 0.035 * across_m or norm(centre) < tall_m / 2
        if norm(centre) < tall_m / 2 and tall_m < 0.01 * across_m:
            continue
        place = centre + np.array([0, tall_m if crowded else 0.008 * across_m])
        while any(
            (abs(place - other) < np.array([0.06, 0.014]) * across_m).all() for other in taken
        ):
            place[1] += 0.016 * across_m
        taken.append(place)
        # A name near an edge is moved inwards.
        left_m, right_m = axes.get_xlim()
        half_m = (
            min(len(name) * _CHARACTER_IN * axes.figure.dpi / axes.bbox.width, 1) * across_m / 2
        )
        if left_m < place[0] < right_m:
            place = np.array([np.clip(place[0], left_m + half_m, right_m - half_m), place[1]])
        axes.annotate(
            name, tuple(place), ha="center", va="bottom", c=colour, clip_on=True, in_layout=False
        )


def draw_corridor(axes: Axes, plane: Plane, scenario: Scenario) -> None:
    corridor, goal = scenario.constraints.corridor, scenario.goal
    if corridor is None:
        return
    centre = np.array(goal.position_m)
    axes.add_artist(
        Circle(tuple(centre[plane]), corridor.range_m, fc="#eceff2", ec=GREY, zorder=0.2)
    )
    outline = corridor_outline(scenario, plane)
    axes.add_artist(Polygon(outline, fc="#dcf2e4", ec=GREEN, lw=0.8, zorder=0.3))


def corridor_outline(scenario: Scenario, plane: Plane) -> Array:
    corridor, goal = scenario.constraints.corridor, scenario.goal
    assert corridor is not None
    axis = np.array(corridor.axis) / math.hypot(*corridor.axis)
    slope = math.tan(math.radians(corridor.half_angle_deg))
    # The cone's surface, from the port out to where it leaves the sphere, and the cap beyond.
    along = np.linspace(0, corridor.range_m, 400)[:, None, None]
    width = np.minimum(
        goal.position_tolerance_m + along * slope, np.sqrt(corridor.range_m**2 - along**2)
    )
    turn = np.linspace(0, math.tau, 49)
    ring = np.column_stack([np.cos(turn), np.sin(turn)]) @ np.linalg.svd(axis[None])[2][1:]
    points = (along * axis + width * ring).reshape(-1, 3)[:, plane]
    hull = ConvexHull(points, qhull_options="QJ")
    return points[hull.vertices] + np.array(goal.position_m)[plane]


def draw_goal(axes: Axes, plane: Plane, scenario: Scenario) -> None:
    goal = np.array(scenario.goal.position_m)[plane]
    if not scenario.goal.closing_speed_mps:
        axes.add_artist(
            Circle(tuple(goal), scenario.goal.position_tolerance_m, fc="none", ec=GREEN)
        )
    if scenario.constraints.behind_target and plane[0] == 1:
        axes.axvline(0, color=RED, lw=0.8, ls=":")
    axes.plot(0, 0, "s", color=INK, ms=5, label="target")
    axes.plot(*goal, "*", color=GREEN, mec="white", mew=0.5, ms=13, label="goal", zorder=5)


def _squeeze(obstacle: Obstacle) -> Array:
    return min(obstacle.axes_m) / np.array(obstacle.axes_m)


def _nearest(zones: list[Zone]) -> list[Zone]:
    return sorted(zones, key=lambda zone: zone.clearance_m)[:MOST_ZONES]


def _resampled(times_s: Array, known_s: Array, positions: Array) -> Array:
    return np.column_stack([np.interp(times_s, known_s, column) for column in positions.T])

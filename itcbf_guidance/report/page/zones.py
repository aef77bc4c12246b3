"""Keep-out zones and the corridor, as outlines on a plane of the Hill frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Polygon
from scipy.spatial import ConvexHull

from ...orbit.arrays import Array, dot, norm
from ...scenario.model import Obstacle, Scenario
from ..record import Run
from .canvas import GREEN, GREY, INK, RED, short

Plane = list[int]  # the Hill axes that run across and up the picture
MOST_ZONES = 60
_MOST_NAMES = 10
_TIMES = 2000


@dataclass(frozen=True, eq=False)
class Zone:
    """An obstacle where it is drawn, its centre's path (n, 3), and the chaser's place then."""

    obstacle: Obstacle
    centre_m: Array
    track_m: Array
    chaser_m: Array

    @property
    def clearance_m(self) -> float:
        return float(norm(self.chaser_m - self.centre_m)) - self.obstacle.radius_m


def zones_at_start(scenario: Scenario) -> list[Zone]:
    """The obstacles nearest to the start, at time 0."""
    start = np.array(scenario.chaser.position_m)
    centres = [np.array(obstacle.position_m) for obstacle in scenario.obstacles]
    return _nearest(
        [Zone(o, c, c[None], start) for o, c in zip(scenario.obstacles, centres, strict=True)]
    )


def zones_at_closest(run: Run) -> list[Zone]:
    """The obstacles that came nearest, each at its closest approach."""
    path, paths = run.trajectory, run.obstacle_paths
    if len(path.time_s) < 2 or not len(paths.time_s):
        return zones_at_start(run.scenario)
    times_s = np.linspace(0, path.time_s[-1], _TIMES)
    chaser = _resampled(times_s, path.time_s, path.hill[:, :3])
    zones = []
    for index, obstacle in enumerate(run.scenario.obstacles):
        centre = _resampled(times_s, paths.time_s, paths.position_m[:, index])
        gap = chaser - centre
        chord = np.diff(gap, axis=0)
        share = np.clip(-dot(gap[:-1], chord) / np.maximum(dot(chord, chord), 1e-30), 0, 1)
        k = norm(gap[:-1] + share[:, None] * chord).argmin()
        there, here = (p[k] + share[k] * (p[k + 1] - p[k]) for p in (centre, chaser))
        zones.append(Zone(obstacle, there, paths.position_m[:, index], here))
    return _nearest(zones)


def draw_zones(axes: Axes, plane: Plane, zones: Sequence[Zone]) -> None:
    """Call this once the view is set. A zone that the chaser passes over or under is hollow."""
    depth, across_m = 3 - sum(plane), float(np.ptp(axes.get_xlim()))
    taken: list[Array] = []
    for rank, zone in enumerate(zones):
        centre, radius_m = zone.centre_m[plane], zone.obstacle.radius_m
        level = abs(zone.centre_m[depth] - zone.chaser_m[depth]) < 0.7 * radius_m
        level = level or zone.clearance_m < 0
        look = {"fc": RED + "21", "lw": 0.8} if level else {"fc": "none", "lw": 0.6, "ls": ":"}
        axes.add_artist(Circle(tuple(centre), radius_m, ec=RED, **look))
        if rank >= _MOST_NAMES:
            continue
        axes.plot(*zone.track_m[:, plane].T, color=RED, lw=0.7, ls=(0, (4, 3)), alpha=0.55)
        small = radius_m < 0.035 * across_m
        place = centre + np.array([0, radius_m if small else 0.008 * across_m])
        while any(
            (abs(place - other) < np.array([0.06, 0.014]) * across_m).all() for other in taken
        ):
            place[1] += 0.016 * across_m
        taken.append(place)
        name = short(zone.obstacle.name)
        axes.annotate(
            name, tuple(place), ha="center", va="bottom", c=RED, clip_on=True, in_layout=False
        )


def draw_corridor(axes: Axes, plane: Plane, scenario: Scenario) -> None:
    corridor, goal = scenario.constraints.corridor, scenario.goal
    if corridor is None:
        return
    centre = np.array(goal.position_m)
    axes.add_artist(
        Circle(tuple(centre[plane]), corridor.range_m, fc="#eceff2", ec=GREY, zorder=0.2)
    )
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
    outline = points[ConvexHull(points, qhull_options="QJ").vertices] + centre[plane]
    axes.add_artist(Polygon(outline, fc="#dcf2e4", ec=GREEN, lw=0.8, zorder=0.3))


def draw_goal(axes: Axes, plane: Plane, scenario: Scenario) -> None:
    goal = np.array(scenario.goal.position_m)[plane]
    if not scenario.goal.closing_speed_mps:
        axes.add_artist(
            Circle(tuple(goal), scenario.goal.position_tolerance_m, fc="none", ec=GREEN)
        )
    if scenario.constraints.behind_target:
        axes.axvline(0, color=RED, lw=0.8, ls=":")
    axes.plot(0, 0, "s", color=INK, ms=5, label="target")
    axes.plot(*goal, "*", color=GREEN, mec="white", mew=0.5, ms=13, label="goal", zorder=5)


def _nearest(zones: list[Zone]) -> list[Zone]:
    return sorted(zones, key=lambda zone: zone.clearance_m)[:MOST_ZONES]


def _resampled(times_s: Array, known_s: Array, positions: Array) -> Array:
    return np.column_stack([np.interp(times_s, known_s, column) for column in positions.T])

"""Paths in the Hill frame, in and out of the orbit's plane, to scale."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from ...orbit.arrays import Array, norm
from ...scenario.model import Obstacle, Scenario
from ..record import Run
from .canvas import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, Plane, new_figure, short
from .drifts import Drift, free_drifts, spread_and_least
from .holds import Hold, draw_waypoints, holds
from .views import SHAPE, View, close_ups
from .zones import Zone, draw_corridor, draw_goal, draw_zones, in_force, zones_at_closest

Painter = Callable[[Axes, Plane], object]
PLANES = {"In plane": [1, 0], "Out of plane": [1, 2]}
_ALL_PLANES = {**PLANES, "Along track": [2, 0]}
PANEL_WIDTH_IN = 10.0
_END_ON_SHAPE = 0.4
MOST_DRIFTS_DRAWN = 16
_SPOT = 0.06
_LABELS = ("x, radial (m)", "y, along track (m)", "z, orbit normal (m)")


@dataclass(frozen=True, eq=False)
class Scene:
    """All that the pictures of a run draw, worked out once. The run must have a trajectory."""

    run: Run
    zones: list[Zone]
    drifts: list[Drift]
    holds: list[Hold]
    close_ups: list[View]

    @classmethod
    def of(cls, run: Run) -> "Scene":
        return cls(run, zones_at_closest(run), free_drifts(run), holds(run), close_ups(run))

    def lifted(self, view: View | None) -> list[Obstacle]:
        """The zones that did not apply at any time in a close-up."""
        if view is None:
            return []
        during_s = np.linspace(view.start_s, view.end_s, 50, endpoint=False)
        obstacles = (zone.obstacle for zone in self.zones)
        return [o for o in obstacles if not in_force(self.run, o, during_s).any()]

    def drifts_in(self, view: View | None) -> list[Drift]:
        """Those of the view's time, but for any that is free to cross a zone drawn as in force."""
        times_s = np.array([drift.until_s for drift in self.drifts])
        shown = (times_s >= view.start_s) & (times_s <= view.end_s) if view else times_s >= 0
        for obstacle in {zone.obstacle for zone in self.zones} - set(self.lifted(view)):
            if obstacle.passive_safety_s:
                shown &= in_force(self.run, obstacle, times_s)
        return [drift for drift, show in zip(self.drifts, shown, strict=True) if show]


@dataclass(frozen=True, eq=False)
class Overview:
    """Both planes at one scale. `heights` are each panel's, as shares of its width."""

    scenario: Scenario
    zones: Sequence[Zone]
    centre_m: Array
    across_m: float
    heights: list[float]

    @classmethod
    def around(cls, scenario: Scenario, zones: Sequence[Zone], points_m: Array) -> "Overview":
        low, high = _extent(scenario, zones, points_m)
        span = (high - low) * 1.1
        # The largest scale at which each panel is no taller than this.
        across_m = max(span[1], span[0] / 0.5, span[2] / 0.4, 1e-3)
        heights = [max(span[axis] / across_m, 0.15) + 0.02 for axis in (0, 2)]
        return cls(scenario, zones, (low + high) / 2, across_m, heights)

    def draw(self, panels: Sequence[Axes], paint: Painter) -> None:
        """On one panel or on two."""
        for axes, height, title in zip(panels, self.heights, PLANES, strict=False):
            _view(axes, title, self.centre_m, self.across_m, height)
            _draw(axes, PLANES[title], self.scenario, self.zones, paint)
        for axes in panels[:-1]:
            axes.set_xlabel("")


def path_figure(
    scenario: Scenario, zones: Sequence[Zone], points_m: Array, paint: Painter
) -> Figure:
    """Both planes, one above the other, around `points_m` (n, 3) and the zones near them."""
    overview = Overview.around(scenario, zones, points_m)
    figure = new_figure(PANEL_WIDTH_IN * sum(overview.heights) + 1.4)
    panels = list(figure.subplots(2, height_ratios=overview.heights))
    overview.draw(panels, paint)
    add_legend(figure, panels[:1], scenario)
    return figure


def run_path_figure(scene: Scene) -> Figure:
    run = scene.run
    return path_figure(run.scenario, scene.zones, run.trajectory.hill[:, :3], run_painter(scene))


def close_up_figure(scene: Scene, view: View) -> Figure:
    """Both planes, side by side."""
    # Every close-up has one shape, and a layout engine would double the time to draw it.
    figure = new_figure(3.3, laid_out=False)
    figure.subplots_adjust(left=0.075, right=0.99, bottom=0.13, top=0.92, wspace=0.18)
    for axes, title in zip(figure.subplots(1, 2), PLANES, strict=True):
        draw_close_up(axes, title, scene, view)
    return figure


def end_on_figure(scene: Scene) -> Figure | None:
    """The view along track, if the drifts may owe their safety to motion out of plane."""
    run, points_m = scene.run, scene.run.trajectory.hill[:, :3]
    passive = [zone for zone in scene.zones if zone.obstacle.passive_safety_s]
    if not (scene.drifts and passive) or np.ptp(points_m[:, 2]) < min(
        z.obstacle.axes_m[2] for z in passive
    ):
        return None
    low, high = _extent(run.scenario, passive, points_m)
    span = 1.15 * (high - low)
    figure = new_figure(PANEL_WIDTH_IN * _END_ON_SHAPE + 0.8)
    axes, across_m = figure.add_subplot(), max(span[2], span[0] / _END_ON_SHAPE)
    _view(axes, "Along track", (low + high) / 2, across_m, _END_ON_SHAPE)
    _draw(axes, _ALL_PLANES["Along track"], run.scenario, passive, run_painter(scene))
    return figure


def draw_close_up(axes: Axes, title: str, scene: Scene, view: View) -> None:
    run = scene.run
    _view(axes, title, view.centre_m, view.across_m, SHAPE)
    axes.set_title(f"{title}, {short(view.title)}")
    # A waypoint far above or below this part of the path would seem to lie on it.
    near = [w for w in run.scenario.waypoints if view.shows(np.array(w.position_m), w.radius_m)]
    scenario = replace(run.scenario, waypoints=tuple(near))
    _draw(axes, PLANES[title], scenario, scene.zones, run_painter(scene, view), scene.lifted(view))


def _extent(scenario: Scenario, zones: Sequence[Zone], points_m: Array) -> tuple[Array, Array]:
    goal, corridor = np.array(scenario.goal.position_m), scenario.constraints.corridor
    waypoints = [waypoint.position_m for waypoint in scenario.waypoints]
    points = np.vstack([points_m, goal, scenario.chaser.position_m, *waypoints])
    size_m = float(norm(np.ptp(points, axis=0)))
    shapes = [
        (zone.centre_m, np.array(zone.obstacle.axes_m))
        for zone in zones
        if zone.clearance_m < 0.3 * size_m
    ]
    reach_m = corridor.range_m if corridor else scenario.goal.position_tolerance_m
    shapes.append((goal, np.full(3, reach_m)))
    corners = [
        centre + sign * axes_m
        for centre, axes_m in shapes
        if axes_m.max() < size_m
        for sign in (-1, 1)
    ]
    points = np.vstack([points, *corners])
    return points.min(axis=0), points.max(axis=0)


def _view(axes: Axes, title: str, centre: Array, across_m: float, height: float) -> None:
    plane = _ALL_PLANES[title]
    (x, y), half = centre[plane], across_m / 2
    axes.set(xlim=(x - half, x + half), ylim=(y - half * height, y + half * height), aspect="equal")
    axes.set(title=title, xlabel=_LABELS[plane[0]], ylabel=_LABELS[plane[1]])


def _draw(
    axes: Axes,
    plane: Plane,
    scenario: Scenario,
    zones: Sequence[Zone],
    paint: Painter,
    lifted: Collection[Obstacle] = (),
) -> None:
    draw_corridor(axes, plane, scenario)
    draw_zones(axes, plane, zones, lifted)
    draw_waypoints(axes, plane, scenario)
    paint(axes, plane)
    axes.plot(*np.array(scenario.chaser.position_m)[plane], "o", mfc="white", c=INK, label="start")
    draw_goal(axes, plane, scenario)


def run_painter(scene: Scene, view: View | None = None) -> Painter:
    """Paints the run. A close-up gets only the drifts and the burns of its own time."""
    run, path = scene.run, scene.run.trajectory
    start_s, end_s = (view.start_s, view.end_s) if view else (0.0, math.inf)
    drifts = scene.drifts_in(view)
    across_m = view.across_m if view else math.inf
    closer = [other for other in scene.close_ups if other.across_m < across_m]

    def positions_at(times_s: Sequence[float]) -> Array:
        return path.hill[np.searchsorted(path.time_s[:-1], np.subtract(times_s, 1e-6)), :3]

    def paint(axes: Axes, plane: Plane) -> None:
        during = (path.time_s >= start_s) & (path.time_s <= end_s)
        if not during.all():
            axes.plot(*path.hill[:, plane].T, color=BLUE, lw=1, alpha=0.4, zorder=3)
        axes.plot(*path.hill[during][:, plane].T, color=BLUE, lw=1.8, label="chaser", zorder=3)
        _draw_drifts(axes, plane, drifts)
        if closer and plane == PLANES["In plane"]:
            _draw_frame(axes, plane, max(closer, key=lambda other: other.across_m))
        if burns := [burn for burn in run.impulses if start_s <= burn.time_s <= end_s]:
            places = positions_at([burn.time_s for burn in burns])
            pushes = np.array([burn.applied_mps for burn in burns])
            # Arrows from a spot that a close-up enlarges would only hide it.
            for other in closer:
                if other.across_m < _SPOT * np.ptp(axes.get_xlim()):
                    pushes[[other.shows(place) for place in places]] = 0.0
            _draw_burns(axes, places[:, plane], pushes[:, plane], float(norm(pushes).max()))
        if run.goal_changes:
            goals = np.array([change.position_m for change in run.goal_changes])[:, plane]
            axes.plot(*goals.T, "*", mfc="white", color=GREEN, ms=12, label="new goal", zorder=5)
        if run.violations:
            places = positions_at([violation.time_s for violation in run.violations])[:, plane]
            axes.plot(*places.T, "X", color=RED, mec="white", ms=11, label="violation", zorder=6)
        if run.outcome != "arrived":
            axes.plot(*path.hill[-1, plane], "D", color=BLUE, ms=5, label="end", zorder=5)

    return paint


def _draw_drifts(axes: Axes, plane: Plane, drifts: Sequence[Drift]) -> None:
    if not drifts:
        return
    margins_m = np.array([drift.margin_m for drift in drifts])
    gap = np.full((1, 3), np.nan)
    # As one line, which unlike a collection is clipped and simplified before it is written.
    shown = spread_and_least(margins_m, MOST_DRIFTS_DRAWN)
    joined = np.vstack([part for k in shown for part in (drifts[k].path_m, gap)])
    look: dict[str, Any] = {"color": PURPLE, "zorder": 2.5}
    axes.plot(*joined[:, plane].T, lw=0.6, alpha=0.45, label="free drift", **look)
    tightest = drifts[int(margins_m.argmin())].path_m
    axes.plot(*tightest[:, plane].T, lw=1.2, label="tightest drift", **look)


def _draw_frame(axes: Axes, plane: Plane, view: View) -> None:
    """Where the next close-up is."""
    size = view.across_m * np.array([1, SHAPE])
    corner = tuple(view.centre_m[plane] - size / 2)
    axes.add_artist(Rectangle(corner, *size, fill=False, ec=GREY, lw=0.7, ls=":", zorder=1))


def _draw_burns(axes: Axes, places: Array, pushes: Array, largest_mps: float) -> None:
    axes.plot(*places.T, "o", color=ORANGE, ms=3.5, label="burn", zorder=4)
    # Lengths go as the root of the size, so that corrections show beside the main burns.
    sizes = norm(pushes)
    seen = sizes > 0.02 * largest_mps
    if seen.any():
        arrows = pushes[seen] / np.sqrt(sizes[seen, None]) / math.sqrt(largest_mps)
        inches: dict[str, Any] = {
            "units": "inches",
            "scale_units": "inches",
            "scale": 2.2,
            "width": 0.016,
        }
        axes.quiver(*places[seen].T, *arrows.T, color=ORANGE, zorder=4, **inches)


def add_legend(figure: Figure, panels: Sequence[Axes], scenario: Scenario) -> None:
    named: dict[str, Any] = {}
    for axes in panels:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            named.setdefault(label, handle)
    handles = list(named.values())
    if scenario.obstacles:
        handles.append(Patch(fc="#f8e5e3", ec=RED, label="obstacle"))
    if scenario.constraints.corridor:
        handles.append(Patch(fc="#eceff2", ec=GREY, label="corridor's range"))
        handles.append(Patch(fc="#dcf2e4", ec=GREEN, label="corridor"))
    if scenario.constraints.behind_target:
        handles.append(Line2D([], [], color=RED, lw=0.8, ls=":", label="stay behind"))
    longest = max(len(str(handle.get_label())) for handle in handles)
    columns = min(len(handles), 5 if longest > 24 else 7 if len(handles) > 9 or longest > 16 else 9)
    # An empty strip holds the legend, which older layout engines make no room for.
    strip_in = 0.1 + 0.2 * math.ceil(len(handles) / columns)
    figure.set_figheight(figure.get_figheight() + strip_in)
    strip = strip_in / figure.get_figheight()
    figure.set_layout_engine("constrained", rect=(0, strip, 1, 1 - strip))
    figure.legend(handles=handles, loc="lower center", ncols=columns, columnspacing=1.4)

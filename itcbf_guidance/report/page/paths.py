"""Paths in the Hill frame, in and out of the orbit's plane, to scale."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...orbit.arrays import Array, norm
from ...scenario.model import Scenario
from ..record import Run
from .canvas import BLUE, GREEN, GREY, INK, ORANGE, RED, new_figure, short, styled
from .zones import Plane, Zone, draw_corridor, draw_goal, draw_zones, zones_at_closest

Painter = Callable[[Axes, Plane], object]
_VIEWS = {
    "In plane": ([1, 0], "x, radial (m)"),
    "Out of plane": ([1, 2], "z, orbit normal (m)"),
}
_PANEL_WIDTH_IN = 10.0


def path_figure(
    scenario: Scenario, zones: Sequence[Zone], points_m: Array, paint: Painter
) -> Figure:
    """Both views, one above the other, around `points_m` (n, 3) and the zones near them."""
    low, high = _extent(scenario, zones, points_m)
    centre, span = (low + high) / 2, (high - low) * 1.1
    # Both panels take one scale: the largest at which each is no taller than this.
    across_m = max(span[1], span[0] / 0.5, span[2] / 0.4, 1e-3)
    heights = [max(span[axis] / across_m, 0.15) for axis in (0, 2)]
    figure = new_figure(_PANEL_WIDTH_IN * sum(heights) + 1.8)
    panels = figure.subplots(2, height_ratios=heights)
    for axes, height, title in zip(panels, heights, _VIEWS, strict=True):
        _view(axes, title, centre, across_m, height)
        _draw(axes, _VIEWS[title][0], scenario, zones, paint)
    panels[0].set_xlabel("")
    _legend(figure, panels[0], scenario)
    return figure


def run_path_figure(run: Run, zones: Sequence[Zone]) -> Figure:
    return path_figure(run.scenario, zones, run.trajectory.hill[:, :3], _painter(run))


def close_up_figure(run: Run, zones: Sequence[Zone]) -> Figure:
    """Both views of the last stretch, side by side."""
    figure = new_figure(3.9)
    for axes, title in zip(figure.subplots(1, 2), _VIEWS, strict=True):
        _close_up(axes, title, run, zones)
    return figure


def save_picture(run: Run, file: Path) -> None:
    """The verdict and the path as a picture that stands alone, in the format of `file`."""
    outcome = run.outcome if run.complete else "incomplete"
    title = (
        f"{short(run.scenario.name)}: {outcome} at {run.end_time_s:.0f} s, "
        f"{run.total_delta_v_mps:.3g} m/s in {len(run.impulses)} burns"
    )
    with styled():
        figure = run_path_figure(run, zones_at_closest(run))
        figure.set_figheight(figure.get_figheight() + 0.3)
        figure.suptitle(title, fontsize=12, fontweight="bold")
        figure.savefig(file, dpi=110)


def _close_up(axes: Axes, title: str, run: Run, zones: Sequence[Zone]) -> None:
    scenario, path = run.scenario, run.trajectory.hill[:, :3]
    reach_m = max(0.03 * float(norm(np.ptp(path, axis=0))), 4 * scenario.goal.position_tolerance_m)
    if scenario.constraints.corridor:
        reach_m = min(reach_m, scenario.constraints.corridor.range_m)
    outside = np.flatnonzero(norm(path - path[-1]) > reach_m)
    stretch = path[outside[-1] if outside.size else 0 :]
    centre = (path[-1] + stretch.mean(axis=0)) / 2
    _view(axes, title, centre, 2.6 * reach_m, 0.68)
    axes.set_title(f"{title}, the end")
    _draw(axes, _VIEWS[title][0], scenario, zones, _painter(run))


def _extent(scenario: Scenario, zones: Sequence[Zone], points_m: Array) -> tuple[Array, Array]:
    goal, corridor = np.array(scenario.goal.position_m), scenario.constraints.corridor
    points = np.vstack([points_m, goal, scenario.chaser.position_m])
    size_m = float(norm(np.ptp(points, axis=0)))
    spheres = [
        (zone.centre_m, zone.obstacle.radius_m) for zone in zones if zone.clearance_m < 0.3 * size_m
    ]
    spheres.append((goal, corridor.range_m if corridor else scenario.goal.position_tolerance_m))
    corners = [
        centre + sign * radius for centre, radius in spheres if radius < size_m for sign in (-1, 1)
    ]
    points = np.vstack([points, *corners])
    return points.min(axis=0), points.max(axis=0)


def _view(axes: Axes, title: str, centre: Array, across_m: float, height: float) -> None:
    plane, label = _VIEWS[title]
    (x, y), half = centre[plane], across_m / 2
    axes.set(xlim=(x - half, x + half), ylim=(y - half * height, y + half * height), aspect="equal")
    axes.set(title=title, xlabel="y, along track (m)", ylabel=label)


def _draw(
    axes: Axes, plane: Plane, scenario: Scenario, zones: Sequence[Zone], paint: Painter
) -> None:
    draw_corridor(axes, plane, scenario)
    draw_zones(axes, plane, zones)
    paint(axes, plane)
    axes.plot(*np.array(scenario.chaser.position_m)[plane], "o", mfc="white", c=INK, label="start")
    draw_goal(axes, plane, scenario)


def _painter(run: Run) -> Painter:
    path = run.trajectory

    def positions_at(times_s: Sequence[float]) -> Array:
        return path.hill[np.searchsorted(path.time_s[:-1], np.subtract(times_s, 1e-6)), :3]

    def paint(axes: Axes, plane: Plane) -> None:
        axes.plot(*path.hill[:, plane].T, color=BLUE, lw=1.8, label="chaser", zorder=3)
        if run.impulses:
            places = positions_at([burn.time_s for burn in run.impulses])[:, plane]
            pushes = np.array([burn.applied_mps for burn in run.impulses])
            _draw_burns(axes, places, pushes[:, plane], float(norm(pushes).max()))
        if run.violations:
            places = positions_at([violation.time_s for violation in run.violations])[:, plane]
            axes.plot(*places.T, "X", color=RED, mec="white", ms=11, label="violation", zorder=6)
        if run.outcome != "arrived":
            axes.plot(*path.hill[-1, plane], "D", color=BLUE, ms=5, label="end", zorder=5)

    return paint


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


def _legend(figure: Figure, axes: Axes, scenario: Scenario) -> None:
    handles = axes.get_legend_handles_labels()[0]
    if scenario.obstacles:
        handles.append(Patch(fc="#f8e5e3", ec=RED, label="obstacle"))
    if scenario.constraints.corridor:
        handles.append(Patch(fc="#eceff2", ec=GREY, label="keep-out sphere"))
        handles.append(Patch(fc="#dcf2e4", ec=GREEN, label="corridor"))
    if scenario.constraints.behind_target:
        handles.append(Line2D([], [], color=RED, lw=0.8, ls=":", label="stay behind"))
    longest = max(len(str(handle.get_label())) for handle in handles)
    columns = min(len(handles), 5 if len(handles) > 9 or longest > 15 else 9)
    # An empty strip holds the legend, which older layout engines make no room for.
    strip = 0.28 * math.ceil(len(handles) / columns) / figure.get_figheight()
    figure.set_layout_engine("constrained", rect=(0, strip, 1, 1 - strip))
    figure.legend(handles=handles, loc="lower center", ncols=columns, columnspacing=1.4)

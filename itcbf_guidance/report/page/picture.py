"""A run as one picture that stands alone: its path at each scale, and its timeline."""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..record import Run
from .canvas import new_figure, short, styled
from .paths import PANEL_WIDTH_IN, Overview, Scene, add_legend, draw_close_up, run_painter
from .timeline import draw_timeline, has_timeline, timeline_height_in
from .views import SHAPE, thinned

# Below this share of the path's width, motion out of plane would be drawn as a straight line.
_FLAT = 0.01
_LABELS_IN = 0.75


def save_picture(run: Run, file: Path) -> None:
    """In the format of `file`."""
    with styled():
        picture_figure(Scene.of(run)).savefig(file, dpi=110)


def picture_figure(scene: Scene) -> Figure:
    run, points_m = scene.run, scene.run.trajectory.hill[:, :3]
    overview = Overview.around(run.scenario, scene.zones, points_m)
    planes = 1 if np.ptp(points_m[:, 2]) < _FLAT * overview.across_m else 2
    views = thinned(scene.close_ups, 2 if len(scene.close_ups) < 4 else 4)
    heights_in = [PANEL_WIDTH_IN * height for height in overview.heights[:planes]]
    heights_in += [0.46 * PANEL_WIDTH_IN * SHAPE] * math.ceil(len(views) / 2)
    heights_in += [timeline_height_in(run) - 1.0] * has_timeline(run)
    figure = new_figure(sum(heights_in) + _LABELS_IN * len(heights_in) + 0.4)
    grid = figure.add_gridspec(len(heights_in), height_ratios=np.add(heights_in, _LABELS_IN))
    rows = [figure.add_subfigure(grid[row]) for row in range(len(heights_in))]
    panels = [row.add_subplot() for row in rows[:planes]]
    overview.draw(panels, run_painter(scene))
    for index, view in enumerate(views):
        axes = rows[planes + index // 2].add_subplot(1, 2, 1 + index % 2)
        draw_close_up(axes, "In plane", scene, view)
    if has_timeline(run):
        times, fuel = rows[-1].subplots(1, 2, width_ratios=(5, 1))
        draw_timeline(times, fuel, run)
        panels.append(times)
    add_legend(figure, panels, run.scenario)
    outcome = run.outcome if run.complete else "incomplete"
    title = (
        f"{short(run.scenario.name)}: {outcome} at {run.end_time_s:.0f} s, "
        f"{run.total_delta_v_mps:.3g} m/s in {len(run.impulses)} burns"
    )
    figure.suptitle(title, fontsize=12, fontweight="bold")
    return figure

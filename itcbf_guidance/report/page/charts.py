"""A run's quantities against time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...laws.paper.lyapunov import Lyapunov
from ...orbit.arrays import Array, norm
from ...orbit.hill import from_hill
from ..record import Run, margin_symbol, margin_unit
from .canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    SERIES,
    legend_beside,
    new_figure,
    plain_ticks,
    short,
)

Series = tuple[Array, Array]
_MOST_POINTS = 4000
_MOST_NAMED = 12


@dataclass(frozen=True)
class Stretch:
    """Successive decisions that had no certificate, and the first one's reason."""

    start_s: float
    end_s: float
    mode: str
    reason: str


def uncertified_stretches(run: Run) -> list[Stretch]:
    period_s, stretches = run.scenario.timing.sample_period_s, []
    for (certified, mode), group in groupby(run.decisions, lambda row: (row.certified, row.mode)):
        if not certified:
            rows = list(group)
            end_s = rows[-1].time_s + period_s
            stretches.append(Stretch(rows[0].time_s, end_s, mode, rows[0].reason))
    return stretches


def from_goal(run: Run) -> Array:
    """Each row's Hill state, less the one that the chaser was then to arrive with."""
    path, goal = run.trajectory, run.scenario.goal
    later = [(*change.position_m, *change.velocity_mps) for change in run.goal_changes]
    goals = np.array([(*goal.position_m, *goal.velocity_mps), *later], float)
    changes_s = [change.time_s for change in run.goal_changes]
    return path.hill - goals[np.searchsorted(changes_s, path.time_s, "right")]


def distance(run: Run) -> Series:
    return run.trajectory.time_s, norm(from_goal(run)[:, :3])


def fuel(run: Run) -> Series:
    times_s = [0.0, *(burn.time_s for burn in run.impulses), run.end_time_s]
    sizes = [0.0, *(float(norm(np.array(burn.applied_mps))) for burn in run.impulses), 0.0]
    return np.repeat(times_s, 2)[1:], np.repeat(np.cumsum(sizes), 2)[:-1]


def lyapunov(run: Run) -> Series:
    path = run.trajectory
    errors = from_hill(path.target, from_goal(run))
    return path.time_s, Lyapunov(run.scenario.orbit).value(errors)


def least_margin(run: Run) -> Series:
    """The least of the margins that are in metres."""
    path = run.trajectory
    rows = [margin for name, margin in path.margins.items() if margin_unit(name) == "m"]
    return (path.time_s, np.min(rows, axis=0)) if rows else (np.zeros(0), np.zeros(0))


def applied_margins(run: Run) -> dict[str, Array]:
    """The margins of the rules that applied at some time, the tightest first."""
    margins = run.trajectory.margins
    names = [name for name, margin in margins.items() if np.isfinite(margin).any()]
    return {name: margins[name] for name in sorted(names, key=lambda name: margins[name].min())}


def margins_figure(run: Run) -> Figure:
    path, ranked = run.trajectory, applied_margins(run).items()
    units = sorted({margin_symbol(name) for name, _ in ranked})
    heights = [3.2 if unit == "m" else 1.8 for unit in units]
    figure, panels = _stacked(heights)
    for axes, unit in zip(panels, units, strict=True):
        curves = [(name, margin) for name, margin in ranked if margin_symbol(name) == unit]
        for rank, (name, margin) in enumerate(curves):
            look: dict[str, Any] = {"color": GREY, "lw": 0.6, "zorder": 1}
            if rank < _MOST_NAMED:
                dashed, colour = divmod(rank, len(SERIES))
                look = {
                    "label": short(name),
                    "color": SERIES[colour],
                    "ls": "--" if dashed else "-",
                }
            axes.plot(*_thinned(path.time_s, margin), **look)
        _margin_scale(axes, [margin for _, margin in curves])
        axes.set_ylabel(f"margin ({unit})")
        shade_uncertified(axes, run)
        legend_beside(axes)
    return figure


def burns_figure(run: Run) -> Figure:
    figure, (sizes, parts, total) = _stacked([2.0, 1.8, 1.8])
    times_s = np.array([burn.time_s for burn in run.impulses])
    pushes = np.array([burn.applied_mps for burn in run.impulses])
    _shade(sizes, [(time_s, run.scenario.timing.dwell_time_s) for time_s in times_s], BLUE, "dwell")
    sizes.vlines(times_s, 0, norm(pushes), color=ORANGE, lw=1.2)
    sizes.plot(times_s, norm(pushes), "o", color=ORANGE, ms=4, label="burn")
    if (most_mps := run.scenario.thruster.max_impulse_mps) < 3 * norm(pushes).max():
        sizes.axhline(most_mps, color=RED, lw=0.8, ls="--", label="largest allowed")
    sizes.set(ylabel="size (m/s)", ylim=(0, None))
    parts.axhline(0, color=GREY, lw=0.8)
    for column, marker, name in zip(pushes.T, "o^s", "xyz", strict=True):
        (line,) = parts.plot(times_s, column, marker, ms=4, mfc="none", label=name)
        parts.vlines(times_s, 0, column, color=line.get_color(), lw=0.6)
    parts.set_ylabel("Hill components (m/s)")
    total.plot(*fuel(run))
    total.set(ylabel="fuel used (m/s)", ylim=(0, None))
    legend_beside(sizes)
    legend_beside(parts)
    return figure


def convergence_figure(run: Run) -> Figure:
    figure, (far, fast, level) = _stacked([2.0, 1.8, 2.0])
    goal, limit = run.scenario.goal, run.scenario.constraints.speed_limit
    times_s, distance_m = distance(run)
    far.plot(*_thinned(times_s, distance_m))
    far.axhline(goal.position_tolerance_m, color=GREEN, lw=0.8, ls="--", label="tolerance")
    _log_scale(far, floor=goal.position_tolerance_m / 10)
    far.set_ylabel("distance to goal (m)")
    fast.plot(*_thinned(times_s, norm(run.trajectory.hill[:, 3:])))
    fast.set(ylabel="Hill speed (m/s)", ylim=(0, 1.2 * fast.get_ylim()[1]))
    if limit:
        allowed_mps = limit.at_goal_mps + limit.slope_per_s * norm(
            run.trajectory.hill[:, :3] - goal.position_m
        )
        fast.plot(*_thinned(times_s, allowed_mps), color=RED, lw=0.8, ls="--", label="speed limit")
    if goal.closing_speed_mps:
        fast.axhspan(*goal.closing_speed_mps, color=GREEN, alpha=0.15, lw=0, label="closing speed")
    level.plot(*_thinned(*lyapunov(run)))
    _log_scale(level)
    level.set_ylabel("Lyapunov function V")
    legend_beside(far)
    legend_beside(fast)
    return figure


def comparison_figure(runs: Mapping[str, Run]) -> Figure:
    """A curve for each run, by its label, in the colours of the paths."""
    quantities: dict[str, Callable[[Run], Series]] = {
        "fuel used (m/s)": fuel,
        "distance to goal (m)": distance,
        "least margin (m)": least_margin,
        "Lyapunov function V": lyapunov,
    }
    figure, panels = _stacked([2.0] * len(quantities))
    for axes, (name, quantity) in zip(panels, quantities.items(), strict=True):
        for label, run in runs.items():
            axes.plot(*_thinned(*quantity(run)), label=short(label))
        axes.set_ylabel(name)
    _log_scale(panels[1], min(run.scenario.goal.position_tolerance_m for run in runs.values()) / 10)
    _margin_scale(panels[2], [least_margin(run)[1] for run in runs.values()])
    _log_scale(panels[3])
    figure.set_layout_engine("constrained", rect=(0, 0, 0.8, 1))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="upper left", bbox_to_anchor=(0.8, 1))
    return figure


def shade_uncertified(axes: Axes, run: Run) -> None:
    spans = [(s.start_s, s.end_s - s.start_s) for s in uncertified_stretches(run)]
    _shade(axes, spans, ORANGE, "not certified")


def _stacked(heights_in: Sequence[float]) -> tuple[Figure, list[Axes]]:
    figure = new_figure(sum(heights_in) + 0.4)
    grid = figure.subplots(len(heights_in), sharex=True, squeeze=False, height_ratios=heights_in)
    panels = list(grid[:, 0])
    for axes in panels:
        axes.margins(x=0.01)
    panels[-1].set_xlabel("time (s)")
    figure.align_ylabels()
    return figure, panels


def _shade(axes: Axes, spans: list[tuple[float, float]], colour: str, label: str) -> None:
    if spans:
        whole_height = axes.get_xaxis_transform()
        axes.broken_barh(spans, (0, 1), transform=whole_height, fc=colour, alpha=0.14, label=label)


def _log_scale(axes: Axes, floor: float = 0.0) -> None:
    """At least a decade and at most twelve, down to `floor`."""
    high = max(axes.dataLim.y1, 10 * floor, 1e-12)
    low = min(max(axes.dataLim.y0, floor, high * 1e-12), high / 10)
    axes.set_ylim(low / 1.5, high * 1.5)
    axes.set_yscale("log")
    plain_ticks(axes)


def _margin_scale(axes: Axes, margins: Sequence[Array]) -> None:
    """Logarithmic on each side of zero, since a margin matters most when it is small."""
    margins = [margin[np.isfinite(margin)] for margin in margins]
    least = [float(margin.min()) for margin in margins if margin.size] or [1.0]
    low, high = min(least), max((float(m.max()) for m in margins if m.size), default=1.0)
    finest = max(min(map(abs, least)), 1e-5 * max(abs(low), abs(high)), 1e-9)
    linear = 10 ** np.floor(np.log10(finest))
    axes.set_yscale("symlog", linthresh=linear, linscale=0.7)
    bottom = min(2 * low, -0.6 * linear)
    axes.set_ylim(bottom, max(2 * high, linear))
    axes.axhspan(bottom, 0, color=RED, alpha=0.1, lw=0)
    axes.axhline(0, color=RED, lw=0.9)
    plain_ticks(axes)


def _thinned(times_s: Array, values: Array) -> Series:
    """Fewer points, among them the least and the greatest of each stretch."""
    stride = 2 * len(values) // _MOST_POINTS
    if stride < 3:
        return times_s, values
    starts = np.arange(len(values) // stride) * stride
    blocks = values[: len(starts) * stride].reshape(-1, stride)
    tail = np.arange(starts[-1] + stride - 1, len(values))
    kept = np.unique(np.r_[0, starts + blocks.argmin(axis=1), starts + blocks.argmax(axis=1), tail])
    return times_s[kept], values[kept]

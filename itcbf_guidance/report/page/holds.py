"""Waypoints and their hold radii, and how the chaser used the room in each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ...orbit.arrays import Array, norm
from ...safety.values import TIME_TOLERANCE_S
from ...scenario.model import Scenario, Waypoint
from ..record import Run
from .canvas import BLUE, INK, ORANGE, TEAL, Plane, new_figure, short
from .drifts import free_fall

MOST_HOLDS = 12
_ACROSS = 4


@dataclass(frozen=True, eq=False)
class Hold:
    """A stay at a waypoint: its rows of the trajectory, and its centre (rows, 3) at each."""

    waypoint: Waypoint
    rows: Array
    centre_m: Array


def holds(run: Run) -> list[Hold]:
    path, waypoints = run.trajectory, {w.name: w for w in run.scenario.waypoints}
    released_s = np.array([row.time_s for row in run.decisions if not row.staying])
    found = []
    for visit in run.waypoints:
        # A visit that an abort or a retreat ended has no `left_s`.
        end_s = released_s[released_s > visit.reached_s].min(initial=math.inf)
        end_s = end_s if visit.left_s is None else visit.left_s
        inside = (path.time_s >= visit.reached_s - TIME_TOLERANCE_S) & (path.time_s <= end_s)
        rows, waypoint = np.flatnonzero(inside), waypoints.get(visit.name)
        if waypoint is None or not len(rows):
            continue
        centre_m = np.tile(waypoint.position_m, (len(rows), 1))
        if waypoint.motion == "orbit":
            state = np.array([[*waypoint.position_m, *waypoint.velocity_mps]], float)
            elapsed_s = path.time_s[rows] - path.time_s[rows[0]]
            (centre_m,) = free_fall(run.scenario.orbit, path.target[rows[:1]], state, elapsed_s)
        found.append(Hold(waypoint, rows, centre_m))
    return found


def draw_waypoints(axes: Axes, plane: Plane, scenario: Scenario) -> None:
    """Call this once the view is set. A name that would cover an earlier one is left out."""
    across_m = float(np.ptp(axes.get_xlim()))
    named: list[Array] = []
    for waypoint in scenario.waypoints:
        place = np.array(waypoint.position_m)[plane]
        axes.add_artist(Circle(tuple(place), waypoint.radius_m, fc=TEAL + "1c", ec=TEAL, lw=0.8))
        axes.plot(*place, "D", color=TEAL, mec="white", mew=0.5, ms=6, zorder=5, label="waypoint")
        if all(norm(place - other) > 0.06 * across_m for other in named):
            named.append(place)
            axes.annotate(
                short(waypoint.name),
                tuple(place - np.array([0, min(waypoint.radius_m, 0.08 * across_m)])),
                xytext=(0, -5),
                textcoords="offset points",
                ha="center",
                va="top",
                color=TEAL,
                fontweight="bold",
                clip_on=True,
                in_layout=False,
                zorder=6,
            )


def holds_figure(run: Run, shown: Sequence[Hold]) -> Figure:
    """The chaser's offset from each hold's centre, in the plane in which it went furthest."""
    lines = math.ceil(len(shown) / _ACROSS)
    figure = new_figure(2.95 * lines)
    for number, hold in enumerate(shown, 1):
        axes, radius_m = figure.add_subplot(lines, _ACROSS, number), hold.waypoint.radius_m
        times_s = run.trajectory.time_s[hold.rows]
        offset_m = run.trajectory.hill[hold.rows, :3] - hold.centre_m
        up = 2 if abs(offset_m[:, 2]).max() > abs(offset_m[:, 0]).max() else 0
        seen = offset_m[:, [1, up]]
        burnt = np.isin(times_s[:-1].round(6), [round(burn.time_s, 6) for burn in run.impulses])
        axes.add_artist(Circle((0, 0), radius_m, fc=TEAL + "1c", ec=TEAL, lw=0.8))
        axes.plot(*seen.T, color=BLUE, lw=1.2)
        axes.plot(*seen[0], "o", mfc="white", color=INK, ms=5)
        axes.plot(*seen[:-1][burnt].T, "o", color=ORANGE, ms=3.5)
        reach_m = 1.08 * max(radius_m, float(abs(seen).max()))
        axes.set(xlim=(-reach_m, reach_m), ylim=(-reach_m, reach_m), aspect="equal")
        axes.set(xlabel="y (m)", ylabel=f"{'xyz'[up]} (m)")
        axes.set_title(f"{short(hold.waypoint.name)}\n{times_s[0]:g} to {times_s[-1]:g} s")
    return figure

"""A mission against time: its legs, holds and commands, and the fuel of each leg."""

from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..legs import fuel_by_leg, legs
from ..record import Run
from .canvas import BLUE, INK, ORANGE, RED, TEAL, YELLOW, new_figure, short
from .charts import shade_uncertified

COLOURS = {"transfer": BLUE, "hold": TEAL, "abort": RED}
_BAR = 0.62
_WAITING = "waiting for the operator"


def has_timeline(run: Run) -> bool:
    return bool(run.scenario.waypoints or run.commands or len(legs(run)) > 1)


def timeline_height_in(run: Run) -> float:
    return 1.2 + 0.22 * len(fuel_by_leg(run))


def timeline_figure(run: Run) -> Figure:
    figure = new_figure(timeline_height_in(run) + 0.3)
    times, fuel = figure.subplots(1, 2, width_ratios=(5, 1))
    draw_timeline(times, fuel, run)
    times.legend(loc="upper left", bbox_to_anchor=(-0.05, 0), ncols=6, borderaxespad=3.8)
    return figure


def draw_timeline(times: Axes, fuel: Axes, run: Run) -> None:
    """A row for each leg: when it was flown on the first axes, and its delta-v on the second."""
    flown, spent = legs(run), fuel_by_leg(run)
    rows = {label: row for row, label in enumerate(spent)}
    for kind, colour in COLOURS.items():
        if of_kind := [leg for leg in flown if leg.kind == kind]:
            times.barh(
                [rows[leg.label] for leg in of_kind],
                [leg.end_s - leg.start_s for leg in of_kind],
                _BAR,
                [leg.start_s for leg in of_kind],
                color=colour,
                label=kind,
            )

    def rows_at(times_s: list[float]) -> list[int]:
        found = np.searchsorted([leg.start_s for leg in flown], np.add(times_s, 1e-6)) - 1
        return [rows[flown[max(index, 0)].label] for index in found]

    if waits := _waits(run):
        starts_s, lengths_s = map(list, zip(*waits, strict=True))
        times.barh(rows_at(starts_s), lengths_s, _BAR, starts_s, color=YELLOW, label=_WAITING)
    if burns_s := [burn.time_s for burn in run.impulses]:
        times.plot(burns_s, rows_at(burns_s), "|", color=ORANGE, ms=12, mew=1.1, label="burn")
    shade_uncertified(times, run)
    _draw_commands(times, run)
    times.set_yticks(list(rows.values()), [short(label) for label in rows])
    end_s = max(run.end_time_s, run.scenario.timing.sample_period_s)
    times.set(xlabel="time (s)", xlim=(-0.005 * end_s, 1.005 * end_s))

    colours = {leg.label: COLOURS[leg.kind] for leg in flown}
    bars = fuel.barh(list(rows.values()), list(spent.values()), _BAR, color=list(colours.values()))
    fuel.bar_label(bars, [f"{mps:.3g}" for mps in spent.values()], padding=3)
    fuel.set(xlabel="fuel (m/s)", xlim=(0, 1.45 * max(spent.values()) or 1), yticks=[])
    for axes in (times, fuel):
        axes.set_ylim(len(rows) - 0.4, -0.6)


def _waits(run: Run) -> list[tuple[float, float]]:
    """The start and the length of each wait for a go or a resume, cut where the leg changes."""
    period_s, waits = run.scenario.timing.sample_period_s, []
    for (waiting_for, *_), group in groupby(
        run.decisions, lambda row: (row.waiting_for, row.leg, row.staying)
    ):
        if waiting_for in ("go", "resume"):
            rows = list(group)
            waits.append((rows[0].time_s, rows[-1].time_s + period_s - rows[0].time_s))
    return waits


def _draw_commands(axes: Axes, run: Run) -> None:
    """Each is a line with its name above. Close names are stacked, and a crowd goes unnamed."""
    events = [(c.time_s, c.command, c.accepted) for c in run.commands]
    events += [(change.time_s, "new goal", True) for change in run.goal_changes]
    free_from_s = [-np.inf] * 3
    for time_s, name, accepted in sorted(events):
        colour, text = (INK, short(name)) if accepted else (RED, f"{short(name)} refused")
        axes.axvline(time_s, color=colour, lw=0.7, ls=":")
        half_s = 0.006 * len(text) * run.end_time_s
        level = next((k for k, s in enumerate(free_from_s) if s <= time_s - half_s), None)
        if level is not None:
            free_from_s[level] = time_s + half_s
            axes.annotate(
                text,
                (time_s, 1),
                xycoords=axes.get_xaxis_transform(),
                xytext=(0, 3 + 11 * level),
                textcoords="offset points",
                ha="center",
                color=colour,
            )

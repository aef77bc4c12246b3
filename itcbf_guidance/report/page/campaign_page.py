"""The report of a campaign: its rates, its spread and its worst cases."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..campaign_record import PERCENTILES, Campaign, RunRow
from . import markup
from .canvas import BLUE, ORANGE, RED, Plane, inline, new_figure, styled
from .markup import Html, Tone, amount, note, section, table
from .paths import path_figure
from .run_page import scenario_section, tone_of
from .zones import zones_at_start

_MOST_PATHS = 200
_WORST = 3
_QUANTITIES = {
    "delta_v_mps": "Fuel (m/s)",
    "margin_m": "Least margin (m)",
    "speed_margin_mps": "Least speed margin (m/s)",
    "end_time_s": "End time (s)",
    "solve_time_s": "Longest solve (s)",
}
_COLOURS = {"good": BLUE, "warn": ORANGE, "bad": RED}
_GROUPS = {"good": "arrived", "warn": "timeout or aborted", "bad": "violated or error"}


def campaign_page(campaign: Campaign, label: str) -> str:
    """The whole page. `label` says where the record came from."""
    parts = [_verdict(campaign)]
    if campaign.rows:
        with styled():
            parts += [_tiles(campaign), _paths(campaign), _spread(campaign), _worst(campaign.rows)]
    scenario = campaign.scenario
    subtitle = f"campaign, {scenario.guidance.law} law, seed {campaign.summary['seed']}, {label}"
    return markup.document(scenario.name, subtitle, *parts, scenario_section(scenario))


def _verdict(campaign: Campaign) -> Html:
    summary = campaign.summary
    tone: Tone = "good" if summary["arrived"] == summary["runs"] and summary["complete"] else "warn"
    if summary["violated"] or summary["error"]:
        tone = "bad"
    others = [
        f"{summary[kind]} {kind}" for kind in ("timeout", "aborted", "error") if summary[kind]
    ]
    lines = [f"The others: {', '.join(others)}."] * bool(others)
    if not summary["complete"]:
        lines.append(f"Incomplete: {summary['requested_runs']} runs were asked for.")
    if uncertified := summary["uncertified_runs"]:
        lines.append(f"Runs with a decision that was not certified: {uncertified}.")
    headline = f"{summary['arrived']} of {summary['runs']} arrived, {summary['violated']} violated"
    return markup.verdict(tone, headline, lines)


def _tiles(campaign: Campaign) -> Html:
    summary, figures = campaign.summary, {}
    for key in ("arrival_rate", "violation_rate"):
        if (rate := summary[key])["estimate"] is not None:
            bounds = (
                f"{rate['low']:.2%} to {rate['high']:.2%} ({rate['confidence']:.0%} confidence)"
            )
            figures[key.replace("_", " ").capitalize()] = f"{100 * rate['estimate']:.4g}%", bounds
    if fuel := summary["delta_v_mps"]:
        figures["Median fuel"] = f"{amount(fuel['p50'])} m/s", f"at most {amount(fuel['max'])} m/s"
    if margin := summary["margin_m"]:
        figures["Least margin"] = f"{amount(margin['min'])} m", f"median {amount(margin['p50'])} m"
    return markup.tiles(figures)


def _paths(campaign: Campaign) -> Html:
    # Failures come first, so that none is left out for an ordinary run.
    flown = sorted((row for row in campaign.rows if len(row.path_m)), key=_severity)[:_MOST_PATHS]
    if not flown:
        return Html()

    def paint(axes: Axes, plane: Plane) -> None:
        for tone, colour in _COLOURS.items():
            lines = [np.array(r.path_m)[:, plane] for r in flown if tone_of(r.outcome) == tone]
            if lines:
                alpha = max(0.15, min(0.9, 3 / math.sqrt(len(lines))))
                drawn = LineCollection(lines, colors=colour, lw=0.8, alpha=alpha, zorder=3)
                axes.add_collection(drawn).set_label(_GROUPS[tone])

    points = np.vstack([row.path_m for row in flown])
    figure = path_figure(campaign.scenario, zones_at_start(campaign.scenario), points, paint)
    about = (
        f"{len(flown)} runs, in the Hill frame. Obstacles are drawn at time 0 and undispersed, "
        "so a path may cross one safely: the margins below decide."
    )
    return section("Paths", note(about), inline(figure, "The paths in and out of plane"))


def _spread(campaign: Campaign) -> Html:
    rows = [
        (title, *(spread[name] for name in PERCENTILES))
        for key, title in _QUANTITIES.items()
        if (spread := campaign.summary.get(key))
    ]
    by_leg = campaign.summary.get("fuel_by_leg_mps") or {}
    rows += [
        (f"Fuel {label} (m/s)", *(spread[name] for name in PERCENTILES))
        for label, spread in by_leg.items()
        if spread and len(by_leg) > 1
    ]
    headings = ("", "Least", "1%", "5%", "Median", "95%", "99%", "Greatest")
    histograms = _histograms([row for row in campaign.rows if row.outcome != "error"])
    if histograms is None:
        return Html()
    return section("Spread", inline(histograms, "Histograms over the runs"), table(headings, rows))


def _histograms(rows: Sequence[RunRow]) -> Figure | None:
    keys = [key for key in _QUANTITIES if any(getattr(row, key) is not None for row in rows)]
    if not keys:
        return None
    lines, columns = (1, len(keys)) if len(keys) <= 4 else (2, 3)
    figure = new_figure(2.5 * lines)
    for number, key in enumerate(keys, 1):
        axes = figure.add_subplot(lines, columns, number)
        known = [(tone_of(r.outcome), x) for r in rows if (x := getattr(r, key)) is not None]
        low, high = (end(value for _, value in known) for end in (min, max))
        room = 0.0 if high - low > 1e-6 * abs(high) else 0.01 * abs(high) or 1.0
        edges = np.linspace(low - room, high + room, 26).tolist()
        groups = [[value for tone, value in known if tone == wanted] for wanted in _COLOURS]
        axes.hist(groups, edges, stacked=True, color=list(_COLOURS.values()))
        axes.set(title=_QUANTITIES[key], ylabel="runs")
        axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def _worst(rows: Sequence[RunRow]) -> Html:
    cases = {
        row.index: (row.end_reason, row)
        for row in sorted(rows, key=_severity)
        if row.outcome != "arrived"
    }
    arrived = [row for row in rows if row.outcome == "arrived"]
    measured = [row for row in arrived if row.margin_m is not None]
    for row in sorted(measured, key=lambda row: row.margin_m or 0.0)[:_WORST]:
        cases[row.index] = f"small margin: {row.margin_name}", row
    for row in sorted(arrived, key=lambda row: -row.delta_v_mps)[:_WORST]:
        cases.setdefault(row.index, ("high fuel", row))
    lines = [
        (
            *(row.index, markup.badge(row.outcome, tone_of(row.outcome))),
            *(row.delta_v_mps, row.margin_m),
            markup.folded(why, markup.tag("code", row.replay)),
        )
        for why, row in cases.values()
    ]
    headings = ("Run", "Outcome", "Fuel (m/s)", "Least margin (m)", "Why, and how to replay it")
    return section("Worst cases", table(headings, lines))


def _severity(row: RunRow) -> int:
    return ("bad", "warn", "good").index(tone_of(row.outcome))

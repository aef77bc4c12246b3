"""The report that sets several runs side by side."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...scenario import scenario_to_dict
from ...scenario.problems import KeyPath, key_text
from ..record import Run, tightest
from . import markup
from .canvas import SERIES, Plane, inline, short, styled
from .charts import comparison_figure
from .markup import Html, note, section, table
from .paths import path_figure
from .run_page import tone_of
from .zones import zones_at_closest

MOST_RUNS = len(SERIES)


def comparison_page(runs: Mapping[str, Run]) -> str:
    """The whole page, for runs by their labels."""
    numbered = {f"{number}: {label}": run for number, (label, run) in enumerate(runs.items(), 1)}
    outcomes = Counter(_outcome(run) for run in runs.values())
    worst = max((tone_of(run.outcome) for run in runs.values()), key=("good", "warn", "bad").index)
    verdict = markup.verdict(
        worst,
        f"{outcomes['arrived']} of {len(runs)} runs arrived",
        [", ".join(f"{count} {outcome}" for outcome, count in outcomes.items()) + "."],
    )
    with styled():
        paths = _paths(numbered)
        curves = inline(comparison_figure(numbered), "Fuel, distance, margin and V against time")
    return markup.document(
        "Comparison",
        ", ".join(dict.fromkeys(run.scenario.name for run in runs.values())),
        verdict,
        _results(numbered),
        _differences(numbered),
        paths,
        section("Against time", curves),
    )


def _outcome(run: Run) -> str:
    return run.outcome if run.complete or run.violations else "incomplete"


def _results(runs: Mapping[str, Run]) -> Html:
    headings = ("Run", "Outcome", "Law", "Fuel (m/s)", "Burns", "Time (s)", "Least margin (m)")
    rows = [
        (
            *(label, markup.badge(_outcome(run), tone_of(run.outcome)), run.scenario.guidance.law),
            *(run.total_delta_v_mps, len(run.impulses), run.end_time_s),
            *(*tightest(run)[::-1], run.uncertified_decisions),
        )
        for label, run in runs.items()
    ]
    return section("Results", table((*headings, "Of", "Not certified"), rows))


def _differences(runs: Mapping[str, Run]) -> Html:
    settings = [
        {"seed": str(run.seed)} | dict(_flattened(scenario_to_dict(run.scenario), ()))
        for run in runs.values()
    ]
    keys = dict.fromkeys(key for setting in settings for key in setting)
    rows = [(key, *(setting.get(key, "–") for setting in settings)) for key in keys]
    rows = [row for row in rows if len(set(row[1:])) > 1]
    if not rows:
        return section("What differs", note("Nothing: the scenarios and the seeds are the same."))
    listed = table(("Key", *map(short, runs)), rows)
    return section(
        "What differs", listed if len(rows) <= 12 else markup.folded(f"{len(rows)} keys", listed)
    )


def _flattened(data: Any, path: KeyPath) -> Iterator[tuple[str, str]]:
    if isinstance(data, dict):
        for key, value in data.items():
            yield from _flattened(value, (*path, key))
    elif isinstance(data, list) and all(isinstance(item, dict) for item in data):
        for index, value in enumerate(data):
            yield from _flattened(value, (*path, index))
    else:
        yield key_text(path), f"{data:.12g}" if isinstance(data, float) else str(data)


def _paths(runs: Mapping[str, Run]) -> Html:
    def paint(axes: Axes, plane: Plane) -> None:
        for colour, (label, run) in zip(SERIES, runs.items(), strict=False):
            axes.plot(*run.trajectory.hill[:, plane].T, color=colour, label=short(label), zorder=3)

    first = next(iter(runs.values()))
    points = np.vstack([run.trajectory.hill[:, :3] for run in runs.values()])
    figure = path_figure(first.scenario, zones_at_closest(first), points, paint)
    about = "The zones are the first run's, each where it was at that run's closest approach."
    return section("Paths", note(about), inline(figure, "The paths in and out of plane"))

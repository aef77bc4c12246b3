"""The record of a campaign, its statistics, and its reader. docs/campaigns.md gives the format."""

import json
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..orbit.arrays import Array
from ..scenario import scenario_from_dict
from ..scenario.model import ZERO, Scenario, Vector
from .folder import (
    CAMPAIGN_FILE,
    JOURNAL_FILE,
    RUNS_FILE,
    SCENARIOS_FOLDER,
    SUMMARY_FILE,
    RecordError,
    csv_lines,
    csv_text,
    read_json,
    whole_lines,
    write_atomically,
    write_json,
)

FORMAT = 1
OUTCOMES = ("arrived", "violated", "timeout", "aborted", "error")
CONFIDENCE = 0.95
PERCENTILES = {"min": 0, "p1": 1, "p5": 5, "p50": 50, "p95": 95, "p99": 99, "max": 100}

_SPREAD_OF = ("delta_v_mps", "margin_m", "speed_margin_mps", "solve_time_s")
_COLUMNS = (
    *("index", "seed", "error_draw", "outcome", "end_time_s", "delta_v_mps", "burns", "margin_m"),
    *("margin_name", "speed_margin_mps", "solve_time_s", "uncertified_decisions", "end_reason"),
)


@dataclass(frozen=True, eq=False)
class RunRow:
    """One run, in brief. The outcome `error` means that it could not be flown to an end.

    `margin_m` is the least of the distance margins, and `solve_time_s` the longest solve.
    `path_m` (n, 3) is the Hill path, thinned for drawing. `replay` is a shell command.
    `fuel_by_leg_mps` is empty unless the scenario has waypoints.
    """

    index: int
    seed: int
    error_draw: str
    outcome: str
    end_reason: str
    end_time_s: float = 0.0
    delta_v_mps: float = 0.0
    burns: int = 0
    margin_m: float | None = None
    margin_name: str = ""
    speed_margin_mps: float | None = None
    solve_time_s: float = 0.0
    uncertified_decisions: int = 0
    start_m: Vector = ZERO
    path_m: Array = field(default_factory=lambda: np.zeros((0, 3)))
    replay: str = ""
    fuel_by_leg_mps: Mapping[str, float] = field(default_factory=dict)

    def journal_line(self) -> str:
        data = vars(self) | {"path_m": self.path_m.tolist()}
        del data["replay"]
        return json.dumps(data, separators=(",", ":")) + "\n"


@dataclass(frozen=True, eq=False)
class Campaign:
    """The undispersed scenario, the runs flown so far in order, and their statistics."""

    scenario: Scenario
    rows: Sequence[RunRow]
    summary: dict[str, Any]


def is_campaign(folder: Path | str) -> bool:
    return (Path(folder) / CAMPAIGN_FILE).is_file()


def scenario_file(index: int) -> Path:
    """Where, within the campaign's folder, a run's own scenario is kept."""
    return Path(SCENARIOS_FOLDER, f"run_{index:05d}.json")


def read_campaign(folder: Path | str) -> Campaign:
    """The campaign in `folder`, as far as its journal goes."""
    folder = Path(folder).resolve()
    settings = read_json(folder / CAMPAIGN_FILE, FORMAT)
    try:
        lines = whole_lines(folder / JOURNAL_FILE).splitlines()
        # A run that was flown again stands twice, and its later line counts.
        by_index = {row.index: row for row in (_row(json.loads(line), folder) for line in lines)}
        rows = [by_index[index] for index in sorted(by_index) if index < settings["runs"]]
        summary = _summary(rows, settings["runs"], settings["seed"])
        return Campaign(scenario_from_dict(settings["scenario"]), rows, summary)
    except (KeyError, TypeError, ValueError) as error:
        raise RecordError(f"the campaign in {folder} is damaged: {error}") from None


def write_results(folder: Path, campaign: Campaign) -> None:
    """Write runs.csv and summary.json."""
    header = [*_COLUMNS, "start_x_m", "start_y_m", "start_z_m", "scenario_file"]
    labels = list(campaign.summary["fuel_by_leg_mps"])
    header += [csv_text(f"fuel {label}_mps") for label in labels]
    rows = ([*_cells(row), *map(row.fuel_by_leg_mps.get, labels)] for row in campaign.rows)
    write_atomically(folder / RUNS_FILE, csv_lines([header, *rows]))
    write_json(folder / SUMMARY_FILE, campaign.summary)


def rate(count: int, runs: int) -> dict[str, float | None]:
    """A proportion, with its exact two-sided (Clopper-Pearson) confidence bounds."""
    from scipy.special import betaincinv

    tail = (1 - CONFIDENCE) / 2
    return {
        "estimate": count / runs if runs else None,
        "low": float(betaincinv(count, runs - count + 1, tail)) if count else 0.0,
        "high": float(betaincinv(count + 1, runs - count, 1 - tail)) if count < runs else 1.0,
        "confidence": CONFIDENCE,
    }


def _row(data: dict[str, Any], folder: Path) -> RunRow:
    row = RunRow(**data)
    file = folder / scenario_file(row.index)
    return replace(
        row,
        start_m=tuple(data["start_m"]),
        path_m=np.array(row.path_m, float).reshape(-1, 3),
        replay=shlex.join(["itcbf", "simulate", str(file), "--seed", str(row.seed)]),
    )


def _cells(row: RunRow) -> list[Any]:
    values = (getattr(row, column) for column in _COLUMNS)
    cells = [csv_text(value) if isinstance(value, str) else value for value in values]
    return [*cells, *row.start_m, scenario_file(row.index).as_posix()]


def _summary(rows: Sequence[RunRow], requested: int, seed: int) -> dict[str, Any]:
    counts = {outcome: sum(row.outcome == outcome for row in rows) for outcome in OUTCOMES}
    flown = [row for row in rows if row.outcome != "error"]
    return {
        "format": FORMAT,
        "runs": len(rows),
        "requested_runs": requested,
        "complete": len(rows) == requested,
        "seed": seed,
        **counts,
        "uncertified_runs": sum(row.uncertified_decisions > 0 for row in rows),
        "arrival_rate": rate(counts["arrived"], len(rows)),
        # A run that was not flown is no evidence of safety.
        "violation_rate": rate(counts["violated"], len(flown)),
        **{name: _percentiles(getattr(row, name) for row in flown) for name in _SPREAD_OF},
        "fuel_by_leg_mps": {
            label: _percentiles(row.fuel_by_leg_mps.get(label) for row in flown)
            for label in dict.fromkeys(label for row in flown for label in row.fuel_by_leg_mps)
        },
        "failures": [
            {key: getattr(row, key) for key in ("index", "outcome", "end_reason", "replay")}
            for row in rows
            if row.outcome != "arrived"
        ],
    }


def _percentiles(values: Iterable[float | None]) -> dict[str, float] | None:
    known = [value for value in values if value is not None]
    if not known:
        return None
    found = np.percentile(known, list(PERCENTILES.values()))
    return dict(zip(PERCENTILES, found.tolist(), strict=True))

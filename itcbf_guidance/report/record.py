"""The record of one run, and the reader of its folder. docs/runs.md gives the format."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from ..guidance.messages import Visit
from ..orbit.arrays import Array
from ..scenario import scenario_from_dict
from ..scenario.model import Scenario
from ..scenario.quantities import Vector, as_vector
from .folder import (
    DECISIONS_FILE,
    OBSTACLES_FILE,
    RUN_FILE,
    TRAJECTORY_FILE,
    RecordError,
    read_csv,
    read_json,
)

FORMAT = 1
STATE_COLUMNS = ("x_m", "y_m", "z_m", "vx_mps", "vy_mps", "vz_mps")
TRAJECTORY_COLUMNS = ("time_s", *STATE_COLUMNS, *(f"target_{name}" for name in STATE_COLUMNS))
OBSTACLE_COLUMNS = ("time_s", "name", *STATE_COLUMNS[:3])
DECISION_COLUMNS = (
    *("time_s", "mode", "certified", "certified_until_s", "dvx_mps", "dvy_mps", "dvz_mps"),
    *("solve_time_s", "replanned", "reason", "state", "severity", "leg", "staying", "waiting_for"),
)
BURN_AFTER_CAPTURE = "burn_after_capture"

Outcome = Literal["arrived", "timeout", "aborted", "violated"]


@dataclass(frozen=True)
class Impulse:
    """A burn that the plant applied, on the Hill axes at `time_s`."""

    time_s: float
    commanded_mps: Vector
    applied_mps: Vector
    burn_duration_s: float = 0.0
    solve_time_s: float = 0.0


@dataclass(frozen=True)
class Violation:
    """A rule first broken in the sample period from `time_s`, and its least margin in the run."""

    name: str
    time_s: float
    margin: float


@dataclass(frozen=True)
class Alert:
    time_s: float
    text: str


@dataclass(frozen=True)
class Command:
    """An operator's command, and guidance's answer."""

    time_s: float
    command: str
    accepted: bool
    message: str


@dataclass(frozen=True)
class GoalChange:
    """The Hill state to arrive with, from `time_s` on."""

    time_s: float
    position_m: Vector
    velocity_mps: Vector


@dataclass(frozen=True)
class Contact:
    """A meeting with the port. It has `ended` the run, unless `truth.port` let that go on."""

    time_s: float
    closing_mps: float
    offset_m: float
    sideways_mps: float
    result: Literal["ended", "latched", "rebounded"]

    def __str__(self) -> str:
        return (
            f"contact at {self.closing_mps:.4f} m/s, {self.offset_m:.4f} m off the axis, "
            f"{self.sideways_mps:.4f} m/s sideways"
        )


@dataclass(frozen=True)
class BrokenAssumption:
    """A span over which the truth was outside what a certificate assumes."""

    name: str
    from_s: float
    until_s: float


class DecisionRow(NamedTuple):
    """What the record keeps of a decision. A folder may lack the fields that have defaults."""

    time_s: float
    mode: str
    certified: bool
    certified_until_s: float
    delta_v_mps: Vector
    solve_time_s: float
    replanned: bool
    reason: str
    state: str = ""
    severity: str = "ok"
    leg: str = "goal"
    staying: bool = False
    waiting_for: str = ""


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The truth at each sample, just after any impulse there.

    `hill` (n, 6) is the chaser, and `target` (n, 6) is inertial. Each of `margins` (n,) is the
    least from its row to the next, and is infinite while its rule does not apply.
    """

    time_s: Array
    hill: Array
    target: Array
    margins: Mapping[str, Array]

    @classmethod
    def from_table(cls, table: Array, margin_names: Sequence[str]) -> "Trajectory":
        """From rows that hold TRAJECTORY_COLUMNS, and then the margins."""
        margins = dict(zip(margin_names, table[:, 13:].T, strict=True))
        return cls(table[:, 0], table[:, 1:7], table[:, 7:13], margins)


@dataclass(frozen=True, eq=False)
class ObstaclePaths:
    """Hill positions (times, obstacles, 3), in the scenario's order, at some of the samples."""

    time_s: Array
    position_m: Array


@dataclass(frozen=True, eq=False)
class Run:
    """A run, as the plant judged it. `complete` is false if it was stopped before its end."""

    scenario: Scenario
    seed: int
    outcome: Outcome
    end_reason: str
    complete: bool
    end_time_s: float
    total_delta_v_mps: float
    impulses: tuple[Impulse, ...]
    margins: Mapping[str, float]
    violations: tuple[Violation, ...]
    alerts: tuple[Alert, ...]
    uncertified_decisions: int
    trajectory: Trajectory
    obstacle_paths: ObstaclePaths
    decisions: Sequence[DecisionRow]
    waypoints: tuple[Visit, ...] = ()
    commands: tuple[Command, ...] = ()
    goal_changes: tuple[GoalChange, ...] = ()
    contacts: tuple[Contact, ...] = ()
    broken_assumptions: tuple[BrokenAssumption, ...] = ()

    @property
    def captured_s(self) -> float | None:
        """When the port latched, if the run went on that far."""
        return next((c.time_s for c in self.contacts if c.result == "latched"), None)

    def __repr__(self) -> str:
        return (
            f"<Run {self.scenario.name!r}: {self.outcome} at {self.end_time_s:g} s, "
            f"{self.total_delta_v_mps:.4g} m/s in {len(self.impulses)} burns>"
        )


def margin_unit(name: str) -> str:
    """`m` or `mps`."""
    kind = name.partition(" ")[0]
    of_speed = kind in ("speed_limit", "waypoint_speed", BURN_AFTER_CAPTURE)
    return "mps" if of_speed or (kind.startswith("contact_") and kind.endswith("_speed")) else "m"


def margin_symbol(name: str) -> str:
    """The unit as people read it: `m` or `m/s`."""
    return margin_unit(name).replace("mps", "m/s")


def tightest(run: Run) -> tuple[str, float | None]:
    """The name and the value of the least margin in metres."""
    lengths = ((name, margin) for name, margin in run.margins.items() if margin_unit(name) == "m")
    return min(lengths, key=lambda item: item[1], default=("", None))


def read_run(folder: Path | str) -> Run:
    """The run in `folder`, as far as it was written."""
    folder = Path(folder)
    data = read_json(folder / RUN_FILE, FORMAT)
    try:
        scenario = scenario_from_dict(data["scenario"])
        return Run(
            scenario=scenario,
            seed=data["seed"],
            outcome=data["outcome"],
            end_reason=data.get("end_reason", ""),
            complete=data.get("complete", True),
            end_time_s=float(data["end_time_s"]),
            total_delta_v_mps=float(data["total_delta_v_mps"]),
            impulses=tuple(map(_impulse, data["impulses"])),
            margins=data.get("margins", {}),
            violations=tuple(
                Violation(v["name"], v["time_s"], v["margin"]) for v in data.get("violations", ())
            ),
            alerts=tuple(Alert(a["time_s"], a["text"]) for a in data.get("alerts", ())),
            uncertified_decisions=data.get("uncertified_decisions", 0),
            trajectory=_trajectory(folder / TRAJECTORY_FILE),
            obstacle_paths=_obstacle_paths(folder / OBSTACLES_FILE, len(scenario.obstacles)),
            decisions=[_decision(row) for row in read_csv(folder / DECISIONS_FILE)[1]],
            waypoints=_entries(Visit, data, "waypoints"),
            commands=_entries(Command, data, "commands"),
            goal_changes=_entries(GoalChange, data, "goal_changes"),
            contacts=_entries(Contact, data, "contacts"),
            broken_assumptions=_entries(BrokenAssumption, data, "broken_assumptions"),
        )
    except KeyError as error:
        raise RecordError(f"{folder / RUN_FILE} lacks the key {error}") from None
    except (ValueError, TypeError, IndexError, csv.Error) as error:
        raise RecordError(f"the record in {folder} is damaged: {error}") from None


def _entries(kind: Any, data: dict[str, Any], key: str) -> tuple[Any, ...]:
    """The list under `key`, if there is one, as dataclasses. Keys that they lack are skipped."""
    names = {field.name for field in fields(kind)}
    return tuple(
        kind(**{k: tuple(v) if isinstance(v, list) else v for k, v in entry.items() if k in names})
        for entry in map(dict, data.get(key, ()))
    )


def _impulse(data: dict[str, Any]) -> Impulse:
    return Impulse(
        float(data["time_s"]),
        as_vector(data["commanded_mps"]),
        as_vector(data["applied_mps"]),
        float(data.get("burn_duration_s", 0.0)),
        float(data.get("solve_time_s", 0.0)),
    )


def _trajectory(path: Path) -> Trajectory:
    header, rows = read_csv(path)
    columns = header[len(TRAJECTORY_COLUMNS) :]
    names = [column.removeprefix("margin_").rpartition("_")[0] for column in columns]
    table = np.array(rows, float).reshape(len(rows), len(TRAJECTORY_COLUMNS) + len(names))
    return Trajectory.from_table(table, names)


def _obstacle_paths(path: Path, count: int) -> ObstaclePaths:
    rows = read_csv(path)[1]
    times = len(rows) // count if count else 0
    rows = rows[: times * count]
    positions = np.array([row[2:5] for row in rows], float).reshape(times, count, 3)
    return ObstaclePaths(np.array([row[0] for row in rows[:: count or 1]], float), positions)


def _decision(row: list[str]) -> DecisionRow:
    time_s, mode, certified, until_s, x, y, z, solve_time_s, replanned, reason, *more = row
    state, severity, leg, staying, waiting_for = more[:5] or ("", "ok", "goal", "0", "")
    return DecisionRow(
        float(time_s),
        mode,
        certified == "1",
        float(until_s),
        as_vector((x, y, z)),
        float(solve_time_s),
        replanned == "1",
        reason.removeprefix("'"),
        state,
        severity,
        leg.removeprefix("'"),
        staying == "1",
        waiting_for,
    )

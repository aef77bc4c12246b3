"""Collect a run's record as it is flown, and keep its folder readable at every moment."""

import logging
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..guidance.messages import Decision, Visit
from ..orbit.arrays import Array
from ..safety.values import TIME_TOLERANCE_S
from ..scenario import scenario_to_dict
from ..scenario.model import OperatorCommand, Scenario
from .folder import (
    DECISIONS_FILE,
    OBSTACLES_FILE,
    RUN_FILE,
    TRAJECTORY_FILE,
    claim_folder,
    csv_lines,
    csv_text,
    write_json,
)
from .record import (
    DECISION_COLUMNS,
    FORMAT,
    OBSTACLE_COLUMNS,
    TRAJECTORY_COLUMNS,
    Alert,
    BrokenAssumption,
    Command,
    Contact,
    DecisionRow,
    GoalChange,
    Impulse,
    ObstaclePaths,
    Outcome,
    Run,
    Trajectory,
    Violation,
    margin_unit,
)

CHECKPOINT_PERIOD_S = 1.0
UNFINISHED = "the run was stopped before its end"

# Past this many obstacles, a column each would make the table too wide to use.
_MOST_OBSTACLE_COLUMNS = 32
# Obstacles' paths are for drawing, so they are thinned to about this many times, or rows.
_PATH_TIMES, _PATH_ROWS = 400, 40_000

log = logging.getLogger(__name__)
log.addHandler(logging.NullHandler())


class RunRecorder:
    """One run's record: in memory, and in the folder `out` if there is one."""

    def __init__(
        self, scenario: Scenario, seed: int, out: Path | str | None = None, force: bool = False
    ) -> None:
        self._scenario, self._seed = scenario, int(seed)
        self.folder = None if out is None else claim_folder(out, force)
        self._impulses: list[Impulse] = []
        self._alerts: list[Alert] = []
        self._visits: tuple[Visit, ...] = ()
        self._goal_changes: tuple[GoalChange, ...] = ()
        self._commands: list[Command] = []
        self._contacts: list[Contact] = []
        self._broken: dict[str, list[BrokenAssumption]] = {}
        self._standing_alerts: Sequence[str] = ()
        self._decisions: list[DecisionRow] = []
        self._decisions_written = self._uncertified = 0
        self._margins: dict[str, float] = {}
        self._violations: dict[str, Violation] = {}
        self._columns: list[str] = []
        self._tables: list[Array] = []
        self._rows, self._end_time_s = 0, 0.0
        self._path_times = [np.zeros(0)]
        self._paths = [np.zeros((0, len(scenario.obstacles), 3))]
        samples = scenario.timing.duration_s / scenario.timing.sample_period_s
        times = min(_PATH_TIMES, _PATH_ROWS / max(len(scenario.obstacles), 1))
        self._path_stride = math.ceil(samples / times)
        self._checkpoint_at = math.inf
        if self.folder is not None:
            # Exclusive creation settles a race between two runs for one empty folder.
            (self.folder / TRAJECTORY_FILE).touch(exist_ok=False)
            self._scenario_data = scenario_to_dict(scenario)
            self._append(OBSTACLES_FILE, csv_lines([OBSTACLE_COLUMNS]))
            self._append(DECISIONS_FILE, csv_lines([DECISION_COLUMNS]))
            self.checkpoint()

    def add_decision(self, decision: Decision) -> None:
        """Keep a decision. An alert, or the lack of a certificate, stands once while it lasts."""
        x, y, z = decision.delta_v_mps.tolist()
        self._decisions.append(
            DecisionRow(
                decision.time_s,
                decision.mode,
                decision.certified,
                decision.certified_until_s,
                (x, y, z),
                decision.solve_time_s,
                decision.replanned,
                decision.reason,
                decision.state,
                decision.severity,
                decision.mission.leg,
                decision.mission.staying,
                decision.mission.waiting_for,
            )
        )
        alerts = decision.alerts
        for text in alerts:
            if text not in self._standing_alerts:
                self.add_alert(decision.time_s, text)
        self._standing_alerts = alerts
        if not decision.certified:
            self._uncertified += 1
            if decision.burns or len(self._decisions) == 1 or self._decisions[-2].certified:
                action = "burn" if decision.burns else "coast"
                self.add_alert(decision.time_s, f"UNCERTIFIED {action}: {decision.reason}")

    def add_alert(self, time_s: float, text: str) -> None:
        self._alerts.append(Alert(time_s, text))
        log.warning("%g s: %s", time_s, text)

    def add_impulse(self, impulse: Impulse) -> None:
        self._impulses.append(impulse)

    def add_command(self, command: Command) -> None:
        """Keep a command. An abort, and any that was refused, is an alert too."""
        self._commands.append(command)
        if command.command == "abort" or not command.accepted:
            self.add_alert(command.time_s, f"{command.command} requested: {command.message}")

    def add_to_script(self, order: OperatorCommand) -> None:
        """Make a command part of the scenario that was flown."""
        operator = self._scenario.operator
        script = sorted([*operator.commands, order], key=lambda entry: entry.at_s)
        self._scenario = replace(self._scenario, operator=replace(operator, commands=tuple(script)))
        self._scenario_data = scenario_to_dict(self._scenario)

    def add_contact(self, contact: Contact) -> None:
        self._contacts.append(contact)
        if contact.result == "rebounded":
            self.add_alert(contact.time_s, f"injected fault: no capture after {contact}")

    def set_mission(self, visits: tuple[Visit, ...], goals: tuple[GoalChange, ...]) -> None:
        self._visits, self._goal_changes = visits, goals

    def add_broken_assumption(self, name: str, from_s: float, until_s: float) -> None:
        """Keep a span, joined to the last of that name if they touch."""
        spans = self._broken.setdefault(name, [])
        if spans and from_s <= spans[-1].until_s + TIME_TOLERANCE_S:
            last = spans.pop()
            from_s, until_s = min(from_s, last.from_s), max(until_s, last.until_s)
        spans.append(BrokenAssumption(name, from_s, until_s))

    def add_violation(self, violation: Violation) -> None:
        """Keep the first time and the least margin of each broken rule."""
        name = violation.name
        first = self._violations.get(name, violation)
        if first is violation:
            log.error("%g s: VIOLATED %s", violation.time_s, name)
        self._violations[name] = Violation(name, first.time_s, min(first.margin, violation.margin))

    def add_samples(self, samples: Trajectory, obstacles_m: Array, last: bool = False) -> None:
        """Append rows of the truth, with the obstacles' Hill positions (rows, obstacles, 3)."""
        for name, margin in samples.margins.items():
            if (least := float(margin.min())) != math.inf:
                self._margins[name] = min(least, self._margins.get(name, math.inf))
        margins = self._as_columns(samples.margins)
        table = np.column_stack([samples.time_s, samples.hill, samples.target, *margins.values()])
        kept = slice(0 if last else -self._rows % self._path_stride, None, self._path_stride)
        self._path_times.append(samples.time_s[kept])
        self._paths.append(obstacles_m[kept].copy())
        self._columns = list(margins)
        if self.folder is not None:
            self._write_samples(table)
        self._tables.append(table)
        self._rows += len(table)
        self._end_time_s = float(samples.time_s[-1])

    @property
    def checkpoint_due(self) -> bool:
        return time.monotonic() >= self._checkpoint_at

    def checkpoint(self) -> None:
        """Write the run so far, marked as incomplete: this is what a kill would leave."""
        self._write("aborted", UNFINISHED, complete=False)
        self._checkpoint_at = time.monotonic() + CHECKPOINT_PERIOD_S

    def finish(self, outcome: Outcome, reason: str, complete: bool) -> Run:
        """Close the record. Any violation makes the outcome `violated`."""
        self._write(outcome, reason, complete)
        table = np.concatenate(self._tables or [np.zeros((0, len(TRAJECTORY_COLUMNS)))])
        return Run(
            scenario=self._scenario,
            seed=self._seed,
            outcome=self._verdict(outcome),
            end_reason=reason,
            complete=complete,
            end_time_s=self._end_time_s,
            total_delta_v_mps=self._total_delta_v_mps(),
            impulses=tuple(self._impulses),
            margins=self._margins,
            violations=self._first_violations(),
            alerts=tuple(self._alerts),
            uncertified_decisions=self._uncertified,
            trajectory=Trajectory.from_table(table, self._columns),
            obstacle_paths=ObstaclePaths(
                np.concatenate(self._path_times), np.concatenate(self._paths)
            ),
            decisions=self._decisions,
            **self._events(),
        )

    def _events(self) -> dict[str, tuple[Any, ...]]:
        """The lists that have the same name in `Run` and in run.json."""
        broken = (span for spans in self._broken.values() for span in spans)
        return {
            "waypoints": self._visits,
            "commands": tuple(self._commands),
            "goal_changes": self._goal_changes,
            "contacts": tuple(self._contacts),
            "broken_assumptions": tuple(sorted(broken, key=lambda span: span.from_s)),
        }

    def _verdict(self, outcome: Outcome) -> Outcome:
        return "violated" if self._violations else outcome

    def _first_violations(self) -> tuple[Violation, ...]:
        return tuple(sorted(self._violations.values(), key=lambda violation: violation.time_s))

    def _total_delta_v_mps(self) -> float:
        return math.fsum(math.hypot(*impulse.applied_mps) for impulse in self._impulses)

    def _as_columns(self, margins: Mapping[str, Array]) -> Mapping[str, Array]:
        if len(self._scenario.obstacles) <= _MOST_OBSTACLE_COLUMNS:
            return margins
        groups: dict[str, list[Array]] = {}
        for name, margin in margins.items():
            kind, space, _ = name.partition(" ")
            groups.setdefault(f"{kind}s" if space else name, []).append(margin)
        return {name: np.min(group, axis=0) for name, group in groups.items()}

    def _write_samples(self, table: Array) -> None:
        if not self._rows:
            margins = (csv_text(f"margin_{name}_{margin_unit(name)}") for name in self._columns)
            self._append(TRAJECTORY_FILE, csv_lines([(*TRAJECTORY_COLUMNS, *margins)]))
        line = ",".join(["%.13g"] * len(TRAJECTORY_COLUMNS) + ["%.8g"] * len(self._columns)) + "\n"
        self._append(TRAJECTORY_FILE, (line * len(table)) % tuple(table.ravel().tolist()))
        names = [csv_text(obstacle.name) for obstacle in self._scenario.obstacles]
        paths = zip(self._path_times[-1].tolist(), self._paths[-1].round(4).tolist(), strict=True)
        rows = (
            (f"{time_s:.13g}", name, *position)
            for time_s, positions in paths
            for name, position in zip(names, positions, strict=True)
        )
        self._append(OBSTACLES_FILE, csv_lines(rows))

    def _write(self, outcome: Outcome, reason: str, complete: bool) -> None:
        if self.folder is None:
            return
        fresh = self._decisions[self._decisions_written :]
        self._decisions_written += len(fresh)
        self._append(DECISIONS_FILE, csv_lines(map(_decision_cells, fresh)))
        data = {
            "format": FORMAT,
            "outcome": self._verdict(outcome),
            "end_reason": reason,
            "complete": complete,
            "seed": self._seed,
            "end_time_s": self._end_time_s,
            "total_delta_v_mps": self._total_delta_v_mps(),
            "uncertified_decisions": self._uncertified,
            "violations": list(map(asdict, self._first_violations())),
            "margins": self._margins,
            "alerts": list(map(vars, self._alerts)),
            **{key: list(map(vars, entries)) for key, entries in self._events().items()},
            "impulses": list(map(vars, self._impulses)),
            "scenario": self._scenario_data,
        }
        write_json(self.folder / RUN_FILE, data)

    def _append(self, name: str, text: str) -> None:
        assert self.folder is not None
        with open(self.folder / name, "a", encoding="utf-8", newline="") as file:
            file.write(text)


def _decision_cells(row: DecisionRow) -> tuple[object, ...]:
    time_s, until_s = f"{row.time_s:.13g}", f"{row.certified_until_s:.13g}"
    return (
        *(time_s, row.mode, int(row.certified), until_s, *row.delta_v_mps),
        *(f"{row.solve_time_s:.3g}", int(row.replanned), csv_text(row.reason)),
        *(row.state, row.severity, csv_text(row.leg), int(row.staying), row.waiting_for),
    )

"""From a file or plain data to a checked `Scenario`, and back."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .checks import check_places, check_setting
from .document import parse
from .epochs import standard_text
from .keys import as_written
from .limits import MAX_FILE_BYTES
from .linked import resolve_files
from .model import Obstacle, Scenario
from .overrides import apply_override
from .problems import KeyPath, ScenarioError, shown
from .quantities import ZERO
from .scalars import read_number
from .schema import read_section, to_data
from .shipped import find_scenario
from .shorthands import take_shapes, with_elements, with_shapes
from .text import read_text

FORMAT = 1


def load_scenario(name_or_path: str | os.PathLike[str], overrides: Sequence[str] = ()) -> Scenario:
    """Read a file, or a shipped scenario by name, with overrides like `timing.duration_s=900`.

    Raises `ScenarioError`, whose message names the file, the line and the key.
    """
    return ScenarioFile(name_or_path, overrides).read()


class ScenarioFile:
    """A file's data with overrides applied, and where each key was written."""

    def __init__(self, name_or_path: str | os.PathLike[str], overrides: Sequence[str] = ()) -> None:
        self.path = find_scenario(name_or_path)
        text = read_text(self.path, MAX_FILE_BYTES)
        try:
            self._document = parse(text)
            _require_sections(self._document.data)
        except ScenarioError as error:
            raise error.at(str(self.path), error.line or 1) from None
        stem = "".join(filter(str.isprintable, self.path.stem[:100])).strip()
        self._data = {"name": stem or "scenario"} | self._document.data
        self._changed: list[tuple[KeyPath, str]] = []
        for override in overrides:
            source = f"{self.path}, override {shown(override)}"
            try:
                self._data, key = apply_override(self._data, override)
            except ScenarioError as error:
                raise error.at(source) from None
            self._changed.append((key, source))

    def read(self) -> Scenario:
        try:
            return _build(self._data, self.path.parent)
        except ScenarioError as error:
            raise self.placed(error) from None

    def placed(self, error: ScenarioError) -> ScenarioError:
        """The error, with the override or the line that gave its key."""
        path = as_written(self._data, error.path)
        error = ScenarioError(error.problem, error.suggestion, path)
        for key, source in reversed(self._changed):
            if path and all(
                a == b for a, b in zip(as_written(self._data, key), path, strict=False)
            ):
                return error.at(source)
        return error.at(str(self.path), self._document.line_of(path) if path else None)


def scenario_from_dict(data: Mapping[str, Any]) -> Scenario:
    """Check data shaped like a scenario file, and build the scenario. Raises `ScenarioError`."""
    _require_sections(data)
    return _build(data, Path())


def scenario_to_dict(scenario: Scenario) -> dict[str, Any]:
    """JSON-safe data with the defaults filled in, which `scenario_from_dict` reads back exactly."""
    return {"format": FORMAT, "name": scenario.name} | to_data(scenario)


def _build(data: Mapping[str, Any], folder: Path) -> Scenario:
    sections = dict(data)
    if read_number(version := sections.pop("format", FORMAT), ("format",)) != FORMAT:
        advice = f"This version reads `format: {FORMAT}`."
        raise ScenarioError(f"{shown(version)} is not supported", advice, ("format",))
    sections, shapes = take_shapes(resolve_files(with_elements(sections), folder))
    scenario = read_section(Scenario, sections)
    check_setting(scenario)
    scenario = with_shapes(scenario, shapes)
    check_places(scenario)
    return replace(
        scenario,
        epoch=scenario.epoch and standard_text(scenario.epoch),
        obstacles=tuple(map(_still_if_pinned, scenario.obstacles)),
    )


def _require_sections(data: object) -> None:
    if not isinstance(data, Mapping):
        problem = f"expected a scenario's sections, found {shown(data)}"
        raise ScenarioError(problem, "`itcbf init` writes a scenario to start from.")


def _still_if_pinned(obstacle: Obstacle) -> Obstacle:
    if obstacle.motion != "hill_fixed" or not any(obstacle.velocity_mps):
        return obstacle
    logging.getLogger(__name__).warning("%r is hill_fixed: its velocity is ignored", obstacle.name)
    return replace(obstacle, velocity_mps=ZERO)

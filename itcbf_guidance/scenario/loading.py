"""From a file or plain data to a checked `Scenario`, and back."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from .checks import check
from .document import parse
from .limits import MAX_FILE_BYTES
from .model import Obstacle, Scenario
from .overrides import apply_override
from .problems import KeyPath, ScenarioError, shown
from .quantities import ZERO
from .scalars import read_number
from .schema import read_section, to_data
from .shipped import find_scenario
from .text import read_text

FORMAT = 1


def load_scenario(name_or_path: str | os.PathLike[str], overrides: Sequence[str] = ()) -> Scenario:
    """Read a file, or a shipped scenario by name, with overrides like `timing.duration_s=900`.

    Raises `ScenarioError`, whose message names the file, the line and the key.
    """
    path = find_scenario(name_or_path)
    text = read_text(path, MAX_FILE_BYTES)
    try:
        document = parse(text)
        _require_sections(document.data)
    except ScenarioError as error:
        raise error.at(str(path), error.line or 1) from None
    data = {"name": "".join(filter(str.isprintable, path.stem[:100])) or "scenario"} | document.data
    changed: list[tuple[KeyPath, str]] = []
    for override in overrides:
        source = f"{path}, override {shown(override)}"
        try:
            data, key = apply_override(data, override)
        except ScenarioError as error:
            raise error.at(source) from None
        changed.append((key, source))
    try:
        return scenario_from_dict(data)
    except ScenarioError as error:
        for key, source in reversed(changed):
            if all(a == b for a, b in zip(key, error.path, strict=False)):
                raise error.at(source) from None
        raise error.at(str(path), document.line_of(error.path)) from None


def scenario_from_dict(data: Mapping[str, Any]) -> Scenario:
    """Check data shaped like a scenario file, and build the scenario. Raises `ScenarioError`."""
    _require_sections(data)
    sections = dict(data)
    if read_number(version := sections.pop("format", FORMAT), ("format",)) != FORMAT:
        advice = f"This version reads `format: {FORMAT}`."
        raise ScenarioError(f"{shown(version)} is not supported", advice, ("format",))
    scenario = read_section(Scenario, sections)
    check(scenario)
    return replace(scenario, obstacles=tuple(map(_still_if_pinned, scenario.obstacles)))


def scenario_to_dict(scenario: Scenario) -> dict[str, Any]:
    """JSON-safe data with the defaults filled in, which `scenario_from_dict` reads back exactly."""
    return {"format": FORMAT, "name": scenario.name} | to_data(scenario)


def _require_sections(data: object) -> None:
    if not isinstance(data, Mapping):
        problem = f"expected a scenario's sections, found {shown(data)}"
        raise ScenarioError(problem, "`itcbf init` writes a scenario to start from.")


def _still_if_pinned(obstacle: Obstacle) -> Obstacle:
    if obstacle.motion != "hill_fixed" or not any(obstacle.velocity_mps):
        return obstacle
    logging.getLogger(__name__).warning("%r is hill_fixed: its velocity is ignored", obstacle.name)
    return replace(obstacle, velocity_mps=ZERO)

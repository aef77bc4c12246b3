"""Changes to a scenario from the command line: `section.key=value`."""

import re
from typing import Any

from .document import parse
from .keys import replaces, spells
from .problems import KeyPath, ScenarioError, key_text
from .schema import InUnit
from .units import split_key

_KEY = re.compile(r"\w+(\.\w+|\[\d+\]){0,8}", re.ASCII)


def apply_override(data: Any, override: str) -> tuple[Any, KeyPath]:
    """A copy of `data` with one value replaced, and that value's path."""
    key, equals, text = (part.strip() for part in override.partition("="))
    if not equals or not _KEY.fullmatch(key) or len(key) > 200:
        advice = "Write it as timing.dwell_time_s=300 or obstacles.0.radius_m=50."
        raise ScenarioError("expected section.key=value", advice)
    path = tuple(int(part) if part.isdigit() else part for part in re.findall(r"\w+", key))
    structured = text.startswith(("[", "{", "'", '"')) or text in ("", "~", "null")
    try:
        value = parse(text).data if structured else text
    except ScenarioError as error:
        raise ScenarioError(error.problem, error.suggestion, path) from None
    return _replaced(data, path, 0, value), path


def _replaced(data: Any, path: KeyPath, depth: int, value: Any) -> Any:
    """Copies along the path, since an alias may share `data` with another key."""
    if depth == len(path):
        return value
    step, parent = path[depth], key_text(path[:depth])
    if isinstance(step, str) and isinstance(data, dict | None):
        data = data or {}
        if depth + 1 == len(path):
            others = (key for key in data if key != step and replaces(step, key))
            # A null takes away only what it names, in whichever unit the file gave that.
            dropped = [key for key in others if value is not None or spells(key, step)]
            return {key: data[key] for key in data if key not in dropped} | {step: value}
        if step not in data and (key := next((k for k in data if spells(k, step)), None)):
            step, value = key, InUnit(value, split_key(step)[1])  # one number of a vector
        return data | {step: _replaced(data.get(step), path, depth + 1, value)}
    if isinstance(step, int) and isinstance(data, list) and step < len(data):
        return [*data[:step], _replaced(data[step], path, depth + 1, value), *data[step + 1 :]]
    if isinstance(data, list) and data:
        advice = f"`{parent}` is a list: use an index from 0 to {len(data) - 1}."
    else:
        advice = f"Set `{parent}` as a whole." if parent else "Start with a section's name."
    raise ScenarioError("the scenario has no such entry", advice, path)

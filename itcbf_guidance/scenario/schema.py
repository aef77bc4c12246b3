"""Plain data to the model's dataclasses and back, driven by their annotations."""

import dataclasses
import functools
import math
import types
import typing
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, TypeVar

import numpy as np

from . import scalars
from .model import Obstacle, Scenario
from .problems import KeyPath, ScenarioError, key_text, shown

Section = TypeVar("Section")
_SCALARS = {
    float: scalars.read_number,
    int: scalars.read_integer,
    bool: scalars.read_switch,
    str: scalars.read_name,
}
_NO_LIMIT = ("none", "inf", ".inf", "+.inf", "infinity")


def read_section(kind: type[Section], data: object, path: KeyPath = ()) -> Section:
    """Build the dataclass `kind` from a mapping with its field names as keys."""
    fields = _fields(kind)  # type: ignore[arg-type]
    data = {} if data is None else data
    if not isinstance(data, Mapping):
        problem = f"expected a section with keys, found {shown(data)}"
        raise ScenarioError(problem, f"Write `key: value` for {', '.join(fields)}.", path)
    for key in data:
        if key not in fields:
            raise ScenarioError("unknown key", _key_advice(str(key), fields), (*path, str(key)))
    if kind is Obstacle:
        data = _with_bounding_radius(data, path)
    return kind(**{name: read_key(kind, data, (*path, name)) for name in fields})


def read_key(kind: type, data: Mapping[Any, object], path: KeyPath) -> Any:
    """One field of the dataclass `kind`: the one that `path` ends with."""
    name = str(path[-1])
    annotation, default = _fields(kind)[name]
    if name in data and type(None) in typing.get_args(annotation) and _says_none(data[name]):
        return None
    if name in data and not _asks_for_default(data[name], default):
        return read_value(annotation, data[name], path)
    if default is dataclasses.MISSING:
        place = f"under `{key_text(path[:-1])}`" if path[:-1] else "at the top level"
        raise ScenarioError("required key is missing", f"Add it {place}.", path)
    return default


def read_value(annotation: Any, value: object, path: KeyPath) -> Any:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        result = read_value(arguments[0], value, path)
        arguments[1].check(result, path)
        return result
    if origin in (typing.Union, types.UnionType):
        return read_value(arguments[0], value, path)
    if origin is Literal:
        return scalars.read_choice(value, arguments, path)
    if origin is tuple:
        return _read_list(arguments, value, path)
    if annotation in _SCALARS:
        return _SCALARS[annotation](value, path)
    return read_section(annotation, value, path)


def to_data(value: Any) -> Any:
    """JSON-safe data for a value of the model. None and infinity mean "not given"."""
    if dataclasses.is_dataclass(value):
        data = {
            field.name: to_data(item)
            for field in dataclasses.fields(value)
            if not (_is_unset(item := getattr(value, field.name)) and _is_unset(field.default))
        }
        if isinstance(value, Obstacle) and value.semi_axes_m:
            del data["radius_m"]
        return data
    if isinstance(value, tuple | list | np.ndarray):
        return [to_data(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def all_keys(kind: Any = Scenario, prefix: str = "") -> Iterator[str]:
    """Every key that holds a value, as `timing.duration_s` or `obstacles[].name`."""
    arguments = typing.get_args(kind)
    if dataclasses.is_dataclass(kind):
        for name, (annotation, _) in _fields(kind).items():  # type: ignore[arg-type]
            yield from all_keys(annotation, f"{prefix}.{name}".lstrip("."))
    elif typing.get_origin(kind) is Annotated:
        yield from all_keys(arguments[0], prefix)
    elif arguments and dataclasses.is_dataclass(arguments[0]):
        yield from all_keys(arguments[0], prefix + ("[]" if ... in arguments else ""))
    else:
        yield prefix


@functools.cache
def _fields(kind: Any) -> dict[str, tuple[Any, Any]]:
    hints = typing.get_type_hints(kind, include_extras=True)
    return {field.name: (hints[field.name], field.default) for field in dataclasses.fields(kind)}


def _with_bounding_radius(data: Mapping[Any, object], path: KeyPath) -> Mapping[Any, object]:
    if not (axes_m := read_key(Obstacle, data, (*path, "semi_axes_m"))):
        return data
    if data.get("radius_m") is not None:
        problem, advice = "semi_axes_m gives the size too", "Keep one of the two."
        raise ScenarioError(problem, advice, (*path, "radius_m"))
    return {**data, "radius_m": max(axes_m)}


def _says_none(value: object) -> bool:
    return value is None or (isinstance(value, str) and value.lower() == "none")


def _is_unset(value: object) -> bool:
    return value is None or (isinstance(value, float) and value == math.inf)


def _asks_for_default(value: object, default: object) -> bool:
    """An empty value may stand for "none", but never for a number such as an error bound."""
    if value is None:
        return _is_unset(default) or default == ()
    said_none = isinstance(value, str | float) and str(value).strip().lower() in _NO_LIMIT
    return said_none and (default == math.inf or (default is None and str(value).lower() == "none"))


def _read_list(kinds: tuple[Any, ...], value: object, path: KeyPath) -> tuple[Any, ...]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    any_length = kinds[-1] is ...
    example = "Write it in brackets, with commas between"
    example += "." if any_length else f": [{', '.join('0' * len(kinds))}]."
    if not isinstance(value, list | tuple):
        if dataclasses.is_dataclass(kinds[0]):
            example = "Start each entry with '- '."
        raise ScenarioError(f"expected a list, found {shown(value)}", example, path)
    if any_length:
        kinds = kinds[:1] * len(value)
    elif len(value) != len(kinds):
        if len(value) > len(kinds):
            example += " A decimal comma splits a number in two: use a point."
        raise ScenarioError(f"expected {len(kinds)} numbers, found {len(value)}", example, path)
    pairs = enumerate(zip(kinds, value, strict=True))
    return tuple(read_value(kind, item, (*path, index)) for index, (kind, item) in pairs)


def _key_advice(key: str, fields: Mapping[str, object]) -> str:
    if ":" in key:
        return "Put a space after the colon."
    homes = [known.rpartition(f".{key}")[0] for known in all_keys() if key in known.split(".")[1:]]
    if homes and not scalars.closest(key, fields):
        return f"It belongs under `{'` or `'.join(dict.fromkeys(homes))}`: check the indentation."
    if key in _fields(Scenario) and key != "name":
        return "It belongs at the top level: check the indentation."
    return scalars.suggest(key, fields)

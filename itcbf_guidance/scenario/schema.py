"""Plain data to the model's dataclasses and back, driven by their annotations."""

import dataclasses
import functools
import math
import types
import typing
from collections.abc import Collection, Iterator, Mapping
from typing import Annotated, Any, Literal, TypeVar

import numpy as np

from . import scalars
from .keys import given_twice, refuse_repeats, spells
from .model import Chaser, Goal, Obstacle, Orbit, Scenario, Waypoint
from .problems import KeyPath, ScenarioError, key_text, shown
from .quantities import Positive
from .relative_orbits import Coelliptic, SafetyEllipse
from .suggestions import key_advice, one_of
from .units import Unit, split_key, unit_named

Section = TypeVar("Section")
_SCALARS = {
    float: scalars.read_number,
    int: scalars.read_integer,
    bool: scalars.read_switch,
    str: scalars.read_name,
}
_NO_LIMIT = ("none", "inf", ".inf", "+.inf", "infinity")


@dataclasses.dataclass(frozen=True)
class OrbitShorthands:
    altitude_m: Positive
    mean_anomaly_deg: float


@dataclasses.dataclass(frozen=True)
class InUnit:
    """A value whose bare numbers are in `unit`, whatever the key that it stands under ends in."""

    value: object
    unit: Unit | None


SHAPES: dict[str, Any] = {"coelliptic": Coelliptic, "safety_ellipse": SafetyEllipse}
_FILE = {"file": str, "object": str}
# Keys that the model does not hold. They are turned into its own before a section is read.
_SHORTHANDS: dict[Any, dict[str, Any]] = {
    Orbit: {**typing.get_type_hints(OrbitShorthands), **_FILE},
    Chaser: SHAPES | _FILE,
    Obstacle: SHAPES | _FILE,
    Waypoint: SHAPES,
    Goal: SHAPES,
}


def read_section(kind: type[Section], data: object, path: KeyPath = ()) -> Section:
    """Build the dataclass `kind` from a mapping with its field names as keys, in any unit."""
    fields, shorthands = _fields(kind), _SHORTHANDS.get(kind, {})  # type: ignore[arg-type]
    data = {} if data is None else data
    if not isinstance(data, Mapping):
        problem = f"expected a section with keys, found {shown(data)}"
        raise ScenarioError(problem, f"Write `key: value` for {', '.join(fields)}.", path)
    for key in data:
        if key in fields or any(spells(key, name) for name in fields):
            continue
        if not any(spells(key, name) for name in shorthands):
            advice = _key_advice(str(key), [*fields, *shorthands])
            raise ScenarioError("unknown key", advice, (*path, str(key)))
        if data[key] is not None:
            raise ScenarioError("there is no `file` to choose from", "Add one.", (*path, key))
    if kind is Obstacle and (axes_m := read_key(kind, data, (*path, "semi_axes_m"))):
        refuse_repeats(data, path)
        data = {**data, "radius_m": max(axes_m)}
    return kind(**{name: read_key(kind, data, (*path, name)) for name in fields})


def read_key(kind: type, data: Mapping[Any, object], path: KeyPath) -> Any:
    """One field of the dataclass `kind`: the one that `path` ends with."""
    name, fields = str(path[-1]), _fields(kind)
    annotation, default = fields[name]
    keys = [key for key in data if key == name or (key not in fields and spells(key, name))]
    keys = [key for key in keys if data[key] is not None] or keys[:1]
    if len(keys) > 1:
        raise given_twice(keys[0], (*path[:-1], keys[1]))
    for key in keys:
        if type(None) in typing.get_args(annotation) and _says_none(data[key]):
            return None
        if not _asks_for_default(data[key], default):
            units = split_key(key)[1], split_key(name)[1]
            return _read_value(annotation, data[key], (*path[:-1], key), units)
    if default is dataclasses.MISSING:
        place = f"under `{key_text(path[:-1])}`" if path[:-1] else "at the top level"
        raise ScenarioError("required key is missing", f"Add it {place}.", path)
    return default


Units = tuple[Unit | None, Unit | None]  # the key's as it was written, and the model's


def _read_value(annotation: Any, value: object, path: KeyPath, units: Units) -> Any:
    if isinstance(value, InUnit):
        return _read_value(annotation, value.value, path, (value.unit, units[1]))
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        result = _read_value(arguments[0], value, path, units)
        arguments[1].check(result, path)
        return result
    if origin in (typing.Union, types.UnionType):
        return _read_value(arguments[0], value, path, units)
    if origin is Literal:
        return scalars.read_choice(value, arguments, path)
    if origin is tuple:
        return _read_list(arguments, value, path, units)
    if annotation is float and units[1]:
        return scalars.read_quantity(value, units[0], units[1], path)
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
        own = {name: field[0] for name, field in _fields(kind).items()}  # type: ignore[arg-type]
        for name, annotation in (own | _SHORTHANDS.get(kind, {})).items():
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


def _read_list(
    kinds: tuple[Any, ...], value: object, path: KeyPath, units: Units
) -> tuple[Any, ...]:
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
    items = tuple(_read_value(kind, item, (*path, index), units) for index, (kind, item) in pairs)
    if len(value) > 1 and not any_length:
        *first, last = (scalars.split_unit(item)[1] for item in value)
        if last and not any(first) and any(items[:-1]) and unit_named(last) != units[0]:
            problem = f"it is not clear whether {shown(last)} is the unit of every number"
            raise ScenarioError(problem, "Give each its unit, or end the key in it.", path)
    return items


def _key_advice(key: str, known: Collection[str]) -> str:
    if ":" in key:
        return "Put a space after the colon."
    if advice := key_advice(key, known):
        return advice
    if key in _fields(Scenario) and key != "name":
        return "It belongs at the top level: check the indentation."
    paths = (known.split(".") for known in all_keys())
    homes = [".".join(p[:i]) for p in paths for i in range(1, len(p)) if spells(key, p[i])]
    if homes:
        return f"It belongs under `{'` or `'.join(dict.fromkeys(homes))}`: check the indentation."
    return one_of(known)

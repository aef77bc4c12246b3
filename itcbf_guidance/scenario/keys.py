"""Which keys give the same quantity, so that none is given twice and an override replaces any."""

import functools
from collections.abc import Collection, Mapping
from typing import Any

from .problems import KeyPath, ScenarioError
from .units import split_key

_STATE = ("position_m", "velocity_mps")
_ELEMENTS = (
    "semi_major_axis_m",
    "eccentricity",
    "inclination_deg",
    "raan_deg",
    "arg_periapsis_deg",
    "true_anomaly_deg",
)
_STANDS_FOR = {
    "altitude_m": ("semi_major_axis_m",),
    "mean_anomaly_deg": ("true_anomaly_deg",),
    "semi_axes_m": ("radius_m",),
    "coelliptic": _STATE,
    "safety_ellipse": _STATE,
    "file": (*_STATE, *_ELEMENTS, "frame"),
}
# `errors` has `position_m` beside `position_fraction`, and a bare `position` is the first.
_NEVER_BARE = ("a fraction", "a rate")


def spells(key: object, name: str) -> bool:
    """Whether `key` is `name`, perhaps in another unit or with none."""
    if key == name or not isinstance(key, str):
        return key == name
    (stem, unit), (own_stem, own_unit) = split_key(key), split_key(name)
    if stem != own_stem or not own_unit:
        return False
    return unit.measure == own_unit.measure if unit else own_unit.measure not in _NEVER_BARE


def spelling(data: Mapping[Any, object], name: str) -> str | None:
    """The key under which `data` gives `name` a value."""
    return next((key for key in data if spells(key, name) and data[key] is not None), None)


def replaces(new: str, old: str) -> bool:
    """Whether the key `new` gives all that `old` does."""
    return all(_is_among(name, _given_by(new)) for name in _given_by(old))


def refuse_repeats(data: Mapping[Any, object], path: KeyPath) -> None:
    """Raise if one key stands for what another gives."""
    keys = [key for key in data if isinstance(key, str) and data[key] is not None]
    for key in keys:
        if (names := _given_by(key)) == (key,):
            continue
        for other in keys:
            if other != key and any(_is_among(name, names) for name in _given_by(other)):
                raise given_twice(key, (*path, other))


def given_twice(first: str, path: KeyPath) -> ScenarioError:
    return ScenarioError(f"`{first}` gives this too", "Keep one of the two.", path)


def as_written(data: Any, path: KeyPath) -> KeyPath:
    """A path of the model, by way of the keys that `data` gave it under."""
    if not path:
        return path
    step, rest = path[0], path[1:]
    if isinstance(step, int):
        inner = data[step] if isinstance(data, list | tuple) and step < len(data) else None
        return step, *as_written(inner, rest)
    if not isinstance(data, Mapping):
        return path
    if step not in data:
        givers = (k for k in data if data[k] is not None and _is_among(step, _given_by(str(k))))
        step = next(givers, step)
    return step, *as_written(data.get(step), rest)


@functools.lru_cache(1024)
def _given_by(key: str) -> tuple[str, ...]:
    return next((names for name, names in _STANDS_FOR.items() if spells(key, name)), (key,))


def _is_among(key: str, names: Collection[str]) -> bool:
    return any(spells(key, name) or spells(name, key) for name in names)

"""Finding the value of one scenario key that would mend what cannot be proved."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..scenario.model import Scenario

#: The bounds in `errors` that bear on the chaser.
ERROR_NAMES = (
    "position_m",
    "position_fraction",
    "velocity_mps",
    "velocity_per_s",
    "impulse_mps",
    "impulse_fraction",
    "acceleration_mps2",
)
#: Keys, each with the factor on it beyond which the search does not go.
ERROR_KEYS = {f"errors.{name}": 1e-3 for name in ERROR_NAMES}
TOLERANCE_KEYS = {"goal.position_tolerance_m": 1e2, "goal.speed_tolerance_mps": 1e2}
_WIDEST_DEG, _HALVINGS = 60.0, 9


@dataclass(frozen=True)
class Remedy:
    """With `key` at `enough` and all else as it is, the proof can be made."""

    key: str
    value: float
    enough: float


def single_remedies(
    scenario: Scenario, keys: Mapping[str, float], passes: Callable[[Scenario], bool]
) -> list[Remedy]:
    """Each of `keys` that would make a scenario pass by itself, the least change first."""
    period, found = scenario.timing.sample_period_s, []

    def on_grid(value: float, _: bool) -> float:
        return max(math.floor(value / period), 1) * period

    for key, factor in keys.items():
        value: Any = scenario
        for name in key.split("."):
            value = getattr(value, name, None)
        if not value or not math.isfinite(value):
            continue

        def passes_at(trial: float, key: str = key) -> bool:
            return passes(_with(scenario, key.split("."), trial))

        furthest = min(value * factor, _WIDEST_DEG) if key.endswith("_deg") else value * factor
        rounded = on_grid if key == "timing.dwell_time_s" else two_digits
        if enough := nearest_passing(passes_at, value, furthest, rounded):
            found.append(Remedy(key, value, enough))
    return sorted(found, key=lambda remedy: abs(math.log(remedy.enough / remedy.value)))


def nearest_passing(
    passes: Callable[[float], bool],
    failing: float,
    passing: float,
    rounded: Callable[[float, bool], float],
) -> float | None:
    """A round value that passes, near `failing` and no further than `passing`."""
    up = passing > failing
    best = passing = rounded(passing, up)
    if not passes(best):
        return None
    for _ in range(_HALVINGS):
        middle = math.sqrt(failing * passing)
        if passes(trial := rounded(middle, up)):
            best, passing = trial, middle
        else:
            failing = middle
    return best


def two_digits(value: float, up: bool) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{(math.ceil if up else math.floor)(value / unit) * unit:.2g}")


def as_written(scenario: Scenario, leg: int, remedy: Remedy) -> Remedy:
    """A remedy for the leg after `leg` waypoints, under the key that sets it there."""
    section, _, name = remedy.key.partition(".")
    if section == "goal" and leg < len(scenario.waypoints):
        return replace(remedy, key=f"waypoints[{leg}].{name}")
    for index in reversed(range(leg if section == "errors" else 0)):
        if getattr(scenario.waypoints[index].errors, name, None) is not None:
            return replace(remedy, key=f"waypoints[{index}].{remedy.key}")
    return remedy


def _with(section: Any, names: list[str], value: float) -> Any:
    first, *rest = names
    return replace(
        section, **{first: _with(getattr(section, first), rest, value) if rest else value}
    )

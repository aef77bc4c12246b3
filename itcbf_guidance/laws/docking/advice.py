"""Saying beforehand whether a docking can be proved, and what to change if it cannot."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...safety.values import BurnTiming
from ...scenario.model import Scenario
from .approach import Approach
from .budget import MOTION, Budget, Line, budget_for
from .glideslope import glideslope_to

_ERRORS = (
    "position_m",
    "position_fraction",
    "velocity_mps",
    "velocity_per_s",
    "impulse_mps",
    "impulse_fraction",
    "acceleration_mps2",
)
#: Each key that could mend a budget, with the factor on it beyond which the search does not go.
_KEYS = {
    **{f"errors.{name}": 1e-3 for name in _ERRORS},
    "timing.dwell_time_s": 1e-3,
    "timing.duration_s": 1e2,
    "thruster.min_impulse_mps": 1e-3,
    "thruster.max_impulse_mps": 1e3,
    "constraints.corridor.half_angle_deg": 10.0,
    "constraints.speed_limit.at_goal_mps": 10.0,
}
#: The port's own tolerances are seldom the user's to choose, so they come last.
_PORT_KEYS = {"goal.position_tolerance_m": 1e2, "goal.speed_tolerance_mps": 1e2}
_WIDEST_DEG, _HALVINGS = 60.0, 9


@dataclass(frozen=True)
class Remedy:
    """With `key` at `enough` and all else as it is, the budget closes."""

    key: str
    value: float
    enough: float


def docking_budget(scenario: Scenario, burn_timing: BurnTiming) -> Budget:
    """The budget at contact, under the errors of the last leg, with the time that it needs."""
    last_leg = replace(scenario, errors=scenario.errors_after(len(scenario.waypoints)))
    approach = Approach.of(last_leg, burn_timing)
    budget = budget_for(approach)
    start_m = np.array((scenario.waypoints or [scenario.chaser])[-1].position_m, float)
    along_m = approach.resolve(start_m)[0] if approach.reaches(start_m) else math.inf
    along_m = min(along_m, approach.corridor.range_m)
    gliding_s = glideslope_to(approach, scenario.goal, along_m, 0.0).time_left_s(along_m)
    needed_s = max(gliding_s, 0.0) + budget.committed_s
    time = Line("time in the corridor", "s", scenario.timing.duration_s, {MOTION: needed_s})
    return replace(budget, lines=(*budget.lines, time))


def remedies(scenario: Scenario, burn_timing: BurnTiming) -> list[Remedy]:
    """Every key that would close the budget by itself, the one that needs least change first."""
    last_leg = replace(
        scenario,
        errors=scenario.errors_after(len(scenario.waypoints)),
        waypoints=tuple(replace(waypoint, errors=None) for waypoint in scenario.waypoints),
    )
    found = []
    for keys in (_KEYS, _PORT_KEYS):
        some = _single_remedies(last_leg, burn_timing, keys)
        found += sorted(some, key=lambda remedy: abs(math.log(remedy.enough / remedy.value)))
    return [replace(remedy, key=_as_written(scenario, remedy.key)) for remedy in found]


def error_factor(scenario: Scenario, burn_timing: BurnTiming) -> float | None:
    """The factor on every bound in `errors` that would close the budget, if any would."""
    errors = scenario.errors_after(len(scenario.waypoints))
    waypoints = tuple(replace(waypoint, errors=None) for waypoint in scenario.waypoints)

    def closes(factor: float) -> bool:
        scaled = replace(errors, **{name: factor * getattr(errors, name) for name in _ERRORS})
        changed = replace(scenario, errors=scaled, waypoints=waypoints)
        return docking_budget(changed, burn_timing).closes

    return _nearest(closes, 1.0, 1e-3, _two_digits)


def _single_remedies(
    scenario: Scenario, burn_timing: BurnTiming, keys: dict[str, float]
) -> Iterator[Remedy]:
    period = scenario.timing.sample_period_s

    def on_grid(value: float, _: bool) -> float:
        return max(math.floor(value / period), 1) * period

    for key, factor in keys.items():
        value: Any = scenario
        for name in key.split("."):
            value = getattr(value, name, None)
        if not value or not math.isfinite(value):
            continue

        def closes(trial: float, key: str = key) -> bool:
            return docking_budget(_with(scenario, key.split("."), trial), burn_timing).closes

        furthest = min(value * factor, _WIDEST_DEG) if key.endswith("_deg") else value * factor
        rounded = on_grid if key == "timing.dwell_time_s" else _two_digits
        if enough := _nearest(closes, value, furthest, rounded):
            yield Remedy(key, value, enough)


def _nearest(
    closes: Callable[[float], bool],
    failing: float,
    passing: float,
    rounded: Callable[[float, bool], float],
) -> float | None:
    """A round value that closes the budget, near `failing` and no further than `passing`."""
    up = passing > failing
    best = passing = rounded(passing, up)
    if not closes(best):
        return None
    for _ in range(_HALVINGS):
        middle = math.sqrt(failing * passing)
        if closes(trial := rounded(middle, up)):
            best, passing = trial, middle
        else:
            failing = middle
    return best


def _two_digits(value: float, up: bool) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{(math.ceil if up else math.floor)(value / unit) * unit:.2g}")


def _with(section: Any, names: list[str], value: float) -> Any:
    first, *rest = names
    return replace(
        section, **{first: _with(getattr(section, first), rest, value) if rest else value}
    )


def _as_written(scenario: Scenario, key: str) -> str:
    """The key that sets an error on the last leg, which may be a waypoint's."""
    section, _, name = key.partition(".")
    for index, waypoint in reversed(list(enumerate(scenario.waypoints))):
        if section == "errors" and getattr(waypoint.errors, name, None) is not None:
            return f"waypoints[{index}].{key}"
    return key

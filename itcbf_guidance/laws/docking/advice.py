"""Saying beforehand whether a docking can be proved, and what to change if it cannot."""

import math
from dataclasses import replace

import numpy as np

from ...safety.values import BurnTiming
from ...scenario.model import Scenario
from ..remedies import (
    ERROR_KEYS,
    ERROR_NAMES,
    TOLERANCE_KEYS,
    Remedy,
    as_written,
    nearest_passing,
    single_remedies,
    two_digits,
)
from .approach import Approach
from .budget import MOTION, Budget, Line, budget_for
from .glideslope import glideslope_to

#: Each key that could mend a budget, with the factor on it beyond which the search does not go.
_KEYS = {
    **ERROR_KEYS,
    "timing.dwell_time_s": 1e-3,
    "timing.duration_s": 1e2,
    "thruster.min_impulse_mps": 1e-3,
    "thruster.max_impulse_mps": 1e3,
    "constraints.corridor.half_angle_deg": 10.0,
    "constraints.speed_limit.at_goal_mps": 10.0,
}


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
    """Every key that would close the budget by itself, the one that needs least change first.

    The port's own tolerances are seldom the user's to choose, so they come last.
    """

    def closes(changed: Scenario) -> bool:
        return docking_budget(changed, burn_timing).closes

    return [
        as_written(scenario, len(scenario.waypoints), remedy)
        for keys in (_KEYS, TOLERANCE_KEYS)
        for remedy in single_remedies(_last_leg(scenario), keys, closes)
    ]


def error_factor(scenario: Scenario, burn_timing: BurnTiming) -> float | None:
    """The factor on every bound in `errors` that would close the budget, if any would."""
    leg = _last_leg(scenario)

    def closes(factor: float) -> bool:
        scaled = {name: factor * getattr(leg.errors, name) for name in ERROR_NAMES}
        changed = replace(leg, errors=replace(leg.errors, **scaled))
        return docking_budget(changed, burn_timing).closes

    return nearest_passing(closes, 1.0, 1e-3, two_digits)


def _last_leg(scenario: Scenario) -> Scenario:
    """The scenario with its last leg's errors throughout."""
    waypoints = tuple(replace(waypoint, errors=None) for waypoint in scenario.waypoints)
    return replace(scenario, errors=scenario.errors_after(len(waypoints)), waypoints=waypoints)

"""What is wrong with a goal itself, so that no search need be made for a way to it."""

from dataclasses import replace

import numpy as np

from ...orbit.arrays import norm, unit
from ...safety.barriers.obstacles import KeepOutSpheres
from ...safety.certificate import certify
from ...safety.situation import Situation
from ...safety.values import Estimate, Schedule
from ...scenario.model import Errors
from .arrival import Arrival
from .cuts.base import Intent
from .cuts.drifts import Drifts

#: The tolerances are leaned on in the best direction, and that is chosen afresh this often.
_LEANINGS = 3
_DRIFT_ERRORS = (
    "acceleration_mps2",
    "velocity_mps",
    "velocity_per_s",
    "impulse_mps",
    "position_m",
    "position_fraction",
)


def blocker(situation: Situation, arrival: Arrival) -> str | None:
    """The name of a constraint on the path that the goal itself breaks at the time of arrival."""
    scenario, forecast, time_s = situation.scenario, situation.forecast, arrival.time_s
    # The margins allow for a forecast's error, and the forecast may be that far off besides.
    aged = forecast.tracks(time_s).position_error_m if len(forecast) else None
    unknown = 0.0 if aged is None else aged.max()
    there = Situation(
        replace(scenario, errors=Errors()),
        situation.reference,
        time_s,
        Estimate(time_s, arrival.state),
        forecast,
    )
    margins = certify(there, Schedule(), time_s + 1e-3).margins
    goal = arrival.goal
    for name, margin in margins.items():
        leeway = goal.position_tolerance_m + 2 * unknown
        if name == "speed_limit":
            leeway = goal.speed_tolerance_mps
        if margin < -leeway and not name.startswith("drift "):
            return name
    return None


def unproved_drift(
    situation: Situation, arrival: Arrival, intent: Intent, lean: bool
) -> str | None:
    """Why the drift from the goal cannot be proved clear, if it cannot.

    With `lean`, the chaser is given the best of its tolerances.
    """
    if not situation.forecast.passive_safety_s.any():
        return None
    margin_m, zone = _drift_margin(situation, arrival, intent, lean)
    if margin_m >= 0:
        return None
    scenario = situation.scenario

    def without(errors: Errors) -> float:
        changed = replace(situation, scenario=replace(scenario, errors=errors))
        return _drift_margin(changed, arrival, intent, lean)[0]

    name = KeepOutSpheres(situation, drifting=True).name(zone).removeprefix("drift ")
    where = "at the goal" if norm(arrival.state[3:]) else "at rest there"
    within = f"within its passive_safety_s of {situation.forecast.passive_safety_s[zone]:g} s"
    if scenario.errors == Errors() or without(Errors()) < 0:
        return f"{where}, the chaser would drift into {name} {within}"
    keys = [key for key in _DRIFT_ERRORS if getattr(scenario.errors, key)]
    gains = {key: without(replace(scenario.errors, **{key: 0.0})) - margin_m for key in keys}
    key = max(gains, key=gains.__getitem__, default=None)
    blame = f", most of all errors.{key}" if key and gains[key] > 0 else ""
    return f"{where}, the errors allow a drift into {name} {within}{blame}"


def _drift_margin(
    situation: Situation, arrival: Arrival, intent: Intent, lean: bool
) -> tuple[float, int]:
    """The least margin of the drift from the goal, and the zone that it is from."""
    when, state = np.array([arrival.time_s]), arrival.state
    drifts, inverse = Drifts(situation, intent, when), situation.reference.at(when[0]).inverse
    best, pull = (-np.inf, 0), np.zeros((2, 3))
    for _ in range(_LEANINGS + 1 if lean else 1):
        cuts = drifts.cuts(drifts.constants(when, state[None])[0], when[0], when[0], Schedule())
        margins = cuts.margins_m - cuts.spread_m
        if not (margins < 0).any():
            return float(margins.min(initial=np.inf)), 0
        worst = int(np.argmin(margins))
        best = max(best, (float(margins[worst]), int(cuts.zones[worst])))
        pull = pull + unit((cuts.covectors[worst] @ inverse).reshape(2, 3))
        state = arrival.state + (arrival.allowed[:, None] * unit(pull)).ravel()
    return best

"""One class for each kind of constraint, and the list of those that apply in a situation."""

from ..situation import Situation
from .base import Barrier
from .behind import BehindTarget
from .corridor import ApproachCorridor
from .hold import HoldRadius
from .obstacles import KeepOutSpheres
from .port import Port
from .speed import SpeedLimit


def barriers_for(situation: Situation, contact: bool = False) -> list[Barrier]:
    """Every constraint in force. With `contact`, the port's plane may be crossed properly."""
    scenario, forecast = situation.scenario, situation.forecast
    rules = scenario.constraints
    found: list[Barrier] = []
    if len(forecast):
        found.append(KeepOutSpheres(situation))
    if forecast.passive_safety_s.any():
        found.append(KeepOutSpheres(situation, drifting=True))
    if rules.behind_target:
        found.append(BehindTarget())
    if rules.corridor:
        corridor = ApproachCorridor(scenario, rules.corridor, contact)
        found.append(corridor)
        if scenario.goal.closing_speed_mps:
            found.append(Port(scenario.goal, corridor, scenario.goal.closing_speed_mps, contact))
    if rules.speed_limit:
        found.append(SpeedLimit(scenario.goal, rules.speed_limit))
    if situation.hold:
        found.append(HoldRadius(situation.hold))
    return found

"""Linear advice to a planner about each constraint. It proves nothing: the gate does that."""

from collections.abc import Callable

from ....safety.situation import Situation
from ....safety.tube import Tube
from .base import Cuts, Intent
from .behind import behind_cuts
from .corridor import corridor_cuts, port_cuts
from .hold import hold_cuts
from .obstacles import obstacle_cuts
from .speed import speed_cuts

Cutter = Callable[[Tube, Intent], list[Cuts]]


def cutters_for(situation: Situation) -> list[Cutter]:
    """What gives the cuts of each constraint on the path flown. Any other is left to the gate."""
    rules, goal = situation.scenario.constraints, situation.scenario.goal
    in_force: list[tuple[object, Cutter]] = [
        (len(situation.forecast), obstacle_cuts),
        (rules.behind_target, behind_cuts),
        (rules.corridor, corridor_cuts),
        (rules.corridor and goal.closing_speed_mps, port_cuts),
        (rules.speed_limit, speed_cuts),
        (situation.hold, hold_cuts),
    ]
    return [cutter for applies, cutter in in_force if applies]

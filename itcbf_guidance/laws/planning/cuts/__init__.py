"""Linear advice to a planner about each constraint. It proves nothing: the gate does that."""

from collections.abc import Callable
from typing import Any

from ....safety.barriers.base import Barrier
from ....safety.barriers.behind import BehindTarget
from ....safety.barriers.corridor import ApproachCorridor
from ....safety.barriers.obstacles import KeepOutSpheres
from ....safety.barriers.port import Port
from ....safety.barriers.speed import SpeedLimit
from ....safety.tube import Tube
from .base import Cuts, Intent
from .behind import behind_cuts
from .corridor import corridor_cuts, port_cuts
from .obstacles import obstacle_cuts
from .speed import speed_cuts

_CUTTERS: dict[type, Callable[[Any, Tube, Intent], list[Cuts]]] = {
    KeepOutSpheres: obstacle_cuts,
    BehindTarget: behind_cuts,
    ApproachCorridor: corridor_cuts,
    Port: port_cuts,
    SpeedLimit: speed_cuts,
}


def cuts_for(barrier: Barrier, tube: Tube, intent: Intent) -> list[Cuts]:
    """Linear constraints about the tube's centre. A barrier with no cuts is left to the gate."""
    cutter = _CUTTERS.get(type(barrier))
    return cutter(barrier, tube, intent) if cutter else []

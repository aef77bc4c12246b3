"""Cuts that keep a plan under the speed limit."""

import numpy as np

from ....orbit.arrays import norm, perpendiculars, unit
from ....safety.barriers.speed import SpeedLimit
from ....safety.tube import Tube
from .base import Cuts, Intent, at_nodes

#: The speed's ball is cut off ahead, and at this angle on four sides, as (cosine, sine).
_FAN = np.array([[1.0, 0, 0], [0.8, 0.6, 0], [0.8, -0.6, 0], [0.8, 0, 0.6], [0.8, 0, -0.6]])


def speed_cuts(barrier: SpeedLimit, tube: Tube, intent: Intent) -> list[Cuts]:
    scenario = tube.situation.scenario
    goal, limit = np.array(scenario.goal.position_m), scenario.constraints.speed_limit
    assert limit is not None
    offsets, swing = tube.positions - goal, barrier.swing(tube)
    allowed = limit.at_goal_mps + limit.slope_per_s * norm(offsets)
    fast = norm(tube.velocities) + tube.velocity_error_mps > 0.5 * allowed
    heading = unit(tube.velocities[fast])
    fan = _FAN @ np.stack([heading, *perpendiculars(heading)], axis=1)
    nodes = np.repeat(np.flatnonzero(fast), len(_FAN))
    outward = limit.slope_per_s * unit(offsets[nodes])
    normals = np.hstack([outward, -fan.reshape(-1, 3)])
    floor = outward @ goal - limit.at_goal_mps
    pad = (0.03 * allowed + at_nodes(swing))[nodes]
    coarse = np.flatnonzero((fast[:-1] | fast[1:]) & (swing > 0.04 * allowed[1:]))
    return [Cuts(nodes, normals, floor, pad, False, coarse)]

"""Cuts that keep a plan under the speed limit."""

import numpy as np

from ....orbit.arrays import norm, perpendiculars, unit
from ....safety.tube import Tube
from .base import Cuts, Intent

#: The speed's ball is cut off ahead, and at this angle on four sides, as (cosine, sine).
_FAN = np.array([[1.0, 0, 0], [0.8, 0.6, 0], [0.8, -0.6, 0], [0.8, 0, 0.6], [0.8, 0, -0.6]])
#: The pad, and the speed from which a node is cut at all, as parts of the limit.
_PAD, _FAST = 0.035, 0.5


def speed_cuts(tube: Tube, intent: Intent) -> list[Cuts]:
    scenario = tube.situation.scenario
    goal, limit = np.array(scenario.goal.position_m), scenario.constraints.speed_limit
    assert limit is not None
    offsets = tube.positions - goal
    allowed = limit.at_goal_mps + limit.slope_per_s * norm(offsets)
    fast = norm(tube.velocities) + tube.velocity_error_mps > _FAST * allowed
    heading = unit(tube.velocities[fast])
    fan = _FAN @ np.stack([heading, *perpendiculars(heading)], axis=1)
    nodes = np.repeat(np.flatnonzero(fast), len(_FAN))
    outward = limit.slope_per_s * unit(offsets[nodes])
    normals = np.hstack([outward, -fan.reshape(-1, 3)])
    floor = outward @ goal - limit.at_goal_mps
    # Where the path passes the goal, the limit dips between two nodes.
    dip = allowed[:-1] + allowed[1:] - 2 * limit.at_goal_mps
    dip = dip / 2 - limit.slope_per_s * norm(offsets[:-1] + offsets[1:]) / 2
    coarse = np.flatnonzero((fast[:-1] | fast[1:]) & (dip > _PAD * allowed[1:] / 2))
    return [Cuts(nodes, normals, floor, _PAD * allowed[nodes], False, coarse)]

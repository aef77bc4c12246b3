"""Cuts that keep a plan behind the target."""

import numpy as np

from ....orbit.arrays import dot
from ....safety.barriers.behind import BehindTarget, backward, heading_sag
from ....safety.tube import Tube, smaller_end
from .base import Cuts, Intent, at_nodes, on_position


def behind_cuts(_: BehindTarget, tube: Tube, intent: Intent) -> list[Cuts]:
    normals, sag = backward(tube), heading_sag(tube)
    pad = 0.1 * tube.situation.scenario.goal.position_tolerance_m + 0.002 * tube.range_m
    close = smaller_end(dot(normals, tube.positions)) < 10 * sag
    coarse = np.flatnonzero(close & (sag > 2 * smaller_end(pad)))
    nodes = np.arange(len(normals))
    floor = np.zeros(len(nodes))
    return [Cuts(nodes, on_position(normals), floor, pad + at_nodes(sag), True, coarse)]

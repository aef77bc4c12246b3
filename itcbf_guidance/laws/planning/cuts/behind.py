"""Cuts that keep a plan behind the target."""

import numpy as np

from ....orbit.arrays import dot
from ....safety.barriers.behind import backward, heading_sag
from ....safety.tube import Tube, smaller_end
from .base import Cuts, Intent, at_nodes, on_position

#: The pad, as parts of the goal's tolerance and of the range.
_OF_TOLERANCE, _OF_RANGE = 0.1, 0.002
#: A piece within this many sags of the plane is cut until its sag is at most so many pads.
_CLOSE_SAGS, _MOST_PADS = 10, 2


def behind_cuts(tube: Tube, intent: Intent) -> list[Cuts]:
    normals, sag = backward(tube), heading_sag(tube)
    tolerance_m = tube.situation.scenario.goal.position_tolerance_m
    pad = _OF_TOLERANCE * tolerance_m + _OF_RANGE * tube.range_m
    close = smaller_end(dot(normals, tube.positions)) < _CLOSE_SAGS * sag
    coarse = np.flatnonzero(close & (sag > _MOST_PADS * smaller_end(pad)))
    nodes = np.arange(len(normals))
    floor = np.zeros(len(nodes))
    return [Cuts(nodes, on_position(normals), floor, pad + at_nodes(sag), True, coarse)]

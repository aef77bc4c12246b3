"""What a planner asks of a constraint, and the half-spaces that it gets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....orbit.arrays import Array, norm
from ....safety.tube import Tube

#: A choice among the ways round, by the name of what is in the way.
Route = Mapping[str, Any]


@dataclass(frozen=True)
class Intent:
    """What a planner is after: its route, when it arrives, and how stale its tracks will get.

    `extra_drift_s` lengthens every horizon of passive safety.
    """

    route: Route = field(default_factory=dict)
    arrival_s: float | None = None
    track_age_s: float = np.inf
    extra_drift_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Cuts:
    """Half-spaces normal·state ≥ floor, at nodes of a tube, that keep a nearby path safe.

    pad: further clearance to ask for, to cover the path between nodes and a little more.
    directed: whether `bounds` measures errors along the normal, and not in all directions.
    coarse: pieces too long for their cuts to be of use.
    options: for each thing that the path runs through, the ways round it, the one taken first.
    standoff: clearance worth a little fuel under errors, so that not every error needs a burn.
    """

    nodes: Array = field(default_factory=lambda: np.zeros(0, int))
    normals: Array = field(default_factory=lambda: np.zeros((0, 6)))
    floor: Array = field(default_factory=lambda: np.zeros(0))
    pad: Array = field(default_factory=lambda: np.zeros(0))
    directed: bool = True
    coarse: Array = field(default_factory=lambda: np.zeros(0, int))
    options: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    standoff: Array | float = 0.0


def on_position(normals: Array) -> Array:
    """Normals (m, 3) of positions as normals (m, 6) of states."""
    return np.hstack([normals, np.zeros_like(normals)])


def sag_m(tube: Tube, velocities: Array) -> Array:
    """How far a path with these `velocities` (..., nodes, 3) bows from each piece's chord.

    The gate bounds this for the worst case, but can cut its pieces as short as it likes.
    """
    return norm(np.diff(velocities, axis=-2)) * tube.steps_s / 8


def at_nodes(per_piece: Array) -> Array:
    """For each node, the larger value of the pieces beside it."""
    return np.maximum(np.append(per_piece, 0.0), np.append(0.0, per_piece))

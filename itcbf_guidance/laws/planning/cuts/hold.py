"""Cuts that keep a plan within a hold's radius."""

import itertools

import numpy as np

from ....orbit.arrays import norm, unit
from ....safety.tube import Tube, larger_end
from .base import Cuts, Intent, at_nodes, on_position, sag_m

#: Faces all round the ball. One more, that faces the guess, makes the model exact there.
_FACES = np.vstack(
    [np.eye(3), -np.eye(3), unit(np.array([*itertools.product((-1.0, 1.0), repeat=3)]))]
)
#: The pad, and the most sag that a piece may keep, as parts of the radius.
_PAD = 0.03


def hold_cuts(tube: Tube, intent: Intent) -> list[Cuts]:
    region = tube.situation.hold
    assert region is not None
    centres, error_m, _ = region.centre(tube.situation.reference, tube.times_s)
    offsets, count = tube.states - centres, len(centres)
    outward = np.concatenate([unit(offsets[:, None, :3]), np.tile(_FACES, (count, 1, 1))], axis=1)
    nodes, normals = np.repeat(np.arange(count), len(_FACES) + 1), -outward.reshape(-1, 3)
    floor = (normals * centres[nodes, :3]).sum(axis=1) - (region.radius_m - error_m)[nodes]
    sag, pad_m = sag_m(tube, offsets[:, 3:]), _PAD * region.radius_m
    inside = larger_end(norm(offsets[:, :3])) < 2 * region.radius_m
    coarse = np.flatnonzero(inside & (sag > pad_m))
    return [Cuts(nodes, on_position(normals), floor, (pad_m + at_nodes(sag))[nodes], False, coarse)]

"""The paper's κ₅ = (r − r_t)·v_t/|v_t|: the chaser stays behind the target."""

import numpy as np

from ...orbit.arrays import Array, dot, norm
from ..tube import PIECE_GROWTH, Tube, larger_end, smaller_end
from .base import Barrier, Bounds


class BehindTarget(Barrier):
    def bounds(self, tube: Tube) -> Bounds:
        normals, sag = backward(tube), heading_sag(tube)
        behind = dot(normals, tube.positions) - tube.support(np.arange(len(normals)), normals)
        return Bounds(["behind_target"], (smaller_end(behind) - sag)[None], sag[None])


def backward(tube: Tube) -> Array:
    normals = np.zeros_like(tube.positions)
    normals[:, :2] = -tube.frames.heading
    return normals


def heading_sag(tube: Tube) -> Array:
    """With w = g/|v_t|, the heading turns at w at most, and |κ̈₅| ≤ (2Γ + 3w²)|d| + 2w|ḋ|."""
    frames, gravity = tube.frames, tube.situation.reference.gravity
    radius = smaller_end(frames.radius_m)
    pull = gravity.acceleration_bound(radius)
    slowest = smaller_end(norm(frames.target[:, 3:])) - pull * tube.steps_s / 2
    turning = pull / np.maximum(slowest, smaller_end(frames.rate * frames.radius_m))
    gradient = gravity.gradient_bound(np.maximum(radius - tube.reach_m, radius / 2))
    speed = tube.speed_mps + larger_end(frames.rate) * tube.reach_m
    curvature = (2 * gradient + 3 * turning**2) * tube.reach_m + 2 * turning * speed
    return tube.sag(PIECE_GROWTH * (curvature + tube.push_mps2))

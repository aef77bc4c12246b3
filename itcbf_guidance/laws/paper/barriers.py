"""The constraints κ ≤ 0, their barriers h = κ + γκ̇, and the bound ψ_h.

Everything is on inertial axes. An *offset* is a state (..., 6) less the target's.
"""

from dataclasses import dataclass

import numpy as np

from ...orbit.arrays import Array, dot, norm
from ...orbit.gravity import Gravity
from ...orbit.hill import hill_frame


@dataclass(frozen=True)
class Barrier:
    """h = κ + γκ̇. With `standoff_mps`, κ is raised by that speed times the time from now."""

    gamma_s: float = 1.0
    standoff_mps: float = 0.0

    def value(self, kappa: Array, rate: Array) -> Array:
        """h: equation 14b."""
        return kappa + self.gamma_s * rate

    def psi(self, kappa: Array, rate: Array, curvature: Array | float, piece_s: float) -> Array:
        """The second term of equation 14c: ψ_h is the greater of this and h itself.

        Successive pieces lie along the first axis, and `curvature` is κ̈_max over each.
        """
        lead_s = self.gamma_s + piece_s
        bound = kappa + lead_s * rate + (piece_s / 2 + self.gamma_s) * piece_s * curvature
        if not self.standoff_mps:
            return bound
        ends_s = lead_s + piece_s * np.arange(len(kappa))
        return bound + self.standoff_mps * ends_s.reshape(-1, *[1] * (kappa.ndim - 1))


def obstacle_kappa(separation: Array, radius_m: Array | float) -> tuple[Array, Array]:
    """κ = ρ − |d| and κ̇, for the chaser's state less a sphere's: equation 14a."""
    position = separation[..., :3]
    # At the centre itself, κ̇ = 0 is still an upper bound: the chaser can only leave.
    distance = np.maximum(norm(position), 1e-150)
    return radius_m - distance, -dot(position, separation[..., 3:]) / distance


def behind_kappa(offset: Array, target: Array, pull: Array | None) -> tuple[Array, Array]:
    """κ₅, the distance ahead of the target along its velocity, and κ̇₅.

    `pull` is the target's acceleration, which turns that direction. None leaves the turning out
    of κ̇₅, as the authors do.
    """
    speed = norm(target[..., 3:])[..., None]
    heading = target[..., 3:] / speed
    both = dot(offset.reshape(*offset.shape[:-1], 2, 3), heading[..., None, :])
    kappa, rate = both[..., 0], both[..., 1]
    if pull is None:
        return kappa, rate
    turning = (pull - dot(pull, heading)[..., None] * heading) / speed
    return kappa, rate + dot(offset[..., :3], turning)


def pinned_offsets(gravity: Gravity, target: Array, positions_m: Array) -> Array:
    """Offsets (t, n, 6) of Hill-fixed points (n, 3), for target states (t, 6).

    The velocity is the true one, with the roll of the frame that J2 causes.
    """
    axes, rate = hill_frame(target)
    x, y, z = axes[:, 0], axes[:, 1], axes[:, 2]
    turning = np.zeros_like(axes)
    turning[:, 0], turning[:, 1] = rate[:, None] * y, -rate[:, None] * x
    if gravity.j2:
        roll = dot(gravity.acceleration(target[:, :3]), z) / (rate * norm(target[:, :3]))
        turning[:, 1] += roll[:, None] * z
        turning[:, 2] = -roll[:, None] * y
    return positions_m @ np.concatenate([axes, turning], axis=-1)

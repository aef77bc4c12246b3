"""The Hill frame: x away from the body, z along the target's angular momentum, y = z × x.

States are (..., 6) arrays of position and velocity. An *offset* is an inertial state less the
target's. With ω = (r × v)/|r|², Hill velocity is the offset's velocity less ω × its position.
"""

import numpy as np

from .arrays import Array, apply, cross, dot, norm


def hill_frame(target: Array) -> tuple[Array, Array]:
    """The inertial-to-Hill rotation (..., 3, 3), and |ω| in rad/s (...)."""
    position = target[..., :3]
    momentum = cross(position, target[..., 3:])
    size, radius_squared = norm(momentum), dot(position, position)
    x, z = position / np.sqrt(radius_squared)[..., None], momentum / size[..., None]
    return np.stack([x, cross(z, x), z], axis=-2), size / radius_squared


def hill_matrix(target: Array) -> Array:
    """The (..., 6, 6) matrix that takes an offset to a Hill state."""
    axes, rate = hill_frame(target)
    matrix = np.zeros((*axes.shape[:-2], 6, 6))
    matrix[..., :3, :3] = matrix[..., 3:, 3:] = axes
    matrix[..., 3, :3] = rate[..., None] * axes[..., 1, :]
    matrix[..., 4, :3] = -rate[..., None] * axes[..., 0, :]
    return matrix


def offset_matrix(target: Array) -> Array:
    """The inverse of `hill_matrix`."""
    forward = hill_matrix(target)
    matrix = np.zeros_like(forward)
    matrix[..., :3, :3] = matrix[..., 3:, 3:] = forward[..., :3, :3].swapaxes(-1, -2)
    matrix[..., 3:, :3] = forward[..., 3:, :3].swapaxes(-1, -2)
    return matrix


def to_hill(target: Array, offset: Array) -> Array:
    """The Hill state of an offset from `target`."""
    return apply(hill_matrix(target), offset)


def from_hill(target: Array, hill: Array) -> Array:
    """The offset from `target` of a Hill state."""
    return apply(offset_matrix(target), hill)

"""The Hill frame: x away from the body, z along the target's angular momentum, y = z × x.

States are (..., 6) arrays of position and velocity. An *offset* is an inertial state less the
target's. With ω = (r × v)/|r|², Hill velocity is the offset's velocity less ω × its position.
"""

import math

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
    return frame_matrix(*hill_frame(target))


def frame_matrix(axes: Array, rate: Array) -> Array:
    """The same, from what `hill_frame` gives."""
    matrix = np.zeros((*axes.shape[:-2], 6, 6))
    matrix[..., :3, :3] = matrix[..., 3:, 3:] = axes
    matrix[..., 3, :3] = rate[..., None] * axes[..., 1, :]
    matrix[..., 4, :3] = -rate[..., None] * axes[..., 0, :]
    return matrix


def offset_matrix(target: Array) -> Array:
    """The inverse of `hill_matrix`."""
    if target.ndim == 1:
        return _one_offset_matrix(*target.tolist())
    forward = hill_matrix(target)
    matrix = np.zeros_like(forward)
    matrix[..., :3, :3] = matrix[..., 3:, 3:] = forward[..., :3, :3].swapaxes(-1, -2)
    matrix[..., 3:, :3] = forward[..., 3:, :3].swapaxes(-1, -2)
    return matrix


def _one_offset_matrix(x: float, y: float, z: float, u: float, v: float, w: float) -> Array:
    """The same in plain floats, which for a single state is five times as quick."""
    momentum = y * w - z * v, z * u - x * w, x * v - y * u
    radius, size = math.hypot(x, y, z), math.hypot(*momentum)
    up, normal = (x / radius, y / radius, z / radius), [part / size for part in momentum]
    ahead = [normal[i] * up[j] - normal[j] * up[i] for i, j in ((1, 2), (2, 0), (0, 1))]
    rate, axes = size / radius**2, list(zip(up, ahead, normal, strict=True))
    positions = [(*row, 0.0, 0.0, 0.0) for row in axes]
    return np.array(positions + [(rate * row[1], -rate * row[0], 0.0, *row) for row in axes])


def to_hill(target: Array, offset: Array) -> Array:
    """The Hill state of an offset from `target`."""
    return apply(hill_matrix(target), offset)


def from_hill(target: Array, hill: Array) -> Array:
    """The offset from `target` of a Hill state."""
    return apply(offset_matrix(target), hill)

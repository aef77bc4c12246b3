"""Stamps, vectors and states from their messages, with every vector put on the Hill axes.

A message is anything with the right attributes, so a bag can be read with no ROS installed.
"""

from typing import Any

import numpy as np

from ...orbit.arrays import Array, cross
from .frames import AXES, Frames
from .timeline import SECOND_NS


class MessageError(ValueError):
    """A message that cannot be used; the text completes a sentence that starts with its topic."""


def stamp_of(header: Any) -> int:
    return header.stamp.sec * SECOND_NS + header.stamp.nanosec


def require_relative(header: Any, frames: Frames) -> None:
    _require_frame(header, frames.relative, "relative_frame (and axes, if they differ)")


def require_finite(values: Array, what: str) -> Array:
    if not np.isfinite(values).all():
        raise MessageError(f"has {what} that is not finite (NaN or infinity)")
    return values


def xyz(vector: Any) -> Array:
    return np.array([vector.x, vector.y, vector.z])


def read_delta_v(message: Any, frames: Frames) -> Array:
    require_relative(message.header, frames)
    return frames.to_hill(require_finite(xyz(message.vector), "a delta-v"))


def read_position(pose: Any, frames: Frames) -> Array:
    require_relative(pose.header, frames)
    return frames.to_hill(require_finite(xyz(pose.pose.position), "a position"))


def read_relative_state(odometry: Any, frames: Frames) -> Array:
    require_relative(odometry.header, frames)
    return frames.to_hill(_state(odometry))


def read_inertial_state(odometry: Any, frames: Frames) -> Array:
    _require_frame(odometry.header, frames.inertial, "inertial_frame")
    return _state(odometry)


def read_attitude(odometry: Any, frames: Frames) -> Array:
    """The unit quaternion (x, y, z, w) that turns the body's axes into the Hill axes."""
    require_relative(odometry.header, frames)
    to_wire = _quaternion(odometry)
    if frames.axes == "hill":
        return to_wire
    from scipy.spatial.transform import Rotation

    return (Rotation.from_matrix(AXES[frames.axes].T) * Rotation.from_quat(to_wire)).as_quat()


def read_bound(covariance: Array, sigmas: float) -> float | None:
    """The radius of the ball round the `sigmas` ellipsoid of a 6 × 6 covariance's linear part.

    None if the message states no covariance: all zeros, or ROS's -1 for unknown.
    """
    block = np.reshape(covariance, (6, 6))[:3, :3]
    if not block.any() or block[0, 0] == -1:
        return None
    require_finite(block, "a covariance")
    if (np.diag(block) < 0).any():
        raise MessageError("has a covariance with a negative variance")
    return sigmas * float(np.sqrt(np.linalg.eigvalsh(block / 2 + block.T / 2)[-1]))


def _require_frame(header: Any, frame: str, parameter: str) -> None:
    if header.frame_id.lstrip("/") != frame:
        raise MessageError(
            f"is in frame {header.frame_id[:40]!r}, not {frame!r}; "
            f"if that is your name for it, set the parameter {parameter}"
        )


def _quaternion(odometry: Any) -> Array:
    turn = odometry.pose.pose.orientation
    quaternion = require_finite(np.array([turn.x, turn.y, turn.z, turn.w]), "an orientation")
    length = float(np.hypot.reduce(quaternion))
    if length < 1e-6:
        raise MessageError("has a zero quaternion for its orientation")
    return quaternion / length


def _state(odometry: Any) -> Array:
    """The state (6,) on the axes of the header's frame. The twist is on the child's axes."""
    position = require_finite(xyz(odometry.pose.pose.position), "a position")
    velocity = require_finite(xyz(odometry.twist.twist.linear), "a velocity")
    quaternion = _quaternion(odometry)
    axis, scalar = quaternion[:3], quaternion[3]
    if axis.any():
        velocity = velocity + 2 * cross(axis, cross(axis, velocity) + scalar * velocity)
    return np.concatenate([position, velocity])

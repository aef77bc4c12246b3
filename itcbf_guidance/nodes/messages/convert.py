"""Stamps, vectors and states, to and from their ROS messages."""

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Vector3, Vector3Stamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Header

from ...orbit.arrays import Array, cross
from .timeline import SECOND_NS
from .topics import HILL


class MessageError(ValueError):
    """A message that cannot be used; the text completes a sentence that starts with its topic."""


def to_time(stamp_ns: int) -> Time:
    seconds, nanoseconds = divmod(stamp_ns, SECOND_NS)
    return Time(sec=seconds, nanosec=nanoseconds)


def to_header(stamp_ns: int, frame: str = "") -> Header:
    return Header(stamp=to_time(stamp_ns), frame_id=frame)


def stamp_of(header: Header) -> int:
    return header.stamp.sec * SECOND_NS + header.stamp.nanosec


def require_frame(header: Header, frame: str) -> None:
    if header.frame_id != frame:
        raise MessageError(f"is in frame {header.frame_id[:40]!r}, not {frame!r}")


def require_finite(values: Array, what: str) -> Array:
    if not np.isfinite(values).all():
        raise MessageError(f"has {what} that is not finite (NaN or infinity)")
    return values


def xyz(vector: Point | Vector3) -> Array:
    return np.array([vector.x, vector.y, vector.z])


def set_xyz(vector: Point | Vector3, values: Array) -> None:
    vector.x, vector.y, vector.z = map(float, values)


def delta_v_message(stamp_ns: int, delta_v_mps: Array) -> Vector3Stamped:
    message = Vector3Stamped(header=to_header(stamp_ns, HILL))
    set_xyz(message.vector, delta_v_mps)
    return message


def read_delta_v(message: Vector3Stamped) -> Array:
    require_frame(message.header, HILL)
    return require_finite(xyz(message.vector), "a delta-v")


def state_message(stamp_ns: int, frame: str, child_frame: str, state: Array) -> Odometry:
    """A state (6,), with the child frame's axes along the parent's."""
    message = Odometry(header=to_header(stamp_ns, frame), child_frame_id=child_frame)
    set_xyz(message.pose.pose.position, state[:3])
    set_xyz(message.twist.twist.linear, state[3:])
    return message


def read_attitude(message: Odometry) -> Array:
    """The unit quaternion (x, y, z, w) that turns the child frame's axes into the parent's."""
    turn = message.pose.pose.orientation
    quaternion = require_finite(np.array([turn.x, turn.y, turn.z, turn.w]), "an orientation")
    length = float(np.hypot.reduce(quaternion))
    if length < 1e-6:
        raise MessageError("has a zero quaternion for its orientation")
    return quaternion / length


def read_state(message: Odometry, frame: str) -> Array:
    """The state (6,) on the axes of `frame`. An Odometry's twist is on its child's axes."""
    require_frame(message.header, frame)
    position = require_finite(xyz(message.pose.pose.position), "a position")
    velocity = require_finite(xyz(message.twist.twist.linear), "a velocity")
    quaternion = read_attitude(message)
    axis, scalar = quaternion[:3], quaternion[3]
    if axis.any():
        velocity = velocity + 2 * cross(axis, cross(axis, velocity) + scalar * velocity)
    return np.concatenate([position, velocity])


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

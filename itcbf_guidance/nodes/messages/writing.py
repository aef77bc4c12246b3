"""ROS messages from our values, with every vector put on the wire's axes."""

import array
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Point, Vector3, Vector3Stamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from ...guidance.messages import Fix, Severity
from ...orbit.arrays import Array
from ...safety.values import Tracks
from .cloud import track_points
from .frames import Frames
from .timeline import SECOND_NS

LEVELS = {"ok": DiagnosticStatus.OK, "warn": DiagnosticStatus.WARN, "error": DiagnosticStatus.ERROR}
# In a 6 × 6 covariance, the variances of x, y and z.
_LINEAR_DIAGONAL = [0, 7, 14]


def to_time(stamp_ns: int) -> Time:
    seconds, nanoseconds = divmod(stamp_ns, SECOND_NS)
    return Time(sec=seconds, nanosec=nanoseconds)


def to_header(stamp_ns: int, frame: str = "") -> Header:
    return Header(stamp=to_time(stamp_ns), frame_id=frame)


def set_xyz(vector: Point | Vector3, values: Array) -> None:
    vector.x, vector.y, vector.z = map(float, values)


def delta_v_message(stamp_ns: int, delta_v_mps: Array, frames: Frames) -> Vector3Stamped:
    message = Vector3Stamped(header=to_header(stamp_ns, frames.relative))
    set_xyz(message.vector, frames.from_hill(delta_v_mps))
    return message


def state_message(stamp_ns: int, frame: str, child_frame: str, state: Array) -> Odometry:
    """A state (6,) as it is, with the child frame's axes along the parent's."""
    message = Odometry(header=to_header(stamp_ns, frame), child_frame_id=child_frame)
    set_xyz(message.pose.pose.position, state[:3])
    set_xyz(message.twist.twist.linear, state[3:])
    return message


def fix_message(stamp_ns: int, fix: Fix, frames: Frames, sigmas: float) -> Odometry:
    """A fix's own error bounds, if it has any, become covariances of which they are `sigmas`."""
    message = state_message(stamp_ns, frames.relative, frames.chaser, frames.from_hill(fix.state))
    for part, bound in (
        (message.pose, fix.position_error_m),
        (message.twist, fix.velocity_error_mps),
    ):
        if bound is not None:
            part.covariance[_LINEAR_DIAGONAL] = (bound / sigmas) ** 2
    return message


def tracks_message(stamp_ns: int, tracks: Tracks, frames: Frames) -> PointCloud2:
    points = track_points(tracks, frames)
    return PointCloud2(
        header=to_header(stamp_ns, frames.relative),
        height=1,
        width=len(points),
        fields=list(_point_fields(points.dtype)),
        point_step=points.itemsize,
        row_step=points.nbytes,
        data=array.array("B", points.tobytes()),
        is_dense=True,
    )


def key_values(values: Mapping[str, object]) -> list[KeyValue]:
    """Those that are not None. Numbers are written so that they read back to the last bit."""
    return [
        _key_value(key, str(value).lower() if isinstance(value, bool) else str(value))
        for key, value in values.items()
        if value is not None
    ]


def status_message(
    stamp_ns: int, name: str, severity: Severity, summary: str, pairs: list[KeyValue]
) -> DiagnosticArray:
    status = DiagnosticStatus(
        level=LEVELS[severity], name=name, message=summary, hardware_id="chaser", values=pairs
    )
    return DiagnosticArray(header=to_header(stamp_ns), status=[status])


# Making a message's parts is much of a sample's cost in lockstep, and most repeat.
@functools.lru_cache(maxsize=256)
def _key_value(key: str, value: str) -> KeyValue:
    return KeyValue(key=key, value=value)


@functools.lru_cache(maxsize=8)
def _point_fields(layout: Any) -> tuple[PointField, ...]:
    return tuple(
        PointField(
            name=name,
            offset=offset,
            datatype=PointField.FLOAT32 if kind == np.float32 else PointField.FLOAT64,
            count=1,
        )
        for name, (kind, offset) in layout.fields.items()
    )

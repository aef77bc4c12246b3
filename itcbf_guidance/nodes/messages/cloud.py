"""Obstacle tracks, to and from a PointCloud2."""

import array

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField

from ...orbit.arrays import Array
from ...safety.values import Tracks
from .convert import MessageError, require_finite, require_frame, to_header
from .topics import HILL

STATE_FIELDS = ("x", "y", "z", "vx", "vy", "vz")
# A field's name in the cloud, and its column in Tracks.
OPTIONAL_FIELDS = {
    "id": "ids",
    "hill_fixed": "hill_fixed",
    "position_error": "position_error_m",
    "velocity_error": "velocity_error_mps",
    "passive_safety": "passive_safety_s",
}
NOT_NEGATIVE = ("radius", "position_error", "velocity_error", "passive_safety")
# PointField's datatypes. The last three came after Jazzy.
NUMPY_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8", "u1"), 1))


def tracks_message(stamp_ns: int, tracks: Tracks) -> PointCloud2:
    """Every column as float64, so that nothing is rounded on the way."""
    columns = dict(zip(STATE_FIELDS, tracks.states.T, strict=True), radius=tracks.radius_m)
    for name, attribute in OPTIONAL_FIELDS.items():
        if (column := getattr(tracks, attribute)) is not None:
            columns[name] = column
    table = np.column_stack(list(columns.values())).astype("<f8")
    return PointCloud2(
        header=to_header(stamp_ns, HILL),
        height=1,
        width=len(table),
        fields=[
            PointField(name=name, offset=8 * index, datatype=PointField.FLOAT64, count=1)
            for index, name in enumerate(columns)
        ],
        point_step=8 * len(columns),
        row_step=table.nbytes,
        data=array.array("B", table.tobytes()),
        is_dense=True,
    )


def read_tracks(message: PointCloud2, time_s: float) -> Tracks:
    """Fields are found by name, in any numeric type, byte order and padding."""
    require_frame(message.header, HILL)
    if message.width * message.height == 0:
        return Tracks(time_s)
    fields = {field.name: field for field in message.fields}
    required = (*STATE_FIELDS, "radius")
    if missing := [name for name in required if name not in fields]:
        raise MessageError(f"lacks the field {', '.join(missing)}")
    names = [name for name in (*required, *OPTIONAL_FIELDS) if name in fields]
    columns = {name: _column(message, fields[name]) for name in names}
    for name in NOT_NEGATIVE:
        if name in columns and (columns[name] < 0).any():
            raise MessageError(f"has a negative {name}")
    for name, kind in ("id", np.int64), ("hill_fixed", np.bool_):
        if name in columns:
            columns[name] = columns[name].astype(kind)
    return Tracks(
        time_s,
        np.column_stack([columns[name] for name in STATE_FIELDS]),
        columns["radius"],
        **{attribute: columns.get(name) for name, attribute in OPTIONAL_FIELDS.items()},
    )


def _column(message: PointCloud2, field: PointField) -> Array:
    if field.datatype not in NUMPY_TYPES:
        raise MessageError(f"has the unknown datatype {field.datatype} for {field.name}")
    kind = np.dtype((">" if message.is_bigendian else "<") + NUMPY_TYPES[field.datatype])
    if field.offset + kind.itemsize > message.point_step:
        raise MessageError(f"has the field {field.name} outside its point_step")
    row_bytes = message.width * message.point_step
    row_step = max(message.row_step, row_bytes)
    if len(message.data) < (message.height - 1) * row_step + row_bytes:
        raise MessageError("has less data than its width and height call for")
    shape, strides = (message.height, message.width), (row_step, message.point_step)
    view: Array = np.ndarray(shape, kind, message.data, field.offset, strides)
    return require_finite(view.astype(float).ravel(), f"a value of {field.name}")

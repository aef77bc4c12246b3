"""Obstacle tracks as the points of a PointCloud2."""

from typing import Any

import numpy as np

from ...orbit.arrays import Array
from ...safety.values import Tracks
from .frames import Frames
from .reading import MessageError, require_finite, require_relative

STATE_FIELDS = ("x", "y", "z", "vx", "vy", "vz")
RESIDUAL_FIELDS = ("x_residual", "y_residual", "z_residual")
SEMI_AXIS_FIELDS = ("semi_axis_x", "semi_axis_y", "semi_axis_z")
# A field's name in the cloud, and its column in Tracks.
OPTIONAL_FIELDS = {
    "id": "ids",
    "hill_fixed": "hill_fixed",
    "position_error": "position_error_m",
    "velocity_error": "velocity_error_mps",
    "passive_safety": "passive_safety_s",
    "withdrawn": "withdrawn",
}
KNOWN_FIELDS = (*STATE_FIELDS, "radius", *RESIDUAL_FIELDS, *SEMI_AXIS_FIELDS, *OPTIONAL_FIELDS)
NOT_NEGATIVE = ("radius", "position_error", "velocity_error", "passive_safety", *SEMI_AXIS_FIELDS)
# PointField's datatypes. The last three came after Jazzy.
NUMPY_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8", "u1"), 1))


def track_points(tracks: Tracks, frames: Frames) -> Array:
    """A structured array, a point a track, from which `read_tracks` gets back every bit.

    RViz draws only a float32 x, y and z, so what they round off goes in the residual fields.
    """
    states = frames.from_hill(tracks.states)
    rounded = states[:, :3].astype("<f4")
    columns = dict(zip(STATE_FIELDS, (*rounded.T, *states.T[3:]), strict=True))
    columns["radius"] = tracks.radius_m
    columns.update(zip(RESIDUAL_FIELDS, (states[:, :3] - rounded).T, strict=True))
    if tracks.semi_axes_m is not None:
        semi_axes_m = abs(frames.from_hill(tracks.semi_axes_m.reshape(-1, 3)))
        columns.update(zip(SEMI_AXIS_FIELDS, semi_axes_m.T, strict=True))
    for name, attribute in OPTIONAL_FIELDS.items():
        if (column := getattr(tracks, attribute)) is not None:
            columns[name] = column
    layout = [(name, "<f4" if name in STATE_FIELDS[:3] else "<f8") for name in columns]
    points = np.zeros(len(states), np.dtype(layout, align=True))
    for name, column in columns.items():
        points[name] = column
    return points


def read_tracks(cloud: Any, time_s: float, frames: Frames) -> Tracks:
    """Fields are found by name, in any numeric type, byte order and padding."""
    require_relative(cloud.header, frames)
    if cloud.width * cloud.height == 0:
        return Tracks(time_s)
    fields = {field.name: field for field in cloud.fields}
    shaped = any(name in fields for name in SEMI_AXIS_FIELDS)
    required = (*STATE_FIELDS, *(SEMI_AXIS_FIELDS if shaped else ["radius"]))
    if missing := [name for name in required if name not in fields]:
        raise MessageError(f"lacks the field {', '.join(missing)}")
    columns = {name: _column(cloud, fields[name]) for name in KNOWN_FIELDS if name in fields}
    for name in NOT_NEGATIVE:
        if name in columns and (columns[name] < 0).any():
            raise MessageError(f"has a negative {name}")
    for name, kind in ("id", np.int64), ("hill_fixed", np.bool_), ("withdrawn", np.bool_):
        if name in columns:
            columns[name] = columns[name].astype(kind)
    for name, residual in zip(STATE_FIELDS, RESIDUAL_FIELDS, strict=False):
        columns[name] += columns.get(residual, 0.0)
    radius_m, semi_axes_m = _ellipsoids(columns, frames) if shaped else (columns["radius"], None)
    return Tracks(
        time_s,
        frames.to_hill(np.column_stack([columns[name] for name in STATE_FIELDS])),
        radius_m,
        semi_axes_m=semi_axes_m,
        **{attribute: columns.get(name) for name, attribute in OPTIONAL_FIELDS.items()},
    )


def _ellipsoids(columns: dict[str, Array], frames: Frames) -> tuple[Array, Array]:
    """The bounding radii and the semi-axes. A point whose three are zero is a sphere."""
    semi_axes_m = abs(frames.to_hill(np.column_stack([columns[n] for n in SEMI_AXIS_FIELDS])))
    radius_m, spheres = columns.get("radius"), ~semi_axes_m.any(axis=1)
    if radius_m is not None:
        semi_axes_m[spheres] = radius_m[spheres, None]
    if not semi_axes_m.all():
        raise MessageError("has a semi-axis of zero")
    return semi_axes_m.max(axis=1), semi_axes_m


def _column(cloud: Any, field: Any) -> Array:
    if field.datatype not in NUMPY_TYPES:
        raise MessageError(f"has the unknown datatype {field.datatype} for {field.name}")
    kind = np.dtype((">" if cloud.is_bigendian else "<") + NUMPY_TYPES[field.datatype])
    if field.offset + kind.itemsize > cloud.point_step:
        raise MessageError(f"has the field {field.name} outside its point_step")
    row_bytes = cloud.width * cloud.point_step
    row_step = max(cloud.row_step, row_bytes)
    if len(cloud.data) < (cloud.height - 1) * row_step + row_bytes:
        raise MessageError("has less data than its width and height call for")
    shape, strides = (cloud.height, cloud.width), (row_step, cloud.point_step)
    view: Array = np.ndarray(shape, kind, cloud.data, field.offset, strides)
    return require_finite(view.astype(float).ravel(), f"a value of {field.name}")

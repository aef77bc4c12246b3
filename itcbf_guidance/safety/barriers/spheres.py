"""The geometry of chords beside a sphere."""

import numpy as np

from ...orbit.arrays import Array, dot


def nearest_on_chords(points: Array) -> Array:
    """The point nearest the origin on each chord between successive `points` (..., n, 3)."""
    start, chord = points[..., :-1, :], np.diff(points, axis=-2)
    along = -dot(start, chord) / np.maximum(dot(chord, chord), 1e-300)
    return start + np.clip(along, 0.0, 1.0)[..., None] * chord

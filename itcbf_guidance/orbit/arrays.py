"""Small vector helpers, quicker than NumPy's general ones on short last axes."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def dot(a: Array, b: Array) -> Array:
    """Scalar products along the last axis."""
    return a.dot(b) if a.ndim == b.ndim == 1 else np.einsum("...i,...i->...", a, b)


def norm(vectors: Array) -> Array:
    """Euclidean lengths along the last axis."""
    return np.sqrt(dot(vectors, vectors))


def lengths(state: Array) -> tuple[float, float]:
    """The lengths of one state's position and velocity."""
    x, y, z, u, v, w = state.tolist()
    return math.hypot(x, y, z), math.hypot(u, v, w)


def unit(vectors: Array) -> Array:
    """Unit vectors along the last axis; a zero vector becomes the x axis."""
    length = norm(vectors)[..., None]
    return np.where(length > 1e-150, vectors / np.maximum(length, 1e-150), (1.0, 0.0, 0.0))


def cross(a: Array, b: Array) -> Array:
    """Vector products along the last axis."""
    i, j = [1, 2, 0], [2, 0, 1]
    return a[..., i] * b[..., j] - a[..., j] * b[..., i]


def apply(matrices: Array, vectors: Array) -> Array:
    """Matrix-vector products, broadcast over the leading axes."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def gain(blocks: Array) -> Array:
    """An upper bound on the spectral norm of 3 × 3 matrices, laid out as (3, 3, ...).

    It is the mean of the Gram matrix's eigenvalues plus √2 of their standard deviation, which is
    exact both for a rotation and for a matrix of rank one.
    """
    return longest_axis(np.einsum("ac...,bc...->ab...", blocks, blocks))


def longest_axis(gram: Array) -> Array:
    """`gain` from the Gram matrices (3, 3, ...): the longest semi-axis of their ellipsoids."""
    mean = (gram[0, 0] + gram[1, 1] + gram[2, 2]) / 3
    variance = np.einsum("ab...,ab...->...", gram, gram) / 3 - mean * mean
    return np.sqrt(np.maximum(mean + np.sqrt(2 * np.maximum(variance, 0.0)), 0.0))


def perpendiculars(directions: Array) -> tuple[Array, Array]:
    """Two unit vectors square to each unit vector and to each other; the first is in plane."""
    first = unit(cross(directions, np.array([0.0, 0.0, 1.0])))
    return first, cross(directions, first)


def balls(position_m: float, velocity_mps: float) -> Array:
    """Radii of position and velocity as two maps (2, 6, 3) of a unit ball."""
    return np.array([position_m * np.eye(6, 3), velocity_mps * np.eye(6, 3, -3)])

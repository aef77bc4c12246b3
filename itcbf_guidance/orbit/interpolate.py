"""Cubic Hermite interpolation, without the set-up cost of SciPy's classes."""

import numpy as np

from .arrays import Array


def hermite(knots: Array, values: Array, rates: Array, times: Array) -> Array:
    """Interpolate `values` (k, ...), whose derivatives are `rates`, from `knots` to `times`."""
    left = np.searchsorted(knots[1:-1], times)
    shape = (-1,) + (1,) * (values.ndim - 1)
    step = (knots[left + 1] - knots[left]).reshape(shape)
    part = (times - knots[left]).reshape(shape) / step
    rest, first = 1 - part, values[left]
    bend = step * part * rest * (rest * rates[left] - part * rates[left + 1])
    return first + part * part * (1 + 2 * rest) * (values[left + 1] - first) + bend


def hermite_at(knots: Array, values: Array, rates: Array, time: float) -> Array:
    """The same at one time, with the weights in plain floats, which is five times as quick."""
    left = int(knots[1:-1].searchsorted(time))
    start, end = knots[left : left + 2].tolist()
    part = (time - start) / (end - start)
    rest = 1 - part
    rise, bend = part * part * (1 + 2 * rest), (end - start) * part * rest
    first = values[left]
    slopes = (bend * rest) * rates[left] - (bend * part) * rates[left + 1]
    return first + rise * (values[left + 1] - first) + slopes

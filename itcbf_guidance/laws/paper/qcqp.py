"""A small quadratically constrained programme, solved locally by sequential quadratic steps.

    minimise ½|centre + p|² + ½s²   subject to   qᵢ(p) ≤ softᵢ·s

Each qᵢ(p) is wᵀ·formᵢ·w, with w = (1, p). A step is a least-distance problem, which one
non-negative least squares solves exactly however badly s and p are scaled against each other.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from ...orbit.arrays import Array

_MAX_STEPS = 20
_STEP_TOLERANCE = 1e-2
_COST_TOLERANCE = 1e-6
_LEAST_CURVATURE = 0.05


@dataclass(frozen=True, eq=False)
class Minimum:
    """`is_convex` says that the Lagrangian is convex there, so that the minimum is global."""

    step: Array
    cost: float
    is_convex: bool


def minimise(
    forms: Array, soft: Array, centre: Array, stride: float, tolerance: float
) -> Minimum | None:
    """The minimum found from p = 0, or None if the linearised constraints contradict each other.

    No step is longer than `stride`, and a hard constraint may be left over by `tolerance`.
    """
    size = len(centre)
    hessians = 2 * forms[:, 1:, 1:].reshape(len(forms), -1)
    system, aim = np.empty((size + 2, len(forms))), np.zeros(size + 2)
    system[size], aim[-1] = soft, 1.0
    point = np.zeros(size + 1)
    point[0] = 1.0
    whiten, is_convex = np.eye(size), True
    halves = forms[:, 0]
    values = halves[:, 0]
    for _ in range(_MAX_STEPS):
        # In y = whiten⁻¹·move + pull, the cost's quadratic model is ½|y|² + ½s².
        impulse = centre + point[1:]
        pull, slopes = impulse @ whiten, halves[:, 1:] @ (-2 * whiten)
        system[:size], system[-1] = slopes.T, values + slopes @ pull
        nearest = _least_distance(system, aim)
        if nearest is None:
            return None
        solution, multipliers = nearest
        move, slack = whiten @ (solution[:size] - pull), solution[size]
        length = math.sqrt(move @ move)
        point[1:] += move if length <= stride else move * (stride / length)
        halves = forms @ point
        values = halves @ point

        curvatures, axes = np.linalg.eigh((multipliers @ hessians).reshape(size, size))
        curvatures += 1.0
        is_convex = curvatures[0] > 0
        impulse = centre + point[1:]
        fuel = impulse @ impulse
        cost = (fuel + slack**2) / 2
        if length**2 <= _STEP_TOLERANCE**2 * fuel + 1e-30:
            spare = math.sqrt(slack**2 + 2 * _COST_TOLERANCE * cost)
            if (values <= np.where(soft, soft * spare, tolerance)).all():
                return Minimum(point[1:], cost, bool(is_convex))
        curvatures = np.abs(curvatures)
        whiten = axes / np.sqrt(np.maximum(curvatures, _LEAST_CURVATURE * curvatures.max()))
    return None if (values[soft == 0] > tolerance).any() else Minimum(point[1:], cost, False)


def _least_distance(system: Array, aim: Array) -> tuple[Array, Array] | None:
    """The least z with aᵢ·z ≥ bᵢ for each column (aᵢ, bᵢ), and its multipliers.

    This is Lawson and Hanson's reduction, with unit normals and z scaled to about 1.
    """
    lengths = np.sqrt(np.einsum("ij,ij->j", system[:-1], system[:-1])) + 1e-150
    scaled = system / lengths
    scale = scaled[-1].max()
    if scale <= 0:
        return np.zeros(len(aim) - 1), np.zeros(len(lengths))
    scaled[-1] /= scale
    try:
        weights, residual = nnls(scaled, aim, maxiter=200)
    except RuntimeError:
        return None
    if residual < 1e-12:
        return None
    weights *= scale / residual**2
    return scaled[:-1] @ weights, weights / lengths

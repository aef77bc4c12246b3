"""A small quadratically constrained programme, solved locally by sequential quadratic steps.

    minimise ½|centre + p|² + ½s²   subject to   qᵢ(p) ≤ give·s (soft),   qᵢ(p) ≤ 0 (hard)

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
    forms: Array, soft: int, give: float, centre: Array, stride: float, tolerance: float
) -> Minimum | None:
    """The minimum found from p = 0, or None if no point was found that meets the hard forms.

    The first `soft` forms are bounded by `give`·s, and the rest by zero, within `tolerance`.
    No step is longer than `stride`.
    """
    size = len(centre)
    hessians = forms[:, 1:, 1:].reshape(len(forms), -1)
    system, aim = np.zeros((size + 2, len(forms))), np.zeros(size + 2)
    point = np.zeros(size + 1)
    system[size, :soft], aim[-1], point[0] = give, 1.0, 1.0
    impulse, whiten, halves = centre, np.eye(size), forms[:, 0]
    values = halves[:, 0]
    needed = values[:soft].max() / give
    for _ in range(_MAX_STEPS):
        # In y = whiten⁻¹·move + pull, the cost's quadratic model is ½|y|² + ½s².
        pull, slopes = impulse @ whiten, halves[:, 1:] @ (-2 * whiten)
        system[:size], system[-1] = slopes.T, values + slopes @ pull
        nearest = _least_distance(system, aim)
        if nearest is None:
            return None
        solution, multipliers = nearest
        move, slack = whiten @ (solution[:size] - pull), float(solution[size])
        length = math.sqrt(move @ move)
        point[1:] += move if length <= stride else move * (stride / length)
        impulse, halves = centre + point[1:], forms @ point
        values, fuel = halves @ point, float(impulse @ impulse)
        before, needed = needed, values[:soft].max() / give
        if needed > before / 2 > slack > 0:
            # The linear model promised a slack that curvature denies. The multipliers grow with
            # the slack, so those of the real one put that curvature into the next step.
            multipliers *= max(min(before, needed) / slack, 1.0)

        curvatures, axes = np.linalg.eigh((2 * multipliers @ hessians).reshape(size, size))
        curvatures += 1.0
        cost = (fuel + slack**2) / 2
        settled = length**2 <= _STEP_TOLERANCE**2 * fuel + 1e-30
        settled = settled and max(needed, 0.0) ** 2 <= slack**2 + 2 * _COST_TOLERANCE * cost
        if settled and (values[soft:] <= tolerance).all():
            return Minimum(point[1:], cost, bool(curvatures[0] > 0))
        curvatures = np.abs(curvatures)
        whiten = axes / np.sqrt(np.maximum(curvatures, _LEAST_CURVATURE * curvatures.max()))
    return Minimum(point[1:], cost, False) if (values[soft:] <= tolerance).all() else None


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

"""A small quadratically constrained programme, solved locally by sequential quadratic steps.

    minimise ½|centre + p|² + ½s²   subject to   qᵢ(p) ≤ give·s (soft),   qᵢ(p) ≤ 0 (hard)

Each qᵢ(p) is wᵀ·formᵢ·w, with w = (1, p). A step is a least-distance problem, which one
non-negative least squares solves exactly however badly s and p are scaled against each other.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dsyev
from scipy.optimize import nnls

from ...orbit.arrays import Array

#: The steps end once one is this small a part of the impulse, with the slack's cost this near.
_MAX_STEPS = 20
_STEP_TOLERANCE = 1e-2
_COST_TOLERANCE = 1e-6
#: No curvature counts as less than this part of the greatest, or a step along it would be wild.
_LEAST_CURVATURE = 0.05
#: A discriminant under this part of its greatest value is taken for a double root.
_DOUBLE_ROOT = 0.01


@dataclass(frozen=True, eq=False)
class Minimum:
    """A point p, with each form's value and multiplier there.

    `is_convex` says that the Lagrangian is convex, so that the minimum is global.
    """

    step: Array
    cost: float
    values: Array
    multipliers: Array
    is_convex: bool


def minimise(
    forms: Array, soft: int, give: float, centre: Array, stride: float, tolerance: float
) -> Minimum | None:
    """The minimum found near p = 0, or None if no point was found that meets the hard forms.

    The first `soft` forms are bounded by `give`·s, and the rest by zero, within `tolerance`.
    No step is longer than `stride`.
    """
    size = len(centre)
    hessians = forms[:, 1:, 1:].reshape(len(forms), -1)
    system, aim = np.zeros((size + 2, len(forms))), np.zeros(size + 2)
    system[size, :soft], aim[-1] = give, 1.0
    point, curvature = _first_guess(forms[:soft], centre, stride)
    impulse, halves = centre + point[1:], forms.dot(point)
    values, (whiten, curvatures) = halves.dot(point), _whitening(curvature)
    needed = float(values[:soft].max()) / give
    for _ in range(_MAX_STEPS):
        # In y = whiten⁻¹·move + pull, the cost's quadratic model is ½|y|² + ½s².
        pull, slopes = impulse.dot(whiten), halves[:, 1:].dot(-2 * whiten)
        system[:size], system[-1] = slopes.T, values + slopes.dot(pull)
        nearest = _least_distance(system, aim)
        if nearest is None:
            return None
        solution, multipliers = nearest
        move, slack = whiten.dot(solution[:size] - pull), float(solution[size])
        length = math.sqrt(move.dot(move))
        point[1:] += move if length <= stride else move * (stride / length)
        impulse, halves = centre + point[1:], forms.dot(point)
        values, fuel = halves.dot(point), float(impulse.dot(impulse))
        before, needed = needed, float(values[:soft].max()) / give
        if needed > before / 2 > slack > 0:
            # The linear model promised a slack that curvature denies. The multipliers grow with
            # the slack, so those of the real one put that curvature into the next step.
            multipliers *= max(min(before, needed) / slack, 1.0)

        assumed = curvatures[-1]
        whiten, curvatures = _whitening(multipliers.dot(hessians).reshape(size, size))
        cost = (fuel + slack**2) / 2
        # A step that assumed too much curvature is short whether or not the minimum is near.
        length *= max(assumed / max(curvatures[-1], 1.0), 1.0)
        settled = length**2 <= _STEP_TOLERANCE**2 * fuel + 1e-30
        settled = settled and max(needed, 0.0) ** 2 <= slack**2 + 2 * _COST_TOLERANCE * cost
        if settled and values[soft:].max(initial=0.0) <= tolerance:
            return Minimum(point[1:], cost, values, multipliers, curvatures[0] > 0)
    if values[soft:].max(initial=0.0) > tolerance:
        return None
    return Minimum(point[1:], cost, values, multipliers, False)


def _first_guess(forms: Array, centre: Array, stride: float) -> tuple[Array, Array]:
    """A point w, and the constraints' part of the Lagrangian's quadratic form there.

    From a zero centre the answer is usually the root of the worst form, straight down its slope.
    """
    point, form = np.zeros(len(centre) + 1), forms[forms[:, 0, 0].argmax()]
    point[0] = 1.0
    value, slope, bend = float(form[0, 0]), form[0, 1:], form[1:, 1:]
    steepness = float(slope.dot(slope))
    discriminant = steepness**2 - value * float(slope.dot(bend).dot(slope))
    # Near a double root the slope vanishes, and the multiplier has no bound.
    if value <= 0 or discriminant <= _DOUBLE_ROOT * steepness**2 or any(centre.tolist()):
        return point, 0 * bend
    root = math.sqrt(discriminant)
    reach = min(value / (steepness + root), stride / math.sqrt(steepness))
    point[1:] = -reach * slope
    return point, bend * (reach * steepness / (2 * root))


def _whitening(curvature: Array) -> tuple[Array, list[float]]:
    """W with W·Wᵀ the inverse of I + 2·`curvature` made positive, and its eigenvalues, rising."""
    halves, axes, _ = dsyev(curvature)
    values = [1 + 2 * half for half in halves.tolist()]
    least = _LEAST_CURVATURE * max(-values[0], values[-1], 1.0)
    return axes * [max(abs(value), least) ** -0.5 for value in values], values


def _least_distance(system: Array, aim: Array) -> tuple[Array, Array] | None:
    """The least z with aᵢ·z ≥ bᵢ for each column (aᵢ, bᵢ), and its multipliers.

    This is Lawson and Hanson's reduction, with unit normals and z scaled to about 1.
    """
    lengths = np.sqrt(np.einsum("ij,ij->j", system[:-1], system[:-1])) + 1e-150
    scaled = system / lengths
    worst, multipliers = scaled[-1].argmax(), np.zeros(len(lengths))
    scale = float(scaled[-1, worst])
    if scale <= 0:
        return np.zeros(len(aim) - 1), multipliers
    # Mostly, the nearest point of the furthest plane meets all the others too.
    nearest = scale * scaled[:-1, worst]
    if (scaled[-1] - nearest.dot(scaled[:-1])).max() <= 1e-14 * scale:
        multipliers[worst] = scale / lengths[worst]
        return nearest, multipliers
    scaled[-1] /= scale
    try:
        weights, residual = nnls(scaled, aim, maxiter=200)
    except RuntimeError:
        return None
    if residual < 1e-12:
        return None
    weights *= scale / residual**2
    return scaled[:-1].dot(weights), weights / lengths

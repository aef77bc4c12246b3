"""A primal-dual interior-point method for the planner's second-order cone program.

    minimise    Σ cost_k·t_k + Σ price_i·shortfall_i
    subject to  rows·x + shortfall ≥ floor,  shortfall ≥ 0,  |u_k| ≤ t_k ≤ cap_k

with x_k = (t_k, u_k). SciPy has no cone solver: HiGHS would need each norm as dozens of facets,
and SLSQP stalls where a burn vanishes. Clarabel and ECOS are sparse, and slower on these dense rows
(benchmarks/cone_solvers.py). The shortfalls make every instance feasible, so there is always an
answer. The method uses Nesterov–Todd scaling and Mehrotra's corrector.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ...orbit.arrays import Array

_SIGNS = np.array([1.0, -1.0, -1.0, -1.0])
_METRIC = np.diag(_SIGNS)
_MAX_ITERATIONS = 60
#: The duality gaps of the rough answer and of the optimal one, as parts of the objective.
_ROUGH_GAP, GAP = 2e-2, 3e-6
#: The first iterate's burns are this part of the largest floor, or of this many m/s.
_FIRST_SHARE, _LEAST_FLOOR_MPS = 1 / 3, 1e-4
#: Its multipliers are a few times a burn's cost; with `tight`, also this part of the top price.
#: These three were chosen for the fewest iterations on programs from the shipped scenarios.
_FIRST_MULTIPLIER, _PRICE_SHARE = 3.0, 1 / 300
#: An objective below this part of the first burns is as good as zero.
_NEGLIGIBLE = 3e-3
#: A step goes this part of the way to the cones' edge, and aims at no less than this part of the
#: gap, squared. Bolder steps leave the iterates so far off centre that the next ones are short.
_STEP_SHARE, _LEAST_CENTRING = 0.97, 0.03
#: The normal matrix's diagonal is raised by this part, against round-off when rows repeat.
_DAMPING = 1e-14


def solve_with_duals(
    rows: Array, floor: Array, price: Array, cost: Array, cap: Array, tight: bool = False
) -> Iterator[tuple[Array, Array]]:
    """A rough x (k, 4), and then the optimal one, each with the multipliers (m,) of the `rows`.

    The rows, (m, k, 4), should be of about unit size.

    The rough one lets a caller see that rows are missing at half the cost. `tight` says that
    some rows may not be met, so that their multipliers should start near their prices.
    """
    count, slots = rows.shape[:2]
    flat, stacked = rows.reshape(count, -1), np.ascontiguousarray(rows.transpose(1, 2, 0))
    scale = _FIRST_SHARE * max(float(floor.max(initial=0.0)), _LEAST_FLOOR_MPS)

    multiplier = _FIRST_MULTIPLIER + tight * _PRICE_SHARE * price.max()
    product = multiplier * scale

    # Primal and dual are stacked, so that one call serves both. The linear variables are the
    # headroom under each cap, the shortfalls and the surpluses. Each pair starts with one product.
    cones = np.zeros((2, slots, 4))
    cones[0, :, 0] = np.minimum(cap / 2, scale)
    cones[1, :, 0] = product / cones[0, :, 0]
    surplus = np.maximum(
        flat @ cones[0].ravel() - floor, product / np.minimum(price / 2, multiplier)
    )
    primal = np.concatenate([cap - cones[0, :, 0], product / (price - product / surplus), surplus])
    linear = np.array([primal, product / primal])
    rough = True
    for _ in range(_MAX_ITERATIONS):
        shortfall, surplus = linear[0, slots:].reshape(2, count)
        primal_residual = floor - flat @ cones[0].ravel() - shortfall + surplus
        dual_residual = -(linear[1, -count:] @ flat).reshape(slots, 4) - cones[1]
        dual_residual[:, 0] += cost + linear[1, :slots]
        gap = np.vdot(cones[0], cones[1]) + linear[0] @ linear[1]
        objective = cost @ cones[0, :, 0] + price @ shortfall + _NEGLIGIBLE * scale
        if rough and gap < _ROUGH_GAP * objective:
            rough = False
            yield cones[0], linear[1, -count:]
        if gap < GAP * objective and price @ np.abs(primal_residual) < _ROUGH_GAP**2 * objective:
            break
        step = _newton_step(flat, stacked, cones, linear, primal_residual, dual_residual, gap)
        if step is None:
            break
        cones, linear = step
    yield cones[0], linear[1, -count:]


def _newton_step(
    flat: Array,
    stacked: Array,
    cones: Array,
    linear: Array,
    primal_residual: Array,
    dual_residual: Array,
    gap: float,
) -> tuple[Array, Array] | None:
    """The next iterate, or None once round-off leaves nothing to gain."""
    slots, count = cones.shape[1], len(flat)
    heads, tails = slice(slots, slots + count), slice(slots + count, None)
    dets = (cones * cones) @ _SIGNS
    if not (dets.min() > 0 and linear.min() > 0):
        return None
    roots = np.sqrt(dets)
    units = cones / roots[..., None]
    point = units[0] + units[1] * _SIGNS
    point /= np.sqrt((point * point) @ _SIGNS)[:, None]
    stretch = roots[0] / roots[1]
    hessian = (2 * point[:, :, None] * point[:, None, :] - _METRIC) * stretch[:, None, None]
    ratios = linear[0] / linear[1]
    edge = hessian[:, 0]
    pivot = ratios[:slots] + edge[:, 0]
    capped = hessian - edge[:, :, None] * (edge / pivot[:, None])[:, None, :]
    response = (capped @ stacked).reshape(-1, count)
    normal = flat @ response
    normal.flat[:: count + 1] = normal.diagonal() * (1 + _DAMPING) + ratios[heads] + ratios[tails]
    factor, failed = dpotrf(normal, overwrite_a=True, clean=False)
    if failed:
        return None

    drag = np.einsum("kij,kj->ki", hessian, dual_residual)

    def direction(cone_aim: Array, linear_aim: Array) -> tuple[Array, Array, Array]:
        cone_aim = cone_aim - drag
        over = (linear_aim[:slots] + cone_aim[:, 0]) / pivot
        free = (cone_aim - edge * over[:, None]).ravel()
        change = dpotrs(
            factor, primal_residual + linear_aim[tails] - linear_aim[heads] - flat @ free
        )[0]
        d_cones, d_linear = np.empty_like(cones), np.empty_like(linear)
        pull = (change @ flat).reshape(slots, 4)
        lift = over + np.einsum("ki,ki->k", edge, pull) / pivot
        d_cones[0], d_cones[1] = (free + response @ change).reshape(slots, 4), dual_residual - pull
        d_cones[1, :, 0] += lift
        d_linear[1] = np.concatenate([lift, -change, change])
        d_linear[0] = linear_aim - ratios * d_linear[1]
        d_linear[0, :slots] = -d_cones[0, :, 0]
        # det(x + s·dx) is a quadratic in 1/s, whose larger root limits the step.
        half, square = (cones * d_cones) @ _SIGNS / dets, (d_cones * d_cones) @ _SIGNS / dets
        limit = (np.sqrt(np.maximum(half * half - square, 0.0)) - half).max(axis=1)
        limit = np.maximum(limit, -(d_linear / linear).min(axis=1))
        return d_cones, d_linear, 1 / np.maximum(limit, 1e-9)

    d_cones, d_linear, room = direction(-cones[0], -linear[0])
    target = max(1 - room.min(), _LEAST_CENTRING) ** 2 * gap / (slots + linear.shape[1])
    # The corrector, in the scaled space where primal and dual are the same point.
    scaled = _scale(point, np.stack([cones[1], d_cones[1]]))
    centre, dual = scaled
    primal = -centre - dual
    product = primal[:, :1] * dual + dual[:, :1] * primal
    product[:, 0] = np.einsum("ki,ki->k", primal, dual)
    first = (centre * product) @ _SIGNS / dets[1]
    quotient = (product - first[:, None] * centre) / centre[:, :1]
    quotient[:, 0] = first
    cone_aim = target * cones[1] * _SIGNS / dets[1, :, None] - cones[0]
    cone_aim -= stretch[:, None] * _scale(point, quotient)
    linear_aim = (target - d_linear[0] * d_linear[1]) / linear[1] - linear[0]
    d_cones, d_linear, room = direction(cone_aim, linear_aim)
    length = np.minimum(1.0, _STEP_SHARE * room)
    if not length.min() > 1e-12:
        return None
    return cones + length[:, None, None] * d_cones, linear + length[:, None] * d_linear


def _scale(point: Array, vectors: Array) -> Array:
    """The hyperbolic rotation that takes (1, 0, 0, 0) to `point`, applied to `vectors`."""
    head = np.einsum("ki,...ki->...k", point, vectors)
    scaled = vectors + point * ((head + vectors[..., 0]) / (1 + point[:, 0]))[..., None]
    scaled[..., 0] = head
    return scaled

"""The burn problem of equation 18: the least ½|u|² + 10d² that keeps every ψ_h ≤ 0.

The slack d is no unknown: it is the greatest stability term, or zero. Every term is nearly
quadratic in u, so one flight of a few impulses gives quadratic models of them all. The models'
minimum is then flown exactly, and they are fitted again there until the two agree.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...orbit.arrays import Array, dot, lengths, norm
from ...scenario.model import Thruster
from .conditions import NO_IMPULSE, Conditions
from .qcqp import Minimum, minimise
from .starts import best_starts, search_grid

#: J, where the cost is (uᵀu + J·d²)/2.
SLACK_WEIGHT = 20.0
#: The models are fitted at most this often, until they agree with the exact cost to this part.
_MAX_FITS = 12
_COST_TOLERANCE = 1e-5
# The barriers are aimed this part of the range below zero, so that the exact flow keeps them.
_BACK_OFF = 2e-8
# When no burn is safe, this much violation costs as much as 1 m/s.
_VIOLATION_M = 0.01
# A move of less than this part of the impulse is no progress.
_STALL = 1e-4
# The models are fitted to impulses this part of the homing speed apart, or of the speed that
# crosses this many radii in the span. Wider bends them, and closer than this drowns in round-off.
_SPACING, _SPACING_RADII, _LEAST_SPACING_MPS = 2e-3, 5, 1e-5
# The grid of starts is flown in batches of about this many terms, which bounds the memory.
_GRID_BATCH = 100_000


@dataclass(frozen=True, eq=False)
class Burn:
    """A Hill impulse, judged on the exact flow. `violation_m` is its greatest ψ_h, or zero."""

    impulse_mps: Array
    cost: float
    violation_m: float

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation_m, self.cost


def cost(impulses_mps: Array, stability: Array) -> Array:
    """Equation 18b for impulses (k, 3) and their stability terms (m, k), or for just one."""
    return (dot(impulses_mps, impulses_mps) + SLACK_WEIGHT * stability.max(0, initial=0.0) ** 2) / 2


def solve_burn(conditions: Conditions, thruster: Thruster) -> list[Burn]:
    """The local minima found, best first. Each is zero, or within the thruster's range."""
    return _Solver(conditions, thruster).solve()


@cache
def _stencil(size: int) -> tuple[Array, Array]:
    """Points (k, 3) about zero, and the matrix that takes values there to a quadratic form."""
    eye = np.eye(size)
    pairs = [eye[i] + eye[j] for i in range(size) for j in range(i)]
    points = np.vstack([np.zeros(size), eye, -eye, pairs])
    lifted = np.column_stack([np.ones(len(points)), points])
    design = (lifted[:, :, None] * lifted[:, None, :]).reshape(len(points), -1)
    return points @ np.eye(size, 3), np.linalg.pinv(design).T.reshape(-1, size + 1, size + 1)


class _Solver:
    def __init__(self, conditions: Conditions, thruster: Thruster) -> None:
        encounter, span_s = conditions.encounter, conditions.span_s
        self._conditions, self._thruster = conditions, thruster
        self._size = 2 if encounter.is_planar else 3
        distance, speed = lengths(encounter.error)
        # Enough to stop the chaser, and to send it to the goal or round any obstacle in the span.
        radii = encounter.radius_m.tolist()
        homing = speed + distance / span_s
        self._scale_mps = homing + 2 * max(radii, default=0.0) / span_s + 1e-6
        self._back_off_m = _BACK_OFF * (distance + speed * span_s) + 1e-7
        rounding = _SPACING_RADII * min(radii, default=math.inf) / span_s
        spacing = max(_SPACING * min(homing, rounding), _LEAST_SPACING_MPS)
        points, fit = _stencil(self._size)
        units = np.array([1.0] + [1 / spacing] * self._size)
        self._points = spacing * points
        self._fit = (fit * (units[:, None] * units)).reshape(len(fit), -1)

    def solve(self) -> list[Burn]:
        first, is_global = self._settle(np.zeros(3))
        burns = [first]
        if not is_global:
            burns += [self._settle(start)[0] for start in self._starts(first)]
        if self._thruster.min_impulse_mps and not self._conditions.overdue:
            burns.append(_judge(NO_IMPULSE[0], *self._conditions.evaluate(NO_IMPULSE)))
        return sorted(burns, key=lambda burn: burn.rank)

    def _settle(self, start: Array) -> tuple[Burn, bool]:
        """A local minimum within the thruster's range, and whether its models have no other."""
        burn, is_global = self._descend(start, 0.0)
        least = self._thruster.min_impulse_mps
        if 0 < math.hypot(*burn.impulse_mps) < least:
            return self._descend(burn.impulse_mps, least)
        return burn, is_global

    def _descend(self, impulse: Array, least_mps: float) -> tuple[Burn, bool]:
        """The best burn met going down from `impulse`, and whether its models have no other."""
        burns: list[Burn] = []
        found, last_move = None, np.zeros(3)
        for _ in range(_MAX_FITS):
            impulse = self._within_range(impulse, least_mps)
            if found:
                stability, safety = self._conditions.evaluate(impulse[None])
                burns.append(_judge(impulse, stability, safety))
                if self._confirms(found, burns[-1], stability, safety, least_mps):
                    return _best(burns), found.is_convex
            trials = impulse + self._points
            stability, safety = self._conditions.evaluate(trials)
            if not found:
                burns.append(_judge(impulse, stability, safety))
            safety, limits = safety + self._back_off_m, self._limits(trials, least_mps)
            found = step = self._minimise(impulse, stability, SLACK_WEIGHT**-0.5, [safety, *limits])
            if not step and len(safety):
                step = self._minimise(impulse, safety, _VIOLATION_M, limits)
            if not step or (not found and norm(step.step) <= _STALL * norm(impulse)):
                break
            move = np.zeros(3)
            move[: self._size] = step.step
            if move.dot(last_move) < -0.5 * last_move.dot(last_move):
                # Two fits disagree about where the minimum is, so look between their answers.
                move, found = move / 2, None
            impulse, last_move = impulse + move, move
        return _best(burns), False

    def _confirms(
        self, found: Minimum, burn: Burn, stability: Array, safety: Array, least_mps: float
    ) -> bool:
        """Whether the exact flow bears the models out: safe, as cheap, and with no room unused."""
        limits = self._limits(burn.impulse_mps[None], least_mps)
        exact = np.concatenate([stability, safety + self._back_off_m, *limits])[:, 0]
        if burn.violation_m or len(exact) != len(found.values):
            return False
        unused = found.multipliers.dot(found.values - exact)
        return max(abs(burn.cost - found.cost), unused) <= _COST_TOLERANCE * found.cost + 1e-18

    def _minimise(
        self, centre: Array, soft: Array, give: float, hard: list[Array]
    ) -> Minimum | None:
        """Minimise over models of terms sampled on the stencil; `soft` ones give way to a slack."""
        side = self._size + 1
        forms = np.concatenate([soft, *hard]).dot(self._fit).reshape(-1, side, side)
        tolerance = self._back_off_m / 4
        return minimise(forms, len(soft), give, centre[: self._size], self._scale_mps, tolerance)

    def _limits(self, trials: Array, least_mps: float) -> list[Array]:
        """The thruster's range as terms, in metres like the barriers."""
        span_s = self._conditions.span_s
        return [
            sign * span_s * (dot(trials, trials)[None] - end**2) / (2 * end)
            for end, sign in ((self._thruster.max_impulse_mps, 1), (least_mps, -1))
            if 0 < end < math.inf
        ]

    def _within_range(self, impulse: Array, least_mps: float) -> Array:
        size = math.hypot(*impulse.tolist())
        # Just inside both ends, so that round-off in a norm cannot put it outside.
        most_mps = self._thruster.max_impulse_mps * (1 - 1e-12)
        allowed = min(max(size, least_mps * (1 + 1e-12)), most_mps)
        return impulse if allowed == size else impulse * (allowed / size)

    def _starts(self, known: Burn) -> Array:
        """The bottoms of the best basins on a coarse grid of impulses."""
        reach = 2 * max(self._scale_mps, math.hypot(*known.impulse_mps))
        if not known.violation_m:
            # No greater impulse can cost less.
            reach = min(reach, math.sqrt(2 * known.cost))
        impulses = min(reach, self._thruster.max_impulse_mps) * search_grid(self._size)[0]
        obstacles = len(self._conditions.encounter.obstacles)
        terms = len(impulses) * len(self._conditions.times_s) * obstacles
        costs, violations = [], []
        for batch in np.array_split(impulses, min(1 + terms // _GRID_BATCH, len(impulses))):
            stability, safety = self._conditions.evaluate(batch)
            costs.append(cost(batch, stability))
            violations.append(safety.max(0, initial=0.0))
        return impulses[best_starts(self._size, np.concatenate(costs), np.concatenate(violations))]


def _judge(impulse: Array, stability: Array, safety: Array) -> Burn:
    """The burn whose terms are the first columns."""
    violation_m = float(safety[:, 0].max(initial=0.0))
    return Burn(impulse, float(cost(impulse, stability[:, 0])), violation_m)


def _best(burns: list[Burn]) -> Burn:
    return min(burns, key=lambda burn: burn.rank)

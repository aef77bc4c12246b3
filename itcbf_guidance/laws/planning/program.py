"""The convex program of one planning step: least fuel under linear rows."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from ...orbit.arrays import Array, norm, unit
from .cone_solver import solve_cones

_FIRST_ROWS, _MORE_ROWS, _MAX_ROUNDS = 55, 30, 8
#: A burn under this part of the largest is an artefact of the solver, or not worth its dwell.
_DUST = 2e-4


@dataclass(frozen=True, eq=False)
class Rows:
    """Constraints matrix·x ≥ floor on x_k = (|u_k|, u_k), each scaled to m/s of its best burn.

    A shortfall costs `price`, and makes a plan infeasible if it is more than `tolerance`.
    `leeway` is a clearance that counts as small for the row.
    `essential` rows are always given to the solver, and the others only when they matter.
    """

    matrix: Array
    floor: Array
    price: Array
    leeway: Array
    tolerance: Array
    essential: Array

    @classmethod
    def of(
        cls,
        effects: Array,
        doubt: Array | float,
        floor: Array,
        price: Array | float,
        leeway: Array,
        required: bool = False,
        kept: Array | None = None,
        essential: bool = False,
    ) -> "Rows":
        """Rows Σ effects_k·u_k − Σ doubt_k·|u_k| ≥ floor, `required` or merely preferred."""
        matrix = np.empty((*effects.shape[:2], 4))
        matrix[..., 0], matrix[..., 1:] = -doubt, effects
        size = np.maximum(np.abs(matrix).max(axis=(1, 2)), 1e-12)
        matrix /= size[:, None, None]
        leeway = (leeway + 1e-9) / size
        tolerance = 0.1 * leeway if required else np.full(len(size), np.inf)
        rows = cls(
            matrix, floor / size, price + 0 * size, leeway, tolerance, np.full(len(size), essential)
        )
        return rows if kept is None or kept.all() else rows[kept]

    @classmethod
    def joined(cls, parts: Sequence["Rows"], slots: int) -> "Rows":
        parts = parts or [cls.of(np.zeros((1, slots, 3)), 0.0, -np.ones(1), 1.0, np.ones(1))]
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __getitem__(self, which: Array) -> "Rows":
        return Rows(*(getattr(self, field.name)[which] for field in fields(self)))

    def only(self, slots: Array) -> "Rows":
        return replace(self, matrix=self.matrix[:, slots])

    def shortfall(self, impulses: Array) -> Array:
        x = np.column_stack([norm(impulses), impulses])
        return self.floor - self.matrix.reshape(len(self.floor), -1) @ x.ravel()

    def met_by(self, impulses: Array) -> bool:
        return bool((self.shortfall(impulses) <= self.tolerance).all())

    def penalty(self, impulses: Array) -> float:
        return float(self.price @ np.maximum(self.shortfall(impulses), 0.0))


@dataclass(frozen=True, eq=False)
class Program:
    """Least Σ cost_k·|u_k| with |u_k| ≤ cap_k, plus |u_0 − wish| if there is a wish."""

    rows: Rows
    cost: Array
    cap: Array
    wish: Array | None = None

    def solve(self, guess: Array, smallest_mps: float) -> Array:
        """Impulses (slots, 3), each zero or at least `smallest_mps`."""
        impulses = self.relaxed(guess)
        smallest_mps = max(smallest_mps, _DUST * float(norm(impulses).max()), 1e-7)
        forced: list[Rows] = []
        for _ in range(4):
            rounded, sizes = self._rounded(impulses, smallest_mps), norm(impulses)
            if self.rows.met_by(rounded) or not self.rows.met_by(impulses):
                return rounded
            # Small burns are dropped, or failing that raised, and the others make up for them.
            for cutoff in (smallest_mps / 2, smallest_mps / 100):
                kept = np.flatnonzero(sizes >= cutoff)
                small = kept[sizes[kept] < smallest_mps]
                raised = [self._at_least(slot, impulses[slot], smallest_mps) for slot in small]
                trial = self._restricted(kept, [*forced, *raised], impulses)
                if self.rows.met_by(trial):
                    break
            impulses, forced = trial, [*forced, *raised]
        return self._rounded(impulses, smallest_mps)

    def _rounded(self, impulses: Array, smallest_mps: float) -> Array:
        sizes = norm(impulses)
        allowed = np.minimum(np.maximum(sizes, smallest_mps * (1 + 1e-9)), self.cap * (1 - 1e-9))
        return unit(impulses) * np.where(sizes < smallest_mps / 2, 0.0, allowed)[:, None]

    def _at_least(self, slot: int, direction: Array, size_mps: float) -> Rows:
        effects = np.zeros((1, len(self.cost), 3))
        effects[0, slot] = unit(direction)
        return Rows.of(
            effects, 0.0, np.array([size_mps]), 1e4, np.array([size_mps]), essential=True
        )

    def _restricted(self, slots: Array, more: list[Rows], guess: Array) -> Array:
        impulses = np.zeros_like(guess)
        if len(slots):
            rows = Rows.joined([self.rows, *more], len(self.cost)).only(slots)
            wish = self.wish if slots[0] == 0 else None
            narrower = Program(rows, self.cost[slots], self.cap[slots], wish)
            impulses[slots] = narrower.relaxed(guess[slots])
        return impulses

    def relaxed(self, guess: Array) -> Array:
        """The optimum with no least impulse, from the few rows that turn out to matter."""
        rows, chosen = self.rows, self.rows.essential.copy()
        # A row that must hold has a twin that asks for more, and is needed only if that fails.
        preferred = np.isinf(rows.tolerance)
        shortfall = rows.shortfall(guess)
        missed, count = (shortfall > 0) & preferred, _FIRST_ROWS
        for _ in range(_MAX_ROUNDS):
            chosen[_spread(np.flatnonzero(missed), count)] = True
            tightness = np.where(preferred & ~chosen, shortfall / rows.leeway, -np.inf)
            chosen[np.argsort(-tightness)[:count]] = True
            impulses = self._solve(rows[chosen])
            shortfall, count = rows.shortfall(impulses), _MORE_ROWS
            missed = (shortfall > np.minimum(rows.tolerance / 2, 0.1 * rows.leeway)) & ~chosen
            if not missed.any():
                break
        return impulses

    def _solve(self, rows: Rows) -> Array:
        matrix, floor, price, cost, cap = rows.matrix, rows.floor, rows.price, self.cost, self.cap
        if self.wish is not None:
            # One more cone holds u_0 − wish, tied to u_0 by rows in both directions.
            ties = np.zeros((6, len(cost) + 1, 4))
            ties[:, 0, 1:] = np.vstack([np.eye(3), -np.eye(3)])
            ties[:, -1] = -ties[:, 0]
            matrix = np.vstack([np.pad(matrix, ((0, 0), (0, 1), (0, 0))), ties])
            floor, price = np.append(floor, ties[:, 0, 1:] @ self.wish), np.append(price, [4.0] * 6)
            cost, cap = np.append(cost, 1.0), np.append(cap, 2 * (cap[0] + norm(self.wish)))
        return solve_cones(matrix, floor, price, cost, cap)[: len(self.cost), 1:]


def _spread(indices: Array, most: int) -> Array:
    """At most `most` of the indices, evenly spaced, since neighbours say much the same."""
    return indices[:: max(1, -(-len(indices) // most))]

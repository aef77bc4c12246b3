"""The convex program of one planning step: least fuel under linear rows."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ...orbit.arrays import Array, norm, unit
from .cone_solver import solve_cones

_FIRST_ROWS, _MORE_ROWS, _MAX_ROUNDS = 60, 50, 8


@dataclass(frozen=True, eq=False)
class Rows:
    """Constraints matrix·x ≥ floor on x_k = (|u_k|, u_k), each scaled to m/s of its best burn.

    A shortfall costs `price`, and makes a plan infeasible if it is more than `tolerance`.
    `essential` rows are always given to the solver, and the others only when they matter.
    """

    matrix: Array
    floor: Array
    price: Array
    tolerance: Array
    essential: Array

    @classmethod
    def of(
        cls,
        effects: Array,
        doubt: Array | float,
        floor: Array,
        price: Array | float,
        tolerance: Array | None,
        kept: Array | None = None,
        essential: bool = False,
    ) -> "Rows":
        """Rows Σ effects_k·u_k − Σ doubt_k·|u_k| ≥ floor; with no tolerance, a mere preference."""
        matrix = np.empty((*effects.shape[:2], 4))
        matrix[..., 0], matrix[..., 1:] = -doubt, effects
        size = np.maximum(np.abs(matrix).max(axis=(1, 2)), 1e-12)
        matrix /= size[:, None, None]
        slack = np.full(len(size), np.inf) if tolerance is None else tolerance / size
        rows = cls(matrix, floor / size, price + 0 * size, slack, np.full(len(size), essential))
        return rows if kept is None or kept.all() else rows[kept]

    @classmethod
    def joined(cls, parts: Sequence["Rows"], slots: int) -> "Rows":
        parts = parts or [cls.of(np.zeros((1, slots, 3)), 0.0, -np.ones(1), 1.0, None)]
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __getitem__(self, which: Array) -> "Rows":
        return Rows(*(getattr(self, field.name)[which] for field in fields(self)))

    def only(self, slots: Array) -> "Rows":
        return Rows(self.matrix[:, slots], self.floor, self.price, self.tolerance, self.essential)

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
        impulses = self._relaxed(guess)
        dust = 1e-5 * norm(impulses).max() + 1e-9
        forced: list[Rows] = []
        for attempt in range(4):
            sizes = norm(impulses)
            impulses[sizes < dust] = 0.0
            small = (sizes >= dust) & (sizes < smallest_mps * (1 - 1e-3))
            if not small.any():
                break
            # Small burns are dropped or raised, and the others make up the difference.
            for cutoff in (smallest_mps / 2, dust):
                kept = np.flatnonzero(sizes >= (dust if attempt == 3 else max(cutoff, dust)))
                raised = [self._at_least(k, impulses[k], smallest_mps) for k in kept if small[k]]
                trial = self._restricted(kept, [*forced, *raised], impulses)
                if self.rows.met_by(trial) or not self.rows.met_by(impulses):
                    break
            impulses, forced = trial, [*forced, *raised]
        sizes = norm(impulses)
        allowed = np.clip(sizes, smallest_mps * (1 + 1e-9), self.cap * (1 - 1e-9))
        return unit(impulses) * np.where(sizes < max(dust, smallest_mps / 2), 0.0, allowed)[:, None]

    def _at_least(self, slot: int, direction: Array, size_mps: float) -> Rows:
        effects = np.zeros((1, len(self.cost), 3))
        effects[0, slot] = unit(direction)
        return Rows.of(effects, 0.0, np.array([size_mps]), 1e4, None, essential=True)

    def _restricted(self, slots: Array, more: list[Rows], guess: Array) -> Array:
        impulses = np.zeros_like(guess)
        if len(slots):
            rows = Rows.joined([self.rows, *more], len(self.cost)).only(slots)
            wish = self.wish if slots[0] == 0 else None
            narrower = Program(rows, self.cost[slots], self.cap[slots], wish)
            impulses[slots] = narrower._relaxed(guess[slots])
        return impulses

    def _relaxed(self, guess: Array) -> Array:
        """The optimum with no least impulse, from the few rows that turn out to matter."""
        rows, chosen = self.rows, self.rows.essential.copy()
        shortfall = rows.shortfall(guess)
        chosen[_spread(np.flatnonzero(shortfall > 0), _FIRST_ROWS)] = True
        chosen[np.argsort(np.where(chosen, np.inf, -shortfall))[: _FIRST_ROWS // 2]] = True
        for _ in range(_MAX_ROUNDS):
            impulses = self._solve(rows[chosen])
            shortfall = rows.shortfall(impulses)
            missed = (
                shortfall
                > np.minimum(rows.tolerance / 2, 1e-3 * np.abs(impulses).max() / rows.price)
            ) & ~chosen
            if not missed.any():
                break
            chosen[_spread(np.flatnonzero(missed), _MORE_ROWS)] = True
            chosen[np.argsort(np.where(chosen, np.inf, -shortfall))[: _MORE_ROWS // 3]] = True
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

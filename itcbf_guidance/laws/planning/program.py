"""The convex program of one planning step: least fuel under linear rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...orbit.arrays import Array, norm, unit
from .cone_solver import solve_cones
from .rows import REQUIRED, TOLERANCE, WANTED, Rows

_FIRST_ROWS, _MORE_ROWS, _MAX_ROUNDS = 55, 35, 8
#: A burn under this part of the largest is an artefact of the solver, or not worth its dwell.
_DUST = 2e-4


@dataclass(eq=False)
class Program:
    """Least Σ cost_k·|u_k| with |u_k| ≤ cap_k, plus |u_0 − wish| if there is a wish."""

    rows: Rows
    cost: Array
    cap: Array
    wish: Array | None = None
    solves: int = 0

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
        return Rows.of(effects, np.array([size_mps]), wanted=(size_mps, 1e4, 0.0), essential=True)

    def _restricted(self, slots: Array, more: list[Rows], guess: Array) -> Array:
        impulses = np.zeros_like(guess)
        if len(slots):
            rows = Rows.joined([self.rows, *more], len(self.cost)).only(slots)
            wish = self.wish if slots[0] == 0 else None
            narrower = Program(rows, self.cost[slots], self.cap[slots], wish)
            impulses[slots] = narrower.relaxed(guess[slots])
            self.solves += narrower.solves
        return impulses

    def relaxed(self, guess: Array) -> Array:
        """The optimum with no least impulse, from the few rows that turn out to matter."""
        rows, chosen = self.rows, np.zeros(self.rows.floor.shape, bool)
        # A required level is implied by the wanted one, and is needed only where that is missed.
        chosen[:, WANTED] = rows.essential
        movable = rows.movable()
        tightness = rows.shortfall(guess) / rows.leeway[:, None]
        missed, count = tightness > 0, _FIRST_ROWS
        missed[:, REQUIRED] = False
        for attempt in range(_MAX_ROUNDS):
            chosen.flat[_spread(np.flatnonzero(missed), count)] = True
            ranked = np.argsort(np.where(chosen[:, WANTED], np.inf, -tightness[:, WANTED]))
            chosen[ranked[:count], WANTED] = True
            chosen &= movable
            self.solves += 1
            for impulses in self._solve(chosen):
                tightness, count = rows.shortfall(impulses) / rows.leeway[:, None], _MORE_ROWS
                missed = (tightness > (TOLERANCE / 2, 1.0)) & ~chosen & movable
                # More rows cannot help once the required ones that are there cannot be met.
                short = tightness[:, REQUIRED] * rows.leeway
                broken = chosen[:, REQUIRED] & (short > rows.leeway)
                if (
                    rows.price[broken, REQUIRED] @ short[broken]
                    > norm(impulses).sum() + rows.penalty(impulses) / 2
                ):
                    return impulses
                if missed.any() and attempt < _MAX_ROUNDS - 1:
                    break
            else:
                break
        return impulses

    def _solve(self, chosen: Array) -> Iterator[Array]:
        (matrix, floor, price), cost, cap = self.rows.scaled(chosen), self.cost, self.cap
        if not len(floor):
            matrix, floor, price = np.zeros((1, len(cost), 4)), -np.ones(1), np.ones(1)
        if self.wish is not None:
            # One more cone holds u_0 − wish, tied to u_0 by rows in both directions.
            ties = np.zeros((6, len(cost) + 1, 4))
            ties[:, 0, 1:] = np.vstack([np.eye(3), -np.eye(3)])
            ties[:, -1] = -ties[:, 0]
            matrix = np.vstack([np.pad(matrix, ((0, 0), (0, 1), (0, 0))), ties])
            floor, price = np.append(floor, ties[:, 0, 1:] @ self.wish), np.append(price, [4.0] * 6)
            cost, cap = np.append(cost, 1.0), np.append(cap, 2 * (cap[0] + norm(self.wish)))
        strained = bool(chosen[:, REQUIRED].any())
        for x in solve_cones(matrix, floor, price, cost, cap, strained):
            yield x[: len(self.cost), 1:]


def _spread(indices: Array, most: int) -> Array:
    """At most `most` of the indices, evenly spaced, since neighbours say much the same."""
    return indices[:: max(1, -(-len(indices) // most))]

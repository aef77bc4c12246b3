"""The convex program of one planning step: least fuel under linear rows."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...orbit.arrays import Array, norm, unit
from .cone_solver import solve_with_duals
from .rows import REQUIRED, SKIPPED, WANTED, Rows

#: The solver gets this many rows at first, and so many more a round. Fewer take more rounds.
_FIRST_ROWS, _MORE_ROWS, _MAX_ROUNDS = 55, 35, 8
#: How often small burns are dropped or raised, and the price of one that stays too small.
_ROUNDINGS, _TOO_SMALL_PRICE = 4, 1e4
#: A burn under this part of the largest is an artefact of the solver, or not worth its dwell.
_DUST = 2e-4
#: The other burns make up for rounded ones, unless the penalty is under this part of the fuel.
_HARM = 0.01


@dataclass(eq=False)
class Program:
    """Least Σ cost_k·|u_k| with |u_k| ≤ cap_k.

    `multipliers` are the rows', at the optimum with no least impulse. Once the fuel is over
    `most_mps` the answer is of no use, and no more rows are added, which could only raise it.
    """

    rows: Rows
    cost: Array
    cap: Array
    most_mps: float = np.inf
    solves: int = 0
    multipliers: Array = field(default_factory=lambda: np.zeros(0))

    def solve(self, guess: Array, smallest_mps: float) -> Array:
        """Impulses (slots, 3), each zero or at least `smallest_mps`."""
        impulses = self.relaxed(guess)
        if norm(impulses).sum() > self.most_mps:
            return impulses
        smallest_mps = max(smallest_mps, _DUST * float(norm(impulses).max()), 1e-7)
        forced: list[Rows] = []
        for attempt in range(_ROUNDINGS):
            rounded, sizes = self._rounded(impulses, smallest_mps), norm(impulses)
            harm = self.rows.penalty(rounded) - self.rows.penalty(impulses)
            harmless = self.rows.met_by(rounded) and (attempt or harm < _HARM * sizes.sum())
            if harmless or not self.rows.met_by(impulses):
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
        wanted = (size_mps, _TOO_SMALL_PRICE, 0.0)
        return Rows.of(effects, np.array([size_mps]), wanted=wanted, essential=True)

    def _restricted(self, slots: Array, more: list[Rows], guess: Array) -> Array:
        impulses = np.zeros_like(guess)
        if len(slots):
            rows = Rows.joined([self.rows, *more], len(self.cost)).only(slots)
            narrower = Program(rows, self.cost[slots], self.cap[slots])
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
                if norm(impulses).sum() > self.most_mps:
                    return impulses
                tightness, count = rows.shortfall(impulses) / rows.leeway[:, None], _MORE_ROWS
                missed = (tightness > SKIPPED) & ~chosen & movable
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
        (matrix, floor, price, size), cost, cap = self.rows.scaled(chosen), self.cost, self.cap
        if not len(floor):
            matrix, floor, price = np.zeros((1, len(cost), 4)), -np.ones(1), np.ones(1)
        tight = bool(chosen[:, REQUIRED].any())
        for x, duals in solve_with_duals(matrix, floor, price, cost, cap, tight):
            self.multipliers = np.bincount(
                np.nonzero(chosen)[0], duals[: len(size)] / size, len(chosen)
            )
            yield x[:, 1:]


def _spread(indices: Array, most: int) -> Array:
    """At most `most` of the indices, evenly spaced, since neighbours say much the same."""
    return indices[:: max(1, -(-len(indices) // most))]

"""Linear constraints on a plan's burns, each at two levels: required, and wanted."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from ...orbit.arrays import Array, norm

REQUIRED, WANTED = 0, 1
#: A required row may fall short by this part of its leeway.
TOLERANCE = 0.1
#: A row that falls short by no more than this, at each level, is not worth another solve.
SKIPPED = (TOLERANCE / 2, 1.0)
#: A row that is never skipped is let off this part of that, for the rounding of small burns.
_ROUNDED = 0.25


@dataclass(frozen=True, eq=False)
class Rows:
    """Σ effects_k·u_k − Σ spread_k·|u_k| ≥ floor, for m rows and k slots.

    effects: (m, k, 3).
    spread, floor, price: (m, 2, k), (m, 2) and (m, 2), by level. A floor of −∞ asks nothing, and
        a price is in m/s of fuel for each unit of shortfall.
    leeway: (m,), a clearance that counts as small for the row.
    essential: (m,), whether the solver always gets the row, and not only when it matters.
    covectors, until_s: (m, 6) and (m,). A burn at any time before `until_s`, at a slot or not,
        acts on the row by the covector times its change of the flow's constants.
    """

    effects: Array
    spread: Array
    floor: Array
    price: Array
    leeway: Array
    essential: Array
    covectors: Array
    until_s: Array

    @classmethod
    def of(
        cls,
        effects: Array,
        leeway: Array,
        required: tuple[Array | float, Array | float, Array | float] = (-np.inf, 0.0, 0.0),
        wanted: tuple[Array | float, Array | float, Array | float] = (-np.inf, 0.0, 0.0),
        essential: bool = False,
    ) -> "Rows":
        """Rows from each level's (floor, price, spread)."""
        count, slots = effects.shape[:2]
        floor, price, spread = (
            np.empty((count, 2)),
            np.empty((count, 2)),
            np.empty((count, 2, slots)),
        )
        for level, values in enumerate((required, wanted)):
            floor[:, level], price[:, level], spread[:, level] = values
        untraced = np.zeros((count, 6)), np.zeros(count)
        return cls(
            effects, spread, floor, price, leeway + 1e-9, np.full(count, essential), *untraced
        )

    def traced(self, covectors: Array, until_s: Array) -> "Rows":
        return replace(self, covectors=covectors, until_s=until_s)

    @classmethod
    def joined(cls, parts: Sequence["Rows"], slots: int) -> "Rows":
        parts = parts or [cls.of(np.ones((1, slots, 3)), np.ones(1))]
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def only(self, slots: Array) -> "Rows":
        return replace(self, effects=self.effects[:, slots], spread=self.spread[..., slots])

    def shortfall(self, impulses: Array) -> Array:
        """By how much each row falls short at each level: (m, 2)."""
        count = len(self.floor)
        spread = self.spread.reshape(2 * count, -1) @ norm(impulses)
        gained = self.effects.reshape(count, -1) @ impulses.ravel()
        return self.floor + spread.reshape(count, 2) - gained[:, None]

    def met_by(self, impulses: Array) -> bool:
        return bool((self.shortfall(impulses)[:, REQUIRED] <= TOLERANCE * self.leeway).all())

    def penalty(self, impulses: Array) -> float:
        """The price of every shortfall, but for what a row that the solver may skip is let off."""
        excused = np.outer(self.leeway * np.where(self.essential, _ROUNDED, 1.0), SKIPPED)
        return float(np.vdot(self.price, np.maximum(self.shortfall(impulses) - excused, 0.0)))

    def movable(self) -> Array:
        """Which levels ask for something that a burn can change: (m, 2)."""
        count = len(self.floor)
        effect = np.abs(self.effects.reshape(count, -1)).max(axis=1)
        return (self.floor > -np.inf) & ((effect > 1e-6)[:, None] | self.spread.any(axis=2))

    def scaled(self, chosen: Array) -> tuple[Array, Array, Array, Array]:
        """The `chosen` (m, 2) over their sizes: the matrix (n, k, 4), floors, prices and sizes."""
        rows, levels = np.nonzero(chosen)
        matrix = np.concatenate([-self.spread[rows, levels, :, None], self.effects[rows]], axis=2)
        size = np.maximum(np.abs(matrix).max(axis=(1, 2)), 1e-12)
        price = np.maximum(self.price[rows, levels] * size, 1e-6)
        return matrix / size[:, None, None], self.floor[rows, levels] / size, price, size

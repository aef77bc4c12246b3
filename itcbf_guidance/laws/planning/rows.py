"""Linear constraints on a plan's burns, each at two levels: required, and wanted."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from ...orbit.arrays import Array, norm

REQUIRED, WANTED = 0, 1
#: A required row may fall short by this part of its leeway.
TOLERANCE = 0.1


@dataclass(frozen=True, eq=False)
class Rows:
    """Σ effects_k·u_k − Σ doubt_k·|u_k| ≥ floor, for m rows and k slots.

    effects: (m, k, 3).
    doubt, floor, price: (m, 2, k), (m, 2) and (m, 2), by level. A floor of −∞ asks nothing, and
        a price is in m/s of fuel for each unit of shortfall.
    leeway: (m,), a clearance that counts as small for the row.
    essential: (m,), whether the solver always gets the row, and not only when it matters.
    """

    effects: Array
    doubt: Array
    floor: Array
    price: Array
    leeway: Array
    essential: Array

    @classmethod
    def of(
        cls,
        effects: Array,
        leeway: Array,
        required: tuple[Array | float, Array | float, Array | float] = (-np.inf, 0.0, 0.0),
        wanted: tuple[Array | float, Array | float, Array | float] = (-np.inf, 0.0, 0.0),
        essential: bool = False,
    ) -> "Rows":
        """Rows from each level's (floor, price, doubt)."""
        count, slots = effects.shape[:2]
        floor, price, doubt = (
            np.empty((count, 2)),
            np.empty((count, 2)),
            np.empty((count, 2, slots)),
        )
        for level, values in enumerate((required, wanted)):
            floor[:, level], price[:, level], doubt[:, level] = values
        return cls(effects, doubt, floor, price, leeway + 1e-9, np.full(count, essential))

    @classmethod
    def joined(cls, parts: Sequence["Rows"], slots: int) -> "Rows":
        parts = parts or [cls.of(np.ones((1, slots, 3)), np.ones(1))]
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def only(self, slots: Array) -> "Rows":
        return replace(self, effects=self.effects[:, slots], doubt=self.doubt[..., slots])

    def shortfall(self, impulses: Array) -> Array:
        """By how much each row falls short at each level: (m, 2)."""
        count = len(self.floor)
        doubt = self.doubt.reshape(2 * count, -1) @ norm(impulses)
        gained = self.effects.reshape(count, -1) @ impulses.ravel()
        return self.floor + doubt.reshape(count, 2) - gained[:, None]

    def met_by(self, impulses: Array) -> bool:
        return bool((self.shortfall(impulses)[:, REQUIRED] <= TOLERANCE * self.leeway).all())

    def penalty(self, impulses: Array) -> float:
        return float(np.vdot(self.price, np.maximum(self.shortfall(impulses), 0.0)))

    def movable(self) -> Array:
        """Which levels ask for something that a burn can change: (m, 2)."""
        count = len(self.floor)
        effect = np.abs(self.effects.reshape(count, -1)).max(axis=1)
        return (self.floor > -np.inf) & ((effect > 1e-6)[:, None] | self.doubt.any(axis=2))

    def scaled(self, chosen: Array) -> tuple[Array, Array, Array]:
        """The matrix (n, k, 4), floors and prices of the `chosen` (m, 2), of about unit size."""
        rows, levels = np.nonzero(chosen)
        matrix = np.concatenate([-self.doubt[rows, levels, :, None], self.effects[rows]], axis=2)
        size = np.maximum(np.abs(matrix).max(axis=(1, 2)), 1e-12)
        price = np.maximum(self.price[rows, levels] * size, 1e-6)
        return matrix / size[:, None, None], self.floor[rows, levels] / size, price

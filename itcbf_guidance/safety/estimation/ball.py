"""The least ball around the intersection of balls, each of which holds the same unknown point."""

import math
from typing import NamedTuple

from ...orbit.arrays import Array


class Ball(NamedTuple):
    centre: tuple[float, ...]
    radius: float

    @property
    def reach(self) -> float:
        """The radius about the origin that covers the ball."""
        return math.hypot(*self.centre) + self.radius

    def within(self, centres: Array, radii: Array, least: float) -> "Ball":
        """This ball cut by each of some others in turn, and left no smaller than `least`.

        For a weight w in [0, 1], (1 − w)·|x − a|² + w·|x − b|² ≤ (1 − w)·r² + w·s² is a ball about
        a + w·(b − a), of squared radius (1 − w)·r² + w·s² − w·(1 − w)·|b − a|². This takes the
        best w.
        """
        (x, y, z), squared = self.centre, self.radius**2
        for (u, v, w), radius in zip(centres.tolist(), radii.tolist(), strict=True):
            apart = (u - x) ** 2 + (v - y) ** 2 + (w - z) ** 2
            excess = squared - radius * radius
            if apart + excess > 0:
                weight = min((apart + excess) / (2 * apart), 1.0) if apart else 1.0
                x, y, z = x + weight * (u - x), y + weight * (v - y), z + weight * (w - z)
                squared -= weight * (excess + (1 - weight) * apart)
                squared = max(squared, least * least)
        return Ball((x, y, z), math.sqrt(squared))

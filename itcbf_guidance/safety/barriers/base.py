"""What a barrier gives: bounds on its margin, for the gate."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from ...orbit.arrays import Array
from ..tube import Tube


@dataclass(frozen=True, eq=False)
class Bounds:
    """The least true margin, −ψ, of k constraints over each piece of a tube: (k, pieces).

    `slack` is about what shorter pieces would add. It steers subdivision and proves nothing.
    """

    names: Sequence[str]
    margins: Array
    slack: Array


class Barrier(ABC):
    """A constraint κ ≤ 0 on the chaser's state."""

    #: Zero for a constraint on the path flown; otherwise it holds for this long on every drift.
    drift_horizon_s: float = 0.0

    @abstractmethod
    def bounds(self, tube: Tube) -> Bounds:
        """Margins that hold at every instant and for every error. Safety rests on this alone."""

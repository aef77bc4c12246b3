"""The sections that only the plant reads: `truth` and `faults`."""

from dataclasses import dataclass
from typing import Literal

from .quantities import ZERO, Count, NonNegative, Vector

Draw = Literal["random", "bias", "adversarial"]


@dataclass(frozen=True)
class Truth:
    """What only the plant knows."""

    acceleration_mps2: Vector = ZERO
    error_draw: Draw = "random"


@dataclass(frozen=True)
class Faults:
    """Events that the plant injects. `missed_burns` counts nonzero commands from 1."""

    navigation_dropouts_s: tuple[tuple[NonNegative, NonNegative], ...] = ()
    missed_burns: tuple[Count, ...] = ()
    thrusters_dead_at_s: NonNegative | None = None
    abort_at_s: NonNegative | None = None

"""What the driver answers to a command."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..orbit.arrays import Array

Cause = Literal[
    "repeated",
    "late",
    "early",
    "dwell",
    "too_large",
    "too_small",
    "not_finite",
    "disarmed",
    "propellant",
    "storage",
    "link",
    "controller",
]


@dataclass(frozen=True, eq=False)
class Outcome:
    """What became of the command stamped `time_s`. `delta_v_mps` is what fired, on Hill axes.

    "sent" is not final: `Driver.poll` later gives "fired" or "refused" for the same stamp.
    A refusal as "repeated" says nothing about the first command with that stamp.
    """

    time_s: float
    status: Literal["coast", "fired", "sent", "refused"]
    delta_v_mps: Array = field(default_factory=lambda: np.zeros(3))
    cause: Cause | None = None
    reason: str = ""


class Refusal(Exception):
    """Raised inside the driver by the first rule that a command breaks."""

    def __init__(self, cause: Cause, reason: str) -> None:
        super().__init__(reason)
        self.cause = cause

    def outcome(self, time_s: float) -> Outcome:
        return Outcome(time_s, "refused", cause=self.cause, reason=str(self))

"""What a law is: something that proposes schedules of burns for the gate to check."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

from ..orbit.arrays import Array
from ..safety.situation import Situation
from ..safety.values import Schedule


@dataclass(frozen=True, eq=False)
class Proposal:
    """Burns that a law would fly from now until `review_s`, when it wants to be asked again.

    Burns from `review_s` on are the continuation: they are flown only if nothing replaces them.
    `plan` and `path_m` show the law's longer intent, and `problem` says why it has none.
    """

    schedule: Schedule
    review_s: float
    reason: str
    plan: Schedule | None = None
    path_m: Array | None = None
    replanned: bool = False
    problem: str | None = None
    last_safe_abort_s: float | None = None


class Law(Protocol):
    """A source of proposals. Safety never depends on one: it may fail, or propose nonsense."""

    #: Whether the gate must also certify a continuation, beyond the conditions of Theorem 1.
    looks_ahead: bool

    def propose(self, situation: Situation) -> Iterable[Proposal]:
        """Proposals, best first. Guidance takes the first that the gate accepts."""

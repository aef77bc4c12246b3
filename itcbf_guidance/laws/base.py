"""What a law is: something that proposes schedules of burns for the gate to check."""

from collections.abc import Iterable
from typing import Protocol

from ..safety.proposal import Proposal
from ..safety.situation import Situation

__all__ = ["Law", "Proposal"]


class Law(Protocol):
    """A source of proposals. Safety never depends on one: it may fail, or propose nonsense."""

    #: Whether the gate must also certify a continuation, beyond the conditions of Theorem 1.
    #: A law that does not say gets the full check.
    looks_ahead: bool

    def propose(self, situation: Situation) -> Iterable[Proposal]:
        """Proposals, best first. Guidance takes the first that the gate accepts."""

"""The dwell clock, under the import path that docs/paper.md gave it in release e0b49f3."""

from ..safety.dwell import DwellClock

__all__ = ["DwellClock"]

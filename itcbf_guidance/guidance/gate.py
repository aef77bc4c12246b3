"""The gate, under the import path that docs/paper.md gave it in release e0b49f3."""

from ..safety.gate import Gate, check

__all__ = ["Gate", "check"]

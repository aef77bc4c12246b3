"""Monitors of the assumptions that a certificate rests on. docs/guarantees.md pairs them."""

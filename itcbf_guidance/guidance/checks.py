"""The check of a target's state, for the nodes."""

from ..safety.monitors.inputs import is_on_orbit

__all__ = ["is_on_orbit"]

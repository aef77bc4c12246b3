"""Tests a thruster controller against docs/thruster_link.md, from the driver's end of the wire."""

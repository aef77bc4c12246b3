"""What an orbit file holds near the scenario's time 0."""

from dataclasses import dataclass

from ...orbit.arrays import Array

SAME_TIME_S = 1e-7


@dataclass(frozen=True, eq=False)
class Ephemeris:
    """One state, or states (n, 6) either side of time 0: in SI units and EME2000, and in order.

    `frame` is the one that the file used, and `labels` are the times as the file wrote them.
    Only an element set has an age.
    """

    centre: str
    frame: str
    times_s: Array
    states: Array
    labels: tuple[str, ...]
    age_days: float | None = None

"""A planning problem, and an answer to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ...orbit.arrays import Array
from ...safety.situation import Situation
from ...safety.values import Schedule
from .arrival import Arrival
from .cuts.base import Route
from .slots import Slots


@dataclass(frozen=True, eq=False)
class Task:
    """Choose burns at `slots`, after the `fixed` ones, that are safe until `end_s`.

    arrival: where and when to end up. Such a plan will be corrected in flight, so it leaves room
        for a few dwells of error. Without one, the burns must be safe just as they stand.
    escape: violations cannot be avoided, so trade their depth against fuel.
    origin: the state for which the first guess was planned, if not the present one.
    authority: the part of the largest impulse that may be used.
    haste: how much dearer fuel is at the end of the task than now.
    """

    situation: Situation
    slots: Slots
    end_s: float
    fixed: Schedule = field(default_factory=Schedule)
    arrival: Arrival | None = None
    route: Route = field(default_factory=dict)
    escape: bool = False
    origin: Array | None = None
    authority: float = 1.0
    haste: float = 0.0


@dataclass(frozen=True, eq=False)
class Answer:
    """Burns for a task's slots. `feasible` is the planner's opinion, and no certificate.

    `options` are the ways round whatever the search ran into, and `effort` its count of solves.
    """

    schedule: Schedule
    feasible: bool
    cost: float
    options: Mapping[str, Sequence[Any]]
    effort: int

    def beats(self, other: "Answer", by: float = 1e-3) -> bool:
        return (self.feasible, -self.cost * (1 + by)) > (other.feasible, -other.cost)

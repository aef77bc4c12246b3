"""A run cut into its transfers, holds and aborts, with the fuel of each."""

import bisect
import math
from dataclasses import dataclass
from typing import Literal

from ..safety.values import TIME_TOLERANCE_S
from .record import DecisionRow, Run

Kind = Literal["transfer", "hold", "abort"]


@dataclass(frozen=True)
class Leg:
    """A stretch of the run. `name` is the waypoint that it is bound for or stays at, or `goal`."""

    name: str
    kind: Kind
    start_s: float
    end_s: float
    delta_v_mps: float
    burns: int

    @property
    def label(self) -> str:
        labels = {"transfer": f"to {self.name}", "hold": f"at {self.name}", "abort": "abort"}
        return labels[self.kind]


def legs(run: Run) -> list[Leg]:
    """The legs in the order flown. Each burn counts in the leg whose decision commanded it."""
    begun: list[tuple[str, Kind, float]] = []
    for row in run.decisions:
        kind = _kind(row, begun[-1][1] if begun else "transfer")
        if not begun or begun[-1][:2] != (row.leg, kind):
            begun.append((row.leg, kind, row.time_s if begun else 0.0))
    begun = begun or [("goal", "transfer", 0.0)]
    starts_s = [start_s for *_, start_s in begun]
    sizes: list[list[float]] = [[] for _ in begun]
    for impulse in run.impulses:
        index = bisect.bisect_right(starts_s, impulse.time_s + TIME_TOLERANCE_S) - 1
        sizes[index].append(math.hypot(*impulse.applied_mps))
    ends_s = [*starts_s[1:], max(run.end_time_s, starts_s[-1])]
    return [
        Leg(*leg, end_s, math.fsum(burns), len(burns))
        for leg, end_s, burns in zip(begun, ends_s, sizes, strict=True)
    ]


def fuel_by_leg(run: Run) -> dict[str, float]:
    """The delta-v under each leg's label. A leg that was flown twice counts as one."""
    fuel: dict[str, float] = {}
    for leg in legs(run):
        fuel[leg.label] = fuel.get(leg.label, 0.0) + leg.delta_v_mps
    return fuel


def _kind(row: DecisionRow, before: Kind) -> Kind:
    if row.mode in ("aborting", "aborted") or (row.mode == "inhibited" and before == "abort"):
        return "abort"
    return "hold" if row.staying else "transfer"

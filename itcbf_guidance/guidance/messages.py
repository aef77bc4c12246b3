"""What goes into guidance, and what comes out. Times are seconds from the scenario's time 0."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..orbit.arrays import Array
from ..safety.values import Schedule

Mode = Literal["approach", "hold", "aborting", "aborted", "inhibited"]


@dataclass(frozen=True, eq=False)
class Fix:
    """A navigation fix: the chaser's Hill state (6,) at `time_s`, before any burn at that time.

    `target` is the target's inertial state (6,) at the same time; without it, guidance follows
    the scenario's orbit. An error bound left as None comes from the scenario's `errors`.
    """

    time_s: float
    state: Array
    target: Array | None = None
    position_error_m: float | None = None
    velocity_error_mps: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "state", np.array(self.state, float))
        if self.target is not None:
            object.__setattr__(self, "target", np.array(self.target, float))


@dataclass(frozen=True)
class Latency:
    """Allowances for a clock that waits for nobody. All zero means lockstep.

    lead_s: how far the firing time may be ahead of the newest fix's arrival.
    settle_s: how long after a burn its report may arrive, and fixes may still lack it.
    planning_s: how far ahead the planner works, in a process of its own; 0 plans in line.
    """

    lead_s: float = 0.0
    settle_s: float = 0.0
    planning_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Decision:
    """What to fire at `time_s` (zero means coast), and why.

    `certified` is true only if the gate checked this action and what follows it, up to
    `certified_until_s`. `margins` are the least of each constraint over that span, in m or m/s.
    `alerts` are things that went wrong at this sample, for the log and the run record.
    `plan` is the law's intended burns, and `path_m` the Hill positions (n, 3) along them.
    """

    time_s: float
    delta_v_mps: Array
    mode: Mode
    reason: str
    certified: bool
    certified_until_s: float
    next_opportunity_s: float
    solve_time_s: float = 0.0
    replanned: bool = False
    margins: Mapping[str, float] = field(default_factory=dict)
    alerts: tuple[str, ...] = ()
    last_safe_abort_s: float | None = None
    plan: Schedule | None = None
    path_m: Array | None = None

    @property
    def burns(self) -> bool:
        return bool(self.delta_v_mps.any())

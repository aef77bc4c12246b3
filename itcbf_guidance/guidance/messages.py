"""What goes into guidance, and what comes out. Times are seconds from the scenario's time 0."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from ..orbit.arrays import Array
from ..safety.values import Fix, Latency, Schedule

__all__ = ["Decision", "Fix", "Latency", "MissionStatus", "Mode", "Severity", "Visit"]

Mode = Literal["approach", "hold", "aborting", "aborted", "inhibited"]
Severity = Literal["ok", "warn", "error"]


@dataclass(frozen=True)
class Visit:
    """A stay at a waypoint. `left_s` is None while it lasts, or if an abort or retreat ended it."""

    name: str
    reached_s: float
    left_s: float | None = None


@dataclass(frozen=True)
class MissionStatus:
    """Where the flight stands. A scenario with no waypoints has one leg, named `goal`.

    leg: the waypoint that the chaser is bound for or is staying at, or `goal`.
    staying: whether the last of `visits` still lasts.
    waiting_for: `hold` while a waypoint's `hold_s` is served, `go`, `resume`, or nothing.
    time_to_go_s, delta_v_to_go_mps: to the end of this leg, by the plan; None with no plan.
    arrived: whether the chaser is at the goal for every error, or is captured.
    goal_state: the Hill state that `set_goal` has put in place of the scenario's goal, if any.
    """

    leg: str = "goal"
    staying: bool = False
    waiting_for: Literal["", "hold", "go", "resume"] = ""
    time_to_go_s: float | None = None
    delta_v_to_go_mps: float | None = None
    arrived: bool = False
    visits: tuple[Visit, ...] = ()
    goal_state: tuple[float, ...] | None = None


@dataclass(frozen=True, eq=False)
class Decision:
    """What to fire at `time_s` (zero means coast), and why.

    `certified` is true only if the gate checked this action and what follows it, up to
    `certified_until_s`. `margins` are the least of each constraint over that span, in m or m/s.
    `alerts` are things that went wrong at this sample, for the log and the run record.
    `plan` is the law's intended burns, and `path_m` the Hill positions (n, 3) along them.
    `state` is the mode machine's state, of which `mode` is a coarser view.
    `severity` is the level at which an operator should see this decision.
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
    state: str = ""
    severity: Severity = "ok"
    mission: MissionStatus = MissionStatus()

    @property
    def burns(self) -> bool:
        return bool(self.delta_v_mps.any())

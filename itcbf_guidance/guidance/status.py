"""A decision's mode, reason and severity, as an operator reads them."""

import math

from ..laws.base import Proposal
from ..safety.assurance import Assurance
from ..safety.values import TIME_TOLERANCE_S
from .messages import MissionStatus, Mode, Severity
from .mission import Mission
from .modes import INTERRUPTIONS, LEAVING, State

_MODES: dict[State, Mode] = {
    State.STARTING: "inhibited",
    State.INHIBITED: "inhibited",
    State.ABORTING: "aborting",
    State.ESCAPING: "aborting",
    State.ABORTED: "aborted",
    State.COMMITTED: "approach",
    State.CAPTURED: "hold",
    State.DOUBTING: "hold",
    State.STATION_KEEPING: "hold",
    State.OPERATOR_HOLD: "hold",
}
#: The states in which the chaser is where it was asked to be.
_AT_REST = (State.STATION_KEEPING, State.OPERATOR_HOLD, State.ARRIVED, State.CAPTURED)


def mode_of(state: State, proposal: Proposal) -> Mode:
    """The coarse view of a state. Where the state leaves it open, the law's aim decides."""
    return _MODES.get(state) or ("approach" if proposal.aim == "approach" else "hold")


def severity_of(state: State, assurance: Assurance, troubled: bool, starting: bool) -> Severity:
    """An error is an action with no certificate. The wait for the first input or plan is not."""
    if not assurance.certified:
        return "warn" if starting else "error"
    return "warn" if troubled or state in INTERRUPTIONS or state in LEAVING else "ok"


def mission_status(
    phase: State, mission: Mission, proposal: Proposal, time_s: float, to_go_mps: float | None
) -> MissionStatus:
    waiting = ""
    if phase in LEAVING:
        waiting = "resume"
    elif phase is State.STATION_KEEPING and time_s < mission.release_s - TIME_TOLERANCE_S:
        waiting = "hold"
    elif phase is State.OPERATOR_HOLD or (phase is State.STATION_KEEPING and mission.needs_go):
        waiting = "go"
    to_go: tuple[float | None, float | None] = None, None
    if phase in _AT_REST and phase is not State.OPERATOR_HOLD:
        to_go = 0.0, 0.0
    elif not waiting and proposal.arrival_s is not None and math.isfinite(proposal.arrival_s):
        to_go = max(proposal.arrival_s - time_s, 0.0), to_go_mps
    goal = mission.new_goal
    return MissionStatus(
        mission.name(mission.bound_for),
        mission.region is not None,
        waiting,  # type: ignore[arg-type]
        *to_go,
        mission.waypoint is None and phase in (State.ARRIVED, State.CAPTURED),
        mission.visits,
        goal.position_m + goal.velocity_mps if goal else None,
    )

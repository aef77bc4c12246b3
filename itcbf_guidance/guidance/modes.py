"""Guidance's mode: one state machine, whose table docs/modes.md shows.

A *phase* says what the flight is doing. An *interruption* says why it cannot, and remembers the
phase beneath it. An event that an interruption has no row for goes to that phase.
"""

from enum import Enum


class State(str, Enum):
    APPROACH = "approach"
    COMMITTED = "committed"
    STATION_KEEPING = "station_keeping"
    OPERATOR_HOLD = "operator_hold"
    RETREATING = "retreating"
    ARRIVED = "arrived"
    CAPTURED = "captured"
    ABORTING = "aborting"
    ABORTED = "aborted"
    # The interruptions.
    STARTING = "starting"
    INHIBITED = "inhibited"
    BLIND = "blind"
    DOUBTING = "doubting"
    ESCAPING = "escaping"


class Event(str, Enum):
    # The operator's.
    GO = "go"
    HOLD = "hold"
    RETREAT = "retreat"
    ABORT = "abort"
    RESUME = "resume"
    NEW_GOAL = "new_goal"
    # The flight's.
    WAYPOINT_REACHED = "waypoint_reached"
    CLEARED = "cleared"
    HOLD_LOST = "hold_lost"
    GOAL_REACHED = "goal_reached"
    GOAL_LOST = "goal_lost"
    CONTACT_PROVED = "contact_proved"
    CONTACT_UNPROVED = "contact_unproved"
    GAVE_UP = "gave_up"
    DRIFT_CLEAR = "drift_clear"
    DRIFT_UNCLEAR = "drift_unclear"
    CAPTURE = "capture"
    SEPARATION = "separation"
    RELEASE = "release"
    # The monitors'.
    INPUT_GOOD = "input_good"
    INPUT_LOST = "input_lost"
    INPUT_DOUBTED = "input_doubted"
    INHIBIT = "inhibit"
    FALLBACK_SPENT = "fallback_spent"
    LATCH = "latch"


S, E = State, Event
INTERRUPTIONS = (S.STARTING, S.INHIBITED, S.BLIND, S.DOUBTING, S.ESCAPING)
#: The phases that follow the mission, and so need input that can be trusted.
FLYING = (S.APPROACH, S.COMMITTED, S.STATION_KEEPING, S.OPERATOR_HOLD, S.RETREATING, S.ARRIVED)
LEAVING = (S.ABORTING, S.ABORTED)
_FREE = (S.APPROACH, S.RETREATING, S.ARRIVED)

#: From any of some states, on an event, to a state; None is the phase beneath an interruption.
TRANSITIONS: tuple[tuple[tuple[State, ...], Event, State | None], ...] = (
    ((S.APPROACH, S.RETREATING), E.WAYPOINT_REACHED, S.STATION_KEEPING),
    ((S.STATION_KEEPING,), E.CLEARED, S.APPROACH),
    ((S.STATION_KEEPING,), E.HOLD_LOST, S.APPROACH),
    ((S.OPERATOR_HOLD,), E.HOLD_LOST, S.OPERATOR_HOLD),
    ((S.APPROACH,), E.GOAL_REACHED, S.ARRIVED),
    ((S.ARRIVED,), E.GOAL_LOST, S.APPROACH),
    ((S.APPROACH,), E.CONTACT_PROVED, S.COMMITTED),
    ((S.COMMITTED,), E.CONTACT_UNPROVED, S.APPROACH),
    (_FREE, E.HOLD, S.OPERATOR_HOLD),
    ((S.OPERATOR_HOLD, S.RETREATING), E.GO, S.APPROACH),
    ((*_FREE, S.STATION_KEEPING, S.OPERATOR_HOLD), E.RETREAT, S.RETREATING),
    ((S.APPROACH, S.ARRIVED), E.NEW_GOAL, S.APPROACH),
    (FLYING, E.ABORT, S.ABORTING),
    ((S.APPROACH, S.COMMITTED), E.GAVE_UP, S.ABORTING),
    (FLYING, E.LATCH, S.ABORTING),
    ((S.ABORTING, S.ESCAPING), E.DRIFT_CLEAR, S.ABORTED),
    ((S.ABORTED,), E.DRIFT_UNCLEAR, S.ABORTING),
    (LEAVING, E.RESUME, S.APPROACH),
    ((*FLYING, *LEAVING), E.CAPTURE, S.CAPTURED),
    ((S.CAPTURED,), E.SEPARATION, S.ABORTING),
    ((S.CAPTURED,), E.RELEASE, S.APPROACH),
    ((*FLYING, S.INHIBITED, S.DOUBTING), E.INPUT_LOST, S.BLIND),
    ((*FLYING, S.INHIBITED, S.BLIND), E.INPUT_DOUBTED, S.DOUBTING),
    ((S.BLIND, S.DOUBTING), E.FALLBACK_SPENT, S.ESCAPING),
    ((*FLYING, *LEAVING, *INTERRUPTIONS), E.INHIBIT, S.INHIBITED),
    (INTERRUPTIONS, E.INPUT_GOOD, None),
)
_TABLE = {(state, event): to for states, event, to in TRANSITIONS for state in states}


class ModeMachine:
    """`state` is `phase`, unless an interruption is in force."""

    def __init__(self, phase: State = S.APPROACH) -> None:
        self.phase = phase
        self.state: State = phase if phase is S.CAPTURED else S.STARTING

    def allows(self, event: Event) -> bool:
        """Whether the phase has a row for an event."""
        return (self.phase, event) in _TABLE

    def fire(self, event: Event) -> bool:
        """Follow the table. Returns whether it has a row for this event."""
        if (self.state, event) in _TABLE:
            to = _TABLE[self.state, event] or self.phase
        elif self.allows(event) and _TABLE[self.phase, event] not in INTERRUPTIONS:
            self.phase = _TABLE[self.phase, event] or self.phase
            to = self.state
        else:
            return False
        if to not in INTERRUPTIONS:
            self.phase = to
        # An abort needs no fresh input, and a captured chaser no permission to stay silent.
        inhibited = to in (S.STARTING, S.INHIBITED) and self.phase is not S.CAPTURED
        self.state = to if self.phase in FLYING or inhibited else self.phase
        return True

"""The mode machine: every row of its table, and the manual's copy of it."""

import re
from pathlib import Path

import pytest

from itcbf_guidance.guidance.modes import (
    FLYING,
    INTERRUPTIONS,
    TRANSITIONS,
    Event,
    ModeMachine,
    State,
)

ROWS = {(state, event): to for states, event, to in TRANSITIONS for state in states}


def reachable():
    """Every (state, phase) that some run of events leads to, with one such run."""
    found, frontier = {}, [()]
    while frontier:
        events = frontier.pop(0)
        machine = after(events)
        if (machine.state, machine.phase) not in found:
            found[machine.state, machine.phase] = events
            frontier += [(*events, event) for event in Event]
    return found


def after(events):
    machine = ModeMachine()
    for event in events:
        machine.fire(event)
    return machine


REACHABLE = reachable()


def test_every_state_is_reached_and_every_event_has_a_row():
    assert {state for state, _ in REACHABLE} == set(State)
    assert {event for _, event in ROWS} == set(Event)
    assert len(ROWS) == sum(len(states) for states, _, _ in TRANSITIONS)


@pytest.mark.parametrize("event", Event)
def test_each_event_follows_the_table_from_everywhere(event):
    for (state, phase), events in REACHABLE.items():
        machine = after(events)
        fired = machine.fire(event)
        if (state, event) in ROWS:
            to = ROWS[state, event] or phase
            resting = to in (State.BLIND, State.DOUBTING) and phase not in FLYING
            assert fired and machine.state == (phase if resting else to)
        elif ROWS.get((phase, event), State.BLIND) not in INTERRUPTIONS:
            assert fired and machine.phase == ROWS[phase, event]
        else:
            assert not fired and (machine.state, machine.phase) == (state, phase)


def test_only_a_separation_or_a_release_ends_a_capture():
    assert {event for state, event in ROWS if state is State.CAPTURED} == {
        Event.SEPARATION,
        Event.RELEASE,
    }
    assert {state for state, phase in REACHABLE if phase is State.CAPTURED} == {State.CAPTURED}


def test_only_resume_leads_from_an_abort_back_to_the_mission():
    for (_, phase), events in REACHABLE.items():
        if phase in (State.ABORTING, State.ABORTED):
            back = {event for event in Event if after((*events, event)).phase in FLYING}
            assert back == {Event.RESUME}


def test_the_manual_shows_this_table():
    page = (Path(__file__).parents[2] / "docs" / "modes.md").read_text(encoding="utf-8")
    table = page.split("## Transitions")[1]
    groups = {"any flying phase": FLYING, "any interruption": INTERRUPTIONS}
    shown = {}
    for origins, event, to in re.findall(r"(?m)^\| (.*?) \| `(\w+)`.*? \| (.*?) \|$", table):
        states = [State(name) for name in re.findall(r"`(\w+)`", origins)]
        states += [state for name, group in groups.items() if name in origins for state in group]
        target = State(to.strip("`")) if to.startswith("`") else None
        shown |= {(state, Event(event)): target for state in states}
    assert shown == ROWS

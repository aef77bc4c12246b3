"""Waypoints, holds and the operator's commands, judged by the auditor."""

import json

import numpy as np
import pytest
from other_plant import Flight
from situations import pinned, scenario

from itcbf_guidance import Guidance

STILL = {"position_tolerance_m": 2, "speed_tolerance_mps": 0.02}
ERRORS = {
    "position_m": 0.1,
    "velocity_mps": 0.001,
    "impulse_mps": 1e-4,
    "impulse_fraction": 0.02,
    "acceleration_mps2": 5e-7,
}
OUTER = {"name": "outer", "position_m": [0, -300, 0], "duration_s": 900, "hold_s": 60, **STILL}
INNER = {"name": "inner", "position_m": [0, -100, 0], "duration_s": 900, **STILL}


def mission(commands=(), **sections):
    """From 500 m behind to 50 m, past two hold points. A zone of 250 m ends at the first."""
    commands = [{"at_s": at_s, "command": command} for at_s, command in commands]
    usual = {
        "chaser": {"position_m": [0, -500, 0]},
        "obstacles": [pinned([0, 0, 0], 250, until="outer")],
        "waypoints": [
            {**OUTER, "wait_for_go": True, "errors": {"position_m": 0.02}},
            {**INNER, "wait_for_go": True},
        ],
        "goal": {"position_m": [0, -50, 0], **STILL},
        "timing": {
            "sample_period_s": 5,
            "dwell_time_s": 30,
            "duration_s": 3900 if commands else 2700,
        },
        "errors": ERRORS,
        "operator": {"go_delay_s": 30, "commands": commands},
    }
    return scenario(**{**usual, **sections})


def flown(audited, *arguments, **sections):
    run = audited(mission(*arguments, **sections))
    assert (run.outcome, run.violations, run.uncertified_decisions) == ("arrived", (), 0)
    return run


def waits_for(what, leg):
    return lambda flight: (flight.last.mission.waiting_for, flight.last.mission.leg) == (what, leg)


@pytest.mark.parametrize("draw", ["random", "adversarial"])
def test_each_waypoint_is_reached_held_and_left_on_a_go(audited, draw):
    outer, inner = flown(audited, truth={"error_draw": draw}).waypoints
    assert (outer.name, inner.name) == ("outer", "inner")
    assert outer.reached_s <= 900 and 90 <= outer.left_s - outer.reached_s <= 100
    assert inner.reached_s <= outer.left_s + 900 and 30 <= inner.left_s - inner.reached_s <= 40


def test_a_late_go_moves_the_later_legs(audited):
    timing = {"sample_period_s": 5, "dwell_time_s": 30, "duration_s": 5000}
    outer, inner = flown(audited, operator={"go_delay_s": 1000}, timing=timing).waypoints
    assert outer.left_s >= outer.reached_s + 1060 and 500 < inner.reached_s - outer.left_s <= 900


def test_a_moving_waypoint_with_no_hold_is_flown_through(audited):
    gate = {**OUTER, "velocity_mps": [0, 0.15, 0], "hold_s": 0}
    (visit,) = flown(audited, waypoints=[gate]).waypoints
    assert visit.reached_s == visit.left_s


def test_a_waypoint_on_a_safety_ellipse_is_followed(audited):
    ellipse = {"radial_m": 30, "cross_track_m": 30, "behind_m": 400}
    circling = {
        "name": "outer",
        "safety_ellipse": ellipse,
        "duration_s": 900,
        "hold_s": 900,
        **STILL,
    }
    run = flown(audited, waypoints=[circling])
    (visit,) = run.waypoints
    held = [impulse for impulse in run.impulses if visit.reached_s <= impulse.time_s < visit.left_s]
    assert sum(np.linalg.norm(impulse.applied_mps) for impulse in held) < 0.04


def test_hold_stops_the_chaser_until_go(audited):
    run = flown(audited, [(400, "hold"), (1000, "go")])
    held = run.trajectory.hill[(run.trajectory.time_s > 550) & (run.trajectory.time_s < 1000), :3]
    assert np.ptp(held, axis=0).max() < 15 and run.waypoints[0].reached_s > 1000


def test_retreat_goes_back_to_the_last_hold_point_whose_zone_applies_again():
    flight = Flight(mission([(0, "go")])).fly(1100, waits_for("go", "outer"))
    assert flight.guidance.go() == (True, "leaving outer for inner now")
    flight.fly(flight.time_s + 600)
    assert "obstacle rock" not in flight.last.margins and flight.clearances_m()[-1] < 0
    assert flight.guidance.retreat() == (True, "going back to outer, and staying until `go`")
    flight.fly(3000, waits_for("go", "outer"))
    first, second = flight.last.mission.visits
    assert (first.name, second.name, second.left_s) == ("outer", "outer", None)
    assert flight.last.margins["obstacle rock"] > 0 and flight.last.margins["hold_radius"] > 0
    assert all(decision.certified for decision in flight.decisions)


def test_an_abort_ends_the_visit_and_resume_comes_back_to_it(audited):
    waypoints = [{**OUTER, "hold_s": 300}, {**INNER, "hold_s": 30}]
    run = flown(audited, [(940, "abort"), (1100, "resume")], waypoints=waypoints)
    assert [(visit.name, visit.left_s is None) for visit in run.waypoints] == [
        ("outer", True),
        ("outer", False),
        ("inner", False),
    ]


def test_each_command_says_what_will_happen_or_why_not():
    flight = Flight(mission()).fly(100)
    guidance, status = flight.guidance, flight.last.mission
    assert (status.leg, flight.last.severity) == ("outer", "ok")
    assert 0 < status.time_to_go_s <= 800 and 0 < status.delta_v_to_go_mps < 1
    assert guidance.go() == (False, "nothing waits for a go: the leg to outer is cleared")
    assert guidance.retreat() == (False, "no hold point has been passed yet: use `hold` or `abort`")
    accepted, message = guidance.hold()
    assert accepted and message.startswith("stopping at about [")
    assert flight.fly(105).last.mission.waiting_for == "go"
    assert guidance.abort()[0] and guidance.hold() == (
        False,
        "an abort is being flown: `resume` first",
    )


def test_a_restart_keeps_the_place_in_the_mission_and_the_dwell():
    flight = Flight(mission())
    for stop in (waits_for("hold", "outer"), waits_for("go", "outer"), waits_for("go", "inner")):
        before = flight.fly(2500, stop).last
        saved = json.loads(json.dumps(flight.guidance.snapshot()))
        last_burn_s = max(decision.time_s for decision in flight.decisions if decision.burns)
        flight.guidance = Guidance(flight.scenario, last_burn_s=last_burn_s, snapshot=saved)
        assert flight.guidance.snapshot() == saved
        after = flight.fly(flight.time_s + 5).last
        assert after.certified and after.mission.visits == before.mission.visits
        assert after.state == "station_keeping" and after.next_opportunity_s >= last_burn_s + 30
        if before.mission.waiting_for == "go":
            flight.guidance.go()
    assert flight.fly(2700, lambda flight: flight.last.mission.arrived).last.state == "arrived"


@pytest.mark.parametrize("damage", [{"phase": "blind"}, {"format": 2}, {"mission": {}}])
def test_a_damaged_snapshot_is_refused(damage):
    with pytest.raises(ValueError, match="snapshot cannot be taken up"):
        Guidance(mission(), snapshot={**Guidance(mission()).snapshot(), **damage})


def test_a_new_goal_is_flown_to_and_a_bad_one_is_refused():
    flight = Flight(scenario(obstacles=[pinned([0, 500, 0], 100)])).fly(300)
    assert flight.guidance.set_goal([0, 450, 0]) == (False, "the goal lies inside rock")
    assert "three finite numbers" in flight.guidance.set_goal([0, np.nan, 0])[1]
    assert flight.guidance.set_goal([0, -700, 20])[0]
    flight.fly(2450, lambda flight: flight.last.mission.arrived)
    assert flight.last.mission.goal_state == (0, -700, 20, 0, 0, 0)
    assert flight.states[-1][0, :3] == pytest.approx([0, -700, 20], abs=1)


def test_a_dropout_in_a_hold_is_sat_out_while_the_radius_can_be_proved():
    flight = Flight(mission()).fly(1100, waits_for("go", "outer"))
    flight.spoil, start_s = lambda flight, fix, tracks: (None, tracks), flight.time_s
    assert flight.fly(start_s + 300).last.state == "blind"
    flight.spoil = None
    assert flight.fly(start_s + 310).last.state == "station_keeping"
    assert len(flight.last.mission.visits) == 1 and all(d.certified for d in flight.decisions)

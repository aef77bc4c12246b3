"""Guidance with inputs that are bad, late, contradictory or missing."""

import time
from dataclasses import replace

import numpy as np
import pytest
from situations import pinned, scenario, situation

from itcbf_guidance import (
    Fix,
    Guidance,
    Latency,
    Proposal,
    Schedule,
    Tracks,
    load_scenario,
    simulate,
)

FLOWN = scenario(obstacles=[pinned([3000, 0, 0], 100)])
START = situation(FLOWN)


def inputs(time_s, burns=Schedule()):  # noqa: B008
    state = START.fly(burns, time_s).state(time_s)
    return Fix(time_s, state), replace(START.tracks, time_s=time_s)


def test_plain_lists_will_do_and_the_first_burn_starts_the_dwell():
    guidance = Guidance(FLOWN)
    tracks = Tracks(0, [[3000, 0, 0, 0, 0, 0]], [100], hill_fixed=[True])
    first = guidance.step(0, Fix(0, [0, -2000, 0, 0, 0, 0]), tracks)
    assert first.burns and first.certified and first.next_opportunity_s == 60
    assert first.certified_until_s >= 60 + 570 and first.margins["obstacle rock"] > 0
    with pytest.raises(ValueError, match="sample period"):
        guidance.step(7.0, None)


@pytest.mark.parametrize(
    ("fix", "tracks", "reason"),
    [
        (None, inputs(20)[1], "no navigation fix"),
        (inputs(20)[0], None, "no obstacle tracks"),
        (inputs(5)[0], inputs(20)[1], "fix is stale"),
        (inputs(20)[0], inputs(5)[1], "gone silent"),
        (inputs(25)[0], inputs(20)[1], "stamped after the time to fire, by 5 s"),
        (inputs(20)[0], inputs(57)[1], "tracks are stamped after the time to fire, by 37 s"),
        (Fix(20, [np.nan] * 6), inputs(20)[1], "NaN"),
        (Fix(20, [0, 1, 2]), inputs(20)[1], "six numbers"),
        (Fix(20, START.state, START.target / 1000), inputs(20)[1], "units"),
        (Fix(20, START.state, position_error_m=-1), inputs(20)[1], "negative"),
        (Fix(20, [0, 0, 0, 0, 7500, 0]), inputs(20)[1], "too fast"),
        (Fix(-1.7e9, START.state), inputs(20)[1], "fix is stale"),
        (inputs(20)[0], Tracks(-1.7e9, [[9e3] * 6], 1), "gone silent"),
        (inputs(20)[0], Tracks(20, [[9e3] * 6], 1, passive_safety_s=1e9), "50 orbits"),
        (inputs(20)[0], Tracks(20, [[np.inf] * 6], [1]), "not finite"),
        (inputs(20)[0], Tracks(20, [[9e3] * 6], [-1]), "radius_m is negative"),
        (inputs(20)[0], Tracks(20, np.ones((2001, 6)), np.ones(2001)), "limit is 2000"),
    ],
)
def test_bad_input_inhibits_burns_and_says_why(fix, tracks, reason):
    guidance = Guidance(FLOWN)
    decision = guidance.step(20, fix, tracks)
    assert decision.mode == "inhibited" and reason in decision.reason
    assert not decision.burns and not decision.certified and reason in decision.alerts[0]
    assert guidance.step(30, *inputs(30)).burns


def test_time_that_goes_back_never_shortens_a_dwell():
    guidance = Guidance(FLOWN, last_burn_s=-10)
    assert not guidance.step(10, *inputs(10)).burns
    late = guidance.step(15, *inputs(5))
    assert late.certified and not late.alerts
    assert "gone back" in guidance.step(5, *inputs(5)).reason
    assert not guidance.step(45, *inputs(45)).burns
    assert guidance.step(50, *inputs(50)).burns


def test_a_burn_reported_missed_is_planned_again_at_once():
    guidance = Guidance(FLOWN)
    first = guidance.step(0, *inputs(0))
    guidance.report_fired(0, [0, 0, 0])
    second = guidance.step(5, *inputs(5))
    assert second.replanned and second.certified and "did not fire" in second.alerts[0]
    assert second.delta_v_mps == pytest.approx(first.delta_v_mps, abs=0.02)


@pytest.mark.parametrize("fired", [True, False])
def test_with_no_driver_the_fixes_tell_whether_a_burn_fired(fired):
    guidance = Guidance(FLOWN)
    burn = Schedule.single(0, guidance.step(0, *inputs(0)).delta_v_mps * fired)
    decision = guidance.step(5, *inputs(5, burn))
    assert any("did not fire" in alert for alert in decision.alerts) != fired
    assert not decision.burns and decision.next_opportunity_s == 60


def test_a_fix_that_contradicts_the_bounds_is_announced_and_not_certified():
    guidance = Guidance(FLOWN, last_burn_s=0)
    guidance.step(5, *inputs(5))
    fix, tracks = inputs(10)
    decision = guidance.step(10, Fix(10, fix.state + np.array([3, 0, 0, 0, 0, 0])), tracks)
    assert not decision.certified and decision.severity == "error"
    assert "contradict the stated error bounds" in decision.alerts[0]


def test_a_track_that_jumps_into_the_way_is_seen_at_once():
    guidance = Guidance(FLOWN, last_burn_s=0)
    guidance.step(5, *inputs(5))
    fix, tracks = inputs(10)
    decision = guidance.step(10, fix, replace(tracks, states=[[0, -1950, 0, 0, 0, 0]]))
    assert not decision.certified and decision.margins["obstacle rock"] < 0
    assert "left its forecast" in decision.alerts[0]


@pytest.mark.parametrize("blind", [False, True])
def test_a_dropout_flies_the_certified_burns_unless_the_scenario_forbids_it(blind):
    faults = {"navigation_dropouts_s": [[2300, 2500]]}
    run = simulate(scenario(faults=faults, guidance={"blind_fallback": blind}))
    assert run.outcome == ("arrived" if blind else "timeout")
    assert any("stale" in alert.text for alert in run.alerts)


def test_guidance_follows_a_target_that_is_not_on_the_scenarios_orbit():
    lunar = scenario(orbit={"semi_major_axis_m": 8e6, "eccentricity": 0.1, "true_anomaly_deg": 80})
    fix = Fix(0, START.state, lunar.orbit.target_state())
    told, assumed = (Guidance(flown).step(0, fix).delta_v_mps for flown in (scenario(), lunar))
    assert told == pytest.approx(assumed, abs=1e-3)


def test_in_the_background_the_fallback_flies_until_the_plan_comes():
    patient = replace(FLOWN, timing=replace(FLOWN.timing, duration_s=4800))
    guidance, decisions = Guidance(patient, latency=Latency(planning_s=20)), []
    try:
        deadline = time.monotonic() + 120
        while not (decisions and decisions[-1].burns) and time.monotonic() < deadline:
            time_s = 5.0 * len(decisions)
            decisions.append(guidance.step(time_s, *inputs(time_s)))
            time.sleep(0.05)  # The clock's pace: nothing here waits for the planner.
    finally:
        guidance.close()
    assert not decisions[0].burns and decisions[-1].burns
    assert all(decision.certified for decision in decisions)


def test_a_tracker_that_omits_passive_safety_does_not_switch_it_off():
    flown = scenario(obstacles=[pinned([0, 300, 0], 100, passive_safety_s=3000)])
    tracks = Tracks(0, [[0, 300, 0, 0, 0, 0]], [100], hill_fixed=[True])
    assert "drift rock" in Guidance(flown).step(0, Fix(0, START.state), tracks).margins


def test_a_track_whose_velocity_jumps_is_seen_at_once():
    guidance = Guidance(scenario(), last_burn_s=0)
    guidance.step(5, inputs(5)[0], Tracks(5, [[0, -1800, 0, 0, 0, 0]], 100))
    decision = guidance.step(10, inputs(10)[0], Tracks(10, [[0, -1800, 0, 0, -20, 0]], 100))
    assert not decision.certified and "left its forecast" in decision.alerts[0]


def test_one_wild_fix_is_set_aside_and_a_second_is_doubted():
    guidance = Guidance(FLOWN, last_burn_s=0)
    guidance.step(5, *inputs(5))
    inside = [3000, 0, 0, 0, 0, 0]
    first = guidance.step(10, Fix(10, inside), inputs(10)[1])
    assert first.state == "approach" and "setting this one aside" in first.alerts[0]
    second = guidance.step(15, Fix(15, inside), inputs(15)[1])
    assert (second.state, second.certified) == ("doubting", False)
    assert second.margins["obstacle rock"] > 0


def test_times_that_are_not_the_scenarios_are_refused_at_once():
    guidance = Guidance(scenario())
    assert "too far from time 0" in guidance.step(1.7e9, Fix(1.7e9, START.state)).reason
    guidance = Guidance(scenario())
    guidance.step(0, Fix(0, START.state))
    guidance.report_fired(1.7e9, [1, 0, 0])
    decision = guidance.step(5, None)
    assert decision.next_opportunity_s == 60 and "far ahead" in decision.alerts[0]


def test_after_a_restart_a_fix_from_before_the_last_burn_is_not_used():
    assert "after the last burn" in Guidance(FLOWN, last_burn_s=100).step(105, *inputs(100)).reason


def test_a_burn_that_was_not_commanded_is_counted_before_any_fix_shows_it():
    flown = scenario(obstacles=[pinned([0, -1850, 0], 100)], guidance={"law": "filter"})
    guidance, tracks = Guidance(flown), situation(flown).tracks
    assert guidance.step(0, inputs(0)[0], tracks).certified
    guidance.report_fired(0, [0, 2, 0])
    decision = guidance.step(5, None)
    assert not decision.certified and decision.next_opportunity_s == 60


def test_a_contact_whose_burn_never_fired_is_not_taken_for_docked():
    flown = load_scenario("station_docking", ["chaser.position_m=[0,-21,0]", "obstacles=[]"])

    class Commit:
        def propose(self, now):
            burn = Schedule([0], [[-0.001, 0.075, 0]])
            return [Proposal(burn, 15, "", contact_by_s=15)] if now.time_s == 0 else []

    guidance, still = Guidance(flown, Commit()), [0, -21, 0, 0, 0, 0]
    assert guidance.step(0, Fix(0, still)).burns
    guidance.report_fired(0, [0, 0, 0])
    assert "contact" not in guidance.step(30, Fix(30, still)).reason
    assert guidance.abort()[0]

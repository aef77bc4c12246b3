"""Holds flown in closed loop, and the operator's stop."""

from dataclasses import replace

import numpy as np
import pytest
from situations import pinned, scenario, situation, sphere

from benchmarks.holds import holding
from itcbf_guidance import load_scenario, simulate
from itcbf_guidance.laws.station_keeping import StationKeepingLaw
from itcbf_guidance.laws.stop import nearest_hold
from itcbf_guidance.safety.gate import check
from itcbf_guidance.safety.situation import HoldRegion, least_hold_radius_m
from itcbf_guidance.scenario.model import Thruster

ERRORS = {"position_m": 0.1, "velocity_mps": 0.0005, "impulse_fraction": 0.02}


def stay(name, hold_s, draw="adversarial"):
    mission = load_scenario(
        "iss_mission", ["timing.sample_period_s=20", f"truth.error_draw={draw}"]
    )
    return replace(holding(mission, name, hold_s), obstacles=())


def fuel_of_a_kept_hold(run):
    (visit,) = run.waypoints
    assert visit.left_s is not None and not run.violations and not run.uncertified_decisions
    return sum(np.linalg.norm(b.applied_mps) for b in run.impulses if b.time_s < visit.left_s)


@pytest.mark.parametrize("name", ["ahead", "close"])
def test_an_orbit_on_the_v_bar_costs_a_few_times_the_drag(audited, name):
    assert fuel_of_a_kept_hold(audited(stay(name, 5600, "random"))) < 4 * 8e-7 * 5600


@pytest.mark.parametrize("most_mps", [2.0, 0.06])
def test_hovering_below_costs_no_more_than_the_fall_that_it_stops(audited, most_mps):
    flown = replace(stay("below", 700), thruster=Thruster(0.002, most_mps))
    # 3n²x, at 400 m.
    assert fuel_of_a_kept_hold(audited(flown)) < 1.53e-3 * 700 * 1.1


def test_the_least_radius_can_be_kept():
    flown = stay("close", 400)
    radius_m = 1.02 * least_hold_radius_m(flown, flown.errors, (0, 40, 0))
    waypoint = replace(flown.waypoints[0], hold_radius_m=radius_m, position_tolerance_m=0.15)
    assert fuel_of_a_kept_hold(simulate(replace(flown, waypoints=(waypoint,)))) < 0.05


def keeping(flown, centre, radius_m):
    now = situation(flown, 0.1, 0.0005)
    return replace(now, hold=HoldRegion(0.0, [*centre, 0, 0, 0], radius_m))


def first_accepted(law, now):
    return next(proposal for proposal in law.propose(now) if check(now, proposal, True).holds)


def test_noise_in_the_middle_of_the_room_causes_no_burn():
    flown = scenario(
        chaser={"position_m": [0.1, -300, 0], "velocity_mps": [0, 3e-4, 3e-4]}, errors=ERRORS
    )
    proposal = first_accepted(StationKeepingLaw(), keeping(flown, (0, -300, 0), 30))
    assert not len(proposal.schedule) and proposal.review_s > 500


def test_a_drift_that_would_lose_passive_safety_is_mended_well_inside_the_radius():
    station = pinned([0, 0, 0], 200, passive_safety_s=17000)
    flown = scenario(
        chaser={"position_m": [0, -300, 0], "velocity_mps": [0, -0.002, 0]},
        errors=ERRORS,
        obstacles=[station],
    )
    now, law = keeping(flown, (0, -300, 0), 90), StationKeepingLaw(release_s=0.0)
    assert check(now, next(law.propose(now)), True).cause.startswith("drift")
    burns = first_accepted(law, now).schedule
    assert burns.times_s[0] == 0 and burns.delta_v_mps < 0.01


def test_a_zone_that_crosses_the_hold_makes_the_law_give_it_up_by_name():
    debris = sphere([0, -300, 400], 50, velocity_mps=[0, 0, -1])
    flown = scenario(chaser={"position_m": [0, -300, 0]}, errors=ERRORS, obstacles=[debris])
    now, law = keeping(flown, (0, -300, 0), 5), StationKeepingLaw()
    *_, first = law.propose(now)
    *_, later = law.propose(replace(now, time_s=60.0))
    assert (first.aim, later.aim) == ("hold", "abort") and "obstacle rock" in later.problem


def test_the_nearest_hold_is_where_braking_ends_if_that_is_safe():
    moving = {"position_m": [-100, -2000, 0], "velocity_mps": [0, 1, 0]}
    goal, by_s = nearest_hold(situation(scenario(chaser=moving, thruster={"max_impulse_mps": 0.2})))
    # Five burns a minute apart leave 0.8, 0.6, 0.4 and 0.2 m/s.
    assert goal.position_m == pytest.approx((-100, -1880, 0)) and by_s > 240


def test_the_nearest_hold_is_elsewhere_if_a_drift_from_rest_is_unsafe():
    station = pinned([0, 0, 0], 200, passive_safety_s=12000)
    flown = scenario(chaser={"position_m": [-20, -600, 0]}, errors=ERRORS, obstacles=[station])
    goal, _ = nearest_hold(situation(flown, 0.1, 0.0005))
    assert 10 < np.linalg.norm(np.subtract(goal.position_m, (-20, -600, 0))) < 40
    there = replace(flown, chaser=replace(flown.chaser, position_m=goal.position_m))
    assert first_accepted(
        StationKeepingLaw(), keeping(there, goal.position_m, 3 * goal.position_tolerance_m)
    )


@pytest.mark.parametrize("start", [[0.3, -80, 0], [3.45, -40, 0]])
def test_the_operators_hold_stops_inside_the_corridor(audited, start):
    settings = [f"chaser.position_m={start}", "chaser.velocity_mps=[0,0.1,0]", "obstacles=[]"]
    settings += ["timing.sample_period_s=5", "timing.duration_s=1300"]
    run = audited(
        load_scenario(
            "station_docking", [*settings, "operator.commands=[{at_s: 0, command: hold}]"]
        )
    )
    assert run.outcome == "timeout" and not run.uncertified_decisions
    assert np.linalg.norm(run.trajectory.hill[:, :3] - start, axis=1).max() < 3
    assert run.decisions[-1].reason == "keeping station"

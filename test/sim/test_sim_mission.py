"""Missions in the plant: guidance's word on each visit, judged against the truth."""

import math

import numpy as np
import pytest
from flights import ORBIT, TIMING, decision, docking, fly, hop, obstacle, scenario

from itcbf_guidance.guidance.messages import MissionStatus, Visit
from itcbf_guidance.orbit.arrays import norm, unit
from itcbf_guidance.report.legs import fuel_by_leg, legs
from itcbf_guidance.report.record import GoalChange, read_run
from itcbf_guidance.report.summary import print_summary
from itcbf_guidance.sim.loop import simulate
from itcbf_guidance.sim.operator import SimulatedOperator


def waypoint(name="gate", position_m=(0, -500, 0), **keys):
    usual = {"position_tolerance_m": 1, "speed_tolerance_mps": 0.01, "duration_s": 100}
    return {"name": name, "position_m": list(position_m), **usual, **keys}


def claims(*stays, also=lambda plant: None):
    """Decisions that tell of these stays at `gate`: reached, ended, and whether by leaving."""

    def note(plant):
        now = plant.time_s
        begun = [stay for stay in stays if stay[0] <= now]
        visits = tuple(Visit("gate", a, b if left and b <= now else None) for a, b, left in begun)
        staying = bool(begun) and now < begun[-1][1]
        leg = "goal" if visits and visits[-1].left_s is not None else "gate"
        also(plant)
        plant.note(decision(now, mission=MissionStatus(leg, staying, visits=visits)))

    return note


def broken(run):
    return {violation.name: violation for violation in run.violations}


def test_a_visit_is_recorded_with_the_fuel_of_each_leg(tmp_path, capsys):
    burns = {0: (0, 0, 0.001), 40: (0, 0, 0.002), 100: (0, 0, 0.1), 200: (0, 0, 0.2)}
    run = fly(scenario(waypoints=[waypoint()]), burns, out=tmp_path, each=claims((20, 100, True)))
    again = read_run(tmp_path)
    assert run.violations == ()
    assert run.waypoints == again.waypoints == (Visit("gate", 20, 100),)
    assert [(leg.start_s, leg.end_s) for leg in legs(again)] == [(0, 20), (20, 100), (100, 400)]
    assert fuel_by_leg(again) == pytest.approx({"to gate": 0.001, "at gate": 0.002, "to goal": 0.3})
    held = np.isfinite(again.trajectory.margins["hold gate"])
    assert again.trajectory.time_s[held].tolist() == list(range(20, 100, 2))
    print_summary(run, None)
    assert "at gate: 0.0020 m/s in 1 burns, 20 to 100 s" in capsys.readouterr().out


def test_a_waypoint_claimed_from_too_far_or_too_fast_is_a_violation():
    run = fly(scenario(waypoints=[waypoint()]), {0: (0, 0, 0.06)}, each=claims((20, 22, True)))
    assert broken(run)["waypoint gate"].margin == pytest.approx(-0.2, abs=1e-3)
    assert broken(run)["waypoint_speed gate"].margin == pytest.approx(-0.05, abs=1e-4)


@pytest.mark.parametrize(
    ("stay", "faults", "breaks"),
    [
        ((0, 100, True), {}, True),
        ((0, 100, False), {}, True),
        ((0, 40, False), {}, False),
        ((0, 100, False), {"thrusters_dead_at_s": 30}, False),
    ],
)
def test_the_radius_applies_while_the_stay_lasts_and_the_thrusters_live(stay, faults, breaks):
    run = fly(
        scenario(waypoints=[waypoint()], faults=faults), {10: (0, 0, 0.07)}, each=claims(stay)
    )
    assert [(v.name, v.time_s) for v in run.violations] == [("hold gate", 52)] * breaks


def test_a_falling_waypoint_and_an_ellipsoid_are_judged_as_the_auditor_does(audit, tmp_path):
    start = {"position_m": [-300, -900, 50], "velocity_mps": [0, 0.5, 0]}
    gate = waypoint(**start, motion="orbit", hold_radius_m=2)
    zones = [
        {"name": "long", "semi_axes_m": [100, 400, 50], "position_m": [-20, 10, 5]},
        {"name": "free", "semi_axes_m": [30, 10, 80], "position_m": [-250, -800, 0]},
    ]
    zones[0] |= {"motion": "hill_fixed", "passive_safety_s": 9000, "until": "gate"}
    world = scenario(
        orbit=ORBIT | {"gravity": "j2"}, chaser=start, waypoints=[gate], obstacles=zones
    )
    burns = {20: (0.02, 0, 0), 200: (0.5, 1.5, 0)}
    run = fly(world, burns, out=tmp_path, each=claims((0, 200, True)))
    found = audit(tmp_path)
    assert {name: run.margins[name] for name in found["margins"]} == pytest.approx(
        found["margins"], abs=1e-3
    )
    assert found["faults"] == [f"the hold at gate strayed {2 - run.margins['hold gate']:.4g} m"]


def test_a_zone_is_lifted_on_leaving_and_applies_again_at_the_next_visit():
    zone = obstacle("zone", 50, (0, 0, 0), motion="hill_fixed", until="gate", passive_safety_s=90)
    stays = (0, 40, True), (100, 140, False), (200, 240, True)
    run = fly(scenario(waypoints=[waypoint()], obstacles=[zone]), each=claims(*stays))
    for name in ("obstacle zone", "drift zone"):
        applied_s = run.trajectory.time_s[np.isfinite(run.trajectory.margins[name])]
        assert applied_s.tolist() == [*range(0, 40, 2), *range(100, 240, 2)]


def test_errors_change_for_good_on_the_first_leaving():
    lidar = {"position_m": 0, "position_fraction": 0.01, "range_from_m": [0, -490, 0]}
    world = scenario(
        waypoints=[waypoint(errors=lidar | {"impulse_mps": 1e-5})],
        errors={"position_m": 3, "impulse_mps": 1e-4},
        truth={"error_draw": "bias"},
    )
    sizes = {}

    def measure(plant):
        sizes[plant.time_s] = norm((plant.sense()[0].state - plant.true_state()[0])[:3])

    burns = {time_s: (0, 0, 1e-4) for time_s in (0, 40, 120)}
    run = fly(world, burns, each=claims((0, 40, True), (100, 500, False), also=measure))
    assert [sizes[t] for t in (0, 40, 42, 120)] == pytest.approx([3, 3, 0.1, 0.1], abs=1e-3)
    missed = [math.dist(burn.applied_mps, burn.commanded_mps) for burn in run.impulses]
    assert missed == pytest.approx([1e-4, 1e-5, 1e-5])


def test_the_adversary_works_on_an_ellipsoids_normal_until_the_zone_is_lifted():
    zone = {"name": "zone", "semi_axes_m": [100, 400, 100], "position_m": [-100, -100, 0]}
    world = scenario(
        obstacles=[zone | {"motion": "hill_fixed", "until": "gate"}],
        waypoints=[waypoint(position_m=(0, -500, 0.5))],
        errors={"position_m": 1},
        truth={"error_draw": "adversarial"},
    )
    error = {}

    def measure(plant):
        error[plant.time_s] = (plant.sense()[0].state - plant.true_state()[0])[:3]

    fly(world, each=claims((10, 20, True), also=measure))
    assert error[0] == pytest.approx(unit(np.array([100 / 100**2, -400 / 400**2, 0])), abs=1e-6)
    assert error[12] == pytest.approx([0, 0, 1], abs=1e-3)
    assert error[22] == pytest.approx([0, 1, 0], abs=1e-3)


def test_the_goal_does_not_count_before_the_waypoints_are_done():
    goal = {"position_m": [0, -500, 0], "position_tolerance_m": 1, "speed_tolerance_mps": 0.01}
    world = scenario(goal=goal, waypoints=[waypoint()])
    assert fly(world, each=claims((10, 30, True))).end_time_s == 30
    assert "waypoint gate not done" in fly(world, each=claims((10, 30, False))).end_reason


def test_a_moving_goal_is_met_at_its_velocity():
    goal = {"position_m": [0, -500, 0], "position_tolerance_m": 1, "speed_tolerance_mps": 0.01}
    run = fly(scenario(goal=goal | {"velocity_mps": [0, 0, 0.2]}), {40: (0, 0, 0.2)})
    assert (run.outcome, run.end_time_s) == ("arrived", 40)


def test_contact_before_the_waypoints_are_done_is_a_violation():
    run = fly(docking([0, -0.5, 0], [0, 0.07, 0], waypoints=[waypoint(position_m=(0, -20, 0))]))
    assert [(v.name, v.margin) for v in run.violations] == [("skipped gate", -20)]


def test_a_start_at_the_port_is_no_contact_until_the_chaser_has_backed_away():
    gate = waypoint(position_m=(0, -1, 0), speed_tolerance_mps=0.1)
    world = docking([0, -1e-4, 0], [0, 1e-4, 0], waypoints=[gate])
    run = fly(world, {4: (0, -0.05, 0), 24: (0.002, 0.12, 0)}, each=claims((22, 24, True)))
    assert run.outcome == "arrived"
    assert run.end_time_s == pytest.approx(24 + 1 / 0.07, abs=0.1)


def said(operator, stays):
    """What the operator says when, to a guidance that waits for go during `stays`."""
    world = scenario(waypoints=[waypoint(hold_s=30, wait_for_go=True)], operator=operator)
    person, heard = SimulatedOperator(world), []
    for time_s in range(0, 400, 2):
        heard += [(time_s, command) for command in person.commands(time_s)]
        status = MissionStatus()
        for reached_s, until_s in stays:
            if reached_s <= time_s < until_s:
                waiting = "go" if time_s >= reached_s + 30 else "hold"
                status = MissionStatus("gate", True, waiting, visits=(Visit("gate", reached_s),))
        person.observe(status)
    return heard


def script(**times_s):
    return {"commands": [{"at_s": at_s, "command": name} for name, at_s in times_s.items()]}


@pytest.mark.parametrize(
    ("operator", "stays", "heard"),
    [
        ({}, [(10, 100)], [(100, "go")]),
        ({"go_delay_s": None}, [(10, 400)], []),
        ({"go_delay_s": 45}, [(10, 150)], [(86, "go"), (132, "go")]),
        (script(resume=9, abort=3), [], [(4, "abort"), (10, "resume")]),
        (script(hold=50, go=300), [(10, 300)], [(50, "hold"), (300, "go")]),
        (script(retreat=50), [(110, 200)], [(50, "retreat"), (200, "go")]),
        (script(retreat=50, go=300), [(110, 300)], [(50, "retreat"), (300, "go")]),
    ],
)
def test_the_operator_says_go_after_a_served_hold_unless_the_script_says_otherwise(
    operator, stays, heard
):
    assert said(operator, stays) == heard


def test_an_abort_does_not_end_a_run_that_will_be_resumed(tmp_path):
    def converse(plant):
        for command in plant.commands():
            plant.answer(command, True, "very well")
        plant.note(decision(plant.time_s, mode="aborted" if 20 <= plant.time_s < 60 else "hold"))

    world = scenario(operator=script(abort=10, resume=60), timing=TIMING | {"duration_s": 100})
    assert fly(world, out=tmp_path, each=converse).outcome == "timeout"
    commands = [(c.time_s, c.command, c.accepted, c.message) for c in read_run(tmp_path).commands]
    assert commands == [(10, "abort", True, "very well"), (60, "resume", True, "very well")]


def test_a_real_operators_go_joins_the_recorded_script_and_so_passes_the_audit(audit, tmp_path):
    def hear(plant):
        if plant.time_s == 40:
            plant.answer("hold", False, "not now", outside=True)
            plant.answer("set_goal", True, "as you like", outside=True)
            plant.answer("go", True, "going", outside=True)

    world = scenario(waypoints=[waypoint(wait_for_go=True)], operator={"go_delay_s": None})
    run = fly(world, out=tmp_path, each=claims((10, 40, True), also=hear))
    assert [(order.at_s, order.command) for order in run.scenario.operator.commands] == [(40, "go")]
    assert len(run.commands) == 3
    assert audit(tmp_path)["faults"] == []


def test_a_goal_given_at_run_time_is_the_one_that_the_plant_judges(tmp_path):
    def divert(time_s, guidance):
        if time_s == 100:
            assert guidance.set_goal([0, -70, 10])[0]

    run = simulate(hop(), out=tmp_path, operator=divert)
    assert run.outcome == "arrived"
    assert math.dist(run.trajectory.hill[-1, :3], (0, -70, 10)) <= 1
    assert read_run(tmp_path).goal_changes == (GoalChange(100, (0, -70, 10), (0, 0, 0)),)

"""The planned law in the closed loop."""

import json
from dataclasses import replace

import numpy as np
import pytest
from situations import pinned, scenario, sphere

from benchmarks import flights
from benchmarks.docking import PORTS, REFERENCES
from benchmarks.generator import generate
from itcbf_guidance import NoTransfer, load_scenario, plan, simulate


def arrives(run):
    assert (run.outcome, run.violations, run.uncertified_decisions) == ("arrived", (), 0)


def says(run, text):
    return any(text in alert.text for alert in run.alerts)


@pytest.mark.parametrize(("name", "settings", "best_mps", "allowed"), REFERENCES)
def test_fuel_is_near_the_reference_from_a_single_plan(name, settings, best_mps, allowed):
    run = simulate(load_scenario(name, settings))
    arrives(run)
    assert run.total_delta_v_mps <= allowed * best_mps
    assert sum(decision.replanned for decision in run.decisions) == 1


@pytest.mark.parametrize("draw", ["random", "bias", "adversarial"])
@pytest.mark.parametrize(("name", "most_mps"), [("elliptic_errors", 8), ("station_docking", 1.5)])
def test_it_arrives_under_errors(name, most_mps, draw):
    run = simulate(load_scenario(name, [f"truth.error_draw={draw}"]), seed=2)
    arrives(run)
    assert run.total_delta_v_mps <= most_mps and not says(run, "contradict")


@pytest.mark.parametrize("port", ["nadir", "ahead", "out of plane"])
def test_it_docks_at_other_ports_and_the_audit_agrees(port, audit, tmp_path):
    axis = np.array(PORTS[port])
    settings = [
        f"constraints.corridor.axis={axis.tolist()}",
        f"goal.position_m={(20 * axis).tolist()}",
    ]
    arrives(simulate(load_scenario("station_docking", settings), out=tmp_path))
    findings = audit(tmp_path)
    assert findings["arrived"] and not findings["faults"]


@pytest.mark.parametrize(
    ("seed", "errors"), [*((s, False) for s in range(6)), (3, True), (4, True), (74, True)]
)
def test_generated_scenarios_arrive(seed, errors):
    run, faults = flights.fly(generate(seed, errors), seed, audit=False)
    assert run.outcome == "arrived" and not faults


def test_no_deadlock_when_chaser_obstacle_and_goal_are_in_line():
    timing = {"sample_period_s": 1, "dwell_time_s": 10, "duration_s": 200}
    orbit = {"semi_major_axis_m": 4.2164e7}
    chaser = {"position_m": [0, 0, 2000]}
    run = simulate(
        scenario(orbit=orbit, chaser=chaser, timing=timing, obstacles=[pinned([0, 0, 1000], 400)])
    )
    arrives(run)
    assert run.margins["obstacle rock"] < 40


def test_a_weak_thruster_brakes_over_many_dwells():
    run = simulate(scenario(thruster={"max_impulse_mps": 0.1, "min_impulse_mps": 0.03}))
    arrives(run)
    sizes = [np.linalg.norm(impulse.commanded_mps) for impulse in run.impulses]
    assert min(sizes) >= 0.03 and max(sizes) <= 0.1
    assert sum(impulse.time_s > 1800 for impulse in run.impulses) >= 5


def test_a_late_track_on_the_path_causes_a_replan():
    free = simulate(scenario())
    blocker = pinned(free.trajectory.hill[300, :3].tolist(), 150, detected_at_s=700)
    run = simulate(scenario(obstacles=[blocker]))
    arrives(run)
    assert [row.time_s for row in run.decisions if row.replanned] == [0, 700]


def test_a_goal_on_a_keep_out_surface_is_reached():
    goal = {"position_m": [0, -500, 0], "position_tolerance_m": 0.5, "speed_tolerance_mps": 0.01}
    arrives(simulate(scenario(goal=goal, obstacles=[sphere([0, 0, 0], 500)])))


@pytest.mark.parametrize(
    "sections",
    [
        {"timing": {"sample_period_s": 0.5, "dwell_time_s": 0.5, "duration_s": 300.2}},
        {"timing": {"sample_period_s": 60, "dwell_time_s": 2400, "duration_s": 2400}},
        {"timing": {"sample_period_s": 60, "dwell_time_s": 600, "duration_s": 60000}},
        {"chaser": {"position_m": [2000, -90000, 0], "velocity_mps": [0, -4, 0]}},
        {"chaser": {"position_m": [0, -1.5, 0]}},
        {"thruster": {"min_impulse_mps": 0.3}},
    ],
)
def test_unusual_scenarios_arrive(sections):
    arrives(simulate(scenario(**sections)))


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"obstacles": [pinned([0, 0, 0], 300)]}, "inside obstacle rock"),
        ({"thruster": {"max_impulse_mps": 0.005}}, "deadline cannot be met"),
    ],
)
def test_what_cannot_be_done_is_said_and_the_chaser_stays_safe(sections, message):
    chaser = {"position_m": [0, -2000, 0], "velocity_mps": [-0.3, 0, 0]}
    flown = scenario(chaser=chaser, constraints={"behind_target": True}, **sections)
    with pytest.raises(NoTransfer, match=message):
        plan(flown)
    run = simulate(flown)
    assert run.outcome == "timeout" and says(run, message)
    assert run.uncertified_decisions == 0 and run.total_delta_v_mps < 1


@pytest.mark.parametrize("detected_s", [0, 100])
def test_inside_a_zone_it_escapes_and_is_honest(detected_s):
    flown = scenario(obstacles=[pinned([50, -2000, 0], 300, detected_at_s=detected_s)])
    run = simulate(flown)
    assert run.outcome == "violated" and says(run, "nothing passes the gate")
    assert run.uncertified_decisions > 0 and run.decisions[-1].certified
    assert (
        run.trajectory.margins["obstacle rock"][run.trajectory.time_s > detected_s + 120].min() > 0
    )


def test_missed_burns_are_noticed_and_made_up():
    run = simulate(load_scenario("debris_field", ["faults.missed_burns=[1,3]"]))
    assert run.outcome == "arrived" and says(run, "did not fire")


def test_errors_past_their_bounds_are_announced():
    run = simulate(
        replace(scenario(), truth=replace(scenario().truth, acceleration_mps2=(0, 1e-4, 0)))
    )
    assert says(run, "contradict the stated error bounds")


@pytest.mark.parametrize("dead_s", [1000, 4600, 7000])
def test_dead_thrusters_leave_the_station_clear(dead_s):
    run = simulate(load_scenario("passive_approach", [f"faults.thrusters_dead_at_s={dead_s}"]))
    assert run.outcome == "timeout" and run.margins["drift station"] > 0


def test_a_thruster_that_needs_two_burns_to_stop_still_makes_contact(audited):
    arrives(audited(load_scenario("station_docking", ["thruster.max_impulse_mps=0.05"]), seed=1))


@pytest.mark.parametrize(
    ("radius_m", "port_m", "draw"), [(15, 20, "random"), (90, 100, "adversarial")]
)
def test_a_noisy_track_of_the_station_does_not_hide_its_own_port(audited, radius_m, port_m, draw):
    settings = [
        f"obstacles=[{{name: station, radius_m: {radius_m}, position_m: [0, 0, 0]}}]",
        f"goal.position_m=[0, {-port_m}, 0]",
        f"goal.position_tolerance_m={port_m / 200}",
        f"truth.error_draw={draw}",
    ]
    arrives(audited(load_scenario("station_docking", settings), seed=1))


def passive_with_errors(behind_m):
    """`passive_approach` with the errors of `station_docking`, to a goal this far behind."""
    flown = load_scenario("passive_approach", [f"goal.position_m=[0,{-behind_m},0]"])
    return replace(flown, errors=load_scenario("station_docking").errors)


def test_passive_safety_under_errors_costs_little_more_fuel(audited):
    run = audited(passive_with_errors(1500))
    arrives(run)
    assert run.total_delta_v_mps < 1.2


def test_a_goal_too_near_for_passive_safety_under_errors_is_explained():
    run = simulate(passive_with_errors(400))
    assert run.outcome == "timeout" and says(run, "the errors allow a drift into station")


def test_the_plan_command(itcbf):
    printed, data = (
        itcbf("plan", "debris_field"),
        json.loads(itcbf("plan", "debris_field", "--json").stdout),
    )
    assert (
        printed.returncode == 0 and f"Fuel: {data['total_delta_v_mps']:.3f} m/s" in printed.stdout
    )
    assert data["certified"] and min(data["margins"].values()) > 0
    refused = itcbf("plan", "debris_field", "--set", "timing.duration_s=300")
    assert refused.returncode == 1 and "deadline cannot be met" in refused.stderr

"""The plant's verdicts: against cases worked by hand, and against the independent auditor."""

import math

import numpy as np
import pytest
from flights import CORRIDOR, ERRORS, ORBIT, TIMING, docking, fly, obstacle, scenario

from itcbf_guidance.orbit.hill import from_hill, to_hill
from itcbf_guidance.orbit.kepler import kepler_flow


def crosser(miss_m, at_s, speed_mps):
    """An obstacle of radius 2 m that passes `miss_m` ahead of a chaser parked at the origin."""
    orbit = scenario().orbit
    target = orbit.target_state()
    then = kepler_flow(orbit.mu_m3ps2, target, np.array(at_s))
    passing = then + from_hill(then, np.array([0, miss_m, 0, 0, 0, speed_mps]))
    start = to_hill(target, kepler_flow(orbit.mu_m3ps2, passing, np.array(-at_s)) - target)
    return obstacle("bolt", 2, start[:3].tolist(), velocity_mps=start[3:].tolist())


@pytest.mark.parametrize("speed_mps", [3.0, 500.0, 7000.0])
@pytest.mark.parametrize(("miss_m", "outcome"), [(1.99, "violated"), (2.01, "timeout")])
def test_a_small_fast_object_is_caught_between_samples(speed_mps, miss_m, outcome):
    run = fly(
        scenario(
            chaser={"position_m": [0, 0, 0]},
            goal={"position_m": [0, -90, 0], "position_tolerance_m": 1, "speed_tolerance_mps": 1},
            timing={"sample_period_s": 10, "dwell_time_s": 20, "duration_s": 60},
            obstacles=[crosser(miss_m, 23.7, speed_mps)],
        )
    )
    assert run.outcome == outcome
    assert run.margins["obstacle bolt"] == pytest.approx(miss_m - 2, abs=1e-4)
    assert run.trajectory.time_s[run.trajectory.margins["obstacle bolt"].argmin()] == 20


def test_a_start_inside_a_zone_is_violated_and_the_escape_is_flown():
    inside = obstacle(position_m=(0, -500, 10), motion="hill_fixed")
    run = fly(scenario(obstacles=[inside]), {0: (0, 0, -1)})
    (violation,) = run.violations
    assert (run.outcome, run.end_time_s) == ("violated", 400)
    assert (violation.name, violation.time_s) == ("obstacle rock", 0)
    assert violation.margin == pytest.approx(-40)
    assert run.trajectory.margins["obstacle rock"][-1] > 300


def test_an_undetected_obstacle_is_judged_and_has_no_track_until_detected():
    hidden = obstacle("hidden", 20, (0, -500, 15), motion="hill_fixed", detected_at_s=101)
    ids = {}
    run = fly(
        scenario(obstacles=[hidden, obstacle()]),
        each=lambda plant: ids.update({plant.time_s: plant.sense()[1].ids.tolist()}),
    )
    assert run.violations[0].time_s == 0
    assert (ids[100], ids[102]) == ([1], [0, 1])


def test_the_speed_before_a_burn_at_time_zero_counts():
    run = fly(
        scenario(
            chaser={"position_m": [0, -500, 0], "velocity_mps": [0, 0, 1]},
            constraints={"speed_limit": {"at_goal_mps": 0.25, "slope_per_s": 0.001}},
        ),
        {0: (0, 0, -1)},
    )
    assert run.margins["speed_limit"] == pytest.approx(-0.25)
    assert run.trajectory.margins["speed_limit"][1] > 0.7


def drifting(**sections):
    """Out of plane, the chaser swings through the station a quarter of an orbit (1395 s) on."""
    station = obstacle("station", 20, (0, 0, 0), passive_safety_s=1000)
    timing = TIMING | {"duration_s": 600}
    chaser = {"position_m": [0, 0, 500]}
    return scenario(chaser=chaser, obstacles=[station], timing=timing, **sections)


def test_passive_safety_breaks_one_horizon_before_the_drift_would_hit():
    run = fly(drifting())
    hit_s = math.acos(20 / 500) / (2 * math.pi) * run.scenario.orbit.period_s
    (violation,) = run.violations
    assert violation.name == "drift station"
    assert violation.time_s <= hit_s - 1000 <= violation.time_s + 2


@pytest.mark.parametrize(("dead_s", "outcome"), [(301, "timeout"), (381, "violated")])
def test_after_the_thrusters_die_the_horizon_counts_from_their_death(dead_s, outcome):
    run = fly(drifting(faults={"thrusters_dead_at_s": dead_s}), {400: (1, 0, 0)})
    turned = 2 * math.pi * (dead_s + 1000) / run.scenario.orbit.period_s
    assert (run.outcome, run.impulses) == (outcome, ())
    assert run.margins["drift station"] == pytest.approx(500 * math.cos(turned) - 20, abs=0.01)


def test_good_contact_ends_the_run_at_the_instant_of_crossing():
    run = fly(docking([0, -0.5, 0], [0, 0.07, 0]))
    assert run.outcome == "arrived"
    assert run.end_time_s == pytest.approx(0.5 / 0.07, abs=1e-3)
    assert run.trajectory.time_s.tolist() == [0, 2, 4, 6, run.end_time_s]
    assert run.trajectory.hill[-1, 1] == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(
    ("position_m", "velocity_mps", "broken"),
    [
        ([0, -0.5, 0], [0, 0.11, 0], "contact_speed"),
        ([0, -0.5, 0], [0, 0.04, 0], "contact_speed"),
        ([0, -0.1, -0.05], [0, 0.07, 0.05], "contact_speed"),
        ([0, -0.5, 0.12], [0, 0.07, 0], "contact_offset"),
    ],
)
def test_any_other_contact_is_a_violation(position_m, velocity_mps, broken):
    run = fly(docking(position_m, velocity_mps))
    assert run.outcome == "violated"
    assert broken in [violation.name for violation in run.violations]
    assert run.end_time_s < 13


def test_crossing_the_ports_plane_outside_the_sphere_is_not_contact():
    assert fly(docking([0, -1, 80], [0, 0.07, 0])).outcome == "timeout"


@pytest.mark.parametrize(("deadline_s", "outcome"), [(21.2, "timeout"), (21.6, "arrived")])
def test_contact_counts_up_to_a_deadline_between_samples(deadline_s, outcome):
    run = fly(docking([0, -1.5, 0], [0, 0.07, 0], timing=TIMING | {"duration_s": deadline_s}))
    assert run.outcome == outcome
    assert run.end_time_s == pytest.approx(min(deadline_s, 1.5 / 0.07), abs=0.02)


def test_the_corner_of_corridor_and_sphere_is_found_between_grid_points():
    # Skimming the sphere at 5 m/s, the chaser enters it 0.2 m before it is within the cone.
    start = [0, -49.0, 10.3 + 5 * 0.33]
    run = fly(docking(start, [0, 0, -5], timing=TIMING | {"duration_s": 20}), {2: (0, -5, 5)})
    z = np.linspace(5, 12, 70001)
    cone, sphere = 0.1 + 49 * math.tan(math.radians(10)) - z, np.hypot(49, z) - 50
    assert run.margins["corridor"] == pytest.approx(np.maximum(cone, sphere).min(), abs=5e-3)


CROWDED = {
    "chaser": {"position_m": [-40, -300, 30], "velocity_mps": [0.05, 0.3, -0.05]},
    "obstacles": [
        obstacle("parked", 60, (0, -150, 0), passive_safety_s=900),
        obstacle("pinned", 40, (-150, -200, 0), motion="hill_fixed", passive_safety_s=500),
        obstacle("crosser", 10, (0, -200, -9000), velocity_mps=[0, 0, 30]),
    ],
    "constraints": {
        "behind_target": True,
        "corridor": CORRIDOR | {"range_m": 220},
        "speed_limit": {"at_goal_mps": 0.1, "slope_per_s": 0.001},
    },
    "timing": {"sample_period_s": 5, "dwell_time_s": 20, "duration_s": 903},
    "errors": ERRORS,
    "truth": {"acceleration_mps2": [1e-6, -1e-6, 1e-6]},
}


@pytest.mark.parametrize(
    ("orbit", "burn_s"),
    [
        (ORBIT | {"gravity": "j2"}, 0.0),
        ({"semi_major_axis_m": 2.4e7, "eccentricity": 0.7, "true_anomaly_deg": 340}, 7.0),
    ],
)
def test_every_margin_agrees_with_the_auditor(audit, tmp_path, orbit, burn_s):
    burns = {0: (0.02, 0.1, 0), 200: (-0.1, 0, 0.1), 220: (0, -0.2, 0), 700: (0.3, 0, 0)}
    run = fly(scenario(orbit=orbit, **CROWDED), burns, out=tmp_path, duration_s=burn_s)
    found = audit(tmp_path)
    assert found["margins"].keys() == run.margins.keys()
    for name, margin in found["margins"].items():
        # The auditor begins each drift at the end of a coast, and the plant at every sample.
        margin = min(margin, found["margins"][name.replace("drift", "obstacle")])
        # The auditor reads the corridor off a grid, and so may step over its corner.
        assert run.margins[name] == pytest.approx(margin, abs=0.02 if name == "corridor" else 5e-4)
    assert {fault.partition(" violated")[0] for fault in found["faults"]} == {
        violation.name for violation in run.violations
    }
    assert run.trajectory.hill[-1] == pytest.approx(found["final_hill_state"], abs=1e-4)


def test_the_auditor_accepts_the_instant_of_contact(audit, tmp_path):
    fly(docking([0, -0.5, 0], [0, 0, 0], errors=ERRORS), {4: (0, 0.07, 0)}, out=tmp_path)
    found = audit(tmp_path)
    assert (found["arrived"], found["faults"]) == (True, [])

"""Missions in the format: round trips, relative orbits, and mistakes named with their line."""

import json

import numpy as np
import pytest

from itcbf_guidance.orbit.arrays import norm
from itcbf_guidance.orbit.bodies import fly_offsets
from itcbf_guidance.orbit.hill import from_hill, to_hill
from itcbf_guidance.scenario import (
    ScenarioError,
    load_scenario,
    scenario_from_dict,
    scenario_to_dict,
)
from itcbf_guidance.scenario.describe import notes_on
from itcbf_guidance.scenario.free_fall import flown

MISSION = """\
orbit: {semi_major_axis_m: 6798000, inclination_deg: 51.6}
chaser: {coelliptic: {below_km: 2.5, behind_km: 30}}
obstacles:
  - {name: wide, semi_axes_m: [1000, 2000, 1000], position_m: [0, 0, 0], until: far}
  - {name: tight, radius_m: 200, position_m: [0, 0, 0], motion: hill_fixed, until: below, id: 4}
waypoints:
  - {name: far, position_m: [-1100, 0, 0], duration_s: 6000, <<: &within
      {position_tolerance_m: 5, speed_tolerance_mps: 0.02}}
  - {name: below, position_m: [-400, 0, 0], duration_s: 3000, hold_s: 500, <<: *within,
     wait_for_go: true, errors: {position_cm: 5}}
  - {name: close, position_m: [0, 60, 0], duration_s: 2000, <<: *within}
goal: {position_m: [0, 20, 0], closing_speed_mps: [0.05, 0.1], <<: *within}
timing: {sample_period_s: 2, dwell_time_s: 20, duration_s: 13000}
constraints:
  corridor: {axis: [0, 1, 0], half_angle_deg: 10, range_m: 200}
  speed_limit: {at_goal_mps: 0.15, slope_per_s: 0.002}
guidance: {law: planned}
"""


@pytest.fixture
def load(tmp_path):
    def typed(*overrides, clean="", instead=""):
        assert clean in MISSION
        (tmp_path / "mine.yaml").write_text(MISSION.replace(clean, instead, 1))
        return load_scenario(tmp_path / "mine.yaml", overrides)

    return typed


@pytest.mark.parametrize("delay", [None, 0, 90])
def test_a_mission_survives_a_trip_through_json(delay, load):
    scenario = load(f"operator.go_delay_s={json.dumps(delay)}")
    data = json.loads(json.dumps(scenario_to_dict(scenario)))
    assert scenario_from_dict(data) == scenario
    assert data["operator"]["go_delay_s"] == delay
    assert data["waypoints"][1]["errors"] == {"position_m": 0.05}
    assert scenario.obstacles[0].radius_m == 2000 and "radius_m" not in data["obstacles"][0]


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("until: below", "until: belwo", r"5: obstacles\[1\].until: .*Did you mean 'below'"),
        ("name: close", "name: far", r"11: waypoints\[2\].name: .*waypoints\[0\]"),
        ("name: wide", "id: 4, name: wide", r"5: obstacles\[1\].id: .*obstacles\[0\]"),
        ("13000", "11500", "13: timing.duration_s: .*legs and holds take 11500 s"),
        ("[-1100, 0, 0]", "[0, -1900, 0]", r"7: waypoints\[0\].position_m: .*zone 'wide'"),
        ("[-400, 0, 0]", "[-190, 0, 0]", r"9: .*zone 'tight', which applies until 'below'"),
        (", until: below", "", r"11: .*zone 'tight', which applies to the end"),
        ("radius_m: 200", "radius_m: 30", None),
        (
            "200, position_m: [0, 0, 0], motion: hill_fixed, until: below",
            "30, position_m: [0, 0, 0]",
            "12: goal.position_m: .*'tight'",
        ),
        ("[0, 60, 0]", "[13, 60, 0]", "11: .*outside the corridor's cone"),
        ("[0, 60, 0]", "[0, -60, 0]", "11: .*outside the corridor's cone"),
        ("[0, 60, 0]", "[11, 60, 0]", None),
        ("[0, 60, 0]", "[0, 60, 0], velocity_mps: [0, -1, 0]", "11: .*above the speed limit"),
        ("[0, 60, 0]", "[0, 400 km, 0]", "11: .*5% of the periapsis"),
        ("constraints:", "constraints:\n  behind_target: true", "11: .*ahead of the target"),
        ("[0.05, 0.1]", "[0.05, 0.1], velocity_mps: [0, -0.1, 0]", "12: goal.velocity_mps"),
        ("planned", "paper", "17: guidance.law: .*cannot fly waypoints"),
        ("planned", "filter", "17: guidance.law: .*cannot fly waypoints"),
        ("{coelliptic", "{velocity_mps: [0, 0, 0], coelliptic", "2: .*`coelliptic` gives this"),
        ("behind_km: 30", "at_s: 30", "2: chaser.coelliptic.at_s: .*time 0"),
        ("behind_km: 30", "behind_km: 30000", "2: chaser.coelliptic.behind_km: .*limit"),
        ("position_m: [0, 0, 0], motion", "coelliptic: {below_m: 9}, motion", "5: .*falls freely"),
        ("position_m: [-400, 0, 0]", "coelliptic: {below_m: 20}", r"9: waypoints\[1\].coelliptic"),
        ("{coelliptic", "{object: 5, coelliptic", "2: chaser.object: there is no `file`"),
    ],
)
def test_a_mistake_is_named_with_its_line(clean, typed, message, load):
    if message is None:
        assert not list(notes_on(load(clean=clean, instead=typed)))
        return
    with pytest.raises(ScenarioError, match=f"mine.yaml, line {message}"):
        load(clean=clean, instead=typed)


def test_check_names_a_hold_radius_that_the_errors_cannot_keep(load, itcbf):
    load(clean="hold_s: 500", instead="hold_s: 500, hold_radius_cm: 50")
    done = itcbf("check", "mine.yaml", "--set", "errors.position_m=2")
    assert done.returncode == 2 and "line 9: waypoints[1].hold_radius_cm: a hold" in done.stderr


def test_a_zone_that_drifts_away_from_a_waypoint_is_no_mistake(load):
    assert load("obstacles.0.position_m=[-1100, 0, 0]").obstacles[0].motion == "orbit"


@pytest.mark.parametrize(
    ("override", "note"),
    [
        ("operator.go_delay_s=1500", "may take 13000 s"),
        ("operator.go_delay_s=null", "a real operator must"),
        ("operator.commands=[{at_h: 4, command: hold}]", "after the deadline"),
        ("waypoints.1.velocity_mps=[0, 0.1, 0]", "its hold is pinned"),
        ("orbit.semi_major_axis_km=6798000", "check its units"),
    ],
)
def test_what_is_valid_but_unpromising_is_noted(override, note, load):
    (found,) = notes_on(load(override))
    assert note in found


def coast(scenario, body, orbits, start_s=0.0):
    """The target's states, and the body's offsets from them, at 100 times in each orbit."""
    orbit = scenario.orbit
    target = flown(orbit.field, orbit.target_state(), start_s)
    offset = from_hill(target, np.array([*body.position_m, *body.velocity_mps]))
    times_s = np.arange(100 * orbits) * orbit.period_s / 100
    offsets = fly_offsets(orbit.field, target, offset[None], times_s)[:, 0]
    return flown(orbit.field, target, times_s), offsets


def test_a_safety_ellipse_has_the_stated_shape_and_sense(load):
    shape = "{radial_m: 100, cross_track_m: 60, phase_deg: 30, behind_m: 50}"
    scenario = load(f"chaser.safety_ellipse={shape}")
    phase = np.radians(30 + 3.6 * np.arange(100))
    expected = [-100 * np.sin(phase), -50 - 200 * np.cos(phase), 60 * np.cos(phase)]
    path = to_hill(*coast(scenario, scenario.chaser, 1))[:, :3]
    np.testing.assert_allclose(path, np.transpose(expected), atol=0.02)


def drift_m(scenario, body, start_s=0.0):
    """How far the mean along-track position moves in each orbit, over three."""
    along_m = to_hill(*coast(scenario, body, 4, start_s))[:, 1]
    window = np.hanning(302)[1:-1]  # the period is not quite the two-body one
    return abs((along_m[100:] - along_m[:300]) @ window / window.sum())


@pytest.mark.parametrize(
    "orbit",
    [
        "semi_major_axis_km: 6978, inclination_deg: 98, gravity: j2, true_anomaly_deg: 40",
        "semi_major_axis_km: 6798, inclination_deg: 45, gravity: j2, eccentricity: 0.001",
        "semi_major_axis_km: 6798, inclination_deg: 0, gravity: j2",
        "semi_major_axis_km: 12000, eccentricity: 0.3, true_anomaly_deg: 100",
    ],
)
def test_a_safety_ellipse_does_not_drift(orbit, load):
    shape = "{radial_m: 500, cross_track_m: 500, phase_deg: 70, behind_m: 3000}"
    scenario = load(f"orbit={{{orbit}}}", f"chaser.safety_ellipse={shape}")
    assert drift_m(scenario, scenario.chaser) < 0.2


@pytest.mark.parametrize(
    ("orbit", "within_m"),
    [
        ("eccentricity: 0", 1e-4),
        ("eccentricity: 0.02, true_anomaly_deg: 70", 1.01),  # the height × e²
        ("eccentricity: 0.0005, inclination_deg: 51.6, true_anomaly_deg: 30, gravity: j2", 3),
    ],
)
def test_a_coelliptic_orbit_keeps_its_height(orbit, within_m, load):
    scenario = load(f"orbit={{semi_major_axis_km: 6798, {orbit}}}")
    targets, offsets = coast(scenario, scenario.chaser, 2)
    # The target's radius where the chaser now is, which it passed, or will pass, a moment away.
    lag_s = np.zeros(len(targets))
    for _ in range(3):
        then = flown(scenario.orbit.field, targets, lag_s)
        lag_s += to_hill(then, targets + offsets - then)[:, 1] / norm(then[:, 3:])
    heights_m = norm((targets + offsets)[:, :3]) - norm(then[:, :3])
    np.testing.assert_allclose(heights_m, -2500, atol=within_m)
    assert scenario.chaser.position_m[1] == pytest.approx(-30_000, rel=1e-3)


@pytest.mark.parametrize(("at", "time_s"), [("", 9000), (", at_min: 100", 6000)])
def test_a_waypoints_orbit_holds_at_the_end_of_its_leg(at, time_s, load, caplog):
    scenario = load(
        "orbit={semi_major_axis_km: 9000, eccentricity: 0.2}",
        f"waypoints.1.safety_ellipse={{radial_m: 400, cross_track_m: 400{at}}}",
    )
    waypoint = scenario.waypoints[1]
    assert waypoint.motion == "orbit"
    assert drift_m(scenario, waypoint, time_s) < 0.01 and drift_m(scenario, waypoint) > 100
    assert ("worked out for 9000 s" in caplog.text) == (not at)

"""Scenarios unlike the shipped ones, each of which stands for a kind."""

import re
from pathlib import Path

import numpy as np
import pytest

from benchmarks.docking_generator import generate
from benchmarks.glideslope_baseline import docks
from itcbf_guidance import load_scenario, plan, simulate

CASES = Path(__file__).parent / "cases"
#: The last 100 m of `station_docking`.
CORRIDOR = ["chaser.position_m=[0,-120,0]", "chaser.velocity_mps=[0,0,0]", "obstacles=[]"]


def case(name, *settings):
    return load_scenario(CASES / f"{name}.yaml", settings)


def assert_clean_arrival(run):
    assert (run.outcome, run.violations, run.uncertified_decisions) == ("arrived", (), 0)


def remedies_in(text):
    return re.findall(r"(\S+): (\S+) would do", text)


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        ("long_dwell", 5),
        ("narrow_cone_geo", 13),
        ("narrow_cone_zenith", 18),
        ("cubesat", 0),
        ("coarse_navigation", 0),
    ],
)
def test_it_docks(name, seed, audited):
    assert_clean_arrival(audited(case(name), seed=seed))


@pytest.mark.parametrize(
    "settings",
    [
        ["timing.dwell_time_s=120"],
        ["errors.impulse_fraction=0.08", "truth.error_draw=adversarial"],
        ["constraints.corridor.half_angle_deg=4"],
        ["thruster.max_impulse_mps=0.04"],
    ],
    ids=lambda settings: settings[0],
)
def test_it_docks_at_the_station_with_other_numbers(settings, audited):
    assert_clean_arrival(audited(load_scenario("station_docking", settings)))


@pytest.mark.parametrize("seed", [1, 3, 68, 118])
def test_it_docks_where_a_plain_glideslope_does(seed):
    """Docking 68 has little time and a speed limit; 118 starts at rest, with 7.6% burn errors."""
    assert docks(generate(seed), seed)
    assert_clean_arrival(simulate(generate(seed), seed))


def test_check_names_the_key_that_limits_a_docking_and_a_value_that_does(itcbf):
    coarse = [*CORRIDOR, "errors.position_m=0.075", "truth.error_draw=adversarial"]
    flags = [word for setting in coarse for word in ("--set", setting)]
    said = itcbf("check", "station_docking", *flags)
    assert said.returncode == 1 and "GOOD CONTACT CANNOT BE PROVED: lateral offset" in said.stdout
    key, value = remedies_in(said.stdout)[0]
    assert key == "errors.position_m"
    assert itcbf("check", "station_docking", *flags, "--set", f"{key}={value}").returncode == 0
    assert_clean_arrival(simulate(load_scenario("station_docking", [*coarse, f"{key}={value}"])))
    assert not plan(load_scenario("station_docking", coarse)).certified


def test_it_backs_out_once_and_gives_the_true_cause():
    run = simulate(
        load_scenario(
            "station_docking", [*CORRIDOR, "errors.position_m=0.079", "truth.error_draw=bias"]
        )
    )
    near = np.linalg.norm(run.trajectory.hill[:, :3] - (0, -20, 0), axis=1) < 4
    assert run.outcome == "aborted" and not run.violations and near.sum() < 200
    assert any("errors.position_m" in alert.text for alert in run.alerts)


def test_a_docking_that_the_gate_has_delayed_past_its_deadline_is_called_off():
    run = simulate(generate(119), 119)
    assert run.outcome == "aborted" and "cannot be proved" in run.alerts[0].text


@pytest.mark.parametrize(("name", "most_mps"), [("r_bar", 1.71), ("molniya_ten_orbits", 0.403)])
def test_a_late_deadline_costs_no_more(name, most_mps, audited):
    run = audited(case(name))
    assert_clean_arrival(run)
    assert run.total_delta_v_mps <= most_mps and not run.alerts


def test_a_coelliptic_coast_is_certified_for_a_day_with_no_burn():
    run = simulate(case("coelliptic_coast"))
    assert_clean_arrival(run)
    assert not run.impulses


def test_a_coelliptic_approach_arrives_with_a_day_of_passive_safety():
    assert_clean_arrival(simulate(case("coelliptic_approach")))


def test_check_names_a_goal_that_no_arrival_can_make_passively_safe(itcbf):
    # In a day the allowed push moves a drift by 1,120 m, and the speed tolerance by 864 m.
    said = itcbf("check", CASES / "lunar_passive.yaml")
    assert said.returncode == 1 and "drift into KOS" in said.stdout
    assert "errors.acceleration_mps2" in dict(remedies_in(said.stdout))
    key, value = remedies_in(said.stdout)[0]
    assert_clean_arrival(simulate(case("lunar_passive", f"{key}={value}")))

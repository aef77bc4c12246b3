"""`itcbf init` and `itcbf check`, and the scenario reference."""

import json
import re
from pathlib import Path

import pytest

from itcbf_guidance.scenario import limits, load_scenario, scenario_from_dict
from itcbf_guidance.scenario.describe import notes_on
from itcbf_guidance.scenario.schema import all_keys
from itcbf_guidance.scenario.shipped import find_scenario

DOCS = Path(__file__).parents[2] / "docs"
REFERENCE = (DOCS / "scenarios.md").read_text("utf-8")


def test_init_writes_a_valid_scenario_and_replaces_nothing_unasked(itcbf, tmp_path):
    assert itcbf("init").returncode == 0
    assert "is a valid scenario" in itcbf("check", "scenario.yaml").stdout
    (tmp_path / "scenario.yaml").write_text("mine")
    refused = itcbf("init")
    assert refused.returncode == 2 and "--force" in refused.stderr
    assert (tmp_path / "scenario.yaml").read_text() == "mine"
    assert itcbf("init", "--force").returncode == itcbf("check", "scenario.yaml").returncode == 0


def test_the_templates_optional_lines_are_valid_too(itcbf, tmp_path):
    itcbf("init", "new/all.yaml")
    path = tmp_path / "new" / "all.yaml"
    path.write_text(re.sub(r"(?m)^( *)# ([ -]*[a-z_0-9]+: )", r"\1\2", path.read_text()))
    scenario = load_scenario(path)
    assert scenario.constraints.corridor and scenario.errors.track_velocity_mps and scenario.epoch
    assert scenario.obstacles[0].until == scenario.waypoints[0].name


def test_check_refuses_in_one_line_with_status_2(itcbf):
    done = itcbf("check", "paper", "--dwell", "44")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "timing.dwell_time_s" in done.stderr


def test_check_prints_the_scenario_as_it_would_be_flown(itcbf):
    flown = json.loads(itcbf("check", "paper", "--law", "paper", "--json").stdout)
    assert scenario_from_dict(flown) == load_scenario("paper", ["guidance.law=paper"])


@pytest.mark.parametrize(
    ("override", "note"),
    [
        ("chaser.position_m=[0, -650, 0]", "starts inside obstacle 'visitor'"),
        ("goal.position_m=[0, -650, 0]", "goal is inside obstacle 'visitor'"),
        ("chaser.velocity_mps=[0, 3, 0]", "starts above the speed limit"),
        ("errors.acceleration_mps2=0", "nothing is guaranteed"),
    ],
)
def test_check_notes_what_is_valid_but_unpromising(override, note, itcbf):
    assert not list(notes_on(load_scenario("station_docking")))
    done = itcbf("check", "station_docking", "--set", override)
    assert "is a valid scenario" in done.stdout and note in done.stdout


def test_check_refuses_a_vehicle_that_cannot_push_every_way(itcbf, tmp_path):
    nozzles = ", ".join(["{direction: [1, 0, 0], thrust_n: 9}"] * 4)
    vehicle = f"vehicle: {{mass_kg: 9, propellant_kg: 1, thrusters: [{nozzles}]}}\n"
    (tmp_path / "mine.yaml").write_text(vehicle + find_scenario("station_docking").read_text())
    done = itcbf("check", "mine.yaml")
    assert done.returncode == 2 and "mine.yaml, line 1: vehicle" in done.stderr


def test_the_reference_has_a_row_for_every_key_and_for_no_other():
    rows = {}
    for part in re.split(r"(?m)^#+ ", REFERENCE):
        if heading := re.match(r"`([\w\[\]]+)`\n|Top level\n|Relative orbits\n", part):
            prefix = f"{heading[1]}." if heading[1] else ""
            for cell, rest in re.findall(r"(?m)^\| (`.*?) \|(.*)", part):
                rows |= {prefix + key: rest for key in re.findall("`(.*?)`", cell)}
    used = {"format"}
    for key in all_keys():
        section, _, name = key.rpartition(".")
        used |= {key, section}
        if section.endswith(("coelliptic", "safety_ellipse")):
            used.add(key := key.split(".", 1)[1])
            assert section in rows and key in rows
        elif section == "waypoints[].errors":
            assert section in rows and f"errors.{name}" in rows
        else:  # the row of a small section may name its keys
            in_text = rows.get(section, "").replace("†", "`from_s` `until_s`")
            assert key in rows or f"`{name}`" in in_text, key
    assert set(rows) <= used


def test_the_reference_states_the_limits():
    for limit in (limits.MAX_TRACKS, limits.MAX_SAMPLES, limits.MAX_VALUES):
        assert f" {limit:,} " in REFERENCE
    assert f"{limits.MAX_ORBITS} orbits" in REFERENCE
    assert f"{limits.MAX_RANGE_FRACTION:.0%} of" in REFERENCE


def test_the_references_examples_work(itcbf, tmp_path):
    (first,) = re.findall(r"(?s)```yaml\n(.*?)```", REFERENCE)
    (tmp_path / "approach.yaml").write_text(first)
    (command,) = re.findall(r"(?m)^\$ itcbf (check .*)\n", REFERENCE)
    assert itcbf("check", "approach.yaml").returncode == 0
    assert itcbf(*command.split()).stderr in REFERENCE

    pytest.importorskip("sgp4", reason="needs the ccsds extra")
    examples = re.findall(r"(?s)```\w+\n(.*?)```", (DOCS / "orbit_files.md").read_text("utf-8"))
    for name, text in zip(["dated.yaml", "vanguard.tle"], examples, strict=True):
        (tmp_path / name).write_text(text)
    assert load_scenario(tmp_path / "dated.yaml").orbit.eccentricity == pytest.approx(
        0.186, abs=1e-3
    )

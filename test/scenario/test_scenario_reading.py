"""Files that differ only in how they were typed or saved give the same scenario."""

import json
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
import yaml

from itcbf_guidance.scenario import (
    ScenarioError,
    load_scenario,
    scenario_from_dict,
    scenario_to_dict,
)
from itcbf_guidance.scenario.shipped import find_scenario, shipped_scenarios

STATION = find_scenario("station_docking").read_text()
SHIPPED = ["debris_field", "elliptic_errors", "paper", "passive_approach", "station_docking"]


@pytest.fixture
def load(tmp_path):
    def written(content, *overrides):
        path = tmp_path / "mine.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_scenario(path, overrides)

    return written


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_scenario_survives_a_trip_through_json(name, load):
    scenario = load_scenario(name)
    text = json.dumps(scenario_to_dict(scenario), allow_nan=False)
    assert name in shipped_scenarios() and scenario.name == name
    assert "null" not in text
    assert scenario_from_dict(json.loads(text)) == load(text) == scenario


def test_values_and_defaults_are_the_files():
    scenario = load_scenario("paper")
    assert scenario.orbit.mu_m3ps2 == 3.986e14
    assert scenario.obstacles[2].position_m == (6000, -5000, 0)
    assert [o.motion for o in scenario.obstacles] == ["orbit"] * 2 + ["hill_fixed"] * 2
    assert scenario.timing.dwell_samples == 15
    assert scenario.thruster.max_impulse_mps == math.inf
    assert scenario.guidance.law == "planned"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        ("", "cp1252"),
        ("", "utf-16-le"),
        ("", "utf-16-be"),
        ("\ufeff", "utf-8"),
        ("\ufeff", "utf-16-le"),
        ("\ufeff", "utf-16-be"),
        ("\ufeff", "utf-32-le"),
    ],
)
def test_encodings_and_line_ends(mark, encoding, newline, load):
    text = "# 10° – Müller’s run…\n" + STATION.replace("visitor", "Überflug")
    expected = load_scenario("station_docking", ["obstacles.0.name=Überflug"])
    assert load((mark + text.replace("\n", newline)).encode(encoding)) == expected


def test_a_guessed_code_page_is_reported_only_outside_comments(load, caplog):
    load(("# 10°\n" + STATION).encode("cp1252"))
    assert not caplog.text
    load(STATION.replace("visitor", "Союз").encode("cp1251"))
    assert "line 8: not UTF-8" in caplog.text


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("6795000", "6.795e6"),
        ("6795000", "6795E+3"),
        ("6795000", "6_795_000"),
        ("6795000", "' 6795000 '"),
        ("6795000", "!!float 6795000"),
        ("0.0005, incl", ".0005, incl"),
        ("dwell_time_s: 20", "dwell_time_s: 020"),
        ("[-150, -1200, 60]", '["-150", −1.2e3, +60.]'),
        ("gravity: j2", "gravity: J2"),
        ("gravity: j2", "gravity:\xa0j2"),
        ("format: 1", "---\nformat: '1.0'"),
        ("format: 1", ""),
        pytest.param(STATION, f"```yaml\n{STATION}```\n", id="fenced"),
        ("format: 1", "faults:\nguidance: {law: PLANNED, blind_fallback: Yes, lookahead_s: null}"),
        ("radius_m: 100", "radius_m: 100, motion: Orbit"),
        ("radius_m: 100", "<<: {radius_m: 100, name: other}"),
        ("-1.5e-6, 0]}", "-1.5e-6, 0]}\n---\n"),
    ],
)
def test_spellings(clean, typed, load):
    assert clean in STATION
    assert load(STATION.replace(clean, typed)) == load_scenario("station_docking")


@pytest.mark.parametrize("name", ["no", "007", "1e3", "2026-01-01", "=1+1", "<script>"])
def test_a_name_stays_as_typed(name, load):
    assert load(STATION.replace("visitor", name)).obstacles[0].name == name
    assert load(STATION, f"name={name}").name == name


def test_an_accent_is_the_same_however_it_is_stored(load):
    assert load(STATION, "name=e\u0301").name == "\xe9"


def test_a_nameless_scenario_takes_the_files_name(load):
    assert load(STATION.replace("name: station_docking", "")).name == "mine"


def test_a_users_file_comes_before_a_shipped_one_but_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "paper").mkdir()
    (tmp_path / "paper.yaml").write_text(STATION)
    assert load_scenario("paper").name == "paper"
    assert load_scenario("paper.yaml").name == "station_docking"


def test_overrides_reach_lists_vectors_and_absent_sections(load):
    scenario = load(
        STATION,
        "obstacles.0.radius_m=5e1",
        "obstacles[0].position_m.2 = 7",
        "chaser.velocity_mps=[1, 0, 0]",
        "guidance.law=Paper",
        "constraints.speed_limit=null",
        "thruster.max_impulse_mps=none",
        "timing.dwell_time_s=30",
        "timing.dwell_time_s=40",
    )
    assert (scenario.obstacles[0].radius_m, scenario.obstacles[0].position_m) == (50, (0, -650, 7))
    assert scenario.chaser.velocity_mps == (1, 0, 0)
    assert (scenario.guidance.law, scenario.timing.dwell_time_s) == ("paper", 40)
    assert scenario.constraints.speed_limit is None
    assert scenario.thruster.max_impulse_mps == math.inf


def test_an_override_leaves_an_alias_of_its_value_alone(load):
    text = STATION.replace("[-150, -1200, 60]", "&p [1, 2, 3]").replace("[0, -650, 0]", "*p")
    scenario = load(text, "chaser.position_m.0=9")
    assert (scenario.chaser.position_m, scenario.obstacles[0].position_m) == ((9, 2, 3), (1, 2, 3))


def test_a_dict_may_hold_numpy_values_and_is_not_changed():
    data = yaml.safe_load(STATION + "epoch: 2026-03-01T12:00:00Z")
    data["chaser"]["position_m"] = np.array([-150, -1200, 60])
    data["timing"]["dwell_time_s"] = np.float32(20)
    assert scenario_from_dict(data).chaser == load_scenario("station_docking").chaser
    assert data["format"] == 1


@pytest.mark.parametrize(
    "changes",
    [
        ["orbit={mu_m3ps2: 4.9028e12, semi_major_axis_m: 1757400}"],
        ["orbit={mu_m3ps2: 4.46e5, semi_major_axis_m: 50000}"],
        ["orbit={mu_m3ps2: 1.32712e20, semi_major_axis_m: 1.496e11}"],
        ["orbit={semi_major_axis_m: 42164e3, inclination_deg: 180}"],
        ["orbit={semi_major_axis_m: 2e8, eccentricity: 0.96, true_anomaly_deg: -400}"],
        ["timing.dwell_time_s=1"],
        ["timing.sample_period_s=0.1", "timing.dwell_time_s=0.3"],
        ["timing.dwell_time_s=9000"],
        ["obstacles.0.position_m=[-150, -1200, 60]"],
        ["obstacles.0.position_m=[0, -20, 0]"],
        ["thruster.min_impulse_mps=0.5"],
        ["obstacles=[]"],
    ],
)
def test_unusual_scenarios_are_valid(changes):
    scenario = load_scenario("station_docking", changes)
    assert scenario != load_scenario("station_docking")
    assert scenario_from_dict(scenario_to_dict(scenario)) == scenario


def test_a_pinned_obstacles_velocity_is_dropped_with_a_warning(caplog):
    scenario = load_scenario("paper", ["obstacles.2.velocity_mps=[1, 0, 0]"])
    assert scenario.obstacles[2].velocity_mps == (0, 0, 0)
    assert "'above' is hill_fixed" in caplog.text


def test_an_error_crosses_a_process_boundary_whole():
    with pytest.raises(ScenarioError) as raised:
        load_scenario("paper", ["timing.dwell_time_s=44"])
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)


def test_loading_imports_no_heavy_library():
    code = (
        "import sys; from itcbf_guidance.scenario import load_scenario; load_scenario('paper');"
        "print({'scipy', 'matplotlib', 'ccsds_ndm', 'erfa'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"

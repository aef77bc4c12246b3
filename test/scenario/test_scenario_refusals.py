"""Bad input gives one message with the file, the line, the key and a suggestion."""

import contextlib
import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from itcbf_guidance.scenario import ScenarioError, limits, load_scenario, scenario_to_dict
from itcbf_guidance.scenario.schema import all_keys

CLEAN = """\
format: 1
orbit:
  semi_major_axis_m: 6978000
  eccentricity: 0.01
chaser: {position_m: [-7.4, -10000, 0]}
obstacles:
  - {name: far, radius_m: 1000, position_m: [0, -7500, 0]}
  - name: near
    radius_m: 900
    position_m: [0, -2500, 0]
timing:
  sample_period_s: 3
  dwell_time_s: 45
  duration_s: 5000
goal: {position_tolerance_m: 1.5, speed_tolerance_mps: 0.02}
"""
AXIS, ECCENTRICITY = "orbit.semi_major_axis_m", "orbit.eccentricity"


@pytest.fixture
def refusal(tmp_path):
    def of(content, *overrides):
        path = tmp_path / "mine.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with pytest.raises(ScenarioError) as raised:
            load_scenario(path, overrides)
        message = str(raised.value)
        assert message.startswith(str(path)) and "\n" not in message and len(message) < 600
        assert raised.value.suggestion
        return message

    return of


@pytest.mark.parametrize(
    ("clean", "typed", "line", "key", "hint"),
    [
        ("dwell_time_s", "dwel_time_s", 13, "timing.dwel_time_s", "'dwell_time_s'"),
        ("dwell_time_s", "dwell", 13, "timing.dwell", "'dwell_time_s'"),
        ("semi_major_axis_m", "semimajor_axis_km", 3, "orbit.semimajor_axis_km", "axis_km'"),
        ("obstacles:", "Obstacles:", 6, "Obstacles", "'obstacles'"),
        ("  duration_s", "duration_s", 14, "duration_s", "under `timing`"),
        ("goal:", "  goal:", 15, "timing.goal", "top level"),
        ("radius_m: 1000", "radius_m:1000", 7, "obstacles[0].radius_m:1000", "space after"),
        ("  duration_s: 5000", "  dwell_time_s: 6", 14, "timing.dwell_time_s", "line 13"),
        ("  duration_s: 5000\n", "", 11, "timing.duration_s", "missing"),
        ("    radius_m: 900\n", "", 8, "obstacles[1].radius_m", "missing"),
        ("[0, -2500, 0]", "[0, -2500]", 10, "obstacles[1].position_m", "3 numbers, found 2"),
        ("[0, -2500, 0]", "0, -2500, 0", 10, "obstacles[1].position_m", "brackets"),
        ("-7.4", "-7,4", 5, "chaser.position_m", "decimal comma"),
        ("0.01", "0,01", 4, ECCENTRICITY, "decimal comma: 0.01"),
        ("1.5", "1,5", 15, "goal.position_tolerance_m", "decimal comma: 1.5"),
        ("6978000", "6,978,000", 3, AXIS, "separators: 6978000"),
        ("s: 5000", "s: 5,000", 14, "timing.duration_s", "5000, or 5.000"),
        ("0.01", ".nan", 4, ECCENTRICITY, "NaN"),
        ("-7.4", "NaN", 5, "chaser.position_m[0]", "NaN"),
        ("900", ".inf", 9, "obstacles[1].radius_m", "finite"),
        ("900", "1e999", 9, "obstacles[1].radius_m", "too large"),
        ("900", "-900", 9, "obstacles[1].radius_m", "above 0"),
        ("0.01", "0.01 km", 4, ECCENTRICITY, "number alone"),
        ("900", "true", 9, "obstacles[1].radius_m", "number"),
        ("0.01", "", 4, ECCENTRICITY, "found nothing"),
        ("0.01", "1", 4, ECCENTRICITY, "ellipse"),
        ("0.01", "0.2", 4, ECCENTRICITY, "below 0.08596"),
        ("6978000", "6978", 3, AXIS, "in metres: 6978000"),
        ("6978000", "600000", 3, AXIS, "not its surface"),
        ("45", "44", 13, "timing.dwell_time_s", "42 or 45"),
        ("45", "1", 13, "timing.dwell_time_s", "Try 3."),
        ("name: near", "name: far", 8, "obstacles[1].name", "obstacles[0]"),
        ("name: near", 'name: "a\\e[2J"', 8, "obstacles[1].name", "a\\x1b[2J"),
        ("format: 1", "format: 2", 1, "format", "format: 1"),
        ("format: 1", "guidance: {law: planed}", 1, "guidance.law", "'planned'"),
        ("format: 1", "epoch: 2026-02-30T00:00:00", 1, "epoch", "calendar"),
        ("format: 1", "epoch: 2026-02-03T00:00:00 CET", 1, "epoch", "time zone"),
        ("900", "!!python/object/apply:os.getcwd []", 9, "obstacles[1].radius_m", "tag"),
        ("900", "&a [*a]", 9, "obstacles[1].radius_m[0]", "alias"),
        ("  dwell_time_s", "\tdwell_time_s", 13, "dwell_time_s", "tabs"),
        ("[0, -2500, 0]", "[0, -2500, 0", 10, "position_m", "brackets"),
    ],
)
def test_a_mistake_in_a_file(clean, typed, line, key, hint, refusal):
    assert clean in CLEAN
    message = refusal(CLEAN.replace(clean, typed, 1))
    assert f"mine.yaml, line {line}: {key}: " in message
    assert hint in message


@pytest.mark.parametrize(
    ("override", "hint"),
    [
        ("timing.dwell_time_s", "section.key=value"),
        ("timing..dwell=3", "section.key=value"),
        ("timng.dwell_time_s=3", "'timing'"),
        ("obstacles.2.radius_m=3", "from 0 to 1"),
        ("obstacles.far.radius_m=3", "from 0 to 1"),
        ("goal.position_m.1=3", "Set `goal.position_m` as a whole"),
        ("chaser.position_m=[1, 2", "not valid YAML"),
        ("chaser.position_m=[0, 4e5, 0]", "5% of the periapsis"),
        ("goal.position_m=[6978000, 0, 0]", "Hill frame"),
        ("obstacles.1.position_m=[-6978000, 0, 0]", "inside the planet"),
        ("chaser.velocity_mps=[0, 7500, 0]", "relative to the target"),
        ("orbit.mu_m3ps2=398600.4418", "m³/s²: 3.986004418e+14"),
        ("orbit={mu_m3ps2: 4.9028e12, semi_major_axis_m: 1.7e6}", "Moon"),
        ("orbit={mu_m3ps2: 8.9e12, semi_major_axis_m: 3000}", "inside the planet"),
        ("orbit={mu_m3ps2: 4.9028e12, semi_major_axis_m: 2e6, gravity: j2}", "two_body"),
        ("errors.impulse_fraction=5", "2% is 0.02"),
        ("goal.closing_speed_mps=[0.05, 0.1]", "corridor"),
        ("constraints.corridor={axis: [0, 0, 0], half_angle_deg: 5, range_m: 9}", "direction"),
        ("constraints.behind_target=maybe", "true or false"),
        ("thruster={min_impulse_mps: 2, max_impulse_mps: 1}", "swap"),
        ("faults.navigation_dropouts_s=[[20, 10]]", "[10, 20]"),
        ("faults.missed_burns=[0]", "at least 1"),
        ("guidance.subintervals=2.5", "whole number"),
        ("guidance.max_dwell_time_s=30", "45 or more"),
        ("guidance.lookahead_s=1e6", "50 orbits"),
        ("obstacles.0.passive_safety_s=1e6", "50 orbits"),
        ("timing.duration_s=1e6", "50 orbits"),
        ("timing.duration_s=1e9", "1,000,000"),
        ("vehicle={mass_kg: 9, propellant_kg: 1, thrusters: []}", "4 to 32"),
    ],
)
def test_a_mistake_in_an_override(override, hint, refusal):
    message = refusal(CLEAN, override)
    assert f"override '{override[:50]}" in message
    assert hint in message


@pytest.mark.parametrize(
    ("content", "hint"),
    [
        pytest.param("", "itcbf init", id="empty"),
        pytest.param("- 1", "itcbf init", id="list"),
        pytest.param(CLEAN + "---\n" + CLEAN, "second YAML document", id="two documents"),
        pytest.param(b"\x89PNG\r\n\x1a\n\0\0", "not plain text", id="binary"),
        pytest.param(CLEAN + "#" * limits.MAX_FILE_BYTES, "too large", id="oversized"),
        pytest.param("orbit: " + "[" * 100_000, "nest", id="deep"),
        pytest.param(
            "a0: &a0 [x, x]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(30)),
            "aliases",
            id="inflated",
        ),
    ],
)
def test_a_file_that_is_no_scenario(content, hint, refusal):
    assert hint in refusal(content)


def test_the_most_obstacles_load_and_one_more_does_not(tmp_path, refusal):
    data = scenario_to_dict(load_scenario("paper"))
    many = [data["obstacles"][0] | {"name": str(n)} for n in range(limits.MAX_TRACKS + 1)]
    (tmp_path / "most.json").write_text(json.dumps(data | {"obstacles": many[1:]}, indent=2))
    assert len(load_scenario(tmp_path / "most.json").obstacles) == limits.MAX_TRACKS
    assert "2,001 entries" in refusal(json.dumps(data | {"obstacles": many}))


@pytest.mark.parametrize(
    ("name", "hint"), [("papr", "Did you mean 'paper'"), (".", "folder"), ("a\0", "no such file")]
)
def test_a_scenario_that_is_not_there(name, hint):
    with pytest.raises(ScenarioError, match=hint):
        load_scenario(name)


PIECES = st.lists(st.sampled_from([*"[]{}:,-#&*!|>?'\"\n\t .0e", "<<: ", "~", "é"])).map("".join)


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, len(CLEAN)), st.integers(0, 20), PIECES, st.sampled_from(list(all_keys())))
def test_no_edit_or_override_raises_anything_else(tmp_path, start, length, pieces, key):
    path = tmp_path / "edited.yaml"
    path.write_text(CLEAN[:start] + pieces + CLEAN[start + length :], "utf-8")
    for source, overrides in ((path, []), ("paper", [f"{key.replace('[]', '.0')}={pieces}"])):
        with contextlib.suppress(ScenarioError):
            assert json.dumps(scenario_to_dict(load_scenario(source, overrides)), allow_nan=False)

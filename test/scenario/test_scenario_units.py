"""A quantity gives the same scenario in any unit and spelling, and a suggestion never misleads."""

import itertools
import math

import pytest

from itcbf_guidance.scenario import ScenarioError, load_scenario, scenario_to_dict
from itcbf_guidance.scenario.keys import replaces
from itcbf_guidance.scenario.schema import all_keys

SI = """\
epoch: 2026-03-01T12:00:00 UTC
orbit: {semi_major_axis_m: 6878137, inclination_deg: 90, frame: eme2000}
chaser: {position_m: [0, -2000, 20], velocity_mps: [0, 0.05, 0]}
obstacles:
  - {name: debris, radius_m: 200, position_m: [0, -1000, 0]}
timing: {sample_period_s: 0.5, dwell_time_s: 60, duration_s: 5400}
goal: {position_tolerance_m: 0.3048, speed_tolerance_mps: 0.02}
errors: {impulse_fraction: 0.02, acceleration_mps2: 1e-6, velocity_per_s: 0.001}
faults: {navigation_dropouts_s: [[60, 120]]}
"""


@pytest.fixture
def load(tmp_path):
    def typed(clean="", instead="", *overrides):
        assert clean in SI
        (tmp_path / "mine.yaml").write_text(SI.replace(clean, instead, 1), "utf-8")
        return load_scenario(tmp_path / "mine.yaml", overrides)

    return typed


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("radius_m: 200", "radius_km: 0.2"),
        ("radius_m: 200", "radius_m: 0.2 km"),
        ("radius_m: 200", "radius_m: 2e-1KM"),
        ("radius_m: 200", "radius_km: 200 metres"),
        ("radius_m: 200", "radius: 200m"),
        ("6878137", "6878.137 km"),
        ("semi_major_axis_m: 6878137", "altitude_km: 500"),
        ("semi_major_axis_m: 6878137", "altitude: 500 km"),
        ("frame:", "mu_km3ps2: 398600.4418, frame:"),
        ("frame:", "mu_m3ps2: 398600.4418 km^3/s^2, frame:"),
        ("frame:", "mu_km3_s2: 398600.4418, mean_anomaly_rad: 0, frame:"),
        ("inclination_deg: 90", f"inclination_rad: {math.pi / 2}"),
        ("inclination_deg: 90", "inclination_deg: 90°"),
        ("position_m: [0, -2000, 20]", "position_km: [0, -2, 0.02]"),
        ("position_m: [0, -2000, 20]", "position: [0, −2 km, 2000 cm]"),
        ("[0, 0.05, 0]", "[0, 5 cm/s, 0]"),
        ("[0, 0.05, 0]", "[0, 50 mm s^-1, 0]"),
        ("velocity_mps: [0, 0.05, 0]", "velocity_km_s: [0, 5e-5, 0]"),
        ("duration_s: 5400", "duration_s: 90 min"),
        ("duration_s: 5400", "duration_hours: 1.5"),
        ("sample_period_s: 0.5", "sample_period_ms: 500"),
        ("0.3048", "1 ft"),
        ("impulse_fraction: 0.02", "impulse_fraction: 2%"),
        ("impulse_fraction: 0.02", "impulse_percent: 2"),
        ("1e-6", "1 µm/s²"),
        ("0.001", "0.001 /s"),
        ("0.001", "0.001 1/s"),
        ("dropouts_s: [[60, 120]]", "dropouts_min: [[1, 2]]"),
        ("eme2000", "J2000"),
        ("2026-03-01T12:00:00 UTC", "01 Mar 2026 12:00:00.000"),
        ("2026-03-01T12:00:00 UTC", "1 Mar 2026 12:00:00.000 UTCG"),
        ("2026-03-01T12:00:00 UTC", "March 1, 2026 12:00 pm"),
        ("2026-03-01T12:00:00 UTC", "2026/03/01 12:00 GMT"),
        ("2026-03-01T12:00:00 UTC", "2026-03-01T17:30:00+05:30"),
        ("2026-03-01T12:00:00 UTC", "2026-02-28 23:30:00 -1230"),
    ],
)
def test_the_record_is_the_same_in_any_unit(clean, typed, load):
    assert scenario_to_dict(load(clean, typed)) == scenario_to_dict(load())


def test_a_bare_date_is_its_midnight_and_gcrf_is_icrf(load):
    scenario = load("T12:00:00 UTC", "", "orbit.frame=GCRF")
    assert (scenario.epoch, scenario.orbit.frame) == ("2026-03-01T00:00:00 UTC", "icrf")


@pytest.mark.parametrize("eccentricity", [0.01, 0.4, 0.95])
@pytest.mark.parametrize("mean_deg", [1, 180, 235.4, -400])
def test_a_mean_anomaly_solves_keplers_equation(eccentricity, mean_deg, load):
    orbit = (
        f"orbit={{altitude_km: 2e5, eccentricity: {eccentricity}, mean_anomaly_deg: {mean_deg}}}"
    )
    half = math.radians(load("", "", orbit).orbit.true_anomaly_deg) / 2
    eccentric = 2 * math.atan(math.sqrt((1 - eccentricity) / (1 + eccentricity)) * math.tan(half))
    found_deg = math.degrees(eccentric - eccentricity * math.sin(eccentric))
    assert math.remainder(found_deg - mean_deg, 360) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("clean", "typed", "override"),
    [
        ("radius_m: 200", "radius_m: 9", "obstacles.0.radius_km=0.2"),
        ("radius_m: 200", "radius_km: 9", "obstacles.0.radius_m=200"),
        ("radius_m: 200", "semi_axes_m: [1, 2, 3]", "obstacles.0.radius=0.2 km"),
        ("dwell_time_s: 60", "dwell_time_min: 9", "timing.dwell_time_s=60"),
        ("6878137", "7e6", "orbit.altitude_km=500"),
        ("semi_major_axis_m: 6878137", "altitude_km: 9", "orbit.semi_major_axis_km=6878.137"),
        ("frame:", "mean_anomaly_deg: 9, frame:", "orbit.true_anomaly_deg=0"),
        ("-2000, 20]", "-2000, 9]", "chaser.position_km.2=0.02"),
        ("position_m: [0, -2000, 20]", "position_km: [0, 9, 0.02]", "chaser.position_m.1=-2000"),
        ("faults: {", "faults: {abort_at_min: 3, ", "faults.abort_at_s=null"),
    ],
)
def test_an_override_replaces_the_files_key_in_any_unit(clean, typed, override, load):
    assert load(clean, typed, override) == load()


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("radius_m: 200", "radius_m: 200, radius_km: 0.2", "5: .*radius_km: `radius_m` gives"),
        ("radius_m: 200", "radius_km: 1, semi_axes_m: [1, 2, 3]", "`semi_axes_m` gives this too"),
        ("frame:", "altitude_km: 500, frame:", "2: orbit.semi_major_axis_m: `altitude_km` gives"),
        ("frame:", "mean_anomaly_deg: 1, true_anomaly_rad: 1, frame:", "gives this too"),
        ("semi_major_axis_m", "mu_m3ps2: 5e5, altitude_m", "radius of a body .* is not known"),
        ("radius_m: 200", "radius: 200", "'200' has no unit"),
        ("radius_m: 200", "radius_m: 200 s", "not a length"),
        ("radius_m: 200", "radius_m: 2 Mm", "not a length in a known unit"),
        ("radius_m: 200", "radius_m: 2 nm", "not a length in a known unit"),
        ("5400", "90 m", "not a time .* min"),
        ("6878137", "'6,878 km'", "6878, or 6.878"),
        ("[0, -2000, 20]", "[0, -2, 0.02 km]", "not clear whether 'km'"),
        ("[0, -2000, 20]", "[0, -2, 0.02] km", "after each number"),
        ("dwell_time_s: 60", "dwell_time_min: 0.33", "6: timing.dwell_time_min: 19.8 s is not"),
        ("radius_m", "raduis_km", r"Did you mean 'radius_km'\?"),
        ("dwell_time_s", "dwell_min", r"Did you mean 'dwell_time_min'\?"),
        ("frame:", "mean_anomoly_rad: 1, frame:", r"Did you mean 'mean_anomaly_rad'\?"),
        ("radius_m", "radius_furlongs", "takes a length, and the ending is its unit"),
        ("velocity_mps", "velocity_ms", "takes a speed, and the ending is its unit"),
        ("semi_major", "semi_minor", "Use one of"),
        ("frame:", "eccentric_anomaly_deg: 1, frame:", "Use one of"),
        ("faults:", "guidance: {min_dwell_time_s: 60}\nfaults:", "Use one of"),
        ("eme2000", "ITRF", "Use one of"),
        ("eme2000", "EMO2000", "Use one of"),
        ("2026-03-01T", "01/03/2026 ", "ambiguous"),
        ("2026-03-01T", "01 Mar 26 ", "ambiguous"),
        (" UTC", "+02:00 TAI", "time zone"),
        ("2026-03-01T12:00:00", "30 Feb 2026", "not in the calendar"),
    ],
)
def test_what_could_be_misread_is_refused(clean, typed, message, load):
    with pytest.raises(ScenarioError, match=message):
        load(clean, typed)


def test_no_key_is_taken_for_another_of_its_section():
    paths = [key.rpartition(".") for key in all_keys()]
    rivals = {
        (new, old)
        for (section, _, new), (other, _, old) in itertools.permutations(paths, 2)
        if section == other and replaces(new, old) and replaces(old, new)
    }
    assert {frozenset(pair) for pair in rivals} == {
        frozenset(["altitude_m", "semi_major_axis_m"]),
        frozenset(["mean_anomaly_deg", "true_anomaly_deg"]),
        frozenset(["radius_m", "semi_axes_m"]),
    }

"""States from OEM, OPM, OMM and TLE files are converted correctly, or refused by name."""

import contextlib
import csv
import datetime
import gzip
import io
import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from itcbf_guidance.orbit.gravity import EARTH_J2, Gravity
from itcbf_guidance.orbit.hill import from_hill
from itcbf_guidance.orbit.kepler import kepler_flow
from itcbf_guidance.scenario import (
    ScenarioError,
    load_scenario,
    scenario_from_dict,
    scenario_to_dict,
)
from itcbf_guidance.scenario.free_fall import flown

pytest.importorskip("sgp4", reason="needs the ccsds extra")

CASES = Path(__file__).parent / "orbit_files"
MU = 3.986004418e14
EPOCH = "2020-06-01T12:00:00"
TARGET = np.array([-4706e3, -2918e3, 3933e3, 607.0, -6470.0, -4059.0])
# Vallado's reduction example: one state at one time, in km, on four sets of axes.
VALLADO_EPOCH = "2004-04-06T07:51:28.386009"
VALLADO = {
    "EME2000": [5102.5096, 6123.01152, 6378.1363, -4.7432196, 0.7905366, 5.53375619],
    "MOD": [5094.0290167, 6127.8709363, 6380.2478885, -4.746262495, 0.786014149, 5.531791025],
    "TOD": [5094.5147804, 6127.3664612, 6380.3445327, -4.746088567, 0.786077222, 5.531931288],
    "TEME": [5094.1801621, 6127.6446595, 6380.3445327, -4.746131487, 0.785818041, 5.531931288],
}
# SGP4's first verification case, and its published TEME state 360 minutes on, in km.
TLE = """\
1 00005U 58002B   00179.78495062  .00000023  00000-0  28098-4 0  4753
2 00005  34.2682 348.7242 1859667 331.7664  19.3264 10.82419157413667
"""
TLE_EPOCH = "2000-06-28T00:50:19.733568"
TLE_STATE = [
    -7154.03120202,
    -3783.17682504,
    -3536.19412294,
    4.741887409,
    -4.151817765,
    -2.093935425,
]


def heading(kind, centre="EARTH", frame="EME2000", system="UTC"):
    return (
        f"CCSDS_{kind}_VERS = 2.0\nCREATION_DATE = {EPOCH}\nORIGINATOR = TEST\n"
        + ("META_START\n" if kind == "OEM" else "")
        + f"OBJECT_NAME = A\nOBJECT_ID = B\nCENTER_NAME = {centre}\n"
        f"REF_FRAME = {frame}\nTIME_SYSTEM = {system}\n"
    )


def opm(state=TARGET, epoch=EPOCH, **metadata):
    values = zip(["X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"], np.divide(state, 1000), strict=True)
    rows = "".join(f"{key} = {value:.15f}\n" for key, value in values)
    return heading("OPM", **metadata) + f"EPOCH = {epoch}\n{rows}"


def oem(times_s, states):
    start = datetime.datetime.fromisoformat(EPOCH)
    labels = [(start + datetime.timedelta(seconds=float(t))).isoformat() for t in times_s]
    rows = [" ".join([t, *map(str, s / 1000)]) for t, s in zip(labels, states, strict=True)]
    span = f"START_TIME = {labels[0]}\nSTOP_TIME = {labels[-1]}\nMETA_STOP\n"
    return heading("OEM") + span + "\n".join(rows) + "\n"


def as_xml(text):
    ccsds_ndm = pytest.importorskip("ccsds_ndm", reason="needs the test extra")
    return ccsds_ndm.from_str(text).to_str("xml")


@pytest.fixture
def load(tmp_path):
    """Loads a scenario whose bodies come from files beside it, with this text in them."""

    def written(orbit, chaser=None, obstacle=None, epoch=EPOCH, extra="", encoding="utf-8"):
        for name, text in (("orbit", orbit), ("chaser", chaser), ("obstacle", obstacle)):
            raw = text if isinstance(text, bytes) else (text or "").encode(encoding)
            (tmp_path / f"{name}.txt").write_bytes(raw)
        (tmp_path / "mine.yaml").write_text(
            f"orbit: {{file: orbit.txt, {extra}}}\nepoch: {epoch}\n"
            + f"chaser: {{{'file: chaser.txt' if chaser else 'position_m: [0, -100, 0]'}}}\n"
            + ("obstacles: [{name: a, radius_m: 5, file: obstacle.txt}]\n" if obstacle else "")
            + "timing: {sample_period_s: 1, dwell_time_s: 9, duration_s: 900}\n"
            "goal: {position_tolerance_m: 1, speed_tolerance_mps: 0.1}\n"
        )
        return load_scenario(tmp_path / "mine.yaml")

    return written


def hill_state(body):
    return np.array([*body.position_m, *body.velocity_mps])


def assert_close(state, expected, metres=1e-5):
    np.testing.assert_allclose(state[:3], expected[:3], rtol=0, atol=metres)
    np.testing.assert_allclose(state[3:], expected[3:], rtol=0, atol=metres / 100)


@pytest.mark.parametrize(("form", "encoding"), [(str, "utf-8"), (str, "utf-16"), (as_xml, "utf-8")])
def test_three_bodies_from_files_become_plain_numbers(form, encoding, load):
    chaser, obstacle = np.array([10, -900, 30, 0.1, 0.2, -0.3]), np.array([0, -400, 0, 0, 0, 1.0])
    times_s = np.arange(-400, 900, 240)
    path = kepler_flow(MU, TARGET + from_hill(TARGET, obstacle), times_s)
    files = opm(), opm(TARGET + from_hill(TARGET, chaser)), oem(times_s, path)
    scenario = load(*map(form, files), encoding=encoding)
    assert_close(scenario.orbit.target_state(), TARGET)
    assert_close(hill_state(scenario.chaser), chaser)
    assert_close(hill_state(scenario.obstacles[0]), obstacle)
    assert "file" not in str(scenario_to_dict(scenario))
    assert scenario_from_dict(scenario_to_dict(scenario)) == scenario


@pytest.mark.parametrize("velocity", [(0, 1, 0), (0, -1, 0), (0, 0, 1), (0.3, 1.2, 0)])
def test_circular_equatorial_and_retrograde_states_are_exact(velocity, load):
    state = np.array([9e6, 0, 0, *np.multiply(velocity, np.sqrt(MU / 9e6))])
    assert_close(load(opm(state)).orbit.target_state(), state)


@pytest.mark.parametrize("frame", ["MOD", "TOD", "TEME"])
def test_frames_of_date_agree_with_a_textbook(frame, load):
    files = (opm(np.multiply(VALLADO[f], 1000), VALLADO_EPOCH, frame=f) for f in ("EME2000", frame))
    assert_close(hill_state(load(*files, epoch=VALLADO_EPOCH).chaser), np.zeros(6), metres=0.02)


def test_with_j2_the_axes_are_turned_to_the_true_pole(load):
    file = opm(np.multiply(VALLADO["EME2000"], 1000), VALLADO_EPOCH)
    orbit = load(file, epoch=VALLADO_EPOCH, extra="gravity: j2").orbit
    assert orbit.frame == "tod"
    assert_close(orbit.target_state(), np.multiply(VALLADO["TOD"], 1000), metres=0.02)


def test_icrf_differs_from_eme2000_by_the_frame_bias(load):
    # The pole of EME2000 is at ξ = -16.617 mas, η = -6.819 mas on the ICRF's axes.
    x, y = np.radians(np.array([-16.617, -6.819]) / 3.6e6) * 7e6
    files = opm([0, 0, 7e6, 7600, 0, 0]), opm([x, y, 7e6, 7600, 0, 0], frame="GCRF")
    assert np.linalg.norm(load(*files).chaser.position_m) < 1e-3


@pytest.mark.parametrize(
    ("system", "same_instant", "metres"),
    [
        ("UTC", "2020-153T12:00:00Z", 1e-5),
        ("TAI", "2020-06-01T12:00:37", 1e-5),
        ("GPS", "2020-06-01T12:00:18", 1e-5),
        ("TT", "2020-06-01T12:01:09.184", 1e-5),
        ("TDB", "2020-06-01T12:01:09.18488", 0.5),  # 1.657 ms × the sine of the Earth's anomaly
    ],
)
def test_time_systems(system, same_instant, metres, load):
    scenario = load(opm(), opm(epoch=same_instant, system=system))
    assert_close(hill_state(scenario.chaser), np.zeros(6), metres)


def test_an_opm_is_flown_to_the_epoch_across_a_leap_second(load):
    scenario = load(opm(epoch="2016-12-31T23:59:00"), epoch="2017-01-01T00:01:00 UTC")
    assert_close(scenario.orbit.target_state(), kepler_flow(MU, TARGET, 121.0))


def test_an_opm_is_flown_with_j2_when_the_scenario_has_it(load):
    file, later = opm(frame="TOD"), "2020-06-01T12:00:20"
    orbit = load(file, epoch=later, extra="gravity: j2").orbit
    extra = orbit.field.acceleration(TARGET[:3]) + MU * TARGET[:3] / np.linalg.norm(TARGET[:3]) ** 3
    drift = orbit.target_state() - kepler_flow(MU, TARGET, 20.0)
    np.testing.assert_allclose(drift[:3], extra * 20**2 / 2, atol=0.06)


def test_a_tle_gives_sgp4s_published_state(load):
    orbit = load("VANGUARD 1\n" + TLE, epoch=TLE_EPOCH).orbit
    assert orbit.frame == "teme"
    assert_close(orbit.target_state(), np.multiply(TLE_STATE, 1000), metres=0.01)


def test_the_centre_gives_mu(load):
    lunar = [2e6, 0, 0, 0, 1570, 0]
    assert load(opm(lunar, centre="Moon")).orbit.mu_m3ps2 == pytest.approx(4.9028e12)
    eros = load(opm([5e4, 0, 0, 0, 3, 0], centre="EROS"), extra="mu_m3ps2: 4.5e5")
    assert eros.orbit.semi_major_axis_m == pytest.approx(5e4)


BURN = (
    "MASS = 9\nMAN_EPOCH_IGNITION = 2020-06-01T11:59:00\nMAN_DURATION = 1\nMAN_DELTA_MASS = -1\n"
    "MAN_REF_FRAME = RTN\nMAN_DV_1 = 0.001\nMAN_DV_2 = 0\nMAN_DV_3 = 0\n"
)


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        ({"orbit": opm(frame="ITRF2014")}, "'ITRF2014' is Earth-fixed"),
        ({"chaser": opm(frame="RTN")}, "chaser.file: .*'RTN' is not supported"),
        ({"orbit": opm(frame="TOD", centre="MARS")}, "'TOD' is not supported about MARS"),
        ({"orbit": opm(system="MET")}, "'MET' is not supported"),
        ({"orbit": opm(centre="EARTH BARYCENTER")}, "'EARTH BARYCENTER' is not a body"),
        ({"orbit": opm(centre="EROS")}, "EROS .* orbit.mu_m3ps2"),
        ({"obstacle": opm(centre="MOON")}, r"obstacles\[0\].file: .*centre is MOON"),
        ({"extra": "mu_m3ps2: 4.9028e12"}, "centre is EARTH, and the scenario's is MOON"),
        ({"extra": "eccentricity: 0"}, "orbit.eccentricity: `file` gives this too"),
        ({"orbit": opm(TARGET * 1000)}, "not an ellipse .* km"),
        ({"orbit": opm(TARGET / 1000)}, "inside EARTH"),
        ({"orbit": opm().replace("\nY =", " [s]\nY =")}, "line 10: X: .* is not a length"),
        ({"orbit": opm().replace("-4.059", "-4,059")}, "line 15: Z_DOT: .*decimal comma"),
        ({"orbit": oem([0], [TARGET]).replace("-4.059", "")}, "line 13: the row has 5 numbers"),
        ({"orbit": opm().replace("Y =", "X = 1\nY =")}, "X is given 2 times"),
        ({"orbit": opm(epoch="2020-06-01T11:58:00") + BURN}, "manoeuvre at 2020-06-01T11:59"),
        ({"epoch": "2020-06-03T12:00:00"}, "48.0 h"),
        ({"epoch": "2020-06-01T23:59:60"}, "epoch: .*no leap second"),
        ({"epoch": ""}, f"`epoch: {EPOCH} UTC`"),
        ({"orbit": oem([5, 6], [TARGET] * 2)}, "covers 2020-06-01T12:00:05 to 2020-06-01T12:00:06"),
        ({"orbit": oem([-60, 60], [TARGET] * 2)}, "too sparse or rough"),
        ({"orbit": oem([9, -9, 10], [TARGET] * 3).replace(":10 ", ":70 ")}, "too sparse or rough"),
        ({"orbit": oem([-9, 1, 9], [TARGET] * 3).replace(":01 ", ":71 ")}, "line 14: .*calendar"),
        ({"orbit": "No GP data found"}, "not a valid OEM, OPM, OMM or TLE .*'No GP data found'"),
        ({"orbit": "<!DOCTYPE html><html>"}, "web page"),
        ({"orbit": "\n<opm><body></opm>"}, "line 2: not valid XML"),
        ({"orbit": '<!DOCTYPE a [<!ENTITY b "c">]><opm/>'}, "XML entities"),
        ({"orbit": "[" * 100_000}, "JSON"),
        ({"orbit": opm().replace("OPM", "CDM")}, "a CCSDS CDM"),
        ({"orbit": opm().replace("EME2000", "")}, "REF_FRAME is missing or blank"),
        ({"orbit": gzip.compress(opm().encode())[:-9]}, "damaged gzip"),
        ({"orbit": gzip.compress(bytes(1_000_000)) * 51}, "50 MB, unpacked"),
        ({"orbit": b"PK\x03\x04"}, "archive"),
        ({"orbit": TLE}, "days from the epoch"),
        ({"orbit": TLE[:70]}, "line 2 of this TLE is missing"),
        ({"orbit": TLE.replace("34.2682", "35.2682")}, "checksum"),
        ({"orbit": TLE.replace("  ", " ")}, "columns"),
    ],
)
def test_what_cannot_be_converted_is_refused_by_name(arguments, hint, load):
    with pytest.raises(ScenarioError, match=rf"mine.yaml, line \d: .*{hint}"):
        load(**{"orbit": opm()} | arguments)


def test_without_the_extra_the_message_says_what_to_install(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "sgp4", None)
    with pytest.raises(ScenarioError, match=r"`ccsds` extra.*pip install sgp4"):
        load(opm())


def test_a_public_oem_interpolates_to_a_row_that_was_left_out(shared, load):
    text = (shared / "ccsds" / "oem_LEO_60s.oem").read_text()
    (row,) = (line for line in text.splitlines(True) if line.startswith("2020-06-01T12:20:00"))
    orbit = load(text.replace(row, ""), epoch="2020-06-01T12:20:00").orbit
    assert orbit.frame == "icrf"
    assert_close(orbit.target_state(), np.array(row.split()[1:], float) * 1000, metres=0.01)


@pytest.mark.parametrize(
    ("name", "epoch", "hint"),
    [
        ("opm_OPMExample1.txt", "1998-12-18T14:28:15.1172", "'ITRF2000' is Earth-fixed"),
        ("oem_OEMExample1.txt", "1996-12-18T12:01:00.331", "It covers 1996-12-18T12:10"),
        ("oem_OEMExample3.txt", "1996-12-18T12:01:00.331", "inside MARS"),
        ("oem_OEMExample3.xml", "1996-12-18T12:01:00.331", "no states at"),
    ],
)
def test_public_files_that_cannot_be_flown(name, epoch, hint, shared, load):
    with pytest.raises(ScenarioError, match=hint):
        load((shared / "ccsds" / name).read_text(), epoch=epoch)


def test_a_public_opm_with_its_own_frame_epoch(shared, load):
    text = (shared / "ccsds" / "opm_OPMExample3.xml").read_text()
    position = load(text, epoch="1996-12-18T14:28:15.1172").orbit.target_state()[:3]
    written = np.array([6503514, 1239647, -717490])
    assert np.linalg.norm(position) == pytest.approx(np.linalg.norm(written), abs=1e-3)
    # Two years' precession, 100″, is 3.2 km here. Nutation, 17″ at each date, is 1.1 km at most.
    assert np.linalg.norm(position - written) == pytest.approx(3200, abs=1100)


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("after_burn", (6722078.6, 616068.3, 777590.4)),
        ("first_interval", (6779444.4, 285142.2, 359904.3)),
        ("cov_blank_line", (6779444.4, 285142.2, 359904.3)),
        ("opm_meta_markers", (6795000, 0, 0)),
        ("leap_day", (2168892, 5268396, -3714184)),
        ("two_objects", r"2 objects: 'STATION' \(2026-000A\), 'VISITOR' .* `object:`"),
        ("two_satellites", r"2 objects: 'STATION' \(90001\), 'OTHER'"),
        ("decayed", "has decayed"),
        ("xp", "SGP4-XP"),
    ],
)
def test_files_with_the_quirks_of_published_ones(name, right):
    if isinstance(right, str):
        with pytest.raises(ScenarioError, match=right):
            load_scenario(CASES / f"{name}.yaml")
    else:
        assert np.linalg.norm(target_of(name)[:3] - right) < 1


def target_of(name, *overrides):
    return load_scenario(CASES / f"{name}.yaml", overrides).orbit.target_state()


def test_a_radius_in_kilometres():
    assert load_scenario(CASES / "radius_km.yaml").obstacles[0].radius_m == 200


def test_an_object_is_chosen_by_name_number_or_designator():
    station = target_of("celestrak")
    for label in ("station", "90001", "090001"):
        assert_close(target_of("two_satellites", f"orbit.object={label}"), station)
    assert np.linalg.norm(target_of("two_satellites", "orbit.object=OTHER") - station) > 1e4
    assert_close(target_of("two_objects", "orbit.object=2026-000-A"), target_of("opm_meta_markers"))
    with pytest.raises(ScenarioError, match=r"2 of its objects are '2016-001A'"):
        target_of("two_satellites", "orbit.object=2016-001A")
    with pytest.raises(ScenarioError, match=r"none of its objects is 'stat'. It holds 'STATION'"):
        target_of("two_satellites", "orbit.object=stat")


OMM = dict(re.findall(r"(\w+) = ?(.*)", (CASES / "celestrak.omm").read_text()))
OTHER = OMM | {"OBJECT_NAME": "A, B", "NORAD_CAT_ID": "7", "MEAN_MOTION": "unknown"}
OLDER = OMM | {"EPOCH": "2026-02-27T00:00:00"}


def kvn_of(sets):
    return "".join(f"{key} = {value}\n" for fields in sets for key, value in fields.items())


def xml_of(sets):
    texts = ("".join(f"<n:{k}>{v}</n:{k}>" for k, v in fields.items()) for fields in sets)
    messages = (f"<n:omm><COMMENT>R&D</COMMENT><n:segment>{t}</n:segment></n:omm>" for t in texts)
    return f'\n<?xml version="1.0"?><ndm xmlns:n="urn:ccsds">{"".join(messages)}</ndm>'


def csv_of(sets, delimiter=","):
    writer = csv.DictWriter(text := io.StringIO(), list(OMM), delimiter=delimiter)
    writer.writeheader()
    writer.writerows(sets)
    return text.getvalue()


@pytest.mark.parametrize(
    "form",
    [
        kvn_of,
        xml_of,
        csv_of,
        json.dumps,
        lambda sets: csv_of(sets).replace("_", " ").replace("90001", "90001.0").title(),
        lambda sets: "\n".join(json.dumps({"data": fields}) for fields in sets),
        lambda sets: "Stations\n\n" + csv_of(sets, ";").replace(".", ","),
        lambda sets: gzip.compress(kvn_of(sets).encode()),
    ],
)
def test_a_catalogue_of_omms_gives_the_objects_nearest_set(form, load):
    scenario = load(form([OTHER, OMM, OLDER]), epoch=OMM["EPOCH"], extra="object: 90001")
    assert_close(scenario.orbit.target_state(), target_of("two_satellites", "orbit.object=90001"))


@pytest.mark.parametrize(
    ("change", "epoch", "hint"),
    [
        ({"MEAN_ELEMENT_THEORY": "DSST"}, "2026-03-01", "'DSST'"),
        ({"EPHEMERIS_TYPE": "4"}, "2026-03-01", "'SGP4-XP'"),
        ({"REF_FRAME": "EME2000"}, "2026-03-01", "SGP4 is for TEME"),
        ({"DECAY_DATE": "2026-03-02"}, "2026-03-04", "decayed on 2026-03-02"),
        ({"BSTAR": "0.5"}, "2026-03-30", "has decayed"),
        ({"EPOCH": "2016-12-31T12:00:00"}, "2017-01-01", "leap second"),
        ({"EPOCH": "2026-03-01 12:00"}, "2026-03-01", "no seconds"),
        ({"MEAN_MOTION": "15.5 [rad/min]"}, "2026-03-01", "rev/day"),
        ({"MEAN_MOTION": ""}, "2026-03-01", "MEAN_MOTION is missing or blank"),
        ({"MEAN_MOTION": "0"}, "2026-03-01", "no orbit has"),
    ],
)
def test_an_element_set_that_would_be_wrong_is_refused(change, epoch, hint, load):
    with pytest.raises(ScenarioError, match=hint):
        load(kvn_of([OMM | change]), epoch=epoch)


def test_a_csv_row_whose_cells_have_slipped_is_refused(load):
    with pytest.raises(ScenarioError, match=r"line 2: it has 25 cells under 24 headings"):
        load(csv_of([OMM]).replace("51.6", "51,6"), epoch=OMM["EPOCH"])


def test_a_chaser_from_an_element_set_comes_with_a_warning(load, caplog):
    load(kvn_of([OMM]), epoch=OMM["EPOCH"])
    assert not caplog.text
    behind = kvn_of([OMM | {"MEAN_ANOMALY": "269.9"}])
    scenario = load(kvn_of([OMM]), behind, epoch=OMM["EPOCH"])
    assert scenario.chaser.position_m[1] == pytest.approx(-6795e3 * np.radians(0.1), rel=0.005)
    assert "chaser.txt" in caplog.text and "about a kilometre" in caplog.text


def test_a_tle_with_an_alpha_5_number_and_no_checksum(load):
    text = "0 NEW\n" + "".join(f"{line[:68]}\n\n" for line in TLE.splitlines())
    orbit = load(
        TLE + text.replace("00005", "A0005"), epoch=TLE_EPOCH, extra="object: 100005"
    ).orbit
    assert_close(orbit.target_state(), np.multiply(TLE_STATE, 1000), metres=0.01)


@pytest.mark.parametrize(
    "text",
    [
        opm()
        .replace("-4706.000000000000000", "-4706000 [m]")
        .replace("0.607", ".607 [km*s**-1]\n#"),
        opm().replace("ORIGINATOR = TEST", "ORIGINATOR =\nCOMMENT X = 1").partition("\n")[2],
        "2020-06-01 export\n" + oem([0], [TARGET]),
        opm() + "MAN_EPOCH_IGNITION = soon\nCX_X = n/a\nMASS =\n",
        oem([-9, 0], [TARGET * 2, TARGET]).replace("-4.059", "-40.59D-1") + "2020-06-01T12:0",
        oem([0, 0], [TARGET + 1, TARGET]) + "COVARIANCE_START\nEPOCH = x\nREF_FRAME = RTN\n1\n",
        oem([0], [TARGET]) + oem([60], [TARGET]).replace("EME2000", "ITRF").replace("= A", "="),
    ],
)
def test_what_the_state_does_not_depend_on_never_blocks_it(text, load):
    assert_close(load(text).orbit.target_state(), TARGET)


def path(times_s, burn_s=1e9, burn_mps=0.0):
    """Under J2, with an impulse along the track, and a ripple like that of the Earth's field."""
    times_s, field = np.array(times_s, float), Gravity(j2=EARTH_J2)
    states = flown(field, TARGET, times_s)
    if (after := times_s > burn_s).any():
        burnt = flown(field, TARGET, burn_s)
        burnt[3:] *= 1 + burn_mps / np.linalg.norm(burnt[3:])
        states[after] = flown(field, burnt, times_s[after] - burn_s)
    rates = np.array([0.004, 0.007, 0.011])
    phases, sizes_m = times_s[:, None] * rates + 1, 1e-4 / rates**2
    return states + np.hstack([sizes_m * np.sin(phases), sizes_m * rates * np.cos(phases)])


STEPS = 240 * np.arange(8)


@pytest.mark.parametrize(
    ("times_s", "burn_s"),
    [
        pytest.param(STEPS - 100, 1e9, id="first interval"),
        pytest.param(100 - STEPS, 1e9, id="last interval, written backward"),
        pytest.param([-120, 120], 1e9, id="two rows"),
        pytest.param([*STEPS - 1700, *STEPS + 40], 1e9, id="a short step"),
        pytest.param([*range(-130, -120, 2), *STEPS - 120], -125, id="after a dense burn"),
        pytest.param([*STEPS - 1560, *range(122, 130, 2)], 123, id="before a dense burn"),
        pytest.param(STEPS - 800, -150, id="after an unmarked burn"),
        pytest.param(STEPS - 800, 200, id="before an unmarked burn"),
        pytest.param([-600, -360, -120, *STEPS - 120 + 1e-9], -120, id="a repeated time"),
        pytest.param([-9000, -8760, *STEPS - 90], -5000, id="after a gap"),
    ],
)
def test_sparse_rows_are_interpolated_within_their_own_run(times_s, burn_s, load):
    *rows, truth = path([*times_s, 0], burn_s, 1.0)
    assert_close(load(oem(times_s, rows)).orbit.target_state(), truth, metres=0.3)


@pytest.mark.parametrize(
    ("times_s", "burn_mps", "hint"),
    [
        (STEPS - 800, 0.3, "a burn or a jump of about 0.[23]"),
        (STEPS - 100, 0.3, "a burn or a jump"),
        (np.arange(-7, 8, 2), 1.0, "a burn or a jump of about 1 m/s"),
        ([*STEPS - 2400, *STEPS + 700], 0.0, "a gap of 1420 s"),
        (6 * STEPS - 5000, 0.0, "too sparse"),
    ],
)
def test_rows_that_cannot_give_the_state_are_refused(times_s, burn_mps, hint, load):
    with pytest.raises(ScenarioError, match=hint):
        load(oem(times_s, path(times_s, 0.5, burn_mps)))


def test_rounded_positions_do_not_spoil_the_velocity(load):
    *rows, truth = path([*np.arange(-7.5, 8), 0])
    rounded = np.hstack([np.round(rows)[:, :3], np.round(rows, 3)[:, 3:]])
    error = load(oem(np.arange(-7.5, 8), rounded)).orbit.target_state() - truth
    assert np.linalg.norm(error[:3]) < 1 and np.linalg.norm(error[3:]) < 1e-3


SAMPLES = [
    *((form([OMM]), OMM["EPOCH"]) for form in (kvn_of, xml_of, csv_of, json.dumps)),
    (TLE, TLE_EPOCH),
    (opm() + BURN, "2020-06-01T12:01"),
    (oem(STEPS[:4] - 300, kepler_flow(MU, TARGET, STEPS[:4] - 300.0)), EPOCH),
]
PIECES = st.lists(st.sampled_from([*'09-.,:=<>[]{"\n é²', "e29", "META_START"]), max_size=3)


@settings(max_examples=150, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(SAMPLES), st.randoms(use_true_random=False), PIECES)
def test_no_damage_to_a_file_raises_anything_else(load, sample, random, pieces):
    (text, epoch), start = sample, random.randrange(len(sample[0]))
    damaged = text[:start] + "".join(pieces) + text[start + random.choice([0, 1, 2, 40]) :]
    with contextlib.suppress(ScenarioError):
        assert np.isfinite(load(damaged, epoch=epoch).orbit.target_state()).all()

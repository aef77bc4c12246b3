"""The report's pages, pictures and OEM export, made from records that the real plant wrote."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from matplotlib.patches import Polygon
from pages import SCRIPT, page_at

from itcbf_guidance.guidance.messages import Decision
from itcbf_guidance.orbit.hill import from_hill
from itcbf_guidance.orbit.kepler import kepler_flow
from itcbf_guidance.report.page import charts, paths, zones
from itcbf_guidance.report.record import read_run
from itcbf_guidance.report.recorder import RunRecorder
from itcbf_guidance.scenario import load_scenario
from itcbf_guidance.sim.plant import Plant

NAMES = [SCRIPT, "=1+1", r"$\nope$ & <b>", "_天宫"]
BURNS = {0: [0.1, 0.9, 0.05], 90: [0, 0.3, -0.4], 300: [0.2, 0, 0]}


def fly(out, name, *overrides, burns=BURNS, burn_s=0.0, uncertified=()):
    """Fly fixed burns, with no guidance, for five minutes."""
    scenario = load_scenario(name, ["timing.duration_s=300", *overrides])
    plant = Plant(scenario, 0, RunRecorder(scenario, 0, out))
    while not plant.ended:
        time_s = plant.time_s
        push, safe = np.array(burns.get(time_s, [0.0] * 3), float), time_s not in uncertified
        plant.note(Decision(time_s, push, "approach", "fine" if safe else SCRIPT, safe, 0.0, 0.0))
        if push.any():
            plant.fire(time_s, push, duration_s=burn_s)
        plant.advance()
    plant.finish()
    return out


@pytest.fixture(scope="module")
def odd_run(tmp_path_factory):
    """A run that clips an obstacle, with names that markup, mathtext and legends all misread."""
    renamed = [f"obstacles.{index}.name={name}" for index, name in enumerate(NAMES)]
    moved = ["obstacles.0.position_m=[20, -9980, 0]", "obstacles.0.radius_m=30"]
    out = tmp_path_factory.mktemp("runs") / "a&<i>"
    return fly(out, "paper", f"name={SCRIPT}", *renamed, *moved, uncertified=(30, 33, 36))


@pytest.fixture(scope="module")
def odd_page(odd_run):
    from itcbf_guidance.cli.main import main

    assert main(["report", str(odd_run)]) == 0
    return odd_run / "report.html"


def test_the_verdict_comes_first_and_every_part_follows(odd_run, odd_page):
    page, record = page_at(odd_page), json.loads((odd_run / "run.json").read_text())
    order = ["Violated a constraint", "Replay", "Path", "Margins", "Burns and fuel", "Convergence"]
    places = [page.texts.index(heading) for heading in order]
    assert places == sorted(places) and places[0] == 2
    assert f"{record['total_delta_v_mps']:.4g} m/s" in page.texts
    assert f"{min(record['margins'].values()):.4g} m" in page.texts
    for label in ("In plane", "Out of plane", "dwell", "Lyapunov function V"):
        assert label in page.texts
    assert "Decisions with no certificate: 3" in page.text
    assert f"30\n39\napproach\n{SCRIPT}" in page.text


def test_names_stay_text(odd_page):
    page = page_at(odd_page)
    assert not {"b", "i"} & set(page.tags)
    assert page.tags.count("script") == 2  # the slider's data, and its code
    for name in NAMES:
        assert f"obstacle {name}" in page.texts


def test_the_page_refers_to_nothing_outside_itself(odd_page):
    text, page = odd_page.read_text("utf-8"), page_at(odd_page)
    ids = [value for key, value in page.attributes if key == "id"]
    links = [value for key, value in page.attributes if key in ("href", "xlink:href", "src")]
    links += re.findall(r"url\((.*?)\)", text)
    assert "http:" not in text and "https:" not in text
    assert len(ids) == len(set(ids))
    assert links and set(links) <= {f"#{name}" for name in ids}


def test_a_killed_run_is_called_incomplete(tmp_path, itcbf):
    RunRecorder(load_scenario("station_docking"), 0, tmp_path / "killed")
    assert itcbf("report", "killed").returncode == 0
    assert page_at(tmp_path / "killed" / "report.html").texts[2] == "Incomplete run"


def test_a_run_that_arrives_at_once_with_nothing_in_the_way(tmp_path, itcbf):
    there = "chaser={position_m: [0, 0, 0]}", "obstacles=[]", "constraints={}"
    fly(tmp_path / "run", "paper", *there, burns={})
    assert itcbf("report", "run").returncode == 0
    assert page_at(tmp_path / "run" / "report.html").texts[2] == "Arrived, with no violation"


def test_runs_are_compared_with_what_differs(odd_run, tmp_path, itcbf):
    fly(tmp_path / "slow", "paper", "timing.dwell_time_s=90")
    assert itcbf("report", "slow", odd_run, "--out", "pages/both.html").returncode == 0
    page = page_at(tmp_path / "pages" / "both.html")
    assert "1 timeout, 1 violated." in page.texts
    assert "timing.dwell_time_s\n90\n45" in page.text and "sample_period_s" not in page.text
    assert "2: a&<i>" in page.texts and "script" not in page.tags


def test_a_campaign_shows_its_spread_and_how_to_replay_each_failure(tmp_path, itcbf):
    quick = "--law", "paper", "--set", "timing.duration_s=90", "--workers", "1"
    itcbf("campaign", "paper", "--runs", "3", "--out", "many", *quick)
    assert itcbf("report", "many").returncode == 0
    page = page_at(tmp_path / "many" / "report.html")
    failures = json.loads((tmp_path / "many" / "summary.json").read_text())["failures"]
    assert page.texts[2] == "0 of 3 arrived, 0 violated"
    assert "Spread" in page.texts and page.tags.count("svg") == 2
    assert len(failures) == 3 and all(failure["replay"] in page.texts for failure in failures)


def test_a_picture(odd_run, tmp_path, itcbf):
    assert itcbf("report", odd_run, "--out", "path.png").returncode == 0
    assert imread(tmp_path / "path.png").std() > 0.02


def test_the_manuals_commands_work(tmp_path, itcbf):
    manual = (Path(__file__).parents[2] / "docs" / "reports.md").read_text("utf-8")
    # A whole mission takes too long to fly here.
    for command in re.findall(r"(?m)^itcbf (?!.*iss_mission)(.*)", manual):
        assert itcbf(*shlex.split(command, comments=True)).returncode == 0, command
    assert page_at(tmp_path / "runs/docking/report.html").texts[2] == "Arrived, with no violation"
    assert page_at(tmp_path / "comparison.html").texts[2] == "2 of 2 runs arrived"
    assert (tmp_path / "docs/images/docking.png").is_file()


def test_bad_arguments_get_status_2_and_change_nothing(odd_run, tmp_path, itcbf):
    record = (odd_run / "run.json").read_bytes()
    for arguments, hint in [
        (["absent"], "not a folder"),
        ([tmp_path], "holds no run.json"),
        ([odd_run, "--out", odd_run / "run.json"], "must end in .html"),
    ]:
        done = itcbf("report", *arguments)
        assert done.returncode == 2 and hint in done.stderr
    assert (odd_run / "run.json").read_bytes() == record


def test_a_moving_zone_is_drawn_at_its_closest_approach(tmp_path):
    crosser = "{name: a, radius_m: 9, position_m: [0, -9990, -5000], velocity_mps: [0, 0, 50]}"
    run = read_run(fly(tmp_path / "run", "paper", f"obstacles=[{crosser}]"))
    (zone,) = zones.zones_at_closest(run)
    assert zone.clearance_m == pytest.approx(run.margins["obstacle a"], abs=0.05)


@pytest.mark.parametrize(("axis", "across_m"), [("[0, -2, 0]", 200), ("[0, 0, 1]", 69.7)])
def test_the_corridor_is_outlined_from_the_side_and_end_on(axis, across_m):
    scenario = load_scenario("station_docking", [f"constraints.corridor.axis={axis}"])
    figure = paths.path_figure(scenario, [], np.zeros((0, 3)), lambda axes, plane: None)
    (cone,) = figure.axes[0].findobj(Polygon)
    assert np.ptp(cone.get_xy(), axis=0) == pytest.approx([across_m, 69.7], abs=0.3)


def test_thinning_a_long_curve_keeps_a_single_low_sample():
    times_s, values = np.arange(100_003.0), np.ones(100_003)
    values[54_321] = -1
    kept_s, kept = charts._thinned(times_s, values)
    assert len(kept) < 5000 and kept_s[kept.argmin()] == 54_321 and kept_s[-1] == times_s[-1]


def oem_segments(path):
    ccsds_ndm = pytest.importorskip("ccsds_ndm", reason="needs the ccsds extra")
    return ccsds_ndm.from_file(str(path)).segments


@pytest.fixture
def export(itcbf):
    pytest.importorskip("ccsds_ndm", reason="needs the ccsds extra")
    return lambda folder: itcbf("report", folder, "--oem", "--out", "path.svg")


def test_an_oem_has_a_free_fall_arc_between_each_pair_of_burns(tmp_path, export):
    fly(tmp_path / "run", "paper", "epoch=2016-12-31T23:58:00")
    assert export("run").returncode == 0
    segments, scenario = oem_segments(tmp_path / "run" / "chaser.oem"), load_scenario("paper")
    arcs = [segment.data.state_vector_numpy * 1000 for segment in segments]
    assert [len(arc) for arc in arcs] == [31, 71, 1]
    assert segments[-1].metadata.stop_time.startswith("2017-01-01T00:02:59.000")  # a leap second
    target = scenario.orbit.target_state()
    start = np.array([*scenario.chaser.position_m, *np.add(scenario.chaser.velocity_mps, BURNS[0])])
    np.testing.assert_allclose(arcs[0][0], target + from_hill(target, start), rtol=0, atol=1e-5)
    for arc in arcs:
        flown = kepler_flow(scenario.orbit.mu_m3ps2, arc[0], 3.0 * np.arange(len(arc)))
        np.testing.assert_allclose(arc, flown, rtol=0, atol=1e-4)


@pytest.mark.parametrize("frame", ["icrf", "teme"])
def test_exported_oems_load_again_as_the_same_relative_state(frame, tmp_path, export):
    dated = "epoch=2026-03-01T12:00:00 GPS", f"orbit.frame={frame}"
    run = read_run(fly(tmp_path / "run", "debris_field", *dated, burn_s=5.0))
    export("run")
    files = "orbit={file: run/target.oem}", "chaser={file: run/chaser.oem}"
    chaser = load_scenario("paper", [*files, "epoch=2026-03-01T12:01:42 UTC"]).chaser
    (row,) = run.trajectory.hill[run.trajectory.time_s == 120]
    np.testing.assert_allclose([*chaser.position_m, *chaser.velocity_mps], row, rtol=0, atol=1e-5)
    again = load_scenario("paper", [files[0], dated[0]]).orbit
    # By 2026, precession has tilted the equator of date by 0.145° from that of EME2000.
    assert (abs(again.inclination_deg - 98.2) > 0.05) == (frame == "teme")

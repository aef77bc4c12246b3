"""What the report shows of a mission: its timeline, scales, drifts, holds and time slider."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from matplotlib.patches import Ellipse
from pages import SCRIPT, Page, in_browser, page_at
from scripted import fly_mission

from itcbf_guidance.cli.main import main
from itcbf_guidance.guidance.messages import Visit
from itcbf_guidance.report.legs import fuel_by_leg
from itcbf_guidance.report.page import paths, replay, zones
from itcbf_guidance.report.page.canvas import styled
from itcbf_guidance.report.page.picture import picture_figure
from itcbf_guidance.report.page.run_page import run_page
from itcbf_guidance.report.page.views import close_ups
from itcbf_guidance.report.record import Trajectory, read_run
from itcbf_guidance.scenario import scenario_from_dict

REASON = f"<!--{SCRIPT}"
FAR, NEAR = "</script><i>", "$near$"
TOLERANCES = {"position_tolerance_m": 5, "speed_tolerance_mps": 0.1}
MISSION = {
    "format": 1,
    "name": SCRIPT,
    "orbit": {"gravity": "j2", "semi_major_axis_m": 6.8e6, "inclination_deg": 50},
    "chaser": {"position_m": [-900, -6000, 0]},
    "obstacles": [
        {"name": "zone", "semi_axes_m": [150, 400, 100], "position_m": [0, 0, 0]}
        | {"motion": "hill_fixed", "passive_safety_s": 6000, "until": FAR}
    ],
    "waypoints": [
        {"name": FAR, "position_m": [-300, -1000, 0], "velocity_mps": [0, 0.5, 0], **TOLERANCES}
        | {"motion": "orbit", "duration_s": 2400, "hold_s": 300, "hold_radius_m": 60},
        {"name": NEAR, "position_m": [0, -60, 0], "duration_s": 1200, "hold_s": 240, **TOLERANCES},
    ],
    "goal": {"position_m": [0, -10, 0], "position_tolerance_m": 1, "speed_tolerance_mps": 0.01},
    "timing": {"sample_period_s": 5, "dwell_time_s": 5, "duration_s": 5000},
    "truth": {"acceleration_mps2": [0, 1e-6, 0]},
    "errors": {"acceleration_mps2": 1e-6},
}
LEFT_FAR_S = 2760


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return fly_mission(
        scenario_from_dict(MISSION), tmp_path_factory.mktemp("runs") / "a", 400, REASON
    )


@pytest.fixture(scope="module")
def scene(folder):
    return paths.Scene.of(read_run(folder))


@pytest.fixture(scope="module")
def page_file(folder):
    assert main(["report", str(folder)]) == 0
    return folder / "report.html"


def test_the_page_has_each_leg_its_fuel_and_each_command(scene, page_file):
    page = page_at(page_file)
    fuel = fuel_by_leg(scene.run)
    assert list(fuel) == [f"to {FAR}", f"at {FAR}", f"to {NEAR}", f"at {NEAR}", "to goal"]
    assert {*fuel, *(f"{mps:.3g}" for mps in fuel.values())} <= set(page.texts)
    assert f"{LEFT_FAR_S}\ngo\naccepted\n{REASON}" in page.text
    for label in ("Timeline", "Holds", "waiting for the operator", "free drift", "zone, lifted"):
        assert label in page.texts
    assert page.tags.count("script") == 2 and "i" not in page.tags
    assert page_file.stat().st_size < 700_000


def test_each_drift_is_the_one_that_the_plant_judged(scene):
    run, (zone,) = scene.run, scene.run.scenario.obstacles
    burns_s = [burn.time_s for burn in run.impulses if burn.time_s < LEFT_FAR_S]
    assert [drift.from_s for drift in scene.drifts] == burns_s
    assert scene.drifts[-1].until_s == LEFT_FAR_S - 5
    for drift in scene.drifts:
        steps = np.linspace(0, len(drift.path_m) - 1, 20_000)
        path_m = np.transpose([np.interp(steps, range(len(x)), x) for x in drift.path_m.T])
        drawn_m = 100 * (np.linalg.norm(path_m / zone.axes_m, axis=1).min() - 1)
        (judged_m,) = run.trajectory.margins["drift zone"][run.trajectory.time_s == drift.until_s]
        assert drawn_m == pytest.approx(judged_m, rel=0.005, abs=0.5)


def test_each_hold_is_centred_where_the_plant_judged_it(scene):
    path = scene.run.trajectory
    assert [hold.waypoint.name for hold in scene.holds] == [FAR, NEAR]
    for hold in scene.holds:
        room_m = hold.waypoint.radius_m - np.linalg.norm(
            path.hill[hold.rows, :3] - hold.centre_m, axis=1
        )
        assert room_m.min() == pytest.approx(
            scene.run.margins[f"hold {hold.waypoint.name}"], abs=0.01
        )


def test_no_drift_is_drawn_through_a_zone_that_no_longer_bound_it(scene):
    later = replace(scene.drifts[0], until_s=LEFT_FAR_S + 100)
    both = replace(scene, drifts=[scene.drifts[0], later])
    (after,) = (view for view in scene.close_ups if view.title == f"to {NEAR}")
    assert (both.drifts_in(None), both.drifts_in(after)) == ([scene.drifts[0]], [later])


def test_a_zone_applies_again_after_a_retreat(scene):
    run = replace(scene.run, waypoints=(Visit(FAR, 10, 20), Visit(FAR, 40), Visit(FAR, 60, 70)))
    applies = zones.in_force(run, run.scenario.obstacles[0], np.arange(0.0, 80, 10))
    assert applies.tolist() == [True, True, False, False, True, True, True, False]


def test_an_ellipsoid_is_drawn_on_its_axes_and_judged_only_while_it_applies(scene):
    with styled():
        panels = paths.run_path_figure(scene).axes
    for axes, size in zip(panels, [(800, 300), (800, 200)], strict=True):
        assert size in [(shape.width, shape.height) for shape in axes.findobj(Ellipse)]
    assert scene.zones[0].clearance_m == pytest.approx(scene.run.margins["obstacle zone"], abs=0.5)


def test_each_leg_fills_a_good_part_of_some_view(scene):
    titles = [view.title for view in scene.close_ups]
    assert {f"to {NEAR}", "to goal"} <= set(titles)
    with styled():
        shown = [axes.get_title("left") for axes in picture_figure(scene).axes]
    assert shown[0] == "In plane" and f"In plane, {titles[-1]}" in shown


def test_the_slider_has_a_view_of_every_leg(scene):
    titles = [view["title"] for view in replay.replay_data(scene)["views"]]
    assert set(fuel_by_leg(scene.run)) <= set(titles)


def test_drifts_are_seen_along_track_only_if_they_leave_the_plane(scene):
    path = scene.run.trajectory
    tilted = replace(path, hill=path.hill[:, [0, 1, 0, 3, 4, 3]])
    assert paths.end_on_figure(scene) is None
    with styled():
        (axes,) = paths.end_on_figure(
            replace(scene, run=replace(scene.run, trajectory=tilted))
        ).axes
    assert (200, 300) in [(shape.width, shape.height) for shape in axes.findobj(Ellipse)]


@pytest.mark.parametrize("outcome", ["arrived", "aborted"])
def test_a_docking_from_30_km_with_no_waypoints_is_shown_at_each_scale(scene, outcome):
    ranges_m = np.geomspace(30_000, 0.01, 500)
    ranges_m = np.r_[ranges_m, ranges_m[::-1]] if outcome == "aborted" else ranges_m
    hill = np.outer(-10 - ranges_m, np.eye(6)[1])
    path = Trajectory(np.arange(float(len(hill))), hill, hill, {})
    run = replace(scene.run, trajectory=path, decisions=[], impulses=(), outcome=outcome)
    widths_m = np.array([30_000, *(view.across_m for view in close_ups(run))])
    assert (widths_m[:-1] / widths_m[1:] < 7).all() and widths_m[-1] < 20


def test_a_long_run_is_thinned_but_keeps_its_worst_moments(scene):
    rows, run = 200_000, scene.run
    margin = np.ones(rows)
    margin[123_457] = -1
    path = Trajectory(np.arange(float(rows)), np.ones((rows, 6)), np.ones((rows, 6)), {"a": margin})
    flicker = [run.decisions[0]._replace(time_s=t, certified=t % 2 == 0) for t in range(20_000)]
    kept = replay.frame_rows(replace(run, trajectory=path, decisions=flicker), ["a"])
    assert len(kept) < 1500
    assert {0, 123_457, rows - 1, *(burn.time_s for burn in run.impulses)} <= set(kept)


def test_in_a_real_browser_the_slider_replays_the_run_and_no_name_runs(scene, page_file, tmp_path):
    path, time_s = scene.run.trajectory, LEFT_FAR_S - 60
    shown = in_browser(f"{page_file.as_uri()}#t={time_s}", tmp_path / "page.png")
    assert "<title>&lt;script&gt;" in shown and '<section id="replay">' in shown
    page = Page(shown)
    facts = f"Time\n{time_s} s\nLeg\nat {FAR}\nMode\nhold, waiting for go\nCertified\nyes\n"
    assert facts in page.text and f"Reason\n{REASON}" in page.text
    (margin_m,) = path.margins["drift zone"][path.time_s == time_s]
    assert f"drift zone\n{margin_m:.4g} m" in page.text
    assert f"hold {NEAR}\ndoes not apply" in page.text and "i" not in page.tags
    pixels = imread(tmp_path / "page.png")[..., :3] * 255
    assert (abs(pixels - (0x17, 0x63, 0xB6)).max(axis=-1) < 8).sum() > 50  # the chaser's path


def test_a_mission_killed_at_its_start_still_gives_a_page(scene):
    path = scene.run.trajectory
    first = Trajectory(path.time_s[:1], path.hill[:1], path.target[:1], {})
    run = replace(scene.run, trajectory=first, decisions=[], impulses=(), end_time_s=0.0)
    page = Page(run_page(replace(run, complete=False, outcome="timeout", violations=()), "killed"))
    assert page.texts[2] == "Incomplete run" and "Replay" in page.texts


def test_a_folder_from_before_missions_still_gives_a_page(tmp_path):
    old = Path(__file__).parents[1] / "sim" / "run_format_1"
    assert main(["report", str(old), "--out", str(tmp_path)]) == 0
    text = (tmp_path / "report.html").read_text("utf-8")
    data = json.loads(re.search('id="replay-data">(.*?)</script>', text)[1])
    assert data["time"] == read_run(old).trajectory.time_s.tolist()
    assert "Timeline" not in Page(text).texts

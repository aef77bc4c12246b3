"""The closed loop, from Python and as `itcbf simulate`."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from flights import hop, hop_file, obstacle
from processes import ENVIRONMENT, started, wait_until

from itcbf_guidance.report.record import read_run
from itcbf_guidance.scenario import scenario_to_dict
from itcbf_guidance.sim.loop import simulate
from itcbf_guidance.thruster.setup import with_default_vehicle


def burns(run):
    return [(impulse.time_s, impulse.applied_mps) for impulse in run.impulses]


def test_the_command_docks_and_says_how_to_see_the_run(itcbf, tmp_path):
    done = itcbf("simulate", hop_file(tmp_path), "--dwell", "40", "--seed", "5")
    (folder,) = Path("runs").iterdir()
    written = json.loads((folder / "run.json").read_text())
    assert done.returncode == 0
    assert "ARRIVED" in done.stdout
    assert f"itcbf report {folder}" in done.stdout
    assert "%|" in done.stderr
    assert (written["outcome"], written["seed"], written["complete"]) == ("arrived", 5, True)
    assert written["scenario"]["timing"]["dwell_time_s"] == 40


def test_the_same_seed_gives_the_same_run_and_another_seed_another():
    assert burns(simulate(hop(), 1)) == burns(simulate(hop(), 1)) != burns(simulate(hop(), 2))


def test_finite_burns_pass_the_audit(audit, tmp_path):
    run = simulate(with_default_vehicle(hop()), out=tmp_path)
    found = audit(tmp_path)
    assert min(impulse.burn_duration_s for impulse in run.impulses) > 0
    assert (found["arrived"], found["faults"]) == (True, [])


def test_a_missed_burn_is_recorded_as_an_alert_and_the_docking_goes_on():
    run = simulate(hop(faults={"missed_burns": [1]}))
    commanded = [row.time_s for row in run.decisions if any(row.delta_v_mps)]
    assert [impulse.time_s for impulse in run.impulses] == commanded[1:]
    assert any("burn 1 was missed" in alert.text for alert in run.alerts)
    assert run.outcome == "arrived"


def test_an_injected_abort_ends_aborted():
    run = simulate(hop(faults={"abort_at_s": 100}))
    assert (run.outcome, run.complete, run.decisions[-1].mode) == ("aborted", True, "aborted")


def test_a_nominal_controller_is_flown_through_the_filter():
    def nominal(time_s, fix):
        return [0, 0, 0.02] if time_s == 40 else None

    run = simulate(hop(obstacles=[]), law="filter", nominal=nominal)
    assert [(i.time_s, i.commanded_mps) for i in run.impulses] == [(40, (0, 0, 0.02))]
    assert run.scenario.guidance.law == "filter"


def test_an_exception_in_the_loop_leaves_the_run_so_far(tmp_path):
    def nominal(time_s, fix):
        return np.zeros(3) if time_s < 50 else 1 / 0

    with pytest.raises(ZeroDivisionError):
        simulate(hop(), out=tmp_path, law="filter", nominal=nominal)
    run = read_run(tmp_path)
    assert (run.complete, run.end_time_s, run.trajectory.time_s[-1]) == (False, 50, 50)


def test_a_start_inside_a_zone_is_shouted_and_exits_1(itcbf, tmp_path):
    inside = obstacle("=1+1", 10, (0, -60, 2), motion="hill_fixed")
    done = itcbf("simulate", hop_file(tmp_path, obstacles=[inside]), "--out", "run")
    assert done.returncode == 1
    assert "VIOLATED obstacle =1+1" in done.stderr
    assert "UNCERTIFIED" in done.stderr
    assert "UNCERTIFIED" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["no_such_scenario"], "no_such_scenario"),
        (["paper", "--dwell", "nan"], "not a number above zero"),
        (["paper", "--dwell", "44"], "dwell_time_s"),
        (["paper", "--seed", "-1"], "not a whole number"),
        (["paper", "--law", "magic"], "invalid choice"),
        (["paper", "--set", "timing.dwel=3"], "dwel"),
        (["paper", "--out", "taken"], "is not empty"),
        (["paper", "--out", "taken/notes.txt", "--force"], "is a file"),
        (["paper", "--out", "taken/notes.txt/run"], "notes.txt"),
    ],
)
def test_bad_input_exits_2_and_leaves_nothing_changed(itcbf, tmp_path, arguments, message):
    (tmp_path / "taken").mkdir()
    (tmp_path / "taken/notes.txt").write_text("mine")
    done = itcbf("simulate", *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["notes.txt", "taken"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_killed_run_leaves_a_readable_partial_record(tmp_path, number):
    endless = {"sample_period_s": 0.001, "dwell_time_s": 20, "duration_s": 900}
    file, out = hop_file(tmp_path, timing=endless, obstacles=[]), tmp_path / "run"
    with started("itcbf_guidance", "simulate", file, "--law", "filter", "--out", out) as process:
        wait_until(lambda: (out / "run.json").exists() and read_run(out).end_time_s > 0)
        os.killpg(process.pid, number)
        shown, _ = process.communicate(timeout=60)
    run = read_run(out)
    assert not run.complete
    assert 0 < run.end_time_s <= run.trajectory.time_s[-1] + 1e-9
    assert np.diff(run.trajectory.time_s) == pytest.approx(0.001)
    assert "Traceback" not in shown
    if number != signal.SIGKILL:
        assert (process.returncode, "INCOMPLETE" in shown) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "scipy", "rclpy"}),
        (["campaign", "--help"], {"numpy", "scipy", "rclpy"}),
        (["simulate", "scenario.json"], {"matplotlib", "rclpy", "distributed"}),
    ],
)
def test_a_command_imports_only_what_it_needs(tmp_path, arguments, unwanted):
    hop_file(tmp_path)
    command = [sys.executable, "-X", "importtime", "-m", "itcbf_guidance", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=ENVIRONMENT)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "argparse" in imported
    assert not imported & unwanted


def test_a_folder_in_format_1_still_opens():
    run = read_run(Path(__file__).with_name("run_format_1"))
    assert (run.outcome, run.complete, run.seed) == ("arrived", True, 0)
    assert scenario_to_dict(run.scenario)["obstacles"][0]["name"] == "rock"
    assert run.total_delta_v_mps == pytest.approx(
        sum(np.linalg.norm(impulse.applied_mps) for impulse in run.impulses)
    )
    assert run.trajectory.hill[0, :3] == pytest.approx([0, -60, 0], abs=1e-9)
    assert run.trajectory.time_s[-1] == run.decisions[-1].time_s == run.end_time_s
    assert run.trajectory.margins["obstacle rock"].min() == pytest.approx(
        run.margins["obstacle rock"]
    )
    assert run.obstacle_paths.position_m[-1, 0] == pytest.approx([0, -30, 0])

import os
import signal

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from ros_bench import ENDLESS, ERRORS, HOP, PAUSE, running

from benchmarks import foreign_plant
from benchmarks.launched import child_pid
from itcbf_guidance.nodes.launching.supervisor import local_environment, unused_domain
from itcbf_guidance.nodes.messages.reading import stamp_of
from itcbf_guidance.nodes.messages.status import status_values
from itcbf_guidance.nodes.messages.topics import CLOCK, DECISION, OBSTACLE_TRACKS, RELATIVE_STATE
from itcbf_guidance.nodes.settings import DRIVER, GUIDANCE, PLANT
from itcbf_guidance.report.record import read_run
from itcbf_guidance.sim.loop import simulate

LATE_TRACK = {"name": "late", "radius_m": 2, "position_m": [-8, -20, 0], "detected_at_s": 42}
TROUBLE = {
    "errors": ERRORS,
    "obstacles": [*HOP["obstacles"], LATE_TRACK],
    "truth": {"latency": {"delay_s": 1, "jitter_s": 8}, "track_ids": [25544, 7]},
    "faults": {
        "navigation_dropouts_s": [[0, 7], [100, 150]],
        "missed_burns": [2],
        "tracker_dropouts_s": [[200, 230]],
        "empty_tracker_frames_s": [[260, 270]],
        "fix_outliers": [{"at_s": 300, "position_m": [3, 0, 0]}],
    },
}
# A stop, a go, an operator's hold, and a latch that the port signals; on Gaussian fixes.
MISSION = {
    "errors": ERRORS,
    "chaser": {"position_m": [0, -20, 0.5]},
    "obstacles": [{"name": "mast", "semi_axes_m": [2, 6, 1], "position_m": [12, -10, 0]}],
    "waypoints": [PAUSE | {"position_m": [0, -15, 0], "duration_s": 100}],
    "timing": {"sample_period_s": 4, "dwell_time_s": 12, "duration_s": 700},
    "goal": foreign_plant.SCENARIO["goal"],
    "constraints": foreign_plant.SCENARIO["constraints"],
    "operator": {
        "go_delay_s": 8,
        "commands": [{"at_s": 170, "command": "hold"}, {"at_s": 220, "command": "go"}],
    },
    "truth": {
        "error_draw": "gaussian",
        "covariance_sigmas": 4,
        "port": {"capture_signal": True, "latched_s": 30},
    },
}
ABORT = {
    "name": "Dië",
    "errors": ERRORS,
    "timing": {"sample_period_s": 3.3, "dwell_time_s": 19.8, "duration_s": 600},
    "faults": {"abort_at_s": 110},
}


@pytest.mark.parametrize(
    ("sections", "axes", "name", "outcome"),
    [
        (TROUBLE, "hill", "hop", "arrived"),
        (MISSION, "lvlh", "hop", "arrived"),
        (ABORT, "hill", "Di\\xeb", "aborted"),
    ],
    ids=["faults", "mission", "abort"],
)
def test_lockstep_equals_simulate(bench, monkeypatch, sections, axes, name, outcome):
    # A terminal that cannot show a scenario's name gets it escaped.
    for variable, value in {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}.items():
        monkeypatch.setenv(variable, value)
    scenario, out = bench.scenario(**sections), bench.folder / "run"
    launch = bench.itcbf("launch", scenario, "--seed", 7, "--param", f"axes={axes}", "--out", out)
    alone = simulate(scenario, seed=7)
    assert bench.status(launch) == (outcome != "arrived")
    assert f"{name}: {outcome.upper()}" in bench.output(launch)
    run = read_run(out)
    assert (run.outcome, run.end_time_s, run.complete) == (outcome, alone.end_time_s, True)
    assert len(run.impulses) == len(alone.impulses) > 0
    for flown, expected in zip(run.impulses, alone.impulses, strict=True):
        assert flown.time_s == expected.time_s
        np.testing.assert_allclose(flown.commanded_mps, expected.commanded_mps, rtol=0, atol=1e-9)
        np.testing.assert_allclose(flown.applied_mps, expected.applied_mps, rtol=0, atol=1e-9)
        assert flown.solve_time_s > 0
    assert [(d.mode, d.certified) for d in run.decisions] == [
        (d.mode, d.certified) for d in alone.decisions
    ]
    assert (run.waypoints, run.commands) == (alone.waypoints, alone.commands)


def test_a_free_running_clock_docks_through_the_emulator_and_replays_alike(bench, request):
    timing = {"sample_period_s": 5, "dwell_time_s": 40, "duration_s": 700}
    scenario, out = bench.scenario(errors=ERRORS, timing=timing), bench.folder / "run"
    flags = "--rate", 50, "--emulator", "udp", "--record"
    launch = bench.itcbf("launch", scenario, *flags, "--out", out)
    assert bench.status(launch) == 0
    assert all(impulse.burn_duration_s > 0 for impulse in read_run(out).impulses)
    assert request.getfixturevalue("audit")(out)["faults"] == []
    replay = bench.itcbf("replay", out)
    assert bench.status(replay) == 0
    assert "decisions are the same" in bench.output(replay)


def test_ctrl_c_ends_every_process_and_keeps_the_record(bench):
    launch = bench.itcbf("launch", bench.scenario(timing=ENDLESS), "--out", bench.folder / "run")
    bench.until_time_moves()
    children = [child_pid(launch.pid, name) for name in (GUIDANCE, DRIVER, PLANT)]
    assert all(map(running, children))
    os.killpg(launch.pid, signal.SIGINT)
    assert bench.status(launch) == 1
    assert not any(map(running, children))
    run = read_run(bench.folder / "run")
    assert run.end_time_s > 0
    assert not run.complete
    assert "INCOMPLETE" in bench.output(launch)


def test_a_machine_that_falls_behind_says_so_at_the_time(bench):
    def alerts():
        said = (status_values(message) for message in bench.heard[DECISION][-5:])
        return " ".join(text for values in said for text in values.values())

    timing = {"sample_period_s": 2, "dwell_time_s": 20, "duration_s": 6000}
    operator = {"commands": [{"at_s": 0, "command": "hold"}]}
    scenario = bench.scenario(timing=timing, operator=operator)
    bench.listen(DECISION, CLOCK)
    launch = bench.itcbf("launch", scenario, "--rate", 20, "--out", "run")
    bench.until(lambda: "operator_hold" in alerts())
    guidance, stalled_s = child_pid(launch.pid, GUIDANCE), bench.heard[CLOCK][-1].clock.sec
    os.kill(guidance, signal.SIGSTOP)
    try:
        bench.until(lambda: bench.heard[CLOCK][-1].clock.sec > stalled_s + 40)
    finally:
        os.kill(guidance, signal.SIGCONT)
    said = "this machine cannot hold the rate of 20 times real time"
    bench.until(lambda: said in alerts() and said in bench.output(launch))
    bench.until(lambda: said in (bench.folder / "run" / "run.json").read_text())


def test_the_clock_waits_for_a_users_node(bench):
    launch = bench.itcbf("launch", bench.scenario(), "--wait-for", "probe", "--out", "run")
    bench.until(lambda: "still waiting for probe\n" in bench.output(launch))
    bench.listen(RELATIVE_STATE)
    assert bench.status(launch) == 0
    assert stamp_of(bench.heard[RELATIVE_STATE][0].header) == 0


def test_the_plant_runs_alone(bench):
    bench.listen(CLOCK, RELATIVE_STATE, OBSTACLE_TRACKS)
    plant = bench.start(PLANT, scenario=bench.scenario(), rate=10, out="run")
    bench.until(lambda: min(len(messages) for messages in bench.heard.values()) > 2)
    assert bench.interrupt(plant) == 0
    assert read_run(bench.folder / "run").end_time_s >= 10
    assert bench.heard[CLOCK][-1].clock.sec > bench.heard[CLOCK][0].clock.sec
    assert bench.heard[RELATIVE_STATE][-1].header.frame_id == "hill"
    assert bench.heard[OBSTACLE_TRACKS][-1].width == 1


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--dwell", 44], "multiple"),
        (["--namespace", "two words"], "not a ROS namespace"),
        (["--wait-for", "/a/mine"], "no namespace"),
        (["--link-faults", 0.1], "needs --emulator"),
        (["--param", "lead=2"], "did you mean 'lead_s'"),
        (["--param", "axes=ned"], "must be hill or lvlh"),
        (["--params-file", "mine.txt"], "not a ROS parameter file"),
        (["--link", "udp://127.0.0.1:5600?bind=5601"], "needs --arm"),
        (["--out", "."], "not empty"),
    ],
)
def test_bad_input_starts_nothing(itcbf, tmp_path, flags, cause):
    (tmp_path / "mine.txt").write_text("kept")
    done = itcbf("launch", "paper", *flags)
    assert done.returncode == 2
    assert cause in done.stderr
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == ["mine.txt"]


def test_traffic_is_kept_local_and_a_domain_is_not_given_twice(monkeypatch):
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")
    monkeypatch.setenv("ROS_STATIC_PEERS", "localhost")
    with unused_domain() as domain:
        environment = local_environment(domain)
        for _ in range(300):
            with unused_domain() as other:
                assert other != domain
    assert environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
    assert "ROS_STATIC_PEERS" not in environment

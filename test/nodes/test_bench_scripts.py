"""Short versions of the restart, operator and real-time benchmarks."""

import os
import signal

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from ros_bench import ERRORS, PAUSE

from benchmarks.launched import child_pid
from benchmarks.operator_go import fly_as_operator
from benchmarks.real_time import measure
from benchmarks.restarts import VICTIMS, fly_with_kills


def test_the_docking_outlives_a_bad_cable_and_a_kill_of_each_process(bench):
    # A thousand samples follow the last kill, and the killer's queue holds only a hundred.
    scenario = bench.scenario(
        timing={"sample_period_s": 0.5, "dwell_time_s": 20, "duration_s": 600}
    )
    flags = ["--emulator", "serial", "--link-faults", "0.1"]
    result = fly_with_kills(str(scenario), VICTIMS, bench.folder / "run", flags, within=0.15)
    assert result.passed
    assert (result.kills, result.not_flown) == (3, 0)
    assert result.firings >= 2


def test_a_mission_waits_for_a_real_operator_and_keeps_its_place_through_a_kill(bench, audit):
    def kill_guidance(launcher_pid):
        os.kill(child_pid(launcher_pid, "guidance_node"), signal.SIGKILL)

    timing = {"sample_period_s": 4, "dwell_time_s": 20, "duration_s": 600}
    scenario = bench.scenario(waypoints=[PAUSE], errors=ERRORS, timing=timing)
    out = bench.folder / "run"
    run, _ = fly_as_operator(str(scenario), out, ["--emulator", "udp"], kill_guidance)
    assert (run.outcome, run.complete) == ("arrived", True)
    assert [(order.command, order.accepted) for order in run.commands][:1] == [("go", True)]
    (visit,) = run.waypoints
    assert visit.left_s >= visit.reached_s + PAUSE["hold_s"]
    assert audit(out)["faults"] == []


def test_no_sample_is_missed_while_the_planner_works(bench):
    timing = {"sample_period_s": 10, "dwell_time_s": 20, "duration_s": 600}
    result = measure(str(bench.scenario(timing=timing)), 60.0, 10.0, bench.folder / "run", [])
    assert (result.samples, result.missed) == (6, 0)
    assert result.plans >= 1

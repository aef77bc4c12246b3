"""Short versions of the restart and real-time benchmarks."""

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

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


def test_no_sample_is_missed_while_the_planner_works(bench):
    timing = {"sample_period_s": 10, "dwell_time_s": 20, "duration_s": 600}
    result = measure(str(bench.scenario(timing=timing)), 60.0, 10.0, bench.folder / "run", [])
    assert (result.samples, result.missed) == (6, 0)
    assert result.plans >= 1

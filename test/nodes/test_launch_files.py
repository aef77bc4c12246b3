"""The launch files, through the real `ros2 launch`."""

import os
import shutil
import sys
import sysconfig
from pathlib import Path

import pytest

pytest.importorskip("launch_ros", reason="needs launch_ros, which comes with ROS 2 and not PyPI")

from ros_bench import HOP, ROOT

from itcbf_guidance.nodes.launching.description import DRIVER, GUIDANCE, PACKAGE, PLANT
from itcbf_guidance.nodes.messages.topics import DIAGNOSTICS
from itcbf_guidance.report.record import read_run
from itcbf_guidance.scenario import scenario_from_dict, scenario_to_dict
from itcbf_guidance.thruster.emulator import local_urls
from itcbf_guidance.thruster.firing_log import read_firings
from itcbf_guidance.thruster.setup import with_default_vehicle


@pytest.fixture
def ros2_launch(bench, monkeypatch):
    """Launches this checkout's package, laid out as colcon would install it."""
    prefix = bench.folder / "install"
    for folder in "share/ament_index/resource_index/packages", f"lib/{PACKAGE}":
        (prefix / folder).mkdir(parents=True)
    (prefix / "share/ament_index/resource_index/packages" / PACKAGE).touch()
    shutil.copytree(ROOT / "launch", prefix / "share" / PACKAGE / "launch")
    for node in GUIDANCE, DRIVER, PLANT:
        script = prefix / "lib" / PACKAGE / node
        script.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m {PACKAGE}.nodes.{node} "$@"\n')
        script.chmod(0o755)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(prefix), prepend=os.pathsep)
    ros2 = shutil.which("ros2") or Path(sysconfig.get_path("scripts"), "ros2")
    return lambda *arguments: bench.run(ros2, "launch", PACKAGE, *arguments)


@pytest.mark.parametrize(("faults", "outcome"), [({}, "arrived"), ({"abort_at_s": 50}, "aborted")])
def test_sim_docking_flies_and_keeps_the_status(bench, ros2_launch, faults, outcome):
    scenario = f"scenario:={bench.scenario(faults=faults)}"
    launch = ros2_launch("sim_docking.launch.py", scenario, "dwell:=30", "namespace:=a", "out:=run")
    assert bench.status(launch) == (outcome != "arrived")
    run = read_run(bench.folder / "run")
    assert (run.outcome, run.scenario.timing.dwell_time_s) == (outcome, 30)
    assert f"hop: {outcome.upper()}" in bench.output(launch)


def test_hil_fires_on_the_named_link_once_armed(bench, ros2_launch):
    scenario = bench.scenario(**scenario_to_dict(with_default_vehicle(scenario_from_dict(HOP))))
    near, far = local_urls("serial", bench.folder)
    log = bench.folder / "emulator.jsonl"
    bench.itcbf("emulator", scenario, "--link", far, "--log", log)
    bench.listen(DIAGNOSTICS)
    ros2_launch("hil.launch.py", f"scenario:={scenario}", f"link:={near}", "rate:=20")
    bench.until(lambda: bench.diagnosis(DRIVER).get("cause") == "disarmed")
    assert read_firings(log) == []
    assert bench.trigger("arm").success
    assert bench.until(lambda: read_firings(log))

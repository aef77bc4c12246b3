"""The launch files, through the real `ros2 launch`."""

import os
import re
import shutil
import signal
import sys
import sysconfig
from pathlib import Path

import pytest

pytest.importorskip("launch_ros", reason="needs launch_ros, which comes with ROS 2 and not PyPI")

from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from ros_bench import HOP, ROOT

from itcbf_guidance.nodes.launching.description import PACKAGE
from itcbf_guidance.nodes.messages.topics import DIAGNOSTICS
from itcbf_guidance.nodes.settings import DRIVER, GUIDANCE, PLANT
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
    return lambda *arguments: bench.run(ros2, "launch", *arguments)


@pytest.mark.parametrize(("faults", "outcome"), [({}, "arrived"), ({"abort_at_s": 50}, "aborted")])
def test_sim_docking_flies_and_keeps_the_status(bench, ros2_launch, faults, outcome):
    scenario = f"scenario:={bench.scenario(faults=faults)}"
    launch = ros2_launch(
        *(PACKAGE, "sim_docking.launch.py", scenario, "dwell:=30", "namespace:=a", "out:=run"),
        *("overrides:=goal.position_m=[0, 1, 0] timing.duration_s=500", "lead:=2"),
    )
    assert bench.status(launch) == (outcome != "arrived")
    run = read_run(bench.folder / "run")
    assert (run.outcome, run.scenario.timing.dwell_time_s) == (outcome, 30)
    assert (run.scenario.goal.position_m, run.scenario.timing.duration_s) == ((0, 1, 0), 500)
    assert "ignores lead; did you mean lead_s?" in bench.output(launch)
    assert f"hop: {outcome.upper()}" in bench.output(launch)


def test_hil_fires_on_the_named_link_once_armed(bench, ros2_launch):
    scenario = bench.scenario(**scenario_to_dict(with_default_vehicle(scenario_from_dict(HOP))))
    near, far = local_urls("serial", bench.folder)
    log = bench.folder / "emulator.jsonl"
    bench.itcbf("emulator", scenario, "--link", far, "--log", log)
    bench.listen(DIAGNOSTICS)
    (bench.folder / "mine.yaml").write_text(f"{DRIVER}: {{ros__parameters: {{link: '{near}'}}}}")
    arguments = f"scenario:={scenario}", "params_file:=mine.yaml", "rate:=20", "lead_s:=8"
    ros2_launch(PACKAGE, "hil.launch.py", *arguments)
    assert bench.parameters(GUIDANCE)["lead_s"] == 8
    bench.until(lambda: bench.diagnosis(DRIVER).get("cause") == "disarmed")
    assert read_firings(log) == []
    assert bench.trigger("arm").success
    assert bench.until(lambda: read_firings(log))


INCLUDING = """
from launch import LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription
from launch_ros.actions import PushRosNamespace, SetParameter, SetRemap

def generate_launch_description():
    scope = [
        PushRosNamespace("chaser1"),
        SetParameter("covariance_sigmas", 4.5),
        SetRemap("relative_state", "nav/odometry"),
    ]
    ours = IncludeLaunchDescription({file!r}, launch_arguments={arguments!r}.items())
    return LaunchDescription([GroupAction([*scope, ours])])
"""


def test_included_a_killed_node_comes_back_as_it_was_and_best_effort_is_recorded(
    bench, ros2_launch
):
    from test_bag import read_bag

    def sensor_heard_by():
        listeners = bench.node.get_subscriptions_info_by_topic("/chaser1/nav/odometry")
        return {
            bytes(each.endpoint_gid): (each.node_namespace, each.node_name) for each in listeners
        }

    def pids():
        return re.findall(
            r"guidance_node-\d+\]: process started with pid \[(\d+)", bench.output(launch)
        )

    scenario = bench.scenario(**scenario_to_dict(with_default_vehicle(scenario_from_dict(HOP))))
    arguments = {"scenario": str(scenario), "link": local_urls("udp", bench.folder)[0]}
    arguments |= {"plant": "false", "record": "true", "out": "run", "headers": "cfs_le"}
    file = bench.folder / "including.launch.py"
    file.write_text(INCLUDING.format(file=str(ROOT / "launch/hil.launch.py"), arguments=arguments))
    launch = ros2_launch(file)
    before = bench.parameters(f"chaser1/{GUIDANCE}")
    assert (before["covariance_sigmas"], before["lead_s"], before["settle_s"]) == (4.5, 2, 2)
    old = bench.until(lambda: len(sensor_heard_by()) == 3 and sensor_heard_by())
    os.kill(int(pids()[0]), signal.SIGKILL)
    (new,) = bench.until(lambda: sensor_heard_by().keys() - old.keys())
    bench.until(lambda: sensor_heard_by()[new] == ("/chaser1", GUIDANCE))
    assert bench.parameters(f"chaser1/{GUIDANCE}") == before

    sensor = bench.node.create_publisher(Odometry, "/chaser1/nav/odometry", qos_profile_sensor_data)
    bag = bench.folder / "run" / "run.mcap"
    bench.until(
        lambda: b"seen" in bag.read_bytes(), lambda: sensor.publish(Odometry(child_frame_id="seen"))
    )
    os.killpg(launch.pid, signal.SIGINT)
    bench.status(launch)
    assert "/chaser1/nav/odometry" in read_bag(bag)

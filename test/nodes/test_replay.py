import json
import re
import subprocess
import sys

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2 to record the bag")
pytest.importorskip("rosbags", reason="needs the replay extra")

from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import StoragePlugin, Writer

WITHOUT_ROS = """
import sys
for name in "rclpy", "std_msgs", "builtin_interfaces", "geometry_msgs", "diagnostic_msgs":
    sys.modules[name] = None
from itcbf_guidance.cli.main import main
sys.exit(main())
"""


def as_rosbag2(recorded, path, storage=StoragePlugin.SQLITE3, rename=lambda topic: topic):
    """The bag as `ros2 bag record` lays one out. A topic that is renamed to None is left out."""
    with (
        AnyReader([recorded / "run.mcap"]) as reader,
        Writer(path, version=8, storage_plugin=storage) as writer,
    ):
        kept = {
            each.id: writer.add_connection(name, each.msgtype, typestore=reader.typestore)
            for each in reader.connections
            if (name := rename(each.topic))
        }
        for connection, time_ns, data in reader.messages():
            if connection.id in kept:
                writer.write(kept[connection.id], time_ns, data)
    return path


def samples(recorded):
    return round(json.loads((recorded / "run.json").read_text())["end_time_s"] / 5) + 1


def test_a_lockstep_bag_gives_the_same_decisions_with_no_ros(recorded):
    command = [sys.executable, "-c", WITHOUT_ROS, "replay", recorded / "run.mcap"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout) == (
        0,
        f"All {samples(recorded)} decisions are the same.\n",
    )


def test_a_changed_scenario_shows_the_first_decision_that_differs(recorded, itcbf):
    (visit,) = json.loads((recorded / "run.json").read_text())["waypoints"]
    done = itcbf("replay", recorded, "--set", "goal.position_m=[0, 3, 0]", "--most", 1)
    assert done.returncode == 1
    first = re.match(r"First difference at (\S+) s, in delta-v", done.stdout)
    assert visit["left_s"] <= float(first[1]) <= visit["left_s"] + 20
    assert "recorded: burn [" in done.stdout and "replayed: burn [" in done.stdout


def test_a_rosbag2_folder_with_a_remapped_topic(recorded, itcbf, tmp_path):
    def rename(topic):
        return topic.replace("/a/b/relative_state", "/nav/odometry")

    bag = as_rosbag2(recorded, tmp_path / "bag", StoragePlugin.MCAP, rename)
    refused = itcbf("replay", bag)
    assert refused.returncode == 2
    assert "--remap relative_state:=" in refused.stderr
    assert itcbf("replay", bag, "--remap", "relative_state:=/nav/odometry").returncode == 0


def test_a_sqlite3_bag_of_only_inputs_and_commands_needs_the_scenario(recorded, itcbf, tmp_path):
    def rename(topic):
        return None if topic.endswith(("decision", "configuration")) else topic

    (file,) = as_rosbag2(recorded, tmp_path / "bag", rename=rename).glob("*.db3")
    assert "name the --scenario" in itcbf("replay", file).stderr
    scenario = recorded / "nodes" / "scenario.json"
    done = itcbf("replay", file, "--scenario", scenario, "--param", "lockstep=true")
    assert done.returncode == 0
    assert f"All {samples(recorded)} decisions" in done.stdout


def test_what_the_bag_lacks_is_named(recorded, itcbf, tmp_path):
    def rename(topic):
        return None if topic.endswith("operator_commands") else topic

    done = itcbf("replay", as_rosbag2(recorded, tmp_path / "bag", rename=rename), "--most", 1)
    assert done.returncode == 1
    assert "the bag lacks a message on operator_commands" in done.stdout


@pytest.mark.parametrize("name", ["absent.mcap", "cut.mcap", "text.db3", "."])
def test_what_is_not_a_bag_is_refused(recorded, itcbf, tmp_path, name):
    (tmp_path / "cut.mcap").write_bytes((recorded / "run.mcap").read_bytes()[:5000])
    (tmp_path / "text.db3").write_text("no bag")
    done = itcbf("replay", name)
    assert done.returncode == 2
    assert name in done.stderr

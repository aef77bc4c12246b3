import json
import os
import signal

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")
pytest.importorskip("mcap", reason="needs the record extra")
pytest.importorskip("rosbags", reason="needs the test extra")

from mcap.reader import make_reader
from rclpy.serialization import serialize_message
from ros_bench import ENDLESS, running
from rosbags.highlevel import AnyReader

from benchmarks.launched import child_pid
from itcbf_guidance.nodes.messages import qos
from itcbf_guidance.nodes.messages.topics import RELATIVE_STATE
from itcbf_guidance.nodes.messages.writing import state_message
from itcbf_guidance.nodes.recorder_node.bag import Bag
from itcbf_guidance.nodes.recorder_node.node import RECORDED
from itcbf_guidance.nodes.settings import DRIVER, GUIDANCE, PLANT, RECORDER


def read_bag(path):
    """Every message, decoded by another library from the bag's own definitions."""
    messages = {}
    with AnyReader([path]) as reader:
        for connection, _, data in reader.messages():
            message = reader.deserialize(data, connection.msgtype)
            messages.setdefault(connection.topic, []).append(message)
    return messages


def test_the_file_is_whole_after_every_flush(tmp_path):
    path = tmp_path / "run.mcap"
    bag = Bag(path)
    for count, topic in enumerate(RECORDED, start=1):
        bag.add(bag.add_topic(topic.name, topic.kind), count, serialize_message(topic.kind()))
        bag.flush()
        assert list(read_bag(path)) == [topic.name for topic in RECORDED[:count]]
        with path.open("rb") as file:
            assert len(list(make_reader(file).iter_messages())) == count
    bag.close()
    assert list(read_bag(path)) == [topic.name for topic in RECORDED]
    with path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        chunks = reader.get_summary().chunk_indexes
        assert len(chunks) == len(RECORDED) and all(each.message_index_length for each in chunks)
        sought = reader.iter_messages(start_time=3, end_time=6, reverse=True)
        assert [message.log_time for _, _, message in sought] == [5, 4, 3]
    with pytest.raises(FileExistsError):
        Bag(path)


def test_a_recorded_run_has_every_sample_and_the_live_view(recorded):
    run, messages = json.loads((recorded / "run.json").read_text()), read_bag(recorded / "run.mcap")
    fired = [[m.vector.x, m.vector.y, m.vector.z] for m in messages["/a/b/delta_v_fired"]]
    assert fired == [impulse["applied_mps"] for impulse in run["impulses"]]
    for topic in "/a/b/relative_state", "/a/b/delta_v_command", "/a/b/decision":
        stamps_s = {message.header.stamp.sec for message in messages[topic]}
        assert stamps_s == set(range(0, round(run["end_time_s"]) + 1, 5))
    assert len(messages["/a/b/operator_commands"]) == len(run["commands"]) == 1
    assert {"/clock", "/diagnostics", "/a/b/obstacle_tracks", "/a/b/markers"} <= set(messages)


def test_a_best_effort_sensor_is_recorded_whole(bench):
    def fix(number):
        return state_message(number * 10**9, "hill", f"fix {number}.", np.zeros(6))

    path, sensor = bench.folder / "run.mcap", bench.publisher(RELATIVE_STATE, qos.NEWEST)
    recorder = bench.start(RECORDER)
    bench.until(
        lambda: path.exists() and b"fix 0." in path.read_bytes(), lambda: sensor.publish(fix(0))
    )
    for number in range(1, 51):
        sensor.publish(fix(number))
    bench.until(lambda: b"fix 50." in path.read_bytes())
    assert bench.interrupt(recorder) == 0
    assert {m.header.stamp.sec for m in read_bag(path)["/relative_state"]} == set(range(51))


def test_a_killed_recorder_leaves_a_bag_and_a_killed_launcher_no_process(bench):
    out = bench.folder / "run"
    launch = bench.itcbf("launch", bench.scenario(timing=ENDLESS), "--record", "--out", out)
    path = out / "run.mcap"
    bench.until_time_moves()
    bench.until(lambda: path.exists() and path.stat().st_size > 100_000)
    os.kill(child_pid(launch.pid, RECORDER), signal.SIGKILL)
    bench.until(lambda: "the run goes on" in bench.output(launch))
    assert sum(map(len, read_bag(path).values())) > 10

    children = [child_pid(launch.pid, name) for name in (GUIDANCE, DRIVER, PLANT)]
    assert all(map(running, children))
    launch.kill()
    bench.until(lambda: not any(map(running, children)))
    assert json.loads((out / "run.json").read_text())["end_time_s"] > 0

"""Starts real node processes, and talks to them as a user's own nodes would."""

import json
import os
import signal
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
from rcl_interfaces.srv import GetParameters, GetParameterTypes, ListParameters, SetParameters
from rclpy.node import NodeNameNonExistentError
from rclpy.parameter import Parameter, parameter_value_to_python
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Trigger

from benchmarks.launched import local_node
from itcbf_guidance.nodes.launching.supervisor import local_environment, unused_domain
from itcbf_guidance.nodes.messages import qos, topics
from itcbf_guidance.nodes.messages.frames import Frames
from itcbf_guidance.nodes.messages.reading import stamp_of, xyz
from itcbf_guidance.nodes.messages.status import status_values
from itcbf_guidance.nodes.messages.writing import to_time

ROOT = Path(__file__).resolve().parents[2]
PATIENCE_S = 90
SECOND = 10**9
HILL, LVLH = Frames(), Frames("station/lvlh", "J2000", "visitor", "lvlh")

# A hop of 60 m past one obstacle, in 120 samples.
HOP = {
    "format": 1,
    "name": "hop",
    "orbit": {"semi_major_axis_m": 6.9e6, "eccentricity": 0.01, "inclination_deg": 30},
    "chaser": {"position_m": [0, -60, 2]},
    "obstacles": [{"name": "buoy", "radius_m": 5, "position_m": [12, -30, 0]}],
    "timing": {"sample_period_s": 5, "dwell_time_s": 20, "duration_s": 600},
    "goal": {"position_tolerance_m": 1, "speed_tolerance_mps": 0.02},
    "thruster": {"max_impulse_mps": 0.5},
}
# The hop, with a stop on the way.
PAUSE = {"name": "pause", "position_m": [0, -45, 0], "duration_s": 150, "wait_for_go": True}
PAUSE |= {"position_tolerance_m": 1, "speed_tolerance_mps": 0.02, "hold_s": 20}
ERRORS = {
    "position_m": 0.01,
    "velocity_mps": 1e-4,
    "impulse_mps": 1e-4,
    "impulse_fraction": 0.02,
    "track_position_m": 0.1,
}
# So many samples that a test has done with the run long before it ends.
ENDLESS = {"sample_period_s": 0.02, "dwell_time_s": 20, "duration_s": 600}


def running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


@contextmanager
def open_bench(folder):
    with (
        unused_domain() as domain,
        _local_process(domain, folder),
        local_node("probe", domain) as (node, executor),
    ):
        bench = Bench(folder, node, executor)
        try:
            yield bench
        finally:
            bench.close()


@contextmanager
def _local_process(domain, folder):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in local_environment(domain).items():
            patch.setenv(name, value)
        patch.delenv("ROS_STATIC_PEERS", raising=False)
        patch.setenv("ROS_HOME", str(folder / "ros_home"))
        patch.setenv("PYTHONPATH", str(ROOT), prepend=":")
        if sys.dont_write_bytecode:
            # Every process would compile the package anew. This keeps the checkout as clean.
            patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
            patch.setenv("PYTHONPYCACHEPREFIX", str(folder.parent / "bytecode"))
        yield


class Bench:
    def __init__(self, folder, node, executor):
        self.folder, self.node, self._executor = folder, node, executor
        self._logs, self._publishers = {}, {}
        self.heard = defaultdict(list)

    def close(self):
        # As Ctrl-C would: `ros2 launch` answers SIGTERM by leaving its nodes running.
        for process in self._logs:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGINT)
        for process in self._logs:
            try:
                process.wait(PATIENCE_S)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
            print(process.args, self.output(process), sep="\n")

    def scenario(self, **sections):
        """A file of HOP, with these sections in place of its own."""
        path = self.folder / "scenario.yaml"
        path.write_text(json.dumps(HOP | sections))
        return path

    def run(self, *command):
        log = self.folder / f"process_{len(self._logs)}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                list(map(str, command)),
                stdout=file,
                stderr=subprocess.STDOUT,
                cwd=self.folder,
                start_new_session=True,
            )
        self._logs[process] = log
        return process

    def itcbf(self, *arguments):
        return self.run(sys.executable, "-m", "itcbf_guidance", *arguments)

    def start(self, node, **parameters):
        flags = [flag for name, value in parameters.items() for flag in ("-p", f"{name}:={value}")]
        return self.run(sys.executable, "-m", f"itcbf_guidance.nodes.{node}", "--ros-args", *flags)

    def output(self, process):
        return self._logs[process].read_text()

    def status(self, process):
        self.until(lambda: process.poll() is not None)
        assert "Traceback" not in self.output(process)
        return process.returncode

    def interrupt(self, process):
        process.send_signal(signal.SIGINT)
        return self.status(process)

    def kill(self, process):
        """SIGKILL, and then hear all that the process had sent, so that none is taken for news."""
        process.kill()
        process.wait()
        heard = None
        while heard != (heard := sum(map(len, self.heard.values()))):
            self._executor.spin_once(timeout_sec=0.2)

    def endpoints(self, *wanted):
        """The identities of the other nodes' publishers and subscriptions on these topics."""
        kinds = self.node.get_publishers_info_by_topic, self.node.get_subscriptions_info_by_topic
        found = (end for kind in kinds for topic in wanted for end in kind(topic.name))
        return {bytes(end.endpoint_gid) for end in found if end.node_name != self.node.get_name()}

    def until(self, condition, meanwhile=lambda: None):
        """Spin until `condition()` is true, calling `meanwhile` some 20 times a second."""
        deadline, due = time.monotonic() + PATIENCE_S, 0.0
        while not (result := condition()):
            assert time.monotonic() < deadline, "the condition never came true"
            if time.monotonic() >= due:
                meanwhile()
                due = time.monotonic() + 0.05
            self.spin()
        return result

    def spin(self):
        self._executor.spin_once(timeout_sec=0.025)

    def until_time_moves(self):
        """Lockstep repeats time 0 until the nodes have met, so a count of commands would not do."""
        self.listen(topics.COMMAND)
        self.until(lambda: any(stamp_ns > 0 for stamp_ns, _ in self.vectors(topics.COMMAND)))

    def listen(self, *wanted):
        for topic in wanted:
            topic.subscribe(self.node, self.heard[topic].append, qos.RELIABLE)

    def publisher(self, topic, profile=qos.RELIABLE):
        if topic not in self._publishers:
            self._publishers[topic] = topic.publisher(self.node, profile)
        return self._publishers[topic]

    def publish(self, topic, message):
        self.publisher(topic).publish(message)

    def set_clock(self, stamp_ns):
        self.publish(topics.CLOCK, Clock(clock=to_time(stamp_ns)))

    def call(self, kind, name, request):
        client = self.node.create_client(kind, name)
        self.until(client.service_is_ready)
        self._until_known_to(self.until(lambda: self._server_of(client)))
        future = client.call_async(request)
        self.until(future.done)
        self.node.destroy_client(client)
        return future.result()

    def _server_of(self, client):
        service = self.node.resolve_service_name(client.srv_name)
        for name, namespace in self.node.get_node_names_and_namespaces():
            with suppress(NodeNameNonExistentError):
                if service in dict(self.node.get_service_names_and_types_by_node(name, namespace)):
                    return f"{namespace.rstrip('/')}/{name}"
        return None

    def _until_known_to(self, server):
        """Wait until a node has discovered every client that the bench has made so far.

        Fast DDS drops the reply to a client that the server has not yet discovered, and most calls
        cannot be made twice. Clients are announced in order, so a newer one asks a harmless
        question until it is answered.
        """
        client = self.node.create_client(GetParameterTypes, f"{server}/get_parameter_types")
        asked = {}

        def ask():
            if client.service_is_ready() and time.monotonic() > max(asked, default=0) + 1:
                asked[time.monotonic()] = client.call_async(GetParameterTypes.Request())

        self.until(lambda: any(future.done() for future in asked.values()), ask)
        self.node.destroy_client(client)

    def trigger(self, name):
        return self.call(Trigger, name, Trigger.Request())

    def set_parameter(self, node, name, value):
        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        return self.call(SetParameters, f"{node}/set_parameters", request).results[0]

    def parameters(self, node):
        """All of a node's parameters, got as `ros2 param dump` gets them."""
        listed = self.call(ListParameters, f"{node}/list_parameters", ListParameters.Request())
        request = GetParameters.Request(names=listed.result.names)
        values = self.call(GetParameters, f"{node}/get_parameters", request).values
        return dict(zip(request.names, map(parameter_value_to_python, values), strict=True))

    def vectors(self, topic):
        """The delta-vs heard on a topic, as (stamp, vector)."""
        return [(stamp_of(message.header), xyz(message.vector)) for message in self.heard[topic]]

    def burn_stamps(self, topic=topics.COMMAND):
        return [stamp_ns for stamp_ns, vector in self.vectors(topic) if np.any(vector)]

    def diagnosis(self, node):
        """The newest of a node's diagnostics, with its summary under "summary"."""
        for message in reversed(self.heard[topics.DIAGNOSTICS]):
            if message.status[0].name.endswith(node):
                return {"summary": message.status[0].message, **status_values(message)}
        return {"summary": ""}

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
import rclpy
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Trigger

from itcbf_guidance.nodes.launching.supervisor import local_environment, unused_domain
from itcbf_guidance.nodes.messages import topics
from itcbf_guidance.nodes.messages.convert import stamp_of, to_time, xyz
from itcbf_guidance.nodes.messages.status import status_values

ROOT = Path(__file__).resolve().parents[2]
PATIENCE_S = 90
SECOND = 10**9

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
# So many samples that a test has done with the run long before it ends.
ENDLESS = {"sample_period_s": 0.02, "dwell_time_s": 20, "duration_s": 600}


def running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


@contextmanager
def open_bench(folder):
    with unused_domain() as domain, _local_process(domain, folder):
        bench = Bench(folder, domain)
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
        yield


class Bench:
    def __init__(self, folder, domain):
        self.folder, self.domain = folder, domain
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node("probe", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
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
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()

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
            self._executor.spin_once(timeout_sec=0.01)
        return result

    def until_time_moves(self):
        """Lockstep repeats time 0 until the nodes have met, so a count of commands would not do."""
        self.listen(topics.COMMAND)
        self.until(lambda: any(stamp_ns > 0 for stamp_ns, _ in self.vectors(topics.COMMAND)))

    def listen(self, *wanted):
        for topic in wanted:
            self.node.create_subscription(*topic, self.heard[topic].append, topics.RELIABLE)

    def publisher(self, topic, qos=topics.RELIABLE):
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(*topic, qos)
        return self._publishers[topic]

    def publish(self, topic, message):
        self.publisher(topic).publish(message)

    def set_clock(self, stamp_ns):
        self.publish(topics.CLOCK, Clock(clock=to_time(stamp_ns)))

    def call(self, kind, name, request):
        client = self.node.create_client(kind, name)
        self.until(client.service_is_ready)
        future = client.call_async(request)
        self.until(future.done)
        self.node.destroy_client(client)
        return future.result()

    def trigger(self, name):
        return self.call(Trigger, name, Trigger.Request())

    def set_parameter(self, node, name, value):
        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        return self.call(SetParameters, f"{node}/set_parameters", request).results[0]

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

"""`itcbf launch` in a domain of its own, with a node that listens in."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from itcbf_guidance.nodes.launching.supervisor import local_environment, unused_domain
from itcbf_guidance.nodes.messages import topics


@contextmanager
def launched(
    arguments: list[str], listeners: Mapping[topics.Topic, Callable[[Any], None]]
) -> Iterator[tuple["subprocess.Popen[bytes]", Callable[[], None]]]:
    """Gives the launcher's process, and a function that lets the listeners hear for a moment.

    The run waits for them to be discovered, so one must be of `relative_state` or the command.
    """
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    with unused_domain() as domain:
        context = rclpy.Context()
        rclpy.init(
            args=[],
            context=context,
            domain_id=domain,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        node = rclpy.create_node("listener", context=context)
        for topic, listener in listeners.items():
            node.create_subscription(*topic, listener, topics.RELIABLE)
        executor = SingleThreadedExecutor(context=context)
        executor.add_node(node)
        command = [sys.executable, "-m", "itcbf_guidance", "launch", *arguments]
        command += ["--wait-for", node.get_name()]
        process = subprocess.Popen(command, env=local_environment(domain))
        try:
            yield process, lambda: executor.spin_once(timeout_sec=0.05)
        finally:
            process.terminate()
            process.wait()
            executor.shutdown()
            node.destroy_node()
            context.shutdown()


def child_pid(launcher_pid: int, name: str) -> int | None:
    """The launcher's running child of this name: a node's, or `emulator`. Linux only."""
    for pid in Path(f"/proc/{launcher_pid}/task/{launcher_pid}/children").read_text().split():
        try:
            words = Path(f"/proc/{pid}/cmdline").read_text().split("\0")
        except OSError:
            continue
        if f"itcbf_guidance.nodes.{name}" in words[:3] or words[3:4] == [name]:
            return int(pid)
    return None

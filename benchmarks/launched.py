"""`itcbf launch` in a domain of its own, with a node that listens in."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from itcbf_guidance.nodes.launching.supervisor import local_environment, unused_domain
from itcbf_guidance.nodes.messages import qos, topics


@dataclass(frozen=True)
class Launch:
    """The launcher's process, the listening node, and what lets that hear for a moment."""

    process: "subprocess.Popen[bytes]"
    node: Any
    listen: Callable[[], None]


@contextmanager
def local_node(name: str, domain: int) -> Iterator[tuple[Any, SingleThreadedExecutor]]:
    """A node and its executor, in a context of their own, on this machine only."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.pop("ROS_STATIC_PEERS", None)
    context = rclpy.Context()
    signals = SignalHandlerOptions.NO
    rclpy.init(args=[], context=context, domain_id=domain, signal_handler_options=signals)
    node, executor = (
        rclpy.create_node(name, context=context),
        SingleThreadedExecutor(context=context),
    )
    executor.add_node(node)
    try:
        yield node, executor
    finally:
        executor.shutdown()
        node.destroy_node()
        context.shutdown()


@contextmanager
def launched(
    arguments: list[str], listeners: Mapping[topics.Topic, Callable[[Any], None]]
) -> Iterator[Launch]:
    """The run waits until the listeners have been discovered."""
    with unused_domain() as domain, local_node("listener", domain) as (node, executor):
        for topic, listener in listeners.items():
            topic.subscribe(node, listener, qos.RELIABLE)
        command = [sys.executable, "-m", "itcbf_guidance", "launch", *arguments]
        command += ["--wait-for", node.get_name()]
        with subprocess.Popen(command, env=local_environment(domain)) as process:
            try:
                yield Launch(process, node, lambda: executor.spin_once(timeout_sec=0.05))
            finally:
                process.terminate()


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

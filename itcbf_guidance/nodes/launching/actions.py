"""A description's processes as the actions of a ROS 2 launch file."""

import os
import sys
from collections.abc import Callable, Mapping
from typing import Any

from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node

from .description import PACKAGE, PLANT, RECORDER, Process

_ENVIRONMENT = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def launch_description(
    arguments: Mapping[str, tuple[str | None, str]],
    processes: Callable[[Mapping[str, str]], list[Process]],
) -> Any:
    """Declare `arguments` (a default and a description each), and start their `processes`."""

    def start(context: Any) -> list[Any]:
        given = {name: context.launch_configurations[name] for name in arguments}
        return [_action(process, given["namespace"]) for process in processes(given)]

    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=start)])


def _action(process: Process, namespace: str) -> Any:
    """Starts a process, and does on its exit what `itcbf launch` would."""

    def on_exit(event: Any, context: Any) -> list[Any]:
        status = event.returncode
        then = "carry on" if context.is_shutdown else process.after_exit(status)
        if then == "restart":
            return [_action(process, namespace)]
        if then == "carry on":
            return []
        if status or process.fell_short():
            return [OpaqueFunction(function=_fail, args=[process.name, status])]
        return [Shutdown(reason="the chaser arrived")]

    environment = {name: os.environ.get(name, value) for name, value in _ENVIRONMENT.items()}
    common = {"output": "screen", "on_exit": on_exit, "additional_env": environment}
    if process.command:
        return ExecuteProcess(cmd=list(process.command), name=process.name, **common)
    program: dict[str, Any] = {"package": PACKAGE, "executable": process.name}
    if process.name == RECORDER:
        module = "-m", f"{PACKAGE}.nodes.{RECORDER}"
        program = {"executable": sys.executable, "arguments": module, "exec_name": RECORDER}
    parameters = [dict(process.parameters)]
    return Node(namespace=namespace or None, parameters=parameters, **program, **common)


def _fail(_context: Any, name: str, status: int) -> None:
    # An exception is the one way to make `ros2 launch` shut down with a status other than 0.
    if name == PLANT and status in (0, 1):
        raise RuntimeError("the chaser did not arrive; see the summary above")
    raise RuntimeError(f"{name} ended with status {status}")

"""A description's processes as the actions of a ROS 2 launch file."""

import difflib
import os
import sys
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from launch.actions import DeclareLaunchArgument, ExecuteProcess, LogInfo, OpaqueFunction, Shutdown
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node

from ..settings import PLANT, RECORDER, SETTINGS
from .description import PACKAGE, Process

_ENVIRONMENT = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def launch_description(
    arguments: Mapping[str, tuple[str | None, str]],
    processes: Callable[[Mapping[str, str], str, Mapping[str, Any]], list[Process]],
) -> Any:
    """Declare `arguments` (a default and a description each), and start their `processes`.

    Those also depend on the namespace and the parameters that an including file has set.
    """

    def start(context: Any) -> list[Any]:
        scope = context.launch_configurations
        given = {name: scope[name] for name in arguments}
        # The others are the paths of parameter files, which reach the nodes as they are.
        pairs = (each for each in scope.get("global_params", ()) if isinstance(each, tuple))
        inherited: dict[str, Any] = dict(pairs)
        listed = processes(given, scope.get("ros_namespace") or "", inherited)
        return [
            *_misspelt(context.argv, arguments),
            *(_action(process, given["namespace"]) for process in listed),
        ]

    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=start)])


def _misspelt(argv: list[str], known: Mapping[str, Any]) -> list[Any]:
    """`ros2 launch` ignores an unknown argument. It may be an including file's, so only warn."""
    warnings = []
    for name in (word.partition(":=")[0] for word in argv):
        near = difflib.get_close_matches(name, list(known), 1, cutoff=0.75)
        if name not in known and (near or any(name in each for each in SETTINGS.values())):
            remedy = f"did you mean {near[0]}?" if near else "set it in a params_file"
            warnings.append(LogInfo(msg=f"WARNING: {PACKAGE} ignores {name}; {remedy}"))
    return warnings


def _action(process: Process, namespace: str) -> Any:
    environment = {name: os.environ.get(name, value) for name, value in _ENVIRONMENT.items()}
    on_exit = partial(_on_exit, process)
    common = {"output": "screen", "on_exit": on_exit, "additional_env": environment}
    if process.command:
        return ExecuteProcess(cmd=list(process.command), name=process.name, **common)
    program: dict[str, Any] = {"package": PACKAGE, "executable": process.name}
    if process.name == RECORDER:
        module = "-m", f"{PACKAGE}.nodes.{RECORDER}"
        program = {"executable": sys.executable, "arguments": module, "exec_name": RECORDER}
    parameters = [dict(process.parameters)]
    return Node(namespace=namespace or None, parameters=parameters, **program, **common)


def _on_exit(process: Process, event: Any, context: Any) -> list[Any]:
    """Do what `itcbf launch` would."""
    status = event.returncode
    then = "carry on" if context.is_shutdown else process.after_exit(status)
    if then == "restart":
        # The very command that ended. The scope that gave it its namespace, parameters and
        # remappings has long been closed, and a new Node would have none of them.
        again = {"cmd": event.cmd, "cwd": event.cwd, "env": event.env, "prefix": ""}
        on_exit = partial(_on_exit, process)
        return [ExecuteProcess(name=process.name, output="screen", on_exit=on_exit, **again)]
    if then == "carry on":
        return []
    if status or process.fell_short():
        return [OpaqueFunction(function=_fail, args=[process.name, status])]
    return [Shutdown(reason="the chaser arrived")]


def _fail(_context: Any, name: str, status: int) -> None:
    # An exception is the one way to make `ros2 launch` shut down with a status other than 0.
    if name == PLANT and status in (0, 1):
        raise RuntimeError("the chaser did not arrive; see the summary above")
    raise RuntimeError(f"{name} ended with status {status}")

"""`itcbf launch`, and the same run from the arguments of a ROS 2 launch file."""

import argparse
import importlib.util
import os
import re
import signal
import sys
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from ..nodes.launching.parameter_files import chosen_parameters
from ..nodes.settings import DRIVER, GUIDANCE, SETTINGS
from ..scenario import Scenario
from .options import (
    add_parameter_arguments,
    add_run_arguments,
    chosen_scenario,
    output_folder,
    positive_number,
    whole_number,
)
from .status import UsageError

if TYPE_CHECKING:
    from ..nodes.launching.description import Process

# Launch arguments that are node parameters of the same name. They go before those of params_file.
_GUIDANCE_ARGUMENTS = (
    *("lead_s", "settle_s", "planning_s", "covariance_sigmas", "accept_goals"),
    *("axes", "relative_frame", "inertial_frame", "chaser_frame"),
)
_LINK_ARGUMENTS = "link", "baud", "headers", "command_apid", "telemetry_apid"
# The arguments that both launch files take: a default and a description for each.
LAUNCH_ARGUMENTS = {
    "law": ("", "planned, paper or filter; the scenario's if empty."),
    "dwell": ("", "The dwell time in seconds; the scenario's if empty."),
    "seed": ("0", "Seeds every random draw."),
    "out": ("", "The folder to write; a new one under runs/ if empty."),
    "namespace": ("", "The namespace of the nodes and their topics."),
    "record": ("false", "Write the topics to run.mcap."),
    "rviz": ("false", "Open the live view."),
    "wait_for": ("", "Your own nodes, by name and with commas, that must listen from the start."),
    "overrides": ("", "Changes to the scenario, as section.key=value, with spaces between."),
    "params_file": ("", "A ROS parameter file for the nodes, such as parameters.yaml here."),
    **{name: ("", SETTINGS[GUIDANCE][name].description) for name in _GUIDANCE_ARGUMENTS},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser)
    parser.add_argument(
        "--rate",
        type=positive_number,
        metavar="R",
        help="run the clock free at R times real time (without it, the nodes go in lockstep)",
    )
    thrusters = parser.add_mutually_exclusive_group()
    thrusters.add_argument(
        "--emulator", choices=("serial", "udp"), help="fire through the emulator, over this link"
    )
    thrusters.add_argument("--link", metavar="URL", help="fire through your controller at this URL")
    parser.add_argument("--arm", action="store_true", help="with --link, start the driver armed")
    parser.add_argument(
        "--link-faults",
        type=float,
        default=0.0,
        metavar="P",
        help="the emulator's chance of dropping, of doubling and of corrupting each packet (0)",
    )
    parser.add_argument("--record", action="store_true", help="write the topics to run.mcap")
    parser.add_argument("--rviz", action="store_true", help="open the live view (needs rviz2)")
    parser.add_argument("--namespace", default="", help="of the nodes and their topics")
    parser.add_argument(
        "--wait-for",
        action="append",
        default=[],
        metavar="NODE",
        help="start the clock only once your node of this name subscribes to relative_state, "
        "delta_v_command or decision; may be repeated",
    )
    add_parameter_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from ..nodes import STOP_SIGNALS
    from ..nodes.launching.description import STATE_FOLDER
    from ..nodes.launching.supervisor import Supervisor, unused_domain
    from ..thruster.setup import with_default_vehicle

    if not 0 <= args.link_faults < 1 or (args.link_faults and not args.emulator):
        raise UsageError("--link-faults needs --emulator, and a chance from 0 to below 1")
    if args.arm and not args.link:
        raise UsageError("--arm needs --link")
    if args.link and not (args.arm or args.rate):
        raise UsageError("--link needs --arm, or a --rate that leaves time to call `arm`")
    chosen_domain = os.environ.get("ROS_DOMAIN_ID")
    if chosen_domain and not (chosen_domain.isdecimal() and int(chosen_domain) <= 232):
        raise UsageError(f"ROS_DOMAIN_ID is {chosen_domain!r}, and must be from 0 to 232")
    if importlib.util.find_spec("rclpy") is None:
        chosen_scenario(args)
        raise UsageError(
            'the nodes need ROS 2: source its setup file, or pip install ".[ros]". '
            "`itcbf simulate` flies the same run without it"
        )
    scenario, named = chosen_scenario(args), dict(args.param)
    if args.link:
        named |= {"link": args.link, "start_armed": str(args.arm)}
        if scenario.vehicle is None:
            print("The scenario has no vehicle: on-times are for the stand-in.", file=sys.stderr)
        scenario = with_default_vehicle(scenario)
    processes, out = _describe(
        scenario,
        args,
        parameters=chosen_parameters(args.params_file, named, args.namespace),
        emulator=args.emulator,
        link_faults=args.link_faults,
        force=args.force,
    )
    with nullcontext(chosen_domain) if chosen_domain else unused_domain() as domain:
        print(
            f"Starting the nodes in ROS_DOMAIN_ID={domain}, on this machine only", file=sys.stderr
        )
        if args.link and not args.arm:
            service = f"/{args.namespace.strip('/')}/arm".replace("//", "/")
            call = f"ROS_DOMAIN_ID={domain} ros2 service call {service} std_srvs/srv/Trigger"
            print(f"Nothing fires until: {call}", file=sys.stderr)
        supervisor = Supervisor(processes, out / STATE_FOLDER, domain, args.namespace)
        before = [signal.signal(number, lambda *_: supervisor.stop()) for number in STOP_SIGNALS]
        try:
            return supervisor.run()
        finally:
            for number, handler in zip(STOP_SIGNALS, before, strict=True):
                signal.signal(number, handler)


def launch_file_processes(
    given: Mapping[str, str], outer_namespace: str = "", inherited: Mapping[str, Any] | None = None
) -> "list[Process]":
    """The processes that a launch file's arguments ask for. An empty one is not given.

    An including launch file may have pushed a namespace, and set parameters for every node.
    """

    def read(name: str, kind: Callable[[str], Any], default: Any = None) -> Any:
        try:
            return kind(given[name]) if given.get(name) else default
        except (argparse.ArgumentTypeError, ValueError) as error:
            raise UsageError(f"{name}: {error}") from None

    args = argparse.Namespace(
        scenario=given["scenario"],
        set=read("overrides", _changes, []),
        law=read("law", str),
        dwell=read("dwell", positive_number),
        seed=read("seed", whole_number, 0),
        out=read("out", Path),
        rate=read("rate", lambda text: float(text) and positive_number(text)),
        namespace=given["namespace"],
        record=read("record", _switch, False),
        rviz=read("rviz", _switch, False),
        wait_for=read("wait_for", lambda text: text.replace(",", " ").split(), []),
    )
    named = {name: given[name] for name in _GUIDANCE_ARGUMENTS + _LINK_ARGUMENTS if given.get(name)}
    absolute = args.namespace.startswith("/")
    namespace = args.namespace if absolute else f"{outer_namespace}/{args.namespace}"
    parameters = chosen_parameters(read("params_file", Path), named, namespace, inherited)
    if "link" in given and "link" not in parameters[DRIVER]:
        raise UsageError("link: name the controller's link, here or in params_file")
    plant = read("plant", _switch, True)
    return _describe(chosen_scenario(args), args, parameters=parameters, plant=plant)[0]


def _describe(
    scenario: Scenario, args: argparse.Namespace, **more: Any
) -> "tuple[list[Process], Path]":
    from ..nodes.launching.description import Options, describe

    options = Options(
        out=output_folder(args, scenario.name),
        seed=args.seed,
        rate=args.rate or 0.0,
        namespace=args.namespace,
        record=args.record,
        rviz=args.rviz,
        wait_for=tuple(args.wait_for),
        **more,
    )
    return describe(scenario, options), options.out


def _changes(text: str) -> list[str]:
    """Split before each `key=`, since a value such as [0, -80, 0] has spaces of its own.

    A YAML list of them, as the nodes' parameter of this name takes, does as well.
    """
    if not text.lstrip().startswith("["):
        return re.split(r"[\s,;]+(?=[A-Za-z_][\w.\[\]]*=)", text.strip())
    try:
        return [str(change) for change in yaml.safe_load(text)]
    except yaml.YAMLError:
        raise ValueError(f"{text!r} is not a list; put each change in quotes") from None


def _switch(text: str) -> bool:
    if text.lower() not in ("true", "false", "1", "0"):
        raise ValueError(f"{text!r} is neither true nor false")
    return text.lower() in ("true", "1")

"""`itcbf emulator`: stand in for the thruster controller until interrupted."""

import argparse
import threading
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from .link_options import add_wire_arguments, link_settings
from .options import checked_number, whole_number
from .signals import on_stop
from .status import OK, UsageError

if TYPE_CHECKING:
    from ..thruster.controller import Valves

_PACKET_FAULTS = {
    "drop": "is lost",
    "double": "arrives twice",
    "corrupt": "is damaged",
    "late": "is held up, by up to 0.3 s",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario",
        nargs="?",
        metavar="SCENARIO",
        help="emulate this scenario's vehicle; without one, the valves are ideal",
    )
    parser.add_argument(
        "--log",
        type=Path,
        default=Path("firings.jsonl"),
        metavar="FILE",
        help="the log of firings, added to and remembered across restarts (%(default)s)",
    )
    parser.add_argument(
        "--seed", type=whole_number, default=0, metavar="N", help="seeds every random draw (0)"
    )

    link = parser.add_argument_group("link")
    link.add_argument(
        "--link",
        default="pty:thruster.pty",
        metavar="URL",
        help="pty:PATH, udp://PEER:PORT?bind=[HOST:]PORT, or a serial device (%(default)s)",
    )
    add_wire_arguments(link)

    faults = parser.add_argument_group("faults")
    for name, effect in _PACKET_FAULTS.items():
        text = f"the chance that a packet {effect}"
        faults.add_argument(f"--{name}", type=_fraction, default=0.0, metavar="P", help=text)
    faults.add_argument(
        "--thrust-error",
        type=_fraction,
        metavar="F",
        help="the largest relative error of thrust (half of what SCENARIO's errors have room for)",
    )
    faults.add_argument(
        "--dead-thruster",
        type=whole_number,
        action="append",
        default=[],
        metavar="I",
        help="this thruster, counted from 0, gives no thrust; may be repeated",
    )
    faults.add_argument(
        "--disconnect",
        type=_seconds,
        nargs=2,
        action="append",
        default=[],
        metavar=("START", "LENGTH"),
        help="pull the cable, in real seconds from now; may be repeated",
    )


def run(args: argparse.Namespace) -> int:
    stop = threading.Event()
    with on_stop(lambda *_: stop.set()):
        _serve(args, stop)
    return OK


def _serve(args: argparse.Namespace, stop: threading.Event) -> None:
    from ..thruster.emulator import Emulator
    from ..thruster.faults import LinkFaults
    from ..thruster.firing_log import FiringLog

    valves = _valves(args)
    chances = {name: getattr(args, name) for name in _PACKET_FAULTS}
    faults = LinkFaults(**chances, disconnects_s=tuple(map(tuple, args.disconnect)))
    settings = link_settings(args)
    with (
        closing(FiringLog(args.log)) as log,
        closing(Emulator(settings, log, valves, faults)) as emulator,
    ):
        print(f"Emulating thrusters on {args.link}; firings go to {args.log}", flush=True)
        while not stop.is_set():
            emulator.step()
    if injected := emulator.inbound.injected + emulator.outbound.injected:
        counts = ", ".join(f"{name} {count}" for name, count in injected.items())
        print(f"Faults in {emulator.inbound.packets + emulator.outbound.packets} packets: {counts}")


def _valves(args: argparse.Namespace) -> "Valves":
    from ..scenario import load_scenario
    from ..thruster.controller import Valves
    from ..thruster.packets import MAX_THRUSTERS
    from ..thruster.setup import spare_error_fraction, with_default_vehicle

    valves = Valves(dead=frozenset(args.dead_thruster), seed=args.seed)
    scenario = with_default_vehicle(load_scenario(args.scenario)) if args.scenario else None
    if scenario and scenario.vehicle:
        valves = replace(
            valves,
            delay_s=scenario.vehicle.valve_delay_s,
            min_on_times_s=tuple(nozzle.min_on_time_s for nozzle in scenario.vehicle.thrusters),
            thrust_error=spare_error_fraction(scenario) / 2,
        )
    count = len(valves.min_on_times_s) or MAX_THRUSTERS
    if max(valves.dead, default=0) >= count:
        raise UsageError(f"--dead-thruster must be from 0 to {count - 1}")
    return valves if args.thrust_error is None else replace(valves, thrust_error=args.thrust_error)


def _fraction(text: str) -> float:
    return checked_number(text, lambda number: 0 <= number <= 1, "a fraction from 0 to 1")


def _seconds(text: str) -> float:
    return checked_number(text, lambda number: number >= 0, "a number of seconds, zero or more")

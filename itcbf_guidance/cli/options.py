"""The flags that the commands share."""

import argparse
import math
import re
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..scenario.model import Scenario


def add_scenario_arguments(parser: argparse.ArgumentParser) -> None:
    """SCENARIO, and the flags that change it."""
    parser.add_argument("scenario", metavar="SCENARIO", help="a file, or a shipped scenario's name")
    add_change_arguments(parser)


def add_change_arguments(parser: argparse.ArgumentParser) -> None:
    """--law, --dwell and --set."""
    parser.add_argument(
        "--law", type=str.lower, choices=("planned", "paper", "filter"), help="the guidance law"
    )
    parser.add_argument("--dwell", type=positive_number, metavar="S", help="the dwell time")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="SECTION.KEY=VALUE",
        help="change a key of the scenario; may be repeated",
    )


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    """The scenario's arguments, with --seed, --out and --force."""
    add_scenario_arguments(parser)
    parser.add_argument(
        "--seed", type=whole_number, default=0, metavar="N", help="seeds every random draw (0)"
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="the folder to write (a new one under runs/)"
    )
    parser.add_argument("--force", action="store_true", help="replace the record in --out")


def add_parameter_arguments(parser: argparse.ArgumentParser) -> None:
    """--params-file and --param, for the nodes' parameters."""
    parser.add_argument("--params-file", type=Path, metavar="FILE", help="a ROS parameter file")
    parser.add_argument(
        "--param",
        type=assignment,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="set a parameter on every node that has it; may be repeated",
    )


def overrides(args: argparse.Namespace) -> list[str]:
    """The changes to the scenario that the flags ask for, as `section.key=value`."""
    named = {"guidance.law": args.law, "timing.dwell_time_s": args.dwell}
    return [*args.set, *(f"{key}={value}" for key, value in named.items() if value is not None)]


def chosen_scenario(args: argparse.Namespace) -> "Scenario":
    """The scenario that the arguments name, with their changes."""
    from ..scenario import load_scenario

    return load_scenario(args.scenario, overrides(args))


def output_folder(args: argparse.Namespace, label: str) -> Path:
    """--out, or else a new, empty folder under runs/ named for `label` and the time."""
    if args.out is not None:
        return args.out.expanduser()
    stem = re.sub(r"\W+", "_", label, flags=re.ASCII).strip("_")[:60] or "run"
    first = folder = Path("runs", f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}")
    first.parent.mkdir(exist_ok=True)
    count = 1
    while True:
        try:
            folder.mkdir()
        except FileExistsError:
            count += 1
            folder = first.with_name(f"{first.name}-{count}")
        else:
            return folder


def checked_number(text: str, allowed: Callable[[float], bool], wanted: str) -> float:
    """The number in an argument, or else argparse's error, which says what is `wanted`."""
    with suppress(ValueError):
        if allowed(number := float(text)):
            return number
    raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}")


def positive_number(text: str) -> float:
    """An argument type: a finite number above zero."""
    return checked_number(text, lambda number: 0 < number < math.inf, "a number above zero")


def number_from_zero(text: str) -> float:
    """An argument type: a finite number, zero or more."""
    return checked_number(text, lambda number: 0 <= number < math.inf, "a number, zero or more")


def whole_number(text: str) -> int:
    """An argument type: 0, 1, 2 and so on."""
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, zero or more")
    return int(text)


def counting_number(text: str) -> int:
    """An argument type: 1, 2, 3 and so on."""
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, one or more")
    return int(text)


def assignment(text: str) -> tuple[str, str]:
    """An argument type: NAME=VALUE, or as ROS writes it, NAME:=VALUE."""
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    return name.removesuffix(":"), value

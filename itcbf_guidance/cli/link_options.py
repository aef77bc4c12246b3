"""The flags that describe the thruster link."""

import argparse
from typing import TYPE_CHECKING

from .options import counting_number

if TYPE_CHECKING:
    from ..thruster.link import LinkSettings


def add_framing_arguments(group: argparse._ActionsContainer) -> None:
    """--headers and --apids."""
    group.add_argument(
        "--headers", choices=("ccsds", "cfs_le", "cfs_be"), default="ccsds", help="(%(default)s)"
    )
    group.add_argument(
        "--apids",
        type=_apid,
        nargs=2,
        default=(),
        metavar=("COMMAND", "TELEMETRY"),
        help="(0xA0 0xA1)",
    )


def add_wire_arguments(group: argparse._ActionsContainer) -> None:
    """The framing's arguments, with --baud. Each command words --link in its own way."""
    group.add_argument(
        "--baud", type=counting_number, default=115200, metavar="N", help="(%(default)s)"
    )
    add_framing_arguments(group)


def link_settings(args: argparse.Namespace) -> "LinkSettings":
    from ..thruster.link import LinkSettings

    return LinkSettings(args.link, args.baud, args.headers, *args.apids)


def _apid(text: str) -> int:
    try:
        return int(text, 0)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 160 or 0xA0") from None

"""`itcbf xtce`: the link's packets, for Yamcs and other ground systems."""

import argparse
from pathlib import Path

from .link_options import add_framing_arguments
from .status import OK, UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_framing_arguments(parser)
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="the file to write (standard output)"
    )
    parser.add_argument("--force", action="store_true", help="replace --out if it exists")


def run(args: argparse.Namespace) -> int:
    from ..report.folder import write_atomically
    from ..thruster.packets import Framing
    from ..thruster.xtce import xtce_dictionary

    text = xtce_dictionary(Framing(args.headers, *args.apids))
    if args.out is None:
        print(text, end="")
        return OK
    out = args.out.expanduser()
    if out.is_dir():
        raise UsageError(f"--out {out} is a folder. Name a file, such as thruster_link.xml.")
    if out.exists() and not args.force:
        raise UsageError(f"{out} exists. Name another file, or give --force to replace it.")
    out.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(out, text)
    print(f"Wrote {out}")
    return OK

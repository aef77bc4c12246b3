"""`itcbf init`: write a commented scenario to start from."""

import argparse
import shlex
from importlib import resources
from pathlib import Path

from .status import OK, UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        nargs="?",
        type=Path,
        default=Path("scenario.yaml"),
        metavar="FILE",
        help="the file to write (scenario.yaml)",
    )
    parser.add_argument("--force", action="store_true", help="replace FILE if it exists")


def run(args: argparse.Namespace) -> int:
    from .. import scenario

    template = resources.files(scenario).joinpath("template.yaml").read_bytes()
    path = args.file.expanduser()
    if path.is_dir():
        path /= "scenario.yaml"
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with path.open("wb" if args.force else "xb") as file:
            file.write(template)
    except FileExistsError:
        raise UsageError(f"{path} exists. Name another file, or pass --force.") from None
    name = shlex.quote(str(path))
    print(f"Wrote {path}. Edit it, then:\n  itcbf check {name}\n  itcbf simulate {name}")
    return OK

"""Find the command, import only its module, and turn bad input into exit status 2.

A command is a module of this package with `add_arguments(parser)` and `run(args) -> int`.
"""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence

from .status import BAD_INPUT, FAILED, UsageError

COMMANDS = {
    "launch": "fly a scenario through the three ROS 2 nodes",
    "simulate": "fly a scenario in one process, without ROS",
    "plan": "print the open-loop plan: burns, fuel and margins",
    "campaign": "fly many dispersed runs of a scenario",
    "report": "write an HTML report of runs or of a campaign",
    "replay": "feed a recorded bag to guidance again, and show where its decisions differ",
    "emulator": "run the thruster emulator",
    "conform": "test a thruster controller against the link's rules",
    "xtce": "write the XTCE dictionary of the link's packets",
    "init": "write a commented scenario to start from",
    "check": "validate a scenario",
}
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def main(argv: Sequence[str] | None = None) -> int:
    """Run `itcbf` with these arguments, and return its exit status."""
    # The matrices are small, so BLAS threads only cost time. NumPy reads these as it loads.
    for name in _THREAD_LIMITS:
        os.environ.setdefault(name, "1")
    argv = sys.argv[1:] if argv is None else argv
    try:
        return _run(_parser(argv[0] if argv else None).parse_args(argv))
    except KeyboardInterrupt:
        print("itcbf: interrupted", file=sys.stderr)
        return FAILED


def _run(args: argparse.Namespace) -> int:
    from ..scenario import ScenarioError
    from ..scenario.problems import escape_what_stdout_cannot_encode

    escape_what_stdout_cannot_encode()
    try:
        return args.run(args)
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Spare the interpreter its last flush.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (UsageError, ScenarioError, OSError) as error:
        print(f"itcbf {args.command}: error: {error}", file=sys.stderr)
        return BAD_INPUT


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="itcbf",
        description="Docking guidance for thrusters that fire in impulses and then rest.",
        epilog="Exit status: 0 arrived with no violation, 1 any other outcome, 2 bad input.",
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        # An abbreviated flag would stop working when a later release adds a similar one.
        command = commands.add_parser(
            name, help=summary, description=description, allow_abbrev=False
        )
        if name == chosen:
            module = importlib.import_module(f".{name}", __package__)
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser

"""`itcbf conform`: test a thruster controller against the link's rules, one by one."""

import argparse
import signal
import sys
from collections import Counter
from contextlib import closing

from ..thruster.conform.bench import Bench, Options
from ..thruster.conform.rules import RULES
from ..thruster.conform.session import Session, Undecided
from ..thruster.conform.verdicts import NoAnswer, verdicts
from ..thruster.packets import MAX_THRUSTERS, NS_PER_S
from .link_options import add_wire_arguments, link_settings
from .options import checked_number, counting_number, whole_number
from .signals import on_stop
from .status import FAILED, OK, UsageError

_LONGEST_PULSE_S = 2.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 no rule was broken or left unsure, 1 otherwise, 2 bad input."
    link = parser.add_argument_group("link")
    link.add_argument(
        "--link",
        required=True,
        metavar="URL",
        help="a serial device, a pyserial URL, or udp://PEER:PORT?bind=[HOST:]PORT",
    )
    add_wire_arguments(link)
    link.add_argument(
        "--thrusters",
        type=counting_number,
        metavar="N",
        help="how many the controller has (found by asking it)",
    )

    valves = parser.add_argument_group("valves")
    on_time = valves.add_mutually_exclusive_group()
    on_time.add_argument(
        "--zero-on-times",
        action="store_true",
        help="make every on-time zero, so that no valve is asked to open",
    )
    on_time.add_argument(
        "--pulse", type=_pulse, default=0.1, metavar="S", help="the test burns' on-time (0.1)"
    )
    valves.add_argument(
        "--pulse-thruster",
        type=whole_number,
        default=0,
        metavar="I",
        help="the one thruster that they open, counted from 0 (0)",
    )
    valves.add_argument("--yes", action="store_true", help="open it without asking first")

    parser.add_argument(
        "--rule",
        action="append",
        choices=list(RULES),
        metavar="NAME",
        help=f"test only this rule; may be repeated ({', '.join(RULES)})",
    )
    parser.add_argument(
        "--reset", action="store_true", help="also test a reset, which you make when asked"
    )


def run(args: argparse.Namespace) -> int:
    settings, options = link_settings(args), _options(args)
    if options.pulse_ns and not args.yes:
        _ask_first(args)
    names = [name for name in RULES if name in (args.rule or RULES)]
    counts: Counter[str] = Counter()
    # Either signal must unwind, so that a burn which is held gets its CANCEL.
    with closing(settings.open_driver_port()) as port, on_stop(signal.default_int_handler):
        bench = Bench(Session(port, settings), options)
        print(f"Testing the controller on {args.link}", file=sys.stderr)
        try:
            for verdict in verdicts(bench, names):
                counts[verdict.status] += 1
                print(f"{verdict.status:6}  {verdict.name:9}  {verdict.rule}", flush=True)
                if verdict.remark:
                    print(f"{'':19}({verdict.remark})", flush=True)
        except NoAnswer as error:
            print(f"itcbf conform: no controller on {args.link}: {error}", file=sys.stderr)
    untested = len(names) - counts.total()
    print(
        f"\n{counts['PASS']} passed, {counts['FAIL']} failed, {counts['UNSURE']} unsure, "
        f"{counts['SKIP']} skipped" + (f", {untested} not reached." if untested else ".")
    )
    if options.pulse_ns and counts:
        print(
            f"Pulses reported fired on thruster {options.pulse_thruster}: {bench.pulses_fired}. "
            "The wire cannot show a valve, so check that it opened as often, and no other."
        )
    return FAILED if untested or counts["FAIL"] or counts["UNSURE"] else OK


def _options(args: argparse.Namespace) -> Options:
    thrusters = args.thrusters or MAX_THRUSTERS
    if thrusters > MAX_THRUSTERS:
        raise UsageError(f"--thrusters must be from 1 to {MAX_THRUSTERS}")
    if args.pulse_thruster >= thrusters:
        raise UsageError(f"--pulse-thruster must be from 0 to {thrusters - 1}")
    if args.link.startswith("pty:"):
        raise UsageError("give the emulator's pty by its path alone, without `pty:`")
    pulse_ns = 0 if args.zero_on_times else round(args.pulse * NS_PER_S)
    reset = _await_reset if args.reset or "reset" in (args.rule or ()) else None
    return Options(args.thrusters, args.pulse_thruster, pulse_ns, reset)


def _ask_first(args: argparse.Namespace) -> None:
    answer = _answer(
        f"This OPENS THRUSTER {args.pulse_thruster} on {args.link} several times, for "
        f"{args.pulse:g} s each, with no dwell between.\n"
        "A faulty controller may open others. Make the bench safe, and stop the driver.\n"
        "Type yes to go on: "
    )
    if answer is None or answer.strip().lower() != "yes":
        raise UsageError("nothing was sent. Answer yes, or give --yes or --zero-on-times.")


def _await_reset() -> None:
    if _answer("Reset the controller, wait until it runs again, and press Enter: ") is None:
        raise Undecided("nobody said that the controller was reset")


def _answer(question: str) -> str | None:
    """A line from the user, or None if there is no input. The verdicts may be going to a file."""
    print(question, end="", file=sys.stderr, flush=True)
    line = sys.stdin.readline() if sys.stdin else ""
    if not (line and sys.stdin.isatty()):
        print(file=sys.stderr)
    return line or None


def _pulse(text: str) -> float:
    wanted = f"an on-time from 0.001 to {_LONGEST_PULSE_S:g} s"
    return checked_number(text, lambda seconds: 0.001 <= seconds <= _LONGEST_PULSE_S, wanted)

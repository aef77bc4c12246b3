"""`itcbf simulate`: the closed loop in one process."""

import argparse
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from .options import add_run_arguments, chosen_scenario, output_folder
from .signals import on_stop

if TYPE_CHECKING:
    from tqdm import tqdm

# A run with the thrusters dead has an alert at every dwell. The record keeps them all.
_MOST_LOG_LINES = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from ..report.folder import claim_folder
    from ..report.record import read_run
    from ..report.summary import print_summary, progress_bar
    from ..sim.loop import simulate
    from ..thruster.setup import check_setup

    scenario = chosen_scenario(args)
    check_setup(scenario)  # before a folder is made for it
    folder = output_folder(args, scenario.name)
    if not args.force:
        claim_folder(folder)
    flying = False
    try:
        with progress_bar(scenario) as bar, _log_above(bar), _deferred_stop() as stop_if_asked:

            def progress(time_s: float) -> None:
                nonlocal flying
                flying = True
                stop_if_asked()
                bar.update(min(time_s, scenario.timing.duration_s) - bar.n)

            record = simulate(scenario, args.seed, folder, force=args.force, progress=progress)
    except KeyboardInterrupt:
        if not flying:
            raise
        record = read_run(folder)
    return print_summary(record, folder)


@contextmanager
def _deferred_stop() -> Iterator[Callable[[], None]]:
    """Hold Ctrl-C or SIGTERM back until the function yielded is called. A second acts at once."""
    asked = False

    def stop_if_asked() -> None:
        if asked:
            raise KeyboardInterrupt

    def handle(*_: object) -> None:
        nonlocal asked
        stop_if_asked()
        asked = True

    with on_stop(handle):
        yield stop_if_asked


@contextmanager
def _log_above(bar: "tqdm") -> Iterator[None]:
    """Show the record's alerts and violations as they come."""
    from ..report.recorder import log
    from ..scenario.problems import printable

    class Handler(logging.Handler):
        lines = 0

        def emit(self, record: logging.LogRecord) -> None:
            self.lines += 1
            if self.lines <= _MOST_LOG_LINES or record.levelno >= logging.ERROR:
                bar.write(printable(record.getMessage()), file=sys.stderr)
            elif self.lines == _MOST_LOG_LINES + 1:
                bar.write("(further alerts are in the record)", file=sys.stderr)

    handler = Handler()
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)

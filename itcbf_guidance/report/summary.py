"""What a terminal shows of a run: a progress bar while it flies, and a summary after."""

import os
import shlex
from collections.abc import Container
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..scenario.model import Scenario
from ..scenario.problems import printable
from .legs import Leg, legs
from .record import Run, margin_symbol

if TYPE_CHECKING:
    from tqdm import tqdm

_MOST_LINES = 6


def terminal_bar(label: str, total: float, **style: Any) -> "tqdm":
    """A bar on standard error, redrawn seldom when that is a file or a pipe."""
    from tqdm import tqdm

    interval_s = 0.1 if os.isatty(2) else 10.0
    return tqdm(total=total, desc=printable(label), mininterval=interval_s, miniters=0, **style)


def progress_bar(scenario: Scenario) -> "tqdm":
    """A run's bar, counted in simulated seconds up to the deadline."""
    layout = "{l_bar}{bar}| {n:.0f}/{total:.0f} s [{elapsed}]"
    return terminal_bar(scenario.name, scenario.timing.duration_s, bar_format=layout)


def print_summary(run: Run, folder: Path | None) -> int:
    """Print the verdict and the main figures. Returns the exit status that the outcome earns."""
    verdict = run.outcome.upper() + ("" if run.complete else " (INCOMPLETE)")
    solve_s = max((row.solve_time_s for row in run.decisions), default=0.0)
    tightest = sorted(run.margins.items(), key=lambda item: item[1])[:_MOST_LINES]
    sections = {
        "VIOLATED": [f"{_amount(v.name, v.margin)}, from {v.time_s:g} s" for v in run.violations],
        "UNCERTIFIED": [f"{run.uncertified_decisions} decisions"] * bool(run.uncertified_decisions),
        "fuel": [f"{run.total_delta_v_mps:.4f} m/s in {len(run.impulses)} burns"],
        "by leg": [_fuel(leg) for leg in legs(run)] if run.scenario.waypoints else [],
        "commands": [
            f"{order.time_s:g} s: {order.command}: {order.message}" for order in run.commands
        ],
        "least margins": [_amount(name, margin) for name, margin in tightest],
        "longest solve": [f"{1e3 * solve_s:.1f} ms"] * bool(solve_s),
        "alerts": [f"{alert.time_s:g} s: {alert.text}" for alert in run.alerts],
    }
    if folder is not None:
        sections |= {"record": [str(folder)], "to see it": [report_command(folder)]}
    print(printable(f"{run.scenario.name}: {verdict} at {run.end_time_s:g} s, {run.end_reason}"))
    print_sections(sections, whole={"by leg"})
    return 0 if run.outcome == "arrived" else 1


def print_sections(sections: dict[str, list[str]], whole: Container[str] = ()) -> None:
    """Print labelled lines: the first few of each section, but for those named in `whole`."""
    for label, lines in sections.items():
        shown = lines if label in whole else lines[:_MOST_LINES]
        if len(lines) > len(shown):
            shown.append(f"and {len(lines) - len(shown)} more")
        for number, line in enumerate(shown):
            print(f"  {'' if number else label:<14} {printable(line)}", flush=True)


def report_command(folder: Path) -> str:
    return shlex.join(["itcbf", "report", path_argument(folder)])


def path_argument(path: Path) -> str:
    """A path as a command's argument, which cannot be taken for a flag."""
    text = str(path)
    return os.path.join(os.curdir, text) if text.startswith("-") else text


def _amount(name: str, margin: float) -> str:
    return f"{name}: {margin:.5g} {margin_symbol(name)}"


def _fuel(leg: Leg) -> str:
    span = f"{leg.start_s:g} to {leg.end_s:g} s"
    return f"{leg.label}: {leg.delta_v_mps:.4f} m/s in {leg.burns} burns, {span}"

"""`itcbf campaign`: many dispersed runs, and their statistics."""

import argparse
import shlex
import signal
import sys
from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .options import (
    add_run_arguments,
    chosen_scenario,
    counting_number,
    number_from_zero,
    output_folder,
)
from .signals import on_stop
from .status import FAILED, OK, UsageError

if TYPE_CHECKING:
    from ..report.campaign_record import Campaign, RunRow
    from ..sim.campaign.job import Job
    from ..sim.campaign.pool import Pool

_SPREADS = {
    "fuel": ("delta_v_mps", "m/s"),
    "least margin": ("margin_m", "m"),
    "speed margin": ("speed_margin_mps", "m/s"),
    "longest solve": ("solve_time_s", "s"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser)
    parser.epilog = "To resume a campaign, or to add runs, give its folder as --out again."
    parser.add_argument(
        "--runs", type=counting_number, default=100, metavar="N", help="how many runs (100)"
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=counting_number, metavar="N", help="local processes (one for each core)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler's workers")
    for flag, summary in (
        ("--start-spread", "how far the start is moved (1%% of its distance to the goal)"),
        ("--obstacle-spread", "how far each obstacle is moved (5%% of its radius)"),
    ):
        parser.add_argument(
            flag, type=number_from_zero, nargs=2, metavar=("M", "MPS"), help=summary
        )


def run(args: argparse.Namespace) -> int:
    from ..report.campaign_record import is_campaign, read_campaign
    from ..sim.campaign.runner import MAX_RUNS

    if args.runs > MAX_RUNS:
        raise UsageError(f"--runs is limited to {MAX_RUNS}: split the campaign by --seed")
    job = _job(args)
    with closing(_pool(args)) as pool:
        folder = output_folder(args, f"{job.scenario.name}_campaign")
        try:
            with on_stop(signal.default_int_handler, [signal.SIGTERM]):
                campaign = _fly(job, args, folder, pool)
        except KeyboardInterrupt:
            if not is_campaign(folder):
                raise
            campaign = read_campaign(folder)
    _print_summary(campaign, folder)
    return OK if campaign.summary["arrived"] == args.runs else FAILED


def _job(args: argparse.Namespace) -> "Job":
    from ..sim.campaign.dispersion import DRAWS, Dispersion, disperse
    from ..sim.campaign.job import Job
    from ..thruster.setup import check_setup

    scenario = chosen_scenario(args)
    check_setup(scenario)
    draw = scenario.truth.error_draw
    chosen = draw != "random" or any("error_draw" in change for change in args.set)
    start, obstacles = (
        pair and (pair[0], pair[1]) for pair in (args.start_spread, args.obstacle_spread)
    )
    dispersion = Dispersion(start, obstacles, (draw,) if chosen else DRAWS)
    disperse(scenario, dispersion, args.seed, 0)  # Spreads that cannot work are refused here.
    return Job(scenario, args.seed, dispersion)


def _pool(args: argparse.Namespace) -> "Pool":
    from ..sim.campaign.cluster import ClusterPool
    from ..sim.campaign.pool import LocalPool

    if args.scheduler is None:
        return LocalPool(args.workers)
    pool = ClusterPool(args.scheduler)
    if not pool.workers:
        print("The scheduler has no workers yet. Waiting for one.", file=sys.stderr)
    return pool


def _fly(job: "Job", args: argparse.Namespace, folder: Path, pool: "Pool") -> "Campaign":
    from ..report.summary import terminal_bar
    from ..sim.campaign.runner import run_campaign

    outcomes = Counter[str]()
    with terminal_bar(job.scenario.name, args.runs, unit="run") as bar:

        def progress(row: "RunRow", flown_now: bool) -> None:
            outcomes[row.outcome] += 1
            bar.set_postfix(outcomes, refresh=False)
            if flown_now:
                bar.update()
            else:
                # Runs found in the folder took no time, and must not flatter the rate.
                bar.n = bar.last_print_n = bar.initial = bar.n + 1

        return run_campaign(job, args.runs, folder, pool, args.force, progress)


def _print_summary(campaign: "Campaign", folder: Path) -> None:
    from ..report.campaign_record import OUTCOMES
    from ..report.summary import path_argument, print_sections, report_command
    from ..scenario.problems import printable

    summary = campaign.summary
    counts = ", ".join(f"{summary[outcome]} {outcome}" for outcome in OUTCOMES if summary[outcome])
    state = "" if summary["complete"] else f" of {summary['requested_runs']} (INCOMPLETE)"
    print(printable(f"{campaign.scenario.name}: {summary['runs']} runs{state}. {counts}"))
    sections = {
        "arrival": _rate(summary["arrival_rate"]),
        "violation": _rate(summary["violation_rate"]),
        "UNCERTIFIED": [f"decisions in {n} runs" for n in [summary["uncertified_runs"]] if n],
        **{label: _percentiles(summary[key], unit) for label, (key, unit) in _SPREADS.items()},
        "fuel by leg": [
            f"{label}: {_percentiles(values, 'm/s')[0]}"
            for label, values in summary["fuel_by_leg_mps"].items()
        ],
        "failures": [f"{run['replay']}  # {run['outcome']}" for run in summary["failures"]],
        "record": [str(folder)],
        "to see it": [report_command(folder)],
    }
    if not summary["complete"]:
        out = shlex.quote(path_argument(folder))
        sections["to resume"] = [f"run the command again with --out {out}, and no --force"]
    print_sections(sections, whole={"fuel by leg"})


def _rate(rate: dict[str, Any]) -> list[str]:
    if rate["estimate"] is None:
        return []
    bounds = f"{rate['low']:.2%} to {rate['high']:.2%} at {rate['confidence']:.0%} confidence"
    return [f"{rate['estimate']:.2%} ({bounds})"]


def _percentiles(values: dict[str, float] | None, unit: str) -> list[str]:
    if values is None:
        return []
    shown = ", ".join(f"{key} {values[key]:.4g}" for key in ("min", "p5", "p50", "p95", "max"))
    return [f"{shown} {unit}"]

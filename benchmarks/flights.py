"""Flying many runs on every core, each judged again by the independent audit."""

import argparse
import json
import multiprocessing
import os
import tempfile
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

from tqdm import tqdm

from audit import audit_folder
from itcbf_guidance import Run, Scenario, simulate
from itcbf_guidance.scenario import scenario_to_dict

Item, Result = TypeVar("Item"), TypeVar("Result")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-audit", dest="audit", action="store_false", help="take the plant's word alone"
    )
    parser.add_argument("--workers", type=int, default=os.cpu_count())


def add_generator_arguments(parser: argparse.ArgumentParser, count: int) -> None:
    parser.add_argument("--count", type=int, default=count)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--save", type=Path, help="a folder for the scenarios that are listed")
    add_arguments(parser)


def save(scenario: Scenario, seed: int, folder: Path) -> None:
    """Keep a generated scenario, in a file named for its seed."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{seed}.json").write_text(json.dumps(scenario_to_dict(scenario)))


def fly(scenario: Scenario, seed: int, audit: bool = True) -> tuple[Run, list[str]]:
    """A run, and the faults in it: the plant's, and then the audit's."""
    with tempfile.TemporaryDirectory() as folder:
        run = simulate(scenario, seed, folder)
        audited = audit_folder(folder)["faults"] if audit else []
    faults = [f"{found.name} violated at {found.time_s:g} s" for found in run.violations]
    return run, faults + [f"audit: {fault}" for fault in audited]


def on_every_core(
    work: Callable[[Item], Result], items: Sequence[Item], workers: int
) -> list[Result]:
    if workers == 1:
        return [work(item) for item in tqdm(items, unit="run", disable=None)]
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        return list(tqdm(pool.map(work, items), total=len(items), unit="run", disable=None))


def tally(outcomes: Sequence[str]) -> str:
    return ", ".join(f"{count} {outcome}" for outcome, count in Counter(outcomes).most_common())

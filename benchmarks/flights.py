"""Flying many runs on every core, each judged again by the independent audit."""

import argparse
import functools
import json
import multiprocessing
import os
import runpy
import tempfile
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

from tqdm import tqdm

from itcbf_guidance import Run, Scenario, simulate

Item, Result = TypeVar("Item"), TypeVar("Result")
AUDIT = Path(__file__).resolve().parents[2] / "shared" / "audit.py"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--audit", type=Path, default=AUDIT, help="the auditor's script")
    parser.add_argument("--no-audit", dest="audit", action="store_const", const=None)
    parser.add_argument("--workers", type=int, default=os.cpu_count())


def fly(scenario: Scenario, seed: int, audit: Path | None) -> tuple[Run, list[str]]:
    """A run, and the faults in it: the plant's, and then the audit's."""
    with tempfile.TemporaryDirectory() as folder:
        run = simulate(scenario, seed, folder)
        record = json.loads(Path(folder, "run.json").read_text(encoding="utf-8"))
    faults = [f"{found.name} violated at {found.time_s:g} s" for found in run.violations]
    if audit:
        faults += [
            f"audit: {fault}"
            for fault in auditor(audit)["audit"](record["scenario"], record)["faults"]
        ]
    return run, faults


@functools.cache
def auditor(path: Path) -> dict:
    return runpy.run_path(str(path))


def on_every_core(
    work: Callable[[Item], Result], items: Sequence[Item], workers: int
) -> list[Result]:
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        return list(tqdm(pool.map(work, items), total=len(items), unit="run", disable=None))


def tally(outcomes: Sequence[str]) -> str:
    return ", ".join(f"{count} {outcome}" for outcome, count in Counter(outcomes).most_common())

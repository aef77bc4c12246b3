"""Fly a campaign into its folder, or go on with the one that is there."""

import fcntl
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, BinaryIO

from ...report.campaign_record import (
    FORMAT,
    Campaign,
    RunRow,
    is_campaign,
    read_campaign,
    scenario_file,
    write_results,
)
from ...report.folder import (
    CAMPAIGN_FILE,
    JOURNAL_FILE,
    SCENARIOS_FOLDER,
    claim_folder,
    read_json,
    write_json,
)
from ...scenario import scenario_to_dict
from .job import Job
from .pool import Lost, Pool

MAX_RUNS = 100_000


def run_campaign(
    job: Job,
    runs: int,
    folder: Path,
    pool: Pool,
    force: bool = False,
    progress: Callable[[RunRow, bool], object] = lambda row, flown_now: None,
) -> Campaign:
    """Fly those of the first `runs` runs that `folder` lacks, and write the results.

    `progress` hears of each run, and whether it was flown now or found in the folder. Whatever is
    raised, Ctrl-C included, the folder keeps every finished run.
    """
    if not folder.is_dir():
        claim_folder(folder)
    with _locked(folder):
        _prepare(folder, job, runs, force)
        before = _publish(folder)
        # A run that ended in an error may have been a worker's fault, so it is tried again.
        done = {row.index: row for row in before.rows if row.outcome != "error"}
        for row in done.values():
            progress(row, False)
        try:
            with _journal(folder) as journal:
                for index, result in pool.map(job, [i for i in range(runs) if i not in done]):
                    if isinstance(result, Lost):
                        result = job.failure(index, result.reason)
                    row, scenario = result
                    write_json(folder / scenario_file(index), scenario)
                    journal.write(row.journal_line().encode())
                    journal.flush()
                    progress(row, True)
        finally:
            campaign = _publish(folder)
    return campaign


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise FileExistsError(f"another campaign is running in {folder}") from None
        yield
    finally:
        os.close(descriptor)


def _prepare(folder: Path, job: Job, runs: int, force: bool) -> None:
    """Claim the folder, or check that it holds this very campaign."""
    settings = {
        "seed": job.seed,
        "dispersion": asdict(job.dispersion),
        "scenario": scenario_to_dict(job.scenario),
    }
    if force or not is_campaign(folder):
        claim_folder(folder, force)
    else:
        _check_same(folder, read_json(folder / CAMPAIGN_FILE, FORMAT), settings, runs)
    write_json(folder / CAMPAIGN_FILE, {"format": FORMAT, "runs": runs, **settings})
    (folder / SCENARIOS_FOLDER).mkdir(exist_ok=True)


def _check_same(folder: Path, found: dict[str, Any], settings: dict[str, Any], runs: int) -> None:
    campaign = read_campaign(folder)
    # Read and written again, a scenario from an earlier release gains the newer keys' defaults.
    found = found | {"scenario": scenario_to_dict(campaign.scenario)}
    found, wanted = json.loads(json.dumps([found, settings]))
    differences = [f"another {key}" for key, value in wanted.items() if found.get(key) != value]
    if any(row.index >= runs for row in campaign.rows):
        differences.append(f"more than {runs} runs")
    if differences:
        raise FileExistsError(
            f"{folder} holds a campaign with {' and '.join(differences)}: "
            "choose another folder, or pass --force to replace it"
        )


@contextmanager
def _journal(folder: Path) -> Iterator[BinaryIO]:
    with open(folder / JOURNAL_FILE, "a+b") as journal:
        # A kill may have cut the last line short.
        journal.seek(0)
        journal.truncate(journal.read().rfind(b"\n") + 1)
        yield journal


def _publish(folder: Path) -> Campaign:
    campaign = read_campaign(folder)
    write_results(folder, campaign)
    return campaign

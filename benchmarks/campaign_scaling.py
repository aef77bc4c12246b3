"""Fly one campaign three times: on one worker, on two, and on two with one killed midway.

    python -m benchmarks.campaign_scaling [SCENARIO] [--runs N]

Prints the two-worker throughput as a ratio to one worker's, each timed as a whole process. The
exit status is 1 if that is below 1.7, or if any run's result differs between the three. Linux only.
"""

import argparse
import csv
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def results(folder: Path) -> list[dict[str, str]]:
    """A campaign's runs.csv, less the one column that is measured on the wall clock."""
    with open(folder / "runs.csv", newline="", encoding="utf-8") as file:
        return [row | {"solve_time_s": ""} for row in csv.DictReader(file)]


def finished_runs(folder: Path) -> int:
    journal = folder / "journal.jsonl"
    return journal.read_bytes().count(b"\n") if journal.exists() else 0


def worker_ids(campaign_id: int) -> list[int]:
    children = Path(f"/proc/{campaign_id}/task/{campaign_id}/children").read_text().split()
    return [int(c) for c in children if b"spawn_main" in Path(f"/proc/{c}/cmdline").read_bytes()]


def fly(scenario: str, runs: int, workers: int, folder: Path, kill: bool = False) -> float:
    """Run the campaign, and return the seconds that it took."""
    command = [sys.executable, "-m", "itcbf_guidance", "campaign", scenario]
    command += ["--runs", str(runs), "--workers", str(workers), "--out", str(folder)]
    start_s = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as campaign:
        if kill:
            while finished_runs(folder) < max(runs // 3, 1) and campaign.poll() is None:
                time.sleep(0.005)
            if campaign.poll() is not None:
                sys.exit("the campaign ended before a worker could be killed: use more runs")
            os.kill(worker_ids(campaign.pid)[0], signal.SIGKILL)
    if finished_runs(folder) != runs:
        sys.exit(f"the campaign flew {finished_runs(folder)} of its {runs} runs")
    return time.perf_counter() - start_s


def compare(scenario: str, runs: int) -> tuple[float, bool]:
    """Print the figures. Returns the two workers' ratio, and whether all results were the same."""
    with tempfile.TemporaryDirectory() as scratch:
        one, two, killed = (Path(scratch, name) for name in ("one", "two", "killed"))
        one_s = fly(scenario, runs, 1, one)
        two_s = fly(scenario, runs, 2, two)
        fly(scenario, runs, 2, killed, kill=True)
        rows = results(one)
        same, survived = rows == results(two), rows == results(killed)
    arrived, violated = (sum(r["outcome"] == o for r in rows) for o in ("arrived", "violated"))
    print(f"{runs} runs of {scenario}: {arrived} arrived, {violated} violated")
    print(f"one worker   {runs / one_s:.3f} runs/s")
    print(f"two workers  {runs / two_s:.3f} runs/s, {one_s / two_s:.2f} × one")
    print(f"results on two workers:       {'the same' if same else 'DIFFERENT'}")
    print(f"results with a worker killed: {'the same' if survived else 'DIFFERENT'}")
    return one_s / two_s, same and survived


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenario", nargs="?", default="station_docking")
    parser.add_argument("--runs", type=int, default=100)
    args = parser.parse_args()
    ratio, same = compare(args.scenario, args.runs)
    return 0 if same and ratio >= 1.7 else 1


if __name__ == "__main__":
    sys.exit(main())

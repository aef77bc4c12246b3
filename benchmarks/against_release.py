"""Guidance's time and fuel over a scenario, beside those of an earlier commit.

    python -m benchmarks.against_release [--commit e0b49f3] [--scenario station_docking] [--runs 36]

The two take turns, each in a process of its own, on the same seeds and draws of the errors. Exits 1
unless guidance takes at most `--share` of the commit's time, on no more fuel.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
#: Run with a checkout as the working folder, so that its package is the one imported.
_FLIGHTS = """
import json, sys
from itcbf_guidance import load_scenario, simulate
for line in sys.stdin:
    name, seed = json.loads(line)
    draw = ("random", "bias", "adversarial")[seed % 3]
    run = simulate(load_scenario(name, [f"truth.error_draw={draw}"]), seed)
    spent_s = sum(row.solve_time_s for row in run.decisions)
    print(json.dumps([spent_s, run.total_delta_v_mps]), flush=True)
"""


def measure(folders: list[Path], scenario: str, runs: int) -> list[list[list[float]]]:
    """For each checkout, each run's time in guidance and its fuel."""
    command = [sys.executable, "-c", _FLIGHTS]
    flyers = [
        subprocess.Popen(command, cwd=at, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        for at in folders
    ]
    found: list[list[list[float]]] = [[] for _ in folders]
    for seed in range(runs):
        for flyer, results in zip(flyers, found, strict=True):
            assert flyer.stdin and flyer.stdout
            print(json.dumps([scenario, seed]), file=flyer.stdin, flush=True)
            if not (line := flyer.stdout.readline()):
                raise SystemExit(f"{scenario} could not be flown")
            results.append(json.loads(line))
    for flyer in flyers:
        flyer.communicate()
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--commit", default="e0b49f3")
    parser.add_argument("--scenario", default="station_docking", help="a shipped one")
    parser.add_argument("--runs", type=int, default=36)
    parser.add_argument("--share", type=float, default=1 / 3)
    args = parser.parse_args()
    archive = subprocess.run(
        ["git", "archive", "--", args.commit], cwd=ROOT, stdout=subprocess.PIPE
    )
    if archive.returncode or args.runs < 1:
        parser.error("this needs a commit of the repository, and at least one run")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        now, then = measure([ROOT, Path(folder)], args.scenario, args.runs)
    share = statistics.median(new[0] / old[0] for new, old in zip(now, then, strict=True))
    fuel, old_fuel = (statistics.median(run[1] for run in runs) for runs in (now, then))
    print(f"Guidance takes {share:.2f} of the time that it took at {args.commit}.")
    print(f"The median fuel is {fuel:.3f} m/s, and was {old_fuel:.3f}.")
    return int(share > args.share or fuel > old_fuel)


if __name__ == "__main__":
    sys.exit(main())

"""Fly generated scenarios with the planned law, and explain each that does not arrive.

    python -m benchmarks.generated [--errors] [--count 300] [--first 0] [--save FOLDER]

Exits 1 on any violation or audit fault, or, without --errors, if fewer than 98% arrive.
"""

import argparse
import functools
import json
import sys
from pathlib import Path

from itcbf_guidance.scenario import scenario_to_dict

from . import flights
from .generator import generate


def fly(args: argparse.Namespace, seed: int) -> tuple[str, bool, int]:
    scenario = generate(seed, args.errors)
    run, faults = flights.fly(scenario, seed, args.audit)
    if faults or run.outcome != "arrived" or run.uncertified_decisions:
        causes = [*faults, *dict.fromkeys(alert.text for alert in run.alerts)]
        print(f"{scenario.name}: {run.outcome}; " + "; ".join(causes[:4]), flush=True)
        if args.save:
            args.save.mkdir(parents=True, exist_ok=True)
            (args.save / f"{seed}.json").write_text(json.dumps(scenario_to_dict(scenario)))
    return run.outcome, bool(faults), len(scenario.obstacles)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--errors", action="store_true", help="add errors and constraints")
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--save", type=Path, help="a folder for the scenarios that are listed")
    flights.add_arguments(parser)
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.count)
    results = flights.on_every_core(functools.partial(fly, args), seeds, args.workers)
    outcomes, faulty, obstacles = zip(*results, strict=True)
    print(
        f"{flights.tally(outcomes)}; {sum(faulty)} with a fault; {sum(obstacles)} obstacles in all"
    )
    return int(any(faulty) or (not args.errors and outcomes.count("arrived") < 0.98 * args.count))


if __name__ == "__main__":
    sys.exit(main())

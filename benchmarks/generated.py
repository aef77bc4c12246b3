"""Fly generated scenarios with the planned law, and explain each that does not arrive.

    python -m benchmarks.generated [--errors] [--count 300] [--first 0] [--save FOLDER]

Exits 1 on any violation or audit fault, or, without --errors, if fewer than 98% arrive.
"""

import argparse
import functools
import sys

from . import flights
from .generator import generate


def fly(args: argparse.Namespace, seed: int) -> tuple[str, bool, int]:
    scenario = generate(seed, args.errors)
    run, faults = flights.fly(scenario, seed, args.audit)
    if faults or run.outcome != "arrived" or run.uncertified_decisions:
        causes = [*faults, *dict.fromkeys(alert.text for alert in run.alerts)]
        print(f"{scenario.name}: {run.outcome}; " + "; ".join(causes[:4]), flush=True)
        if args.save:
            flights.save(scenario, seed, args.save)
    return run.outcome, bool(faults), len(scenario.obstacles)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--errors", action="store_true", help="add errors and constraints")
    flights.add_generator_arguments(parser, count=300)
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

"""Fly generated dockings beside a glideslope baseline, and explain each that does not arrive.

    python -m benchmarks.generated_dockings [--count 200] [--first 0] [--save FOLDER]

Exits 1 on any violation or audit fault, unless guidance docks 97% of those that the baseline docks
and 99% of those that `check` passes, or if it ever runs for over 5 times its median.
"""

import argparse
import functools
import statistics
import sys
import time
from dataclasses import dataclass

from itcbf_guidance.laws.docking.advice import docking_budget
from itcbf_guidance.thruster.setup import burn_timing

from . import flights
from .docking_generator import generate
from .glideslope_baseline import docks
from .guidance_speed import unit_s


@dataclass(frozen=True)
class Docking:
    outcome: str
    baseline_docks: bool
    budget_closes: bool
    faulty: bool
    guidance_units: float


def _unit_s() -> float:
    """Measured beside each docking, since a machine's speed varies from minute to minute."""
    return unit_s(repeats=100)


def fly(args: argparse.Namespace, seed: int) -> Docking:
    scenario = generate(seed)
    budget, baseline = docking_budget(scenario, burn_timing(scenario)), docks(scenario, seed)
    before_s = _unit_s()
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    run, faults = flights.fly(scenario, seed, args.audit)
    # Decisions are timed on the wall's clock, which counts other processes too.
    own = (time.process_time() - cpu_s) / (time.perf_counter() - wall_s)
    units = own * sum(row.solve_time_s for row in run.decisions) / ((before_s + _unit_s()) / 2)
    if run.uncertified_decisions:
        faults.append(f"{run.uncertified_decisions} decisions were not certified")
    if faults or run.outcome != "arrived":
        causes = [*faults, *dict.fromkeys(alert.text for alert in run.alerts)]
        print(
            f"{scenario.name}: {run.outcome}; the baseline {'docks' if baseline else 'fails'}; "
            f"budget {budget.tightest.share:.0%}; " + "; ".join(causes[:2]),
            flush=True,
        )
        if args.save:
            flights.save(scenario, seed, args.save)
    return Docking(run.outcome, baseline, budget.closes, bool(faults), units)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    flights.add_generator_arguments(parser, count=200)
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.count)
    flown = flights.on_every_core(functools.partial(fly, args), seeds, args.workers)
    faulty = sum(docking.faulty for docking in flown)
    print(f"{flights.tally([docking.outcome for docking in flown])}; {faulty} with a fault")
    passed = not faulty
    for label, chosen, least in (
        ("the baseline docks", [docking for docking in flown if docking.baseline_docks], 0.97),
        ("`check` passes", [docking for docking in flown if docking.budget_closes], 0.99),
    ):
        docked = sum(docking.outcome == "arrived" for docking in chosen)
        print(f"Of the {len(chosen)} that {label}, guidance docks {docked}")
        passed &= docked >= least * len(chosen)
    times = [docking.guidance_units for docking in flown]
    longest = max(times) / statistics.median(times)
    slowest = seeds[times.index(max(times))]
    print(f"Guidance's longest total, on docking {slowest}, is {longest:.1f} times its median")
    return int(not (passed and longest <= 5))


if __name__ == "__main__":
    sys.exit(main())

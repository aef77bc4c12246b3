"""The shipped scenarios under errors, faults and aborts, each run judged again by the audit.

    python -m benchmarks.docking [CHECK ...] [--runs 100]

Prints a line for each check, and exits 1 if any fails. `--runs` is the number of seeds; half as
many times are tried for dead thrusters and for aborts.
"""

import argparse
import functools
import statistics
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from itcbf_guidance import Fix, Guidance, load_scenario
from itcbf_guidance.guidance.preview import first_situation

from . import flights

DRAWS = ("random", "bias", "adversarial")
#: The best fuel that an offline optimiser found, in m/s, and how far above it we may be.
REFERENCES = [
    *(("paper", [f"timing.dwell_time_s={dwell}"], fuel, 1.10) for dwell, fuel in
      [(15, 1.63), (45, 1.58), (120, 1.63), (300, 1.79), (600, 2.13), (900, 2.75)]),
    ("paper", ["timing.duration_s=2205"], 9.12, 1.10),
    ("debris_field", [], 2.50, 1.10),
    ("passive_approach", [], 0.814, 1.15),
]  # fmt: skip
PORTS = {"zenith": (1, 0, 0), "nadir": (-1, 0, 0), "ahead": (0, 1, 0), "out of plane": (0, 0, 1)}


@dataclass(frozen=True)
class Flight:
    outcome: str
    fuel_mps: float
    end_s: float
    faults: list[str]


def fly(args: argparse.Namespace, case: tuple[str, list[str], int]) -> Flight:
    name, settings, seed = case
    run, faults = flights.fly(load_scenario(name, settings), seed, args.audit)
    if faults:
        print(f"{name} {settings} seed {seed}: {'; '.join(faults)}", flush=True)
    return Flight(run.outcome, run.total_delta_v_mps, run.end_time_s, faults)


def fly_all(args: argparse.Namespace, cases: list[tuple[str, list[str], int]]) -> list[Flight]:
    return flights.on_every_core(functools.partial(fly, args), cases, args.workers)


def summary(flown: list[Flight]) -> str:
    fuel = [flight.fuel_mps for flight in flown]
    return (
        f"{flights.tally([flight.outcome for flight in flown])}; "
        f"{sum(bool(flight.faults) for flight in flown)} with a fault; "
        f"median {statistics.median(fuel):.2f} m/s, most {max(fuel):.2f}"
    )


def fuel(args: argparse.Namespace) -> Iterator[tuple[str, bool]]:
    flown = fly_all(args, [(name, settings, 0) for name, settings, _, _ in REFERENCES])
    for (name, settings, best, allowed), flight in zip(REFERENCES, flown, strict=True):
        ratio = flight.fuel_mps / best
        text = f"{name} {' '.join(settings)}: {flight.fuel_mps:.3f} m/s, {ratio:.2f} × reference"
        yield text, flight.outcome == "arrived" and not flight.faults and ratio <= allowed


def _seeded(
    args: argparse.Namespace, name: str, settings: list[str], runs: int, most_mps: float
) -> tuple[str, bool]:
    cases = [
        (name, [*settings, f"truth.error_draw={DRAWS[seed % 3]}"], seed) for seed in range(runs)
    ]
    flown = fly_all(args, cases)
    arrived = sum(flight.outcome == "arrived" for flight in flown)
    thrifty = statistics.median(flight.fuel_mps for flight in flown) <= most_mps
    return summary(flown), thrifty and arrived >= 0.99 * runs and not any(f.faults for f in flown)


def errors(args: argparse.Namespace) -> Iterator[tuple[str, bool]]:
    for name, most_mps in (("elliptic_errors", 8.0), ("station_docking", 1.5)):
        text, passed = _seeded(args, name, [], args.runs, most_mps)
        yield f"{name}: {text}", passed


def ports(args: argparse.Namespace) -> Iterator[tuple[str, bool]]:
    for name, axis in PORTS.items():
        settings = [
            f"constraints.corridor.axis={list(axis)}",
            f"goal.position_m={[20 * x for x in axis]}",
        ]
        text, passed = _seeded(args, "station_docking", settings, max(3, args.runs // 8), 1.5)
        yield f"{name} port: {text}", passed


def dead_thrusters(args: argparse.Namespace) -> Iterator[tuple[str, bool]]:
    times = np.linspace(0, 7200, args.runs // 2).round()
    flown = fly_all(
        args, [("passive_approach", [f"faults.thrusters_dead_at_s={t}"], 0) for t in times]
    )
    yield f"passive_approach, dead thrusters: {summary(flown)}", not any(f.faults for f in flown)


def aborts(args: argparse.Namespace) -> Iterator[tuple[str, bool]]:
    """Aborts across the run, more of them near its end, against the point reported at its start."""
    scenario = load_scenario("station_docking")
    situation = first_situation(scenario)
    last_safe_s = (
        Guidance(scenario).step(0.0, Fix(0.0, situation.state), situation.tracks).last_safe_abort_s
    )
    assert last_safe_s is not None
    count = args.runs // 2
    late = last_safe_s + np.linspace(-60, 24, count // 3)
    times = np.append(np.linspace(0, last_safe_s, count - len(late)), late).round()
    cases = [
        ("station_docking", [f"faults.abort_at_s={t}", f"truth.error_draw={DRAWS[seed % 3]}"], seed)
        for seed, t in enumerate(times)
    ]
    flown = list(zip(times, fly_all(args, cases), strict=True))
    before, after = (
        [f for t, f in flown if (t <= last_safe_s) == early] for early in (True, False)
    )
    safe = all(flight.outcome == "aborted" and not flight.faults for flight in before)
    yield f"aborts up to the last safe point, {last_safe_s:g} s: {summary(before)}", safe
    yield f"aborts after it: {summary(after)}", not any(flight.faults for flight in after)


CHECKS: dict[str, Callable[[argparse.Namespace], Iterator[tuple[str, bool]]]] = {
    check.__name__: check for check in (fuel, errors, ports, dead_thrusters, aborts)
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checks", nargs="*", metavar="CHECK", help=f"of {', '.join(CHECKS)}")
    parser.add_argument("--runs", type=int, default=100)
    flights.add_arguments(parser)
    args = parser.parse_args()
    if unknown := set(args.checks) - set(CHECKS):
        parser.error(f"no such check: {', '.join(unknown)}")
    failed = False
    for name in args.checks or CHECKS:
        for text, passed in CHECKS[name](args):
            print(f"{'ok    ' if passed else 'FAILED'} {text}", flush=True)
            failed |= not passed
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())

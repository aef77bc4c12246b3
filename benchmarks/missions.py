"""Whole missions: over seeds, under the operator's commands, and with dead thrusters.

python -m benchmarks.missions seeds commands
"""

import argparse
import statistics
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

from itcbf_guidance import load_scenario, simulate

from . import flights

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
#: The fuel of the best plan that an offline optimiser found, with no errors, where there is one.
REFERENCE_MPS = {"iss_mission": 3.59, "inspection": 0.425}
MISSIONS = [*REFERENCE_MPS, "berthing", "geo_servicing", "departure"]
DRAWS = ("random", "bias", "adversarial")
MOST_FUEL, LEAST_SPEED = 1.4, 0.25
#: A hold lasts this long before its go. A retreat may have to fly the longest leg twice more.
HOLD_S, EXTRA_S = 300, 12_000
#: The outcomes that are right after each event.
RIGHT = {
    "hold": {"arrived"},
    "retreat": {"arrived"},
    "abort": {"aborted"},
    "dead": {"timeout", "aborted", "violated", "arrived"},
}

#: A run's outcome, fuel, count of uncertified decisions and faults.
Result = tuple[str, float, int, list[str]]


def flown(job: tuple[str, list[str], int], audit: bool) -> Result:
    name, settings, seed = job
    source = name if name in REFERENCE_MPS else EXAMPLES / f"{name}.yaml"
    scenario = load_scenario(source, [f"truth.error_draw={DRAWS[seed % 3]}", *settings])
    run, faults = flights.fly(scenario, seed, audit)
    if scenario.faults.thrusters_dead_at_s is not None:
        # Only the zones are promised then: no thruster keeps a corridor or a hold.
        faults = [fault for fault in faults if "obstacle " in fault or "drift " in fault]
    if faults or run.outcome != "arrived" or run.uncertified_decisions:
        told = f"{run.outcome}, {run.uncertified_decisions} uncertified {faults or ''}"
        print(f"  {name} {' '.join(settings)} seed {seed}: {told}", file=sys.stderr, flush=True)
    return run.outcome, run.total_delta_v_mps, run.uncertified_decisions, faults


def fly_all(jobs: list[tuple[str, list[str], int]], args: argparse.Namespace) -> list[Result]:
    return flights.on_every_core(partial(flown, audit=args.audit), jobs, args.workers)


def seeds(args: argparse.Namespace) -> bool:
    print("| Mission | Runs | Uncertified decisions | Faults | Median fuel, m/s | ÷ reference |")
    print("|---" * 6 + "|")
    passed = True
    for name in args.missions:
        results = fly_all([(name, [], seed) for seed in range(args.seeds)], args)
        outcomes, fuels, uncertified, faults = zip(*results, strict=True)
        fuel = statistics.median(fuels)
        ratio = fuel / REFERENCE_MPS[name] if name in REFERENCE_MPS else None
        print(
            f"| `{name}` | {flights.tally(outcomes)} | {sum(uncertified)} | {sum(map(len, faults))}"
            f" | {fuel:.3g} | {f'{ratio:.2f}' if ratio else ''} |",
            flush=True,
        )
        passed &= set(outcomes) == {"arrived"} and not any(uncertified) and not any(faults)
        passed &= ratio is None or ratio <= MOST_FUEL
    return passed


def settings_for(event: str, time_s: float, duration_s: float) -> list[str]:
    if event == "dead":
        # The judge flies each zone's drift itself, so the run need not go on for long.
        return [f"faults.thrusters_dead_at_s={time_s:g}", f"faults.abort_at_s={time_s + 60:g}"]
    said = [f"{{at_s: {time_s:g}, command: {event}}}"]
    if event == "hold":
        said.append(f"{{at_s: {time_s + HOLD_S:g}, command: go}}")
    return [f"operator.commands=[{', '.join(said)}]", f"timing.duration_s={duration_s + EXTRA_S:g}"]


def commands(args: argparse.Namespace) -> bool:
    """The simulated operator gives the go that follows a retreat, once the chaser is back."""
    scenario = load_scenario("iss_mission")
    last_s = 0.98 * simulate(scenario).end_time_s
    times = np.linspace(0, last_s, args.times + 1)[1:].round()
    print("| On `iss_mission` | Runs | Uncertified decisions | Faults | Median fuel, m/s |")
    print("|---" * 5 + "|")
    passed = True
    for event in args.events:
        jobs = [
            ("iss_mission", settings_for(event, time_s, scenario.timing.duration_s), seed)
            for seed, time_s in enumerate(times)
        ]
        outcomes, fuels, uncertified, faults = zip(*fly_all(jobs, args), strict=True)
        print(
            f"| {event} | {flights.tally(outcomes)} | {sum(uncertified)} | {sum(map(len, faults))}"
            f" | {statistics.median(fuels):.3g} |",
            flush=True,
        )
        passed &= set(outcomes) <= RIGHT[event] and not any(faults)
    return passed


def speed(_: argparse.Namespace) -> bool:
    rates = []
    for name in ("paper", "iss_mission"):
        started = time.process_time()
        rates.append(simulate(name).end_time_s / (time.process_time() - started))
    print(
        f"`iss_mission` runs at {rates[1]:,.0f} × real time and `paper` at {rates[0]:,.0f} ×, "
        f"a ratio of {rates[1] / rates[0]:.2f}"
    )
    return rates[1] >= LEAST_SPEED * rates[0]


def main() -> int:
    parts = {"seeds": seeds, "commands": commands, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--missions", nargs="+", choices=MISSIONS, default=MISSIONS)
    parser.add_argument("--events", nargs="+", choices=RIGHT, default=list(RIGHT))
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--times", type=int, default=40)
    flights.add_arguments(parser)
    args = parser.parse_args()
    return int(not all([parts[part](args) for part in args.parts]))


if __name__ == "__main__":
    sys.exit(main())

"""Short scenarios with one or two random faults each, and whether `certified` stayed true.

    python -m benchmarks.fault_campaign [--runs 500] [--seed 0] [--only INDEX ... [--out DIR]]

Prints the table of outcomes by fault, and each run that is violated or fails a check. Exits 1 if
any fails one.
"""

import argparse
import functools
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from audit import audit_folder
from itcbf_guidance import Run, Scenario, simulate
from itcbf_guidance.scenario import scenario_from_dict

from . import fault_checks, flights
from .fault_cases import EVIDENT, FAULTS, Case, base, with_faults

RUNS_PER_SCENARIO = 10
OUTCOMES = ("arrived", "aborted", "timeout", "violated", "error")
CHECKS = {
    "certificate": "a violation inside a span certified under assumptions that held",
    "capture": "a burn after capture",
    "warning": "only dropouts, lost tracks or missed burns, and violated without warning in time",
    "false capture": "a certified capture that never happened",
    "audit": "a fault that the auditor found and the plant did not",
    "error": "an exception",
}


@dataclass(frozen=True)
class Result:
    """One run. `unnoticed` marks a violation while certified, whatever the assumptions."""

    index: int
    name: str
    onsets_s: dict[str, float | None]
    outcome: str
    unnoticed: bool
    failures: dict[str, str]
    cpu_s: float

    def __str__(self) -> str:
        faults = ", ".join(
            name if at_s is None else f"{name} at {at_s:.0f} s"
            for name, at_s in self.onsets_s.items()
        )
        outcome = self.outcome + " while certified" * self.unnoticed
        head = f"{self.index}: {self.name} ({faults}): {outcome}, {self.cpu_s:.1f} s of CPU"
        return "\n    FAILS ".join([head, *map(": ".join, self.failures.items())])


@functools.lru_cache(maxsize=2)
def clean_run(seed: int, number: int) -> Run:
    return simulate(scenario_from_dict(base(seed, number)), number)


def case(seed: int, index: int) -> Case:
    """Odd runs have their faults in the last 50 m."""
    number, draw = index // RUNS_PER_SCENARIO, np.random.default_rng([seed, 1, index])
    return with_faults(base(seed, number), clean_run(seed, number), draw, index % 2 == 1)


def fly(args: argparse.Namespace, index: int) -> Result:
    chosen = case(args.seed, index)
    scenario, started = chosen.scenario, time.process_time()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(args.out or scratch, f"run_{index}")
        try:
            # The clean run's seed, so that each fault begins where it was meant to.
            run = simulate(scenario, index // RUNS_PER_SCENARIO, folder, force=True)
        except Exception as error:
            outcome, unnoticed, failures = "error", False, {"error": repr(error)}
        else:
            outcome, failures = run.outcome, judge(run, chosen.onsets_s)
            unnoticed = fault_checks.unnoticed(run)
            audited = args.audit and not run.violations and replayable(scenario, run)
            if audited and (found := audit_folder(folder)["faults"]):
                failures["audit"] = found[0]
    cpu_s = time.process_time() - started
    return Result(index, scenario.name, chosen.onsets_s, outcome, unnoticed, failures, cpu_s)


def judge(run: Run, onsets_s: dict[str, float | None]) -> dict[str, str]:
    """The checks that the run fails, each with its first instance."""
    failures = {
        "certificate": next(fault_checks.false_certificates(run), None),
        "capture": next(fault_checks.burns_after_capture(run), None),
        "false capture": next(fault_checks.false_captures(run), None),
    }
    missed_s = [span.from_s for span in run.broken_assumptions if span.name == "burn"]
    began_s = [
        min(missed_s, default=np.inf) if name == "Burn missed" else at_s or 0.0
        for name, at_s in onsets_s.items()
    ]
    breaches = fault_checks.breaches(run)
    evident = set(onsets_s) <= set(EVIDENT)
    if breaches and evident and not fault_checks.warned_in_time(run, began_s):
        failures["warning"] = f"{breaches[0][2]} broken at {breaches[0][0]:g} s"
    return {check: text for check, text in failures.items() if text}


def replayable(scenario: Scenario, run: Run) -> bool:
    """Whether the recorded burns and the chaser's push are all that moved it."""
    truth = scenario.truth
    target_moved = any(truth.target_acceleration_mps2) or truth.target_drag_mps2
    others = truth.target_burns or scenario.faults.stuck_thrusters or truth.thrust_axes == "hill"
    return not (target_moved or others or run.contacts)


def table(results: list[Result]) -> str:
    """Markdown. A run with two faults counts in both rows."""
    groups = {name: [r for r in results if name in r.onsets_s] for name in FAULTS}
    groups["**All runs**"] = results
    header = (
        "Fault",
        "Runs",
        *map(str.title, OUTCOMES[:-1]),
        "Of those, while certified",
        "Fail a check",
    )
    rows = [header, ["---"] * len(header)]
    for name, group in groups.items():
        counts = [sum(result.outcome == outcome for result in group) for outcome in OUTCOMES[:-1]]
        counts += [sum(r.unnoticed for r in group), sum(bool(r.failures) for r in group)]
        rows += [(name, *map(str, [len(group), *counts]))] if group else []
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", type=int, nargs="+", metavar="INDEX", help="fly just these runs")
    parser.add_argument("--out", type=Path, metavar="DIR", help="keep each run's folder here")
    flights.add_arguments(parser)
    args = parser.parse_args()
    indices = args.only or range(args.runs)
    results = flights.on_every_core(functools.partial(fly, args), indices, args.workers)
    for result in results:
        if args.only or result.failures or result.outcome == "violated":
            print(result)
    if not args.only:
        print(table(results))
    for check, meaning in CHECKS.items():
        print(f"{sum(check in result.failures for result in results)} with {meaning}")
    return int(any(result.failures for result in results))


if __name__ == "__main__":
    sys.exit(main())

"""Time the paper law's burn solve beside its peers, on the same states and the same problem.

    python -m benchmarks.solve_speed [--repeats N]

The states are those at which our law burns in the paper's scenario, with ΔT = 45 s, n_ψ = 10 and
`published` bounds. Times are of the processor, which other programs' load inflates least.
Every answer is judged on the exact flow. Exits 1 unless our median is 50 times below the plain
baseline's and below CasADi's, and no peer has a better safe answer.
"""

import argparse
import importlib.util
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from itcbf_guidance.laws.paper.burn import cost
from itcbf_guidance.laws.paper.conditions import Conditions
from itcbf_guidance.laws.paper.encounter import Encounter, Flight
from itcbf_guidance.laws.paper.law import PaperLaw
from itcbf_guidance.orbit.arrays import Array

from .published_decisions import published_scenario
from .solve_peers import Ipopt, plain_baseline, vectorised_baseline

OURS, PLAIN, CASADI = "Ours", "Plain `solve_ivp` + SLSQP", "CasADi + IPOPT"
VECTORISED = "SLSQP on our vectorised terms"
FEASIBLE_M = 1e-5
SAME_COST = 1e-4
STATES_A_TURN = 20
Solver = Callable[[Encounter], Array]


@dataclass(frozen=True)
class Results:
    """One solver's time for each call, and its cost and greatest ψ_h at each state."""

    times_s: Array
    costs: Array
    violations_m: Array

    @property
    def safe_costs(self) -> Array:
        return np.where(self.violations_m <= FEASIBLE_M, self.costs, np.inf)


def burn_states(law: PaperLaw) -> list[Encounter]:
    """Fly the law to its deadline, and keep each state at which it solves for a burn."""
    scenario, states, time_s = law.scenario, [], 0.0
    encounter = Encounter.at_start(scenario)
    while time_s <= scenario.timing.duration_s:
        impulse, span_s = np.zeros(3), scenario.timing.sample_period_s
        if law.reason_to_burn(encounter):
            states.append(encounter)
            impulse, span_s = law.burns(encounter)[0].impulse_mps, scenario.timing.dwell_time_s
        encounter, time_s = encounter.after(impulse, span_s), time_s + span_s
    return states


def measure(
    law: PaperLaw, solvers: dict[str, Solver], states: list[Encounter], repeats: int
) -> dict[str, Results]:
    """The solvers take turns, so that a change in the machine's load falls on them all."""
    times: dict[str, list[float]] = {name: [] for name in solvers}
    answers = {name: np.zeros((len(states), 3)) for name in solvers}
    for solve in solvers.values():
        solve(states[0])
    for first in [*range(0, len(states), STATES_A_TURN)] * repeats:
        for name, solve in solvers.items():
            for index in range(first, min(first + STATES_A_TURN, len(states))):
                # A fresh copy holds nothing that an earlier call worked out.
                encounter, start = replace(states[index]), time.process_time()
                answers[name][index] = solve(encounter)
                times[name].append(time.process_time() - start)
    judge = partial(_judge, law)
    return {
        name: Results(np.array(times[name]), *np.array([*map(judge, states, answers[name])]).T)
        for name in solvers
    }


def _judge(law: PaperLaw, encounter: Encounter, impulse: Array) -> tuple[float, float]:
    """The cost and the greatest ψ_h, with no obstacle left out."""
    conditions = Conditions(law.scenario, law.lyapunov, encounter, burning=True)
    flight = Flight(encounter, impulse[None], np.arange(len(encounter.pinned)), conditions.times_s)
    stability, safety = conditions.terms(flight)
    return cost(impulse[None], stability)[0], safety.max()


def solvers_for(law: PaperLaw) -> dict[str, Solver]:
    """Every solver that is installed."""
    solvers: dict[str, Solver] = {
        OURS: lambda encounter: law.burns(encounter)[0].impulse_mps,
        PLAIN: partial(plain_baseline, law),
        VECTORISED: partial(vectorised_baseline, law),
    }
    if importlib.util.find_spec("casadi"):
        solvers[CASADI] = Ipopt(law)
    return solvers


def report(results: dict[str, Results]) -> bool:
    """Print the table, and say whether the targets are met."""
    best = np.min([found.safe_costs for found in results.values()], axis=0)
    slower = {
        name: np.median(found.times_s) / np.median(results[OURS].times_s)
        for name, found in results.items()
    }
    print("| Solver | Median, ms | p99, ms | Worst, ms | Median ÷ ours | Safe ", end="")
    print("| Within 0.01% of the best cost | Worst safe cost ÷ best | Greatest ψ_h, m |")
    print("|---" * 9 + "|")
    for name, found in results.items():
        ratios = found.safe_costs / best
        cells = [
            *(f"{1e3 * each:.2f}" for each in np.percentile(found.times_s, [50, 99, 100])),
            f"{slower[name]:.1f}",
            f"{np.isfinite(ratios).sum()}/{len(best)}",
            f"{(ratios <= 1 + SAME_COST).sum()}/{len(best)}",
            f"{ratios[np.isfinite(ratios)].max(initial=1.0):.5f}",
            f"{found.violations_m.max():.1e}",
        ]
        print(f"| {name} | {' | '.join(cells)} |")
    as_good = (results[OURS].safe_costs / best <= 1 + SAME_COST).all()
    return bool(as_good and slower[PLAIN] >= 50 and slower[CASADI] > 1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=5, help="passes over the states (5)")
    repeats = parser.parse_args().repeats
    if repeats < 1:
        parser.error("--repeats must be at least 1")
    law = PaperLaw(published_scenario("psi_star", "45"))
    solvers = solvers_for(law)
    if CASADI not in solvers:
        parser.error("the comparison needs CasADi: pip install casadi")
    return 0 if report(measure(law, solvers, burn_states(law), repeats)) else 1


if __name__ == "__main__":
    sys.exit(main())

"""What can be proved of an arrival, as `check` and `plan` print it: the budget, and the drifts."""

from dataclasses import asdict
from typing import Any

from ..guidance.reachability import unsafe_arrivals
from ..laws.docking.advice import docking_budget, error_factor, remedies
from ..laws.docking.budget import SOURCES, Budget
from ..laws.remedies import Remedy
from ..scenario.model import Scenario
from ..thruster.setup import burn_timing

_MOST_REMEDIES = 4


def print_budget(scenario: Scenario) -> bool:
    """Print a docking's budget, and what would mend it. Returns whether it closes."""
    if scenario.goal.closing_speed_mps is None:
        return True
    budget = docking_budget(scenario, burn_timing(scenario))
    print(
        f"\nThe last safe point is {budget.last_safe_m:.3g} m from the port, reached at "
        f"{budget.run_in_mps:.3g} m/s. Contact is {budget.committed_s:.3g} s later, at "
        f"{budget.closing_mps:.3g} m/s.\nError budget, with every error at its bound:"
    )
    print(f"  {'':<24}{'allowed':>12}{'taken':>7}", *(f"{source:>12}" for source in SOURCES))
    for line in budget.lines:
        parts = (_percent(line.taken.get(source, 0.0), line.allowed) for source in SOURCES)
        allowed = f"{line.allowed:.4g} {line.unit}"
        total = _percent(sum(line.taken.values()), line.allowed)
        print(f"  {line.name:<24}{allowed:>12}{total:>7}", *(f"{part:>12}" for part in parts))
    print(*_verdict(scenario, budget), sep="\n")
    return budget.closes


def print_unsafe_arrivals(scenario: Scenario) -> bool:
    """Print each leg's end that cannot be passively safe. Returns whether there is none."""
    found = list(unsafe_arrivals(scenario)) if scenario.guidance.law == "planned" else []
    for arrival in found:
        print(f"\nNO SAFE ARRIVAL CAN BE PROVED, at {arrival.name}: {arrival.cause}.")
        usual = ["  Move it further from the zone, or shorten the zone's passive_safety_s."]
        print(*(_advice(arrival.remedies) or usual), sep="\n")
    return not found


def budget_summary(scenario: Scenario, budget: Budget) -> dict[str, Any]:
    """The same, for JSON."""
    found = [] if budget.closes else remedies(scenario, burn_timing(scenario))
    return asdict(budget) | {"closes": budget.closes, "remedies": [asdict(one) for one in found]}


def _verdict(scenario: Scenario, budget: Budget) -> list[str]:
    if budget.closes:
        return ["The budget closes: good contact can be proved."]
    lines = [f"GOOD CONTACT CANNOT BE PROVED: {budget.cause}."]
    found = remedies(scenario, burn_timing(scenario))
    lines += _advice(found)
    if not found:
        factor = error_factor(scenario, burn_timing(scenario))
        together = f", but {factor:g} times every bound in `errors` would" if factor else ""
        lines.append(f"  No one key would do{together}.")
    return lines


def _advice(found: list[Remedy]) -> list[str]:
    return [
        f"  {'Or:' if index else 'The limiting key is'} {remedy.key}: "
        f"{remedy.enough:g} would do, for {remedy.value:g}."
        for index, remedy in enumerate(found[:_MOST_REMEDIES])
    ]


def _percent(taken: float, allowed: float) -> str:
    if not taken:
        return "-"
    return f"{taken / allowed:.0%}" if abs(taken) < 10 * allowed else ">999%"

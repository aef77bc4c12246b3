"""The error budget at contact, as `check` and `plan` print it."""

from dataclasses import asdict
from typing import Any

from ..laws.docking.advice import docking_budget, error_factor, remedies
from ..laws.docking.budget import SOURCES, Budget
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


def budget_summary(scenario: Scenario, budget: Budget) -> dict[str, Any]:
    """The same, for JSON."""
    found = [] if budget.closes else remedies(scenario, burn_timing(scenario))
    return asdict(budget) | {"closes": budget.closes, "remedies": [asdict(one) for one in found]}


def _verdict(scenario: Scenario, budget: Budget) -> list[str]:
    if budget.closes:
        return ["The budget closes: good contact can be proved."]
    lines = [f"GOOD CONTACT CANNOT BE PROVED: {budget.cause}."]
    found = remedies(scenario, burn_timing(scenario))[:_MOST_REMEDIES]
    for index, remedy in enumerate(found):
        opening = "  Or:" if index else "  The limiting key is"
        lines.append(f"{opening} {remedy.key}: {remedy.enough:g} would do, for {remedy.value:g}.")
    if not found:
        factor = error_factor(scenario, burn_timing(scenario))
        together = f", but {factor:g} times every bound in `errors` would" if factor else ""
        lines.append(f"  No one key would do{together}.")
    return lines


def _percent(taken: float, allowed: float) -> str:
    if not taken:
        return "-"
    return f"{taken / allowed:.0%}" if abs(taken) < 10 * allowed else ">999%"

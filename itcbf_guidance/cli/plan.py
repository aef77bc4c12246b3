"""Print the open-loop plan: burns, fuel and margins."""

import argparse
import json
import math
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .options import add_scenario_arguments, chosen_scenario
from .status import FAILED, OK

if TYPE_CHECKING:
    from ..guidance.preview import Leg


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print the plan as JSON")


def run(args: argparse.Namespace) -> int:
    from ..guidance.preview import plan
    from ..laws.planning.transfer import NoTransfer
    from ..report.record import margin_symbol
    from ..thruster.setup import burn_timing
    from .budget import budget_summary, print_budget, print_unsafe_arrivals

    scenario = chosen_scenario(args)
    try:
        found = plan(scenario, burn_timing(scenario))
    except NoTransfer as error:
        print(f"No plan: {error}.", file=sys.stderr)
        if not args.json:
            print_unsafe_arrivals(scenario)
            print_budget(scenario)
        return FAILED
    burns = list(
        zip(found.schedule.times_s.tolist(), found.schedule.impulses_mps.tolist(), strict=True)
    )
    margins = {name: least for name, least in found.margins.items() if math.isfinite(least)}
    if args.json:
        summary = {
            "format": 1,
            "arrival_time_s": found.arrival_s,
            "total_delta_v_mps": found.schedule.delta_v_mps,
            "certified": found.certified,
            "impulses": [{"time_s": time_s, "commanded_mps": impulse} for time_s, impulse in burns],
            "margins": margins,
        }
        if scenario.waypoints:
            summary["legs"] = [_leg_summary(leg) for leg in found.legs]
        if found.budget:
            summary["budget"] = budget_summary(scenario, found.budget)
        print(json.dumps(summary, indent=2))
        return OK if found.certified else FAILED

    print(f"{'time, s':>10} {'x, m/s':>10} {'y, m/s':>10} {'z, m/s':>10} {'size, m/s':>10}")
    for time_s, impulse in burns:
        print(f"{time_s:10g}", *(f"{value:10.4f}" for value in (*impulse, math.hypot(*impulse))))
    fuel = found.schedule.delta_v_mps
    print(f"\nFuel: {fuel:.3f} m/s in {len(burns)} burns, arriving at {found.arrival_s:g} s")
    if scenario.waypoints:
        _print_legs(found.legs)
    if margins:
        print("Least margins, at every instant, with ideal impulses and no errors:")
    for name, least in margins.items():
        print(f"  {name}: {least:.4g} {margin_symbol(name)}")
    if late := sum(obstacle.detected_at_s > 0 for obstacle in scenario.obstacles):
        print(f"Left out: {late} obstacles that are not detected at time 0.")
    print_budget(scenario)
    refused = [leg.name for leg in found.legs if not leg.certified]
    if found.certified:
        print("The gate certified this plan.")
    elif not refused:
        print("NOT CERTIFIED: this plan is safe with no errors, but its budget does not close.")
    else:
        where = f", on the leg to {refused[0]}" if scenario.waypoints else ""
        print(f"NOT CERTIFIED: the gate refused this plan{where}.")
    return OK if found.certified else FAILED


def _leg_summary(leg: "Leg") -> dict[str, Any]:
    summary = {name: value for name, value in vars(leg).items() if name != "schedule"}
    return summary | {"delta_v_mps": leg.schedule.delta_v_mps}


def _print_legs(legs: Sequence["Leg"]) -> None:
    width = max(len("leg to"), *(len(leg.name) for leg in legs))
    heads = ("from, s", "arrives, s", "leaves, s", "burns", "fuel, m/s", "hold, m/s")
    print(f"  {'leg to':<{width}}", *(f"{head:>10}" for head in heads))
    for leg in legs:
        counts = (leg.start_s, leg.arrival_s, leg.left_s, len(leg.schedule))
        fuel = (f"{value:10.3f}" for value in (leg.schedule.delta_v_mps, leg.hold_delta_v_mps))
        print(f"  {leg.name:<{width}}", *(f"{value:10.0f}" for value in counts), *fuel)
    total_mps = sum(leg.schedule.delta_v_mps + leg.hold_delta_v_mps for leg in legs)
    print(f"With the holds: {total_mps:.3f} m/s")

"""Print the open-loop plan: burns, fuel and margins."""

import argparse
import json
import math
import sys

from .options import add_scenario_arguments, chosen_scenario
from .status import FAILED, OK


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print the plan as JSON")


def run(args: argparse.Namespace) -> int:
    from ..guidance.preview import plan
    from ..laws.planning.transfer import NoTransfer
    from ..report.record import margin_symbol
    from ..thruster.setup import burn_timing

    scenario = chosen_scenario(args)
    try:
        found = plan(scenario, burn_timing(scenario))
    except NoTransfer as error:
        print(f"No plan: {error}.", file=sys.stderr)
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
        print(json.dumps(summary, indent=2))
        return OK if found.certified else FAILED

    print(f"{'time, s':>10} {'x, m/s':>10} {'y, m/s':>10} {'z, m/s':>10} {'size, m/s':>10}")
    for time_s, impulse in burns:
        print(f"{time_s:10g}", *(f"{value:10.4f}" for value in (*impulse, math.hypot(*impulse))))
    fuel = found.schedule.delta_v_mps
    print(f"\nFuel: {fuel:.3f} m/s in {len(burns)} burns, arriving at {found.arrival_s:g} s")
    if margins:
        print("Least margins, at every instant, with ideal impulses and no errors:")
    for name, least in margins.items():
        print(f"  {name}: {least:.4g} {margin_symbol(name)}")
    if late := sum(obstacle.detected_at_s > 0 for obstacle in scenario.obstacles):
        print(f"Left out: {late} obstacles that are not detected at time 0.")
    print(
        "The gate certified this plan."
        if found.certified
        else "NOT CERTIFIED: the gate refused this plan."
    )
    return OK if found.certified else FAILED

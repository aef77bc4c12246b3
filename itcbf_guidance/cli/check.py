"""`itcbf check`: validate a scenario, show how it was understood, and budget its docking."""

import argparse
import json
import math
from typing import TYPE_CHECKING

from .options import add_scenario_arguments, overrides
from .status import FAILED, OK

if TYPE_CHECKING:
    from ..scenario.model import Scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_arguments(parser)
    parser.add_argument(
        "--json", action="store_true", help="print the scenario as it would be flown, in full"
    )


def run(args: argparse.Namespace) -> int:
    from ..scenario import ScenarioError, scenario_to_dict
    from ..scenario.describe import describe, notes_on
    from ..scenario.loading import ScenarioFile
    from ..thruster.setup import check_setup
    from .budget import print_budget, print_unsafe_arrivals

    file = ScenarioFile(args.scenario, overrides(args))
    scenario = file.read()
    try:
        check_setup(scenario)
        _check_hold_radii(scenario)
    except ScenarioError as error:
        raise file.placed(error) from None
    if args.json:
        print(json.dumps(scenario_to_dict(scenario), indent=2))
        return OK
    print(f"{file.path} is a valid scenario.")
    for label, text in describe(scenario).items():
        print(f"  {label:<12}{text}")
    for note in notes_on(scenario):
        print(f"Note: {note}.")
    return OK if all([print_unsafe_arrivals(scenario), print_budget(scenario)]) else FAILED


def _check_hold_radii(scenario: "Scenario") -> None:
    from ..safety.situation import least_hold_radius_m
    from ..scenario import ScenarioError

    for index, waypoint in enumerate(scenario.waypoints):
        errors, free = scenario.errors_after(index), waypoint.motion == "orbit"
        least_m = least_hold_radius_m(scenario, errors, waypoint.position_m, free)
        if waypoint.radius_m >= least_m or not (waypoint.hold_s or waypoint.wait_for_go):
            continue
        if math.isinf(least_m):
            raise ScenarioError(
                f"the thruster is too weak to hover at the waypoint {waypoint.name!r}",
                "Raise thruster.max_impulse_mps, or move the waypoint nearer to the V-bar.",
                ("waypoints", index, "position_m"),
            )
        raise ScenarioError(
            f"a hold radius of {waypoint.radius_m:g} m cannot be kept under these errors",
            f"Use at least {1.005 * least_m:.3g}, or smaller errors or a shorter dwell.",
            ("waypoints", index, "hold_radius_m"),
        )

"""`itcbf check`: validate a scenario, and show how it was understood."""

import argparse
import json

from .options import add_scenario_arguments, overrides
from .status import OK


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

    file = ScenarioFile(args.scenario, overrides(args))
    scenario = file.read()
    try:
        check_setup(scenario)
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
    return OK

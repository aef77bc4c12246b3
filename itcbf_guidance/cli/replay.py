"""`itcbf replay`: give a bag's inputs to guidance again, and show where it decides otherwise."""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

from tqdm import tqdm

from ..guidance.messages import Decision
from ..nodes.guidance_node.stamped import Configuration
from ..nodes.guidance_node.state_file import SavedState
from ..nodes.launching.description import BAG_FILE, STATE_FOLDER
from ..nodes.launching.parameter_files import chosen_parameters
from ..nodes.messages.timeline import SECOND_NS
from ..nodes.replay.player import Player, Replayed
from ..nodes.replay.recording import ReplayError, read_recording
from ..nodes.settings import GUIDANCE, defaults
from ..orbit.arrays import Array
from ..scenario import Scenario, load_scenario, scenario_from_dict, scenario_to_dict
from ..scenario.overrides import apply_override
from .options import (
    add_change_arguments,
    add_parameter_arguments,
    assignment,
    counting_number,
    overrides,
)
from .status import FAILED, OK, UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 the same decisions, 1 they differ, 2 bad input."
    parser.add_argument(
        "bag", type=Path, metavar="BAG", help="an .mcap or .db3 file, or a rosbag2 or run folder"
    )
    parser.add_argument("--scenario", help="in place of the one that the bag holds")
    add_change_arguments(parser)
    parser.add_argument("--namespace", help="guidance's, if the bag has more than one")
    parser.add_argument(
        "--remap",
        type=assignment,
        action="append",
        default=[],
        metavar="TOPIC:=NAME",
        help="the name in the bag of a topic that was remapped; may be repeated",
    )
    parser.add_argument(
        "--most", type=counting_number, default=5, metavar="N", help="stop after N differences (5)"
    )
    add_parameter_arguments(parser)


def run(args: argparse.Namespace) -> int:
    bag = args.bag.expanduser()
    bag = bag / BAG_FILE if (bag / BAG_FILE).is_file() else bag
    try:
        recording = read_recording(bag, args.namespace, dict(args.remap))
        configure = partial(_configuration, args, bag.parent / STATE_FOLDER, recording.namespace)
        return _compare(Player(recording, configure), args.most)
    except ReplayError as error:
        raise UsageError(error) from None


def _configuration(
    args: argparse.Namespace, beside: Path, namespace: str, recorded: Configuration | None
) -> Configuration:
    """The recorded configuration, as the flags change it; or else one made from parameters."""
    if recorded and (args.params_file or args.param):
        raise UsageError("the bag holds guidance's parameters, so none can be given")
    if recorded:
        if args.scenario:
            return replace(recorded, scenario=load_scenario(args.scenario, overrides(args)))
        return replace(recorded, scenario=_changed(recorded.scenario, overrides(args)))
    launched, flown = beside / f"{GUIDANCE}.yaml", beside / "scenario.json"
    file = args.params_file or (launched if launched.is_file() else None)
    settings = defaults(GUIDANCE) | chosen_parameters(file, dict(args.param), namespace)[GUIDANCE]
    source = args.scenario or (flown if flown.is_file() else settings["scenario"])
    if not source:
        raise UsageError("the bag lacks guidance_configuration, so name the --scenario")
    scenario = load_scenario(source, [*settings["overrides"], *overrides(args)])
    origin_ns = None if settings["time_zero_s"] < 0 else round(settings["time_zero_s"] * SECOND_NS)
    try:
        return replace(Configuration.chosen(scenario, settings), saved=SavedState(origin_ns))
    except ValueError as error:
        raise UsageError(error) from None


def _changed(scenario: Scenario, changes: list[str]) -> Scenario:
    data = scenario_to_dict(scenario)
    for change in changes:
        data = apply_override(data, change)[0]
    return scenario_from_dict(data)


def _compare(player: Player, most: int) -> int:
    if not player.exact:
        print("The bag has no `decision`: inputs go by their stamps, and only burns are compared.")
    count, differing = 0, []
    lacked: set[str] = set()
    samples = player.play()
    for sample in tqdm(samples, total=len(player), unit=" samples", leave=False, disable=None):
        count += 1
        for topic in sorted(set(sample.missing) - lacked):
            tqdm.write(
                f"{sample.decision.time_s:g} s: the bag lacks a message on {topic} that was used"
            )
        lacked.update(sample.missing)
        if sample.differences:
            differing.append(sample.decision.time_s)
            tqdm.write(_describe(sample, first=len(differing) == 1))
        if len(differing) == most:
            break
    samples.close()
    if not differing:
        print(f"All {count} decisions are the same.")
        return OK
    ending = "" if count >= len(player) else f", of the bag's {len(player)}"
    print(
        f"{len(differing)} of {count} decisions replayed{ending} differ, from {differing[0]:g} s."
    )
    print("The recorded fixes follow the recorded burns, so later differences may stem from it.")
    return FAILED


def _describe(sample: Replayed, first: bool) -> str:
    now, then = sample.decision, sample.recorded
    heading = "First difference" if first else "Difference"
    lines = [f"{heading} at {now.time_s:g} s, in {', '.join(sample.differences)}"]
    lines += _lines("recorded", sample.commanded_mps, then)
    return "\n".join(lines + _lines("replayed", now.delta_v_mps, now))


def _lines(label: str, delta_v_mps: Array | None, decision: Decision | None) -> list[str]:
    action = "no command" if delta_v_mps is None else "coast"
    if delta_v_mps is not None and delta_v_mps.any():
        action = "burn [{:.9g}, {:.9g}, {:.9g}] m/s".format(*delta_v_mps)
    if decision is None:
        return [f"  {label}: {action}"]
    proof = "certified" if decision.certified else "UNCERTIFIED"
    return [
        f"  {label}: {action}; {decision.state or decision.mode}, {proof}: {decision.reason}",
        *(f"    alert: {alert}" for alert in decision.alerts),
    ]

"""The processes of a run and their parameters, for `itcbf launch` and the launch files alike."""

import importlib.util
import json
import re
import shutil
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from ...report.folder import RUN_FILE, claim_folder
from ...scenario import Scenario, ScenarioError, scenario_to_dict
from ...scenario.shipped import config_folder
from ...thruster.emulator import local_urls
from ...thruster.setup import check_setup, with_default_vehicle
from ..messages.frames import Frames
from ..runtime import latency
from ..settings import DRIVER, GUIDANCE, PLANT, RECORDER, defaults
from .parameter_files import NODES

PACKAGE = "itcbf_guidance"
EMULATOR, RVIZ = "emulator", "rviz2"
# What a launch adds to the run's folder.
STATE_FOLDER, EMULATOR_LOG, BAG_FILE = "nodes", "emulator.jsonl", "run.mcap"


@dataclass(frozen=True)
class Options:
    """How to fly a scenario.

    rate: the plant's clock in multiples of real time; 0 is lockstep.
    link_faults: the emulator's chance of dropping, of doubling and of corrupting each packet.
    parameters: by node, those that the user chose. The launch's own go before them.
    plant: false leaves the plant out, and puts the other nodes on the wall clock.
    wait_for: other people's nodes that must be listening before the plant starts its clock.
    """

    out: Path
    seed: int = 0
    force: bool = False
    rate: float = 0.0
    emulator: Literal["serial", "udp"] | None = None
    link_faults: float = 0.0
    parameters: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    plant: bool = True
    namespace: str = ""
    record: bool = False
    rviz: bool = False
    wait_for: tuple[str, ...] = ()


@dataclass(frozen=True)
class Process:
    """A node of this package with its parameters, or else any `command`."""

    name: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    command: tuple[str, ...] = ()

    def after_exit(self, status: int) -> Literal["restart", "carry on", "stop"]:
        """What a launcher does when this ends by itself. A negative status is a signal.

        One that was stopped or killed comes back. One that failed would only fail again.
        """
        if self.name in (RECORDER, RVIZ):
            return "carry on"
        return "restart" if self.name != PLANT and status in (0, -2, -9, -15) else "stop"

    def fell_short(self) -> bool:
        """Whether this is a plant whose record, if it got as far as one, is not of an arrival."""
        if self.name != PLANT:
            return False
        record = Path(self.parameters["out"], RUN_FILE)
        return not record.exists() or json.loads(record.read_bytes())["outcome"] != "arrived"


def describe(scenario: Scenario, options: Options) -> list[Process]:
    """Check the setup, claim the run's folder, and list the processes to start.

    They all read one copy of the scenario, so an edit to its file cannot reach a restarted node.
    """
    if options.emulator:
        scenario = with_default_vehicle(scenario)
    _check(scenario, options)
    out = claim_folder(options.out, options.force).resolve()
    state = _clear_state(out)
    scenario_file = state / "scenario.json"
    scenario_file.write_text(json.dumps(scenario_to_dict(scenario), indent=1), encoding="utf-8")

    own: dict[str, dict[str, Any]] = {node: {"scenario": str(scenario_file)} for node in NODES}
    before, after = [], []
    if options.emulator:
        link, far_end = local_urls(options.emulator, state)
        own[DRIVER] |= {"link": link, "start_armed": True}
        flags = "--link", far_end, "--log", str(out / EMULATOR_LOG), "--seed", str(options.seed)
        faults = [f"--{fault}={options.link_faults}" for fault in ("drop", "double", "corrupt")]
        command = sys.executable, "-m", PACKAGE, "emulator", str(scenario_file), *flags, *faults
        before.append(Process(EMULATOR, command=command))
    names = [GUIDANCE, DRIVER, *[RECORDER] * options.record]
    own[RECORDER] = {"file": str(out / BAG_FILE), "reliable_sensors": options.plant}
    if options.plant:
        # The plant's clock starts from zero at every run, so the state belongs to the run.
        clock = {"use_sim_time": bool(options.rate), "clock_rate": options.rate}
        clock["lockstep"] = not options.rate
        own[GUIDANCE] |= {**clock, "time_zero_s": 0.0, "state_file": str(state / "guidance.json")}
        own[DRIVER] |= {**clock, "attitude_from_state": False}
        own[DRIVER]["state_file"] = str(state / "driver.json")
        own[PLANT] |= {"rate": options.rate, "seed": options.seed, "out": str(out), "force": True}
        own[PLANT] |= {"use_sim_time": False, "wait_for": [*names, *options.wait_for]}
        if options.emulator and options.rate:
            own[PLANT]["firing_log"] = str(out / EMULATOR_LOG)
        names.append(PLANT)
    if options.rviz:
        frame = Frames.chosen(_settings(GUIDANCE, options)).relative
        view = "-d", str(config_folder() / "docking.rviz"), "-f", frame
        after.append(Process(RVIZ, command=(RVIZ, *view, *ros_arguments(options.namespace))))
    nodes = [Process(name, _merged(name, own, scenario, options)) for name in names]
    return before + nodes + after


def _settings(node: str, options: Options) -> dict[str, Any]:
    return {**defaults(node), **options.parameters.get(node, {})}


def _merged(
    node: str, own: Mapping[str, Mapping[str, Any]], scenario: Scenario, options: Options
) -> dict[str, Any]:
    """A node's parameters: the launch's own, then the user's, then what suits the setup."""
    suited = {}
    if _settings(DRIVER, options)["headers"].startswith("cfs"):
        rate = latency.clock_rate(_settings(DRIVER, options) | dict(own[DRIVER]))
        if rate and not own[DRIVER].get("lockstep"):
            suited = dict.fromkeys(("lead_s", "settle_s"), latency.CFS_S * rate)
    if options.plant and scenario.truth.error_draw == "gaussian":
        suited["covariance_sigmas"] = scenario.truth.covariance_sigmas
    chosen = options.parameters.get(node, {})
    for name, value in chosen.items():
        if own[node].get(name, value) != value and name != "use_sim_time":
            print(
                f"note: the launch sets {node}'s {name} itself, not to {value!r}", file=sys.stderr
            )
    return {**{k: v for k, v in suited.items() if k in defaults(node)}, **chosen, **own[node]}


def ros_arguments(namespace: str) -> tuple[str, ...]:
    return "--ros-args", "-r", f"__ns:=/{namespace.strip('/')}"


def _check(scenario: Scenario, options: Options) -> None:
    check_setup(scenario)
    driver = options.parameters.get(DRIVER, {})
    if options.emulator and driver.keys() & {"link", "headers", "command_apid", "telemetry_apid"}:
        raise ScenarioError("the emulator makes its own link; for another, run `itcbf emulator`")
    try:
        Frames.chosen(_settings(GUIDANCE, options))
    except ValueError as error:
        raise ScenarioError(str(error)) from None
    if driver.get("link") and scenario.vehicle is None:
        raise ScenarioError("a link needs the scenario's `vehicle` section, to work out on-times")
    if not re.fullmatch(r"/?([A-Za-z_]\w*(/|$))*", options.namespace, re.ASCII):
        raise ScenarioError(f"{options.namespace!r} is not a ROS namespace, such as chaser_1")
    for name in options.wait_for:
        if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
            raise ScenarioError(f"{name!r} is not a node's name; give it with no namespace")
    if options.wait_for and not options.plant:
        raise ScenarioError("only the plant can wait for a node, and this launch has none")
    if options.seed >= 2**63:
        raise ScenarioError("the seed must be below 2**63, to fit in a ROS parameter")
    if options.record and importlib.util.find_spec("mcap") is None:
        raise ScenarioError('recording needs the mcap library: pip install ".[record]"')
    if options.rviz and shutil.which(RVIZ) is None:
        raise ScenarioError(f"{RVIZ} is not installed, or ROS's setup file is not sourced")


def _clear_state(out: Path) -> Path:
    """Remove what an earlier launch left, file by file, in case the folder holds a user's own."""
    state = out / STATE_FOLDER
    state.mkdir(exist_ok=True)
    stale = out / EMULATOR_LOG, out / BAG_FILE, state / "guidance.json", state / "driver.json"
    for path in stale:
        path.unlink(missing_ok=True)
    return state

"""Every node's parameters. The launchers and the replay read them too, so this needs no ROS."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..thruster.link import LinkSettings
from .messages.frames import AXES, Frames

GUIDANCE, DRIVER, PLANT = "guidance_node", "thruster_driver_node", "plant_simulator_node"
RECORDER = "recorder_node"


@dataclass(frozen=True)
class Setting:
    """A parameter of its default's type. A `live` one may change while the node runs."""

    default: bool | int | float | str | Sequence[str]
    description: str
    live: bool = False
    least: float = 0.0
    choices: Sequence[str] = ()

    def tidy(self, value: Any) -> Any:
        """An empty list reaches a node as no value at all, so people also write it as [""]."""
        return [] if isinstance(self.default, list) and value in (None, [""]) else value

    def objection(self, name: str, value: object) -> str:
        """What is wrong with a value, if anything."""
        wanted = self._wanted(self.tidy(value))
        return wanted and f"the parameter {name} must be {wanted}, not {value!r}"

    def _wanted(self, value: object) -> str:
        kind = type(self.default)
        if self.choices:
            return "" if value in self.choices else " or ".join(self.choices)
        if kind is bool:
            return "" if isinstance(value, bool) else "true or false"
        if kind is str:
            return "" if isinstance(value, str) else "text"
        if kind in (int, float):
            # `-p rate:=20` is an integer to ROS, and a number to whoever typed it.
            number = isinstance(value, int | float) and type(value) in (int, kind)
            if number and self.least <= value < math.inf:  # type: ignore[operator]
                return ""
            return f"a {'whole ' * (kind is int)}number, at least {self.least:g}"
        texts = isinstance(value, list) and all(isinstance(item, str) for item in value)
        return "" if texts else "a list of texts"


_COMMON = {
    "scenario": Setting("", "A scenario file, or the name of a shipped one."),
    "overrides": Setting([], "Changes to the scenario, each as section.key=value."),
    "axes": Setting(
        Frames.axes, "The axes of the relative frame: hill (RSW), or lvlh (CCSDS).", choices=[*AXES]
    ),
    "relative_frame": Setting("", "The name of the frame on the target; that of `axes` if empty."),
    "inertial_frame": Setting(Frames.inertial, "The name of the frame of target_state."),
    "chaser_frame": Setting(Frames.chaser, "The name of the chaser's frame, in what we publish."),
}
_LEAD = Setting(0.0, "How far ahead of its stamp a command is decided; 0 suits the clock.")
_SETTLE = Setting(0.0, "How long after a burn fixes may still lack it; 0 suits the clock.")
_CLOCK_RATE = Setting(
    0.0, "With use_sim_time, how many times real time /clock runs; 0 if it waits for each burn."
)

SETTINGS: Mapping[str, Mapping[str, Setting]] = {
    GUIDANCE: {
        **_COMMON,
        "autostart": Setting(
            True, "Configure and activate at start-up, with no lifecycle manager."
        ),
        "lockstep": Setting(False, "Decide on the plant's lockstep ticks, and ignore the clock."),
        "clock_rate": _CLOCK_RATE,
        "lead_s": _LEAD,
        "settle_s": _SETTLE,
        "planning_s": Setting(0.0, "How long the planner may take over a plan; 0 suits the clock."),
        "time_zero_s": Setting(
            -1.0, "The clock's reading at time 0; -1 for the first fix.", least=-1
        ),
        "covariance_sigmas": Setting(
            3.0, "How many sigmas of a fix's covariance make its error bound.", live=True, least=0.1
        ),
        "accept_goals": Setting(False, "Fly to a position sent on goal_pose.", live=True),
        "state_file": Setting("", "Where the run is kept for a restart; under $ROS_HOME if empty."),
    },
    DRIVER: {
        **_COMMON,
        "lockstep": Setting(False, "Take each command's stamp for the time, and ignore the clock."),
        "clock_rate": _CLOCK_RATE,
        "lead_s": _LEAD,
        "link": Setting(
            "", "A serial device, a pyserial URL or udp://PEER:PORT?bind=PORT; or none."
        ),
        "baud": Setting(LinkSettings.baud, "A serial link's bits per second.", least=1),
        "headers": Setting(LinkSettings.headers, "The packets' headers: ccsds, cfs_le or cfs_be."),
        "command_apid": Setting(
            LinkSettings.command_apid, "The APID of packets to the controller."
        ),
        "telemetry_apid": Setting(LinkSettings.telemetry_apid, "The APID of packets from it."),
        "start_armed": Setting(False, "Start armed even on a link. Meant for an emulator."),
        "attitude_from_state": Setting(
            True, "Take the attitude from relative_state, once there is one, not the scenario's."
        ),
        "state_file": Setting("", "Where the last firing is kept; under $ROS_HOME if empty."),
    },
    PLANT: {
        **_COMMON,
        "rate": Setting(1.0, "How many times real time the clock runs; 0 for lockstep."),
        "settle_s": _SETTLE,
        "seed": Setting(0, "Seeds the navigation, track and execution errors."),
        "out": Setting("", "The folder for the run's record; none is written if empty."),
        "force": Setting(False, "Replace a record that is already in that folder."),
        "firing_log": Setting("", "An emulator's log, whose firings fly even if unreported."),
        "wait_for": Setting([], "Nodes, by name, that must be listening before time starts."),
    },
    RECORDER: {
        "file": Setting("run.mcap", "The bag to write. It must not exist yet."),
        "reliable_sensors": Setting(False, "Every sensor's publisher is known to be reliable."),
    },
}


def defaults(node: str) -> dict[str, Any]:
    return {"use_sim_time": False} | {name: each.default for name, each in SETTINGS[node].items()}

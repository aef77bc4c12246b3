"""Described parameters, whose changes at run time are applied or refused with a reason."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from ...scenario import Scenario, load_scenario


class ParameterError(ValueError):
    """A parameter's value cannot be used."""


@dataclass(frozen=True)
class Setting:
    """A parameter of its default's type. A `live` one may change while the node runs."""

    default: bool | int | float | str | Sequence[str]
    description: str
    live: bool = False
    least: float = 0.0

    def objection(self, value: object) -> str:
        """What is wrong with a value, if anything."""
        kind = type(self.default)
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


SCENARIO_SETTINGS = {
    "scenario": Setting("", "A scenario file, or the name of a shipped one."),
    "overrides": Setting([], "Changes to the scenario, each as section.key=value."),
}


class Parameters:
    """Declares a node's settings. While `locked` gives a reason, only live ones may change."""

    def __init__(self, node: Node, settings: Mapping[str, Setting]) -> None:
        self._node, self._settings = node, settings
        self.locked = "it is read once, at start-up; restart the node to change it"
        for name, setting in settings.items():
            descriptor = ParameterDescriptor(description=setting.description, dynamic_typing=True)
            value = node.declare_parameter(name, setting.default, descriptor).value
            if objection := self._bad_value(name, value):
                raise ParameterError(objection)
        clock = node.describe_parameter("use_sim_time")
        clock.description = "Take the time from /clock instead of the wall clock."
        node.set_descriptor("use_sim_time", clock)
        node.add_on_set_parameters_callback(self._on_set)

    def __getitem__(self, name: str) -> Any:
        return self._node.get_parameter(name).value

    def scenario(self) -> Scenario:
        if not self["scenario"]:
            raise ParameterError("name a scenario, as in: --ros-args -p scenario:=paper")
        return load_scenario(self["scenario"], self["overrides"])

    def _bad_value(self, name: str, value: object) -> str:
        wanted = self._settings[name].objection(value) if name in self._settings else ""
        return wanted and f"the parameter {name} must be {wanted}, not {value!r}"

    def _on_set(self, changes: list[Parameter]) -> SetParametersResult:
        for change in changes:
            name = change.name
            reason = self._bad_value(name, change.value)
            live = name in self._settings and self._settings[name].live
            if not reason and self.locked and not live and change.value != self[name]:
                reason = f"{name} cannot change now: {self.locked}"
            if reason:
                return SetParametersResult(successful=False, reason=reason)
        return SetParametersResult(successful=True)

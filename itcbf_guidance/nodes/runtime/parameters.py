"""Described parameters, whose changes at run time are applied or refused with a reason."""

from collections.abc import Iterator, Mapping
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from ...scenario import Scenario, load_scenario
from ..settings import Setting


class ParameterError(ValueError):
    """A parameter's value cannot be used."""


class Parameters(Mapping[str, Any]):
    """Declares a node's settings. While `locked` gives a reason, only live ones may change."""

    def __init__(self, node: Node, settings: Mapping[str, Setting]) -> None:
        self._node, self._settings = node, settings
        self.locked = "it is read once, at start-up; restart the node to change it"
        for name, setting in settings.items():
            descriptor = ParameterDescriptor(description=setting.description, dynamic_typing=True)
            value = node.declare_parameter(name, setting.default, descriptor).value
            if objection := setting.objection(name, value):
                raise ParameterError(objection)
            if setting.tidy(value) == []:
                # rclpy would call it unset, or a list of bytes.
                node.set_parameters([Parameter(name, Parameter.Type.STRING_ARRAY, [])])
        clock = node.describe_parameter("use_sim_time")
        clock.description = "Take the time from /clock instead of the wall clock."
        node.set_descriptor("use_sim_time", clock)
        node.add_on_set_parameters_callback(self._on_set)

    def __getitem__(self, name: str) -> Any:
        return self._tidy(name, self._node.get_parameter(name).value)

    def __iter__(self) -> Iterator[str]:
        return iter(("use_sim_time", *self._settings))

    def __len__(self) -> int:
        return 1 + len(self._settings)

    def scenario(self) -> Scenario:
        if not self["scenario"]:
            raise ParameterError("name a scenario, as in: --ros-args -p scenario:=paper")
        return load_scenario(self["scenario"], self["overrides"])

    def _tidy(self, name: str, value: Any) -> Any:
        return self._settings[name].tidy(value) if name in self._settings else value

    def _on_set(self, changes: list[Parameter]) -> SetParametersResult:
        for change in changes:
            name, setting = change.name, self._settings.get(change.name)
            reason = setting.objection(name, change.value) if setting else ""
            if change.value is None:
                reason = f"{name} cannot be deleted"
            fixed = self.locked and not (setting and setting.live)
            if not reason and fixed and self._tidy(name, change.value) != self[name]:
                reason = f"{name} cannot change now: {self.locked}"
            if reason:
                return SetParametersResult(successful=False, reason=reason)
        return SetParametersResult(successful=True)

"""The parameters that a user gives a launch, from a ROS parameter file and by name.

The launchers read the file themselves, so that a misspelt name or a bad value is refused before
anything starts, and so that the nodes agree on what they must.
"""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from ...scenario import ScenarioError
from ..settings import DRIVER, GUIDANCE, PLANT, SETTINGS, Setting

NODES = GUIDANCE, DRIVER, PLANT
#: Given to one node, these go to every node that has them.
SHARED = (
    *("axes", "relative_frame", "inertial_frame", "chaser_frame"),
    *("lead_s", "settle_s", "use_sim_time", "clock_rate"),
)
_SETTINGS = {node: {**SETTINGS[node], "use_sim_time": Setting(False, "")} for node in NODES}
# What ROS declares on every node by itself, and so what a dump holds besides.
_BUILT_IN = "start_type_description_service", "qos_overrides"

NodeParameters = dict[str, dict[str, Any]]


def chosen_parameters(
    file: Path | None = None,
    named: Mapping[str, str] | None = None,
    namespace: str = "",
    inherited: Mapping[str, Any] | None = None,
) -> NodeParameters:
    """By node, each parameter that is not at its default.

    `named` values, as text, go before the file's, and those before what an including launch file
    has set for all its nodes. Raises ScenarioError.
    """
    sections = list(_sections(file, namespace)) if file else []
    for name in named or {}:
        if not any(name in _SETTINGS[node] for node in NODES):
            raise ScenarioError(_unknown("no node has", name, NODES))
    layers = (
        [(node, inherited or {}) for node in NODES],
        [(node, values) for node, values, wildcard in sections if wildcard],
        [(node, values) for node, values, wildcard in sections if not wildcard],
        [(node, named or {}) for node in NODES],
    )
    chosen: NodeParameters = {node: {} for node in NODES}
    for layer in map(_checked_layer, layers):
        for node, values in layer.items():
            chosen[node] |= values
    return {
        node: {name: v for name, v in values.items() if v != _SETTINGS[node][name].default}
        for node, values in chosen.items()
    }


def _checked_layer(layer: Iterable[tuple[str, Mapping[str, Any]]]) -> NodeParameters:
    """Values of one precedence, each of its own type, with the shared ones on every node."""
    checked: NodeParameters = {node: {} for node in NODES}
    for node, values in layer:
        for name, value in _own(node, values).items():
            checked[node][name] = _checked(_SETTINGS[node][name], name, value)
    for name in SHARED:
        # A dump has every parameter, and one at its default is no disagreement.
        given = {values[name] for values in checked.values() if name in values}
        given -= {_SETTINGS[GUIDANCE][name].default} if len(given) > 1 else set()
        if len(given) > 1:
            raise ScenarioError(f"the nodes must agree on {name}, and are given {sorted(given)}")
        for node in NODES if given else ():
            checked[node] |= _own(node, {name: min(given)})
    return checked


def _own(node: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name in _SETTINGS[node]}


def _checked(setting: Setting, name: str, value: Any) -> Any:
    if isinstance(value, str) and not isinstance(setting.default, str):
        # As ROS would read it. To YAML 1.1, 1e-3 is text.
        with suppress(ValueError, yaml.YAMLError):
            value = float(value) if isinstance(setting.default, float) else yaml.safe_load(value)
    if objection := setting.objection(name, value):
        raise ScenarioError(objection)
    return setting.tidy(value)


def _sections(file: Path, namespace: str) -> Iterator[tuple[str, Mapping[str, Any], bool]]:
    """Each of our nodes that a section is for, its values, and whether it is under a wildcard."""
    try:
        sections = list(_flattened(yaml.safe_load(file.expanduser().read_bytes()), ""))
    except OSError as error:
        raise ScenarioError(f"{file}: cannot be read: {error.strerror}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise ScenarioError(f"{file} is not a ROS parameter file: {error}") from None
    for pattern, values in sections:
        for node in NODES:
            if not _matches(pattern, node, namespace):
                continue
            for name in () if pattern.endswith("*") else map(str, values):
                if name not in _SETTINGS[node] and not name.startswith(_BUILT_IN):
                    raise ScenarioError(f"{file}: {_unknown(f'{node} lacks', name, (node,))}")
            yield node, values, pattern.endswith("*")


def _flattened(tree: Any, path: str) -> Iterator[tuple[str, Mapping[str, Any]]]:
    if not isinstance(tree, dict):
        raise ValueError(f"{path or 'it'} is not under a node's name and ros__parameters")
    for key, branch in tree.items():
        if key != "ros__parameters":
            yield from _flattened(branch, f"{path}/{key}" if path else str(key))
        elif path and isinstance(branch, dict | None):
            yield path, branch or {}
        else:
            raise ValueError("ros__parameters needs a node's name above it, and values below")


def _matches(pattern: str, node: str, namespace: str) -> bool:
    """By ROS's rules, except that a bare name matches in any namespace."""
    wildcards = {"*": r"/\w+", "**": r"(/\w+)*"}
    parts = (wildcards.get(part, f"/{re.escape(part)}") for part in pattern.split("/") if part)
    full_name = "".join(f"/{part}" for part in (*namespace.split("/"), node) if part)
    return pattern == node or bool(re.fullmatch("".join(parts), full_name))


def _unknown(who: str, name: str, nodes: tuple[str, ...]) -> str:
    near = difflib.get_close_matches(name, [known for n in nodes for known in _SETTINGS[n]], 1)
    return f"{who} the parameter {name!r}" + (f"; did you mean {near[0]!r}?" if near else "")

"""The messages of one guidance node, from our bag or rosbag2's."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..messages import topics
from ..messages.topics import Topic

READ = (
    *(topics.RELATIVE_STATE, topics.OBSTACLE_TRACKS, topics.TARGET_STATE, topics.NOMINAL),
    *(topics.CAPTURE, topics.COMMAND, topics.FIRED, topics.DECISION),
    *(topics.OPERATOR_COMMANDS, topics.CONFIGURATION),
)


class ReplayError(ValueError):
    """A bag that cannot be replayed, and why."""


class Logged(NamedTuple):
    """A message, and when the recorder received it."""

    time_ns: int
    message: Any


@dataclass(frozen=True)
class Recording:
    """Each topic's messages, in the order of receipt."""

    namespace: str
    messages: Mapping[Topic, list[Logged]]


def read_recording(path: Path, namespace: str | None, remaps: Mapping[str, str]) -> Recording:
    """Read an .mcap or .db3 file, or a rosbag2 folder.

    namespace: guidance's; needed only if the bag has more than one.
    remaps: the name in the bag of each topic that was remapped.
    """
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise ReplayError('replay needs the rosbags library: pip install ".[replay]"') from None
    if unknown := remaps.keys() - {topic.name for topic in READ}:
        raise ReplayError(f"{min(unknown)} is not one of {', '.join(each.name for each in READ)}")
    if not path.exists():
        raise ReplayError(f"{path}: there is no such file or folder")
    try:
        # Bags from before Iron hold no definitions. These standard messages have not changed.
        with AnyReader([path], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as reader:
            names = {connection.topic for connection in reader.connections if connection.msgcount}
            namespace = _only_namespace(names) if namespace is None else namespace
            wanted = {_full_name(namespace, remaps.get(t.name, t.name)): t for t in READ}
            return Recording(namespace, _messages(reader, wanted))
    except ReplayError:
        raise
    except Exception as error:  # A damaged file can fail anywhere in a reader, as anything.
        raise ReplayError(
            f"{path} cannot be read as an .mcap or .db3 file or a rosbag2 folder: {error}"
        ) from None


def _messages(reader: Any, wanted: Mapping[str, Topic]) -> dict[Topic, list[Logged]]:
    connections = [each for each in reader.connections if each.topic in wanted]
    for each in connections:
        if each.msgtype != wanted[each.topic].type_name:
            raise ReplayError(f"{each.topic} is {each.msgtype}, not {wanted[each.topic].type_name}")
    messages: dict[Topic, list[Logged]] = {topic: [] for topic in READ}
    for connection, time_ns, data in reader.messages(connections) if connections else ():
        message = reader.deserialize(data, connection.msgtype)
        messages[wanted[connection.topic]].append(Logged(time_ns, message))
    return messages


def _only_namespace(names: set[str]) -> str:
    outputs = topics.DECISION.name, topics.COMMAND.name
    split = (name.rpartition("/") for name in names)
    found = sorted({namespace for namespace, _, last in split if last in outputs})
    if len(found) > 1:
        listed = ", ".join(namespace or "/" for namespace in found)
        raise ReplayError(f"the bag has guidance in {listed}; choose one with --namespace")
    return found[0] if found else ""


def _full_name(namespace: str, name: str) -> str:
    return name if name.startswith("/") else f"/{namespace.strip('/')}/{name}".replace("//", "/")

"""The recorder: writes the run's topics to an MCAP bag."""

import time
from functools import partial
from pathlib import Path

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from ..messages import qos, topics
from ..runtime.parameters import Parameters
from ..runtime.process import steady_timer
from ..settings import RECORDER, SETTINGS
from .bag import Bag

# The plant starts once it sees one of the last three subscriptions.
RECORDED = (
    *(topics.CLOCK, topics.DIAGNOSTICS, topics.MARKERS, topics.CONFIGURATION, topics.GOAL),
    *(topics.OPERATOR_COMMANDS, topics.CAPTURE, topics.NOMINAL, topics.FIRED, topics.TARGET_STATE),
    *(topics.OBSTACLE_TRACKS, topics.DECISION, topics.COMMAND, topics.RELATIVE_STATE),
)
FLUSH_PERIOD_S, DRAIN_S = 0.1, 3.0
# Lockstep can outrun this node for a while.
_DEPTH = 5000
# A reliable subscription loses nothing, but hears nothing from a best-effort publisher.
_LOSSLESS = QoSProfile(depth=_DEPTH)
_ANY_PUBLISHER = QoSProfile(depth=_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
_SENSORS = topics.CLOCK, topics.TARGET_STATE, topics.OBSTACLE_TRACKS, topics.RELATIVE_STATE


class RecorderNode(Node):
    done = False

    def __init__(self) -> None:
        super().__init__(RECORDER)
        settings = Parameters(self, SETTINGS[RECORDER])
        self._bag = Bag(Path(settings["file"]).expanduser())
        self._heard = 0
        profiles = {
            **dict.fromkeys(() if settings["reliable_sensors"] else _SENSORS, _ANY_PUBLISHER),
            **dict.fromkeys((topics.TF, topics.NOMINAL, topics.CAPTURE), _ANY_PUBLISHER),
            topics.CONFIGURATION: qos.LATCHED,
        }
        for topic in (topics.TF,) * topics.TF.installed + RECORDED:
            channel = self._bag.add_topic(self.resolve_topic_name(topic.name), topic.kind)
            listener, profile = partial(self._on_message, channel), profiles.get(topic, _LOSSLESS)
            topic.subscribe(self, listener, profile, raw=True)
        self._bag.flush()
        self._flusher = steady_timer(self, FLUSH_PERIOD_S, self._bag.flush)

    def close(self, orderly: bool) -> int:
        """Take in what has arrived and not yet been read."""
        self._flusher.cancel()
        heard, deadline = -1, time.monotonic() + DRAIN_S
        while orderly and self.executor and heard != self._heard and time.monotonic() < deadline:
            heard = self._heard
            for _ in RECORDED:
                self.executor.spin_once(timeout_sec=0)
        self._bag.close()
        return 0

    def _on_message(self, channel: int, serialized: bytes) -> None:
        self._heard += 1
        self._bag.add(channel, time.time_ns(), serialized)

"""The recorder: writes the run's topics to an MCAP bag."""

import time
from functools import partial
from pathlib import Path

from rclpy.node import Node
from rclpy.qos import QoSProfile

from ..messages import topics
from ..runtime.parameters import Parameters, Setting
from ..runtime.process import steady_timer
from .bag import Bag

SETTINGS = {"file": Setting("run.mcap", "The bag to write. It must not exist yet.")}
# The plant starts once it sees the last two subscriptions.
RECORDED = (
    *(topics.CLOCK, topics.DIAGNOSTICS, topics.MARKERS, topics.NOMINAL, topics.FIRED),
    *(topics.TARGET_STATE, topics.OBSTACLE_TRACKS, topics.COMMAND, topics.RELATIVE_STATE),
)
FLUSH_PERIOD_S, DRAIN_S = 0.1, 1.0
# Lockstep can outrun this node for a while.
DEEP = QoSProfile(depth=5000)


class RecorderNode(Node):
    done = False

    def __init__(self) -> None:
        super().__init__("recorder_node")
        self._bag = Bag(Path(Parameters(self, SETTINGS)["file"]).expanduser())
        self._heard = 0
        for topic in filter(None, (topics.tf_topic(), *RECORDED)):
            channel = self._bag.add_topic(self.resolve_topic_name(topic.name), topic.kind)
            qos = topics.ANY_PUBLISHER if topic is topics.NOMINAL else DEEP
            self.create_subscription(*topic, partial(self._on_message, channel), qos, raw=True)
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

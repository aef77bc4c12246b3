"""The topics that the nodes share. Their types are imported only when they are asked for."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Topic:
    type_name: str
    name: str

    @property
    def kind(self) -> Any:
        package, _, name = self.type_name.split("/")
        return getattr(importlib.import_module(f"{package}.msg"), name)

    @property
    def installed(self) -> bool:
        try:
            return bool(self.kind)
        except ImportError:
            return False

    def publisher(self, node: Any, profile: Any) -> Any:
        from rclpy.event_handler import PublisherEventCallbacks

        events = PublisherEventCallbacks(use_default_callbacks=False)
        return node.create_publisher(self.kind, self.name, profile, event_callbacks=events)

    def subscribe(
        self, node: Any, listener: Callable[[Any], object], profile: Any, raw: bool = False
    ) -> Any:
        """rclpy's warning of an incompatible publisher is kept only where there can be one.

        The executor visits every such handler at each message, at a cost like the message's.
        """
        from rclpy.event_handler import SubscriptionEventCallbacks
        from rclpy.qos import ReliabilityPolicy

        choosy = self in _ANYONES and profile.reliability == ReliabilityPolicy.RELIABLE
        events = SubscriptionEventCallbacks(use_default_callbacks=choosy)
        return node.create_subscription(
            self.kind, self.name, listener, profile, event_callbacks=events, raw=raw
        )


_ODOMETRY, _VECTOR = "nav_msgs/msg/Odometry", "geometry_msgs/msg/Vector3Stamped"
_STATUS = "diagnostic_msgs/msg/DiagnosticArray"

RELATIVE_STATE = Topic(_ODOMETRY, "relative_state")
TARGET_STATE = Topic(_ODOMETRY, "target_state")
OBSTACLE_TRACKS = Topic("sensor_msgs/msg/PointCloud2", "obstacle_tracks")
CAPTURE = Topic("std_msgs/msg/Bool", "capture")
GOAL = Topic("geometry_msgs/msg/PoseStamped", "goal_pose")
COMMAND = Topic(_VECTOR, "delta_v_command")
FIRED = Topic(_VECTOR, "delta_v_fired")
NOMINAL = Topic(_VECTOR, "nominal_delta_v")
MARKERS = Topic("visualization_msgs/msg/MarkerArray", "markers")
DECISION = Topic(_STATUS, "decision")
OPERATOR_COMMANDS = Topic(_STATUS, "operator_commands")
CONFIGURATION = Topic("std_msgs/msg/String", "guidance_configuration")
LOCKSTEP = Topic(_STATUS, "lockstep")
DIAGNOSTICS = Topic(_STATUS, "/diagnostics")
CLOCK = Topic("rosgraph_msgs/msg/Clock", "/clock")
#: PyPI's ROS lacks its package.
TF = Topic("tf2_msgs/msg/TFMessage", "/tf")

# Those that other people's nodes publish, and that one of ours takes only from a reliable one.
_ANYONES = COMMAND, FIRED, GOAL

#: Guidance's services, which have the names of its methods.
OPERATOR_SERVICES = ("go", "hold", "retreat", "abort", "resume")

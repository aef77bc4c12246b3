"""The topics and frames that the nodes share."""

from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Vector3Stamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

HILL, ECI, CHASER = "hill", "eci", "chaser"

# Both are volatile, so that a node that starts late never hears an old burn.
RELIABLE = QoSProfile(depth=100, reliability=ReliabilityPolicy.RELIABLE)
# A best-effort subscription matches reliable publishers too.
ANY_PUBLISHER = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
# For sensors. After a stall, a backlog would be read behind the clock, and look stale.
NEWEST = QoSProfile(depth=2, reliability=ReliabilityPolicy.BEST_EFFORT)


class Topic(NamedTuple):
    """The first two arguments of `create_publisher` and `create_subscription`."""

    kind: Any
    name: str


RELATIVE_STATE = Topic(Odometry, "relative_state")
TARGET_STATE = Topic(Odometry, "target_state")
OBSTACLE_TRACKS = Topic(PointCloud2, "obstacle_tracks")
COMMAND = Topic(Vector3Stamped, "delta_v_command")
FIRED = Topic(Vector3Stamped, "delta_v_fired")
NOMINAL = Topic(Vector3Stamped, "nominal_delta_v")
MARKERS = Topic(MarkerArray, "markers")
DECISION = Topic(DiagnosticArray, "decision")
LOCKSTEP = Topic(DiagnosticArray, "lockstep")
DIAGNOSTICS = Topic(DiagnosticArray, "/diagnostics")
CLOCK = Topic(Clock, "/clock")


def tf_topic() -> Topic | None:
    """/tf, if its message package is installed."""
    try:
        from tf2_msgs.msg import TFMessage
    except ImportError:
        return None
    return Topic(TFMessage, "/tf")

"""The frames `eci` → `hill` → `chaser` on /tf."""

from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node

from ...orbit.arrays import Array
from ...orbit.hill import hill_frame
from ..messages import topics
from ..messages.convert import set_xyz, to_header


def transforms(stamp_ns: int, target: Array, state: Array) -> list[TransformStamped]:
    """From the target's inertial state and the chaser's Hill state."""
    from scipy.spatial.transform import Rotation

    hill = TransformStamped(header=to_header(stamp_ns, topics.ECI), child_frame_id=topics.HILL)
    set_xyz(hill.transform.translation, target[:3])
    turn = hill.transform.rotation
    turn.x, turn.y, turn.z, turn.w = (
        Rotation.from_matrix(hill_frame(target)[0].T).as_quat().tolist()
    )
    chaser = TransformStamped(header=to_header(stamp_ns, topics.HILL), child_frame_id=topics.CHASER)
    set_xyz(chaser.transform.translation, state[:3])
    return [hill, chaser]


class Transforms:
    """Publishes while someone listens. It is idle without tf2_msgs, which PyPI's ROS lacks."""

    def __init__(self, node: Node) -> None:
        tf = topics.tf_topic()
        self._publisher: Any = tf and node.create_publisher(*tf, topics.RELIABLE)

    def publish(self, stamp_ns: int, target: Array, state: Array) -> None:
        if self._publisher and self._publisher.get_subscription_count():
            message = self._publisher.msg_type(transforms=transforms(stamp_ns, target, state))
            self._publisher.publish(message)

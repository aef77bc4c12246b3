"""What the plant publishes at each sample: its sensors' messages, and the frames on /tf."""

from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from std_msgs.msg import Bool

from ...orbit.arrays import Array
from ...orbit.hill import hill_frame
from ...scenario import Scenario
from ...sim.plant import Plant
from ..messages import qos, topics
from ..messages.frames import AXES, Frames
from ..messages.status import Tick
from ..messages.timeline import Timeline
from ..messages.writing import fix_message, set_xyz, state_message, to_header, tracks_message

_SENSED = topics.CAPTURE, topics.TARGET_STATE, topics.OBSTACLE_TRACKS, topics.RELATIVE_STATE


class SensorTopics:
    def __init__(self, node: Node, scenario: Scenario, frames: Frames) -> None:
        self._frames, self._sigmas = frames, scenario.truth.covariance_sigmas
        self._timeline = Timeline(scenario.timing.sample_period_s)
        self._senders = {topic: topic.publisher(node, qos.RELIABLE) for topic in _SENSED}
        self._tf: Any = topics.TF.installed and topics.TF.publisher(node, qos.RELIABLE)

    def publish(self, plant: Plant) -> Tick:
        """Send what arrives at the plant's sample, stamped with when it was measured."""
        frames, send, stamp = self._frames, self._senders, self._timeline.stamp_ns
        fixes, clouds = plant.deliveries()
        if captured := plant.capture_signal:
            send[topics.CAPTURE].publish(Bool(data=True))
        for tracks in clouds:
            send[topics.OBSTACLE_TRACKS].publish(
                tracks_message(stamp(tracks.time_s), tracks, frames)
            )
        for fix in fixes:
            assert fix.target is not None
            stamp_ns = stamp(fix.time_s)
            target = state_message(stamp_ns, frames.inertial, "target", fix.target)
            send[topics.TARGET_STATE].publish(target)
            send[topics.RELATIVE_STATE].publish(fix_message(stamp_ns, fix, frames, self._sigmas))
            if self._tf and self._tf.get_subscription_count():
                chain = transforms(stamp_ns, fix.target, fix.state, frames)
                self._tf.publish(self._tf.msg_type(transforms=chain))
        return Tick(
            stamp(plant.time_s),
            max((stamp(fix.time_s) for fix in fixes), default=None),
            max((stamp(tracks.time_s) for tracks in clouds), default=None),
            captured=captured,
        )


def transforms(
    stamp_ns: int, target: Array, state: Array, frames: Frames
) -> list[TransformStamped]:
    """Inertial → relative → chaser, from the target's inertial state and the chaser's Hill one."""
    from scipy.spatial.transform import Rotation

    relative, chaser = (
        TransformStamped(header=to_header(stamp_ns, parent), child_frame_id=child)
        for parent, child in ((frames.inertial, frames.relative), (frames.relative, frames.chaser))
    )
    set_xyz(relative.transform.translation, target[:3])
    turn, axes = relative.transform.rotation, AXES[frames.axes] @ hill_frame(target)[0]
    turn.x, turn.y, turn.z, turn.w = Rotation.from_matrix(axes.T).as_quat().tolist()
    set_xyz(chaser.transform.translation, frames.from_hill(state[:3]))
    return [relative, chaser]

import array

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy", reason="needs ROS 2")

from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import PointCloud2, PointField

from itcbf_guidance.guidance.messages import Decision
from itcbf_guidance.nodes.messages import convert
from itcbf_guidance.nodes.messages.cloud import read_tracks, tracks_message
from itcbf_guidance.nodes.messages.convert import MessageError
from itcbf_guidance.nodes.messages.status import ERROR, Tick, decision_message, read_decision
from itcbf_guidance.nodes.messages.timeline import Timeline
from itcbf_guidance.nodes.plant_simulator_node.transforms import transforms
from itcbf_guidance.orbit.hill import from_hill
from itcbf_guidance.safety.values import Tracks

STATE = np.array([1.0, -2e4 / 3, 3.0, 0.1, 0.2, -0.3])
NAMES = ["x", "y", "z", "vx", "vy", "vz", "radius"]
DATATYPES = {"i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "f4": 7, "f8": 8}


def over_the_wire(message):
    return deserialize_message(serialize_message(message), type(message))


def cloud(table, names=NAMES, kinds=None, order="<", gap=0, row_gap=0, height=1):
    """A cloud packed byte by byte, with `gap` bytes before each field."""
    kinds = kinds or ["f8"] * len(names)
    fields, step = [], 0
    for name, kind in zip(names, kinds, strict=True):
        fields.append(PointField(name=name, offset=step + gap, datatype=DATATYPES[kind], count=1))
        step += gap + int(kind[1])
    data = b""
    for row in np.array_split(np.array(table), height):
        for point in row:
            for value, kind in zip(point, kinds, strict=True):
                data += b"\xff" * gap + np.array(value).astype(order + kind).tobytes()
        data += b"\xff" * row_gap
    return PointCloud2(
        header=convert.to_header(0, "hill"),
        height=height,
        width=len(table) // height,
        fields=fields,
        is_bigendian=order == ">",
        point_step=step,
        row_step=len(data) // height,
        data=array.array("B", data),
    )


@given(st.sampled_from([0.1, 1 / 3, 3.0]), st.integers(0, 10**6), st.integers(0, 2 * 10**18))
def test_a_sample_time_survives_its_stamp_to_the_last_bit(period_s, sample, origin_ns):
    timeline = Timeline(period_s, origin_ns)
    stamp_ns = convert.stamp_of(convert.to_header(timeline.sample_ns(sample)))
    assert timeline.seconds(stamp_ns) == sample * period_s
    assert timeline.first_sample_from(stamp_ns) == sample
    assert timeline.first_sample_from(stamp_ns + 10**4) == sample + 1


def test_a_state_survives_to_the_last_bit():
    message = over_the_wire(convert.state_message(5, "hill", "chaser", STATE))
    assert convert.read_state(message, "hill").tolist() == STATE.tolist()


@pytest.mark.parametrize("length", [1.0, -1.0, 0.98])
def test_twist_is_turned_from_the_child_axes(length):
    attitude = Rotation.from_rotvec([0.4, -1.1, 2.0])
    on_body = np.concatenate([STATE[:3], attitude.inv().apply(STATE[3:])])
    message = convert.state_message(0, "hill", "chaser", on_body)
    turn = message.pose.pose.orientation
    turn.x, turn.y, turn.z, turn.w = (length * attitude.as_quat()).tolist()
    np.testing.assert_allclose(convert.read_state(message, "hill"), STATE, atol=1e-14)


def test_unusable_states_are_refused_by_name():
    message = convert.state_message(0, "map", "chaser", STATE)
    with pytest.raises(MessageError, match="frame 'map', not 'hill'"):
        convert.read_state(message, "hill")
    message.pose.pose.orientation.w = 0.0
    with pytest.raises(MessageError, match="zero quaternion"):
        convert.read_state(message, "map")
    message.twist.twist.linear.y = np.nan
    with pytest.raises(MessageError, match="velocity that is not finite"):
        convert.read_state(message, "map")


def test_a_covariance_is_bounded_along_its_longest_axis():
    turn = Rotation.from_rotvec([1, 2, 3]).as_matrix()
    covariance = np.eye(6) * 1e6
    covariance[:3, :3] = turn @ np.diag([1.0, 4.0, 0.25]) @ turn.T
    assert convert.read_bound(covariance.ravel(), 3.0) == pytest.approx(6.0)
    assert convert.read_bound(np.zeros(36), 3.0) is None
    assert convert.read_bound(-np.eye(6).ravel(), 3.0) is None
    for bad in np.full(36, np.nan), np.diag([1.0, -2, 1, 0, 0, 0]).ravel():
        with pytest.raises(MessageError, match="covariance"):
            convert.read_bound(bad, 3.0)


@given(
    names=st.permutations([*NAMES, "id", "hill_fixed", "passive_safety", "intensity"]),
    kinds=st.lists(st.sampled_from(list(DATATYPES)), min_size=11, max_size=11),
    order=st.sampled_from("<>"),
    gap=st.integers(0, 3),
    row_gap=st.integers(0, 5),
    height=st.sampled_from([1, 2, 4]),
)
def test_fields_are_found_by_name_in_any_layout(names, kinds, order, gap, row_gap, height):
    table = np.arange(44).reshape(4, 11)
    tracks = read_tracks(over_the_wire(cloud(table, names, kinds, order, gap, row_gap, height)), 7)
    column = dict(zip(names, table.T.tolist(), strict=True))
    assert tracks.states.T.tolist() == [column[name] for name in NAMES[:6]]
    assert tracks.radius_m.tolist() == column["radius"]
    assert tracks.ids.tolist() == column["id"]
    assert tracks.hill_fixed.tolist() == list(map(bool, column["hill_fixed"]))
    assert tracks.passive_safety_s.tolist() == column["passive_safety"]
    assert tracks.position_error_m is None


def test_tracks_survive_and_an_empty_cloud_means_none():
    sent = Tracks(1.0, np.array([STATE, -STATE]), np.array([0.1, 7.0]), ids=np.array([4, 2]))
    back = read_tracks(over_the_wire(tracks_message(0, sent)), 1.0)
    assert back.states.tolist() == sent.states.tolist()
    assert (back.radius_m.tolist(), back.ids.tolist()) == ([0.1, 7.0], [4, 2])
    for empty in tracks_message(0, Tracks(1.0)), PointCloud2(header=convert.to_header(0, "hill")):
        assert read_tracks(empty, 1.0).states.shape == (0, 6)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda c: setattr(c.header, "frame_id", "eci"), "frame 'eci'"),
        (lambda c: c.fields.pop(), "lacks the field radius"),
        (lambda c: c.data.pop(), "less data"),
        (lambda c: setattr(c, "width", 2**31), "less data"),
        (lambda c: setattr(c.fields[0], "offset", 50), "outside its point_step"),
        (lambda c: setattr(c.fields[0], "datatype", 77), "unknown datatype"),
        (lambda c: setattr(c, "data", cloud([[np.nan] + [1] * 6]).data), "x that is not finite"),
        (lambda c: setattr(c, "data", cloud([[1] * 6 + [-1]]).data), "negative radius"),
    ],
)
def test_a_damaged_cloud_is_refused_by_name(spoil, cause):
    message = cloud([[1] * 7])
    spoil(message)
    with pytest.raises(MessageError, match=cause):
        read_tracks(message, 0.0)


def test_a_decision_survives_and_an_uncertified_one_is_an_error():
    sent = Decision(6.0, STATE[:3], "hold", "why", False, np.inf, 9.0, 0.5, alerts=("a", "b"))
    message = over_the_wire(decision_message(0, "guidance", sent, {}))
    back = read_decision(message, 6.0)
    assert message.status[0].level == ERROR
    assert back.delta_v_mps.tolist() == STATE[:3].tolist()
    assert {**vars(back), "delta_v_mps": 0} == {**vars(sent), "delta_v_mps": 0}
    tick = Tick(12, has_fix=False, abort=True, wants_report=True)
    assert Tick.read(over_the_wire(tick.message("plant"))) == tick
    with pytest.raises(MessageError, match="not one of guidance's decisions"):
        read_decision(tick.message("plant"), 0.0)


def test_the_transforms_put_the_chaser_at_its_inertial_position():
    target = np.array([5e6, 3e6, 4e6, -4e3, 6e3, 1e3])
    hill, chaser = (each.transform for each in transforms(0, target, STATE))
    turn = Rotation.from_quat([getattr(hill.rotation, part) for part in "xyzw"])
    position = convert.xyz(hill.translation) + turn.apply(convert.xyz(chaser.translation))
    np.testing.assert_allclose(position, (target + from_hill(target, STATE))[:3], atol=1e-6)

import array
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy", reason="needs ROS 2")

from rclpy.serialization import deserialize_message, serialize_message
from ros_bench import HILL, HOP, LVLH, PAUSE
from sensor_msgs.msg import PointCloud2, PointField

from itcbf_guidance.guidance.messages import Decision, Fix, MissionStatus, Visit
from itcbf_guidance.nodes.guidance_node.inputs import Inputs, Observed
from itcbf_guidance.nodes.guidance_node.markers import LiveView
from itcbf_guidance.nodes.messages import reading, status, writing
from itcbf_guidance.nodes.messages.cloud import read_tracks
from itcbf_guidance.nodes.messages.frames import Frames
from itcbf_guidance.nodes.messages.reading import MessageError
from itcbf_guidance.nodes.messages.timeline import Timeline
from itcbf_guidance.nodes.messages.writing import tracks_message
from itcbf_guidance.nodes.plant_simulator_node.sensors import transforms
from itcbf_guidance.orbit.hill import from_hill
from itcbf_guidance.safety.values import Tracks
from itcbf_guidance.scenario import scenario_from_dict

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
        header=writing.to_header(0, "hill"),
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
    stamp_ns = reading.stamp_of(writing.to_header(timeline.sample_ns(sample)))
    assert timeline.seconds(stamp_ns) == sample * period_s
    assert timeline.first_sample_from(stamp_ns) == sample
    assert timeline.first_sample_from(stamp_ns + 10**4) == sample + 1


def test_a_state_survives_to_the_last_bit():
    message = over_the_wire(writing.state_message(5, "hill", "chaser", STATE))
    assert reading.read_relative_state(message, HILL).tolist() == STATE.tolist()


@pytest.mark.parametrize("length", [1.0, -1.0, 0.98])
def test_twist_is_turned_from_the_child_axes(length):
    attitude = Rotation.from_rotvec([0.4, -1.1, 2.0])
    on_body = np.concatenate([STATE[:3], attitude.inv().apply(STATE[3:])])
    message = writing.state_message(0, "hill", "chaser", on_body)
    turn = message.pose.pose.orientation
    turn.x, turn.y, turn.z, turn.w = (length * attitude.as_quat()).tolist()
    np.testing.assert_allclose(reading.read_relative_state(message, HILL), STATE, atol=1e-14)


def test_unusable_states_are_refused_by_name():
    message = writing.state_message(0, "map", "chaser", STATE)
    with pytest.raises(MessageError, match="frame 'map', not 'hill'"):
        reading.read_relative_state(message, HILL)
    message.pose.pose.orientation.w = 0.0
    with pytest.raises(MessageError, match="zero quaternion"):
        reading.read_relative_state(message, Frames("map"))
    message.twist.twist.linear.y = np.nan
    with pytest.raises(MessageError, match="velocity that is not finite"):
        reading.read_relative_state(message, Frames("map"))


def test_a_covariance_is_bounded_along_its_longest_axis():
    turn = Rotation.from_rotvec([1, 2, 3]).as_matrix()
    covariance = np.eye(6) * 1e6
    covariance[:3, :3] = turn @ np.diag([1.0, 4.0, 0.25]) @ turn.T
    assert reading.read_bound(covariance.ravel(), 3.0) == pytest.approx(6.0)
    assert reading.read_bound(np.zeros(36), 3.0) is None
    assert reading.read_bound(-np.eye(6).ravel(), 3.0) is None
    for bad in np.full(36, np.nan), np.diag([1.0, -2, 1, 0, 0, 0]).ravel():
        with pytest.raises(MessageError, match="covariance"):
            reading.read_bound(bad, 3.0)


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
    tracks = read_tracks(
        over_the_wire(cloud(table, names, kinds, order, gap, row_gap, height)), 7, HILL
    )
    column = dict(zip(names, table.T.tolist(), strict=True))
    assert tracks.states.T.tolist() == [column[name] for name in NAMES[:6]]
    assert tracks.radius_m.tolist() == column["radius"]
    assert tracks.ids.tolist() == column["id"]
    assert tracks.hill_fixed.tolist() == list(map(bool, column["hill_fixed"]))
    assert tracks.passive_safety_s.tolist() == column["passive_safety"]
    assert tracks.position_error_m is None


@pytest.mark.parametrize("frames", [HILL, LVLH])
def test_tracks_survive_to_the_last_bit_and_rviz_can_draw_them(frames):
    axes_m = np.array([[0.1, 0.05, 0.02], [7, 7, 7]])
    sent = Tracks(1.0, [STATE, -STATE], [0.1, 7], [4, 25544], semi_axes_m=axes_m, withdrawn=[0, 1])
    message = over_the_wire(tracks_message(0, sent, frames))
    back = read_tracks(message, 1.0, frames)
    for column in "states", "radius_m", "ids", "semi_axes_m", "withdrawn":
        assert getattr(back, column).tolist() == getattr(sent, column).tolist()
    drawn = [(field.name, field.datatype) for field in message.fields[:3]]
    assert drawn == [(name, PointField.FLOAT32) for name in "xyz"]
    assert len(message.data) == message.width * message.point_step


def test_an_empty_cloud_means_no_tracks():
    bare = PointCloud2(header=writing.to_header(0, "hill"))
    for empty in tracks_message(0, Tracks(1.0), HILL), bare:
        assert read_tracks(empty, 1.0, HILL).states.shape == (0, 6)


def test_a_cloud_may_mix_spheres_and_ellipsoids():
    names = [*NAMES, "semi_axis_x", "semi_axis_y", "semi_axis_z"]
    tracks = read_tracks(cloud([[0] * 6 + [5, 0, 0, 0], [0] * 7 + [1, 3, 2]], names), 0.0, HILL)
    assert tracks.semi_axes_m.tolist() == [[5, 5, 5], [1, 3, 2]]
    assert tracks.radius_m.tolist() == [5, 3]
    with pytest.raises(MessageError, match="semi-axis of zero"):
        read_tracks(cloud([[0] * 6 + [5, 1, 0, 1]], names), 0.0, HILL)
    with pytest.raises(MessageError, match="lacks the field semi_axis_z"):
        read_tracks(cloud([[1] * 9], names[:-1]), 0.0, HILL)


def test_lvlh_has_x_ahead_y_against_the_momentum_and_z_down():
    above_ahead_north = np.array([1.0, 2.0, 3.0])
    message = writing.delta_v_message(0, above_ahead_north, LVLH)
    assert (message.header.frame_id, *reading.xyz(message.vector)) == ("station/lvlh", 2, -3, -1)
    assert reading.read_delta_v(message, LVLH).tolist() == [1, 2, 3]
    level = writing.state_message(0, "/station/lvlh", "body", STATE)
    body_to_hill = Rotation.from_quat(reading.read_attitude(level, LVLH))
    np.testing.assert_allclose(body_to_hill.apply([2, -3, -1]), above_ahead_north, atol=1e-14)


def test_a_fixs_bounds_travel_as_its_covariance():
    message = writing.fix_message(0, Fix(0.0, STATE, None, 0.4, 0.002), LVLH, 4.0)
    assert message.pose.covariance[[0, 7, 14]] == pytest.approx(0.1**2)
    fix = Inputs(scenario_from_dict(HOP), LVLH, 3.0).read_fix(over_the_wire(message), 0)
    assert fix.state.tolist() == STATE.tolist()
    assert (fix.position_error_m, fix.velocity_error_mps) == pytest.approx((0.3, 0.0015))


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
        read_tracks(message, 0.0, HILL)


def carried(values):
    message = writing.status_message(0, "node", "ok", "", writing.key_values(values))
    return status.status_values(over_the_wire(message))


def test_a_decision_survives_with_its_mission_and_provenance():
    visits = Visit('a, "b"', 1.0, 2.0), Visit("c", 3.0)
    mission = MissionStatus("c", True, "go", 0.0, 0.1, False, visits, tuple(STATE.tolist()))
    sent = Decision(6.0, STATE[:3], "hold", "why", False, np.inf, 9.0, 0.5, alerts=("a", "b"))
    sent = replace(sent, state="blind", severity="error", mission=mission)
    used = status.Provenance(7, {"relative_state": 1_790_000_001_234_567_891}, [5], 2, [1, 0])
    values = carried(status.decision_values(sent) | status.record_values(sent, used))
    back = status.read_decision(values)
    assert back.delta_v_mps.tolist() == STATE[:3].tolist()
    assert {**vars(back), "delta_v_mps": 0} == {**vars(sent), "delta_v_mps": 0}
    assert status.read_provenance(values) == used
    assert status.read_decision(values, 16.0).mission.visits[0] == Visit('a, "b"', 11.0, 12.0)


def test_a_tick_survives_and_is_no_decision():
    tick = status.Tick(12, None, 0, ("hold", "go"), captured=True, wants_report=True)
    assert status.Tick.read(12, carried(tick.values())) == tick
    with pytest.raises(MessageError, match="not one of guidance's decisions"):
        status.read_decision(carried(tick.values()))


@pytest.mark.parametrize("frames", [HILL, LVLH])
def test_the_transforms_put_the_chaser_at_its_inertial_position(frames):
    target = np.array([5e6, 3e6, 4e6, -4e3, 6e3, 1e3])
    chain = transforms(0, target, STATE, frames)
    names = [(each.header.frame_id, each.child_frame_id) for each in chain]
    assert names == [(frames.inertial, frames.relative), (frames.relative, frames.chaser)]
    hill, chaser = (each.transform for each in chain)
    turn = Rotation.from_quat([getattr(hill.rotation, part) for part in "xyzw"])
    position = reading.xyz(hill.translation) + turn.apply(reading.xyz(chaser.translation))
    np.testing.assert_allclose(position, (target + from_hill(target, STATE))[:3], atol=1e-6)


def test_the_live_view_has_ellipsoids_and_waypoints_on_the_wires_axes():
    zone = {"name": "zone", "semi_axes_m": [1, 3, 2], "position_m": [12, -30, 0], "until": "pause"}
    view = LiveView(scenario_from_dict(HOP | {"obstacles": [zone], "waypoints": [PAUSE]}), LVLH)
    seen = Observed(
        Fix(0.0, STATE), Tracks(0.0, [[12, -30, 0, 0, 0, 0]], [3], semi_axes_m=[[1, 3, 2]])
    )
    for left_s, name in (None, "zones"), (9.0, "lifted_zones"):
        mission = MissionStatus(visits=(Visit("pause", 5.0, left_s),))
        view.note(seen, Decision(0.0, np.zeros(3), "hold", "", True, 0.0, 0.0, mission=mission))
        drawn = {marker.ns: marker for marker in over_the_wire(view.draw(0)).markers}
        assert reading.xyz(drawn[name].scale).tolist() == [6, 4, 2]
        assert reading.xyz(drawn[name].pose.position).tolist() == [-30, 0, -12]
    assert reading.xyz(drawn["waypoints"].pose.position).tolist() == [-45, 0, 0]
    assert drawn["waypoint_names"].text == "pause"
    assert {marker.header.frame_id for marker in drawn.values()} == {"station/lvlh"}

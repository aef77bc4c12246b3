import time
from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy", reason="needs ROS 2")

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import DescribeParameters, ListParameters
from ros_bench import HOP, SECOND

from itcbf_guidance.nodes.messages import topics
from itcbf_guidance.nodes.messages.cloud import tracks_message
from itcbf_guidance.nodes.messages.convert import delta_v_message, stamp_of, state_message
from itcbf_guidance.nodes.messages.status import status_values
from itcbf_guidance.nodes.messages.topics import (
    COMMAND,
    DECISION,
    DIAGNOSTICS,
    FIRED,
    MARKERS,
    NOMINAL,
)
from itcbf_guidance.nodes.messages.topics import OBSTACLE_TRACKS as TRACKS
from itcbf_guidance.nodes.messages.topics import RELATIVE_STATE as STATE
from itcbf_guidance.scenario import load_scenario
from itcbf_guidance.sim.plant import Plant

NODE = "guidance_node"
EPOCH_NS = 1_790_000_001_234_567_891
ATTITUDE = Rotation.from_rotvec([0.3, -1.2, 2.1])
ROUNDING = {"position_m": 1e-6, "velocity_mps": 1e-9}
WISH = np.array([0.0, -0.002, 0.0])


class Stranger:
    """Someone else's plant: best-effort, a turned body frame, no target_state and no driver."""

    def __init__(self, bench, origin_ns=EPOCH_NS, **sections):
        self.bench, self.origin_ns = bench, origin_ns
        # The plant draws no errors, and guidance allows for the rounding of the rotation.
        self.plant = Plant(load_scenario(bench.scenario(**sections)))
        self.file = bench.scenario(errors=ROUNDING, **sections)
        self.wish = None
        bench.listen(COMMAND, DECISION, DIAGNOSTICS)
        for topic in STATE, TRACKS, topics.CLOCK:
            bench.publisher(topic, topics.ANY_PUBLISHER)

    @property
    def stamp_ns(self):
        return self.origin_ns + round(self.plant.time_s * SECOND)

    def start(self, **parameters):
        self.bench.heard[DIAGNOSTICS].clear()
        process = self.bench.start(NODE, scenario=self.file, **parameters)
        self.bench.until(lambda: "no relative_state" in self.bench.diagnosis(NODE)["summary"])
        return process

    def messages(self):
        fix, tracks = self.plant.sense()
        on_body = np.concatenate([fix.state[:3], ATTITUDE.inv().apply(fix.state[3:])])
        state = state_message(self.stamp_ns, "hill", "body", on_body)
        turn = state.pose.pose.orientation
        turn.x, turn.y, turn.z, turn.w = ATTITUDE.as_quat().tolist()
        wish = {} if self.wish is None else {NOMINAL: delta_v_message(self.stamp_ns, self.wish)}
        return {**wish, STATE: state, TRACKS: tracks_message(self.stamp_ns, tracks)}

    def send(self, messages, clock_ns=None):
        if clock_ns is not None:
            self.bench.set_clock(clock_ns)
        for topic, message in messages.items():
            self.bench.publish(topic, message)

    def step(self, spoil=lambda messages: None):
        """One sample, with /clock ahead of its inputs. Returns the decision's values."""
        bench, stamp_ns, messages = self.bench, self.stamp_ns, self.messages()
        spoil(messages)

        def answer(topic):
            return [m for m in bench.heard[topic][-3:] if stamp_of(m.header) == stamp_ns]

        heard = bench.until(lambda: answer(DECISION), lambda: self.send(messages, stamp_ns))
        decision = status_values(heard[0])
        if decision["mode"] != "inhibited":
            bench.until(lambda: answer(COMMAND))
            self.plant.fire(self.plant.time_s, bench.vectors(COMMAND)[-1][1])
        self.plant.advance()
        return decision


def assert_rested(stamps_ns):
    assert len(stamps_ns) >= 2
    assert min(b - a for a, b in pairwise(stamps_ns)) >= HOP["timing"]["dwell_time_s"] * SECOND


def test_alone_it_docks_a_strangers_plant(bench):
    stranger = Stranger(bench)
    bench.listen(MARKERS)
    process = stranger.start(use_sim_time=True)
    decision = stranger.step()
    assert decision["certified"] == "true"
    assert float(decision["margin obstacle buoy"]) > 0
    assert {"mode", "reason", "time_to_next_opportunity_s", "solve_time_s"} <= set(decision)

    def drawn():
        return bench.heard[MARKERS] and {m.ns: m for m in bench.heard[MARKERS][-1].markers}

    bench.until(lambda: drawn() and {"zones", "plan", "trail", "goal"} <= set(drawn()))
    assert {marker.header.frame_id for marker in drawn().values()} == {"hill"}
    assert (drawn()["zones"].scale.x, drawn()["zones"].pose.position.y) == pytest.approx((10, -30))
    while not stranger.plant.ended:
        assert stranger.step()["mode"] != "inhibited"
    assert stranger.plant.finish().outcome == "arrived"
    stamps_ns = [stamp_ns for stamp_ns, _ in bench.vectors(COMMAND)]
    assert stamps_ns == [EPOCH_NS + 5 * SECOND * sample for sample in range(len(stamps_ns))]
    assert bench.interrupt(process) == 0
    assert not list((bench.folder / "ros_home" / "itcbf").iterdir())


def test_bad_input_inhibits_and_diagnostics_say_why(bench):
    def back_in_time(messages):
        messages[STATE].header.stamp.sec -= 12

    faults = {
        "not finite": lambda m: setattr(m[STATE].pose.pose.position, "x", np.nan),
        "frame 'map'": lambda m: setattr(m[STATE].header, "frame_id", "map"),
        "frame 'lidar'": lambda m: setattr(m[TRACKS].header, "frame_id", "lidar"),
        "out of order": back_in_time,
        "stale": lambda m: m.pop(STATE),
        "track": lambda m: m.pop(TRACKS),
    }
    stranger = Stranger(bench, guidance={"law": "filter"})
    stranger.start(use_sim_time=True)
    for cause, spoil in faults.items():
        assert any(stranger.step()["mode"] != "inhibited" for _ in range(2))
        assert any(stranger.step(spoil)["mode"] == "inhibited" for _ in range(6))
        bench.until(lambda cause=cause: cause in bench.diagnosis(NODE)["reason"])
    inhibited = [m for m in bench.heard[DECISION] if status_values(m)["mode"] == "inhibited"]
    commanded_ns = {stamp_ns for stamp_ns, _ in bench.vectors(COMMAND)}
    assert not commanded_ns & {stamp_of(message.header) for message in inhibited}


def test_no_clock_and_no_kill_shortens_a_dwell(bench):
    stranger = Stranger(bench, guidance={"law": "filter"})
    stranger.wish = WISH
    process = stranger.start(use_sim_time=True)

    def waits(why, clock_ns=None):
        bench.until(
            lambda: why in bench.diagnosis(NODE)["summary"],
            lambda: stranger.send(stranger.messages(), clock_ns),
        )

    waits("no /clock")
    for _ in range(5):
        stranger.step()
    waits("the clock jumped back", EPOCH_NS - 500 * SECOND)
    assert len(bench.heard[COMMAND]) == 5
    while len(bench.burn_stamps()) < 3:
        stranger.step()
    bench.kill(process)
    stranger.start(use_sim_time=True)
    assert stranger.step()["time_s"] == str(stranger.plant.time_s - 5)
    while len(bench.burn_stamps()) < 5:
        stranger.step()
    assert_rested(bench.burn_stamps())
    burns = [vector.tolist() for _, vector in bench.vectors(COMMAND) if vector.any()]
    assert burns == [WISH.tolist()] * 5


def test_lifecycle_parameters_and_orders(bench):
    def change(transition):
        request = ChangeState.Request(transition=Transition(label=transition))
        return bench.call(ChangeState, f"{NODE}/change_state", request).success

    stranger = Stranger(bench, origin_ns=0)
    bench.start(NODE, scenario="no_such_scenario", autostart=False, use_sim_time=True)
    state = bench.call(GetState, f"{NODE}/get_state", GetState.Request()).current_state
    assert state.label == "unconfigured"
    assert not change("configure")
    assert "no_such_scenario" in bench.trigger("abort").message
    assert bench.set_parameter(NODE, "scenario", str(stranger.file)).successful
    assert change("configure")
    assert change("activate")

    names = bench.call(ListParameters, f"{NODE}/list_parameters", ListParameters.Request())
    request = DescribeParameters.Request(names=names.result.names)
    described = bench.call(DescribeParameters, f"{NODE}/describe_parameters", request)
    assert all(descriptor.description for descriptor in described.descriptors)
    for name, value, reason in [
        ("scenario", "paper", "clean up first"),
        ("use_sim_time", False, "clean up first"),
        ("covariance_sigmas", -1.0, "at least 0.1"),
    ]:
        refusal = bench.set_parameter(NODE, name, value)
        assert not refusal.successful
        assert reason in refusal.reason

    # The buoy is 27 m away, and 400 sigmas are 40 m.
    assert bench.set_parameter(NODE, "covariance_sigmas", 400).successful
    unsure = stranger.step(lambda m: m[STATE].pose.covariance.put([0, 7, 14], 0.01))
    assert float(unsure["margin obstacle buoy"]) == pytest.approx(-13, abs=1)
    assert unsure["certified"] == "false"
    assert bench.trigger("abort").success
    assert stranger.step()["mode"] in ("aborting", "aborted")
    assert bench.trigger("resume").success
    assert stranger.step()["mode"] in ("approach", "hold")
    assert change("deactivate")
    commands = len(bench.heard[COMMAND])
    bench.until(
        lambda: (
            "not active" in bench.diagnosis(NODE)["summary"]
            and stamp_of(bench.heard[DIAGNOSTICS][-1].header) == stranger.stamp_ns
        ),
        lambda: stranger.send(stranger.messages(), stranger.stamp_ns),
    )
    assert len(bench.heard[COMMAND]) == commands
    assert change("activate")
    assert stranger.step()["mode"] != "inhibited"


def test_on_the_wall_clock_it_commands_ahead_and_the_driver_fires(bench):
    timing = {"sample_period_s": 0.5, "dwell_time_s": 20, "duration_s": 600}
    stranger = Stranger(bench, timing=timing)
    bench.listen(FIRED)
    bench.start("thruster_driver_node", scenario=stranger.file)
    stranger.start(lead_s=1, planning_s=2)
    bench.until(lambda: bench.diagnosis("thruster_driver_node")["summary"])
    stranger.origin_ns, ahead_ns = time.time_ns(), []
    bench.node.create_subscription(
        *COMMAND, lambda m: ahead_ns.append(stamp_of(m.header) - time.time_ns()), 10
    )

    def keep_up():
        while stranger.stamp_ns + SECOND // 2 <= time.time_ns():
            stranger.plant.advance()
        stranger.send(stranger.messages())

    bench.until(lambda: bench.burn_stamps(FIRED), keep_up)
    assert bench.burn_stamps(FIRED)[0] in bench.burn_stamps(COMMAND)
    assert {(ns - stranger.origin_ns) % (SECOND // 2) for ns, _ in bench.vectors(COMMAND)} == {0}
    assert 0 < np.median(ahead_ns) <= SECOND


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [({}, "name a scenario"), ({"scenario": "paper", "lead_s": "soon"}, "lead_s must be a number")],
)
def test_a_bad_start_exits_with_status_2(bench, parameters, cause):
    process = bench.start(NODE, **parameters)
    assert bench.status(process) == 2
    assert cause in bench.output(process)

import sys
import time
from itertools import pairwise

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy", reason="needs ROS 2")

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import DescribeParameters, ListParameters
from ros_bench import HILL, HOP, SECOND
from std_msgs.msg import Bool

from benchmarks import foreign_plant
from itcbf_guidance.nodes.messages import qos, topics
from itcbf_guidance.nodes.messages.reading import stamp_of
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
from itcbf_guidance.nodes.messages.writing import (
    delta_v_message,
    state_message,
    to_header,
    tracks_message,
)
from itcbf_guidance.nodes.settings import SETTINGS
from itcbf_guidance.scenario import load_scenario
from itcbf_guidance.sim.plant import Plant

NODE = "guidance_node"
EPOCH_NS = 1_790_000_001_234_567_891
ATTITUDE = Rotation.from_rotvec([0.3, -1.2, 2.1])
ROUNDING = {"position_m": 1e-6, "velocity_mps": 1e-9}
ASKED = np.array([0.0, -0.002, 0.0])


class Stranger:
    """Someone else's plant: best-effort, a turned body frame, no target_state and no driver."""

    def __init__(self, bench, origin_ns=EPOCH_NS, **sections):
        self.bench, self.origin_ns = bench, origin_ns
        # The plant draws no errors, and guidance allows for the rounding of the rotation.
        self.plant = Plant(load_scenario(bench.scenario(**sections)))
        self.file = bench.scenario(errors=ROUNDING, **sections)
        self.asked = None
        bench.listen(COMMAND, DECISION, DIAGNOSTICS)
        for topic in STATE, TRACKS, topics.CLOCK:
            bench.publisher(topic, qos.ANY_PUBLISHER)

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
        asked = (
            {}
            if self.asked is None
            else {NOMINAL: delta_v_message(self.stamp_ns, self.asked, HILL)}
        )
        return {**asked, STATE: state, TRACKS: tracks_message(self.stamp_ns, tracks, HILL)}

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


def change(bench, **transition):
    request = ChangeState.Request(transition=Transition(**transition))
    return bench.call(ChangeState, f"{NODE}/change_state", request).success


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


@pytest.mark.parametrize("blind", [True, False])
def test_bad_input_is_named_and_the_fallback_flies_unless_that_is_off(bench, blind):
    def shift(topic, seconds):
        def spoil(messages):
            messages[topic].header.stamp.sec += seconds

        return spoil

    faults = {
        "not finite": lambda m: setattr(m[STATE].pose.pose.position, "x", np.nan),
        "frame 'map'": lambda m: setattr(m[STATE].header, "frame_id", "map"),
        "frame 'lidar'": lambda m: setattr(m[TRACKS].header, "frame_id", "lidar"),
        "obstacle_tracks is stamped 37 s ahead": shift(TRACKS, 37),
        "stale": lambda m: m.pop(STATE),
        "track": lambda m: m.pop(TRACKS),
    }
    stranger = Stranger(bench, guidance={"law": "filter", "blind_fallback": blind})
    stranger.start(use_sim_time=True)
    for cause, spoil in faults.items():
        assert any(stranger.step()["state"] == "approach" for _ in range(3))
        decisions = (stranger.step(spoil) for _ in range(6))
        decision = next(each for each in decisions if each["state"] != "approach")
        assert decision["state"] == ("blind" if blind else "inhibited")
        assert cause in decision["reason"]
        assert decision["severity"] != "ok"
    inhibited = [m for m in bench.heard[DECISION] if status_values(m)["mode"] == "inhibited"]
    commanded_ns = {stamp_ns for stamp_ns, _ in bench.vectors(COMMAND)}
    assert not commanded_ns & {stamp_of(message.header) for message in inhibited}


def test_no_clock_no_kill_and_no_reconfiguration_shortens_a_dwell(bench):
    stranger = Stranger(bench, guidance={"law": "filter"})
    stranger.asked = ASKED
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
    while len(bench.burn_stamps()) < 4:
        stranger.step()
    assert change(bench, label="deactivate") and change(bench, label="cleanup")
    assert bench.set_parameter(NODE, "overrides", ["goal.position_m=[0, 5, 0]"]).successful
    assert change(bench, label="configure") and change(bench, label="activate")
    while len(bench.burn_stamps()) < 5:
        stranger.step()
    assert_rested(bench.burn_stamps())
    burns = [vector.tolist() for _, vector in bench.vectors(COMMAND) if vector.any()]
    assert burns == [ASKED.tolist()] * 5


def test_lifecycle_parameters_and_orders(bench):
    stranger = Stranger(bench, origin_ns=0)
    bench.start(NODE, scenario="no_such_scenario", autostart=False, use_sim_time=True)
    state = bench.call(GetState, f"{NODE}/get_state", GetState.Request()).current_state
    assert state.label == "unconfigured"
    assert not change(bench, label="configure")
    assert "no_such_scenario" in bench.trigger("abort").message
    assert bench.set_parameter(NODE, "scenario", str(stranger.file)).successful
    assert not any(change(bench, id=number) for number in (0, 2, 3, 4, 6, 7, 10, 255))
    assert change(bench, id=Transition.TRANSITION_CONFIGURE)
    assert not any(change(bench, id=number) for number in (1, 4, 5, 7))
    assert change(bench, id=Transition.TRANSITION_ACTIVATE)
    assert not any(change(bench, id=number) for number in (1, 2, 3, 5, 6))
    assert not change(bench, label="configure")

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
    assert bench.heard[DECISION][-1].status[0].level == DiagnosticStatus.ERROR
    assert bench.trigger("abort").success
    assert stranger.step()["mode"] in ("aborting", "aborted")
    assert bench.trigger("resume").success
    assert stranger.step()["mode"] in ("approach", "hold")
    assert change(bench, label="deactivate")
    commands = len(bench.heard[COMMAND])
    bench.until(
        lambda: (
            "not active" in bench.diagnosis(NODE)["summary"]
            and stamp_of(bench.heard[DIAGNOSTICS][-1].header) == stranger.stamp_ns
        ),
        lambda: stranger.send(stranger.messages(), stranger.stamp_ns),
    )
    assert len(bench.heard[COMMAND]) == commands
    assert change(bench, label="activate")
    assert stranger.step()["mode"] != "inhibited"


def test_the_operator_holds_moves_the_goal_and_signals_capture(bench):
    def send_goal(frame="hill"):
        pose, answers = (
            PoseStamped(header=to_header(0, frame)),
            bench.heard[topics.OPERATOR_COMMANDS],
        )
        pose.pose.position.y, before = -50.0, len(answers)
        bench.until(bench.publisher(topics.GOAL).get_subscription_count)
        bench.publish(topics.GOAL, pose)
        return status_values(bench.until(lambda: answers[before:])[0])

    stranger = Stranger(bench)
    bench.listen(topics.OPERATOR_COMMANDS)
    stranger.start(use_sim_time=True)
    decision = stranger.step()
    assert (decision["leg"], decision["arrived"], decision["severity"]) == ("goal", "false", "ok")
    assert float(decision["time_to_go_s"]) > 0 < float(decision["delta_v_to_go_mps"])
    assert "accept_goals" in send_goal()["response"]
    assert bench.set_parameter(NODE, "accept_goals", True).successful
    assert "frame 'map'" in send_goal("map")["response"]
    assert send_goal()["accepted"] == "true"
    assert stranger.step()["goal_state"] == "[0.0, -50.0, 0.0, 0.0, 0.0, 0.0]"

    assert not bench.trigger("retreat").success
    assert bench.trigger("hold").success
    assert stranger.step()["waiting_for"] == "go"
    assert bench.trigger("go").success
    assert stranger.step()["state"] == "approach"
    signal = {topics.CAPTURE: Bool(data=True)}
    assert any(stranger.step(lambda m: m.update(signal))["state"] == "captured" for _ in range(20))
    burns = len(bench.burn_stamps())
    assert all(stranger.step()["state"] == "captured" for _ in range(6))
    assert len(bench.burn_stamps()) == burns


def test_it_docks_a_foreign_plant_on_a_running_clock_with_no_error(bench):
    arguments = foreign_plant.guidance_arguments(bench.folder, rate=6)
    bench.run(sys.executable, "-m", f"itcbf_guidance.nodes.{NODE}", *arguments)
    plant = foreign_plant.ForeignPlant(bench.node, fix_period_s=0.25, delay_s=(0.1, 0.7), seed=0)
    result = foreign_plant.dock(bench.node, bench.spin, plant, rate=6)
    assert result.docked, result
    assert result.overtaken_fixes > 20
    assert result.errors == []


@pytest.mark.parametrize("node", SETTINGS)
def test_a_dump_of_the_parameters_starts_the_same_node(bench, node):
    process = bench.start(node, scenario=bench.scenario())
    dumped, file = bench.parameters(node), bench.folder / "dump.yaml"
    file.write_text(yaml.dump({"/again/" + node: {"ros__parameters": dumped}}))
    assert bench.interrupt(process) == 0
    (bench.folder / "run.mcap").unlink(missing_ok=True)
    flags = "--ros-args", "-r", "__ns:=/again", "--params-file", file
    bench.run(sys.executable, "-m", f"itcbf_guidance.nodes.{node}", *flags)
    assert bench.parameters(f"again/{node}") == dumped


def test_on_the_wall_clock_it_commands_ahead_and_the_driver_fires(bench):
    timing = {"sample_period_s": 0.5, "dwell_time_s": 20, "duration_s": 600}
    stranger = Stranger(bench, timing=timing)
    bench.listen(FIRED)
    bench.start("thruster_driver_node", scenario=stranger.file)
    stranger.start(lead_s=1, planning_s=2)
    bench.until(lambda: bench.diagnosis("thruster_driver_node")["summary"])
    stranger.origin_ns, ahead_ns = time.time_ns(), []
    COMMAND.subscribe(
        bench.node, lambda m: ahead_ns.append(stamp_of(m.header) - time.time_ns()), qos.RELIABLE
    )

    def keep_up():
        while stranger.stamp_ns + SECOND // 2 <= time.time_ns():
            stranger.plant.advance()
        stranger.send(stranger.messages())

    bench.until(lambda: bench.burn_stamps(FIRED), keep_up)
    assert bench.burn_stamps(FIRED)[0] in bench.burn_stamps(COMMAND)
    assert {(ns - stranger.origin_ns) % (SECOND // 2) for ns, _ in bench.vectors(COMMAND)} == {0}
    leads_s = [float(status_values(message)["lead_s"]) for message in bench.heard[DECISION]]
    assert 0 < np.median(ahead_ns) <= max(leads_s) * SECOND
    assert leads_s[0] == 1
    levels = {message.status[0].level for message in bench.heard[DIAGNOSTICS]}
    assert DiagnosticStatus.ERROR not in levels


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [({}, "name a scenario"), ({"scenario": "paper", "lead_s": "soon"}, "lead_s must be a number")],
)
def test_a_bad_start_exits_with_status_2(bench, parameters, cause):
    process = bench.start(NODE, **parameters)
    assert bench.status(process) == 2
    assert cause in bench.output(process)

import time
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from rclpy.parameter import Parameter
from rclpy.time import Time
from ros_bench import HILL, HOP, PAUSE, SECOND

from itcbf_guidance.guidance.messages import Latency
from itcbf_guidance.nodes.guidance_node.inputs import Inputs, Observed
from itcbf_guidance.nodes.guidance_node.persistence import PersistentGuidance, Storage
from itcbf_guidance.nodes.guidance_node.scheduling import SLOW_STEP_S, ClockScheduler
from itcbf_guidance.nodes.guidance_node.stamped import Configuration
from itcbf_guidance.nodes.guidance_node.state_file import SavedState, retire
from itcbf_guidance.nodes.messages.writing import state_message
from itcbf_guidance.nodes.runtime import latency
from itcbf_guidance.nodes.runtime.process import Alarm
from itcbf_guidance.scenario import scenario_from_dict
from itcbf_guidance.sim.plant import Plant

SCENARIO = scenario_from_dict(HOP | {"obstacles": [], "guidance": {"law": "filter"}})
NOMINAL = np.array([0.0, -0.002, 0.0])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state" / "guidance.json"


def started(path, at_s=0, scenario=SCENARIO, **storage):
    guidance = PersistentGuidance(Configuration(scenario), Storage(path, **storage))
    guidance.timeline or guidance.start(at_s * SECOND, at_s * SECOND)
    return guidance


def ask_at_time_zero(guidance):
    return guidance.decide(0, Observed(*Plant(SCENARIO).sense(), NOMINAL))[0]


@pytest.mark.parametrize(
    ("first_fix_s", "origin_s", "last_burn_s"),
    [(130, 100, 120), (100, 100, None), (50, 50, None), (5000, 5000, 120)],
    ids=["goes on", "same start", "clock started over", "past the deadline"],
)
def test_a_default_file_is_believed_only_for_its_own_run(path, first_fix_s, origin_s, last_burn_s):
    SavedState(100 * SECOND, 120 * SECOND).store(path)
    started(path, first_fix_s)
    assert SavedState.load(path) == SavedState(
        origin_s * SECOND, last_burn_s and last_burn_s * SECOND
    )


def test_a_named_file_is_always_believed(path):
    SavedState(0, 120 * SECOND).store(path)
    assert ask_at_time_zero(started(path, named=True)).mode == "inhibited"


def test_an_orderly_stop_on_the_wall_clock_keeps_the_dwell(path):
    assert ask_at_time_zero(started(path, 1000)).burns
    retire(path, simulated=False)
    decision = ask_at_time_zero(started(path, 1005))
    assert (decision.burns, decision.next_opportunity_s) == (False, 15)


def test_an_abort_outlives_a_restart(path):
    assert started(path, named=True).command("abort").accepted
    assert ask_at_time_zero(started(path, named=True)).mode in ("aborting", "aborted")


def test_a_file_of_the_first_release_still_opens(path):
    path.parent.mkdir()
    path.write_text('{"format": 1, "origin_ns": 0, "last_burn_ns": -10000000000, "aborting": true}')
    decision = ask_at_time_zero(started(path, named=True))
    assert decision.mode in ("aborting", "aborted")
    assert decision.next_opportunity_s == 10


@pytest.mark.parametrize("named", [False, True])
def test_the_place_outlives_an_edit_of_the_mission_and_the_dwell_any_edit(path, named):
    here = PAUSE | {"position_m": HOP["chaser"]["position_m"]}
    mission = HOP | {"obstacles": [], "waypoints": [here]}

    def restarted(at_s, **sections):
        guidance = started(path, at_s, scenario_from_dict(mission | sections), named=named)
        fix = replace(Plant(SCENARIO).sense()[0], time_s=guidance.timeline.seconds(at_s * SECOND))
        return guidance, guidance.decide(round(fix.time_s / 5), Observed(fix))[0]

    guidance, first = restarted(1000)
    assert first.mission.visits
    assert guidance.command("go").accepted
    guidance.report(1005 * SECOND, NOMINAL)
    _, edited = restarted(1015, errors={"position_m": 0.01})
    assert (edited.time_s, edited.next_opportunity_s) == (15, 25)
    assert edited.mission.visits == first.mission.visits
    assert restarted(1020)[1].mission.leg == "goal"
    _, other = restarted(1020, waypoints=[PAUSE | {"name": "other"}])
    assert (other.mission.leg, other.mission.visits) == ("other", ())
    assert other.next_opportunity_s - other.time_s == 5


def test_the_dwell_outlives_a_change_of_state_file(path):
    decision = ask_at_time_zero(started(path, 1005, named=True, last_burn_ns=1000 * SECOND))
    assert (decision.burns, decision.next_opportunity_s) == (False, 15)


def test_a_burn_that_cannot_be_stored_is_not_commanded(path):
    guidance = started(path)
    path.unlink()
    path.mkdir()
    decision = ask_at_time_zero(guidance)
    assert (decision.mode, decision.burns) == ("inhibited", False)
    assert "cannot be stored" in decision.reason


@pytest.mark.parametrize("text", ["", "[]", '{"format": 2, "origin_ns": 0}'])
def test_a_damaged_file_is_refused_and_kept(path, text):
    path.parent.mkdir()
    path.write_text(text)
    with pytest.raises(ValueError, match="not a guidance state file"):
        started(path)
    assert path.read_text() == text


def test_a_report_may_be_stamped_a_little_off_and_an_echoed_coast_denies_nothing(path):
    guidance = started(path)
    assert ask_at_time_zero(guidance).burns
    guidance.report(5 * SECOND, np.zeros(3))
    assert guidance.awaits_report
    guidance.report(SECOND // 10, NOMINAL)
    assert not guidance.awaits_report
    assert SavedState.load(path).last_burn_ns == 0


def fly_with_a_slow_first_step(bench, guidance, rate, times_s):
    """Poll a scheduler at these times. Returns it, and each decision's (sample, extra lead)."""
    node, inputs, decided = bench.node, Inputs(SCENARIO, HILL, 3.0), []
    node.set_parameters([Parameter("use_sim_time", value=True)])

    def decide(sample, extra_lead_s):
        if not decided:
            done = time.monotonic() + 2 * SLOW_STEP_S
            bench.until(lambda: time.monotonic() > done)
        decided.append((sample, extra_lead_s))
        seen = replace(inputs.gather(sample * 5 * SECOND, 0.0), nominal_mps=NOMINAL)
        return guidance.decide(sample, seen, extra_lead_s)[0]

    scheduler = ClockScheduler(node, Alarm(node, lambda: None), guidance, inputs, decide, rate)
    for time_s in times_s:
        fix = state_message(time_s * SECOND, "hill", "chaser", np.array([0, -60.0, 0, 0, 0, 0]))
        node.get_clock().set_ros_time_override(Time(seconds=time_s))
        inputs.state.put(fix)
        scheduler.on_fix(fix)
        scheduler.poll()
    guidance.close()
    return scheduler, decided


def test_a_clock_that_runs_on_during_a_slow_step_is_allowed_for(bench, path):
    guidance = PersistentGuidance(
        Configuration(SCENARIO, latency=latency.stepped(5.0)), Storage(path)
    )
    scheduler, decided = fly_with_a_slow_first_step(bench, guidance, 0.0, [0, 1, 52])
    assert [sample for sample, _ in decided] == [1, 11]
    assert scheduler.timing["missed_samples"] == 9
    assert guidance.latency.planning_s > 0


def test_after_a_late_burn_the_next_is_decided_further_ahead(bench, path):
    guidance = PersistentGuidance(
        Configuration(SCENARIO, latency=Latency(lead_s=5.0)), Storage(path)
    )
    scheduler, decided = fly_with_a_slow_first_step(bench, guidance, 200.0, range(0, 1000))
    assert "cannot hold the rate of 200 times real time" in scheduler.alerts[0]
    extra_s = [extra_s for _, extra_s in decided]
    assert extra_s[:2] == [0, 18]
    assert decided[1][0] * 5 >= 200 * 2 * SLOW_STEP_S + 5 + 18
    assert extra_s[2] < extra_s[1]

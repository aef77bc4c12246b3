import time
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from rclpy.parameter import Parameter
from rclpy.time import Time
from ros_bench import HOP, SECOND

from itcbf_guidance.guidance.messages import Latency
from itcbf_guidance.nodes.guidance_node.inputs import Inputs, Observed
from itcbf_guidance.nodes.guidance_node.persistence import PersistentGuidance
from itcbf_guidance.nodes.guidance_node.scheduling import SLOW_STEP_S, ClockScheduler
from itcbf_guidance.nodes.guidance_node.state_file import SavedState, retire
from itcbf_guidance.nodes.messages.convert import state_message
from itcbf_guidance.nodes.runtime import latency
from itcbf_guidance.nodes.runtime.process import Alarm
from itcbf_guidance.scenario import scenario_from_dict
from itcbf_guidance.sim.plant import Plant

SCENARIO = scenario_from_dict(HOP | {"obstacles": [], "guidance": {"law": "filter"}})
WISH = np.array([0.0, -0.002, 0.0])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state" / "guidance.json"


def started(path, at_s=0, named=False):
    guidance = PersistentGuidance(SCENARIO, Latency(), path, named)
    guidance.timeline or guidance.start(at_s * SECOND, at_s * SECOND)
    return guidance


def wish_at_time_zero(guidance):
    return guidance.decide(0, Observed(*Plant(SCENARIO).sense(), WISH))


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
    assert wish_at_time_zero(started(path, named=True)).mode == "inhibited"


def test_an_orderly_stop_on_the_wall_clock_keeps_the_dwell(path):
    assert wish_at_time_zero(started(path, 1000)).burns
    retire(path, simulated=False)
    decision = wish_at_time_zero(started(path, 1005))
    assert (decision.burns, decision.next_opportunity_s) == (False, 15)


def test_an_abort_outlives_a_restart(path):
    assert started(path, named=True).order(abort=True)[0]
    assert wish_at_time_zero(started(path, named=True)).mode in ("aborting", "aborted")


def test_a_burn_that_cannot_be_stored_is_not_commanded(path):
    guidance = started(path)
    path.unlink()
    path.mkdir()
    decision = wish_at_time_zero(guidance)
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
    assert wish_at_time_zero(guidance).burns
    guidance.report(5 * SECOND, np.zeros(3))
    assert guidance.awaits_report
    guidance.report(SECOND // 10, WISH)
    assert not guidance.awaits_report
    assert SavedState.load(path).last_burn_ns == 0


def fly_with_a_slow_first_step(bench, guidance, rate, times_s):
    """Poll a scheduler at these times. Returns it, and each decision's (sample, extra lead)."""
    node, inputs, decided = bench.node, Inputs(SCENARIO, 3.0), []
    node.set_parameters([Parameter("use_sim_time", value=True)])

    def decide(sample, extra_lead_s):
        if not decided:
            done = time.monotonic() + 2 * SLOW_STEP_S
            bench.until(lambda: time.monotonic() > done)
        decided.append((sample, extra_lead_s))
        seen = replace(inputs.gather(sample * 5 * SECOND, 0.0), nominal_mps=WISH)
        return guidance.decide(sample, seen, extra_lead_s)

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
    guidance = PersistentGuidance(SCENARIO, latency.stepped(5.0), path, named=False)
    scheduler, decided = fly_with_a_slow_first_step(bench, guidance, 0.0, [0, 1, 52])
    assert [sample for sample, _ in decided] == [1, 11]
    assert scheduler.timing["missed_samples"] == 9
    assert guidance.latency.planning_s > 0


def test_after_a_late_burn_the_next_is_decided_further_ahead(bench, path):
    guidance = PersistentGuidance(SCENARIO, Latency(lead_s=5.0), path, named=False)
    _, decided = fly_with_a_slow_first_step(bench, guidance, 200.0, range(0, 1000))
    extra_s = [extra_s for _, extra_s in decided]
    assert extra_s[:2] == [0, 18]
    assert decided[1][0] * 5 >= 200 * 2 * SLOW_STEP_S + 5 + 18
    assert extra_s[2] < extra_s[1]

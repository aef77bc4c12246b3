import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from ros_bench import HILL, HOP, SECOND

from itcbf_guidance.nodes.guidance_node.inputs import Inputs
from itcbf_guidance.nodes.messages.writing import delta_v_message, state_message, tracks_message
from itcbf_guidance.orbit.kepler import kepler_flow
from itcbf_guidance.safety.values import Tracks
from itcbf_guidance.scenario import scenario_from_dict

SCENARIO = scenario_from_dict(HOP)


@pytest.fixture
def inputs():
    return Inputs(SCENARIO, HILL, 3.0)


def put_fix(inputs, time_s, frame="hill"):
    inputs.state.put(state_message(time_s * SECOND, frame, "chaser", np.full(6, float(time_s))))


def gather(inputs, time_s):
    return inputs.gather(time_s * SECOND, 0.0)


def test_a_sample_takes_the_newest_fix_that_is_not_after_it(inputs):
    for time_s in 3, 4, 10**6, 7:
        put_fix(inputs, time_s)
    assert inputs.gather(5 * SECOND, 5.0).fix.time_s == 4
    second = gather(inputs, 10)
    assert (second.fix.time_s, second.fault) == (7, None)
    put_fix(inputs, 7)
    assert gather(inputs, 15).fix is second.fix


def test_a_fault_lasts_until_a_good_message_comes(inputs):
    put_fix(inputs, 5)
    good = gather(inputs, 5).fix
    put_fix(inputs, 10, "odom")
    assert "frame 'odom', not 'hill'; if that is your name" in gather(inputs, 10).fault
    put_fix(inputs, 7)
    seen = gather(inputs, 15)
    assert seen.fix is good and seen.fault
    put_fix(inputs, 20, "/hill")
    assert gather(inputs, 20).fault is None


def test_of_fixes_that_overtake_each_other_the_newest_is_used(inputs):
    stamps_ns = np.arange(600) * SECOND // 10
    arrivals_ns = stamps_ns + np.random.default_rng(0).uniform(0.1, 0.3, 600) * SECOND
    order = np.argsort(arrivals_ns).tolist()
    assert (np.diff(order) < 0).sum() > 50
    for sample_ns in range(SECOND, 60 * SECOND, SECOND // 2):
        now_ns = sample_ns - SECOND // 4
        while arrivals_ns[order[0]] <= now_ns:
            fix = state_message(int(stamps_ns[order[0]]), "hill", "chaser", np.ones(6))
            inputs.state.put(fix, int(arrivals_ns[order.pop(0)]))
        seen = inputs.gather(sample_ns, 0.25)
        assert (seen.fault, seen.alerts) == (None, ())
        assert seen.fix.time_s == stamps_ns[arrivals_ns <= now_ns].max() / SECOND


@pytest.mark.parametrize("offset_s", [37, 18, 2, 86_400])
@pytest.mark.parametrize("good_at_first", [0, 3])
def test_stamps_ahead_of_the_clock_are_named_and_never_used(inputs, offset_s, good_at_first):
    for sample in range(20):
        now_ns = (5 * sample - 1) * SECOND + 100 * SECOND
        stamp_ns = now_ns + (sample >= good_at_first) * offset_s * SECOND
        inputs.tracks.put(tracks_message(stamp_ns, Tracks(0.0), HILL), now_ns)
        seen = inputs.gather(now_ns + SECOND, 0.25)
        if sample > good_at_first or not good_at_first:
            assert f"obstacle_tracks is stamped {offset_s} s ahead of the clock" in seen.fault
    assert (seen.tracks and seen.tracks.time_s) == (109 if good_at_first else None)


def test_stamps_far_behind_the_clock_are_named(inputs):
    inputs.tracks.put(tracks_message(62 * SECOND, Tracks(0.0), HILL), 99 * SECOND)
    assert gather(inputs, 100).alerts == ("obstacle_tracks is stamped 37 s behind the clock",)


def test_the_target_is_flown_to_the_time_of_the_fix(inputs):
    target = SCENARIO.orbit.target_state()
    inputs.target.put(state_message(SECOND, "eci", "target", target))
    for time_s in 0, 100:
        put_fix(inputs, time_s)
        expected = kepler_flow(SCENARIO.orbit.mu_m3ps2, target, np.array(time_s - 1.0))
        np.testing.assert_allclose(gather(inputs, time_s + 5).fix.target, expected, atol=1e-4)


def test_a_target_in_kilometres_is_a_fault(inputs):
    inputs.target.put(state_message(0, "eci", "target", SCENARIO.orbit.target_state() / 1e3))
    assert "target_state is not on an orbit like the scenario's" in gather(inputs, 0).fault


def test_a_target_that_orbits_far_too_low_is_a_fault(inputs):
    put_fix(inputs, 0)
    low = SCENARIO.orbit.target_state() * np.repeat([0.25, 2.0], 3)
    inputs.target.put(state_message(0, "eci", "target", low))
    assert gather(inputs, 0).fix is None
    assert "target_state is not on an orbit like the scenario's" in gather(inputs, 0).fault


def test_a_nominal_command_is_flown_once_and_only_while_fresh(inputs):
    inputs.nominal.put(delta_v_message(10 * SECOND, np.ones(3), HILL))
    given = [gather(inputs, time_s).nominal_mps for time_s in (5, 10, 15)]
    assert [each is not None for each in given] == [False, True, False]
    inputs.nominal.put(delta_v_message(16 * SECOND, np.ones(3), HILL))
    seen = gather(inputs, 40)
    assert (seen.nominal_mps, seen.alerts) == (None, ("nominal_delta_v is stale, and is ignored",))
    inputs.nominal.put(delta_v_message(45 * SECOND, np.full(3, np.nan), HILL))
    seen = gather(inputs, 45)
    assert (seen.nominal_mps, seen.fault) == (None, None)
    assert "nominal_delta_v has a delta-v that is not finite" in seen.alerts[0]


def test_a_slow_sensor_is_awaited_only_when_it_is_due(inputs):
    put_fix(inputs, 0)
    put_fix(inputs, 10)
    assert [inputs.overdue(time_s * SECOND) for time_s in (10, 15, 20)] == [False, False, True]

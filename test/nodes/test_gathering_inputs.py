import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from ros_bench import HOP, SECOND

from itcbf_guidance.nodes.guidance_node.inputs import Inputs
from itcbf_guidance.nodes.messages.convert import delta_v_message, state_message
from itcbf_guidance.orbit.kepler import kepler_flow
from itcbf_guidance.scenario import scenario_from_dict

SCENARIO = scenario_from_dict(HOP)


@pytest.fixture
def inputs():
    return Inputs(SCENARIO, 3.0)


def put_fix(inputs, time_s, frame="hill"):
    inputs.state.put(state_message(time_s * SECOND, frame, "chaser", np.full(6, float(time_s))))


def gather(inputs, time_s):
    return inputs.gather(time_s * SECOND, 0.0)


def test_a_sample_takes_the_newest_fix_that_is_not_after_it(inputs):
    for time_s in 3, 4, 10**6, 7:
        put_fix(inputs, time_s)
    assert gather(inputs, 5).fix.time_s == 4
    second = gather(inputs, 10)
    assert (second.fix.time_s, second.inhibit) == (7, None)
    put_fix(inputs, 7)
    assert gather(inputs, 15).fix is second.fix


def test_a_fault_inhibits_until_a_good_message_comes(inputs):
    put_fix(inputs, 5)
    put_fix(inputs, 2)
    assert "relative_state is out of order" in gather(inputs, 5).inhibit
    put_fix(inputs, 10, "odom")
    assert "frame 'odom'" in gather(inputs, 10).inhibit
    assert gather(inputs, 15).fix is None
    put_fix(inputs, 20)
    assert gather(inputs, 20).inhibit is None


def test_the_target_is_flown_to_the_time_of_the_fix(inputs):
    target = SCENARIO.orbit.target_state()
    inputs.target.put(state_message(SECOND, "eci", "target", target))
    for time_s in 0, 100:
        put_fix(inputs, time_s)
        expected = kepler_flow(SCENARIO.orbit.mu_m3ps2, target, np.array(time_s - 1.0))
        np.testing.assert_allclose(gather(inputs, time_s + 5).fix.target, expected, atol=1e-4)


def test_a_target_in_kilometres_inhibits(inputs):
    inputs.target.put(state_message(0, "eci", "target", SCENARIO.orbit.target_state() / 1e3))
    assert "target_state is not on an orbit like the scenario's" in gather(inputs, 0).inhibit


def test_a_target_that_orbits_far_too_low_inhibits(inputs):
    low = SCENARIO.orbit.target_state() * np.repeat([0.25, 2.0], 3)
    inputs.target.put(state_message(0, "eci", "target", low))
    assert "target_state is not on an orbit like the scenario's" in gather(inputs, 0).inhibit


def test_a_wish_is_flown_once_and_only_while_fresh(inputs):
    inputs.nominal.put(delta_v_message(10 * SECOND, np.ones(3)))
    wishes = [gather(inputs, time_s).nominal_mps for time_s in (5, 10, 15)]
    assert [wish is not None for wish in wishes] == [False, True, False]
    inputs.nominal.put(delta_v_message(16 * SECOND, np.ones(3)))
    seen = gather(inputs, 40)
    assert (seen.nominal_mps, seen.alerts) == (None, ("nominal_delta_v is stale, and is ignored",))
    inputs.nominal.put(delta_v_message(45 * SECOND, np.full(3, np.nan)))
    seen = gather(inputs, 45)
    assert (seen.nominal_mps, seen.inhibit) == (None, None)
    assert "nominal_delta_v has a delta-v that is not finite" in seen.alerts[0]


def test_a_slow_sensor_is_awaited_only_when_it_is_due(inputs):
    put_fix(inputs, 0)
    put_fix(inputs, 10)
    assert [inputs.overdue(time_s * SECOND) for time_s in (10, 15, 20)] == [False, False, True]

import time

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from ros_bench import HILL, HOP, SECOND

from itcbf_guidance.nodes.messages.topics import CLOCK, COMMAND, DIAGNOSTICS, FIRED
from itcbf_guidance.nodes.messages.writing import delta_v_message
from itcbf_guidance.scenario import scenario_from_dict, scenario_to_dict
from itcbf_guidance.thruster.emulator import local_urls
from itcbf_guidance.thruster.firing_log import read_firings
from itcbf_guidance.thruster.setup import with_default_vehicle

NODE = "thruster_driver_node"
BURN = np.array([0.1, -0.2, 0.05])


def start(bench, **parameters):
    bench.heard[DIAGNOSTICS].clear()
    bench.publisher(COMMAND)
    bench.publisher(CLOCK)
    # A killed driver stays in the graph for a while, so a count of subscriptions would not do.
    before = bench.endpoints(COMMAND, FIRED)
    process = bench.start(NODE, **parameters)
    bench.until(lambda: len(bench.endpoints(COMMAND, FIRED) - before) == 2)
    bench.until(lambda: bench.diagnosis(NODE)["summary"])
    return process


def set_clock(bench, time_s):
    def shown():
        stamp = bench.heard[DIAGNOSTICS][-1].header.stamp
        return stamp.sec == time_s

    bench.until(shown, lambda: bench.set_clock(time_s * SECOND))


def answer(bench, stamp_ns, delta_v=BURN, frame="hill", clock_ns=None):
    """The driver's report on a command, and its diagnostics just after."""

    def settled():
        diagnosis = bench.diagnosis(NODE)
        return int(diagnosis["fired"]) + int(diagnosis["refused"])

    before, reports = settled(), len(bench.heard[FIRED])
    message = delta_v_message(stamp_ns, delta_v, HILL)
    message.header.frame_id = frame
    bench.publish(COMMAND, message)
    bench.until(lambda: settled() > before, lambda: clock_ns and bench.set_clock(clock_ns))
    if bench.diagnosis(NODE).get("cause") == "repeated":
        return None, bench.diagnosis(NODE)
    bench.until(lambda: len(bench.heard[FIRED]) > reports)
    assert bench.vectors(FIRED)[reports][0] == stamp_ns
    return bench.vectors(FIRED)[reports][1].tolist(), bench.diagnosis(NODE)


def test_it_enforces_its_rules_through_a_clock_jump_and_a_kill(bench):
    bench.listen(FIRED, DIAGNOSTICS)
    parameters = {"scenario": bench.scenario(), "use_sim_time": True}
    process = start(bench, **parameters)
    assert answer(bench, 100 * SECOND, clock_ns=100 * SECOND)[0] == BURN.tolist()
    assert answer(bench, 100 * SECOND)[0] is None
    for time_s, clock_s, delta_v, frame, cause in [
        (115, 115, BURN, "hill", "inside the dwell"),
        (120, 120, 10 * BURN, "hill", "above the maximum"),
        (125, 125, np.nan * BURN, "hill", "not finite"),
        (130, 130, BURN, "eci", "frame 'eci'"),
        (135, 150, BURN, "hill", "late"),
    ]:
        if clock_s > time_s:
            set_clock(bench, clock_s)
        fired, diagnosis = answer(bench, time_s * SECOND, delta_v, frame, clock_s * SECOND)
        assert fired == [0, 0, 0]
        assert cause in diagnosis["summary"]
    set_clock(bench, 10)
    assert answer(bench, 10 * SECOND)[0] is None

    bench.kill(process)
    process = start(bench, **parameters)
    fired, diagnosis = answer(bench, 110 * SECOND, clock_ns=110 * SECOND)
    assert (fired, diagnosis["cause"]) == ([0, 0, 0], "dwell")
    assert answer(bench, 120 * SECOND, clock_ns=120 * SECOND)[0] == BURN.tolist()
    assert bench.burn_stamps(FIRED) == [100 * SECOND, 120 * SECOND]
    assert bench.interrupt(process) == 0


def test_on_a_link_and_the_wall_clock_it_fires_only_once_armed(bench):
    flown = scenario_to_dict(with_default_vehicle(scenario_from_dict(HOP)))
    scenario, log = bench.scenario(**flown), bench.folder / "emulator.jsonl"
    near, far = local_urls("udp", bench.folder)
    bench.listen(FIRED, DIAGNOSTICS)
    start(bench, scenario=scenario, link=near)
    first = bench.heard[DIAGNOSTICS][0].status[0]
    assert (first.level, first.message.partition(":")[0]) == (first.WARN, "connecting")
    bench.itcbf("emulator", scenario, "--link", far, "--log", log)
    bench.until(lambda: bench.diagnosis(NODE)["link_up"] == "true")

    fired, diagnosis = answer(bench, time.time_ns() + SECOND)
    assert (fired, diagnosis["cause"]) == ([0, 0, 0], "disarmed")
    assert bench.trigger("arm").success
    stamp_ns = time.time_ns() + SECOND
    fired, diagnosis = answer(bench, stamp_ns, BURN / 10)
    np.testing.assert_allclose(fired, BURN / 10, atol=1e-8)
    assert time.time_ns() > stamp_ns
    assert float(diagnosis["propellant_kg"]) < flown["vehicle"]["propellant_kg"]
    assert [entry.time_s for entry in read_firings(log)] == pytest.approx([stamp_ns / SECOND])

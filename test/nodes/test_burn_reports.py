import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from ros_bench import HILL, HOP, SECOND

from itcbf_guidance.nodes.messages.writing import delta_v_message
from itcbf_guidance.nodes.plant_simulator_node.burns import BurnReports
from itcbf_guidance.scenario import scenario_from_dict
from itcbf_guidance.sim.plant import Plant
from itcbf_guidance.thruster.firing_log import Entry, FiringLog
from itcbf_guidance.thruster.packets import Result
from itcbf_guidance.thruster.setup import propulsion_of, with_default_vehicle

BURN = np.array([0.01, -0.02, 0.005])


def test_a_firing_flies_on_time_and_once_however_late_its_report(tmp_path):
    scenario = with_default_vehicle(scenario_from_dict(HOP))
    vehicle, plant, path = scenario.vehicle, Plant(scenario, settle_s=10), tmp_path / "log.jsonl"
    on_ns = propulsion_of(vehicle).on_times_ns(BURN, vehicle.mass_kg, vehicle.attitude_xyzw)
    burns, log = BurnReports(scenario, plant, HILL, path), FiringLog(path)
    burns.on_command(delta_v_message(5 * SECOND, BURN, HILL))
    for sample in range(20):
        if sample == 2:
            log.append(Entry(1, Result.FIRED, 5.0, 0.0, 0.0, on_ns, on_ns))
        if sample == 15:
            burns.on_report(delta_v_message(5 * SECOND, BURN, HILL))
        burns.fly()
        plant.advance()
    log.close()
    (impulse,) = plant.finish().impulses
    assert (impulse.time_s, impulse.commanded_mps) == (5.0, tuple(BURN))
    np.testing.assert_allclose(impulse.applied_mps, BURN, atol=1e-8)

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import linprog
from scipy.spatial.transform import Rotation
from vehicles import CENTRED, CORNERS, EQUIPPED, IDEAL, OFFSET, PAIRS, vehicle_of, with_valves

from itcbf_guidance.safety.values import BurnTiming
from itcbf_guidance.scenario import load_scenario, scenario_from_dict, scenario_to_dict
from itcbf_guidance.scenario.model import Errors, Thruster
from itcbf_guidance.scenario.shipped import shipped_scenarios
from itcbf_guidance.thruster.errors import SetupError
from itcbf_guidance.thruster.layout import Layout
from itcbf_guidance.thruster.setup import (
    burn_duration_s,
    burn_timing,
    check_setup,
    propulsion_of,
    spare_error_fraction,
    with_default_vehicle,
)

LEVEL = (0, 0, 0, 1)
LAYOUTS = {"centred": CENTRED, "pairs": PAIRS, "corners": CORNERS, "offset": OFFSET}


def directions(count):
    vectors = np.random.default_rng(1).normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1)[:, None]


@pytest.mark.parametrize("name", ["centred", "pairs", "corners"])
def test_on_times_are_the_cheapest_that_give_no_torque(name):
    layout = Layout(LAYOUTS[name])
    torques = np.cross([n.position_m for n in LAYOUTS[name]], layout.forces_n)
    wrench = np.hstack([layout.forces_n, torques]).T
    for impulse in 30 * directions(25):
        on_times = layout.on_times_s(impulse)
        wanted = np.concatenate([impulse, np.zeros(3)])
        assert (on_times >= 0).all()
        np.testing.assert_allclose(wrench @ on_times, wanted, atol=1e-6)
        cheapest = linprog(layout.thrust_n, A_eq=wrench, b_eq=wanted).fun
        assert layout.thrust_n @ on_times == pytest.approx(cheapest, rel=1e-6)


def test_torque_that_cannot_be_cancelled_costs_no_propellant():
    on_times = Layout(OFFSET).on_times_s(np.array([10.0, -20.0, 0.0]))
    np.testing.assert_allclose(on_times, [0.1, 0, 0, 0.2, 0, 0], atol=1e-9)


def test_a_layout_with_a_blind_side_is_refused():
    with pytest.raises(SetupError, match=r"vehicle\.thrusters.*-z axis"):
        Layout(CENTRED[:5])


@pytest.mark.parametrize("name", LAYOUTS)
def test_rounding_and_duration_bounds_hold_and_are_tight(name):
    vehicle = vehicle_of(with_valves(LAYOUTS[name], 0.01, 0.004), valve_delay_s=0.02)
    propulsion = propulsion_of(vehicle)
    sizes = np.geomspace(1e-3, 0.5, 600)
    errors, shares = [], []
    for size, direction in zip(sizes, directions(600), strict=True):
        on_times = np.array(propulsion.on_times_ns(size * direction, 500, LEVEL))
        assert ((on_times == 0) | (on_times >= 12_000_000)).all()
        assert not (on_times % 4_000_000).any()
        fired = propulsion.delta_v_mps(on_times, 500, LEVEL)
        errors.append(np.linalg.norm(fired - size * direction))
        shares.append((0.02 + on_times.max() / 1e9) / propulsion.timing.duration_s(size))
    assert 0.3 * propulsion.rounding_mps < max(errors) <= propulsion.rounding_mps
    assert 0.85 < max(shares) <= 1


def test_attitude_turns_the_command_onto_the_body():
    propulsion = propulsion_of(vehicle_of(CENTRED))
    nose_along_y = Rotation.from_euler("z", 90, degrees=True).as_quat()
    on_times = propulsion.on_times_ns([0, 0.1, 0], 500, nose_along_y)
    assert np.flatnonzero(on_times).tolist() == [0]
    fired = propulsion.delta_v_mps(on_times, 500, nose_along_y)
    np.testing.assert_allclose(fired, [0, 0.1, 0], atol=1e-9)


def test_a_long_burn_agrees_with_integrating_the_mass():
    propulsion = propulsion_of(vehicle_of(CENTRED))
    on_times = propulsion.on_times_ns([100.0, 0, 0], 500, LEVEL)
    flow = 100 / (220 * 9.80665)
    span = (0, on_times[0] / 1e9)
    speed, mass = solve_ivp(lambda _, y: [100 / y[1], -flow], span, [0, 500], rtol=1e-10).y[:, -1]
    assert speed == pytest.approx(100, rel=1e-6)
    assert propulsion.propellant_kg(on_times) == pytest.approx(500 - mass)


def test_without_a_vehicle_burns_are_impulses():
    assert burn_timing(IDEAL) == BurnTiming()
    assert burn_duration_s(IDEAL, np.array([0.5, 0, 0])) == 0


def test_a_burn_lasts_for_the_valve_delay_and_the_longest_on_time():
    duration = burn_duration_s(EQUIPPED, np.array([0.3, -0.4, 0]))
    assert duration == pytest.approx(0.005 + 0.4 / 0.25, rel=1e-3)
    assert burn_duration_s(EQUIPPED, np.zeros(3)) == 0


@pytest.mark.parametrize(("largest", "words"), [(6.0, "can take 24"), (math.inf, "no limit")])
def test_a_burn_that_outlasts_the_dwell_is_refused(largest, words):
    with pytest.raises(SetupError, match=f"max_impulse_mps.*{words}.*dwell of 20 s.*below 4.99"):
        check_setup(replace(EQUIPPED, thruster=Thruster(0.001, largest)))


def test_rounding_beyond_the_errors_is_refused():
    with pytest.raises(SetupError, match=r"errors\.impulse_mps.*can round a burn by 0.000108"):
        check_setup(replace(EQUIPPED, errors=Errors(impulse_mps=1e-5, impulse_fraction=0.02)))


@pytest.mark.parametrize("name", shipped_scenarios())
def test_the_default_vehicle_fits_within_the_scenario(name):
    scenario = with_default_vehicle(load_scenario(name))
    check_setup(scenario)
    assert with_default_vehicle(scenario) is scenario
    assert scenario_from_dict(scenario_to_dict(scenario)) == scenario

    propulsion, errors = propulsion_of(scenario.vehicle), scenario.errors
    limits = max(scenario.thruster.min_impulse_mps, 1e-6), scenario.thruster.max_impulse_mps
    for size, direction in zip(np.geomspace(*limits, 50), directions(50), strict=True):
        on_times = propulsion.on_times_ns(size * direction, 400, LEVEL)
        strong = np.array(on_times) * (1 + spare_error_fraction(scenario) / 2)
        error = np.linalg.norm(propulsion.delta_v_mps(strong, 400, LEVEL) - size * direction)
        assert error <= errors.impulse_mps + errors.impulse_fraction * size + 1e-9

"""Small scenarios, and a way to fly them through the plant with no guidance."""

import json

import numpy as np

from itcbf_guidance.guidance.messages import Decision
from itcbf_guidance.report.recorder import RunRecorder
from itcbf_guidance.scenario import scenario_from_dict, scenario_to_dict
from itcbf_guidance.sim.plant import Plant

ORBIT = {"semi_major_axis_m": 6.8e6, "inclination_deg": 51.6}
TIMING = {"sample_period_s": 2, "dwell_time_s": 20, "duration_s": 400}
ERRORS = {
    "position_m": 0.05,
    "position_fraction": 0.001,
    "velocity_mps": 0.001,
    "velocity_per_s": 1e-6,
    "impulse_mps": 0.0005,
    "impulse_fraction": 0.02,
    "acceleration_mps2": 2e-6,
    "track_position_m": 0.5,
    "track_velocity_mps": 0.002,
}
CORRIDOR = {"axis": [0, -2, 0], "half_angle_deg": 10, "range_m": 50}
PORT = {"position_tolerance_m": 0.1, "speed_tolerance_mps": 0.04, "closing_speed_mps": [0.05, 0.1]}


def scenario(**sections):
    """A chaser at rest 500 m behind its goal, with these sections put in."""
    return scenario_from_dict(
        {
            "format": 1,
            "orbit": ORBIT,
            "chaser": {"position_m": [0, -500, 0]},
            "timing": TIMING,
            "goal": {"position_tolerance_m": 1, "speed_tolerance_mps": 0.01},
            **sections,
        }
    )


def docking(position_m, velocity_mps, **sections):
    chaser = {"position_m": position_m, "velocity_mps": velocity_mps}
    return scenario(chaser=chaser, goal=PORT, constraints={"corridor": CORRIDOR}, **sections)


def obstacle(name="rock", radius_m=50, position_m=(0, -250, 0), **keys):
    return {"name": name, "radius_m": radius_m, "position_m": list(position_m), **keys}


def decision(time_s, delta_v=(0, 0, 0), mode="approach", reason="on plan", certified=True, **more):
    delta_v = np.array(delta_v, float)
    return Decision(time_s, delta_v, mode, reason, certified, time_s + 20, time_s, **more)


def fly(scenario, burns=None, seed=0, out=None, duration_s=0.0, each=lambda plant: None):
    """Fly `burns`, a mapping from time to delta-v, calling `each(plant)` before every sample's."""
    plant = Plant(scenario, seed, RunRecorder(scenario, seed, out))
    while not plant.ended:
        each(plant)
        if plant.time_s in (burns or {}):
            plant.fire(plant.time_s, np.array(burns[plant.time_s], float), None, duration_s)
        plant.advance()
    return plant.finish()


def hop(**sections):
    """A short way round one obstacle, with small errors: quick for guidance to fly."""
    usual = {
        "name": "hop",
        "chaser": {"position_m": [0, -60, 0]},
        "obstacles": [obstacle("rock", 5, (0, -30, 0), motion="hill_fixed")],
        "timing": {"sample_period_s": 10, "dwell_time_s": 20, "duration_s": 600},
        "errors": {"position_m": 0.01, "velocity_mps": 1e-4, "impulse_mps": 5e-4},
    }
    return scenario(**usual | sections)


def hop_file(folder, **sections):
    path = folder / "scenario.json"
    path.write_text(json.dumps(scenario_to_dict(hop(**sections))))
    return path

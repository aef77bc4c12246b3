"""Seeded dockings, from CubeSats to stations, with the numbers that an engineer would change.

None is chosen by whether guidance or its budget can dock it. The thruster is only made strong
enough to hover in the corridor, and the deadline long enough to fly it.
"""

import math
from dataclasses import dataclass

import numpy as np

from itcbf_guidance.orbit.arrays import perpendiculars, unit
from itcbf_guidance.scenario import Scenario, scenario_from_dict
from itcbf_guidance.thruster.setup import with_default_vehicle

Span = tuple[float, float]


@dataclass(frozen=True)
class Kind:
    """The ranges for one size of spacecraft."""

    port_m: Span
    range_m: Span
    tolerance_m: Span
    least_closing_mps: Span
    dwell_s: Span
    max_impulse_mps: Span


KINDS = {
    "cubesat": Kind((0.2, 1), (8, 25), (0.02, 0.06), (0.005, 0.012), (2, 20), (0.002, 0.03)),
    "servicer": Kind((1, 5), (25, 100), (0.05, 0.15), (0.015, 0.04), (4, 60), (0.02, 0.5)),
    "station": Kind((2, 30), (50, 250), (0.08, 0.15), (0.04, 0.06), (5, 120), (0.04, 2)),
}
ORBITS = [
    {"semi_major_axis_m": 6.795e6, "eccentricity": 5e-4, "inclination_deg": 51.6, "gravity": "j2"},
    {"semi_major_axis_m": 7.078e6, "eccentricity": 1e-3, "inclination_deg": 98.2, "gravity": "j2"},
    {"semi_major_axis_m": 2.656e7, "inclination_deg": 55},
    {"semi_major_axis_m": 4.2164e7},
    {"semi_major_axis_m": 1.0e7, "eccentricity": 0.3, "inclination_deg": 28},
    {"semi_major_axis_m": 1.9e6, "eccentricity": 0.02, "mu_m3ps2": 4.9028e12},
]
PORTS = [(0, -1, 0), (0, 1, 0), (1, 0, 0), (-1, 0, 0), (0, 0, 1), (0.5, -0.7, 0.5)]
DRAWS = ("random", "random", "bias", "adversarial")
#: The shares of dockings that start inside the corridor, and that have finite burns.
_INSIDE, _FINITE = 0.35, 0.15
#: A longer run is sampled more slowly, down to this period.
_MOST_SAMPLES, _SLOWEST_SAMPLE_S = 2500, 2.0


def generate(seed: int) -> Scenario:
    """Docking number `seed`."""
    random = np.random.default_rng([seed, 0xD0C])

    def between(low: float, high: float) -> float:
        """Evenly in the logarithm, to two digits."""
        return float(f"{math.exp(random.uniform(math.log(low), math.log(high))):.2g}")

    name = list(KINDS)[seed % len(KINDS)]
    kind = KINDS[name]
    orbit = ORBITS[random.integers(len(ORBITS))] | {"true_anomaly_deg": random.uniform(0, 360)}
    periapsis_m = orbit["semi_major_axis_m"] * (1 - orbit.get("eccentricity", 0))
    rate = math.sqrt(orbit.get("mu_m3ps2", 3.986e14) / periapsis_m**3)
    axis = unit(np.array(PORTS[random.integers(len(PORTS))], float))
    port_m, range_m, tolerance_m, low_mps = (
        between(*span)
        for span in (kind.port_m, kind.range_m, kind.tolerance_m, kind.least_closing_mps)
    )
    half_angle_deg, slope = between(3, 20), between(0.0015, 0.004)

    # Half as long again as the speed limit allows, and up to twice that.
    duration_s = random.uniform(1.5, 3) * math.log1p(slope * range_m / (2.5 * low_mps)) / slope
    velocity_mps = np.zeros(3)
    if random.random() < _INSIDE:
        along_m = range_m * random.uniform(0.1, 1.2)
        aside_m = along_m * math.tan(math.radians(half_angle_deg)) * random.uniform(-0.3, 0.3, 2)
        start_m = (port_m + along_m) * axis + aside_m @ np.array(perpendiculars(axis))
        velocity_mps = -axis * low_mps * random.choice([0.0, 1.0, 2.0])
    else:
        heading = random.normal(size=3) * (0.2, 0.0, 0.1) + (0, random.choice([-1, 1]), 0)
        start_m = port_m * axis + range_m * random.uniform(1.5, 5) * unit(heading)
        duration_s += random.uniform(2000, 4000)
    period_s = 1.0 if duration_s < _MOST_SAMPLES else _SLOWEST_SAMPLE_S
    dwell_s = period_s * max(round(between(*kind.dwell_s) / period_s), 2)
    hover_mps2 = 3 * rate**2 * (port_m + range_m) + 2 * rate * 2 * low_mps
    largest_mps = max(between(*kind.max_impulse_mps), float(f"{3 * hover_mps2 * dwell_s:.2g}"))

    fix_m = tolerance_m * between(0.05, 0.7)
    fraction = min(between(5e-4, 1e-2), 0.7 * fix_m / port_m)
    scenario = scenario_from_dict(
        {
            "format": 1,
            "name": f"{name}_{seed}",
            "orbit": orbit,
            "chaser": {"position_m": start_m.tolist(), "velocity_mps": velocity_mps.tolist()},
            "timing": {
                "sample_period_s": period_s,
                "dwell_time_s": dwell_s,
                "duration_s": period_s * round((duration_s + 8 * dwell_s) / period_s),
            },
            "goal": {
                "position_m": (port_m * axis).tolist(),
                "position_tolerance_m": tolerance_m,
                "speed_tolerance_mps": low_mps * between(0.5, 1),
                "closing_speed_mps": [low_mps, low_mps * between(2, 3)],
            },
            "constraints": {
                "corridor": {
                    "axis": axis.tolist(),
                    "half_angle_deg": half_angle_deg,
                    "range_m": range_m,
                },
                "speed_limit": {"at_goal_mps": low_mps * between(3, 5), "slope_per_s": slope},
            },
            "thruster": {
                "min_impulse_mps": min(low_mps * between(0.01, 0.05), largest_mps / 10),
                "max_impulse_mps": largest_mps,
            },
            "errors": {
                "position_m": fix_m - fraction * port_m,
                "position_fraction": fraction,
                "velocity_mps": low_mps * between(0.005, 0.06),
                "velocity_per_s": between(2e-6, 2e-5),
                "impulse_mps": low_mps * between(0.002, 0.01),
                "impulse_fraction": between(0.005, 0.1),
                "acceleration_mps2": (push_mps2 := between(3e-7, 5e-6)),
            },
            "truth": {
                "error_draw": DRAWS[random.integers(len(DRAWS))],
                "acceleration_mps2": (0.8 * push_mps2 * unit(random.normal(size=3))).tolist(),
            },
        }
    )
    return with_default_vehicle(scenario) if random.random() < _FINITE else scenario

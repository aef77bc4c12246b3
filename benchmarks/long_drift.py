"""What a check of passive safety costs, and how near it comes to the true margin.

    python -m benchmarks.long_drift

The unit is that of guidance_speed.py, in CPU time. The true margin is that of the drift with no
errors, by numerical integration. Exits 1 unless every drift is proved, within 200 units.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from itcbf_guidance.guidance.preview import first_situation
from itcbf_guidance.orbit.arrays import norm
from itcbf_guidance.orbit.bodies import fly_offsets
from itcbf_guidance.orbit.hill import from_hill, to_hill
from itcbf_guidance.safety.certificate import certify_present
from itcbf_guidance.safety.situation import Situation
from itcbf_guidance.safety.values import Estimate
from itcbf_guidance.scenario import load_scenario, scenario_from_dict

from .solve_peers import integrate

MOST_UNITS = 200
ORBIT = {"semi_major_axis_m": 6798000, "eccentricity": 5e-4, "inclination_deg": 51.64}
COELLIPTIC = [-2506.1, -9991.32, 0, 0.0006, 4.2265, 0]
#: The Hill state, the zone's radius, the horizon, and errors of position, velocity and push.
CASES = {
    "2.5 km below, no errors": (COELLIPTIC, 2000, 86400, (0, 0, 0)),
    "2.5 km below": (COELLIPTIC, 2000, 86400, (3, 0.005, 1e-6)),
    "20 km below, 300 km behind": ([-26600, -3e5, 0, 1.5, 33.7, 0], 2000, 86400, (3, 0.005, 1e-6)),
    "Safety ellipse": ([0, -200, 100, -0.1126, 0, 0], 30, 17400, (0.5, 0.0005, 1e-7)),
}


def cpu_s(work: Callable[[], object], repeats: int) -> float:
    work()
    started = time.process_time()
    for _ in range(repeats):
        work()
    return (time.process_time() - started) / repeats


def situation(
    state: list[float], radius_m: float, horizon_s: float, errors: tuple[float, float, float]
) -> Situation:
    zone = {"name": "zone", "radius_m": radius_m, "position_m": [0, 0, 0], "motion": "hill_fixed"}
    scenario = scenario_from_dict(
        {
            "format": 1,
            "orbit": {**ORBIT, "gravity": "j2"},
            "chaser": {"position_m": state[:3], "velocity_mps": state[3:]},
            "obstacles": [{**zone, "passive_safety_s": horizon_s}],
            "timing": {"sample_period_s": 5, "dwell_time_s": 60, "duration_s": 600},
            "goal": {
                "position_m": [0, -5000, 0],
                "position_tolerance_m": 1,
                "speed_tolerance_mps": 1,
            },
            "errors": {"acceleration_mps2": errors[2]},
        }
    )
    return replace(first_situation(scenario), estimate=Estimate(0.0, np.array(state), *errors[:2]))


def nearest_m(now: Situation, horizon_s: float) -> float:
    times = np.arange(0.0, horizon_s, 2.0)
    start = from_hill(now.target, now.state)[None]
    offsets = fly_offsets(now.reference.gravity, now.target, start, times)[:, 0]
    return float(norm(to_hill(now.target, offsets)[:, :3]).min())


def main() -> int:
    orbit = load_scenario("paper").orbit
    unit = partial(integrate, orbit.mu_m3ps2, orbit.target_state(), np.linspace(0, 45, 11))
    print("| Drift | Horizon, h | Margin with no errors, m | Proved, m | Units |")
    print("|---" * 5 + "|")
    passed = True
    for name, (state, radius_m, horizon_s, errors) in CASES.items():
        now = situation(state, radius_m, horizon_s, errors)
        units = cpu_s(partial(certify_present, now), 20) / cpu_s(unit, 200)
        true_m, proved_m = (
            nearest_m(now, horizon_s) - radius_m,
            certify_present(now).margins["drift zone"],
        )
        print(
            f"| {name} | {horizon_s / 3600:.3g} | {true_m:,.0f} | {proved_m:,.0f} | {units:.0f} |"
        )
        passed &= 0 < proved_m <= true_m and units <= MOST_UNITS
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())

"""The planner's fuel beside the optimum that Clarabel finds on a fine grid of burn times.

    python -m benchmarks.transfer_fuel [--count 24] [--first 0]

Each case is a free transfer with no errors, of 0.3 to 30 orbits, on an orbit of e up to 0.8. The
optimum shares nothing with the planner: it has its own linear motion, from Kepler's equation, it
may use the whole of both tolerances, it knows no dwell, and it tries many times of arrival. Exits
1 if a plan takes 2% more than the optimum, or 2% more when its deadline is doubled.
"""

import argparse
import sys
import time
from dataclasses import replace

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar

from itcbf_guidance import Scenario, plan
from itcbf_guidance.scenario import scenario_from_dict

ORBITS = (0.3, 0.6, 1.0, 2.0, 5.0, 12.0, 30.0, 0.45)
ECCENTRICITIES = (0.0, 0.8, 0.1, 0.5, 0.02)
ALLOWED = 1.02
#: Burn times are this far apart, in true anomaly and in eccentric anomaly, and so are arrivals.
_BURN_STEP_RAD, _ARRIVAL_STEP_RAD = 0.03, 0.4


def case(seed: int) -> Scenario:
    """The chaser is near enough for the linear motion to hold over the whole flight."""
    random = np.random.default_rng(seed)
    orbits, e = ORBITS[seed % len(ORBITS)], ECCENTRICITIES[seed % len(ECCENTRICITIES)]
    axis_m = random.uniform(6.9e6, 9e6) / (1 - e)
    rate = (3.986004418e14 / axis_m**3) ** 0.5
    sample_s, size_m = float(round(0.002 / rate)), 300 / max(orbits, 1) ** 0.5
    return scenario_from_dict(
        {
            "format": 1,
            "orbit": {
                "semi_major_axis_m": axis_m,
                "eccentricity": e,
                "inclination_deg": 50.0,
                "true_anomaly_deg": random.uniform(0, 360),
            },
            "chaser": {
                "position_m": (size_m * random.normal(size=3) * (0.2, 1.0, 0.2)).tolist(),
                "velocity_mps": (0.1 * size_m * rate * random.normal(size=3)).tolist(),
            },
            "timing": {
                "sample_period_s": sample_s,
                "dwell_time_s": 2 * sample_s,
                "duration_s": sample_s * round(orbits * 2 * np.pi / rate / sample_s),
            },
            "goal": {
                "position_m": (0.05 * size_m * random.normal(size=3)).tolist(),
                "position_tolerance_m": 1e-3 * size_m,
                "speed_tolerance_mps": 5e-4 * size_m * rate,
            },
        }
    )


class Optimum:
    """The least fuel, in units in which the orbit's semi-major axis and mean motion are 1."""

    def __init__(self, scenario: Scenario) -> None:
        orbit, goal, chaser = scenario.orbit, scenario.goal, scenario.chaser
        self._e, self._rate = orbit.eccentricity, 2 * np.pi / orbit.period_s
        self._first = self._mean_anomaly(np.radians(orbit.true_anomaly_deg))
        self._last = self._first + self._rate * scenario.timing.duration_s
        # Lengths are then over the chaser's range, which keeps the solver's numbers near 1.
        self._size_m = float(np.linalg.norm(chaser.position_m))
        units = self._size_m * np.repeat([1.0, self._rate], 3)
        start = np.array(chaser.position_m + chaser.velocity_mps) / units
        self._start = np.linalg.solve(self._motion(np.array([self._first]))[0], start)
        self._goal = np.array(goal.position_m + goal.velocity_mps) / units
        self._radii = np.array([goal.position_tolerance_m, goal.speed_tolerance_mps]) / units[::3]
        self._times = self._grid(_BURN_STEP_RAD)
        self._kicks = np.linalg.inv(self._motion(self._times))[:, :, 3:]

    def fuel_mps(self) -> float:
        arrivals = self._grid(_ARRIVAL_STEP_RAD)[1:]
        # The last orbits are all tried, and the earlier ones ever more thinly.
        back = np.unique(np.append(np.arange(40), np.geomspace(40, 4000, 40)).astype(int))
        arrivals = arrivals[::-1][back[back < len(arrivals)]][::-1]
        costs = [self._cost(arrival) for arrival in arrivals]
        best = int(np.argmin(costs))
        about = arrivals[max(best - 1, 0)], arrivals[min(best + 1, len(arrivals) - 1)]
        closer = minimize_scalar(self._cost, bounds=about, options={"maxiter": 8})
        return min(costs[best], closer.fun) * self._size_m * self._rate

    def _cost(self, arrival: float) -> float:
        """The dual: the most λ·w less the tolerances' worth, with the primer nowhere above 1."""
        inverse = np.linalg.inv(self._motion(np.array([arrival]))[0])
        kicks = np.concatenate([self._kicks[self._times < arrival], inverse[None, :, 3:]])
        scale = 1 / np.sqrt((kicks**2).mean(axis=(0, 2)))
        cones = np.zeros((len(kicks) + 2, 4, 8))
        cones[:-2, 1:, :6] = kicks.swapaxes(1, 2) * scale
        cones[-2:, 1:, :6] = inverse.T.reshape(2, 3, 6) * scale
        cones[-2, 0, 6] = cones[-1, 0, 7] = 1.0
        limits = np.zeros(cones.shape[:2])
        limits[:-2, 0] = 1.0
        cost = np.append((self._start - inverse @ self._goal) * scale, self._radii)
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        # Times are added wherever the primer exceeds 1, until it does so nowhere on the grid.
        used = np.arange(len(cones)) % max(len(cones) // 40, 1) == 0
        used[-3:] = True
        while True:
            found = clarabel.DefaultSolver(
                sparse.csc_matrix((8, 8)),
                cost,
                sparse.csc_matrix(-cones[used].reshape(-1, 8)),
                limits[used].ravel(),
                [clarabel.SecondOrderConeT(4)] * int(used.sum()),
                settings,
            ).solve()
            primer = np.pad(np.linalg.norm(cones[:-2, 1:] @ np.array(found.x), axis=1), (1, 3))
            peaks = (primer[1:-1] > 1.0005) & (primer[1:-1] >= np.maximum(primer[:-2], primer[2:]))
            if not (peaks & ~used).any():
                return -found.obj_val
            used |= peaks

    def _mean_anomaly(self, true: np.ndarray) -> np.ndarray:
        e, turns = self._e, np.round(true / (2 * np.pi))
        half = true / 2 - np.pi * turns
        eccentric = 2 * np.arctan2((1 - e) ** 0.5 * np.sin(half), (1 + e) ** 0.5 * np.cos(half))
        return eccentric - e * np.sin(eccentric) + 2 * np.pi * turns

    def _grid(self, step_rad: float) -> np.ndarray:
        angles = np.arange(-2 * np.pi, self._last + 2 * np.pi, step_rad)
        times = self._mean_anomaly(angles)
        if self._e > 0.3:
            times = np.union1d(times, angles - self._e * np.sin(angles))
        inside = times[(times > self._first + 1e-3) & (times < self._last - 1e-3)]
        return np.concatenate([[self._first], inside, [self._last]])

    def _motion(self, mean: np.ndarray) -> np.ndarray:
        """Six solutions (n, 6, 6) of the linear motion, as Hill states at these mean anomalies."""
        step = 1e-5
        here, before, after = (self._positions(mean + shift) for shift in (0.0, -step, step))
        return np.concatenate([here, (after - before) / (2 * step)], axis=1)

    def _positions(self, mean: np.ndarray) -> np.ndarray:
        """How the Hill position moves with each of six orbital elements: (n, 3, 6)."""
        e, eccentric = self._e, mean + 0.85 * self._e * np.sign(np.sin(mean))
        for _ in range(12):
            eccentric -= (eccentric - e * np.sin(eccentric) - mean) / (1 - e * np.cos(eccentric))
        radius, root = 1 - e * np.cos(eccentric), (1 - e * e) ** 0.5
        cos, sin = (np.cos(eccentric) - e) / radius, root * np.sin(eccentric) / radius
        zero, drift, wide = 0 * mean, -1.5 * (mean - self._first), 1 + radius / root**2
        return np.array(
            [
                [radius + drift * e * sin / root, -cos, sin, zero, zero, zero],
                [drift * root / radius, sin * wide, cos * wide, radius, zero, zero],
                [zero, zero, zero, zero, radius * cos, radius * sin],
            ]
        ).transpose(2, 0, 1)


def measure(seed: int) -> tuple[float, float, float]:
    """The plan's fuel over the optimum, that with twice the time over it, and the CPU seconds."""
    scenario = case(seed)
    started = time.process_time()
    first = plan(scenario)
    seconds = time.process_time() - started
    timing = replace(scenario.timing, duration_s=2 * scenario.timing.duration_s)
    doubled = plan(replace(scenario, timing=timing))
    fuel_mps = first.schedule.delta_v_mps
    return fuel_mps / Optimum(scenario).fuel_mps(), doubled.schedule.delta_v_mps / fuel_mps, seconds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=24)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    args = parser.parse_args()
    print(
        "| Seed | Orbits | e | Fuel ÷ optimum | Twice the time ÷ that | Plan, s |\n"
        + "|---" * 6
        + "|"
    )
    ratios = []
    for seed in range(args.first, args.first + args.count):
        scenario, (over, doubled, seconds) = case(seed), measure(seed)
        orbits, e = (
            scenario.timing.duration_s / scenario.orbit.period_s,
            scenario.orbit.eccentricity,
        )
        print(
            f"| {seed} | {orbits:.2g} | {e:g} | {over:.3f} | {doubled:.3f} | {seconds:.2f} |",
            flush=True,
        )
        ratios.append((over, doubled))
    (low, _), (high, most) = np.min(ratios, axis=0), np.max(ratios, axis=0)
    print(f"\nFuel was {low:.3f} to {high:.3f} of the optimum. Twice the time: at most {most:.3f}.")
    return int(max(high, most) > ALLOWED)


if __name__ == "__main__":
    sys.exit(main())

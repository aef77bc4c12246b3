"""Seeded, varied scenarios that can be flown.

Each has a witness: a path through a waypoint, found by least squares and not by the planner, that
meets the deadline within the thruster's limit. Obstacles are put on the cheapest free path, and
kept only if the witness clears them.
"""

import numpy as np

from itcbf_guidance import NoTransfer, ScenarioError, plan
from itcbf_guidance.guidance.preview import first_situation
from itcbf_guidance.orbit.arrays import norm, unit
from itcbf_guidance.orbit.bodies import fly_offsets
from itcbf_guidance.orbit.hill import from_hill, to_hill
from itcbf_guidance.safety.barriers.spheres import nearest_on_chords
from itcbf_guidance.safety.values import Schedule
from itcbf_guidance.scenario import Scenario, scenario_from_dict

EARTH, MOON = 3.986004418e14, 4.9028e12
#: name: μ, and the ranges of periapsis radius and eccentricity.
ORBITS = {
    "low": (EARTH, (6.7e6, 7.6e6), (0.0, 0.03)),
    "medium": (EARTH, (1.2e7, 2.7e7), (0.0, 0.2)),
    "geostationary": (EARTH, (4.2164e7, 4.2164e7), (0.0, 0.0)),
    "eccentric": (EARTH, (6.9e6, 8e6), (0.2, 0.7)),
    "lunar": (MOON, (1.84e6, 3e6), (0.0, 0.4)),
}
_POINTS = 1500


def generate(seed: int, errors: bool = False) -> Scenario:
    """Scenario number `seed`; with `errors`, one with bounded errors and further constraints."""
    random = np.random.default_rng([seed, errors])
    while True:
        try:
            return _Draft(random, seed, errors).scenario()
        except ScenarioError:
            continue  # Such as a crosser that would start inside the planet.


class _Draft:
    def __init__(self, random: np.random.Generator, seed: int, errors: bool) -> None:
        self.random, self.errors = random, errors
        kind = random.choice(list(ORBITS), p=[0.4, 0.1, 0.1, 0.2, 0.2])
        mu, periapsis, eccentricity = ORBITS[kind]
        e = random.uniform(*eccentricity) * (kind != "low" or random.random() < 0.6)
        axis = random.uniform(*periapsis) / (1 - e)
        self.rate = (mu / axis**3) ** 0.5
        self.orbital_mps = self.rate * axis
        orbits = random.uniform(0.45, 1.2) * (0.5 if self.rate < 3e-4 else 1.0)
        period = float(max(1, round(orbits * 2 * np.pi / self.rate / random.uniform(700, 1500))))
        samples = round(orbits * 2 * np.pi / self.rate / period)
        dwells = round(self.spread(25 if errors else 8, 150))
        self.dwell_s, self.duration_s = period * (samples // dwells), period * samples
        self.size_m = size = self.spread(600, 20000)
        start = size * unit(random.normal(size=3) * (0.4, 1.0, 0.25))
        self.goal = 0.03 * size * random.normal(size=3) * (random.random() < 0.6)
        tolerance = size * self.spread(2e-4, 2e-3)
        angles = random.uniform(0, 360, 3)
        self.data = {
            "format": 1,
            "name": f"{kind} {seed}",
            "orbit": {
                "mu_m3ps2": mu,
                "semi_major_axis_m": axis,
                "eccentricity": e,
                "inclination_deg": random.choice([0.0, 180.0, *random.uniform(0, 120, 6)]),
                **dict(
                    zip(("raan_deg", "arg_periapsis_deg", "true_anomaly_deg"), angles, strict=True)
                ),
                "gravity": "j2" if mu == EARTH and random.random() < 0.35 else "two_body",
            },
            "chaser": {
                "position_m": start,
                "velocity_mps": 0.15 * self.rate * size * random.normal(size=3),
            },
            "timing": {
                "sample_period_s": period,
                "dwell_time_s": self.dwell_s,
                "duration_s": self.duration_s,
            },
            "goal": {
                "position_m": self.goal,
                "position_tolerance_m": tolerance,
                "speed_tolerance_mps": tolerance / self.dwell_s * self.spread(0.5, 2),
            },
        }

    def spread(self, low: float, high: float) -> float:
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def built(self, **more: object) -> Scenario:
        return scenario_from_dict(_plain({**self.data, **more}))

    def scenario(self) -> Scenario:
        random = self.random
        self.situation = first_situation(self.built())
        self.times = np.linspace(0, self.duration_s + 2 * self.dwell_s, _POINTS)
        self.frames = self.situation.reference.frames(self.times)
        witness = self.witness()
        self.safe_path = self.path(witness)
        largest = float(norm(witness.impulses_mps).max())
        self.limit_mps = largest * random.choice([1.3, 2.0, 8.0, np.inf], p=[0.2, 0.2, 0.3, 0.3])
        if self.errors:
            self.limit_mps *= 2
        limits = {
            "min_impulse_mps": self.data["goal"]["speed_tolerance_mps"] * random.choice([0, 0.2])
        }
        if np.isfinite(self.limit_mps):
            limits["max_impulse_mps"] = self.limit_mps
        self.data["thruster"] = limits
        self.reserved_m = 0.0
        if self.errors:
            self.add_constraints()
            self.add_errors()
        try:
            self.cheap_path = self.path(plan(self.built(obstacles=[])).schedule)
        except NoTransfer:
            self.cheap_path = self.safe_path
        obstacles = self.data.setdefault("obstacles", [])
        count = random.integers(0, 21)
        for attempt in range(12 * count):
            if len(obstacles) < count and (obstacle := self.obstacle(f"o{attempt}")):
                obstacles.append(obstacle)
        return self.built()

    def path(self, burns: Schedule) -> np.ndarray:
        done = np.searchsorted(burns.times_s, self.times)
        return self.situation.fly(burns, self.times[-1]).states(self.times, self.frames, done)

    def witness(self) -> Schedule:
        """A burn at every dwell, through a waypoint to one side, and then at rest on the goal."""
        times = np.arange(0, self.duration_s + 1e-6, self.dwell_s)
        middle, reference = len(times) // 2, self.situation.reference
        frames = reference.frames(times)
        kicks = frames.inverse[:, :, 3:]
        ends = frames.basis[-1] @ kicks
        passes = frames.basis[middle, :3] @ kicks * (np.arange(len(times)) < middle)[:, None, None]
        matrix = np.concatenate([ends, passes], axis=1).transpose(1, 0, 2).reshape(9, -1)
        aside = 0.4 * self.size_m * unit(self.random.normal(size=3) * (1, 0.3, 1))
        waypoint = (self.data["chaser"]["position_m"] + self.goal) / 2 + aside
        wanted = np.concatenate([self.goal, np.zeros(3), waypoint])
        impulses = np.zeros((len(times), 3))
        for _ in range(6):
            flight = self.situation.fly(Schedule(times, impulses), times[-1])
            states = flight.states(times, frames, np.arange(1, len(times) + 1))
            miss = wanted - np.concatenate([states[-1], states[middle, :3]])
            impulses = impulses + np.linalg.lstsq(matrix, miss, rcond=None)[0].reshape(-1, 3)
        return Schedule(times, impulses)

    def obstacle(self, name: str) -> dict | None:
        random, size = self.random, self.size_m
        kind = random.choice(["pinned", "drifting", "crossing"], p=[0.35, 0.4, 0.25])
        radius = size * (
            self.spread(0.002, 0.03) if kind == "crossing" else self.spread(0.015, 0.15)
        )
        meeting = round(random.uniform(0.15, 0.85) * _POINTS)
        centre = self.cheap_path[meeting, :3] + 0.3 * radius * random.normal(size=3)
        velocity = 0.2 * self.rate * size * random.normal(size=3)
        if kind == "crossing":
            speed = self.orbital_mps * self.spread(0.005, 0.4)
            velocity = speed * unit(random.normal(size=3) * (0.1, 0.05, 1))
        states = np.tile(np.append(centre, np.zeros(3)), (_POINTS, 1))
        if kind != "pinned":
            states = self.through(meeting, np.append(centre, velocity))
        gaps = norm(nearest_on_chords(self.safe_path[:, :3] - states[:, :3])) - radius
        from_goal = norm(nearest_on_chords(states[:, :3] - self.goal))[round(0.6 * _POINTS) :]
        if gaps.min() < 0.5 * radius + 0.02 * size or from_goal.min() < radius + self.reserved_m:
            return None
        # A late track still leaves time to step aside from wherever either path first comes near.
        close = np.minimum(
            gaps, norm(nearest_on_chords(self.cheap_path[:, :3] - states[:, :3])) - radius
        )
        warning_s = 4 * self.dwell_s + 4 * np.sqrt(2 * radius * self.dwell_s / self.limit_mps)
        detected_s = self.times[np.argmax(close < 2 * radius + 0.15 * size)] - warning_s
        return {
            "name": name,
            "radius_m": radius,
            "position_m": states[0, :3],
            "velocity_mps": states[0, 3:],
            "motion": "hill_fixed" if kind == "pinned" else "orbit",
            "detected_at_s": max(detected_s, 0.0)
            * random.uniform(0.5, 1)
            * (random.random() < 0.3),
        }

    def through(self, index: int, state: np.ndarray) -> np.ndarray:
        """The Hill states of a free body that has `state` at the time of `index`."""
        gravity, targets = self.situation.reference.gravity, self.frames.target
        offset = from_hill(targets[index], state)
        first = fly_offsets(
            gravity, targets[index], offset[None], np.array([0, -self.times[index]])
        )
        return to_hill(targets, fly_offsets(gravity, targets[0], first[-1], self.times)[:, 0])

    def add_constraints(self) -> None:
        random, goal, size = self.random, self.data["goal"], self.size_m
        kind = random.choice(["none", "behind", "passive", "corridor", "contact"])
        rules = self.data["constraints"] = {}
        at_goal = self.rate * size * self.spread(0.05, 0.2)
        if kind == "behind":
            ahead = (self.safe_path[:, :2] * self.frames.heading).sum(axis=1)
            flown = self.times < 0.9 * self.duration_s
            rules["behind_target"] = bool(ahead[flown].max() < -0.02 * size and ahead[-1] < 0)
        elif kind == "passive":
            self.add_station()
        elif kind in ("corridor", "contact"):
            range_m = size * random.uniform(0.05, 0.15)
            axis = random.choice([-1, 1]) * np.eye(3)[random.integers(3)]
            rules["corridor"] = {
                "axis": axis,
                "half_angle_deg": random.uniform(10, 25),
                "range_m": range_m,
            }
            self.reserved_m, closing = (
                1.5 * range_m,
                range_m / self.duration_s * random.uniform(2, 4),
            )
            # The port must be wide enough for the curve of a coast between two burns.
            fastest = float(self.frames.rate.max())
            curve_m = 3 * fastest * closing * self.dwell_s**2
            goal["position_tolerance_m"] = tolerance = max(goal["position_tolerance_m"], curve_m)
            at_goal = max(at_goal, 3 * closing)
            goal["speed_tolerance_mps"] = max(tolerance / self.dwell_s, closing / 4)
            if kind == "contact":
                goal["closing_speed_mps"] = [0.65 * closing, 1.35 * closing]
        if random.random() < 0.5:
            speeds, distances = norm(self.safe_path[:, 3:]), norm(self.safe_path[:, :3] - self.goal)
            slope = np.max((1.3 * speeds - at_goal) / np.maximum(distances, 1e-3 * size))
            rules["speed_limit"] = {"at_goal_mps": at_goal, "slope_per_s": max(slope, self.rate)}

    def add_station(self) -> None:
        """A station at the target that asks for passive safety, if the first drift allows it."""
        size = self.size_m
        horizon_s, radius = self.random.uniform(0.3, 1.5) * 2 * np.pi / self.rate, 0.02 * size
        goal = np.array([0, np.copysign(0.15 * size, self.data["chaser"]["position_m"][1]), 0])
        times = np.linspace(0, horizon_s + 0.2 * self.duration_s, _POINTS)
        drift = self.situation.fly(Schedule(), times[-1])
        states = drift.states(times, self.situation.reference.frames(times), np.zeros(_POINTS, int))
        if norm(states[:, :3]).min() > 10 * radius:
            self.goal = self.data["goal"]["position_m"] = goal
            self.safe_path = self.path(self.witness())
            station = {"name": "station", "radius_m": radius, "position_m": np.zeros(3)}
            self.data["obstacles"] = [{**station, "passive_safety_s": horizon_s}]

    def add_errors(self) -> None:
        """Bounds that leave the goal's tolerances within reach."""
        random, goal, dwell = self.random, self.data["goal"], self.dwell_s
        tolerance = goal["position_tolerance_m"]
        speed = min(goal["speed_tolerance_mps"], tolerance / dwell)
        if "closing_speed_mps" in goal:
            speed = min(speed, goal["closing_speed_mps"][0] / 2)
        offset = float(norm(self.goal)) + 1e-9
        bounds = {
            "position_m": 0.1 * tolerance,
            "position_fraction": min(0.002, 0.1 * tolerance / offset),
            "velocity_mps": 0.05 * speed,
            "velocity_per_s": min(0.01 * self.rate, 0.05 * speed / offset),
            "impulse_mps": 0.03 * speed,
            "impulse_fraction": 0.04,
            "acceleration_mps2": 0.03 * speed / dwell,
            "track_position_m": 1e-3 * self.size_m,
            "track_velocity_mps": 1e-3 * self.size_m * self.rate,
        }
        errors = self.data["errors"] = {
            key: most * random.uniform(0, 1) for key, most in bounds.items()
        }
        self.data["truth"] = {
            "error_draw": random.choice(["random", "bias", "adversarial"]),
            "acceleration_mps2": 0.999 * errors["acceleration_mps2"] * unit(random.normal(size=3)),
        }


def _plain(value: object) -> object:
    """NumPy's arrays and scalars as Python's."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value

"""Short scenarios, and random faults to put into them. The same seed gives the same ones."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from itcbf_guidance import Run, Scenario
from itcbf_guidance.orbit.arrays import Array, norm, unit
from itcbf_guidance.scenario import scenario_from_dict

Data = dict[str, Any]
FAMILIES = ("docking", "transfer", "docking", "passive", "docking", "mission")
LAST_M = 50.0
PORT_AXES = ((0, -1, 0), (0, 1, 0), (-1, 0, 0), (0, 0, 1), (0, -1, 0))


def base(seed: int, index: int) -> Data:
    """A scenario without faults, which starts 70 to 160 m from its goal."""
    draw = np.random.default_rng([seed, 0, index])
    family = FAMILIES[index % len(FAMILIES)]
    period_s = float(draw.choice([2, 4, 4, 5]))
    data: Data = {
        "format": 1,
        "name": f"{family}_{index}",
        "orbit": {
            "semi_major_axis_m": draw.uniform(6.75e6, 7.3e6),
            "eccentricity": draw.choice([0, 0.001, 0.01]),
            "inclination_deg": draw.uniform(0, 100),
            "true_anomaly_deg": draw.uniform(0, 360),
            "gravity": str(draw.choice(["two_body", "j2"])),
        },
        "timing": {"sample_period_s": period_s, "dwell_time_s": 20},
        "thruster": {"min_impulse_mps": 0.001, "max_impulse_mps": draw.choice([0.2, 0.5])},
        "errors": {
            "position_m": 0.01,
            "position_fraction": draw.uniform(5e-4, 2e-3),
            "velocity_mps": draw.uniform(3e-4, 8e-4),
            "impulse_mps": 3e-4,
            "impulse_fraction": 0.02,
            "acceleration_mps2": draw.choice([1e-6, 2e-6, 5e-6]),
            "track_position_m": draw.uniform(0.2, 1),
            "track_velocity_mps": 0.002,
        },
        "truth": {"error_draw": str(draw.choice(["random", "bias", "adversarial"]))},
        "faults": {},
    }
    push = draw.uniform(0, 1) * data["errors"]["acceleration_mps2"] * _direction(draw)
    data["truth"]["acceleration_mps2"] = push
    {"docking": _docking, "transfer": _transfer, "passive": _passive, "mission": _mission}[family](
        data, draw
    )
    if draw.random() < 0.3:
        _add_vehicle(data, draw)
    return data


def _docking(data: Data, draw: np.random.Generator) -> None:
    """Down a corridor to a port that latches, with another vehicle parked beside it."""
    axis, range_m = np.array(PORT_AXES[draw.integers(len(PORT_AXES))]), draw.uniform(70, 90)
    port_m, aside = 10.0 * axis, _square_to(axis, draw)
    data["chaser"] = {"position_m": port_m + range_m * axis + draw.uniform(0, 4) * aside}
    data["goal"] = {
        "position_m": port_m,
        "position_tolerance_m": 0.1,
        "speed_tolerance_mps": 0.04,
        "closing_speed_mps": [0.05, 0.1],
    }
    data["constraints"] = {
        "corridor": {"axis": axis, "half_angle_deg": draw.uniform(10, 15), "range_m": 100},
        "speed_limit": {"at_goal_mps": 0.15, "slope_per_s": 0.003},
    }
    data["timing"]["duration_s"] = 900
    data["obstacles"] = [_zone("neighbour", 8, port_m + 45 * axis + 22 * aside, "hill_fixed")]
    data["truth"]["port"] = {"capture_signal": bool(draw.random() < 0.5), "latched_s": 90}


def _transfer(data: Data, draw: np.random.Generator) -> None:
    """To a point, round two free obstacles that lie on the way, one of them near the end."""
    start_m = draw.uniform(110, 160) * np.array([0, draw.choice([-1, 1]), 0])
    data["chaser"] = {"position_m": start_m + 8 * _direction(draw)}
    data["goal"] = {"position_tolerance_m": 1, "speed_tolerance_mps": 0.01}
    data["timing"]["duration_s"] = 900
    data["obstacles"] = [
        _zone(name, draw.uniform(6, 12), share * start_m + [0, 0, draw.uniform(-4, 4)], "orbit")
        for name, share in (("rock", draw.uniform(0.55, 0.7)), ("stage", draw.uniform(0.25, 0.3)))
    ]


def _passive(data: Data, draw: np.random.Generator) -> None:
    """To a point near a station, which every drift on the way must miss."""
    side = draw.choice([-1, 1])
    goal_m = np.array([0, side * draw.uniform(55, 75), 0])
    data["chaser"] = {"position_m": goal_m + np.array([0, side * draw.uniform(80, 120), 5])}
    data["goal"] = {"position_m": goal_m, "position_tolerance_m": 2, "speed_tolerance_mps": 0.01}
    data["timing"] |= {"dwell_time_s": 40, "duration_s": 1200}
    station = _zone("station", 25, np.zeros(3), "hill_fixed")
    data["obstacles"] = [station | {"passive_safety_s": draw.uniform(1000, 2000)}]


def _mission(data: Data, draw: np.random.Generator) -> None:
    """A docking with a hold on the way, outside an ellipsoid that ends with the go."""
    _docking(data, draw)
    axis, port_m = data["constraints"]["corridor"]["axis"], data["goal"]["position_m"]
    data["waypoints"] = [
        {
            "name": "gate",
            "position_m": port_m + 30 * axis,
            "position_tolerance_m": 1,
            "speed_tolerance_mps": 0.02,
            "duration_s": 500,
            "hold_s": 60,
            "wait_for_go": True,
        }
    ]
    data["timing"]["duration_s"] = 1200
    zone = {"name": "keep_out", "position_m": np.zeros(3), "semi_axes_m": 12 + 10 * abs(axis)}
    data["obstacles"].append(zone | {"motion": "hill_fixed", "until": "gate"})


def _add_vehicle(data: Data, draw: np.random.Generator) -> None:
    """One thruster each way on each axis, so that burns take seconds."""
    valve = {"thrust_n": draw.uniform(30, 60), "min_on_time_s": 0.001, "resolution_s": 1e-4}
    thrusters = [valve | {"direction": way} for way in (*np.eye(3), *-np.eye(3))]
    data["vehicle"] = {"mass_kg": 400, "propellant_kg": 30, "thrusters": thrusters}


def _zone(name: str, radius_m: float, position_m: Array, motion: str) -> Data:
    return {"name": name, "radius_m": radius_m, "position_m": position_m, "motion": motion}


def _direction(draw: np.random.Generator) -> Array:
    return unit(draw.standard_normal(3))


def _square_to(axis: Array, draw: np.random.Generator) -> Array:
    return unit(np.cross(axis, _direction(draw)))


@dataclass(frozen=True)
class Chance:
    """What a fault is drawn from: the scenario, its run without faults, and the time of onset."""

    data: Data
    clean: Run
    draw: np.random.Generator
    at_s: float

    def size(self, least: float, most: float) -> float:
        """Uniform in the logarithm, so that faults too small to notice at once are common."""
        return math.exp(self.draw.uniform(math.log(least), math.log(most)))

    def vector(self, least: float, most: float) -> Array:
        return self.size(least, most) * _direction(self.draw)

    def window(self) -> Data:
        """From the onset, for 5 to 300 s; or for good, one time in three."""
        length_s = 1e5 if self.draw.random() < 1 / 3 else self.size(5, 300)
        return {"from_s": self.at_s, "until_s": self.at_s + length_s}

    def span(self) -> list[list[float]]:
        return [list(self.window().values())]

    def track(self) -> Data:
        names = [obstacle["name"] for obstacle in self.data["obstacles"]]
        return self.window() | {"obstacle": str(self.draw.choice(names))}

    def bound(self, key: str) -> float:
        return self.data["errors"][key]

    def next_burn(self) -> int:
        """The number of the clean run's first burn from the onset on, or of its last."""
        before = sum(impulse.time_s < self.at_s for impulse in self.clean.impulses)
        return max(min(before + 1, len(self.clean.impulses)), 1)


def _biased(chance: Chance, least: float, most: float) -> list[Data]:
    position = chance.bound("track_position_m") * chance.vector(least, most)
    velocity = chance.bound("track_velocity_mps") * chance.vector(least, most)
    return [chance.track() | {"position_m": position, "velocity_mps": velocity}]


def _stuck(chance: Chance) -> list[Data]:
    lasting = {"at_s": chance.at_s, "duration_s": chance.size(1, 60)}
    return [lasting | {"acceleration_mps2": chance.vector(1e-4, 1e-2)}]


def _spare_push_mps2(chance: Chance) -> float:
    """What the chaser's own push leaves of the bound."""
    push = np.array(chance.data["truth"]["acceleration_mps2"])
    return 0.999 * max(chance.bound("acceleration_mps2") - float(norm(push)), 0.0)


#: Each fault's key, and how its value is drawn. These begin at the onset.
TIMED: dict[str, tuple[str, Callable[[Chance], Any]]] = {
    "Fixes drop out": ("faults.navigation_dropouts_s", Chance.span),
    "Tracker drops out": ("faults.tracker_dropouts_s", Chance.span),
    "Empty tracker frame": ("faults.empty_tracker_frames_s", lambda c: [[c.at_s, c.at_s + 5]]),
    "Track lost": ("faults.lost_tracks", lambda c: [c.track()]),
    "Burn missed": ("faults.missed_burns", lambda c: [c.next_burn()]),
    "Thrusters dead": ("faults.thrusters_dead_at_s", lambda c: c.at_s),
    "Thruster stuck open": ("faults.stuck_thrusters", _stuck),
    "Fixes frozen": ("faults.frozen_fixes", lambda c: [c.window()]),
    "Fixes frozen, with noise": ("faults.frozen_fixes", lambda c: [c.window() | {"noisy": True}]),
    "Twist on the wrong axes": (
        "faults.wrong_twist_axes",
        lambda c: [c.window() | {"angle_deg": c.size(5, 180), "axis": _direction(c.draw)}],
    ),
    "Outlier": (
        "faults.fix_outliers",
        lambda c: [
            {"at_s": c.at_s, "position_m": c.vector(0.1, 30), "velocity_mps": c.vector(1e-3, 0.3)}
        ],
    ),
    "Coarse track": (
        "faults.coarse_tracks",
        lambda c: [
            c.track()
            | {"until_s": c.at_s + c.size(5, 60), "position_error_m": 10, "velocity_error_mps": 0.5}
        ],
    ),
    "Track biased within bounds": ("faults.biased_tracks", lambda c: _biased(c, 0.99, 0.999)),
    "Track biased past bounds": ("faults.biased_tracks", lambda c: _biased(c, 1.5, 10)),
    "Target state noisy": (
        "faults.target_state_errors",
        lambda c: [c.window() | {"position_sigma_m": 5, "velocity_sigma_mps": c.size(0.01, 0.2)}],
    ),
    "Target state Earth-fixed": (
        "faults.target_state_errors",
        lambda c: [c.window() | {"earth_fixed": True}],
    ),
    "Target manoeuvres": (
        "truth.target_burns",
        lambda c: [{"at_s": c.at_s, "delta_v_mps": c.vector(0.003, 0.1)}],
    ),
    "Capture fails": ("truth.port.rebounds", lambda c: 1),
}
#: These last the whole run.
LASTING: dict[str, tuple[str, Callable[[Chance], Any]]] = {
    "Gaussian fixes": ("truth.error_draw", lambda c: "gaussian"),
    "Latency and jitter": (
        "truth.latency",
        lambda c: {"delay_s": c.draw.uniform(0, 3), "jitter_s": c.draw.uniform(0, 6)},
    ),
    "Tracker's own ids": (
        "truth.track_ids",
        lambda c: (25544 + c.draw.permutation(len(c.data["obstacles"]))).tolist(),
    ),
    "Target pushed within bounds": (
        "truth.target_acceleration_mps2",
        lambda c: _spare_push_mps2(c) * _direction(c.draw),
    ),
    "Target dragged past bounds": ("truth.target_drag_mps2", lambda c: c.size(1e-5, 1e-4)),
    "Thrust on the Hill axes": ("truth.thrust_axes", lambda c: "hill"),
}
FAULTS = TIMED | LASTING
#: Faults that hide nothing from guidance: it is told the truth, or sees that it is told nothing.
EVIDENT = (
    "Fixes drop out",
    "Tracker drops out",
    "Empty tracker frame",
    "Track lost",
    "Burn missed",
)


@dataclass(frozen=True)
class Case:
    """A scenario with its faults, and each one's onset, which is None if it lasts the whole run."""

    scenario: Scenario
    onsets_s: dict[str, float | None]


def with_faults(data: Data, clean: Run, draw: np.random.Generator, close_in: bool) -> Case:
    """One or two faults. They begin in the clean run's last 50 m if `close_in`, else before it."""
    data, onsets_s = copy.deepcopy(data), {}
    times_s, hill = clean.trajectory.time_s, clean.trajectory.hill
    end_s = clean.captured_s or clean.end_time_s
    outside = norm(hill[:, :3] - clean.scenario.goal.position_m) > LAST_M
    entry_s = min(float(times_s[outside].max(initial=0.0)), end_s)
    barred = {"Thrust on the Hill axes"} if "vehicle" not in data else set()
    if not (close_in and "port" in data["truth"]):
        barred.add("Capture fails")
    for _ in range(draw.integers(1, 3)):
        # The evident faults are the commonest in flight, and have a check of their own.
        names = [name for name in (*FAULTS, *EVIDENT) if name not in barred]
        name = str(draw.choice(names))
        path, value = FAULTS[name]
        barred |= {other for other, (key, _) in FAULTS.items() if key == path}
        at_s = draw.uniform(entry_s, end_s) if close_in else draw.uniform(0, entry_s)
        *sections, key = path.split(".")
        section = data
        for part in sections:
            section = section[part]
        section[key] = value(Chance(data, clean, draw, at_s))
        onsets_s[name] = None if name in LASTING else end_s if name == "Capture fails" else at_s
    return Case(scenario_from_dict(data), onsets_s)

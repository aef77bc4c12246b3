"""A scenario as frozen values. Field names are the file's keys; vectors are Hill-frame."""

import math
from dataclasses import dataclass
from typing import Literal

from ..orbit.arrays import Array
from ..orbit.elements import state_from_elements
from ..orbit.gravity import EARTH_J2, EARTH_MU_M3PS2, Gravity

Vector = tuple[float, float, float]
ZERO: Vector = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Orbit:
    """The target's osculating orbit at time 0."""

    semi_major_axis_m: float
    eccentricity: float = 0.0
    inclination_deg: float = 0.0
    raan_deg: float = 0.0
    arg_periapsis_deg: float = 0.0
    true_anomaly_deg: float = 0.0
    mu_m3ps2: float = EARTH_MU_M3PS2
    gravity: Literal["two_body", "j2"] = "two_body"

    @property
    def field(self) -> Gravity:
        return Gravity(self.mu_m3ps2, EARTH_J2 if self.gravity == "j2" else 0.0)

    @property
    def period_s(self) -> float:
        return 2 * math.pi * math.sqrt(self.semi_major_axis_m**3 / self.mu_m3ps2)

    def target_state(self) -> Array:
        """The target's inertial state at time 0."""
        angles = self.inclination_deg, self.raan_deg, self.arg_periapsis_deg, self.true_anomaly_deg
        return state_from_elements(
            self.mu_m3ps2, self.semi_major_axis_m, self.eccentricity, *map(math.radians, angles)
        )


@dataclass(frozen=True)
class Chaser:
    position_m: Vector
    velocity_mps: Vector = ZERO


@dataclass(frozen=True)
class Obstacle:
    name: str
    radius_m: float
    position_m: Vector
    velocity_mps: Vector = ZERO
    motion: Literal["orbit", "hill_fixed"] = "orbit"
    detected_at_s: float = 0.0
    passive_safety_s: float = 0.0


@dataclass(frozen=True)
class Timing:
    """The paper's Δt (`sample_period_s`) and ΔT (`dwell_time_s`), and the deadline."""

    sample_period_s: float
    dwell_time_s: float
    duration_s: float

    @property
    def dwell_samples(self) -> int:
        return round(self.dwell_time_s / self.sample_period_s)


@dataclass(frozen=True)
class Goal:
    position_tolerance_m: float
    speed_tolerance_mps: float
    position_m: Vector = ZERO
    closing_speed_mps: tuple[float, float] | None = None


@dataclass(frozen=True)
class Corridor:
    """`axis` points from the goal out to the arriving chaser, and need not be of unit length."""

    axis: Vector
    half_angle_deg: float
    range_m: float


@dataclass(frozen=True)
class SpeedLimit:
    at_goal_mps: float
    slope_per_s: float


@dataclass(frozen=True)
class Constraints:
    behind_target: bool = False
    corridor: Corridor | None = None
    speed_limit: SpeedLimit | None = None


@dataclass(frozen=True)
class Thruster:
    """The range of a nonzero command's norm."""

    min_impulse_mps: float = 0.0
    max_impulse_mps: float = math.inf


@dataclass(frozen=True)
class Errors:
    """Bounds on every error, each on a vector's norm."""

    position_m: float = 0.0
    position_fraction: float = 0.0
    velocity_mps: float = 0.0
    velocity_per_s: float = 0.0
    impulse_mps: float = 0.0
    impulse_fraction: float = 0.0
    acceleration_mps2: float = 0.0
    track_position_m: float = 0.0
    track_velocity_mps: float = 0.0


@dataclass(frozen=True)
class Truth:
    """What only the plant knows."""

    acceleration_mps2: Vector = ZERO
    error_draw: Literal["random", "bias", "adversarial"] = "random"


@dataclass(frozen=True)
class Faults:
    """Events that the plant injects. `missed_burns` counts nonzero commands from 1."""

    navigation_dropouts_s: tuple[tuple[float, float], ...] = ()
    missed_burns: tuple[int, ...] = ()
    thrusters_dead_at_s: float | None = None
    abort_at_s: float | None = None


@dataclass(frozen=True)
class GuidanceSettings:
    """The file's `guidance` section. None asks for a value worked out from the scenario."""

    law: Literal["planned", "paper", "filter"] = "planned"
    subintervals: int = 10
    bounds: Literal["derived", "published"] = "derived"
    stability: Literal["stable_flows", "one_step"] = "stable_flows"
    max_dwell_time_s: float | None = None
    lookahead_s: float | None = None
    abort_drift_s: float | None = None
    max_input_age_s: float | None = None
    blind_fallback: bool = False


@dataclass(frozen=True)
class Scenario:
    orbit: Orbit
    chaser: Chaser
    timing: Timing
    goal: Goal
    name: str = "scenario"
    obstacles: tuple[Obstacle, ...] = ()
    constraints: Constraints = Constraints()
    thruster: Thruster = Thruster()
    errors: Errors = Errors()
    truth: Truth = Truth()
    faults: Faults = Faults()
    guidance: GuidanceSettings = GuidanceSettings()

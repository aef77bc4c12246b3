"""A scenario as frozen values. Field names are the file's keys; vectors are Hill-frame."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Literal

from ..orbit.arrays import Array
from ..orbit.elements import state_from_elements
from ..orbit.gravity import EARTH_J2, EARTH_MU_M3PS2, Gravity
from .epochs import IsEpoch
from .guidance_settings import GuidanceSettings
from .limits import MAX_TRACK_ID, MAX_TRACKS, MAX_WAYPOINTS
from .plant_settings import Faults, Truth
from .quantities import (
    ZERO,
    Direction,
    Entries,
    Fraction,
    NonNegative,
    Positive,
    Quaternion,
    Range,
    Vector,
)

_ELLIPTIC = Range(at_least=0, below=1, advice="The target's orbit must be an ellipse.")


@dataclass(frozen=True)
class Orbit:
    """The target's osculating orbit at time 0. `frame` names the axes of `eci`, for files."""

    semi_major_axis_m: Positive
    eccentricity: Annotated[float, _ELLIPTIC] = 0.0
    inclination_deg: Annotated[float, Range(at_least=0, at_most=180)] = 0.0
    raan_deg: float = 0.0
    arg_periapsis_deg: float = 0.0
    true_anomaly_deg: float = 0.0
    mu_m3ps2: Positive = EARTH_MU_M3PS2
    gravity: Literal["two_body", "j2"] = "two_body"
    frame: Literal["eme2000", "icrf", "mod", "tod", "teme"] = "eme2000"

    @property
    def field(self) -> Gravity:
        return Gravity(self.mu_m3ps2, EARTH_J2 if self.gravity == "j2" else 0.0)

    @property
    def period_s(self) -> float:
        return 2 * math.pi * math.sqrt(self.semi_major_axis_m**3 / self.mu_m3ps2)

    @property
    def periapsis_m(self) -> float:
        return self.semi_major_axis_m * (1 - self.eccentricity)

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
    """A keep-out zone. For an ellipsoid, `radius_m` is that of the sphere around it."""

    name: str
    radius_m: Positive
    position_m: Vector
    velocity_mps: Vector = ZERO
    motion: Literal["orbit", "hill_fixed"] = "orbit"
    detected_at_s: NonNegative = 0.0
    passive_safety_s: NonNegative = 0.0
    semi_axes_m: tuple[Positive, Positive, Positive] | None = None
    until: str | None = None
    id: Annotated[int, Range(at_least=0, at_most=MAX_TRACK_ID)] | None = None

    @property
    def axes_m(self) -> Vector:
        """The semi-axes on the Hill axes, for a sphere too."""
        return self.semi_axes_m or (self.radius_m, self.radius_m, self.radius_m)


@dataclass(frozen=True)
class Timing:
    """The paper's Δt (`sample_period_s`) and ΔT (`dwell_time_s`), and the deadline."""

    sample_period_s: Positive
    dwell_time_s: Positive
    duration_s: Positive

    @property
    def dwell_samples(self) -> int:
        return round(self.dwell_time_s / self.sample_period_s)


@dataclass(frozen=True)
class Goal:
    position_tolerance_m: Positive
    speed_tolerance_mps: Positive
    position_m: Vector = ZERO
    closing_speed_mps: tuple[NonNegative, Positive] | None = None
    velocity_mps: Vector = ZERO


@dataclass(frozen=True)
class Corridor:
    """`axis` points from the goal out to the arriving chaser, and need not be of unit length."""

    axis: Direction
    half_angle_deg: Annotated[float, Range(at_least=0, below=90)]
    range_m: Positive


@dataclass(frozen=True)
class SpeedLimit:
    at_goal_mps: NonNegative
    slope_per_s: NonNegative


@dataclass(frozen=True)
class Constraints:
    behind_target: bool = False
    corridor: Corridor | None = None
    speed_limit: SpeedLimit | None = None


@dataclass(frozen=True)
class Thruster:
    """The range of a nonzero command's norm."""

    min_impulse_mps: NonNegative = 0.0
    max_impulse_mps: Positive = math.inf


@dataclass(frozen=True)
class Nozzle:
    """One thruster, on the body axes about the centre of mass. `direction` is its force's."""

    direction: Direction
    thrust_n: Positive
    position_m: Vector = ZERO
    min_on_time_s: NonNegative = 0.0
    resolution_s: NonNegative = 0.0


@dataclass(frozen=True)
class Vehicle:
    """The chaser's propulsion. Without it, burns are ideal impulses.

    `mass_kg` includes the propellant, and `attitude_xyzw` turns body axes to Hill axes.
    """

    mass_kg: Positive
    propellant_kg: Positive
    thrusters: Annotated[tuple[Nozzle, ...], Entries(4, 32)]
    specific_impulse_s: Positive = 220.0
    attitude_xyzw: Quaternion = (0.0, 0.0, 0.0, 1.0)
    valve_delay_s: NonNegative = 0.0


@dataclass(frozen=True)
class Errors:
    """Bounds on every error, each on a vector's norm."""

    position_m: NonNegative = 0.0
    position_fraction: Fraction = 0.0
    velocity_mps: NonNegative = 0.0
    velocity_per_s: NonNegative = 0.0
    impulse_mps: NonNegative = 0.0
    impulse_fraction: Fraction = 0.0
    acceleration_mps2: NonNegative = 0.0
    track_position_m: NonNegative = 0.0
    track_velocity_mps: NonNegative = 0.0
    range_from_m: Vector = ZERO


@dataclass(frozen=True)
class ErrorChanges:
    """The keys of `Errors` that change on leaving a waypoint. None leaves a key as it was."""

    position_m: NonNegative | None = None
    position_fraction: Fraction | None = None
    velocity_mps: NonNegative | None = None
    velocity_per_s: NonNegative | None = None
    impulse_mps: NonNegative | None = None
    impulse_fraction: Fraction | None = None
    acceleration_mps2: NonNegative | None = None
    track_position_m: NonNegative | None = None
    track_velocity_mps: NonNegative | None = None
    range_from_m: Vector | None = None


@dataclass(frozen=True)
class Waypoint:
    """A Hill state to reach within `duration_s` of leaving the one before, and to stay at."""

    name: str
    position_m: Vector
    position_tolerance_m: Positive
    speed_tolerance_mps: Positive
    duration_s: Positive
    velocity_mps: Vector = ZERO
    hold_s: NonNegative = 0.0
    hold_radius_m: Positive | None = None
    motion: Literal["hill_fixed", "orbit"] = "hill_fixed"
    wait_for_go: bool = False
    errors: ErrorChanges | None = None

    @property
    def radius_m(self) -> float:
        """The hold's radius, with its default filled in."""
        return self.hold_radius_m or 3 * self.position_tolerance_m

    @property
    def goal(self) -> Goal:
        tolerances = self.position_tolerance_m, self.speed_tolerance_mps
        return Goal(*tolerances, self.position_m, velocity_mps=self.velocity_mps)


@dataclass(frozen=True)
class OperatorCommand:
    at_s: NonNegative
    command: Literal["go", "hold", "retreat", "abort", "resume"]


@dataclass(frozen=True)
class Operator:
    """The simulated operator, whom only the plant reads. With no delay, a real one says go."""

    go_delay_s: NonNegative | None = 60.0
    commands: tuple[OperatorCommand, ...] = ()


@dataclass(frozen=True)
class Scenario:
    orbit: Orbit
    chaser: Chaser
    timing: Timing
    goal: Goal
    name: str = "scenario"
    epoch: Annotated[str, IsEpoch()] | None = None
    obstacles: Annotated[tuple[Obstacle, ...], Entries(0, MAX_TRACKS)] = ()
    constraints: Constraints = Constraints()
    thruster: Thruster = Thruster()
    vehicle: Vehicle | None = None
    errors: Errors = Errors()
    truth: Truth = Truth()
    faults: Faults = Faults()
    guidance: GuidanceSettings = GuidanceSettings()
    waypoints: Annotated[tuple[Waypoint, ...], Entries(0, MAX_WAYPOINTS)] = ()
    operator: Operator = Operator()

    def errors_after(self, count: int) -> Errors:
        """The bounds once the first `count` waypoints have been left, even after a retreat."""
        errors = self.errors
        for waypoint in self.waypoints[:count]:
            changes = vars(waypoint.errors or ErrorChanges())
            errors = replace(errors, **{k: v for k, v in changes.items() if v is not None})
        return errors

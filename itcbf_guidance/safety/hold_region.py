"""A hold: the ball that the chaser stays in, and how fast the errors use up its radius."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from ..orbit.arrays import Array, apply, norm
from ..orbit.reference import Frames, Reference
from ..scenario.model import Errors, Scenario
from .forecast import Forecast
from .values import Estimate, Tracks

_REVERSED = np.repeat([1.0, -1.0], 3)


@dataclass(frozen=True, eq=False)
class HoldRegion:
    """From `start_s` on, stay within `radius_m` of a point whose Hill state then is `state` (6,).

    The point is pinned in the Hill frame or, if `free`, falls freely.
    """

    start_s: float
    state: Array
    radius_m: float
    free: bool = False
    # The fall is integrated once for each reference orbit, and not at every question.
    _falls: dict[Reference, Forecast] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        state = np.array(self.state, float)
        if state.shape != (6,) or not np.isfinite([*state, self.start_s]).all():
            raise ValueError("a hold needs a finite time, and a Hill state of six finite numbers")
        if not 0 < self.radius_m < math.inf:
            raise ValueError(f"a hold's radius must be positive and finite, not {self.radius_m}")
        state.flags.writeable = False
        object.__setattr__(self, "state", state)

    def centre(self, reference: Reference, times_s: Array) -> tuple[Array, Array, Array]:
        """The point's Hill states (n, 6) at increasing times, and their two errors (n,) each."""
        if not self.free:
            still, exact = np.append(self.state[:3], np.zeros(3)), np.zeros(len(times_s))
            return np.tile(still, (len(times_s), 1)), exact, exact
        if reference not in self._falls:
            self._falls.clear()
            point = Tracks(self.start_s, self.state[None], np.zeros(1))
            self._falls[reference] = Forecast(_since(reference, self.start_s), point, Errors())
        times_s = np.maximum(times_s, self.start_s)
        states, position, velocity = self._falls[reference].predict(times_s, np.zeros(1, int))
        return states[:, 0], position[:, 0], velocity[:, 0]

    def hover_mps2(self, frames: Frames) -> float:
        """About the thrust that staying on the point takes, by the linear motion."""
        return 0.0 if self.free else float(hover_mps2(frames, self.state[:3]))


def hover_mps2(frames: Frames, positions_m: Array) -> Array:
    """The acceleration of a body at rest at Hill positions (..., 3), by the linear motion."""
    rate, tilt = frames.rate[..., None], frames.heading[..., :1] / frames.heading[..., 1:]
    # The frame's centrifugal term, and Euler's with dω/dt = −2ω·ṙ/r.
    turning = positions_m * (1, 1, 0) + 2 * tilt * positions_m[..., [1, 0, 2]] * (-1, 1, 0)
    return norm(apply(frames.gradient, positions_m) + rate**2 * turning)


def _since(reference: Reference, start_s: float) -> Reference:
    """The same orbit from `start_s` at the latest. Reversing the velocity runs gravity backward."""
    span_s = reference.start_s - start_s
    if span_s <= 0:
        return reference
    target = reference.at(reference.start_s).target
    earlier = Reference(reference.gravity, 0.0, _REVERSED * target, span_s).at(span_s).target
    return Reference(reference.gravity, start_s, _REVERSED * earlier, 2 * span_s)


@dataclass(frozen=True)
class ErrorGrowth:
    """How a position error e grows with no correction: ë = k²·e + push, k being `rate_per_s`.

    Coriolis turns an error's velocity and never lengthens it, so it is left out. This is for
    sizing a hold. The gate has its own bounds, which are a little tighter.
    """

    position_m: float
    velocity_mps: float
    push_mps2: float
    rate_per_s: float

    @classmethod
    def of(cls, scenario: Scenario, frames: Frames, estimate: Estimate) -> "ErrorGrowth":
        stiffness = scenario.orbit.field.gradient_bound(float(frames.radius_m)) + frames.frame_bound
        errors = estimate.position_error_m, estimate.velocity_error_mps
        return cls(*errors, scenario.errors.acceleration_mps2, math.sqrt(stiffness))

    def lever_s(self, span_s: Array | float) -> Array:
        """The position error that each m/s of velocity error has become after `span_s`."""
        return np.sinh(self.rate_per_s * np.asarray(span_s)) / self.rate_per_s

    def after(self, span_s: Array | float, kick_mps: Array | float = 0.0) -> Array:
        """The position error after `span_s`, with a burn's error `kick_mps` at its start."""
        rise = np.cosh(self.rate_per_s * np.asarray(span_s)) - 1
        pushed = (self.position_m + self.push_mps2 / self.rate_per_s**2) * rise
        return self.position_m + pushed + (self.velocity_mps + kick_mps) * self.lever_s(span_s)


def worst_position_error_m(errors: Errors, positions_m: Array) -> Array:
    """The most that the estimate's bound can be: both it and the truth are within a fix's."""
    range_m = norm(positions_m - errors.range_from_m)
    return 2 * (errors.position_m + errors.position_fraction * range_m)


def holding_error_mps(scenario: Scenario, hover: Array | float, span_s: Array | float) -> Array:
    """The execution error of a burn that holds the chaser up against `hover` for `span_s`."""
    errors, thruster = scenario.errors, scenario.thruster
    size_mps = np.maximum(hover * np.asarray(span_s), thruster.min_impulse_mps)
    return errors.impulse_mps + errors.impulse_fraction * size_mps


def least_hold_radius_m(
    scenario: Scenario, errors: Errors, position_m: ArrayLike, free: bool = False
) -> float:
    """The least radius in which a hold at `position_m` can be proved, with these error bounds.

    The shortest proof spans two dwells: a burn's own, and one of look-ahead. To the errors' growth
    over them it adds a fix's error, by which the estimate may jump, the hop between two burns, and
    the swing that the least impulse causes. It is taken at periapsis, and is infinite if the
    thruster is too weak to stay on the point at all.
    """
    scenario = replace(scenario, errors=errors, orbit=replace(scenario.orbit, true_anomaly_deg=0.0))
    frames = Reference(scenario.orbit.field, 0.0, scenario.orbit.target_state(), 0.0).at(0.0)
    return float(least_radii_m(scenario, frames, np.array(position_m, float), free))


def least_radii_m(
    scenario: Scenario, frames: Frames, positions_m: Array, free: bool = False
) -> Array:
    """`least_hold_radius_m` for positions (..., 3), where the target is at `frames`."""
    errors, dwell, thruster = scenario.errors, scenario.timing.dwell_time_s, scenario.thruster
    hover = hover_mps2(frames, positions_m) * (not free)
    range_m = norm(positions_m - errors.range_from_m)
    position = worst_position_error_m(errors, positions_m)
    # Two fixes a dwell apart bound the velocity too, if no better than this.
    differenced = position / dwell + errors.acceleration_mps2 * dwell / 2
    velocity = np.minimum(errors.velocity_mps + errors.velocity_per_s * range_m, differenced)
    growth = ErrorGrowth.of(scenario, frames, Estimate(0.0, np.zeros(6)))
    grown_m = growth.after(2 * dwell, velocity + holding_error_mps(scenario, hover, dwell))
    grown_m += position * math.cosh(2 * dwell * growth.rate_per_s)
    least_m = grown_m + position / 2 + hover * dwell**2 / 16 + thruster.min_impulse_mps * dwell / 4
    able = (hover + errors.acceleration_mps2) * dwell <= thruster.max_impulse_mps
    return np.where(able, least_m, np.inf)

"""The corridor as the docking laws see it: geometry, errors and thrust along its axis.

`along_m` is the distance in front of the port. Every function of it takes arrays too. These are
forecasts, on Hill's equations at the orbit's fastest: they size the flight, and prove nothing.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...orbit.arrays import Array, norm, perpendiculars, unit
from ...safety.values import BurnTiming
from ...scenario.model import Corridor, Errors, Goal, Scenario, SpeedLimit, Thruster, Timing

#: The part of the speed limit that is flown, and of the largest impulse that is counted on.
USABLE = 0.9
#: The way out opens the cone, and leaves the port, this many times as fast as its errors grow.
_OUTRUN = 1.5
#: Hops are flown up to this many times the corridor's range from the port.
_REACH = 2.0
#: The estimator differences fixes over at most this angle of the orbit, and only over a few
#: baselines, of which the best is within this factor of the ideal.
_BASELINE_RAD, _BASELINE_LOSS = 0.6, 1.2


@dataclass(frozen=True)
class Approach:
    """All of a scenario that bears on flying its corridor. `rate` is the orbit's, in rad/s."""

    goal: Goal
    corridor: Corridor
    limit: SpeedLimit | None
    errors: Errors
    timing: Timing
    thruster: Thruster
    burn_timing: BurnTiming
    rate: float

    @classmethod
    def of(cls, scenario: Scenario, burn_timing: BurnTiming) -> "Approach":
        orbit, rules = scenario.orbit, scenario.constraints
        if rules.corridor is None:
            raise ValueError("the scenario has no corridor")
        rate = math.sqrt(orbit.mu_m3ps2 * (1 + orbit.eccentricity) / orbit.periapsis_m**3)
        limits = rules.corridor, rules.speed_limit, scenario.errors, scenario.timing
        return cls(scenario.goal, *limits, scenario.thruster, burn_timing, rate)

    @cached_property
    def port_m(self) -> Array:
        return np.array(self.goal.position_m, float)

    @cached_property
    def axis(self) -> Array:
        return unit(np.array(self.corridor.axis, float))

    @cached_property
    def across(self) -> Array:
        """Two unit vectors square to the axis, (2, 3)."""
        return np.array(perpendiculars(self.axis))

    @cached_property
    def flare(self) -> float:
        """The tangent of the cone's half angle."""
        return math.tan(math.radians(self.corridor.half_angle_deg))

    @cached_property
    def coriolis_per_s(self) -> float:
        """The sideways acceleration for each m/s along the axis."""
        return 2 * self.rate * math.hypot(*self.axis[:2])

    def resolve(self, position_m: Array) -> tuple[float, Array]:
        """How far a position is in front of the port, and its offset from the axis."""
        offset = position_m - self.port_m
        along_m = float(offset @ self.axis)
        return along_m, offset - along_m * self.axis

    def point_m(self, along_m: Any) -> Array:
        return self.port_m + np.multiply.outer(along_m, self.axis)

    def width_m(self, along_m: Any) -> Any:
        """The cone's radius."""
        return self.goal.position_tolerance_m + self.flare * along_m

    def reaches(self, position_m: Array) -> bool:
        """Whether hops can start from a position: one in the cone, which runs on past its mouth."""
        along_m, offset = self.resolve(position_m)
        return bool(
            along_m < _REACH * self.corridor.range_m and norm(offset) <= self.width_m(along_m)
        )

    def range_m(self, along_m: Any) -> Any:
        """The range by which navigation errors grow."""
        return norm(self.point_m(along_m) - self.errors.range_from_m)

    def position_error_m(self, along_m: Any) -> Any:
        errors = self.errors
        bound = errors.position_m + errors.position_fraction * self.range_m(along_m)
        return bound / (1 - errors.position_fraction)

    def velocity_error_mps(self, along_m: Any) -> Any:
        """The fix's bound, or that of two positions differenced over a time B if it is less.

        With an unknown acceleration a, burn errors included, that is 2·e/B + a·B/2.
        """
        errors, dwell = self.errors, self.timing.dwell_time_s
        direct = errors.velocity_mps + errors.velocity_per_s * self.range_m(along_m)
        closing_mps = sum(self.goal.closing_speed_mps or ()) / 2
        holding_mps = self.pull_mps2(along_m, closing_mps)[1] * dwell
        kick_mps = self.burn_error_mps(np.maximum(holding_mps, self.thruster.min_impulse_mps))
        push_mps2 = errors.acceleration_mps2 + kick_mps / dwell
        error_m = self.position_error_m(along_m)
        baseline_s = np.clip(
            2 * np.sqrt(error_m / (push_mps2 + 1e-30)),
            2 * self.timing.sample_period_s,
            _BASELINE_RAD / self.rate,
        )
        differenced = 2 * error_m / baseline_s + push_mps2 * baseline_s / 2
        return np.minimum(direct, _BASELINE_LOSS * differenced)

    def burn_error_mps(self, size_mps: Any) -> Any:
        return self.errors.impulse_mps + self.errors.impulse_fraction * size_mps

    def burn_shift_m(self, size_mps: Any) -> Any:
        """How far a finite burn leaves the chaser from where an impulse would."""
        timing = self.burn_timing
        largest_mps = size_mps + self.burn_error_mps(size_mps)
        return largest_mps * (timing.duration_s(size_mps) + timing.delay_s) / 2

    def speed_limit_mps(self, along_m: Any) -> Any:
        """The fastest to aim for, so that the errors of a burn to that speed keep the limit."""
        if self.limit is None:
            return np.full(np.shape(along_m), np.inf)
        allowed = self.limit.at_goal_mps + self.limit.slope_per_s * np.maximum(along_m, 0.0)
        known = allowed - self.velocity_error_mps(along_m) - self.errors.impulse_mps
        return USABLE * np.maximum(known, 0.0) / (1 + self.errors.impulse_fraction)

    def pull_mps2(self, along_m: Any, closing_mps: Any) -> tuple[Any, Any]:
        """The free acceleration of a chaser on the axis: away from the port, and sideways."""
        outward, first, second = (a + b * along_m + c * closing_mps for a, b, c in self._pulls)
        return outward, (first * first + second * second) ** 0.5

    @cached_property
    def _pulls(self) -> list[list[float]]:
        """That acceleration at the port, for each m and for each m/s; along the axis and across."""
        gradient = self.rate**2 * np.array([3.0, 0.0, -1.0])
        turned = 2 * self.rate * np.array([-self.axis[1], self.axis[0], 0.0])
        terms = np.column_stack([gradient * self.port_m, gradient * self.axis, turned])
        return list((np.vstack([self.axis, self.across]) @ terms).tolist())

    def braking_mps(self, along_m: Any, closing_mps: Any) -> Any:
        """The change of speed that one burn has left, after holding the chaser on the axis."""
        outward, sideways = (
            pull * self.timing.dwell_time_s for pull in self.pull_mps2(along_m, closing_mps)
        )
        largest = USABLE * self.thruster.max_impulse_mps
        return np.sqrt(np.maximum(largest**2 - sideways**2, 0.0)) - np.abs(outward)

    def way_out_mps(self, along_m: Any, closing_mps: Any, error_mps: Any) -> tuple[Any, Any]:
        """Two speeds to back out at, for a chaser whose velocity is known to `error_mps`.

        At w the cone opens at w·tan θ, less the burn's error f·w and the arc's own bow. The first
        speed outruns the errors sideways, if any can. The second only keeps clear of the port.
        """
        errors, dwell = self.errors, self.timing.dwell_time_s
        speed_mps = np.abs(closing_mps)
        growth_mps = error_mps + self.burn_error_mps(speed_mps) + errors.acceleration_mps2 * dwell
        most_mps = np.minimum(self.speed_limit_mps(along_m), 2 * speed_mps + 4 * growth_mps)
        creep_mps = np.minimum(_OUTRUN * growth_mps, most_mps)
        gain = self.flare - errors.impulse_fraction - self.coriolis_per_s * dwell / 4
        if gain <= 0:
            return creep_mps, creep_mps
        widening_mps = np.maximum(_OUTRUN * growth_mps / min(gain, 1.0), speed_mps / 2)
        return np.minimum(widening_mps, most_mps), creep_mps

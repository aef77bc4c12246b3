"""A plain glideslope law with a Kalman filter, which proves nothing, as a yardstick for docking.

It starts at rest at the corridor's mouth, or where the scenario does if that is inside. It flies
Hill's equations at the orbit's mean rate, with ideal impulses and the scenario's errors, and burns
once a dwell for the point on the axis that its speed would reach by the next.
"""

import math

import numpy as np
from scipy.linalg import expm

from itcbf_guidance.orbit.arrays import Array, norm, unit
from itcbf_guidance.scenario import Scenario

#: The law flies this part of the speed limit, and slows to the middle of the closing speeds by this
#: many dwells before contact. An offset is removed over this part of the time left.
_LIMIT_SHARE, _STEADY_DWELLS, _SETTLING = 0.7, 3, 0.25


def docks(scenario: Scenario, seed: int) -> bool:
    """Whether the baseline makes good contact by the deadline, with no constraint broken."""
    timing, goal, errors = scenario.timing, scenario.goal, scenario.errors
    port, random = _Port(scenario), np.random.default_rng(seed)
    step = _flow(scenario, timing.sample_period_s)
    transition, pushed = step[:6, :6], step[:6, 6:] @ scenario.truth.acceleration_mps2
    hop = _flow(scenario, timing.dwell_time_s)[:3, :6]
    # A push that lasts a dwell, taken as white noise.
    process = step[:6, 6:] @ step[:6, 6:].T * errors.acceleration_mps2**2 * timing.dwell_samples
    bias = unit(random.normal(size=(3, 3)))

    def draws(offset_m: Array) -> Array:
        """Errors in position, velocity and a burn, as shares of their bounds."""
        if scenario.truth.error_draw == "random":
            return unit(random.normal(size=(3, 3))) * np.cbrt(random.random((3, 1)))
        hidden = np.outer((-1, -1, 1), unit(offset_m))
        return bias if scenario.truth.error_draw == "bias" else hidden

    state, estimate, covariance = port.start(), np.zeros(6), 1e6 * np.eye(6)
    for sample in range(round(timing.duration_s / timing.sample_period_s)):
        along_m, offset_m = port.resolve(state)
        if not port.allows(state, along_m, offset_m):
            return False
        shares, range_m = draws(offset_m), norm(state[:3] - errors.range_from_m)
        position_m = errors.position_m + errors.position_fraction * range_m
        bounds = np.repeat([position_m, errors.velocity_mps + errors.velocity_per_s * range_m], 3)
        # Each axis of a draw from a ball has a fifth of its radius squared as its variance.
        gain = np.linalg.solve(covariance + np.diag(bounds**2 / 5 + 1e-18), covariance).T
        estimate = estimate + gain @ (state + bounds * shares[:2].ravel() - estimate)
        covariance = covariance - gain @ covariance
        if sample % timing.dwell_samples == 0 and (impulse := port.burn(estimate, hop)).any():
            error_mps = errors.impulse_mps + errors.impulse_fraction * norm(impulse)
            state[3:] += impulse + error_mps * shares[2]
            estimate[3:] += impulse
            covariance[3:, 3:] += np.eye(3) * error_mps**2 / 5
        before, state = state, transition @ state + pushed
        estimate, covariance = (
            transition @ estimate,
            transition @ covariance @ transition.T + process,
        )
        if (behind_m := port.resolve(state)[0]) <= 0:
            contact = before + (state - before) * along_m / (along_m - behind_m)
            closing_mps = -contact[3:] @ port.axis
            return bool(
                norm(port.resolve(contact)[1]) <= goal.position_tolerance_m
                and norm(contact[3:] + closing_mps * port.axis) <= goal.speed_tolerance_mps
                and port.band[0] <= closing_mps <= port.band[1]
            )
    return False


class _Port:
    """The corridor's rules, and the law that flies it."""

    def __init__(self, scenario: Scenario) -> None:
        corridor, limit = scenario.constraints.corridor, scenario.constraints.speed_limit
        assert corridor and limit and scenario.goal.closing_speed_mps
        self._scenario, self._corridor, self._limit = scenario, corridor, limit
        self._flare = math.tan(math.radians(corridor.half_angle_deg))
        self._goal_m, self.band = (
            np.array(scenario.goal.position_m),
            scenario.goal.closing_speed_mps,
        )
        self.axis = unit(np.array(corridor.axis))

    def start(self) -> Array:
        chaser, range_m = self._scenario.chaser, self._corridor.range_m
        state = np.array(chaser.position_m + chaser.velocity_mps, float)
        if norm(state[:3] - self._goal_m) < 1.25 * range_m:
            return state
        return np.append(self._goal_m + range_m * self.axis, np.zeros(3))

    def resolve(self, state: Array) -> tuple[float, Array]:
        along_m = float((state[:3] - self._goal_m) @ self.axis)
        return along_m, state[:3] - self._goal_m - along_m * self.axis

    def allows(self, state: Array, along_m: float, offset_m: Array) -> bool:
        width_m = self._scenario.goal.position_tolerance_m + self._flare * along_m
        allowed_mps = self._limit.at_goal_mps + self._limit.slope_per_s * along_m
        return bool(norm(offset_m) <= width_m and norm(state[3:]) <= allowed_mps)

    def burn(self, estimate: Array, hop: Array) -> Array:
        dwell, thruster = self._scenario.timing.dwell_time_s, self._scenario.thruster
        along_m, offset_m = self.resolve(estimate)
        last_mps = sum(self.band) / 2
        slowing_m = max(along_m - _STEADY_DWELLS * dwell * last_mps, 0.0)
        speed_mps = min(
            last_mps + _LIMIT_SHARE * self._limit.slope_per_s * slowing_m,
            math.sqrt(last_mps**2 + thruster.max_impulse_mps / dwell * slowing_m / 2),
        )
        kept = max(1 - dwell * speed_mps / (_SETTLING * max(along_m, 1e-9)), 0.0)
        target_m = self._goal_m + (along_m - speed_mps * dwell) * self.axis + kept * offset_m
        impulse = np.linalg.solve(hop[:, 3:], target_m - hop @ estimate)
        size_mps = float(norm(impulse))
        if size_mps <= thruster.min_impulse_mps:
            return np.zeros(3)
        return impulse * min(thruster.max_impulse_mps / size_mps, 1.0)


def _flow(scenario: Scenario, time_s: float) -> Array:
    """The transition matrix (9, 9) of a Hill state and a constant push."""
    rate = 2 * math.pi / scenario.orbit.period_s
    rates = np.eye(9, k=3)
    rates[3, 0], rates[5, 2] = 3 * rate**2, -(rate**2)
    rates[3, 4], rates[4, 3] = 2 * rate, -2 * rate
    return expm(rates * time_s)

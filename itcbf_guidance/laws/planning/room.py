"""The room that a plan leaves for the gate's margins and for its own later corrections.

These are forecasts of what the estimator will know. They shape the plan and prove nothing.
"""

import numpy as np

from ...orbit.arrays import Array, norm
from ...safety.situation import Situation
from .arrival import Arrival


def correction_lag_s(situation: Situation) -> float:
    """How long an error grows before a burn can undo it: a dwell to see it, and one to act."""
    return 2 * situation.scenario.timing.dwell_time_s


def expected_errors(situation: Situation, range_m: Array | float) -> tuple[Array, Array]:
    """The position and velocity errors that the gate will have to allow for, at each range."""
    errors, lag = situation.scenario.errors, correction_lag_s(situation)
    position = 1.3 * (errors.position_m + errors.position_fraction * np.asarray(range_m))
    direct = 1.3 * (errors.velocity_mps + errors.velocity_per_s * np.asarray(range_m))
    baseline = min(situation.scenario.orbit.period_s / 20, 2 * lag)
    differenced = 2 * position / baseline + errors.acceleration_mps2 * baseline
    velocity = np.minimum(direct, differenced) + errors.impulse_mps
    push = errors.acceleration_mps2 * lag
    return position + (velocity + push / 2) * lag, velocity + push


def room(
    situation: Situation, arrival: Arrival, states: Array, normals: Array, floor: Array
) -> Array:
    """The clearance to keep from each cut, narrowed where the goal itself is close to it."""
    position, velocity = expected_errors(situation, norm(states[:, :3]))
    lever = norm(normals[:, :3])
    wanted = 1.3 * (lever * position + norm(normals[:, 3:]) * velocity)
    at_goal = normals[:, :3] @ arrival.state[:3] - floor
    space = np.maximum(0.5 * at_goal, 0.3 * arrival.goal.position_tolerance_m * lever)
    return np.minimum(wanted, space + 0.08 * lever * norm(states[:, :3] - arrival.state[:3]))


def burn_room(situation: Situation, effects: Array, lags_s: Array) -> Array:
    """Clearance per m/s of each burn, given its `effects` on each cut; old burns are corrected."""
    fraction = situation.scenario.errors.impulse_fraction
    lag = correction_lag_s(situation)
    return 1.2 * fraction * effects * (lag / np.maximum(lags_s, lag)) ** 2


def arrival_doubt(situation: Situation, arrival: Arrival, times_s: Array) -> Array:
    """The miss in position and in velocity, per m/s of a burn at each time: (2, slots).

    Each later burn removes most of what is left, so a plan that keeps these small brakes early
    and ends with smaller and smaller burns.
    """
    dwell = situation.scenario.timing.dwell_time_s
    fraction = situation.scenario.errors.impulse_fraction
    lag = arrival.time_s - times_s
    later = np.floor((times_s[-1] - times_s) / dwell + 1e-6)
    left = min(0.5, 2.5 * fraction)
    steering = later if arrival.by_contact else np.maximum(later - 1, 0)
    return fraction * np.array([lag * left**steering, left**later])


def smallest_burn_mps(situation: Situation) -> float:
    """The least burn worth planning: the thruster's, or one that outweighs its own error."""
    scenario = situation.scenario
    worthwhile = min(2 * scenario.errors.impulse_mps, scenario.thruster.max_impulse_mps / 4)
    return max(scenario.thruster.min_impulse_mps, worthwhile)

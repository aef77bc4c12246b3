"""The room that a plan leaves for the gate's margins and for its own later corrections.

These are forecasts of what the estimator will know. They shape the plan and prove nothing.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...orbit.arrays import Array, norm
from ...safety.situation import Situation
from ...safety.tube import Tube
from ...safety.values import Estimate, Schedule
from ...scenario.model import Errors
from .arrival import Arrival
from .cuts.base import Cuts

_SPARE = 1.4


class Room(NamedTuple):
    """Clearance from each cut: a fixed part, and a part for each m/s of each slot's burn."""

    fixed: Array
    per_mps: Array


def correction_lag_s(situation: Situation) -> float:
    """How long an error grows before a burn can undo it: a dwell to see it, and one to act."""
    return 2 * situation.scenario.timing.dwell_time_s


def expected_errors(
    situation: Situation, range_m: Array | float, lag_s: float | None = None
) -> tuple[Array, Array]:
    """The position and velocity errors that the gate will have to allow for, at each range.

    They have grown for `lag_s` since the last fix: by default, the time to correct them.
    """
    errors, lag = situation.scenario.errors, correction_lag_s(situation)
    position = 1.3 * (errors.position_m + errors.position_fraction * np.asarray(range_m))
    direct = 1.3 * (errors.velocity_mps + errors.velocity_per_s * np.asarray(range_m))
    baseline = min(situation.scenario.orbit.period_s / 20, 2 * lag)
    differenced = 2 * position / baseline + errors.acceleration_mps2 * baseline
    velocity = np.minimum(direct, differenced) + errors.impulse_mps
    lag = lag if lag_s is None else lag_s
    push = errors.acceleration_mps2 * lag
    return position + (velocity + push / 2) * lag, velocity + push


def space(arrival: Arrival, tube: Tube, cut: Cuts) -> Array:
    """The most clearance to ask for, which narrows towards a goal that is close to the cut."""
    lever, goal = norm(cut.normals[:, :3]), arrival.state[:3]
    at_goal = cut.normals[:, :3] @ goal - cut.floor
    narrowest = np.maximum(0.5 * at_goal, 0.3 * arrival.goal.position_tolerance_m * lever)
    return narrowest + 0.08 * lever * norm(tube.positions[cut.nodes] - goal)


def closed_loop_room(
    situation: Situation, arrival: Arrival, tube: Tube, cut: Cuts, effects: Array, slots_s: Array
) -> tuple[Room, Room]:
    """The room needed and the room wanted by a plan that will be corrected.

    `effects` is how much each slot's burn can move each cut, per m/s. Only a burn that is due now
    needs any room: what the gate will ask for over its dwell.
    """
    errors, estimate = situation.scenario.errors, situation.estimate
    states, times = tube.states[cut.nodes], tube.times_s[cut.nodes]
    lever, speed_lever = norm(cut.normals[:, :3]), norm(cut.normals[:, 3:])
    position, velocity = expected_errors(situation, norm(states[:, :3] - errors.range_from_m))
    fixed = _SPARE * (lever * position + speed_lever * velocity)
    fixed = np.maximum(fixed, cut.comfort * (errors != Errors()))
    lag = correction_lag_s(situation)
    uncorrected = (lag / np.maximum(times[:, None] - slots_s, lag)) ** 2
    wanted = Room(
        np.minimum(fixed, space(arrival, tube, cut)),
        _SPARE * errors.impulse_fraction * effects * uncorrected,
    )

    timing, elapsed = situation.scenario.timing, times - estimate.time_s
    due = (slots_s[0] == situation.time_s) & (times <= slots_s[0] + timing.dwell_time_s)
    drift = estimate.velocity_error_mps + errors.impulse_mps + errors.acceleration_mps2 * elapsed
    drift += errors.impulse_fraction * situation.pending.delta_v_mps
    known = (
        1.1 * due * (lever * (estimate.position_error_m + drift * elapsed) + speed_lever * drift)
    )
    needed = Room(known, 1.1 * errors.impulse_fraction * effects * due[:, None])
    return needed, Room(np.maximum(wanted.fixed, known), wanted.per_mps)


def foreseen(situation: Situation, burns: Schedule, end_s: float) -> Situation:
    """What guidance expects to know when it last reviews the coast after `burns`, to `end_s`."""
    start_s = max([situation.time_s, end_s - situation.lookahead_s / 2, *burns.times_s])
    state = situation.fly(burns, start_s).nodes(np.array([start_s])).states[0]
    range_m = float(norm(state[:3] - situation.scenario.errors.range_from_m))
    position, velocity = expected_errors(situation, range_m, lag_s=0.0)
    if start_s == situation.time_s:
        position = np.maximum(position, situation.estimate.position_error_m)
        velocity = np.maximum(
            velocity, situation.estimate.velocity_error_mps + situation.scenario.errors.impulse_mps
        )
    estimate = Estimate(start_s, state, float(position), float(velocity))
    return replace(situation, time_s=start_s, estimate=estimate, pending=Schedule())


def drift_room(
    situation: Situation, tube: Tube, cut: Cuts, effects: Array, fired_s: Array
) -> tuple[Room, Room]:
    """The same on a drift with dead thrusters, after the slots `fired_s`, from a foreseen tube.

    Nothing corrects the last burn's error, but the burns before it will have been measured.
    """
    weights = np.zeros(effects.shape[1])
    if len(fired_s):
        lag = correction_lag_s(situation)
        weights[: len(fired_s)] = 0.3 * (lag / np.maximum(fired_s[-1] - fired_s, lag)) ** 2
        weights[len(fired_s) - 1] = 1.0
    fixed = tube.support(cut.nodes, cut.normals)
    per_mps = situation.scenario.errors.impulse_fraction * effects * weights
    due = 1.05 * (len(fired_s) == 1 and fired_s[0] == situation.time_s)
    return Room(due * fixed, due * per_mps), Room(_SPARE * fixed, _SPARE * per_mps)


def open_loop_room(
    situation: Situation, tube: Tube, cut: Cuts, effects: Array, sizes_mps: Array
) -> tuple[Room, Room]:
    """The same for burns that will never be corrected, from the tube about the guess."""
    nodes, normals = cut.nodes, cut.normals
    if cut.directed:
        spread = tube.support(nodes, normals)
    else:
        spread = norm(normals[:, :3]) * tube.position_error_m[nodes]
        spread += norm(normals[:, 3:]) * tube.velocity_error_mps[nodes]
    per_mps = situation.scenario.errors.impulse_fraction * effects
    fixed = np.maximum(spread - per_mps @ sizes_mps, 0.0)
    return Room(1.02 * fixed, 1.02 * per_mps), Room(_SPARE * fixed, _SPARE * per_mps)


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


def doubt_budget(arrival: Arrival) -> Array:
    """How much of the goal's tolerances the burns' errors may take, in position and velocity."""
    # Contact has to be proved beforehand, which takes the navigation error out of it twice.
    goal, share = arrival.goal, 0.1 if arrival.by_contact else 0.3
    return np.array([share * goal.position_tolerance_m, 0.3 * goal.speed_tolerance_mps])


def smallest_burn_mps(situation: Situation) -> float:
    """The least burn worth planning: the thruster's, or one that outweighs its own error."""
    scenario = situation.scenario
    worthwhile = min(2 * scenario.errors.impulse_mps, scenario.thruster.max_impulse_mps / 4)
    return max(scenario.thruster.min_impulse_mps, worthwhile)

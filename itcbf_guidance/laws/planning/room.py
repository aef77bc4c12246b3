"""The clearance that a plan keeps from each cut, for the gate's margins and for its own errors."""

from typing import NamedTuple

import numpy as np

from ...orbit.arrays import Array, norm
from ...safety.situation import Situation
from ...safety.tube import Tube
from ...scenario.model import Errors
from .arrival import Arrival
from .cuts.base import Cuts
from .dispersion import dispersion, uncorrected

#: The room wanted, over the dispersion. More costs fuel; less makes the gate refuse more often.
SPARE = 1.4
#: The room needed, over an estimate of what the gate will find, and over the gate's own figure.
ESTIMATED, _EXACT = 1.1, 1.02
#: At a goal beside a cut, the room is this part of the goal's clearance, or of its tolerance if
#: that is more. It widens at this slope. More forces a detour to the goal; less, a late stop.
_OF_CLEARANCE, _OF_TOLERANCE, _WIDENING = 0.5, 0.3, 0.08
#: A burn of this part of the largest has nothing left to be corrected with.
SATURATED = 0.97
#: The largest burn of a thruster that has no limit.
_OF_ORBITAL_SPEED, _ABOUT_SMALL_BODY_MPS = 0.05, 10.0


class Room(NamedTuple):
    """Clearance from each cut: a fixed part, and a part for each m/s of each slot's burn."""

    fixed: Array
    per_mps: Array


def funnel(arrival: Arrival, tube: Tube, cut: Cuts) -> Array:
    """The most clearance to ask for, which narrows towards a goal that is close to the cut."""
    lever, goal = norm(cut.normals[:, :3]), arrival.state[:3]
    at_goal = cut.normals[:, :3] @ goal - cut.floor
    least = _OF_TOLERANCE * arrival.goal.position_tolerance_m * lever
    widening = _WIDENING * lever * norm(tube.positions[cut.nodes] - goal)
    return np.maximum(_OF_CLEARANCE * at_goal, least) + widening


def closed_loop_room(
    situation: Situation, arrival: Arrival, tube: Tube, cut: Cuts, effects: Array, slots_s: Array
) -> tuple[Room, Room]:
    """The room needed and the room wanted by a plan that will be corrected.

    `effects` is how much each slot's burn can move each cut, per m/s. Only a burn that is due now
    needs any room: what the gate will ask for over its dwell.
    """
    errors, estimate = situation.scenario.errors, situation.estimate
    if errors == Errors() and not estimate.position_error_m + estimate.velocity_error_mps:
        none = Room(np.zeros(len(effects)), np.zeros_like(effects))
        return none, none
    times = tube.times_s[cut.nodes]
    lever, speed_lever = norm(cut.normals[:, :3]), norm(cut.normals[:, 3:])
    position, velocity = dispersion(situation, tube.positions[cut.nodes])
    usual = np.maximum(SPARE * (lever * position + speed_lever * velocity), cut.standoff)
    executed = errors.impulse_fraction * effects

    dwell, elapsed = situation.scenario.timing.dwell_time_s, times - estimate.time_s
    due = ESTIMATED * ((slots_s[0] == situation.time_s) & (times <= slots_s[0] + dwell))
    speed = estimate.velocity_error_mps + errors.impulse_mps + errors.acceleration_mps2 * elapsed
    speed += errors.impulse_fraction * situation.pending.delta_v_mps
    known = due * (lever * (estimate.position_error_m + speed * elapsed) + speed_lever * speed)
    wanted = Room(
        np.maximum(np.minimum(usual, funnel(arrival, tube, cut)), known),
        SPARE * executed * uncorrected(situation, times[:, None] - slots_s),
    )
    return Room(known, executed * due[:, None]), wanted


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
    return Room(_EXACT * fixed, _EXACT * per_mps), Room(SPARE * fixed, SPARE * per_mps)


def smallest_burn_mps(situation: Situation) -> float:
    """The least burn worth planning: the thruster's, or one that outweighs its own error."""
    scenario = situation.scenario
    worthwhile = min(2 * scenario.errors.impulse_mps, scenario.thruster.max_impulse_mps / 4)
    return max(scenario.thruster.min_impulse_mps, worthwhile)


def largest_burn_mps(situation: Situation) -> float:
    """The thruster's largest burn. With no limit, one that the linear model can still follow."""
    sensible = max(_OF_ORBITAL_SPEED * float(norm(situation.target[3:])), _ABOUT_SMALL_BODY_MPS)
    return min(situation.scenario.thruster.max_impulse_mps, sensible)

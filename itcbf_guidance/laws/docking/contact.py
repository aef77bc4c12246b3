"""The last burn, and the time by which contact will surely have been made."""

import math

import numpy as np

from ...orbit.arrays import Array, norm
from ...safety.situation import Situation
from ...safety.spread import PIECE_RAD
from ...safety.tube import Tube
from ...safety.values import Schedule
from .approach import USABLE, Approach
from .budget import closing_band_mps
from .hops import Hop
from .way_out import Dispersion

#: The parts of the predicted miss that the last burn may leave, to keep the lateral speed down.
_KEPT = (0.0, 0.25, 0.5, 0.75, 1.0)
#: No burn is made if a coast takes no more than this share of any contact tolerance.
_GOOD_ENOUGH = 0.5
#: The proof runs on until the nominal path is this many error radii behind the port.
_THROUGH = 1.05


def last_burns(situation: Situation, approach: Approach, closing_mps: float) -> list[Schedule]:
    """Burns now, none among them, that seem to make good contact, the best first."""
    now, state = situation.time_s, situation.state
    along_m, offset_m = approach.resolve(state[:3])
    present_mps = -float(state[3:] @ approach.axis)
    low, high = closing_band_mps(approach)
    found = [Schedule()] if present_mps > low / 2 else []
    if situation.opportunity_s <= now and along_m > 0:
        for speed_mps in {closing_mps, float(np.clip(present_mps, (low + closing_mps) / 2, high))}:
            hop = Hop(situation, approach, now, state, along_m / speed_mps)
            for kept in _KEPT:
                target_m = approach.port_m + kept * offset_m
                impulse = hop.padded(hop.steer(target_m), target_m, present_mps - closing_mps)
                found.append(Schedule.single(now, impulse))
    shares = [_share(situation, approach, burns) for burns in found]
    ranks = [
        0.0 if share < _GOOD_ENOUGH and not len(burns) else share
        for share, burns in zip(shares, found, strict=True)
    ]
    return [found[index] for index in np.argsort(ranks) if ranks[index] < 1 / USABLE]


def contact_time_s(situation: Situation, burns: Schedule) -> float:
    """When the hindmost possible chaser will be through the port; infinite if it is not closing."""
    approach, now = Approach.of(situation.scenario, situation.burn_timing), situation.time_s
    time_s = max([now, *burns.times_s]) + 1e-3
    state = situation.fly(burns, time_s).state(time_s)
    if crossing := _crossing(situation, approach, time_s, state):
        time_s = max(time_s, crossing[0])
        times = situation.reference.grid(now, time_s, PIECE_RAD)
        tube = Tube(situation, burns, situation.fly(burns, time_s), times)
        slowest_mps = -tube.velocities[-1] @ approach.axis - tube.velocity_error_mps[-1]
        short_m = approach.resolve(tube.positions[-1])[0] + _THROUGH * tube.position_error_m[-1]
        if slowest_mps > 0:
            return time_s + max(float(short_m / slowest_mps), 0.0) + 1e-3
    return math.inf


def _crossing(
    situation: Situation, approach: Approach, time_s: float, state: Array
) -> tuple[float, Array] | None:
    """When, and in what state, a coast reaches the port's plane, by Newton's method."""
    length_s, end = 0.0, state
    for _ in range(3):
        closing_mps = -float(end[3:] @ approach.axis)
        along_m = approach.resolve(end[:3])[0]
        if closing_mps <= 0 or along_m * approach.rate > closing_mps * math.pi:
            return None
        length_s = max(length_s + along_m / closing_mps, 0.0)
        end = Hop(situation, approach, time_s, state, length_s).end(np.zeros(3))
    return time_s + length_s, end


def _share(situation: Situation, approach: Approach, burns: Schedule) -> float:
    """The largest share of a contact tolerance that a burn now, and its errors, would take."""
    state = situation.state + np.append(np.zeros(3), burns.impulses_mps.sum(axis=0))
    if not (crossing := _crossing(situation, approach, situation.time_s, state)):
        return math.inf
    (time_s, end), goal = crossing, approach.goal
    spread = Dispersion(situation, approach, burns)
    error_mps, (low, high) = spread.velocity_mps(time_s), closing_band_mps(approach)
    off_centre_mps = abs(float(end[3:] @ approach.axis) + (low + high) / 2)
    return max(
        (norm(approach.resolve(end[:3])[1]) + spread.position_m(time_s))
        / goal.position_tolerance_m,
        (norm(approach.across @ end[3:]) + error_mps) / goal.speed_tolerance_mps,
        (off_centre_mps + error_mps) / max((high - low) / 2, 1e-30),
    )

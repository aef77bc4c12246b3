"""The last burns, and the time by which contact will surely have been made."""

import itertools
import math

import numpy as np

from ...orbit.arrays import Array, norm
from ...safety.situation import Situation
from ...safety.spread import PIECE_RAD
from ...safety.tube import Tube
from ...safety.values import Schedule
from .approach import USABLE, Approach
from .budget import burns_to_gain, closing_band_mps
from .hops import Hop
from .way_out import Dispersion

#: The parts of the predicted miss that the last burn may leave, to keep the lateral speed down.
_KEPT = (0.0, 0.25, 0.5, 0.75, 1.0)
#: Steering may take so many burns more than gaining the closing speed does.
_STEERING_BURNS = 1
#: No burn is made if a coast takes no more than this share of any contact tolerance.
_GOOD_ENOUGH = 0.5
#: The proof runs on until the nominal path is this many error radii behind the port.
_THROUGH = 1.05


def last_burns(situation: Situation, approach: Approach, closing_mps: float) -> list[Schedule]:
    """Schedules from now, a coast among them, that seem to make good contact, the best first."""
    now, state = situation.time_s, situation.state
    present_mps, (low, high) = -float(state[3:] @ approach.axis), closing_band_mps(approach)
    found = [(Schedule(), now, state)] if present_mps > low / 2 else []
    if situation.opportunity_s <= now:
        nearest_mps = float(np.clip(present_mps, (low + closing_mps) / 2, (high + closing_mps) / 2))
        for speed_mps, kept in itertools.product(dict.fromkeys((closing_mps, nearest_mps)), _KEPT):
            found.append(run_to_contact(situation, approach, now, state, speed_mps, kept))
    shares = [_share(situation, approach, *each) for each in found]
    ranks = [
        0.0 if share < _GOOD_ENOUGH and not len(each[0]) else share
        for share, each in zip(shares, found, strict=True)
    ]
    return [found[index][0] for index in np.argsort(ranks) if ranks[index] < 1 / USABLE]


def run_to_contact(
    situation: Situation,
    approach: Approach,
    time_s: float,
    state: Array,
    closing_mps: float,
    kept: float = 0.0,
) -> tuple[Schedule, float, Array]:
    """Burns that gain the closing speed on the way to the port, and the last one's time and result.

    They aim to arrive with the part `kept` of the present offset from the axis.
    """
    dwell, burns = approach.timing.dwell_time_s, Schedule()
    start_m, offset_m = approach.resolve(state[:3])
    start_mps = -float(state[3:] @ approach.axis)
    count = int(burns_to_gain(approach, start_mps, closing_mps))
    for done in range(1, count + _STEERING_BURNS + 1):
        along_m = approach.resolve(state[:3])[0]
        if along_m <= 0:
            break
        target_m = approach.port_m + kept * offset_m
        hop = Hop(situation, approach, time_s, state, along_m / closing_mps)
        speed_mps = start_mps + (closing_mps - start_mps) * min(done / count, 1.0)
        next_m = along_m - speed_mps * dwell
        enough = done >= count and norm(hop.aim(target_m)) <= approach.thruster.max_impulse_mps
        last = enough or next_m <= 0 or done == count + _STEERING_BURNS
        if not last:
            target_m = approach.point_m(next_m) + (kept + (1 - kept) * next_m / start_m) * offset_m
            hop = Hop(situation, approach, time_s, state, dwell)
        impulse = hop.padded(hop.steer(target_m), target_m, start_mps - closing_mps)
        burns += Schedule.single(time_s, impulse)
        if last:
            return burns, time_s, state + np.append(np.zeros(3), impulse)
        time_s, state = situation.on_grid(time_s + dwell), hop.end(impulse)
    return burns, time_s, state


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


def _share(
    situation: Situation, approach: Approach, burns: Schedule, last_s: float, state: Array
) -> float:
    """The largest share of a contact tolerance that burns take, if they end in `state`."""
    if not (crossing := _crossing(situation, approach, last_s, state)):
        return math.inf
    (time_s, end), goal = crossing, approach.goal
    spread = Dispersion(situation, approach, burns)
    error_mps, (low, high) = spread.velocity_mps(time_s), closing_band_mps(approach)
    off_centre_mps = abs(float(end[3:] @ approach.axis) + (low + high) / 2)
    shares = (
        (norm(approach.resolve(end[:3])[1]) + spread.position_m(time_s))
        / goal.position_tolerance_m,
        (norm(approach.across @ end[3:]) + error_mps) / goal.speed_tolerance_mps,
        (off_centre_mps + error_mps) / max((high - low) / 2, 1e-30),
    )
    return float(np.array(shares).max())

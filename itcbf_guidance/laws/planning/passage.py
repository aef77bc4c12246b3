"""A first guess at flying along the corridor: a straight line, in a few hops."""

import math
from typing import NamedTuple

import numpy as np

from ...orbit.arrays import Array, apply, norm, unit
from ...safety.situation import Situation
from ...safety.values import Schedule
from .cuts.corridor import MOUTH
from .room import largest_burn_mps

_MOST_HOPS, _STEPS = 5, 50
#: With no speed limit, a passage is still given this part of an orbit, or of the time available.
_OF_AN_ORBIT, _OF_THE_TIME = 1 / 20, 1 / 6


class Hops(NamedTuple):
    """n flights along one line: the first state of each (n, 6), and the burns that follow it."""

    first: Array
    times_s: Array
    impulses_mps: Array

    def schedule(self, index: int) -> Schedule:
        return Schedule(self.times_s[index], self.impulses_mps[index])


def mouth_m(situation: Situation, position_m: Array) -> Array | None:
    """Where the corridor is entered, if `position_m` can be reached only through it."""
    corridor, port = situation.scenario.constraints.corridor, situation.scenario.goal.position_m
    if corridor is None or norm(position_m - port) >= corridor.range_m:
        return None
    return np.asarray(port + MOUTH * corridor.range_m * unit(np.array(corridor.axis)))


def in_view(situation: Situation, position_m: Array) -> bool:
    """Whether a position lies in the corridor's cone, were that to go on for ever."""
    corridor = situation.scenario.constraints.corridor
    assert corridor is not None
    heading = unit(position_m - situation.scenario.goal.position_m)
    cosine = math.cos(math.radians(corridor.half_angle_deg))
    return bool(heading @ unit(np.array(corridor.axis)) > cosine)


def limited_s(situation: Situation, start_m: Array, end_m: Array) -> Array:
    """The times at which the speed limit lets equal steps of a straight line be passed."""
    limit = situation.scenario.constraints.speed_limit
    if limit is None:
        return np.zeros(_STEPS + 1)
    ranges = norm(np.array([start_m, end_m]) - situation.scenario.goal.position_m)
    middles = np.linspace(ranges[0], ranges[1], 2 * _STEPS + 1)[1::2]
    speeds = np.maximum(limit.at_goal_mps + limit.slope_per_s * middles, 1e-9)
    return np.append(0.0, np.cumsum(abs(ranges[1] - ranges[0]) / _STEPS / speeds))


def quickest_s(situation: Situation, start_m: Array, end_m: Array, available_s: float) -> float:
    """The least time worth giving a passage, by the speed limit, the thruster and the dwell."""
    dwell, period = situation.scenario.timing.dwell_time_s, situation.scenario.orbit.period_s
    length = float(norm(end_m - start_m))
    braking_s = math.sqrt(2 * length * dwell / largest_burn_mps(situation))
    unhurried_s = min(_OF_AN_ORBIT * period, _OF_THE_TIME * available_s)
    return max(2 * dwell, braking_s, unhurried_s, limited_s(situation, start_m, end_m)[-1])


def hops(situation: Situation, start_m: Array, end: Array, starts_s: Array, span_s: float) -> Hops:
    """Flights from `start_m` at each of `starts_s`, to the state `end` after `span_s`."""
    count = int(np.clip(span_s // situation.scenario.timing.dwell_time_s, 1, _MOST_HOPS))
    shares, limited = np.linspace(0.0, 1.0, count + 1), limited_s(situation, start_m, end[:3])
    along = shares
    if limited[-1] > 0:
        along = np.interp(shares * limited[-1], limited, np.linspace(0.0, 1.0, _STEPS + 1))
    points = start_m + along[:, None] * (end[:3] - start_m)
    times = starts_s[:, None] + shares * span_s
    distinct, which = np.unique(times.ravel(), return_inverse=True)
    frames = situation.reference.frames(distinct)[which.reshape(times.shape)]
    flow = frames.basis[:, 1:] @ frames.inverse[:, :-1]
    short = points[1:] - apply(flow[..., :3, :3], points[:-1])
    leaving = apply(np.linalg.pinv(flow[..., :3, 3:]), short)
    coming = apply(flow[..., 3:, :3], points[:-1]) + apply(flow[..., 3:, 3:], leaving)
    onward = np.concatenate([leaving[:, 1:], np.tile(end[3:], (len(times), 1, 1))], axis=1)
    first = np.hstack([np.tile(start_m, (len(times), 1)), leaving[:, 0]])
    return Hops(first, times[:, 1:], onward - coming)

"""The speed to fly at each distance along the corridor, and the hop that follows from it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...orbit.arrays import Array, norm
from ...orbit.relative import Trajectory
from ...safety.situation import Situation
from ...safety.values import Schedule
from ...scenario.model import Goal
from ..candidates import flyable
from .approach import Approach
from .budget import budget_for
from .contact import run_to_contact
from .hops import BOW_SHARE, STEERING_SHARE, TURN_SHARE, Hop, longest_hop_s, settling_s

#: The part of the thrust that slowing down is planned on. The rest keeps a way out at hand.
_BRAKING_SHARE = 0.3
#: The part of the cone's radius, or of a stop's tolerance, that one burn's error may take.
_BURN_SHARE = 0.3
#: The speed that is left to lose would cover the distance left in this many dwells.
_SLOWING_DWELLS = 3
#: No burn is made while a coast keeps within this share of the cone's radius, and of the speed.
_DEADBAND = 0.12
#: The fastest cruise that costs within this factor of the cheapest is flown.
_NEARLY_CHEAPEST = 1.03
#: A hop that would lose too much time is cut to this part, until it does not.
_SHORTER = 0.7
_POINTS, _CRUISES = 80, 16


@dataclass(frozen=True, eq=False)
class Glideslope:
    """A straight run along the cone to `end_m` in front of the port, `end_offset_m` off the axis.

    `sense` is 1 towards the port and -1 away. The table gives the speed, and the time left, at
    each distance left.
    """

    approach: Approach
    end_m: float
    end_offset_m: Array
    sense: float
    left_m: Array
    speed_mps: Array
    left_s: Array

    def time_left_s(self, along_m: float) -> float:
        """How long the run takes from here; below zero once its end has been passed."""
        left_m = self.sense * (along_m - self.end_m)
        inside_m = min(max(left_m, 0.0), self.left_m[-1])
        beyond_s = (left_m - inside_m) / self.speed_at(along_m)
        return float(np.interp(inside_m, self.left_m, self.left_s)) + beyond_s

    @property
    def start_m(self) -> float:
        return self.end_m + self.sense * float(self.left_m[-1])

    def early_s(self, along_m: float) -> float:
        """How much sooner than planned the run from here may end, by errors and the deadband."""
        error_m = self.approach.position_error_m(along_m) + self.approach.position_error_m(0.0)
        astray = _DEADBAND / 2 + self.approach.velocity_error_mps(along_m) / self.speed_mps[0]
        return float(error_m / self.speed_mps[0] + astray * max(self.time_left_s(along_m), 0.0))

    def speed_at(self, along_m: float) -> float:
        return float(np.interp(self.sense * (along_m - self.end_m), self.left_m, self.speed_mps))

    def hop(
        self, situation: Situation, time_s: float, state: Array, slack: float, throttle: float = 1.0
    ) -> tuple[Array, float]:
        """The burn to make in a Hill state, which may be zero, and the time until the next.

        The run may take the part `slack` longer than its table says. A `throttle` below 1 makes a
        short hop at that part of the speed.
        """
        approach, dwell = self.approach, self.approach.timing.dwell_time_s
        along_m, offset_m = approach.resolve(state[:3])
        left_s, closing_mps = self.time_left_s(along_m), self.sense * self.speed_at(along_m)
        change_mps = float(norm(state[3:] + closing_mps * approach.axis))
        length_s = dwell
        if throttle == 1 and change_mps < approach.thruster.max_impulse_mps:
            error_mps = approach.velocity_error_mps(along_m) + approach.burn_error_mps(change_mps)
            length_s = longest_hop_s(approach, along_m, closing_mps, float(error_mps))
            # A hop has one speed, which must keep the limit at its inner end.
            while length_s > dwell and self._lag(along_m, left_s, length_s) > slack:
                length_s = max(_SHORTER * length_s, dwell)
        last = throttle == 1 and left_s < 1.5 * dwell
        if last:
            length_s, next_m = max(situation.on_grid(left_s, up=False), dwell), self.end_m
        else:
            # The last hop is to take one dwell, and the one before it no less.
            if throttle == 1 and left_s - length_s < 2 * dwell:
                length_s = left_s - (2 if left_s > 3 * dwell else 1) * dwell
            length_s = max(situation.on_grid(length_s, up=False), dwell)
            then_s = max(left_s - length_s, dwell if throttle == 1 else 0.0)
            next_m = self._after(along_m, then_s, length_s, throttle)

        line_m = self.end_offset_m * approach.width_m(next_m) / approach.width_m(self.end_m)
        astray_m = offset_m - line_m
        if last:
            # One burn must be able to take out the sideways speed that is left at the end.
            wanted_s = float(norm(astray_m)) / (STEERING_SHARE * approach.thruster.max_impulse_mps)
        else:
            # Twice as fast as the cone narrows. Any faster would chase the fixes' noise.
            wanted_s = min(left_s - dwell, along_m / abs(closing_mps)) / 2
        settle_s = settling_s(approach, astray_m, max(wanted_s, length_s))
        target_m = approach.point_m(next_m) + line_m + astray_m * (1 - length_s / settle_s)
        hop = Hop(situation, approach, time_s, state, length_s)
        impulse = hop.steer(target_m)
        miss_m = hop.end(np.zeros(3))[:3] - target_m
        behind_m = self.sense * float(miss_m @ approach.axis)
        allowed_mps = max(_DEADBAND * abs(closing_mps) / 2, approach.thruster.min_impulse_mps / 2)
        room_m = approach.goal.position_tolerance_m if last else approach.width_m(next_m)
        if (
            norm(approach.across @ miss_m) * settle_s < _DEADBAND * room_m * length_s
            and abs(behind_m) < allowed_mps * length_s
        ):
            if last and behind_m < 0:
                length_s = situation.on_grid(length_s + behind_m / abs(closing_mps), up=False)
            return np.zeros(3), max(length_s, approach.timing.sample_period_s)
        # The last hop must not overshoot, so a burn that is too small is made up by slowing.
        sign = self.sense if last else float(impulse @ approach.axis)
        return hop.padded(impulse, target_m, sign), length_s

    def last_burns(
        self, situation: Situation, goal: Goal, time_s: float, state: Array
    ) -> tuple[Schedule, float]:
        """The burns that end a run with no errors, and the time at which it reaches the goal."""
        approach = self.approach
        if not goal.closing_speed_mps:
            return Schedule.single(time_s, flyable(-state[3:], approach.thruster)), time_s
        speed_mps = budget_for(approach).closing_mps
        burns, time_s, state = run_to_contact(situation, approach, time_s, state, speed_mps)
        return burns, time_s + max(approach.resolve(state[:3])[0] / speed_mps, 1e-3)

    def rehearse(
        self, situation: Situation, time_s: float, state: Array, slack: float
    ) -> tuple[Schedule, Array, Array]:
        """The run with no errors: its burns, and the times and Hill states between its hops."""
        dwell, burns = self.approach.timing.dwell_time_s, Schedule()
        times, states = [time_s], [state]
        give_up_s = time_s + 4 * (
            self.time_left_s(self.approach.resolve(state[:3])[0]) + 10 * dwell
        )
        while self.time_left_s(self.approach.resolve(state[:3])[0]) > dwell / 2:
            if time_s > give_up_s:
                raise ArithmeticError("the thruster cannot hold the chaser on the corridor's axis")
            impulse, length_s = self.hop(situation, time_s, state, slack)
            burn, end_s = Schedule.single(time_s, impulse), situation.on_grid(time_s + length_s)
            state = coasted(situation, time_s, state, burn, end_s)
            burns, time_s = burns + burn, end_s
            times.append(time_s)
            states.append(state)
        return burns, np.array(times), np.array(states)

    def _lag(self, along_m: float, left_s: float, length_s: float) -> float:
        """The part by which the speed limit makes a hop slower than the table."""
        length_s = min(length_s, left_s)
        gained_s = left_s - self.time_left_s(self._after(along_m, left_s - length_s, length_s, 1.0))
        return length_s / gained_s - 1 if gained_s > 0 else 0.0

    def _after(self, along_m: float, left_s: float, length_s: float, throttle: float) -> float:
        """Where a hop ends that leaves `left_s` of the run, if the speed limit allows it."""
        extra_m = max(left_s - self.left_s[-1], 0.0) * self.speed_mps[-1]
        left_m = float(np.interp(left_s, self.left_s, self.left_m)) + extra_m
        next_m = self.end_m + self.sense * left_m
        limit_mps = max(self.approach.speed_limit_mps(min(along_m, next_m)), self.speed_mps[0])
        step_m = min(max(self.sense * (along_m - next_m), 0.0), limit_mps * length_s)
        return along_m - self.sense * throttle * step_m


def coasted(
    situation: Situation, time_s: float, state: Array, burns: Schedule, end_s: float
) -> Array:
    """The Hill state at `end_s` of a chaser that is in `state` at `time_s`."""
    flight = Trajectory(
        situation.reference, time_s, state, burns.times_s, burns.impulses_mps, end_s
    )
    return flight.state(end_s)


def glideslope_to(
    approach: Approach, goal: Goal, start_m: float, time_s: float, transfer_m: float = 0.0
) -> Glideslope:
    """The cheapest run from `start_m` to a goal in the cone within `time_s`, or else the fastest.

    For a docking it ends at the last safe point. If a transfer over `transfer_m` must come first,
    the time is shared with it as if it were a straight line: a speed v is bought and then lost.
    """
    dwell, errors = approach.timing.dwell_time_s, approach.errors
    end_m, offset_m = approach.resolve(np.array(goal.position_m))
    if goal.closing_speed_mps:
        budget = budget_for(approach)
        end_m, end_mps, sense = budget.last_safe_m, budget.run_in_mps, 1.0
    else:
        # One burn is to stop the chaser, and its error is to leave it within the tolerances.
        kept_mps = min(goal.speed_tolerance_mps, goal.position_tolerance_m / dwell)
        end_mps = min(
            _BURN_SHARE * kept_mps / (errors.impulse_fraction + 1e-30),
            TURN_SHARE * approach.thruster.max_impulse_mps,
            max(float(approach.speed_limit_mps(min(start_m, end_m))), kept_mps / 2),
            max(goal.position_tolerance_m / dwell, abs(start_m - end_m) * approach.rate / 2),
        )
        sense = 1.0 if start_m >= end_m else -1.0
    left_m = np.linspace(0, 1, _POINTS) ** 2 * max(sense * (start_m - end_m), end_mps * dwell)
    along_m = end_m + sense * left_m
    fastest = _fastest_mps(approach, along_m, left_m, end_mps)
    slowest_mps = end_mps if goal.closing_speed_mps else end_mps / 4
    speeds = np.minimum(fastest, np.geomspace(slowest_mps, fastest.max(), _CRUISES)[:, None])

    means = (speeds[:, 1:] + speeds[:, :-1]) / 2
    steps_s = np.diff(left_m) / means
    outward, sideways = approach.pull_mps2((along_m[1:] + along_m[:-1]) / 2, sense * means)
    braking = sense * np.diff(speeds) - outward * steps_s
    # Getting up to speed delays the run by half of the time that it takes.
    boost_mps = np.maximum(approach.braking_mps(start_m, 0.0), 1e-30)
    spare_s = (
        time_s - steps_s.sum(axis=1) - (not transfer_m) * dwell * speeds[:, -1] / boost_mps / 2
    )
    passage_mps = transfer_m / np.maximum(spare_s, 1e-3)
    cost = np.hypot(braking, sideways * steps_s).sum(axis=1) - speeds[:, -1]
    cost += 2 * np.maximum(speeds[:, -1], passage_mps)
    cost[spare_s < 0] = math.inf
    best = np.flatnonzero(cost <= _NEARLY_CHEAPEST * cost.min())[-1]
    left_s = np.append(0.0, np.cumsum(steps_s[best]))
    return Glideslope(approach, end_m, offset_m, sense, left_m, speeds[best], left_s)


def steady_mps(approach: Approach, along_m: Any) -> Any:
    """The most speed to hold at each distance, by the limit, the thruster and the cone."""
    dwell, errors = approach.timing.dwell_time_s, approach.errors
    width_m, coriolis = approach.width_m(along_m), approach.coriolis_per_s + 1e-30
    slope = approach.limit.slope_per_s if approach.limit else 0.0
    limits = [
        approach.speed_limit_mps(along_m) / (1 + slope * dwell / 2),
        TURN_SHARE * np.clip(approach.braking_mps(along_m, 0.0), 0.0, 1e9) / (coriolis * dwell),
        8 * BOW_SHARE * width_m / (coriolis * dwell**2),
        _BURN_SHARE * width_m / (2 * dwell * errors.impulse_fraction + 1e-30),
    ]
    return np.min(limits, axis=0)


def _fastest_mps(approach: Approach, along_m: Array, left_m: Array, end_mps: float) -> Array:
    """The same, but no faster than can be slowed to `end_mps` two dwells before the end."""
    dwell = approach.timing.dwell_time_s
    slowing_m = np.maximum(left_m - 2 * end_mps * dwell, 0.0)
    braking_mps = np.clip(approach.braking_mps(along_m, end_mps), 0.0, 1e9)
    limits = [
        steady_mps(approach, along_m),
        np.sqrt(end_mps**2 + 2 * _BRAKING_SHARE * braking_mps / dwell * slowing_m),
        end_mps + slowing_m / (_SLOWING_DWELLS * dwell),
    ]
    return np.maximum(np.min(limits, axis=0), end_mps)

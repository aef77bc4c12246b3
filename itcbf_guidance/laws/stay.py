"""The chaser's offset from a hold's point, by the linear motion, and the room that it may use."""

import math
from dataclasses import replace

import numpy as np

from ..orbit.arrays import Array, apply, norm
from ..safety.clearance import Clearance
from ..safety.hold_region import HoldRegion, holding_error_mps, worst_position_error_m
from ..safety.situation import HOLD_SPAN, Situation
from ..safety.values import TIME_TOLERANCE_S, Schedule
from .candidates import SPARING

#: A stay is followed for this many orbits, which shows both the secular drift and the swing.
_HORIZON_ORBITS = 1.25
#: The prediction's steps grow by this factor, up to this angle of the orbit.
_STEP_GROWTH, _STEP_RAD = 1.15, 0.15
#: However much the errors take, the estimate is given this part of the radius to move in.
_LEAST_ROOM = 0.1
#: However much hovering takes, this part of the thrust is counted on for braking.
_LEAST_BRAKING = 0.1


class Stay:
    """The offset (n, 6) at `times_s`, from the next opportunity on, as burns are added to it.

    The radius less a reserve for the errors is the room, of which `share` is used.
    `pause_s` is the shortest wait for the next review, and `proved_s` the end of its proof.
    """

    def __init__(self, situation: Situation, region: HoldRegion, share: float) -> None:
        scenario, start_s = situation.scenario, situation.opportunity_s
        self._situation, self._radius_m = situation, region.radius_m
        self.dwell_s = scenario.timing.dwell_time_s
        self.pause_s = max(self.dwell_s, (HOLD_SPAN - 1) * situation.lookahead_s)
        self.proved_s = start_s + self.pause_s + situation.lookahead_s
        self.times_s = times = _prediction_times(situation)
        self._frames = situation.reference.frames(times)
        self.centres = region.centre(situation.reference, times)[0]
        self.offsets, self.burns = self._coast(region.free), Schedule()
        self.hover_mps2 = region.hover_mps2(self._frames[0])
        most_mps = scenario.thruster.max_impulse_mps
        spare_mps = max(most_mps - self.hover_mps2 * self.dwell_s, _LEAST_BRAKING * most_mps)
        self._braking_mps = SPARING * spare_mps

        path_m = self.centres[:, :3]
        near = Clearance(
            scenario, situation.forecast, times, path_m, region.radius_m, self.proved_s
        )
        clear_m = near.of(path_m)
        self._clearance = near if clear_m.min() < region.radius_m else None
        whole_m = float(np.clip(clear_m[0], _LEAST_ROOM * region.radius_m, region.radius_m))
        self.room_m = share * max(whole_m - self._reserve_m(), _LEAST_ROOM * whole_m)
        self._inset_m = whole_m - self.room_m
        # A chaser that has strayed into the reserve is given two pauses to come back out of it.
        strayed_m = max(-float(self.spare_m(self.offsets)[0]), 0.0)
        self._allowed_m = strayed_m * np.clip(1 - (times - start_s) / (2 * self.pause_s), 0.0, 1.0)

    def node_at(self, time_s: float) -> int:
        """The first node at or after a time, or the last of all."""
        node = int(np.searchsorted(self.times_s, time_s - TIME_TOLERANCE_S))
        return min(node, len(self.times_s) - 1)

    def response(self, node: int) -> Array:
        """The change of every node's state (n, 6, 3) by a burn at one of them."""
        response = self._frames.basis @ self._frames.inverse[node, :, 3:]
        response[:node] = 0.0
        return response

    def after(self, node: int, impulses_mps: Array) -> Array:
        """The offsets (k, n, 6) with each of the burns (k, 3) at a node."""
        changes = impulses_mps @ self.response(node).reshape(-1, 3).T
        return self.offsets + changes.reshape(len(impulses_mps), -1, 6)

    def add(self, node: int, impulse_mps: Array) -> None:
        self.offsets = self.after(node, impulse_mps[None])[0]
        self.burns += Schedule.single(self.times_s[node], impulse_mps)

    def stops_m(self, offsets: Array) -> Array:
        """Where braking from offsets (..., 6) would end. What one burn cannot stop runs on."""
        left = np.maximum(norm(offsets[..., 3:]) / self._braking_mps - 1, 0.0)
        return offsets[..., :3] + offsets[..., 3:] * (left * self.dwell_s / 2)[..., None]

    def spare_m(self, offsets: Array) -> Array:
        """How far paths (..., n, 6) are inside the room, and could stop inside it."""
        spare_m = self._inside_m(offsets[..., :3])
        if math.sqrt(3) * np.abs(offsets[..., 3:]).max() > self._braking_mps:
            spare_m = np.minimum(spare_m, self._inside_m(self.stops_m(offsets)))
        return spare_m

    def exits(self, spare_m: Array, first: int) -> tuple[Array, Array]:
        """When paths (k, n) first leave the room after the node `first`, and the node before."""
        spare_m, times = (spare_m + self._allowed_m)[:, first:], self.times_s[first:]
        spare_m[:, 0] = np.maximum(spare_m[:, 0], 0.0)
        last = np.logical_and.accumulate(spare_m >= 0, axis=1).sum(axis=1) - 1
        rows, after = np.arange(len(spare_m)), np.minimum(last + 1, len(times) - 1)
        share = spare_m[rows, last] / np.maximum(spare_m[rows, last] - spare_m[rows, after], 1e-12)
        return times[last] + share * (times[after] - times[last]), first + last

    def provable_s(self) -> float:
        """The latest review from which the look-ahead's errors still fit in the radius."""
        situation, times = self._situation, self.times_s
        errors, growth = situation.scenario.errors, situation.error_growth
        burns = situation.pending + self.burns
        kicks_mps = errors.impulse_mps + errors.impulse_fraction * norm(burns.impulses_mps)
        # No review is as far off as this, and beyond it the growth could overflow.
        times = times[times <= self.proved_s + math.pi / growth.rate_per_s]
        grown_m = growth.after(times - situation.estimate.time_s)
        grown_m += growth.lever_s(np.maximum(times[:, None] - burns.times_s, 0.0)) @ kicks_mps
        spare_m = np.maximum(self.spare_m(self.offsets)[: len(times)], 0.0)
        fits = np.logical_and.accumulate(grown_m <= spare_m + self._inset_m)
        return max(times[fits].max(initial=0.0) - situation.lookahead_s, times[0] + self.pause_s)

    def _coast(self, free: bool) -> Array:
        situation, frames, start_s = self._situation, self._frames, self.times_s[0]
        state = situation.state
        if start_s > situation.time_s:
            state = situation.fly(Schedule(), start_s).state(start_s)
        if free:
            return frames.basis @ (frames.inverse[0] @ (state - self.centres[0]))
        # Gravity's nonlinear part is taken at the point, where the chaser will be kept.
        pull = situation.reference.nonlinear_acceleration(frames, self.centres[:, :3])
        rates = apply(frames.inverse[:, :, 3:], pull)
        creep = np.cumsum((rates[1:] + rates[:-1]) * np.diff(self.times_s)[:, None] / 2, axis=0)
        constants = frames.inverse[0] @ state + np.vstack([np.zeros(6), creep])
        return apply(frames.basis, constants) - self.centres

    def _reserve_m(self) -> float:
        """What the errors take of the radius over the shortest proof, with the worst estimate."""
        situation, growth = self._situation, self._situation.error_growth
        span_s = self.proved_s - situation.estimate.time_s
        worst_m = float(worst_position_error_m(situation.scenario.errors, self.centres[0, :3]))
        growth = replace(growth, position_m=max(growth.position_m, worst_m))
        kick_mps = holding_error_mps(situation.scenario, self.hover_mps2, span_s)
        return float(growth.after(span_s, kick_mps))

    def _inside_m(self, offsets_m: Array) -> Array:
        margins_m = self._radius_m - norm(offsets_m)
        if self._clearance:
            margins_m = np.minimum(margins_m, self._clearance.of(self.centres[:, :3] + offsets_m))
        return margins_m - self._inset_m


def _prediction_times(situation: Situation) -> Array:
    """Sample times from the next opportunity on: half a dwell apart at first, and then wider."""
    scenario, start_s = situation.scenario, situation.opportunity_s
    period, dwell = scenario.timing.sample_period_s, scenario.timing.dwell_time_s
    span_s = max(_HORIZON_ORBITS * scenario.orbit.period_s, 2 * HOLD_SPAN * situation.lookahead_s)
    coarse = situation.reference.grid(start_s, start_s + span_s, _STEP_RAD) - start_s
    widest_s = coarse[1] / (_STEP_GROWTH - 1)
    count = math.ceil(math.log(max(widest_s / dwell, 1.0)) / math.log(_STEP_GROWTH))
    # Whole dwells, so that a burn at one node leaves the next free for another.
    fine = dwell * np.append([0.0, 0.5, 1.0, 2.0], np.round(_STEP_GROWTH ** np.arange(count)))
    # A dwell may be so long that the path bends a great deal within it.
    kept = (coarse > fine.max()) | (dwell > coarse[1])
    return start_s + period * np.unique(np.round(np.append(fine, coarse[kept]) / period))

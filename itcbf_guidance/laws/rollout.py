"""Many first burns, each with many ways to go on, flown at once with the linear motion.

A way to go on is a Hill velocity to take up at the review and then to keep: stopping, backing out
along the corridor, or stepping aside. Its burns have a closed form, so the work is fixed
beforehand. The margins found here rank candidates and prove nothing: the gate does that.
"""

import copy
import math

import numpy as np

from ..orbit.arrays import Array, norm, unit
from ..safety.clearance import Clearance, Zones, allowed_speed_mps
from ..safety.hold_region import hover_mps2
from ..safety.situation import Situation
from ..safety.spread import impulse_errors
from ..safety.values import Schedule
from .candidates import SPARING, SPEED_SHARE, flyable
from .drifts import Drifts

#: The way that makes no further burn, and the one that stops.
COAST, STOP = 0, 1

_AXES = np.vstack([np.eye(3), -np.eye(3)])
#: The path is looked at this many times over the span, once in this angle, and at each burn.
_NODES, _STEP_RAD = 16, 0.1
#: Once the velocity is taken up, this many burns keep the path straight.
_TRIMS = 4
#: The gate's work grows with a continuation's burns. With passive safety it proves a drift after
#: each, so they are also limited to this many orbits of drift in all.
_MOST_BURNS, _MOST_DRIFT_ORBITS = 40, 8.0
#: Even with no errors, backing away is at this part of the speed that the chaser had.
_LEAST_CREEP = 0.01
#: This part of the speed is kept off the limit, for the gate's pieces are only so short.
_SPEED_PAD = 0.005
#: A direction in which a burn does less than this part of its best is not steered in.
_SINGULAR = 0.01
#: The speeds of backing out, as multiples of that at which the cone widens as the errors grow.
_RETREATS = np.array([1.3, 2.5, 6.0])


class Rollout:
    """From a burn now, or none, through a review at `review_s`, to the end of the look-ahead.

    reach_mps: about the largest first burn that will be asked about.
    span_s: look this far past the review, if that is further. The errors grow no more for it,
        since new fixes will come.
    """

    def __init__(
        self, situation: Situation, review_s: float, reach_mps: float = 0.0, span_s: float = 0.0
    ) -> None:
        self._situation, self._caution = situation, 1.0
        scenario, now, state = situation.scenario, situation.time_s, situation.state
        self.review_s, self._end_s = review_s, review_s + max(situation.lookahead_s, span_s)
        self._proved_s = review_s + situation.lookahead_s
        self._speed_mps = float(norm(state[3:])) + min(reach_mps, scenario.thruster.max_impulse_mps)
        coast = situation.fly(Schedule(), self._end_s)
        even = situation.reference.grid(now, self._end_s, _STEP_RAD)
        even = np.linspace(now, self._end_s, max(len(even), _NODES + 1))
        path_m = coast.nodes(even).states[:, :3]
        reach_m = 2 * (self._speed_mps * (self._end_s - now) + float(norm(path_m[-1] - path_m[0])))
        grown_m = float(situation.error_growth.after(self._proved_s - situation.estimate.time_s))
        forecast, reach_m = situation.forecast, reach_m + 2 * grown_m
        near = Zones(forecast, even, path_m, reach_m).which
        self._size_m = float(forecast.radius_m[near].max(initial=0.0))

        self._slots_s = self._burn_times()
        self.times_s = times = np.union1d(even, [(now + review_s) / 2, *self._slots_s])
        _, frames, _, self._coast = coast.nodes(times)
        self._clearance = Clearance(
            scenario, forecast, times, self._coast[:, :3], reach_m, self._proved_s
        )
        self._drifts = None
        if forecast.passive_safety_s.any():
            self._drifts = Drifts(situation, self._end_s)
        self._frames, self._nodes = frames, np.append(0, np.searchsorted(times, self._slots_s))
        # (burns, 3, nodes, 6): the change of every state by each burn, the first being now.
        after = np.arange(len(times)) >= self._nodes[:, None]
        response = np.einsum("nij,bjk->bkni", frames.basis, frames.inverse[self._nodes, :, 3:])
        self._response = response * after[:, None, :, None]
        spans_s = np.maximum(np.minimum(times, self._proved_s) - times[self._nodes, None], 0.0)
        self._after, self._levers_s = after, situation.error_growth.lever_s(spans_s)
        self._grown_m, self._grown_mps = self._standing_errors()
        self._kept, self._velocities = self._ways()

    @property
    def ways(self) -> Array:
        """Every way to go on, as indices."""
        return np.arange(len(self._kept))

    def with_caution(self, caution: float) -> "Rollout":
        """The same, with every allowance for errors and for the gaps between nodes multiplied."""
        other = copy.copy(self)
        other._caution = caution
        return other

    def takeovers(self) -> Array:
        """The burns (ways, 3) that would take up each way's velocity now."""
        return (self._kept[:, None] - 1) * self._situation.state[3:] + self._velocities

    def schedule(self, first_mps: Array, way: int) -> Schedule:
        """The burns of one candidate."""
        impulses = self._burns(first_mps[None], np.array([way]))[0]
        burning = impulses.any(axis=1)
        return Schedule(self.times_s[self._nodes][burning], impulses[burning])

    def path(self, first_mps: Array) -> tuple[Array, Array]:
        """The states (n, 6) of a coast after a burn now, and about their position errors (n,)."""
        impulses = self._burns(first_mps[None], np.array([COAST]))
        return self._states(impulses)[0], self._errors(impulses)[0][0]

    def judge(self, firsts_mps: Array, ways: Array) -> tuple[Array, Array]:
        """The least margin, in metres, and the later fuel, (k, ways) each, for burns (k, 3) now."""
        shape = len(firsts_mps), len(ways)
        impulses = self._burns(np.repeat(firsts_mps, len(ways), axis=0), np.tile(ways, shape[0]))
        states, (error_m, error_mps, kicks_mps) = self._states(impulses), self._errors(impulses)
        margins = self._margins(states, error_m, error_mps)
        if self._drifts:
            margins = self._with_drifts(self._drifts, margins, states, kicks_mps, shape)
        return margins.reshape(shape), norm(impulses[:, 1:]).sum(axis=1).reshape(shape)

    def _burn_times(self) -> Array:
        """A dwell apart while the thruster may be at its limit, and then a few more."""
        situation, scenario = self._situation, self._situation.scenario
        dwell, span_s = scenario.timing.dwell_time_s, self._end_s - self.review_s
        most = min(_MOST_BURNS, max(math.floor(span_s / dwell + 1e-6), 1))
        if drift_s := situation.forecast.passive_safety_s.max(initial=0.0):
            most = min(most, max(2, int(_MOST_DRIFT_ORBITS * scenario.orbit.period_s / drift_s)))
        hover = float(hover_mps2(situation.reference.at(situation.time_s), situation.state[:3]))
        needed_mps = self._speed_mps + 2 * self._size_m / span_s + hover * span_s
        count = min(math.ceil(needed_mps / (SPARING * scenario.thruster.max_impulse_mps)), most)
        dwells = np.arange(max(count, 1))
        last, trims = math.floor(span_s / dwell + 1e-6) - 1, min(_TRIMS, most - len(dwells))
        spread = np.linspace(dwells[-1], last + 1, trims + 2)[1:-1].round()
        dwells = np.union1d(dwells, spread[spread <= last])
        return np.array([situation.on_grid(self.review_s + dwell * each) for each in dwells])

    def _standing_errors(self) -> tuple[Array, Array]:
        """The errors at each node that no candidate's burn causes."""
        situation, growth = self._situation, self._situation.error_growth
        kick_mps = float(self._kicks(norm(situation.pending.impulses_mps))[0].sum())
        ages_s = np.minimum(self.times_s, self._proved_s) - situation.estimate.time_s
        grown_m = growth.after(ages_s, kick_mps)
        return grown_m, np.maximum.accumulate(np.gradient(grown_m, self.times_s))

    def _ways(self) -> tuple[Array, Array]:
        """For each way, the part of the velocity at the review that it keeps, and what it adds."""
        scenario, position = self._situation.scenario, self._situation.state[:3]
        span_s, dwell = self._end_s - self.review_s, scenario.timing.dwell_time_s
        # Backing away at this speed keeps up with the errors, those of stopping included.
        kick_mps = float(self._kicks(np.array([self._speed_mps]))[0][0])
        creep = (self._grown_m[-1] + self._levers_s[0, -1] * kick_mps) / span_s
        creep = max(creep, scenario.thruster.min_impulse_mps, _LEAST_CREEP * self._speed_mps)
        sets = [(0.0, np.zeros((2, 3))), (0.0, 2 * creep * _AXES)]
        if self._size_m:
            gentle, brisk = 2 * self._size_m / span_s, self._size_m / min(2 * dwell, span_s / 4)
            sets += [(0.0, gentle * _AXES), (1.0, gentle * _AXES), (1.0, brisk * _AXES)]
        if corridor := scenario.constraints.corridor:
            goal, axis = np.array(scenario.goal.position_m), unit(np.array(corridor.axis))
            limit_mps = SPEED_SHARE * float(allowed_speed_mps(scenario, position))
            sine = max(math.sin(math.radians(corridor.half_angle_deg)), 1e-3)
            speeds = np.minimum(_RETREATS * creep / sine, limit_mps)
            # Each closes on the axis as it goes.
            across = (goal - position) - ((goal - position) @ axis) * axis
            inward = across / span_s * (norm(position - goal) < corridor.range_m)
            sets.append((0.0, speeds[:, None] * axis + inward))
        kept = np.concatenate([np.full(len(added), share) for share, added in sets])
        kept[COAST] = 1.0
        return kept, np.concatenate([added for _, added in sets])

    def _burns(self, firsts_mps: Array, ways: Array) -> Array:
        """Impulses (k, burns, 3). Each later one aims at where its way leads by the next."""
        thruster, nodes = self._situation.scenario.thruster, self._nodes
        impulses = np.zeros((len(ways), len(nodes), 3))
        impulses[:, 0] = firsts_mps
        rows = np.flatnonzero(ways != COAST)
        if not len(rows):
            return impulses
        state = self._coast[nodes[1]] + firsts_mps[rows] @ self._response[0, :, nodes[1]]
        velocity = self._kept[ways[rows], None] * state[:, 3:] + self._velocities[ways[rows]]
        ends = np.append(nodes[2:], len(self.times_s) - 1)
        for burn, (node, end) in enumerate(zip(nodes[1:], ends, strict=True), 1):
            flow = self._frames.basis[end] @ self._frames.inverse[node]
            free = self._coast[end] + (state - self._coast[node]) @ flow.T
            aim = state[:, :3] + velocity * (self.times_s[end] - self.times_s[node])
            # Over half an orbit no burn reaches every point, and the pseudo-inverse lets those go.
            steering = np.linalg.pinv(flow[:3, 3:], _SINGULAR)
            impulse = flyable((aim - free[:, :3]) @ steering.T, thruster, SPARING)
            impulses[rows, burn], state = impulse, free + impulse @ flow[:, 3:].T
        return impulses

    def _states(self, impulses: Array) -> Array:
        change = impulses.reshape(len(impulses), -1) @ self._response.reshape(
            3 * len(self._nodes), -1
        )
        return self._coast + change.reshape(len(impulses), -1, 6)

    def _kicks(self, sizes_mps: Array) -> tuple[Array, Array]:
        situation = self._situation
        radius_m = float(situation.reference.at(situation.time_s).radius_m)
        kicks, shifts = impulse_errors(
            situation.scenario, situation.burn_timing, sizes_mps, radius_m
        )
        return kicks * (sizes_mps > 0), shifts * (sizes_mps > 0)

    def _errors(self, impulses: Array) -> tuple[Array, Array, Array]:
        """The position and velocity errors (k, n), and each burn's own (k, burns)."""
        kicks, shifts = self._kicks(norm(impulses))
        error_m = self._grown_m + kicks @ self._levers_s + shifts @ self._after
        return error_m, self._grown_mps + kicks @ self._after, kicks

    def _margins(self, states: Array, error_m: Array, error_mps: Array) -> Array:
        """The least margin of each path flown. One of speed counts as the distance in a dwell."""
        situation, scenario = self._situation, self._situation.scenario
        positions, speeds = states[..., :3], norm(states[..., 3:])
        steps_s, rate = np.diff(self.times_s), self._frames.rate[1:]
        hover = hover_mps2(self._frames[1:], self._coast[1:, :3])
        sag_m = (2 * rate * speeds[:, :-1] + hover) * steps_s**2 / 8
        clear_m = self._clearance.of(positions)
        if hold := situation.hold:
            centres = hold.centre(situation.reference, self.times_s)[0][:, :3]
            clear_m = np.minimum(clear_m, hold.radius_m - norm(positions - centres))
        margins = clear_m[:, 1:] - self._caution * (error_m[:, 1:] + sag_m)
        if limit := scenario.constraints.speed_limit:
            allowed = allowed_speed_mps(scenario, positions) - limit.slope_per_s * error_m
            # A node's speed is that after its burn. It lasts, give or take gravity, to the next.
            spare = np.minimum(allowed[:, :-1], allowed[:, 1:]) - speeds[:, :-1]
            spare -= self._caution * (
                error_mps[:, :-1] + hover * steps_s + _SPEED_PAD * speeds[:, :-1]
            )
            margins = np.minimum(margins, spare * scenario.timing.dwell_time_s)
        return margins.min(axis=1)

    def _with_drifts(
        self, drifts: Drifts, margins: Array, states: Array, kicks: Array, shape: tuple[int, int]
    ) -> Array:
        """The margins, with the drift after the first burn and that after the last."""
        now, ways = self._situation.time_s, shape[1]
        first = drifts.margins(
            now, states[::ways, 0], kicks[::ways, 0], self.review_s, self._caution
        )
        margins = np.minimum(margins, np.repeat(first, ways))
        rows, last = np.flatnonzero(margins >= 0), self._nodes[-1]
        if len(rows):
            time_s, kicks_mps = self.times_s[last], kicks[rows].sum(axis=1)
            final = drifts.margins(
                time_s, states[rows, last], kicks_mps, self._end_s, self._caution
            )
            margins[rows] = np.minimum(margins[rows], final)
        return margins

"""Station keeping: drift inside a hold's radius, and make each burn last as long as it can.

The offset from the hold's point is flown with the linear motion. While it stays inside, nothing is
fired. Otherwise a few hundred burns, at a few times, are ranked by the fuel that they cost for each
second of stay that they buy. docs/filter.md gives the method and its figures.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..orbit.arrays import Array, apply, dot, norm
from ..safety.barriers.hold import HOLD_MARGIN
from ..safety.clearance import Clearance, allowed_speed_mps
from ..safety.gate import check
from ..safety.hold_region import HoldRegion, holding_error_mps, worst_position_error_m
from ..safety.situation import HOLD_SPAN, Situation
from ..safety.values import Schedule
from .base import Proposal
from .candidates import DIRECTIONS, SPARING, flyable, polished
from .drifts import Drifts

#: A stay is followed for this many orbits, which shows both the secular drift and the swing.
_HORIZON_ORBITS = 1.25
#: The prediction's steps grow by this factor, up to this angle of the orbit.
_STEP_GROWTH, _STEP_RAD = 1.15, 0.15
#: The part of its speed on leaving the radius that a stay is charged, for the burn that follows.
_EXIT_WEIGHT = 0.7
#: Every burn is also charged this part of the speed that crosses the room in a radian of orbit.
#: More means fewer and larger burns.
_BURN_CHARGE = 0.01
#: However much the errors take, the estimate is given this part of the radius to move in.
_LEAST_ROOM = 0.1
#: The part of the speed limit that a burn may use.
_SPEED_SHARE = 0.8
#: A hold that is past its least stay is expected to go on for this part of its age again,
#: and for this many dwells at the least.
_PATIENCE, _LEAST_DWELLS = 0.5, 3
#: The longest coast between reviews, in orbits. Longer saves computing, and sees a push later.
_REVIEW_ORBITS = 0.1
#: The work of a step: the times at which the next burn is tried, the rounds that polish one that
#: is due, and the most burns in a continuation.
_BURN_TIMES, _POLISH_ROUNDS, _MOST_BURNS = 4, 4, 6
#: After a refusal, only this part of the room is used.
_CAUTIOUS_SHARE = 0.4
#: A burn's drift must be clear with its errors taken this many times over.
_DRIFT_CAUTION = 1.2
#: A rate, in m/s², that no burn which lasts comes near.
_UNFIT = 1e6


class StationKeepingLaw:
    """Keeps `situation.hold` for as long as it is asked to.

    region: what to keep while the situation has no hold, and so the gate proves none.
    release_s: the earliest that the hold may end. No fuel goes on lasting long beyond it.
    """

    looks_ahead = True
    in_background = False

    def __init__(self, region: HoldRegion | None = None, release_s: float = math.inf) -> None:
        self.region, self._release_s = region, release_s
        self._minding_drifts, self._failing_s = False, math.inf

    def propose(self, situation: Situation) -> Iterator[Proposal]:
        """The thriftiest way to stay, and then a more cautious one, which says if it fails too."""
        self.region = region = situation.hold or self.region
        if region is None:
            raise ValueError("there is no hold to keep")
        now, dwell = situation.time_s, situation.scenario.timing.dwell_time_s
        wait_s = max(_PATIENCE * (now - region.start_s), _LEAST_DWELLS * dwell)
        useful_s = max(self._release_s, now) + wait_s
        failing_s, self._failing_s = min(self._failing_s, now), math.inf
        yield _Stay(situation, region, useful_s, 1.0, self._minding_drifts).proposal()
        # Most holds are far from losing their passive safety, so it is modelled only once it binds.
        self._minding_drifts = True
        cautious = _Stay(situation, region, useful_s, _CAUTIOUS_SHARE, True).proposal()
        verdict = check(situation, cautious, looks_ahead=True)
        if verdict.holds:
            yield cautious
            return
        # A radius that is lost is flown back to. Any other constraint outranks the hold, once the
        # next few fixes have not mended it.
        self._failing_s = failing_s
        broken = [name for name, margin in verdict.margins.items() if margin < 0]
        lost = broken != [HOLD_MARGIN] and now - failing_s >= min(dwell, situation.lookahead_s / 4)
        problem = f"the hold cannot be kept ({verdict.cause.partition(' by ')[0]})"
        yield replace(cautious, problem=problem, aim="abort" if lost else "hold")


class _Stay:
    """The offset from the hold's point, from the next opportunity on, as burns are added to it.

    useful_s: a stay beyond this time is worth nothing. share: the part of the room to use.
    drifting: whether to rank burns by their passive safety too.
    """

    def __init__(
        self,
        situation: Situation,
        region: HoldRegion,
        useful_s: float,
        share: float,
        drifting: bool,
    ) -> None:
        self._situation, self._region, self._useful_s = situation, region, useful_s
        scenario, reference, start_s = (
            situation.scenario,
            situation.reference,
            situation.opportunity_s,
        )
        self._dwell_s, lookahead_s = scenario.timing.dwell_time_s, situation.lookahead_s
        self._pause_s = max(self._dwell_s, (HOLD_SPAN - 1) * lookahead_s)
        self._times = times = _prediction_times(situation)
        self._frames = frames = reference.frames(times)
        self._centres = centres = region.centre(reference, times)[0]
        state = situation.state
        if start_s > situation.time_s:
            state = situation.fly(Schedule(), start_s).state(start_s)
        if region.free:
            self._offsets = frames.basis @ (frames.inverse[0] @ (state - centres[0]))
        else:
            # Gravity's nonlinear part is taken at the point, where the chaser will be kept.
            pull = reference.nonlinear_acceleration(frames, centres[:, :3])
            creep = apply(frames.inverse[:, :, 3:], pull)
            creep = np.cumsum((creep[1:] + creep[:-1]) * np.diff(times)[:, None] / 2, axis=0)
            constants = frames.inverse[0] @ state + np.vstack([np.zeros(6), creep])
            self._offsets = apply(frames.basis, constants) - centres

        span_s = start_s + self._pause_s + lookahead_s - situation.estimate.time_s
        hover, most_mps = region.hover_mps2(frames[0]), scenario.thruster.max_impulse_mps
        self._braking_mps = SPARING * max(most_mps - hover * self._dwell_s, most_mps / 10)
        kick_mps = holding_error_mps(scenario, hover, span_s)
        growth, worst_m = situation.error_growth, worst_position_error_m(scenario.errors, state[:3])
        growth = replace(growth, position_m=max(growth.position_m, float(worst_m)))
        reserve_m = float(growth.after(span_s, kick_mps))
        self._clearance: Clearance | None = Clearance(
            scenario, situation.forecast, times, centres[:, :3], region.radius_m, start_s + span_s
        )
        clear_m = self._clearance.of(centres[:, :3])
        if clear_m.min() >= region.radius_m:
            self._clearance = None
        room_m = min(region.radius_m, max(float(clear_m[0]), _LEAST_ROOM * region.radius_m))
        self._room_m = share * max(room_m - reserve_m, _LEAST_ROOM * room_m)
        self._inset_m = room_m - self._room_m
        self._charge_mps = scenario.errors.impulse_mps
        self._charge_mps += _BURN_CHARGE * self._room_m * float(frames.rate[0])
        # A chaser that has strayed into the reserve is given two pauses to come back out of it.
        strayed_m = max(self._inset_m - float(self._margins(self._offsets)[0]), 0.0)
        back = np.clip(1 - (times - start_s) / (2 * self._pause_s), 0.0, 1.0)
        self._floor_m = self._inset_m - (strayed_m + 1e-9 * room_m) * back
        self._burns, self._proved_s = Schedule(), start_s + self._pause_s + lookahead_s
        self._drifts, self._caution = None, _DRIFT_CAUTION / math.sqrt(share)
        if drifting and situation.forecast.passive_safety_s.any():
            self._drifts = Drifts(situation, self._proved_s)

    def proposal(self) -> Proposal:
        """Coast or burn now, with as many later burns as the look-ahead needs."""
        situation, times = self._situation, self._times
        start_s, lookahead_s = times[0], situation.lookahead_s
        latest_s = start_s + max(_REVIEW_ORBITS * situation.scenario.orbit.period_s, self._pause_s)
        if self._drifts:
            latest_s = start_s + self._pause_s
        if self._drift_shortfalls_m(0, self._offsets[:1], np.zeros(1))[0]:
            self._fire(*self._best_at(0)[1:])
        else:
            self._add_burn(self._useful_s, _BURN_TIMES)
        while len(self._burns) < _MOST_BURNS:
            review_s = min([latest_s, *self._burns.between(start_s + self._dwell_s).times_s[:1]])
            if not self._add_burn(min(review_s, self._provable_s()) + lookahead_s, 1):
                break
        later_s = self._burns.between(start_s + self._dwell_s).times_s[:1]
        review_s = situation.on_grid(min([latest_s, self._provable_s(), *later_s]), up=False)
        burns = self._burns.between(start_s, review_s + lookahead_s)
        return Proposal(burns, review_s, "keeping station", plan=burns, aim="hold")

    def _provable_s(self) -> float:
        """The latest review from which the look-ahead's errors still fit in the radius."""
        situation, burns = self._situation, self._burns
        errors, growth = situation.scenario.errors, situation.error_growth
        times = self._times[self._times < self._times[0] + situation.scenario.orbit.period_s / 2]
        burns = situation.pending + burns
        kicks_mps = errors.impulse_mps + errors.impulse_fraction * norm(burns.impulses_mps)
        grown_m = growth.after(times - situation.estimate.time_s)
        grown_m += growth.lever_s(np.maximum(times[:, None] - burns.times_s, 0.0)) @ kicks_mps
        spare_m = np.maximum(self._margins(self._offsets)[: len(times)], self._inset_m)
        fits = np.logical_and.accumulate(grown_m <= spare_m)
        return max(times[fits].max(initial=0.0) - situation.lookahead_s, times[0] + self._pause_s)

    def _margins(self, offsets: Array) -> Array:
        """How far paths (..., n, 6) could stop inside the radius, and clear of everything else."""
        positions, velocities = offsets[..., :3], offsets[..., 3:]
        if np.abs(velocities).max() > self._braking_mps / 2:
            # What one burn cannot stop runs on while the next ones slow it.
            speeds = norm(velocities)
            left_mps = np.maximum(speeds - self._braking_mps, 0.0)
            run_s = self._dwell_s * left_mps / (2 * self._braking_mps)
            stops = positions + run_s[..., None] * velocities
            return np.minimum(self._inside_m(positions), self._inside_m(stops))
        return self._inside_m(positions)

    def _inside_m(self, offsets_m: Array) -> Array:
        margins = self._region.radius_m - norm(offsets_m)
        if self._clearance:
            margins = np.minimum(margins, self._clearance.of(self._centres[:, :3] + offsets_m))
        return margins

    def _exits(self, offsets: Array, first: int) -> tuple[Array, Array]:
        """When paths (k, n, 6) first leave the room after the node `first`, and the node before."""
        spare = (self._margins(offsets) - self._floor_m)[:, first:]
        spare[:, 0] = np.maximum(spare[:, 0], 1e-12)
        last = np.logical_and.accumulate(spare > 0, axis=1).sum(axis=1) - 1
        rows, times = np.arange(len(spare)), self._times[first:]
        after = np.minimum(last + 1, len(times) - 1)
        share = spare[rows, last] / np.maximum(spare[rows, last] - spare[rows, after], 1e-12)
        return times[last] + share * (times[after] - times[last]), first + last

    def _add_burn(self, needed_s: float, choices: int) -> bool:
        """Add the best burn at one of a few times, if the stay would end before `needed_s`."""
        times, rested_s = self._times, max([-np.inf, *self._burns.times_s + self._dwell_s])
        first = int(np.searchsorted(times, rested_s - 1e-6))
        exits_s, (last,) = self._exits(self._offsets[None], max(first - 1, 0))
        if exits_s[0] >= min(needed_s, times[-1]) or first > len(times) - 3:
            return False
        # A burn put off for less than a pause would only be asked about again.
        later = max(first, int(np.searchsorted(times, times[0] + self._pause_s - 1e-6)))
        nodes = np.arange(later, min(last, len(times) - 3) + 1)
        if len(nodes) > choices:
            nodes = nodes[
                np.searchsorted(
                    times[nodes], np.linspace(times[nodes[-1]], times[later], choices, False)
                )
            ]
        if choices > 1 or not len(nodes):
            nodes = np.append(first, nodes)
        _, node, impulse = min((self._best_at(int(node)) for node in nodes), key=lambda b: b[0])
        return self._fire(node, impulse)

    def _fire(self, node: int, impulse: Array) -> bool:
        """Add a burn, if it is not zero. One that is due now is polished first."""
        if node == 0:
            step_mps = float(norm(impulse)) / 3
            cost = partial(self._rates, node)
            impulse, _ = polished(cost, self._flyable, impulse, step_mps, _POLISH_ROUNDS)
        if not impulse.any():
            return False
        self._offsets = self._offsets + self._response(node) @ impulse
        self._burns += Schedule.single(self._times[node], impulse)
        return True

    def _drift_shortfalls_m(self, node: int, offsets: Array, sizes_mps: Array) -> Array:
        """By how much the drifts from offsets (k, 6), after burns of these sizes, seem unsafe."""
        time_s, errors = self._times[node], self._situation.scenario.errors
        if self._drifts is None or time_s >= self._proved_s:
            return np.zeros(len(offsets))
        kicks_mps = errors.impulse_mps * (sizes_mps > 0) + errors.impulse_fraction * sizes_mps
        # A burn is asked for more than a coast, or the next push would call for another at once.
        caution = self._caution if sizes_mps.any() else 1.0
        states = self._centres[node] + offsets
        margins_m = self._drifts.margins(time_s, states, kicks_mps, self._proved_s, caution)
        return np.maximum(-margins_m, 0.0)

    def _flyable(self, impulses_mps: Array) -> Array:
        return flyable(impulses_mps, self._situation.scenario.thruster)

    def _response(self, node: int) -> Array:
        """The change of every node's state (n, 6, 3) by a burn at one of them."""
        response = self._frames.basis @ self._frames.inverse[node, :, 3:]
        response[:node] = 0.0
        return response

    def _best_at(self, node: int) -> tuple[float, int, Array]:
        """The best of the burns that keep nearest the point over each span, and of the smallest."""
        levers, offsets = self._response(node)[node + 1 :, :3], self._offsets[node + 1 :, :3]
        weighted = levers.swapaxes(1, 2) * np.diff(self._times[node:])[:, None, None]
        normal = np.cumsum(weighted @ levers, axis=0)[::2]
        moment = np.cumsum(apply(weighted, offsets), axis=0)[::2]
        nearest = -np.linalg.solve(normal, moment[..., None])[..., 0]
        least_mps = max(self._situation.scenario.thruster.min_impulse_mps, 2 * self._charge_mps)
        # Motion out of the plane only swings, so it may not be worth stopping.
        trials = [nearest, nearest * (1, 1, 0), nearest / 2, least_mps * DIRECTIONS]
        impulses = self._flyable(np.vstack(trials))
        rates = self._rates(node, impulses)
        best = int(np.argmin(rates))
        return float(rates[best]), node, impulses[best]

    def _rates(self, node: int, impulses_mps: Array) -> Array:
        """For burns (k, 3) at a node, the fuel for each second of stay; lower is better."""
        times, count = self._times, len(impulses_mps)
        states = self._offsets + (impulses_mps @ self._response(node).reshape(-1, 3).T).reshape(
            count, -1, 6
        )
        exits_s, last = self._exits(states, node)
        rested = min(
            int(np.searchsorted(times, times[node] + self._dwell_s - 1e-6)), len(times) - 1
        )
        useful_s = max(self._useful_s, times[rested])
        last = np.minimum(last, np.searchsorted(times, useful_s))
        leaving_mps = norm(states[np.arange(count), last, 3:])
        fuel = self._charge_mps + norm(impulses_mps) + _EXIT_WEIGHT * leaving_mps
        fuel -= _EXIT_WEIGHT * min(float(norm(self._offsets[0, 3:])), fuel.min())
        rates = fuel / np.maximum(np.minimum(exits_s, useful_s) - times[0], 1e-9)
        # A burn must last until the next is possible. Of those that do not, the nearest is best.
        after = states[:, rested]
        astray_m = norm(after[:, :3] + after[:, 3:] * self._dwell_s / 2)
        moved = states[:, node] + self._centres[node]
        limit_mps = _SPEED_SHARE * allowed_speed_mps(self._situation.scenario, moved[0, :3])
        speeding = dot(moved[:, 3:], moved[:, 3:]) > limit_mps**2
        astray_m *= exits_s < times[rested]
        astray_m += self._drift_shortfalls_m(node, states[:, node], norm(impulses_mps))
        rates = np.where(astray_m > 0, _UNFIT * (1 + astray_m), rates)
        return np.where(
            impulses_mps.any(axis=1) & ~speeding, rates, _UNFIT**2 * (1 + norm(moved[:, 3:]))
        )


def _prediction_times(situation: Situation) -> Array:
    """Sample times from the next opportunity on: half a dwell apart at first, and then wider."""
    scenario, start_s = situation.scenario, situation.opportunity_s
    period, dwell = scenario.timing.sample_period_s, scenario.timing.dwell_time_s
    span_s = max(_HORIZON_ORBITS * scenario.orbit.period_s, 3 * situation.lookahead_s)
    coarse = situation.reference.grid(start_s, start_s + span_s, _STEP_RAD) - start_s
    widest_s = coarse[1] / (_STEP_GROWTH - 1)
    count = math.ceil(math.log(max(widest_s / dwell, 1.0)) / math.log(_STEP_GROWTH))
    # Whole dwells, so that a burn at one node leaves the next free for another.
    fine = dwell * np.append([0.5], np.round(_STEP_GROWTH ** np.arange(count)))
    ticks = (
        np.concatenate([[0.0, dwell], fine[fine < span_s], coarse[coarse > fine.max()]]) / period
    )
    return start_s + period * np.unique(np.round(ticks))

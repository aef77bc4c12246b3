"""Station keeping: drift inside a hold's radius, and burn seldom.

Near the V-bar, or about a point that falls freely, a small trim early does what a large burn at
the edge would, so one is made when it is worth its fuel. Elsewhere, and whenever the chaser is
about to leave, the burn is the one that buys the longest stay for its fuel. Either is the best of a
few hundred candidates in closed form. docs/filter.md gives the method and its figures.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..orbit.arrays import Array, apply, norm
from ..safety.barriers.hold import HOLD_MARGIN
from ..safety.clearance import allowed_speed_mps
from ..safety.gate import check
from ..safety.hold_region import HoldRegion
from ..safety.situation import Situation
from .base import Proposal
from .candidates import DIRECTIONS, SPEED_SHARE, flyable, polished
from .drifts import Drifts
from .stay import Stay

#: The part of its speed on leaving the room that a stay is charged, for the burn that follows.
_EXIT_WEIGHT = 0.7
#: The longest stay grazes the edge, and the burn's own error would then end it. So a stay is judged
#: in a room that shrinks by that error, until it has lost this part.
_SHRINKAGE = 0.5
#: Speeds below are in units of n·room, which crosses the room in a radian of the orbit.
#: Every burn is charged this much besides its fuel. More means fewer and larger burns.
_BURN_CHARGE = 0.01
#: A radian at the room's edge is worth this much fuel, falling as the fourth power of the distance
#: and fading over this many radians ahead. More chases noise; less bounces from edge to edge.
_EDGE_PRICE, _FADE_RAD = 0.5, 1.5
#: That price is halved where the least burn with its error is this large, and above the second
#: figure no burn is fine enough to trim with.
_COARSE_BURN, _COARSEST_BURN = 1 / 6, 1 / 2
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
#: A cost that no burn which lasts comes near.
_UNFIT = 1e6

#: The costs (k,) of burns (k, 3) at a node.
_Cost = Callable[[int, Array], Array]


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
        yield _Keeper(situation, region, useful_s, 1.0, self._minding_drifts).proposal()
        # Most holds are far from losing their passive safety, so it is modelled only once it binds.
        self._minding_drifts = True
        cautious = _Keeper(situation, region, useful_s, _CAUTIOUS_SHARE, True).proposal()
        verdict = check(situation, cautious, looks_ahead=True)
        if verdict.holds:
            yield cautious
            return
        # A radius that is lost is flown back to. Any other constraint outranks the hold, once the
        # next few fixes have not mended it.
        self._failing_s = failing_s
        others = [n for n, margin in verdict.margins.items() if margin < 0 and n != HOLD_MARGIN]
        lost = bool(others) and now - failing_s >= min(dwell, situation.lookahead_s / 4)
        cause = ", ".join(others) or (HOLD_MARGIN if verdict.margins else verdict.cause)
        problem = f"the hold cannot be kept ({cause})"
        yield replace(cautious, problem=problem, aim="abort" if lost else "hold")


class _Keeper:
    """Chooses the burns of one proposal.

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
        self._situation, self._useful_s, scenario = situation, useful_s, situation.scenario
        self._stay = stay = Stay(situation, region, share)
        self._drifts, self._caution = None, _DRIFT_CAUTION / math.sqrt(share)
        if drifting and situation.forecast.passive_safety_s.any():
            self._drifts = Drifts(situation, stay.proved_s)
        self._motion_per_s = motion = 2 * math.pi / scenario.orbit.period_s
        self._unit_mps = motion * stay.room_m
        self._charge_mps = scenario.errors.impulse_mps + _BURN_CHARGE * self._unit_mps
        self._grain_mps = scenario.thruster.min_impulse_mps + scenario.errors.impulse_mps
        self._trimming = stay.hover_mps2 < motion * self._unit_mps
        self._trimming &= self._grain_mps < _COARSEST_BURN * self._unit_mps

    def proposal(self) -> Proposal:
        """Coast or burn now, with as many later burns as the look-ahead needs."""
        situation, stay = self._situation, self._stay
        start_s, coast = stay.times_s[0], np.zeros((1, 3))
        longest_s = 0.0 if self._drifts else _REVIEW_ORBITS * situation.scenario.orbit.period_s
        latest_s = start_s + max(longest_s, stay.pause_s)
        if self._drift_shortfalls_m(0, stay.offsets[:1], coast)[0]:
            self._burn(
                self._trim_costs if self._trimming else partial(self._stay_costs, start_s, 0), [0]
            )
        elif self._trimming:
            self._trim()
        else:
            # A prediction is not worth a burn beyond the time in which one burn's error undoes it.
            trusted_s = start_s + stay.room_m / max(self._grain_mps, 1e-12)
            self._prolong(min(self._useful_s, max(trusted_s, stay.proved_s)), _BURN_TIMES)

        def review_s() -> float:
            later_s = stay.burns.between(start_s + stay.dwell_s).times_s[:1]
            return situation.on_grid(min([latest_s, stay.provable_s(), *later_s]), up=False)

        for _ in range(_MOST_BURNS - len(stay.burns)):
            if not self._prolong(review_s() + situation.lookahead_s, 1):
                break
        burns = stay.burns.between(start_s, review_s() + situation.lookahead_s)
        return Proposal(burns, review_s(), "keeping station", plan=burns, aim="hold")

    def _trim(self) -> None:
        """Burn now if that costs less than the coast, as it does if the coast is about to leave."""
        stay = self._stay
        spare_m = stay.spare_m(stay.offsets[None])
        leaving = stay.exits(spare_m, 0)[0][0] < stay.times_s[0] + stay.pause_s
        coast_mps = math.inf if leaving else float(self._edge_costs(spare_m)[0])
        if coast_mps > self._charge_mps + self._situation.scenario.thruster.min_impulse_mps:
            self._burn(self._trim_costs, [0], below=coast_mps)

    def _prolong(self, needed_s: float, choices: int) -> bool:
        """Add the best burn at one of a few times, if the stay would end before `needed_s`."""
        stay, times = self._stay, self._stay.times_s
        first = stay.node_at(max([times[0], *stay.burns.times_s + stay.dwell_s]))
        (exit_s,), (last,) = stay.exits(stay.spare_m(stay.offsets[None]), max(first - 1, 0))
        cost = partial(self._stay_costs, exit_s, last)
        # Two nodes must follow a burn, for it to be judged by.
        last, room = min(last, len(times) - 3), first < len(times) - 2
        if exit_s >= min(needed_s, times[-1]) or not room:
            return False
        # A burn put off for less than a pause would only be asked about again.
        later = max(first, stay.node_at(times[0] + stay.pause_s))
        spread_s = np.linspace(times[last], times[later], choices, endpoint=False)
        nodes = {stay.node_at(time_s) for time_s in spread_s} if later <= last else set()
        if choices > 1 or not nodes:
            nodes.add(first)
        return self._burn(cost, sorted(nodes))

    def _burn(self, cost: _Cost, nodes: list[int], below: float = math.inf) -> bool:
        """Add the cheapest burn at any of the nodes, if it costs less than `below`."""
        found = []
        for node in nodes:
            trials = self._trials(node)
            costs = cost(node, trials)
            found.append((float(costs.min()), node, trials[np.argmin(costs)]))
        least, node, impulse = min(found, key=lambda entry: entry[0])
        if node == 0:
            allowed = partial(flyable, thruster=self._situation.scenario.thruster)
            step_mps = float(norm(impulse)) / 3
            impulse, least = polished(partial(cost, 0), allowed, impulse, step_mps, _POLISH_ROUNDS)
        if worthwhile := bool(impulse.any()) and least < below:
            self._stay.add(node, impulse)
        return worthwhile

    def _trials(self, node: int) -> Array:
        """The burns that keep nearest the point over each span, by least squares, and the least."""
        stay, thruster = self._stay, self._situation.scenario.thruster
        levers, offsets = stay.response(node)[node + 1 :, :3], stay.offsets[node + 1 :, :3]
        weighted = levers.swapaxes(1, 2) * np.diff(stay.times_s[node:])[:, None, None]
        normal = np.cumsum(weighted @ levers, axis=0)[::2]
        moment = np.cumsum(apply(weighted, offsets), axis=0)[::2]
        nearest = -np.linalg.solve(normal, moment[..., None])[..., 0]
        least_mps = max(thruster.min_impulse_mps, 2 * self._charge_mps)
        # Motion out of the plane only swings, so it may not be worth stopping.
        trials = [nearest, nearest * (1, 1, 0), nearest / 2, least_mps * DIRECTIONS]
        return flyable(np.vstack(trials), thruster)

    def _edge_costs(self, spare_m: Array) -> Array:
        """What the time that paths (k, n) spend near the room's edge is worth, in fuel."""
        stay = self._stay
        angles = self._motion_per_s * (stay.times_s - stay.times_s[0])
        weights = (
            np.gradient(angles) * np.exp(-angles / _FADE_RAD) * (stay.times_s <= self._useful_s)
        )
        price = _EDGE_PRICE / (1 + (self._grain_mps / self._unit_mps / _COARSE_BURN) ** 2)
        squared = np.square(np.maximum(1 - spare_m / stay.room_m, 0.0))
        return price * self._unit_mps * (np.square(squared) @ weights)

    def _trim_costs(self, node: int, impulses_mps: Array) -> Array:
        """Each burn's fuel, with the worth of the time near the edge that follows it."""
        offsets = self._stay.after(node, impulses_mps)
        spare_m = self._stay.spare_m(offsets)
        costs = self._charge_mps + norm(impulses_mps) + self._edge_costs(spare_m)
        return self._if_fit(costs, node, impulses_mps, offsets, self._stay.exits(spare_m, node)[0])

    def _stay_costs(self, exit_s: float, last: int, node: int, impulses_mps: Array) -> Array:
        """Each burn's fuel for each second that it adds to a stay that ends after node `last`."""
        stay = self._stay
        offsets = stay.after(node, impulses_mps)
        errors, spans_s = self._situation.scenario.errors, stay.times_s - stay.times_s[node]
        kicks_mps = errors.impulse_mps + errors.impulse_fraction * norm(impulses_mps)
        spare_m = stay.spare_m(offsets)
        strays_m = np.outer(kicks_mps, np.maximum(spans_s - stay.dwell_s, 0.0))
        exits_s, lasts = stay.exits(spare_m - np.minimum(strays_m, _SHRINKAGE * stay.room_m), node)
        # A burn that is only there to be fallen back on has to outlast the proof.
        useful_s = self._useful_s if exit_s < self._useful_s else stay.times_s[-1]
        useful_s = max(useful_s, exit_s + stay.pause_s)
        leaving = offsets[np.arange(len(lasts)), np.minimum(lasts, stay.node_at(useful_s)), 3:]
        gained_mps = norm(leaving) - norm(stay.offsets[last, 3:])
        fuel_mps = self._charge_mps + np.maximum(norm(impulses_mps) + _EXIT_WEIGHT * gained_mps, 0)
        added_s = np.minimum(exits_s, useful_s) - exit_s
        costs = np.where(added_s > 0, fuel_mps / np.maximum(added_s, 1e-9), _UNFIT / 2 - added_s)
        return self._if_fit(costs, node, impulses_mps, offsets, exits_s)

    def _if_fit(
        self, costs: Array, node: int, impulses_mps: Array, offsets: Array, exits_s: Array
    ) -> Array:
        """The costs of burns that are safe until the next one. Others rank by their miss."""
        stay = self._stay
        rested = stay.node_at(stay.times_s[node] + stay.dwell_s)
        ending_m = stay.stops_m(offsets[:, rested]) + offsets[:, rested, 3:] * stay.dwell_s / 2
        misses_m = norm(ending_m) * (exits_s < stay.times_s[rested])
        misses_m += self._drift_shortfalls_m(node, offsets[:, node], impulses_mps)
        states = stay.centres[node] + offsets[:, node]
        limit_mps = SPEED_SHARE * allowed_speed_mps(self._situation.scenario, states[0, :3])
        # On a point that itself moves near the limit, a burn may match it but not outrun it.
        limit_mps = np.maximum(limit_mps, norm(stay.centres[node, 3:]) + self._unit_mps)
        misses_m += np.maximum(norm(states[:, 3:]) - limit_mps, 0.0) * stay.pause_s * 2
        costs = np.where(misses_m > 0, _UNFIT * (1 + misses_m), np.minimum(costs, _UNFIT))
        return np.where(impulses_mps.any(axis=1), costs, np.inf)

    def _drift_shortfalls_m(self, node: int, offsets: Array, impulses_mps: Array) -> Array:
        """By how much the drifts from offsets (k, 6), just after these burns, seem unsafe."""
        stay, errors = self._stay, self._situation.scenario.errors
        if self._drifts is None or stay.times_s[node] >= stay.proved_s:
            return np.zeros(len(offsets))
        sizes_mps = norm(impulses_mps)
        kicks_mps = errors.impulse_mps * (sizes_mps > 0) + errors.impulse_fraction * sizes_mps
        # A burn is asked for more than a coast, or the next push would call for another at once.
        caution, states = self._caution if sizes_mps.any() else 1.0, stay.centres[node] + offsets
        margins_m = self._drifts.margins(
            stay.times_s[node], states, kicks_mps, stay.proved_s, caution
        )
        return np.maximum(-margins_m, 0.0)

"""The operator's hold: stop at the nearest place where the chaser can safely stay."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..orbit.arrays import Array, norm, unit
from ..safety.clearance import Clearance, allowed_speed_mps
from ..safety.gate import check
from ..safety.hold_region import HoldRegion, holding_error_mps, hover_mps2, least_radii_m
from ..safety.situation import Situation
from ..safety.values import Schedule
from ..scenario.model import Goal
from .base import Proposal
from .candidates import DIRECTIONS, flyable
from .drifts import Drifts
from .filter import MOST_PROPOSALS, guarded
from .planned import PlannedLaw
from .station_keeping import StationKeepingLaw

#: A hold's radius, in least radii: what it gets where there is room, and what it must have.
#: A larger one takes fewer burns, and a smaller one lets the chaser stop nearer to things.
_AMPLE_RADII, _FEWEST_RADII = 3.0, 1.2
#: Far from the goal, the radius is at least this part of the range.
_RANGE_SHARE = 0.002
#: Hovering may take this part of the thrust, and leaves the rest for the errors.
_HOVER_SHARE = 0.5
#: No moving zone may come over the place for this many orbits.
_QUIET_ORBITS = 0.5
#: Other places are sought on this many shells about the point where braking would end, out to
#: this many times its range or the largest zone.
_SHELLS, _REACH = 20, 4.0
#: A place is chosen with its drift's errors taken this many times over.
_CAUTION = 1.3
#: The radius is this many position tolerances, as a waypoint's is by default. At the speed
#: tolerance, the chaser takes this many dwells to cross it.
_TOLERANCES, _CROSSING_DWELLS = 3, 12
#: Every deadline leaves this many dwells for the last corrections.
_SPARE_DWELLS = 3
#: A move to another place is given at least this many orbits, which keeps its fuel small.
_MOVE_ORBITS = 0.15


@dataclass(frozen=True, eq=False)
class _Place:
    """Where to stay. `direct` says that braking alone leads there."""

    goal: Goal
    radius_m: float
    deadline_s: float
    direct: bool


def nearest_hold(situation: Situation) -> tuple[Goal, float] | None:
    """The nearest place where the chaser can stop and stay, and a time by which it can be there."""
    place = _nearest_place(situation)
    return None if place is None else (place.goal, place.deadline_s)


class StopLaw:
    """Brakes, moves on only if it is not safe to stay there, and then keeps station.

    `region` is None until the gate could prove it. Guidance may then make it the situation's hold.
    """

    looks_ahead = True

    def __init__(self) -> None:
        self.region: HoldRegion | None = None
        self.in_background = False
        self._place: _Place | None = None
        self._mover: PlannedLaw | None = None
        self._keeper = StationKeepingLaw()

    def propose(self, situation: Situation) -> Iterator[Proposal]:
        if self.region:
            yield from self._keeper.propose(situation)
            return
        now, place = situation.time_s, self._place
        slow = place is not None and _is_slow(situation, place)
        if place is None or now > place.deadline_s or (slow and place.direct):
            # Braking that has not ended in its time is being refused, so a plan must do it.
            overdue = place is not None and now > place.deadline_s
            place, self._mover = _nearest_place(situation), None
            if place and (overdue or not place.direct):
                place = replace(place, direct=False, deadline_s=_moved_by_s(situation, place.goal))
                self._mover = PlannedLaw(place.goal, place.deadline_s)
            self._place = place
        if place and _is_slow(situation, place):
            self._settle(situation, place)
        if self._mover and self.in_background:
            for proposal in self._mover.propose(situation):
                reason = proposal.problem or "moving to a place where it is safe to stay"
                yield replace(proposal, reason=reason, aim="hold")
        else:
            # A plan is a search, which must wait for the background. A coast fills the sample.
            self.in_background = self._mover is not None
            yield from _braking(situation, place, self.region is None)

    def _settle(self, situation: Situation, place: _Place) -> None:
        """Begin the stay, if the gate would prove the radius from now on."""
        centre = np.append(place.goal.position_m, np.zeros(3))
        if norm(situation.state[:3] - centre[:3]) > place.radius_m / 2:
            return
        region = HoldRegion(situation.time_s, centre, place.radius_m)
        holding, keeper = replace(situation, hold=region), StationKeepingLaw(region)
        if check(holding, next(keeper.propose(holding)), looks_ahead=True).holds:
            self.region, self._keeper = region, keeper
            self._mover, self.in_background = None, False


def _braking(situation: Situation, place: _Place | None, moving: bool) -> Iterator[Proposal]:
    """The nearest safe burn to a full stop. With no need or no place to stop, a safe coast."""
    now, scenario = situation.time_s, situation.scenario
    braking = moving and place is not None and place.direct and situation.opportunity_s <= now
    nominal = flyable(-situation.state[3:] * braking, scenario.thruster)
    problem = None if place else "there is no safe place to stop near here"
    soonest_s = max(situation.opportunity_s * moving, now + scenario.timing.sample_period_s)
    soonest_s = soonest_s if place else soonest_s + scenario.timing.dwell_time_s
    for proposal in itertools.islice(guarded(situation, nominal), MOST_PROPOSALS):
        burning = len(proposal.schedule.between(now, soonest_s))
        review_s = proposal.review_s if burning else min(proposal.review_s, soonest_s)
        reason = problem or "braking to a hold"
        yield replace(proposal, review_s=review_s, reason=reason, problem=problem, aim="hold")


def _is_slow(situation: Situation, place: _Place) -> bool:
    return bool(norm(situation.state[3:]) <= 2 * place.goal.speed_tolerance_mps)


def _nearest_place(situation: Situation) -> _Place | None:
    scenario, start_s = situation.scenario, situation.opportunity_s
    dwell = scenario.timing.dwell_time_s
    state = situation.fly(Schedule(), start_s).state(start_s)
    speed_mps = float(norm(state[3:]))
    each_mps = min(scenario.thruster.max_impulse_mps, speed_mps)
    burns = math.ceil(speed_mps / each_mps) if each_mps else 1
    # Each burn but the last is followed by a dwell at the speed that it leaves.
    stop_m = state[:3] + unit(state[3:]) * dwell * (burns - 1) * (speed_mps - each_mps * burns / 2)
    places_m = stop_m[None]
    radii_m = _radii_m(situation, places_m)
    if not radii_m[0]:
        places_m = _others(situation, stop_m)
        radii_m = _radii_m(situation, places_m)
    if not radii_m.any():
        return None
    best = int(np.argmin(np.where(radii_m > 0, norm(places_m - stop_m), np.inf)))
    (x, y, z), radius_m = places_m[best].tolist(), float(radii_m[best])
    hover = float(hover_mps2(situation.reference.at(situation.time_s), places_m[best]))
    # Slow enough to stay well inside for a dwell, but no slower than can be told, or flown.
    slow_mps = max(
        radius_m / (_CROSSING_DWELLS * dwell),
        hover * dwell,
        2 * situation.estimate.velocity_error_mps,
        scenario.thruster.min_impulse_mps,
    )
    goal, direct = Goal(radius_m / _TOLERANCES, slow_mps, (x, y, z)), len(places_m) == 1
    braked_s = situation.on_grid(start_s + (2 * burns + _SPARE_DWELLS) * dwell)
    return _Place(goal, radius_m, braked_s if direct else _moved_by_s(situation, goal), direct)


def _moved_by_s(situation: Situation, goal: Goal) -> float:
    """Twice the time that the thruster and the speed limit need, to stop and then to move."""
    scenario, state = situation.scenario, situation.state
    dwell, distance_m = scenario.timing.dwell_time_s, float(norm(state[:3] - goal.position_m))
    authority = scenario.thruster.max_impulse_mps / dwell
    limit_mps = float(allowed_speed_mps(scenario, np.array([state[:3], goal.position_m])).min())
    needed_s = float(norm(state[3:])) / authority + 2 * math.sqrt(distance_m / authority)
    needed_s = (
        max(needed_s, distance_m / max(limit_mps, goal.speed_tolerance_mps)) + _SPARE_DWELLS * dwell
    )
    span_s = max(2 * needed_s, _MOVE_ORBITS * scenario.orbit.period_s)
    return situation.on_grid(situation.opportunity_s + span_s)


def _others(situation: Situation, stop_m: Array) -> Array:
    """Places on shells about `stop_m`, and as far along the V-bar and the corridor's axis."""
    scenario, corridor = situation.scenario, situation.scenario.constraints.corridor
    frames = situation.reference.at(situation.time_s)
    widest_m = max(float(situation.forecast.radius_m.max(initial=0.0)), float(norm(stop_m)))
    least_m = min(float(least_radii_m(scenario, frames, stop_m, free=True)), widest_m)
    nearest_m = max(least_m, scenario.goal.position_tolerance_m)
    steps_m = np.geomspace(nearest_m, _REACH * max(widest_m, _REACH * nearest_m), _SHELLS)[:, None]
    both_m = np.vstack([np.zeros((1, 1)), steps_m, -steps_m])
    places = [(stop_m + steps_m[..., None] * DIRECTIONS).reshape(-1, 3)]
    places.append((stop_m + both_m) * (0, 1, 0))
    if corridor:
        goal, axis = np.array(scenario.goal.position_m), unit(np.array(corridor.axis))
        along_m = max(float((stop_m - goal) @ axis), 0.0)
        places.append(goal + (along_m + both_m[: _SHELLS + 1]) * axis)
    return np.vstack(places)


def _radii_m(situation: Situation, places_m: Array) -> Array:
    """The radius of a hold at each of the places (k, 3); zero where it is not safe to stay."""
    scenario, now, reference = situation.scenario, situation.time_s, situation.reference
    frames, dwell = reference.at(now), scenario.timing.dwell_time_s
    hover = hover_mps2(frames, places_m)
    least_m = least_radii_m(scenario, frames, places_m)
    range_m = norm(places_m - scenario.goal.position_m)
    wanted_m = np.maximum(_AMPLE_RADII * least_m, _RANGE_SHARE * range_m)
    wanted_m = np.maximum(wanted_m, scenario.goal.position_tolerance_m)
    times = np.linspace(now, now + _QUIET_ORBITS * scenario.orbit.period_s, _SHELLS)
    reach_m = float(wanted_m[np.isfinite(wanted_m)].max(initial=0.0))
    clearance = Clearance(
        scenario, situation.forecast, times, places_m[:, None], reach_m, now + dwell
    )
    clear_m = clearance.of(np.repeat(places_m[:, None], len(times), axis=1)).min(axis=1)
    radii_m = np.minimum(wanted_m, clear_m)
    # With no errors the least radius is next to nothing, and a hold still needs some room.
    safe = radii_m >= np.maximum(_FEWEST_RADII * least_m, wanted_m / _AMPLE_RADII)
    safe &= hover * dwell <= _HOVER_SHARE * scenario.thruster.max_impulse_mps
    if situation.forecast.passive_safety_s.any() and safe.any():
        until_s, still = now + situation.lookahead_s, np.pad(places_m[safe], ((0, 0), (0, 3)))
        kicks_mps = (
            holding_error_mps(scenario, hover[safe], dwell) + scenario.thruster.min_impulse_mps
        )
        margins_m = Drifts(situation, until_s).margins(now, still, kicks_mps, until_s, _CAUTION)
        safe[safe] = margins_m >= radii_m[safe]
    return np.where(safe, radii_m, 0.0)

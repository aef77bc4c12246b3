"""A route to a goal: a transfer, a glideslope, or a transfer to where a glideslope takes over."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...orbit.arrays import Array, norm
from ...safety.clearance import Zones
from ...safety.situation import Situation
from ...safety.values import Schedule
from ...scenario.model import Goal
from ..planning.transfer import NoTransfer, Transfer, plan_transfer
from .approach import Approach
from .budget import budget_for
from .glideslope import Glideslope, glideslope_to

#: The transfer planner, which saves fuel by using the cone's width, flies the cone as far as it is
#: this many times as wide as the errors that grow over a full look-ahead, and one burn can
#: stop this many times the closing speed.
_ROOMY = 2.0
#: It hands over at least this many dwells from the end. If that is beyond this part of the
#: corridor's range, it stays out of the corridor, and hands over at this part of the range.
_LEAST_DWELLS, _WORTH_ENTERING, _MOUTH = 6, 0.5, 1.1
#: The glideslope takes over with this share of the cone's radius and of its own speed as errors,
#: and this many times the navigation errors.
_ENTRY_SHARE, _ENTRY_FIXES = 0.3, 3.0
#: From within this many times the distance of the handover, a transfer would save too little.
_NEAR = 2.0
#: A run is planned to end this part of its time, and this many dwells, before the deadline.
_RESERVE, _RESERVE_DWELLS = 0.03, 1.0


@dataclass(frozen=True, eq=False)
class Route:
    """`schedule` is every burn, with no errors. The glideslope's hops meet at `times_s`, `path_m`.

    `glide_to` is the goal itself, or a stop on the way out from which to plan again.
    """

    schedule: Schedule
    arrival_s: float
    transfer: Transfer | None = None
    transfer_by_s: float = math.inf
    glideslope: Glideslope | None = None
    glide_to: Goal | None = None
    times_s: Array | None = None
    path_m: Array | None = None


def plan_route(
    situation: Situation, goal: Goal, deadline_s: float, soon: bool = False, direct: bool = True
) -> Route:
    """The route to fly. Without `direct`, it begins with a transfer. Raises NoTransfer."""
    scenario = situation.scenario
    approach = Approach.of(scenario, situation.burn_timing) if is_docking(situation) else None
    if goal.closing_speed_mps:
        assert approach is not None
        if (error_m := approach.position_error_m(0.0)) >= goal.position_tolerance_m:
            raise NoTransfer(
                f"good contact cannot be proved with fixes that err by {error_m:.3g} m at the "
                "port (errors.position_m and position_fraction)"
            )
    if approach and _is_on_the_way(situation, approach, goal):
        failure = None
        for entry_m, hurried in _entries_m(situation, approach, goal, direct):
            try:
                return _through(situation, approach, goal, deadline_s, entry_m, hurried)
            except NoTransfer as error:
                failure = error
        if failure and goal.closing_speed_mps:
            raise failure
    elif approach and direct and (stop := _first_stop(situation, approach)):
        halfway_s = (situation.time_s + deadline_s) / 2
        return _glide_now(situation, approach, stop, halfway_s, late=True)
    last_s = situation.on_grid(deadline_s - situation.burn_timing.longest_s(scenario), up=False)
    transfer = plan_transfer(situation, goal, last_s, soon)
    return Route(transfer.schedule, transfer.arrival.time_s, transfer, last_s)


def is_docking(situation: Situation) -> bool:
    """Whether the scenario ends at a port, so that its corridor is the glideslope's to fly."""
    return situation.scenario.goal.closing_speed_mps is not None


def is_trackable(situation: Situation) -> bool:
    """Whether a glideslope can start from where the chaser is."""
    if not is_docking(situation):
        return False
    return Approach.of(situation.scenario, situation.burn_timing).reaches(situation.state[:3])


def ending_s(approach: Approach, goal: Goal) -> float:
    """The time from the end of a glideslope to its goal."""
    return budget_for(approach).committed_s if goal.closing_speed_mps else 0.0


def time_to_glide_s(approach: Approach, goal: Goal, span_s: float) -> float:
    """How much of a span the glideslope may plan on."""
    reserve_s = _RESERVE_DWELLS * approach.timing.dwell_time_s
    return span_s - ending_s(approach, goal) - reserve_s


def slack(glideslope: Glideslope, goal: Goal, state: Array, span_s: float) -> float:
    """The part by which the rest of a run may be slower than its table, and end within a span."""
    approach = glideslope.approach
    left_s = max(
        glideslope.time_left_s(approach.resolve(state[:3])[0]), approach.timing.dwell_time_s
    )
    return max(time_to_glide_s(approach, goal, span_s) / left_s - 1, 0.0)


def blocked_m(situation: Situation, approach: Approach, times_s: Array, path_m: Array) -> float:
    """The least distance from the port at which a path is surely in an obstacle, or infinity."""
    zones = Zones(situation.forecast, times_s, path_m, 0.0)
    if not len(zones.which):
        return math.inf
    # The gaps allow for a forecast's error, and the forecast may be that far off besides.
    error_m = situation.forecast.predict(times_s, zones.which)[1].T
    inside = (zones.gaps(path_m) + 2 * error_m < 0).any(axis=0)
    return float(((path_m[inside] - approach.port_m) @ approach.axis).min(initial=math.inf))


def _is_on_the_way(situation: Situation, approach: Approach, goal: Goal) -> bool:
    """Whether a goal is the port, or a stop in the cone that a glideslope is better at reaching."""
    if goal.closing_speed_mps:
        return True
    position_m, here_m = np.array(goal.position_m), situation.state[:3]
    if any(goal.velocity_mps) or not approach.reaches(position_m):
        return False
    inner_m = approach.resolve(position_m)[0]
    if approach.reaches(here_m):
        inner_m = min(inner_m, approach.resolve(here_m)[0])
    return inner_m < min(_handover_m(situation, approach), approach.corridor.range_m)


def _first_stop(situation: Situation, approach: Approach) -> Goal | None:
    """Where to back out to, if the chaser is deeper in the cone than a transfer should start."""
    here_m, handover_m = situation.state[:3], _handover_m(situation, approach)
    deep = approach.resolve(here_m)[0] < _WORTH_ENTERING * handover_m
    if not (deep and approach.reaches(here_m)):
        return None
    return _entry(approach, handover_m, 0.0, handover_m * approach.rate)


def _handover_m(situation: Situation, approach: Approach) -> float:
    """The distance inside which the cone is too narrow for a transfer's open-loop continuations."""
    budget, span_s = budget_for(approach), situation.full_lookahead_s
    range_m, dwell = approach.corridor.range_m, approach.timing.dwell_time_s
    along_m = np.linspace(0.0, _WORTH_ENTERING * range_m, 101)
    growth_mps = approach.velocity_error_mps(along_m) + approach.burn_error_mps(budget.closing_mps)
    growth_mps += approach.errors.acceleration_mps2 * span_s / 2
    error_m = approach.position_error_m(along_m) + growth_mps * span_s
    roomy = approach.width_m(along_m) >= _ROOMY * error_m
    roomy &= along_m >= budget.last_safe_m + _LEAST_DWELLS * dwell * budget.closing_mps
    # Its continuations are searched for, which is slow if a stop takes more than one burn.
    roomy &= approach.braking_mps(along_m, budget.closing_mps) >= _ROOMY * budget.closing_mps
    mouth_m = _MOUTH * range_m + _ENTRY_FIXES * float(approach.position_error_m(range_m))
    return float(along_m[roomy].min(initial=mouth_m))


def _entries_m(
    situation: Situation, approach: Approach, goal: Goal, direct: bool
) -> Iterator[tuple[float | None, bool]]:
    """Where the glideslope may take over, and whether at its fastest. None means here and now."""
    handover_m, here_m = _handover_m(situation, approach), situation.state[:3]
    mouth_m = max(handover_m, _MOUTH * approach.corridor.range_m)
    along_m, within = approach.resolve(here_m)[0], approach.reaches(here_m)
    inward = approach.resolve(np.array(goal.position_m))[0] < handover_m
    if inward and not (within and direct and along_m < _NEAR * handover_m):
        yield handover_m, False
    if within and direct:
        yield None, False
    elif inward:
        yield mouth_m, True


def _through(
    situation: Situation,
    approach: Approach,
    goal: Goal,
    deadline_s: float,
    entry_m: float | None,
    hurried: bool,
) -> Route:
    """The route that joins the glideslope at `entry_m`, or nearer if an obstacle is in its way."""
    for _ in range(2):
        if entry_m is None:
            route = _glide_now(situation, approach, goal, deadline_s)
        else:
            route = _transfer_first(situation, approach, goal, deadline_s, entry_m, hurried)
        assert route.glideslope and route.times_s is not None and route.path_m is not None
        clear_m = blocked_m(situation, approach, route.times_s, route.path_m)
        if clear_m == math.inf:
            return route
        entry_m = (clear_m + route.glideslope.end_m) / 2
        if route.glideslope.time_left_s(entry_m) < approach.timing.dwell_time_s:
            break
    raise NoTransfer(f"an obstacle blocks the corridor {clear_m:.3g} m from the port")


def _glide_now(
    situation: Situation, approach: Approach, goal: Goal, deadline_s: float, late: bool = False
) -> Route:
    """The glideslope from where the chaser is. With `late`, it may end after the deadline."""
    start_s = situation.opportunity_s
    state = situation.fly(Schedule(), start_s).state(start_s)
    span_s = time_to_glide_s(approach, goal, deadline_s - start_s) / (1 + _RESERVE)
    glideslope = glideslope_to(approach, goal, approach.resolve(state[:3])[0], span_s)
    route = _rehearsed(situation, Route(Schedule(), start_s), glideslope, goal, state, deadline_s)
    if route.arrival_s > deadline_s and not late:
        raise NoTransfer(_too_slow(route.arrival_s - start_s))
    return route


def _transfer_first(
    situation: Situation,
    approach: Approach,
    goal: Goal,
    deadline_s: float,
    entry_m: float,
    hurried: bool,
) -> Route:
    first_s, dwell = situation.opportunity_s, approach.timing.dwell_time_s
    distance_m = float(norm(situation.state[:3] - approach.point_m(entry_m)))
    span_s = time_to_glide_s(approach, goal, deadline_s - first_s)
    glideslope = glideslope_to(approach, goal, entry_m, 0.0 if hurried else span_s, distance_m)
    gliding_s = (1 + _RESERVE) * glideslope.time_left_s(entry_m)
    by_s = situation.on_grid(first_s + span_s - gliding_s, up=False)
    if by_s < first_s + dwell:
        raise NoTransfer(_too_slow(gliding_s))
    speed_mps = glideslope.speed_at(entry_m)
    transfer = plan_transfer(situation, _entry(approach, entry_m, speed_mps, speed_mps), by_s)
    # The glideslope's first burn takes the place of any that the transfer makes on arriving.
    burns = transfer.schedule.between(-math.inf, transfer.arrival.last_burn_s)
    start_s = situation.on_grid(max([transfer.arrival.last_burn_s, *(burns.times_s + dwell)]))
    state = situation.fly(burns, start_s).state(start_s)
    before = Route(burns, start_s, transfer, by_s)
    return _rehearsed(situation, before, glideslope, goal, state, deadline_s)


def _entry(approach: Approach, along_m: float, closing_mps: float, usual_mps: float) -> Goal:
    """The state on the axis at which a transfer and a glideslope meet."""
    (x, y, z), (u, v, w) = approach.point_m(along_m), -closing_mps * approach.axis
    room_m = _ENTRY_SHARE * min(approach.width_m(along_m), along_m / 2)
    return Goal(
        float(room_m + _ENTRY_FIXES * approach.position_error_m(along_m)),
        float(_ENTRY_SHARE * usual_mps + _ENTRY_FIXES * approach.velocity_error_mps(along_m)),
        (x, y, z),
        velocity_mps=(u, v, w),
    )


def _rehearsed(
    situation: Situation,
    before: Route,
    glideslope: Glideslope,
    goal: Goal,
    state: Array,
    deadline_s: float,
) -> Route:
    """`before`, which ends in `state`, followed by the glideslope and the burn that ends it."""
    spare = slack(glideslope, goal, state, deadline_s - before.arrival_s)
    try:
        burns, times_s, states = glideslope.rehearse(situation, before.arrival_s, state, spare)
    except ArithmeticError as error:
        raise NoTransfer(str(error)) from None
    last, arrival_s = glideslope.last_burns(situation, goal, float(times_s[-1]), states[-1])
    return replace(
        before,
        schedule=before.schedule + burns + last,
        arrival_s=arrival_s,
        glideslope=glideslope,
        glide_to=goal,
        times_s=times_s,
        path_m=states[:, :3],
    )


def _too_slow(needed_s: float) -> str:
    return f"the deadline cannot be met: the corridor alone takes {needed_s:.0f} s"

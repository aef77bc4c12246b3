"""The open-loop plan for a scenario, from its true first state, leg by leg."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from ..laws.base import Proposal
from ..laws.docking.advice import docking_budget
from ..laws.docking.budget import Budget
from ..laws.docking.contact import contact_time_s
from ..laws.planned import plan_to_goal
from ..laws.planning.transfer import NoTransfer
from ..orbit.arrays import Array
from ..safety.certificate import Certificate
from ..safety.forecast import Forecast
from ..safety.gate import check
from ..safety.hold_region import HoldRegion, hover_mps2
from ..safety.situation import Situation, reference_for
from ..safety.values import BurnTiming, Estimate, Schedule, Tracks
from ..scenario.model import Errors, Goal, Scenario, Waypoint

#: The fuel of a hold is the mean of the thrust that it takes at this many times.
_HOVER_POINTS = 33


@dataclass(frozen=True, eq=False)
class Leg:
    """The burns to a waypoint or to the goal, and the stay there until `left_s`.

    `hold_delta_v_mps` is what hovering on the waypoint takes, with no errors.
    """

    name: str
    schedule: Schedule
    start_s: float
    arrival_s: float
    left_s: float
    hold_delta_v_mps: float
    certified: bool


@dataclass(frozen=True, eq=False)
class Plan:
    """Burns to the goal, and the gate's verdict on flying them with no errors at all.

    `margins` are the least of each constraint, in m or m/s. `schedule` leaves out the holds' burns.
    A docking has a `budget`, and is not certified unless that closes too.
    """

    schedule: Schedule
    arrival_s: float
    margins: Mapping[str, float]
    certified: bool
    legs: tuple[Leg, ...] = ()
    budget: Budget | None = None


def first_situation(scenario: Scenario) -> Situation:
    """Time 0, knowing the chaser's state and every obstacle that is detected by then."""
    orbit, obstacles = scenario.orbit, scenario.obstacles
    ids = [index for index, obstacle in enumerate(obstacles) if obstacle.detected_at_s <= 0]
    seen = [obstacles[index] for index in ids]
    shaped = any(obstacle.semi_axes_m for obstacle in seen)
    tracks = Tracks(
        0.0,
        np.reshape([obstacle.position_m + obstacle.velocity_mps for obstacle in seen], (-1, 6)),
        np.array([obstacle.radius_m for obstacle in seen], float),
        np.array(ids, int),
        np.array([obstacle.motion == "hill_fixed" for obstacle in seen], bool),
        passive_safety_s=np.array([obstacle.passive_safety_s for obstacle in seen], float),
        semi_axes_m=np.array([obstacle.axes_m for obstacle in seen]) if shaped else None,
    )
    reference = reference_for(scenario, 0.0, orbit.target_state())
    estimate = Estimate(
        0.0, np.array(scenario.chaser.position_m + scenario.chaser.velocity_mps, float)
    )
    return Situation(
        scenario, reference, 0.0, estimate, Forecast(reference, tracks, scenario.errors)
    )


def plan(scenario: Scenario, burn_timing: BurnTiming | None = None) -> Plan:
    """What the `planned` law would set out to fly. Raises `NoTransfer` if it finds no way."""
    situation = replace(first_situation(scenario), burn_timing=burn_timing or BurnTiming())
    legs: list[Leg] = []
    margins: dict[str, float] = {}
    for count, waypoint in enumerate((*scenario.waypoints, None)):
        name, start_s = waypoint.name if waypoint else "goal", situation.time_s
        if start_s > scenario.timing.duration_s:
            raise NoTransfer(f"the deadline passes before the leg to {name} begins")
        goal = waypoint.goal if waypoint else scenario.goal
        deadline_s = start_s + waypoint.duration_s if waypoint else scenario.timing.duration_s
        try:
            burns, arrival_s = _burns_to(situation, goal, deadline_s)
        except NoTransfer as error:
            where = f"on the leg to {name}, " if scenario.waypoints else ""
            raise NoTransfer(f"{where}{error}") from None
        verdict = _verdict(situation, goal, burns, arrival_s)
        for rule, least in verdict.margins.items():
            margins[rule] = min(least, margins.get(rule, math.inf))
        left_s, hold_mps = arrival_s, 0.0
        if waypoint:
            situation, hold_mps = _stay(situation, waypoint, burns, arrival_s)
            situation, left_s = _next_leg(scenario, situation, count + 1), situation.time_s
        legs.append(Leg(name, burns, start_s, arrival_s, left_s, hold_mps, verdict.holds))
    docking = scenario.goal.closing_speed_mps is not None
    budget = docking_budget(scenario, situation.burn_timing) if docking else None
    certified = all(leg.certified for leg in legs) and (budget is None or budget.closes)
    schedule = sum((leg.schedule for leg in legs), Schedule())
    return Plan(schedule, legs[-1].arrival_s, margins, certified, tuple(legs), budget)


def _burns_to(situation: Situation, goal: Goal, deadline_s: float) -> tuple[Schedule, float]:
    route = plan_to_goal(situation, goal, deadline_s)
    if route.glide_to in (None, goal):
        return route.schedule, route.arrival_s
    # That only backs out of the corridor, to where a transfer can start.
    backed_out = _after(situation, route.schedule, route.arrival_s)
    rest = plan_to_goal(backed_out, goal, deadline_s)
    return route.schedule + rest.schedule, rest.arrival_s


def _verdict(situation: Situation, goal: Goal, burns: Schedule, arrival_s: float) -> Certificate:
    """With errors, no plan is safe to the end without corrections, so it is judged without them."""
    ideal = with_errors(replace(situation, burn_timing=BurnTiming()), Errors())
    by_s = contact_time_s(ideal, burns) if goal.closing_speed_mps else None
    return check(ideal, Proposal(burns, arrival_s, "a whole leg", contact_by_s=by_s), False)


def _stay(
    situation: Situation, waypoint: Waypoint, burns: Schedule, arrival_s: float
) -> tuple[Situation, float]:
    """The situation on leaving a waypoint, and the fuel that staying there took."""
    arrived = _after(situation, burns, arrival_s)
    delay_s = situation.scenario.operator.go_delay_s if waypoint.wait_for_go else None
    left_s = situation.on_grid(arrival_s + waypoint.hold_s + (delay_s or 0.0))
    if left_s <= arrival_s:
        return arrived, 0.0
    free, times = waypoint.motion == "orbit", np.linspace(arrival_s, left_s, _HOVER_POINTS)
    region = HoldRegion(
        arrival_s, np.array(waypoint.position_m + waypoint.velocity_mps), waypoint.radius_m, free
    )
    states = region.centre(situation.reference, times)[0]
    thrust_mps2 = hover_mps2(situation.reference.frames(times), states[:, :3]).mean()
    left = replace(arrived, time_s=left_s, estimate=Estimate(left_s, states[-1]))
    return left, 0.0 if free else float(thrust_mps2 * (left_s - arrival_s))


def _after(situation: Situation, burns: Schedule, time_s: float) -> Situation:
    """The situation once `burns` have been flown, the last of them by `time_s`."""
    state = situation.fly(burns, time_s).nodes(np.array([time_s])).states[-1]
    last_s = max([situation.last_burn_s, *burns.times_s])
    return replace(situation, time_s=time_s, estimate=Estimate(time_s, state), last_burn_s=last_s)


def _next_leg(scenario: Scenario, situation: Situation, count: int) -> Situation:
    """The same moment under the errors and zones that hold once `count` waypoints are left."""
    left = {waypoint.name for waypoint in scenario.waypoints[:count]}
    kept = [scenario.obstacles[int(index)].until not in left for index in situation.forecast.ids]
    return with_errors(situation, scenario.errors_after(count), np.array(kept, bool))


def with_errors(situation: Situation, errors: Errors, kept: Array | None = None) -> Situation:
    """The situation under other error bounds, with fresh tracks of the `kept` obstacles."""
    tracks = replace(situation.tracks, position_error_m=None, velocity_error_mps=None)
    if kept is not None:
        columns = {field.name: getattr(tracks, field.name) for field in fields(tracks)[1:]}
        chosen = {name: column[kept] for name, column in columns.items() if column is not None}
        tracks = replace(tracks, **chosen)
    forecast = Forecast(situation.reference, tracks, errors)
    return replace(
        situation, scenario=replace(situation.scenario, errors=errors), forecast=forecast
    )

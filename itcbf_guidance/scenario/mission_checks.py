"""Mistakes in a mission: what no guidance could fly as it is written."""

import math
from collections.abc import Iterator

import numpy as np

from ..orbit.arrays import norm, unit
from ..orbit.hill import from_hill, to_hill
from ..orbit.kepler import kepler_flow
from .model import Obstacle, Scenario
from .problems import KeyPath, ScenarioError
from .quantities import Vector
from .suggestions import suggest

Problems = Iterator[ScenarioError]
_LOOKS = 50  # times at which a falling zone is looked for, over the mission


def sequence(scenario: Scenario) -> Problems:
    """Names, times and the law: all that does not depend on where the waypoints are."""
    names = [waypoint.name for waypoint in scenario.waypoints]
    for index, name in enumerate(names):
        if names.index(name) != index:
            problem = f"'{name}' is also the name of waypoints[{names.index(name)}]"
            yield ScenarioError(problem, "Give each its own.", ("waypoints", index, "name"))
    for index, obstacle in enumerate(scenario.obstacles):
        if obstacle.until is not None and obstacle.until not in names:
            advice = suggest(obstacle.until, names) if names else "Add it, or remove this key."
            problem = f"no waypoint is named '{obstacle.until}'"
            yield ScenarioError(problem, advice, ("obstacles", index, "until"))
    legs_s = sum(waypoint.duration_s + waypoint.hold_s for waypoint in scenario.waypoints)
    if legs_s >= (deadline_s := scenario.timing.duration_s):
        yield ScenarioError(
            f"the waypoints' legs and holds take {legs_s:g} s, "
            f"which leaves none of the deadline of {deadline_s:g} s to reach the goal",
            "Lengthen it, or shorten their duration_s and hold_s.",
            ("timing", "duration_s"),
        )
    law = scenario.guidance.law
    if names and law != "planned":
        problem = f"the law '{law}' cannot fly waypoints"
        yield ScenarioError(problem, "Use planned, or remove them.", ("guidance", "law"))


def places(scenario: Scenario) -> Problems:
    goal = scenario.goal
    if any(goal.velocity_mps) and goal.closing_speed_mps:
        problem = "closing_speed_mps already says how to arrive, by contact"
        yield ScenarioError(problem, "Keep one of the two.", ("goal", "velocity_mps"))
    if any(goal.velocity_mps) and scenario.guidance.law == "paper":
        problem = "the law 'paper' can only come to rest, and the goal has a velocity"
        yield ScenarioError(problem, "Use planned, or a goal at rest.", ("guidance", "law"))
    for index, waypoint in enumerate(scenario.waypoints):
        yield from _in_a_zone(scenario, waypoint.position_m, index, ("waypoints", index))
        yield from _against_constraints(scenario, index)
    # Alone, a goal inside a zone is only noted: it is a fair test of what guidance then does.
    if scenario.waypoints:
        yield from _in_a_zone(scenario, goal.position_m, len(scenario.waypoints), ("goal",))


def zones_around(scenario: Scenario, position_m: Vector, leg: int) -> Iterator[Obstacle]:
    """The zones that hold that point at time 0, and apply once `leg` waypoints have been left."""
    left = [waypoint.name for waypoint in scenario.waypoints[:leg]]
    for zone in scenario.obstacles:
        offsets = zip(position_m, zone.position_m, zone.axes_m, strict=True)
        if zone.until not in left and math.hypot(*((a - b) / c for a, b, c in offsets)) < 1:
            yield zone


def _in_a_zone(scenario: Scenario, position_m: Vector, leg: int, path: KeyPath) -> Problems:
    for zone in zones_around(scenario, position_m, leg):
        if zone.motion == "hill_fixed" or _stays_around(scenario, zone, position_m):
            ends = f"until '{zone.until}' is left" if zone.until else "to the end"
            yield ScenarioError(
                f"it is inside the zone '{zone.name}', which applies {ends}",
                "Move it out, or set the zone's `until` to an earlier waypoint.",
                (*path, "position_m"),
            )


def _stays_around(scenario: Scenario, zone: Obstacle, position_m: Vector) -> bool:
    target = scenario.orbit.target_state()
    centre = target + from_hill(target, np.array([*zone.position_m, *zone.velocity_mps]))
    times_s = np.linspace(0, scenario.timing.duration_s, _LOOKS)
    targets, centres = (kepler_flow(scenario.orbit.mu_m3ps2, s, times_s) for s in (target, centre))
    offsets = to_hill(targets, centres - targets)[:, :3] - position_m
    return bool((norm(offsets / zone.axes_m) < 1).all())


def _against_constraints(scenario: Scenario, index: int) -> Problems:
    waypoint, goal, rules = scenario.waypoints[index], scenario.goal, scenario.constraints
    from_goal = np.subtract(waypoint.position_m, goal.position_m)
    distance_m, path = float(norm(from_goal)), ("waypoints", index)
    if (corridor := rules.corridor) and distance_m < corridor.range_m:
        axis = unit(np.array(corridor.axis))
        along_m, slope = from_goal @ axis, math.tan(math.radians(corridor.half_angle_deg))
        outside_m = norm(from_goal - along_m * axis) - goal.position_tolerance_m - along_m * slope
        if outside_m > 0:
            yield ScenarioError(
                f"it is {outside_m:.3g} m outside the corridor's cone, and within its range",
                f"Move it into the cone, or over {corridor.range_m:g} m from the goal.",
                (*path, "position_m"),
            )
    if limit := rules.speed_limit:
        allowed_mps = limit.at_goal_mps + limit.slope_per_s * distance_m
        if (speed_mps := math.hypot(*waypoint.velocity_mps)) > allowed_mps:
            problem = f"{speed_mps:.4g} m/s is above the speed limit there, {allowed_mps:.4g} m/s"
            yield ScenarioError(problem, "Slow it, or raise the limit.", (*path, "velocity_mps"))
    # The target's velocity leans from the y axis by at most asin(e).
    lean, (x_m, y_m, _) = math.tan(math.asin(scenario.orbit.eccentricity)), waypoint.position_m
    if rules.behind_target and y_m > abs(x_m) * lean:
        problem = "it is ahead of the target, and constraints.behind_target is set"
        yield ScenarioError(problem, "Move it behind, or unset that.", (*path, "position_m"))

"""A scenario in words, for `itcbf check` and the report."""

import math
from collections.abc import Iterator, Sequence

from .bodies import EARTH, body_with
from .mission_checks import zones_around
from .model import Scenario, Waypoint
from .quantities import ZERO

_ATMOSPHERE_M = 100e3
_EARTHS_HILL_SPHERE_M = 1.5e9


def describe(scenario: Scenario) -> dict[str, str]:
    """A line on each part of the scenario, by its heading."""
    orbit, timing, goal = scenario.orbit, scenario.timing, scenario.goal
    body = body_with(orbit.mu_m3ps2)
    centre = body.name.title() if body else f"mu = {orbit.mu_m3ps2:g} m^3/s^2"
    band = goal.closing_speed_mps
    ending = f"contact at {band[0]:g} to {band[1]:g} m/s, " if band else ""
    if any(goal.velocity_mps):
        ending = f"{_vector(goal.velocity_mps)} m/s, "
    least, most = scenario.thruster.min_impulse_mps, scenario.thruster.max_impulse_mps
    rules = [name.replace("_", " ") for name, rule in vars(scenario.constraints).items() if rule]
    if any(obstacle.passive_safety_s for obstacle in scenario.obstacles):
        rules.append("passive safety")
    errors = [
        f"{name} {_vector(bound) if isinstance(bound, tuple) else format(bound, 'g')}"
        for name, bound in vars(scenario.errors).items()
        if bound and bound != ZERO
    ]
    return {
        "name": scenario.name + (f", from {scenario.epoch}" if scenario.epoch else ""),
        "orbit": f"{centre}, a = {orbit.semi_major_axis_m / 1000:.7g} km, "
        f"e = {orbit.eccentricity:.4g}, i = {orbit.inclination_deg:.5g} deg, "
        f"period {orbit.period_s:.0f} s, {orbit.gravity} gravity",
        "chaser": f"{_vector(scenario.chaser.position_m)} m, "
        f"{_vector(scenario.chaser.velocity_mps)} m/s",
        **{f"waypoint {n}": _waypoint(point) for n, point in enumerate(scenario.waypoints, 1)},
        "goal": f"{_vector(goal.position_m)} m, {ending}"
        f"within {goal.position_tolerance_m:g} m and {goal.speed_tolerance_mps:g} m/s",
        "timing": f"a sample every {timing.sample_period_s:g} s, dwell {timing.dwell_time_s:g} s, "
        f"deadline {timing.duration_s:g} s",
        "burns": f"{least:g} to {most:g} m/s" if most < math.inf else f"{least:g} m/s or more",
        "obstacles": str(len(scenario.obstacles)),
        "constraints": ", ".join(rules) or "none",
        "errors": ", ".join(errors) or "none",
        "law": scenario.guidance.law,
    }


def _waypoint(waypoint: Waypoint) -> str:
    parts = [f"{waypoint.name} at {_vector(waypoint.position_m)} m"]
    if any(waypoint.velocity_mps):
        parts.append(f"{_vector(waypoint.velocity_mps)} m/s")
    parts.append(f"in {waypoint.duration_s:g} s")
    stay = [f"for {waypoint.hold_s:g} s"] * bool(waypoint.hold_s)
    if stay := stay + ["until go"] * waypoint.wait_for_go:
        verb = "drifting" if waypoint.motion == "orbit" else "holding"
        parts.append(f"{verb} within {waypoint.radius_m:g} m {' and '.join(stay)}")
    return ", ".join(parts)


def _vector(values: Sequence[float]) -> str:
    return f"[{', '.join(f'{round(value, 6) + 0.0:.7g}' for value in values)}]"


def notes_on(scenario: Scenario) -> Iterator[str]:
    """Reasons why a run may not arrive. None of them stops it from being flown."""
    orbit, chaser, goal, timing = scenario.orbit, scenario.chaser, scenario.goal, scenario.timing
    for zone in zones_around(scenario, chaser.position_m, 0):
        yield f"the chaser starts inside obstacle '{zone.name}'"
    for zone in zones_around(scenario, goal.position_m, len(scenario.waypoints)):
        yield f"the goal is inside obstacle '{zone.name}' at time 0"
    if body_with(orbit.mu_m3ps2) is EARTH:
        height_m = orbit.periapsis_m - EARTH.radius_m
        if not _ATMOSPHERE_M < height_m < _EARTHS_HILL_SPHERE_M:
            yield f"the orbit's periapsis is {height_m / 1000:.6g} km up: check its units"
    yield from _mission_notes(scenario)
    if scenario.constraints.behind_target:
        for what, body in (("chaser starts", chaser), ("goal is", goal)):
            if body.position_m[1] > 0:
                yield f"the {what} ahead of the target, and behind_target is set"
    if limit := scenario.constraints.speed_limit:
        distance_m = math.dist(chaser.position_m, goal.position_m)
        if math.hypot(*chaser.velocity_mps) > limit.at_goal_mps + limit.slope_per_s * distance_m:
            yield "the chaser starts above the speed limit"
        if goal.closing_speed_mps and goal.closing_speed_mps[0] > limit.at_goal_mps:
            yield "the least closing speed is above the speed limit at the goal"
    if timing.dwell_time_s > timing.duration_s:
        yield "the dwell time is longer than the duration, so only one burn fits"
    if math.hypot(*scenario.truth.acceleration_mps2) > scenario.errors.acceleration_mps2:
        yield "truth.acceleration_mps2 is beyond errors.acceleration_mps2, so nothing is guaranteed"


def _mission_notes(scenario: Scenario) -> Iterator[str]:
    waypoints, operator = scenario.waypoints, scenario.operator
    for waypoint in waypoints:
        stays = waypoint.hold_s or waypoint.wait_for_go
        if stays and waypoint.motion == "hill_fixed" and any(waypoint.velocity_mps):
            yield f"'{waypoint.name}' has a velocity, but its hold is pinned: see `motion`"
    waits = sum(waypoint.wait_for_go for waypoint in waypoints)
    spent_s = sum(w.duration_s + w.hold_s for w in waypoints) + waits * (operator.go_delay_s or 0)
    if spent_s >= scenario.timing.duration_s:
        yield f"with the operator's delays, the waypoints may take {spent_s:g} s: all of the time"
    said_go = any(entry.command == "go" for entry in operator.commands)
    if waits and operator.go_delay_s is None and not said_go:
        yield "nothing in the scenario says go, so a real operator must"
    for entry in operator.commands:
        if entry.at_s > scenario.timing.duration_s:
            yield f"the operator's {entry.command} at {entry.at_s:g} s comes after the deadline"

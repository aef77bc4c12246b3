"""A scenario in words, for `itcbf check` and the report."""

import math
from collections.abc import Iterator, Sequence

from .bodies import body_with
from .model import Scenario
from .quantities import ZERO


def describe(scenario: Scenario) -> dict[str, str]:
    """A line on each part of the scenario, by its heading."""
    orbit, timing, goal = scenario.orbit, scenario.timing, scenario.goal
    body = body_with(orbit.mu_m3ps2)
    centre = body.name.title() if body else f"mu = {orbit.mu_m3ps2:g} m^3/s^2"
    band = goal.closing_speed_mps
    ending = f"contact at {band[0]:g} to {band[1]:g} m/s, " if band else ""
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


def _vector(values: Sequence[float]) -> str:
    return f"[{', '.join(f'{round(value, 6) + 0.0:.7g}' for value in values)}]"


def notes_on(scenario: Scenario) -> Iterator[str]:
    """Reasons why a run may not arrive. None of them stops it from being flown."""
    chaser, goal, timing = scenario.chaser, scenario.goal, scenario.timing
    for obstacle in scenario.obstacles:
        if math.dist(chaser.position_m, obstacle.position_m) < obstacle.radius_m:
            yield f"the chaser starts inside obstacle '{obstacle.name}'"
        if math.dist(goal.position_m, obstacle.position_m) < obstacle.radius_m:
            yield f"the goal is inside obstacle '{obstacle.name}' at time 0"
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

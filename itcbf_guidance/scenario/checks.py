"""Rules that join several keys. A scenario that is merely hard to fly passes them."""

import math
from collections.abc import Callable

from .bodies import EARTH, body_with, least_radius_m
from .limits import MAX_ORBITS, MAX_RANGE_FRACTION, MAX_SAMPLES
from .mission_checks import Problems, places, sequence
from .model import Chaser, Goal, Scenario, Waypoint
from .plant_checks import plant_problems
from .problems import KeyPath, ScenarioError

_FROM_TARGET = "Give it in metres from the target, in the Hill frame."


def check_setting(scenario: Scenario) -> None:
    """Raise the first problem with the orbit or the times, on which relative orbits rest."""
    _raise_first(scenario, _orbit, _timing, _horizons, sequence)


def check_places(scenario: Scenario) -> None:
    """Raise the first of the other problems."""
    _raise_first(scenario, _ranges, _obstacles, _docking, _intervals, places, plant_problems)


def _raise_first(scenario: Scenario, *rules: Callable[[Scenario], Problems]) -> None:
    for rule in rules:
        for problem in rule(scenario):
            raise problem


def _orbit(scenario: Scenario) -> Problems:
    orbit = scenario.orbit
    if meant := body_with(orbit.mu_m3ps2 * 1e9, tolerance=1e-4):
        yield ScenarioError(
            f"{orbit.mu_m3ps2:.10g} is the value for {meant.name.title()} in km³/s²",
            f"Write it in m³/s²: {orbit.mu_m3ps2 * 1e9:.10g}.",
            ("orbit", "mu_m3ps2"),
        )
    body, surface_m = body_with(orbit.mu_m3ps2), least_radius_m(orbit.mu_m3ps2)
    if orbit.periapsis_m <= surface_m:
        size_m, key = orbit.semi_major_axis_m, "semi_major_axis_m"
        if size_m > surface_m:
            key = "eccentricity"
            advice = f"Keep it below {1 - surface_m / size_m:.4g}, or raise semi_major_axis_m."
        elif size_m * 1000 > surface_m and size_m < surface_m / 50:
            advice = f"If that is in kilometres, write it in metres: {size_m * 1000:.12g}."
        else:
            advice = "Give it from the body's centre, not its surface, or give altitude_km instead."
        what = f"{body.name.title()}, radius" if body else "a body of this mass, radius over"
        yield ScenarioError(
            f"the orbit passes inside the planet ({what} {surface_m:.0f} m): "
            f"its periapsis is {orbit.periapsis_m:.0f} m from the centre",
            advice,
            ("orbit", key),
        )
    if orbit.gravity == "j2" and body is not EARTH:
        yield ScenarioError(
            "j2 is the Earth's oblateness, and mu_m3ps2 is not the Earth's",
            "Use two_body, and cover the rest with errors.acceleration_mps2.",
            ("orbit", "gravity"),
        )


def _timing(scenario: Scenario) -> Problems:
    timing = scenario.timing
    period_s, dwell_s = timing.sample_period_s, timing.dwell_time_s
    if timing.dwell_samples < 1 or abs(dwell_s / period_s - timing.dwell_samples) > 1e-7:
        below = math.floor(dwell_s / period_s)
        nearest = " or ".join(f"{n * period_s:.12g}" for n in (below, below + 1) if n)
        yield ScenarioError(
            f"{dwell_s:.12g} s is not a whole multiple of sample_period_s ({period_s:.12g} s)",
            f"Try {nearest}.",
            ("timing", "dwell_time_s"),
        )
    for key in ("duration_s", "dwell_time_s"):
        if (samples := getattr(timing, key) / period_s) > MAX_SAMPLES * (1 + 1e-12):
            yield ScenarioError(
                f"that is {samples:.7g} samples of {period_s:g} s: the limit is {MAX_SAMPLES:,}",
                "Shorten it, or lengthen timing.sample_period_s.",
                ("timing", key),
            )
    longest_s = scenario.guidance.max_dwell_time_s
    if longest_s is not None and longest_s < dwell_s:
        problem = f"{longest_s:g} s is less than timing.dwell_time_s"
        yield ScenarioError(problem, f"Use {dwell_s:g} or more.", ("guidance", "max_dwell_time_s"))


def _horizons(scenario: Scenario) -> Problems:
    spans: dict[KeyPath, float | None] = {
        ("timing", "duration_s"): scenario.timing.duration_s,
        ("timing", "dwell_time_s"): scenario.timing.dwell_time_s,
        ("guidance", "lookahead_s"): scenario.guidance.lookahead_s,
        ("guidance", "abort_drift_s"): scenario.guidance.abort_drift_s,
    }
    for index, obstacle in enumerate(scenario.obstacles):
        spans["obstacles", index, "passive_safety_s"] = obstacle.passive_safety_s
    longest_s = MAX_ORBITS * scenario.orbit.period_s
    for path, span_s in spans.items():
        if span_s and span_s > longest_s:
            problem = f"{span_s:g} s is past the limit of {MAX_ORBITS} orbits"
            yield ScenarioError(problem, f"Use at most {math.floor(longest_s)}.", path)


def _ranges(scenario: Scenario) -> Problems:
    orbit = scenario.orbit
    farthest_m = MAX_RANGE_FRACTION * orbit.periapsis_m
    states: dict[KeyPath, Chaser | Goal | Waypoint] = {
        ("chaser",): scenario.chaser,
        ("goal",): scenario.goal,
        **{("waypoints", index): state for index, state in enumerate(scenario.waypoints)},
    }
    for path, state in states.items():
        if (range_m := math.hypot(*state.position_m)) > farthest_m:
            yield ScenarioError(
                f"{range_m:.0f} m from the target is past the limit of {farthest_m:.0f} m "
                f"({MAX_RANGE_FRACTION:.0%} of the periapsis radius)",
                _FROM_TARGET,
                (*path, "position_m"),
            )
        speed_mps = math.hypot(*state.velocity_mps)
        if speed_mps > math.sqrt(orbit.mu_m3ps2 / orbit.periapsis_m) / 2:
            yield ScenarioError(
                f"{speed_mps:.6g} m/s is past the limit of half the orbital speed",
                "Give it relative to the target, in the Hill frame.",
                (*path, "velocity_mps"),
            )


def _obstacles(scenario: Scenario) -> Problems:
    # Gravity is singular at the body's centre, where no integrator can follow an obstacle.
    centre_m = (-math.hypot(*scenario.orbit.target_state()[:3]), 0.0, 0.0)
    core_m = least_radius_m(scenario.orbit.mu_m3ps2) / 2
    first: dict[str | int, int] = {}
    for index, obstacle in enumerate(scenario.obstacles):
        for key, label in (("name", obstacle.name), ("id", obstacle.id)):
            if label is not None and first.setdefault(label, index) != index:
                problem = f"'{label}' is also the {key} of obstacles[{first[label]}]"
                yield ScenarioError(problem, "Give each its own.", ("obstacles", index, key))
        if obstacle.motion == "orbit" and math.dist(obstacle.position_m, centre_m) < core_m:
            problem, path = "starts deep inside the planet", ("obstacles", index, "position_m")
            yield ScenarioError(problem, _FROM_TARGET, path)


def _docking(scenario: Scenario) -> Problems:
    if scenario.goal.closing_speed_mps and not scenario.constraints.corridor:
        yield ScenarioError(
            "docking by contact needs a corridor, whose axis gives the port's plane",
            "Add constraints.corridor, or remove this key.",
            ("goal", "closing_speed_mps"),
        )


def _intervals(scenario: Scenario) -> Problems:
    thruster = scenario.thruster
    if thruster.min_impulse_mps > thruster.max_impulse_mps:
        yield ScenarioError(
            f"{thruster.min_impulse_mps:g} is above max_impulse_mps ({thruster.max_impulse_mps:g})",
            "Lower it, or swap the two.",
            ("thruster", "min_impulse_mps"),
        )
    if (vehicle := scenario.vehicle) and vehicle.propellant_kg >= vehicle.mass_kg:
        problem = f"{vehicle.propellant_kg:g} is not below mass_kg ({vehicle.mass_kg:g})"
        yield ScenarioError(
            problem, "mass_kg includes the propellant.", ("vehicle", "propellant_kg")
        )
    if (band := scenario.goal.closing_speed_mps) and band[0] > band[1]:
        problem, advice = (
            "the first number is above the second",
            f"Write [{band[1]:g}, {band[0]:g}].",
        )
        yield ScenarioError(problem, advice, ("goal", "closing_speed_mps"))

"""Keys that stand for others, and are worked out as the scenario is read."""

import logging
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..orbit.arrays import lengths
from ..orbit.kepler import kepler_flow
from .bodies import body_with
from .free_fall import flown
from .keys import refuse_repeats, spelling
from .limits import MAX_ORBITS, MAX_RANGE_FRACTION
from .model import Goal, Obstacle, Orbit, Scenario, Waypoint
from .problems import KeyPath, ScenarioError, key_text
from .quantities import ZERO, as_vector
from .relative_orbits import Coelliptic, SafetyEllipse, hill_state
from .schema import SHAPES, OrbitShorthands, read_key, read_section

Shape = Coelliptic | SafetyEllipse
_EARLY = (
    "%s is worked out for %g s. Reached earlier, that state is up to %.3g m and %.3g m/s off it, "
    "since the target's orbit is not a circle."
)


def sections_at(data: Mapping[str, Any], *names: str) -> Iterator[tuple[KeyPath, Any]]:
    """The named sections, or the entries of the named lists, that are mappings."""
    for name in names:
        value = data.get(name)
        if isinstance(value, Mapping):
            yield (name,), value
        elif isinstance(value, list | tuple):
            yield from (((name, i), v) for i, v in enumerate(value) if isinstance(v, Mapping))


def put_section(data: dict[str, Any], path: KeyPath, section: Any) -> None:
    """Replace what `sections_at` found. A list is copied, since it is the caller's."""
    name, *indices = path
    for index in map(int, indices):
        entries = list(data[str(name)])
        entries[index] = section
        section = entries
    data[str(name)] = section


def with_elements(data: Mapping[str, Any]) -> dict[str, Any]:
    """A scenario's data with any altitude and mean anomaly turned into the orbit's own keys."""
    orbit, path = data.get("orbit"), ("orbit",)
    if not isinstance(orbit, Mapping):
        return dict(data)
    refuse_repeats(orbit, path)
    orbit = dict(orbit)
    if key := spelling(orbit, "altitude_m"):
        altitude_m = read_key(OrbitShorthands, orbit, (*path, "altitude_m"))
        if not (body := body_with(read_key(Orbit, orbit, (*path, "mu_m3ps2")))):
            problem = "the radius of a body with this mu_m3ps2 is not known"
            raise ScenarioError(problem, "Give semi_major_axis_m instead.", (*path, key))
        del orbit[key]
        orbit["semi_major_axis_m"] = body.radius_m + altitude_m
    if key := spelling(orbit, "mean_anomaly_deg"):
        mean_deg = read_key(OrbitShorthands, orbit, (*path, "mean_anomaly_deg"))
        eccentricity = read_key(Orbit, orbit, (*path, "eccentricity"))
        del orbit[key]
        orbit["true_anomaly_deg"] = _true_anomaly_deg(mean_deg, eccentricity)
    return {**data, "orbit": orbit}


def _true_anomaly_deg(mean_deg: float, eccentricity: float) -> float:
    if not eccentricity:
        return mean_deg
    low = 1 - eccentricity  # with μ and a of 1, time is the mean anomaly
    periapsis = np.array([low, 0, 0, 0, math.sqrt((1 + eccentricity) / low), 0])
    x, y = kepler_flow(1.0, periapsis, math.radians(math.remainder(mean_deg, 360)))[:2]
    return math.degrees(math.atan2(y, x)) % 360


def take_shapes(data: Mapping[str, Any]) -> tuple[dict[str, Any], dict[KeyPath, Shape]]:
    """The data with each relative orbit's state left at zero, and those orbits by their keys."""
    rest, shapes = dict(data), {}
    for path, body in sections_at(data, "chaser", "obstacles", "waypoints", "goal"):
        for key, kind in SHAPES.items():
            if body.get(key) is not None:
                refuse_repeats(body, path)
                shapes[(*path, key)] = read_section(kind, body[key], (*path, key))
                falls = {"motion": "orbit"} if path[0] == "waypoints" else {}
                kept = {name: value for name, value in body.items() if value is not None}
                del kept[key]
                put_section(rest, path, falls | kept | {"position_m": ZERO})
    return rest, shapes


def with_shapes(scenario: Scenario, shapes: Mapping[KeyPath, Shape]) -> Scenario:
    """The scenario with the states that `take_shapes` left out."""
    for path, shape in shapes.items():
        name = str(path[0])
        section = getattr(scenario, name)
        if isinstance(index := path[1], int):
            placed = _placed(scenario, section[index], shape, path)
            section = (*section[:index], placed, *section[index + 1 :])
        else:
            section = _placed(scenario, section, shape, path)
        scenario = replace(scenario, **{name: section})
    return scenario


def _placed(scenario: Scenario, body: Any, shape: Shape, path: KeyPath) -> Any:
    orbit, time_s = scenario.orbit, _time_s(scenario, body, shape, path)
    if isinstance(body, Obstacle | Waypoint) and body.motion == "hill_fixed":
        problem = f"a body on this orbit falls freely, and `{path[-1]}` asks for one"
        raise ScenarioError(problem, "Remove this key.", (*path[:-1], "motion"))
    farthest_m = MAX_RANGE_FRACTION * orbit.periapsis_m
    for key, value in vars(shape).items():
        if key.endswith("_m") and abs(value) > farthest_m:
            problem = f"{value:.0f} m is past the limit of {farthest_m:.0f} m"
            raise ScenarioError(problem, "Give it from the target's orbit.", (*path, key))
    try:
        target = flown(orbit.field, orbit.target_state(), time_s)
        state = hill_state(shape, orbit.field, target)
        if isinstance(body, Goal | Waypoint) and shape.at_s is None:
            earlier = kepler_flow(orbit.mu_m3ps2, target, -orbit.period_s / 8 * np.arange(1, 8))
            misses = [lengths(hill_state(shape, orbit.field, then) - state) for then in earlier]
            miss_m, miss_mps = np.max(misses, axis=0)
            if miss_m > body.position_tolerance_m or miss_mps > body.speed_tolerance_mps:
                logging.getLogger(__name__).warning(
                    _EARLY, key_text(path), time_s, miss_m, miss_mps
                )
    except ArithmeticError:
        raise ScenarioError("that orbit is not an ellipse", "Make it smaller.", path) from None
    return replace(body, position_m=as_vector(state[:3]), velocity_mps=as_vector(state[3:]))


def _time_s(scenario: Scenario, body: Any, shape: Shape, path: KeyPath) -> float:
    """When the body is on its orbit: at the start, or else at the end of its leg."""
    if shape.at_s is not None:
        if not isinstance(body, Goal | Waypoint):
            problem, advice = "this state is the one at time 0", "Remove this key."
            raise ScenarioError(problem, advice, (*path, "at_s"))
        if shape.at_s > (longest_s := MAX_ORBITS * scenario.orbit.period_s):
            problem = f"{shape.at_s:g} s is past the limit of {MAX_ORBITS} orbits"
            raise ScenarioError(problem, f"Use at most {math.floor(longest_s)}.", (*path, "at_s"))
        return shape.at_s
    if isinstance(body, Waypoint):
        before = scenario.waypoints[: int(path[1])]
        return sum(other.duration_s + other.hold_s for other in before) + body.duration_s
    return scenario.timing.duration_s if isinstance(body, Goal) else 0.0

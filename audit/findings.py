"""The rules that a run must keep, judged on the auditor's replay of it."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from .world import ZERO, Arc, Array, Data, World, between, from_hill, grid, norm, replay, to_hill

SLACK_M, SLACK_MPS = 2e-3, 1e-4  # room for two integrators to disagree


def audit(scenario: Data, run: Data) -> Data:
    """Whether the run arrived, its faults, its fuel and its least margins."""
    world, impulses, end = World(scenario), run["impulses"], run["end_time_s"]
    arcs = replay(world, impulses, end)
    final = to_hill(*arcs[-1][1][-1, :2])
    left = leaving_times(run)
    found = margins(scenario, world, arcs, left)
    faults = [
        *impulse_faults(scenario, impulses, left),
        *waypoint_faults(scenario, world, arcs, run),
    ]
    for name, margin in found.items():
        if not margin >= -(SLACK_MPS if name == "speed_limit" else SLACK_M):
            faults.append(f"{name} violated by {-margin:.4g}")
    fuel = float(sum(norm(np.array(i["applied_mps"], float)) for i in impulses))
    there = arrived(scenario, final) and bool(end <= scenario["timing"]["duration_s"] + 1e-6)
    if abs(fuel - run["total_delta_v_mps"]) > 1e-6 * max(1.0, fuel):
        faults.append("total_delta_v_mps is not the sum of the applied impulses")
    if run["outcome"] == "arrived" and not there:
        faults.append("the run says it arrived, and it did not")
    return {
        "arrived": there,
        "faults": faults,
        "delta_v_mps": fuel,
        "impulses": len(impulses),
        "end_time_s": end,
        "final_hill_state": final.round(4).tolist(),
        "margins": found,
    }


def audit_folder(folder: Path | str) -> Data:
    """The findings on a run's folder, against the scenario that it says was flown."""
    run = read_record(folder)
    return audit(run["scenario"], run)


def read_record(folder: Path | str) -> Data:
    return json.loads(Path(folder, "run.json").read_text(encoding="utf-8"))


def finished_visits(run: Data) -> dict[str, Data]:
    """The first visit to each waypoint that ended by leaving it, by name."""
    visits = reversed(run.get("waypoints", []))
    return {visit["name"]: visit for visit in visits if visit.get("left_s") is not None}


def leaving_times(run: Data) -> dict[str, float]:
    return {name: visit["left_s"] for name, visit in finished_visits(run).items()}


def errors_at(scenario: Data, left: dict[str, float], time: float) -> Data:
    errors = dict(scenario.get("errors", {}))
    for waypoint in scenario.get("waypoints", []):
        if left.get(waypoint["name"], np.inf) <= time:
            errors.update(waypoint.get("errors") or {})
    return errors


def impulse_faults(
    scenario: Data, impulses: Sequence[Data], left: dict[str, float]
) -> Iterator[str]:
    timing, limits = scenario["timing"], scenario.get("thruster", {})
    least, most = limits.get("min_impulse_mps", 0), limits.get("max_impulse_mps", np.inf)
    last = -np.inf
    for impulse in impulses:
        errors = errors_at(scenario, left, impulse["time_s"])
        t, commanded = impulse["time_s"], np.array(impulse["commanded_mps"], float)
        size, ticks = norm(commanded), t / timing["sample_period_s"]
        if abs(ticks - round(ticks)) > 1e-6:
            yield f"impulse at {t} s is off the sample grid"
        if t - last < timing["dwell_time_s"] - 1e-6:
            yield f"impulse at {t} s comes {t - last} s after the one before"
        if not least - 1e-9 <= size <= most + 1e-9:
            yield f"impulse at {t} s is {size:.6g} m/s, outside the thruster's range"
        allowed = errors.get("impulse_mps", 0) + errors.get("impulse_fraction", 0) * size
        if not norm(commanded - impulse["applied_mps"]) <= allowed + 1e-9:
            yield f"impulse at {t} s was applied with more error than the scenario allows"
        last = t


def along_and_across(vectors: Array, axis: Array) -> tuple[Array, Array]:
    along = vectors @ axis
    return along, norm(vectors - along[..., None] * axis)


def corridor_axis(scenario: Data) -> Array:
    axis = np.array(scenario["constraints"]["corridor"]["axis"], float)
    return axis / norm(axis)


def waypoint_faults(scenario: Data, world: World, arcs: list[Arc], run: Data) -> Iterator[str]:
    """Each waypoint's first finished visit: reached in order, held, and left only when cleared."""
    visits, began = finished_visits(run), 0.0
    for waypoint in scenario.get("waypoints", []):
        name, visit = waypoint["name"], visits.get(waypoint["name"], {})
        reached, left = visit.get("reached_s"), visit.get("left_s")
        if reached is None or left is None:
            if run["outcome"] == "arrived":
                yield f"waypoint {name} was skipped"
            return
        if reached < began - 1e-6:
            yield f"waypoint {name} was reached out of order"
        held = between(world, arcs, reached, left)
        aim = np.array([*waypoint["position_m"], *waypoint.get("velocity_mps", ZERO)], float)
        first = [states[0] for times, states in held if times[0] <= reached + 1e-9][-1]
        distance, speed = norm((to_hill(first[0], first[1]) - aim).reshape(2, 3))
        if (
            distance > waypoint["position_tolerance_m"] + SLACK_M
            or speed > waypoint["speed_tolerance_mps"] + SLACK_MPS
        ):
            yield f"waypoint {name} was missed by {distance:.4g} m and {speed:.4g} m/s"
        if left < cleared_at(scenario.get("operator", {}), waypoint, reached) - 1e-6:
            yield f"waypoint {name} was left at {left} s, before it was cleared"
        times, unique = np.unique(np.concatenate([t for t, _ in held]), return_index=True)
        states, path = np.concatenate([s for _, s in held])[unique], aim[:3]
        if waypoint.get("motion") == "orbit":
            ghost = np.array([first[0], np.zeros(6), from_hill(first[0], aim[:3], aim[3:])])
            ghost = world.flow(ghost, times)
            path = to_hill(ghost[:, 0], ghost[:, 2])[:, :3]
        strayed = norm(to_hill(states[:, 0], states[:, 1])[:, :3] - path).max()
        if strayed > waypoint.get("hold_radius_m", 3 * waypoint["position_tolerance_m"]) + SLACK_M:
            yield f"the hold at {name} strayed {strayed:.4g} m"
        began = left


def cleared_at(operator: Data, waypoint: Data, reached: float) -> float:
    """The first moment at which the chaser may leave a waypoint."""
    served = reached + waypoint.get("hold_s", 0)
    if not waypoint.get("wait_for_go"):
        return served
    delay = operator.get("go_delay_s", 60)
    commands = operator.get("commands", [])
    said = [c["at_s"] for c in commands if c["command"] == "go" and c["at_s"] >= reached]
    automatic = [] if delay is None else [served + delay]
    return max(served, min([*said, *automatic], default=np.inf))


def margins(
    scenario: Data, world: World, arcs: list[Arc], left: dict[str, float]
) -> dict[str, float]:
    """The least margin of each path constraint (m, or m/s); below zero is a violation."""
    rules, goal = scenario.get("constraints", {}), scenario["goal"]
    found = obstacle_margins(scenario, world, arcs, left)
    if not any(rules.values()):
        return found
    states = np.concatenate([states[:, :2] for _, states in arcs])
    hill = to_hill(states[:, 0], states[:, 1])
    from_goal = hill[:, :3] - goal.get("position_m", ZERO)
    if rules.get("behind_target"):
        ahead = (states[:, 1, :3] * states[:, 0, 3:]).sum(1) / norm(states[:, 0, 3:])
        found["behind_target"] = float(-ahead.max())
    if corridor := rules.get("corridor"):
        along, across = along_and_across(from_goal, corridor_axis(scenario))
        slope = np.tan(np.radians(corridor["half_angle_deg"]))
        inside = goal["position_tolerance_m"] + along * slope - across
        found["corridor"] = float(np.maximum(inside, norm(from_goal) - corridor["range_m"]).min())
    if limit := rules.get("speed_limit"):
        allowed = limit["at_goal_mps"] + limit["slope_per_s"] * norm(from_goal)
        found["speed_limit"] = float((allowed - norm(hill[:, 3:])).min())
    return found


def obstacle_margins(
    scenario: Data, world: World, arcs: list[Arc], left: dict[str, float]
) -> dict[str, float]:
    """The least clearance of each zone while it applies, and of the drift from each coast's end."""
    dead = scenario.get("faults", {}).get("thrusters_dead_at_s")
    found, flown = {}, {}
    for index, obstacle in enumerate(world.obstacles):
        until = left.get(obstacle.get("until"), np.inf)
        if until not in flown:
            flown[until] = np.concatenate([s for _, s in between(world, arcs, 0.0, until)])
        found[f"obstacle {obstacle['name']}"] = world.clearance(flown[until], index)
        if horizon := obstacle.get("passive_safety_s"):
            lifted = min(until, np.inf if dead is None else dead)
            # A burn at the moment of leaving belongs to the next leg.
            drifts = (
                world.flow(s[-1], grid(t[-1], t[-1] + horizon, 2.0), rtol=1e-10)
                for k, (t, s) in enumerate(between(world, arcs, 0.0, lifted))
                if not k or t[0] < lifted
            )
            found[f"drift {obstacle['name']}"] = min(world.clearance(d, index) for d in drifts)
    return found


def arrived(scenario: Data, hill: Array) -> bool:
    goal = scenario["goal"]
    miss = hill[:3] - goal.get("position_m", ZERO)
    velocity = hill[3:] - goal.get("velocity_mps", ZERO)
    distance, speed = norm(miss), norm(velocity)
    if band := goal.get("closing_speed_mps"):
        gap, distance = along_and_across(miss, corridor_axis(scenario))
        opening, speed = along_and_across(velocity, corridor_axis(scenario))
        if abs(gap) > 0.01 or not band[0] - SLACK_MPS <= -opening <= band[1] + SLACK_MPS:
            return False
    near = distance <= goal["position_tolerance_m"] + SLACK_M
    return bool(near and speed <= goal["speed_tolerance_mps"] + SLACK_MPS)

"""Draw each run's own scenario and seed from the campaign's seed and the run's index."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...orbit.arrays import Array, norm, unit
from ...orbit.hill import from_hill, hill_matrix, to_hill
from ...report.record import margin_unit
from ...scenario import ScenarioError, scenario_from_dict, scenario_to_dict
from ...scenario.model import Chaser, Obstacle, Scenario
from ...scenario.plant_settings import Draw, Truth
from ...scenario.quantities import as_vector
from ..errors import WITHIN, ball_points
from ..judge import Judge
from ..mission import Mission
from ..obstacles import Obstacles
from ..rules import Rules
from ..truth import ChaserPath

#: The draws that keep within the scenario's bounds.
DRAWS: tuple[Draw, ...] = ("random", "bias", "adversarial")

_START_FRACTION, _OBSTACLE_FRACTION = 0.01, 0.05
# Of the orbit's radius and speed.
_MOST_SPREAD = 0.1
# The spreads are halved after each round of failed draws, for a start in a tight spot.
_DRAWS_A_ROUND, _ROUNDS = 20, 12


@dataclass(frozen=True)
class Dispersion:
    """Radii, in m and m/s, of the balls in which offsets are uniform; and the draws to cycle.

    None means 1% of the distance to the goal (or to the first waypoint, if that is nearer) for the
    start, and 5% of its radius for an obstacle, with that length times the mean motion for
    velocity.
    """

    start: tuple[float, float] | None = None
    obstacles: tuple[float, float] | None = None
    draws: tuple[Draw, ...] = DRAWS


def disperse(
    scenario: Scenario, dispersion: Dispersion, seed: int, index: int
) -> tuple[Scenario, int]:
    """The scenario and the seed of run `index`. Nothing else affects them."""
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))
    run_seed = int(generator.integers(2**31))
    draw = dispersion.draws[index % len(dispersion.draws)]
    scenario = replace(scenario, truth=_truth(scenario, draw, generator))
    spreads = _spreads(scenario, dispersion)
    if (spreads > _MOST_SPREAD * scenario.orbit.periapsis_m * _per_metre(scenario)).any():
        raise ScenarioError("a spread is on the scale of the orbit itself", "Give it in m and m/s.")
    needed = _room_needed(scenario, spreads[0])
    for attempt in range(_ROUNDS * _DRAWS_A_ROUND):
        scale = 0.5 ** (attempt // _DRAWS_A_ROUND)
        offsets = scale * spreads[..., None] * ball_points(generator, spreads.shape)
        try:
            drawn = scenario_from_dict(scenario_to_dict(_moved(scenario, offsets.reshape(-1, 6))))
        except ScenarioError:
            continue
        if (_room(drawn)[0] >= needed).all():
            return drawn, run_seed
    raise ScenarioError(f"no draw of run {index} can be flown", "Make the spreads smaller.")


def _truth(scenario: Scenario, draw: Draw, generator: np.random.Generator) -> Truth:
    truth, legs = scenario.truth, range(len(scenario.waypoints) + 1)
    bound = min(scenario.errors_after(count).acceleration_mps2 for count in legs)
    bound -= math.hypot(*truth.target_acceleration_mps2) + truth.target_drag_mps2
    push = truth.acceleration_mps2
    # A push past the bound is there on purpose, to test a broken assumption.
    if bound and math.hypot(*push) <= bound:
        on_bound = draw in ("bias", "adversarial")
        push = as_vector(WITHIN * bound * ball_points(generator, (), on_surface=on_bound))
    return replace(truth, acceleration_mps2=push, error_draw=draw)


def _spreads(scenario: Scenario, dispersion: Dispersion) -> Array:
    """Radii of position and velocity (1 + obstacles, 2), the chaser's first."""
    per_metre = _per_metre(scenario)
    first_stop = scenario.waypoints[0] if scenario.waypoints else scenario.goal
    stops = first_stop.position_m, scenario.goal.position_m
    distance_m = min(math.dist(scenario.chaser.position_m, stop) for stop in stops)
    rows = [dispersion.start or _START_FRACTION * distance_m * per_metre]
    for obstacle in scenario.obstacles:
        # A zone at rest about the frame's origin is the target itself.
        if norm(np.divide(obstacle.position_m, obstacle.axes_m)) < 1 and not any(
            obstacle.velocity_mps
        ):
            rows.append((0.0, 0.0))
        else:
            size_m = min(obstacle.axes_m)
            rows.append(dispersion.obstacles or _OBSTACLE_FRACTION * size_m * per_metre)
    return np.array(rows, float)


def _per_metre(scenario: Scenario) -> Array:
    """A length of 1 m, and the speed that goes with it in this orbit."""
    return np.array([1.0, 2 * math.pi / scenario.orbit.period_s])


def _moved(scenario: Scenario, offsets: Array) -> Scenario:
    start = _state(scenario.chaser) + offsets[0]
    obstacles = []
    for obstacle, offset in zip(scenario.obstacles, offsets[1:], strict=True):
        state = _state(obstacle) + offset
        if obstacle.motion == "hill_fixed":
            state[3:] = 0
        elif offset.any():
            state[3:] = _keeping_period(scenario, _state(obstacle), state)
        moved = replace(
            obstacle, position_m=as_vector(state[:3]), velocity_mps=as_vector(state[3:])
        )
        obstacles.append(moved)
    chaser = Chaser(as_vector(start[:3]), as_vector(start[3:]))
    return replace(scenario, chaser=chaser, obstacles=tuple(obstacles))


def _keeping_period(scenario: Scenario, nominal: Array, moved: Array) -> Array:
    """The Hill velocity of `moved`, rescaled to the orbital energy of `nominal`.

    Without this an offset grows with every orbit, and a parked obstacle wanders onto the goal.
    """
    target = scenario.orbit.target_state()
    old, new = target + from_hill(target, np.array([nominal, moved]))
    gain = 2 * scenario.orbit.mu_m3ps2 * (1 / norm(new[:3]) - 1 / norm(old[:3]))
    new[3:] = unit(new[3:]) * math.sqrt(max(float(old[3:] @ old[3:] + gain), 0.0))
    return to_hill(target, new - target)[3:]


def _room(scenario: Scenario) -> tuple[Array, Array]:
    """Margins that tell whether a run is fair to ask for, and which of them are speeds.

    They are each rule's at the start and over a first dwell time of coasting, and the goal's
    clearance at the deadline of each zone that lasts.
    """
    obstacles, timing = Obstacles(scenario), scenario.timing
    path = ChaserPath(scenario)
    judge = Judge(scenario, path, obstacles, Rules(scenario), Mission(scenario, path))
    early = judge.margins(np.array([0.0, 1e-6, min(timing.dwell_time_s, timing.duration_s)]))
    deadline = np.array([timing.duration_s])
    target = path.states(deadline)[:, 0]
    centres = obstacles.hill(deadline, target, hill_matrix(target))[0, :, :3]
    late = obstacles.clearances_m(centres - scenario.goal.position_m)
    late[[obstacle.until is not None for obstacle in scenario.obstacles]] = np.inf
    speeds = [margin_unit(name) == "mps" for name in judge.names] * 2 + [False] * len(late)
    margins = np.concatenate([early.ravel(), late])
    applies = margins != np.inf
    return margins[applies], np.array(speeds, bool)[applies]


def _room_needed(scenario: Scenario, start_spread: Array) -> Array:
    """A draw must keep half of each nominal margin, or else a margin that is ample anyway."""
    nominal, speeds = _room(scenario)
    errors = scenario.errors
    range_m = math.dist(scenario.chaser.position_m, errors.range_from_m)
    unknown_mps = errors.velocity_mps + errors.velocity_per_s * range_m + errors.track_velocity_mps
    unknown_m = errors.position_m + errors.position_fraction * range_m + errors.track_position_m
    unknown_m += unknown_mps * scenario.timing.dwell_time_s
    ample_m, ample_mps = np.maximum(start_spread, [4 * unknown_m, 4 * unknown_mps])
    return np.minimum(nominal - abs(nominal) / 2, np.where(speeds, ample_mps, ample_m))


def _state(body: Chaser | Obstacle) -> Array:
    return np.array([*body.position_m, *body.velocity_mps], float)

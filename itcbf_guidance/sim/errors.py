"""Navigation, track and execution errors, drawn from the seed."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..orbit.arrays import Array, norm, unit
from ..scenario.model import Errors, Scenario
from .mission import Mission
from .obstacles import Obstacles
from .rules import Rules

#: An error "on the bound" stops this far short, so that round-off cannot carry it over.
WITHIN = 1 - 1e-9
#: A Gaussian fix's deviation on each axis is the scenario's bound over this.
GAUSSIAN_SIGMAS = 3.0
_NUDGES = 1e-4 * np.vstack([np.zeros(6), np.eye(6)])[:, None]


class Stream(IntEnum):
    """Independent random streams of one seed, so that adding a fault changes no other draw."""

    NAVIGATION = 0
    TRACKS = 1
    EXECUTION = 2
    TARGET_STATE = 3
    FIX_DELAY = 4
    TRACKS_DELAY = 5


@dataclass(frozen=True, eq=False)
class TrueStates:
    """At n times: the chaser's Hill states, the target's inertial ones, and the obstacles' Hill."""

    times_s: Array
    hill: Array
    target: Array
    obstacles: Array


class ErrorSource:
    """Errors for runs of samples. Each depends on the seed, its sample and the truth alone.

    `random` is uniform in the ball of the bound. `bias` is on the bound, in one direction for the
    whole run. `adversarial` is on the bound too: a fix or track hides the nearest danger, and a
    burn pushes towards it. `gaussian` is `random` but for the fixes, which have no hard bound.
    """

    def __init__(
        self, scenario: Scenario, seed: int, rules: Rules, obstacles: Obstacles, mission: Mission
    ) -> None:
        self._seed, self._draw = seed, scenario.truth.error_draw
        self._rules, self._obstacles, self._mission = rules, obstacles, mission
        self._dwell_s = scenario.timing.dwell_time_s

    def fixes(self, first: int, truth: TrueStates, errors: Errors) -> Array:
        """What navigation measures (n, 6), for the true states from sample `first` on."""
        hill = truth.hill
        size = WITHIN * fix_bounds(errors, hill)
        if not size.any():
            return hill
        if self._draw == "adversarial":
            error = self._towards_safety(truth)[:, None]
        elif self._draw == "gaussian":
            error = self._normal(first, len(hill)) / GAUSSIAN_SIGMAS
        else:
            error = self._in_ball(Stream.NAVIGATION, first, len(hill), 2)
        return hill + (size[..., None] * error).reshape(-1, 6)

    def tracks(self, first: int, truth: TrueStates, bounds: Array) -> Array:
        """What the tracker measures (n, obstacles, 6). A pinned obstacle is known to be still."""
        obstacles, pinned = truth.obstacles, self._obstacles.pinned
        if not bounds.any():
            return obstacles
        if self._draw == "adversarial":
            error = -self._outward(truth)[:, :, None]
        else:
            error = self._in_ball(Stream.TRACKS, first, len(obstacles), 2 * len(pinned))
            error = error.reshape(-1, len(pinned), 2, 3)
        error = ((WITHIN * bounds)[..., None] * error).reshape(-1, len(pinned), 6)
        error[:, pinned, 3:] = 0
        return obstacles + error

    def execution(self, sample: int, truth: TrueStates) -> Array:
        """The error (3,) of a burn at `sample`, as a share of its room. The states have one row."""
        if self._draw == "adversarial":
            return -self._towards_safety(truth)[0]
        return self._in_ball(Stream.EXECUTION, sample, 1, 1)[0, 0]

    def _in_ball(self, stream: Stream, first: int, samples: int, width: int) -> Array:
        """Points (samples, width, 3) in the unit ball; for a bias, one row on its surface."""
        if self._draw == "bias":
            return ball_points(generator(self._seed, stream), (1, width), on_surface=True)
        return ball_points(generator(self._seed, stream, 3 * width * first), (samples, width))

    def _normal(self, first: int, samples: int) -> Array:
        """Standard normals (samples, 2, 3). Box-Muller takes a fixed count of draws for each."""
        draws = generator(self._seed, Stream.NAVIGATION, 6 * first).random((samples, 2, 3))
        size, turn = np.sqrt(-2 * np.log(1 - draws[:, 0])), 2 * np.pi * draws[:, 1]
        return np.stack([size * np.cos(turn), size * np.sin(turn)], axis=1)

    def _outward(self, truth: TrueStates) -> Array:
        """The normal (n, obstacles, 3) of each zone's level surface through the chaser."""
        apart = truth.obstacles[..., :3] - truth.hill[:, None, :3]
        return -unit(apart * self._obstacles.squeeze**2)

    def _towards_safety(self, truth: TrueStates) -> Array:
        """The direction (n, 3) away from the nearest constraint; with none, towards the aim."""
        hill, rows = truth.hill, np.arange(len(truth.hill))
        aim_m, radius_m = self._mission.aim(truth.times_s, truth.target)
        from_aim = hill[:, :3] - aim_m
        margins, directions = [radius_m - norm(from_aim)], [-from_aim]
        if len(self._obstacles):
            apart = hill[:, None, :3] - truth.obstacles[..., :3]
            clearance = self._obstacles.clearances_m(apart)
            clearance[~self._mission.in_force(truth.times_s)] = np.inf
            nearest = clearance.argmin(axis=1)
            margins.append(clearance[rows, nearest])
            directions.append(apart[rows, nearest] * self._obstacles.squeeze[nearest] ** 2)
        for name, rule in self._rules.path.items():
            nudged = rule(hill + _NUDGES, truth.target).max(axis=-1)
            slope = (nudged[1:] - nudged[0]).T
            # A margin of speed is ranked by the distance that it would cover in a dwell time.
            on_speed = name == "speed_limit"
            margins.append(nudged[0] * self._dwell_s if on_speed else nudged[0])
            directions.append(slope[:, 3:] if on_speed else slope[:, :3])
        return unit(np.array(directions)[np.argmin(margins, axis=0), rows])


def fix_bounds(errors: Errors, hill: Array) -> Array:
    """The bounds (..., 2) on a fix's position and velocity, at true states (..., 6)."""
    fixed = np.array([errors.position_m, errors.velocity_mps])
    growing = np.array([errors.position_fraction, errors.velocity_per_s])
    return fixed + growing * norm(hill[..., :3] - errors.range_from_m)[..., None]


def execution_room_mps(errors: Errors, commanded: Array, fired: Array) -> float:
    """How much of the bound on a burn's error the driver's rounding has left."""
    bound = errors.impulse_mps + errors.impulse_fraction * norm(commanded)
    return WITHIN * max(float(bound - norm(fired - commanded)), 0.0)


def generator(seed: int, stream: Stream, skipped: int = 0) -> np.random.Generator:
    """One stream of a seed, with so many draws skipped."""
    bits = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(int(stream),)))
    return np.random.Generator(bits.advance(skipped))


def ball_points(
    generator: np.random.Generator, shape: tuple[int, ...], on_surface: bool = False
) -> Array:
    """Points (*shape, 3) uniform in the unit ball, or on it. Each takes exactly three draws."""
    # Contiguous, because on AVX-512 NumPy before 2.0.2 rounds a strided cube root in one of two
    # ways, depending on where in memory its result happens to lie.
    height, turn, volume = np.ascontiguousarray(generator.random((*shape, 3)).T)
    height, turn = 2 * height - 1, 2 * np.pi * turn
    ring = np.sqrt(1 - height**2)
    direction = np.array([ring * np.cos(turn), ring * np.sin(turn), height])
    return (direction if on_surface else direction * np.cbrt(volume)).T

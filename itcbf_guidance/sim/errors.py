"""Navigation, track and execution errors: drawn from the seed, and never past their bounds."""

import numpy as np

from ..orbit.arrays import Array, norm, unit
from ..scenario.model import Scenario
from .rules import Rules

#: An error "on the bound" stops this far short, so that round-off cannot carry it over.
WITHIN = 1 - 1e-9
_NAVIGATION, _TRACKS, _EXECUTION = range(3)
_NUDGES = 1e-4 * np.vstack([np.zeros(6), np.eye(6)])[:, None]


class ErrorSource:
    """Errors for runs of samples. Each depends on the seed, its sample and the truth alone.

    `random` is uniform in the ball of the bound. `bias` is on the bound, in one direction for the
    whole run. `adversarial` is on the bound too: a fix or track hides the nearest danger, and a
    burn pushes towards it.
    """

    def __init__(self, scenario: Scenario, seed: int, rules: Rules, radius_m: Array) -> None:
        self._bounds, self._draw = scenario.errors, scenario.truth.error_draw
        self._rules, self._radius_m = rules, radius_m
        self._dwell_s = scenario.timing.dwell_time_s
        self._streams = np.random.SeedSequence(seed).spawn(3)

    def fixes(self, first: int, hill: Array, target: Array, obstacles: Array) -> Array:
        """What navigation reports (n, 6), for the true states from sample `first` on."""
        bounds = self._bounds
        fixed = np.array([bounds.position_m, bounds.velocity_mps])
        growing = np.array([bounds.position_fraction, bounds.velocity_per_s])
        if not (fixed.any() or growing.any()):
            return hill
        if self._draw == "adversarial":
            error = self._towards_safety(hill, target, obstacles)[:, None]
        else:
            error = self._in_ball(_NAVIGATION, first, len(hill), 2)
        size = WITHIN * (fixed + growing * norm(hill[:, :3])[:, None])
        return hill + (size[..., None] * error).reshape(-1, 6)

    def tracks(self, first: int, hill: Array, obstacles: Array, pinned: Array) -> Array:
        """What the tracker reports (n, obstacles, 6). A pinned obstacle is known to be still."""
        size = WITHIN * np.array([self._bounds.track_position_m, self._bounds.track_velocity_mps])
        if not (size.any() and len(pinned)):
            return obstacles
        if self._draw == "adversarial":
            error = unit(obstacles[..., :3] - hill[:, None, :3])[:, :, None]
        else:
            error = self._in_ball(_TRACKS, first, len(hill), 2 * len(pinned))
            error = error.reshape(-1, len(pinned), 2, 3)
        error = (size[:, None] * error).reshape(-1, len(pinned), 6)
        error[:, pinned, 3:] = 0
        return obstacles + error

    def execution_room_mps(self, commanded: Array, fired: Array) -> float:
        """How much of the bound on a burn's error the driver's rounding has left."""
        bound = self._bounds.impulse_mps + self._bounds.impulse_fraction * norm(commanded)
        return WITHIN * max(float(bound - norm(fired - commanded)), 0.0)

    def execution(self, sample: int, hill: Array, target: Array, obstacles: Array) -> Array:
        """The error (3,) of a burn at `sample`, as a share of its room. The states have one row."""
        if self._draw == "adversarial":
            return -self._towards_safety(hill, target, obstacles)[0]
        return self._in_ball(_EXECUTION, sample, 1, 1)[0, 0]

    def _in_ball(self, stream: int, first: int, samples: int, width: int) -> Array:
        """Points (samples, width, 3) in the unit ball; for a bias, one row on its surface."""
        bits = np.random.PCG64(self._streams[stream])
        if self._draw == "bias":
            samples = 1
        else:
            bits.advance(3 * width * first)
        return ball_points(np.random.Generator(bits), (samples, width), self._draw == "bias")

    def _towards_safety(self, hill: Array, target: Array, obstacles: Array) -> Array:
        """The direction (n, 3) away from the nearest constraint; with none, towards the goal."""
        rows = np.arange(len(hill))
        margins, directions = [np.full(len(hill), np.inf)], [-self._rules.from_goal(hill)]
        if len(self._radius_m):
            apart = hill[:, None, :3] - obstacles[..., :3]
            clearance = norm(apart) - self._radius_m
            nearest = clearance.argmin(axis=1)
            margins.append(clearance[rows, nearest])
            directions.append(apart[rows, nearest])
        for name, rule in self._rules.path.items():
            nudged = rule(hill + _NUDGES, target).max(axis=-1)
            slope = (nudged[1:] - nudged[0]).T
            # A margin of speed is ranked by the distance that it would cover in a dwell time.
            on_speed = name == "speed_limit"
            margins.append(nudged[0] * self._dwell_s if on_speed else nudged[0])
            directions.append(slope[:, 3:] if on_speed else slope[:, :3])
        return unit(np.array(directions)[np.argmin(margins, axis=0), rows])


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

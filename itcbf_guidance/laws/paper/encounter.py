"""The bodies at one instant, and their flight after each of several trial impulses."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...orbit.arrays import Array, apply, lengths, norm
from ...orbit.bodies import fly_offsets
from ...orbit.gravity import Gravity
from ...orbit.hill import offset_matrix, to_hill
from ...orbit.series import flow_table
from ...scenario.model import Chaser, Obstacle, Scenario
from .barriers import Barrier, pinned_offsets
from .envelope import Envelope, growth_factors, stiffness

_PLANE_M, _PLANE_MPS = 1e-6, 1e-9
# Obstacles are dropped only while everything stays within this part of the target's radius.
_NEIGHBOURHOOD = 0.1
# They are kept until the bound shows twice the room needed, which the published ψ_h's fitted
# margins do not use up.
_SPARE_ROOM = 2.0


@dataclass(frozen=True, eq=False)
class Encounter:
    """The target's inertial state, and Hill states about it. Obstacles are rows of (n, 6)."""

    gravity: Gravity
    target: Array
    chaser: Array
    goal_m: Array
    obstacles: Array
    radius_m: Array
    pinned: Array

    @classmethod
    def at_start(cls, scenario: Scenario) -> "Encounter":
        """A scenario's true bodies at time 0, for studies without guidance or a plant."""
        bodies: list[Chaser | Obstacle] = [scenario.chaser, *scenario.obstacles]
        states = np.array([[*body.position_m, *body.velocity_mps] for body in bodies], float)
        return cls(
            gravity=scenario.orbit.field,
            target=scenario.orbit.target_state(),
            chaser=states[0],
            goal_m=np.array(scenario.goal.position_m, float),
            obstacles=states[1:],
            radius_m=np.array([body.radius_m for body in scenario.obstacles], float),
            pinned=np.array([body.motion == "hill_fixed" for body in scenario.obstacles], bool),
        )

    @cached_property
    def _to_offset(self) -> Array:
        return offset_matrix(self.target).T

    @cached_property
    def offsets(self) -> Array:
        """Inertial offsets (3 + n, 6) of the target, the goal, the chaser and the obstacles."""
        hill = np.zeros((3 + len(self.obstacles), 6))
        hill[1, :3], hill[2], hill[3:] = self.goal_m, self.chaser, self.obstacles
        return hill.dot(self._to_offset)

    @property
    def axes(self) -> Array:
        """The inertial-to-Hill rotation."""
        return self._to_offset[:3, :3]

    @cached_property
    def error(self) -> Array:
        """e: the chaser's inertial state less the goal's."""
        return self.offsets[2] - self.offsets[1]

    @property
    def is_planar(self) -> bool:
        """Whether everything is in the target's orbital plane, and stays there."""
        heights = self.offsets.reshape(-1, 3).dot(self.axes[2]).tolist()
        flat = max(map(abs, heights[::2])) < _PLANE_M and max(map(abs, heights[1::2])) < _PLANE_MPS
        return flat and not self.gravity.j2

    def after(self, impulse_mps: Array, span_s: float) -> "Encounter":
        """The jump g of a Hill impulse, and then the flow p for `span_s`: equations 1c and 3."""
        everything = np.arange(len(self.obstacles))
        states = Flight(self, impulse_mps[None], everything, np.array([span_s])).states[0]
        hill = to_hill(states[0], states - states[0])
        obstacles = np.where(self.pinned[:, None], self.obstacles, hill[3:])
        return replace(self, target=states[0], chaser=hill[2], obstacles=obstacles)

    def harmless_impulse_mps(self, barrier: Barrier, span_s: float) -> Array:
        """For each obstacle, a size of impulse below which h ≤ 0 is proven for `span_s`."""
        orbit = Envelope(self.gravity, self.target, span_s)
        room = _NEIGHBOURHOOD * orbit.lowest_m
        gamma = stiffness(self.gravity, orbit.lowest_m - room)
        cosh, sinh, cosh_rate = growth_factors(gamma, span_s)
        per_metre, per_speed = barrier.value(cosh - 1, cosh_rate), barrier.value(sinh, cosh)
        own_distance, own_speed = lengths(self.offsets[2])
        distance, speed = norm((self.offsets[3:] - self.offsets[2]).reshape(-1, 2, 3)).T
        held = self.pinned * norm(self.obstacles[:, :3])
        spin = orbit.spin
        if self.gravity.j2:
            speed = speed + held * np.sqrt(spin)
        gap = (distance - self.radius_m) / _SPARE_ROOM
        harmless = (gap - per_metre * (distance + held * (1 + spin / gamma))) / per_speed - speed
        nearby = (room / 2 - cosh * own_distance) / sinh - own_speed
        harmless -= barrier.standoff_mps
        return np.where(distance < room / 4, np.minimum(harmless, nearby), -np.inf)


class Flight:
    """Free fall from an encounter for each of `times_s`, after each Hill impulse (k, 3).

    `states` is (t, 2 + k + n, 6) and inertial: the target, the goal, the k chasers and the n
    obstacles that `kept` selects. The goal falls freely too, as the paper's x_t does.
    """

    def __init__(self, encounter: Encounter, impulses: Array, kept: Array, times_s: Array) -> None:
        self.gravity = gravity = encounter.gravity
        self.radius_m, self.pinned = encounter.radius_m[kept], encounter.pinned[kept]
        self.chasers = slice(2, 2 + len(impulses))
        self.obstacles = slice(2 + len(impulses), None)
        rows = [0, 1, *[2] * len(impulses), *(3 + index for index in kept.tolist())]
        offsets = encounter.offsets.take(rows, 0)
        offsets[self.chasers, 3:] += impulses.dot(encounter.axes)
        states = _fall(gravity, encounter.target, offsets, times_s)
        if any(self.pinned.tolist()):
            positions = encounter.obstacles[kept[self.pinned], :3]
            held = states[:, :1] + pinned_offsets(gravity, states[:, 0], positions)
            states[:, self.obstacles][:, self.pinned] = held
        self.states = states


def _fall(gravity: Gravity, target: Array, offsets: Array, times_s: Array) -> Array:
    """The inertial states (t, n, 6) of bodies that start at `offsets` from the target."""
    if not gravity.j2:
        return flow_table(gravity.mu_m3ps2, target + offsets, times_s)
    # Gravity is odd, so a body opposite the target stays opposite, and shows where the target is.
    unique, order = np.unique(times_s, return_inverse=True)
    flown = fly_offsets(gravity, target, np.vstack([-2 * target, offsets]), unique)[order]
    return flown[:, 1:] - flown[:, :1] / 2


def jets(gravity: Gravity, states: Array) -> Array:
    """Inertial states (..., 6) extended by their acceleration and jerk: (..., 12)."""
    position, velocity = states[..., :3], states[..., 3:]
    if gravity.j2:
        jerk = apply(gravity.gradient(position), velocity)
        return np.concatenate([states, gravity.acceleration(position), jerk], axis=-1)
    # With the components along the first axis, each operation is one long run through memory.
    both = np.empty((4, 3, states.size // 6))
    both.reshape(12, -1)[:6] = states.reshape(-1, 6).T
    squared, radial = np.add.reduce(both[:2] * both[0], 1)
    np.multiply(both[:2], -gravity.mu_m3ps2 * squared**-1.5, out=both[2:])
    both[3] -= both[2] * (3 * radial / squared)
    return both.reshape(12, -1).T.reshape(*states.shape[:-1], 12)

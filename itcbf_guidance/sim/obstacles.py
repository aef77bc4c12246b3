"""Where the obstacles really are, and how far the chaser is from each one's surface."""

import numpy as np

from ..orbit.arrays import Array, apply, cross, dot, norm
from ..orbit.hill import from_hill, hill_matrix, offset_matrix
from ..scenario.model import Scenario
from .flow import Flow
from .truth import target_forcing


class Obstacles:
    """The obstacles' true motion: free fall, or pinned in the Hill frame.

    An ellipsoid is measured squeezed to the sphere of its least semi-axis, `least_m`. That keeps
    the sign of a clearance exact, and never overstates its size.
    """

    def __init__(self, scenario: Scenario) -> None:
        obstacles, orbit = scenario.obstacles, scenario.orbit
        self.radius_m = np.array([o.radius_m for o in obstacles], float)
        self.axes_m = np.array([o.axes_m for o in obstacles], float).reshape(-1, 3)
        self.least_m = self.axes_m.min(axis=1)
        self.squeeze = self.least_m[:, None] / self.axes_m
        self.pinned = np.array([o.motion == "hill_fixed" for o in obstacles], bool)
        self.passive_safety_s = np.array([o.passive_safety_s for o in obstacles], float)
        hill = np.array([[*o.position_m, *o.velocity_mps] for o in obstacles], float).reshape(-1, 6)
        hill[self.pinned, 3:] = 0
        self._pins, self._gravity = hill[self.pinned], orbit.field
        self._target_strays = bool(target_forcing(scenario) or scenario.truth.target_burns)
        target = orbit.target_state()
        self._free = Flow(orbit, 0.0, np.vstack([target, from_hill(target, hill[~self.pinned])]))

    def __len__(self) -> int:
        return len(self.radius_m)

    def hill(self, times_s: Array, target: Array, to_hill: Array) -> Array:
        """Hill states (times, obstacles, 6), given the target and its `hill_matrix` each time."""
        states = np.empty((len(times_s), len(self), 6))
        states[:, self.pinned] = self._pins
        if len(self._pins) < len(self):
            states[:, ~self.pinned] = self._falling(times_s, target) @ to_hill.swapaxes(1, 2)
        return states

    def clearances_m(self, apart_m: Array) -> Array:
        """From the chaser's Hill positions less the obstacles', (..., obstacles, 3)."""
        return norm(apart_m * self.squeeze) - self.least_m

    def apart(self, times_s: Array, chaser: Array, which: Array) -> Array:
        """The chaser's states (times, which, 6) from some obstacles, with ellipsoids squeezed.

        `chaser` is (times, 2, 6): the target, and the offset. Velocity is the rate of position.
        """
        target, pinned = chaser[:, 0], self.pinned[which]
        apart = np.repeat(chaser[:, 1:], len(which), axis=1)
        if not pinned.all():
            rows = (np.cumsum(~self.pinned) - 1)[which[~pinned]]
            apart[:, ~pinned] -= self._falling(times_s, target)[:, rows]
        pins = self._pins[(np.cumsum(self.pinned) - 1)[which[pinned]]]
        if pins.any():
            offsets = apply(offset_matrix(target)[:, None], pins)
            offsets[..., 3:] += cross(self._roll(target), offsets[..., :3])
            apart[:, pinned] -= offsets
        squeeze = self.squeeze[which]
        if (shaped := (squeeze < 1).any(axis=1)).any():
            offsets = apart[:, shaped]
            offsets[..., 3:] -= cross(self._roll(target), offsets[..., :3])
            hill = offsets @ hill_matrix(target).swapaxes(1, 2)
            apart[:, shaped] = hill * np.tile(squeeze[shaped], 2)
        return apart

    def forget(self, before_s: float) -> None:
        self._free.forget(before_s)

    def _falling(self, times_s: Array, target: Array) -> Array:
        """The free obstacles' offsets from the target, whose own pushes they do not share."""
        states = self._free.states(times_s)
        if self._target_strays:
            return states[:, 1:] + (states[:, :1] - target[:, None])
        return states[:, 1:]

    def _roll(self, target: Array) -> Array:
        """A force out of the orbit's plane rolls the frame about its x axis: (times, 1, 3)."""
        position = target[:, :3]
        momentum = cross(position, target[:, 3:])
        rate = dot(self._gravity.acceleration(position), momentum) / dot(momentum, momentum)
        return (rate[:, None] * position)[:, None]

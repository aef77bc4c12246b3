"""Where everything really is: the chaser through its burns, and the obstacles."""

import bisect
import math
from collections.abc import Iterator

import numpy as np

from ..orbit.arrays import Array, apply, cross, dot
from ..orbit.hill import from_hill, hill_frame, offset_matrix
from ..scenario.model import Scenario
from .flow import Flow

# Shorter than this, a burn is an impulse to within the clock's own resolution.
_SHORTEST_BURN_S = 1e-7


class ChaserPath:
    """The chaser's true path, as arcs that each hold the target and the chaser's offset."""

    def __init__(self, scenario: Scenario) -> None:
        self._orbit = scenario.orbit
        push = np.array(scenario.truth.acceleration_mps2, float)
        self._push = push if push.any() else None
        target = scenario.orbit.target_state()
        hill = np.array([*scenario.chaser.position_m, *scenario.chaser.velocity_mps], float)
        self._arcs: list[Flow] = []
        self._starts_s: list[float] = []
        self._begin(0.0, np.array([target, from_hill(target, hill)]))

    @property
    def coasting_from_s(self) -> float:
        """When the last burn ended."""
        return self._starts_s[-1]

    def burn(self, time_s: float, delta_v_mps: Array, duration_s: float) -> None:
        """Add a burn after the last, given on the Hill axes at `time_s`."""
        bodies = self._arcs[-1].state(time_s)
        inertial = delta_v_mps @ hill_frame(bodies[0])[0]
        if duration_s < _SHORTEST_BURN_S:
            bodies[1, 3:] += inertial
            self._begin(time_s, bodies)
        else:
            end_s = time_s + duration_s
            self._begin(time_s, bodies, inertial / (end_s - time_s), end_s)
            self._begin(end_s, self._arcs[-1].state(end_s))

    def arcs(self, start_s: float, end_s: float) -> Iterator[tuple[float, float, Flow, Flow]]:
        """Each arc's share of [start_s, end_s): from, to, the arc, and the coast it leads to.

        The coast of an arc with no thrust is that arc itself.
        """
        starts = self._starts_s
        first = min(bisect.bisect_left(starts, start_s), bisect.bisect_right(starts, start_s) - 1)
        for index in range(first, bisect.bisect_left(starts, end_s)):
            arc = self._arcs[index]
            coast = arc if arc.end_s == math.inf else self._arcs[index + 1]
            next_s = starts[index + 1] if index + 1 < len(starts) else math.inf
            yield max(arc.start_s, start_s), min(next_s, end_s), arc, coast

    def states(self, times_s: Array) -> Array:
        """The target and the offset (times, 2, 6) at increasing times, after any impulse there."""
        first, last = (bisect.bisect_right(self._starts_s, times_s[i]) - 1 for i in (0, -1))
        if first == last:
            return self._arcs[first].states(times_s)
        shares = np.split(times_s, times_s.searchsorted(self._starts_s[first + 1 : last + 1]))
        arcs = self._arcs[first : last + 1]
        return np.concatenate(
            [arc.states(share) for arc, share in zip(arcs, shares, strict=True) if len(share)]
        )

    def forget(self, before_s: float) -> None:
        """Drop what ends before `before_s`."""
        stale = max(bisect.bisect_left(self._starts_s, before_s) - 1, 0)
        del self._arcs[:stale], self._starts_s[:stale]
        self._arcs[0].forget(before_s)

    def _begin(
        self, time_s: float, bodies: Array, thrust: Array | None = None, end_s: float = math.inf
    ) -> None:
        self._arcs.append(Flow(self._orbit, time_s, bodies, self._push, thrust, end_s))
        self._starts_s.append(time_s)


class Obstacles:
    """The obstacles' true motion: free fall, or pinned in the Hill frame."""

    def __init__(self, scenario: Scenario) -> None:
        obstacles, orbit = scenario.obstacles, scenario.orbit
        self.radius_m = np.array([o.radius_m for o in obstacles], float)
        self.pinned = np.array([o.motion == "hill_fixed" for o in obstacles], bool)
        self.passive_safety_s = np.array([o.passive_safety_s for o in obstacles], float)
        hill = np.array([[*o.position_m, *o.velocity_mps] for o in obstacles], float).reshape(-1, 6)
        hill[self.pinned, 3:] = 0
        self._pins, self._gravity = hill[self.pinned], orbit.field
        target = orbit.target_state()
        self._free = Flow(orbit, 0.0, np.vstack([target, from_hill(target, hill[~self.pinned])]))

    def __len__(self) -> int:
        return len(self.radius_m)

    def hill(self, times_s: Array, to_hill: Array) -> Array:
        """Hill states (times, obstacles, 6), given the `hill_matrix` at each time."""
        states = np.empty((len(times_s), len(self), 6))
        states[:, self.pinned] = self._pins
        if len(self._pins) < len(self):
            states[:, ~self.pinned] = self._free.states(times_s)[:, 1:] @ to_hill.swapaxes(1, 2)
        return states

    def offsets(self, times_s: Array, target: Array) -> Array:
        """Inertial offsets (times, obstacles, 6) from the target, whose states are given."""
        if not len(self._pins):
            return self._free.states(times_s)[:, 1:]
        states = np.empty((len(times_s), len(self), 6))
        states[:, ~self.pinned] = self._free.states(times_s)[:, 1:]
        pins = apply(offset_matrix(target)[:, None], self._pins)
        if self._gravity.j2:
            # A force out of the orbit's plane rolls the frame about its x axis, pins and all.
            position = target[:, :3]
            momentum = cross(position, target[:, 3:])
            rate = dot(self._gravity.acceleration(position), momentum) / dot(momentum, momentum)
            pins[..., 3:] += cross((rate[:, None] * position)[:, None], pins[..., :3])
        states[:, self.pinned] = pins
        return states

    def forget(self, before_s: float) -> None:
        self._free.forget(before_s)

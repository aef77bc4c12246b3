"""The errors of one free fall, over many orbits, at a cost that is linear in its length.

Most of such an error is a lag along the path, and a body that is merely late feels no other force.
So only the rest, which stays small, feeds back through gravity's curvature. docs/bounds.md derives
each term.
"""

import numpy as np

from ..orbit.arrays import Array, gain, longest_axis, norm, unit
from ..orbit.drift import Flow
from ..orbit.gravity import Gravity
from ..orbit.reference import Frames

#: The trapezoid rule, on slices of up to 0.3 rad, is short of a push's effect by less than this.
SLICE_FACTOR = 1.05
#: Values at neighbouring knots bound a second-order term between them to within this factor.
_BETWEEN = 1.15
#: The proof ends where the lag may pass this angle, or change the push by this part of it.
_MAX_LAG_RAD, _MAX_GAIN = 0.1, 0.5
_MAX_GUESSES = 30
_LEVEL = 0.5**0.5


class FallErrors:
    """How far a body can be from `flow`, given a push on it and errors at its start.

    `sources` (J, 6, 3) each map a unit ball to an inertial state. The error is the linear flow's
    answer to them and to `push_mps2`, which is enlarged for second-order terms, plus `remainder`.
    """

    def __init__(
        self, gravity: Gravity, flow: Flow, sources: Array, push_mps2: Array | float
    ) -> None:
        self.times_s, self.sources = flow.times_s, sources
        self._steps_s = np.append(np.diff(flow.times_s), 0.0)
        # The flow is symplectic, so the rows that give a position also take a kick to the start.
        rows = flow.transitions[:, :3].swapaxes(1, 2)
        #: The change (n, 6, 3) of the first state that has the same effect as a kick at each knot.
        self.kicks = np.concatenate([-rows[:, 3:], rows[:, :3]], axis=1)
        with np.errstate(over="ignore", invalid="ignore"):
            self.push_mps2, self._remainder = self._close(gravity, flow, push_mps2)
        outer = self.kicks @ self.kicks.swapaxes(1, 2)
        self._rate = SLICE_FACTOR / 2 * self.push_mps2
        self._gramian_rate = self._rate[:, None, None] * outer
        self._total, self._gramian = self._sum(self._rate), self._sum(self._gramian_rate)

    def radii(self, times_s: Array, rows: Array) -> Array:
        """The lengths (2, m) of the linear error's position and velocity, mapped by `rows`."""
        knot, since = self._knot(times_s)
        shapes = rows @ self.gramian(times_s) @ rows.swapaxes(1, 2)
        radii = longest_axis(np.stack([shapes[:, :3, :3], shapes[:, 3:, 3:]]).transpose(2, 3, 0, 1))
        radii[1] += self._rate[knot] * since
        if len(self.sources):
            reach = rows.swapaxes(0, 1).reshape(-1, 6) @ self.sources.transpose(1, 2, 0).reshape(
                6, -1
            )
            reach = reach.reshape(2, 3, len(rows), 3, -1).transpose(1, 3, 0, 2, 4)
            radii += gain(np.ascontiguousarray(reach)).sum(axis=-1)
        return radii

    def gramian(self, times_s: Array) -> Array:
        """Ellipsoids (m, 6, 6) of first states that hold the effect of all pushes so far."""
        knot, since = self._knot(times_s)
        total = self._total[knot] + self._rate[knot] * since
        gramian = self._gramian[knot] + self._gramian_rate[knot] * since[:, None, None]
        return total[:, None, None] * gramian

    def weights(self, times_s: Array) -> Array:
        """For each time, how long (m, n) the push at each knot has acted by then."""
        since = times_s[:, None] - self.times_s
        before = np.append(0.0, self._steps_s[:-1]) * (since > 0)
        return SLICE_FACTOR / 2 * (before + np.clip(since, 0.0, self._steps_s))

    def remainder(self, times_s: Array, frames: Frames) -> Array:
        """Radii (2, m) of Hill position and velocity to add, infinite where the proof has ended."""
        knot, since = self._knot(times_s)
        part = since / np.maximum(self._steps_s[knot], 1e-9)
        later = self._remainder[:, np.minimum(knot + 1, len(self.times_s) - 1)]
        # The lag starts from zero and never shrinks, so at first the remainder is convex.
        radii = np.where(
            knot > 0, np.maximum(self._remainder[:, knot], later), later * (part + 1e-300)
        )
        radii[1] += frames.rate * radii[0]
        return radii

    def _knot(self, times_s: Array) -> tuple[Array, Array]:
        """The last knot before each time, and the time since."""
        knot = np.searchsorted(self.times_s[1:-1], times_s)
        return knot, np.maximum(times_s - self.times_s[knot], 0.0)

    def _sum(self, half_rates: Array) -> Array:
        """The trapezoid rule's integral, from the first knot to each."""
        steps = self._steps_s[:-1].reshape(-1, *[1] * (half_rates.ndim - 1))
        sums = np.zeros_like(half_rates)
        np.cumsum((half_rates[:-1] + half_rates[1:]) * steps, axis=0, out=sums[1:])
        return sums

    def _close(self, gravity: Gravity, flow: Flow, given: Array | float) -> tuple[Array, Array]:
        """A push that covers the second-order terms that it causes, and the remainder with it."""
        position, velocity = flow.states[:, :3], flow.states[:, 3:]
        along = np.hstack([velocity, gravity.acceleration(position)])
        radius, speed, pull = 0.99 * norm(position), norm(velocity), norm(along[:, 3:])
        gradient, curvature = gravity.gradient_bound(radius), gravity.curvature_bound(radius)
        # An error of energy makes the lag grow at this rate: Kepler's third law.
        slope = 1.5 / gravity.energy(flow.states[0])
        lag_row = slope * np.concatenate([-along[0, 3:], along[0, :3]])
        elapsed = (self.times_s - self.times_s[0])[:, None, None]
        rows = flow.transitions - elapsed * (along[:, :, None] * lag_row)
        kicks = self.kicks + elapsed * (along[0, :, None] * (lag_row @ self.kicks)[:, None])
        outer = kicks @ kicks.swapaxes(1, 2)
        # Gravity's gradient and curvature are at most half as strong across the radius as along it,
        # so the offset is measured with its level part shortened by √2.
        up = unit(position)[:, None]
        rows[:, :3] = _LEVEL * rows[:, :3] + (1 - _LEVEL) * up.swapaxes(1, 2) * (up @ rows[:, :3])
        blocks = rows.reshape(-1, 2, 3, 6)
        metric = (blocks.swapaxes(2, 3) @ blocks).reshape(-1, 2, 36)
        shapes = (self.sources @ self.sources.swapaxes(1, 2)).reshape(-1, 36)
        started = np.sqrt(np.abs(metric.reshape(-1, 36) @ shapes.T)).sum(axis=1).reshape(-1, 2).T
        first_rate, per_push = norm(lag_row @ self.sources).sum(), abs(slope) * speed

        push = 1.02 * given + 1e-15 * pull
        for _ in range(_MAX_GUESSES):
            half = SLICE_FACTOR / 2 * push
            squares = np.einsum(
                "nka,na->kn", metric, self._sum(half[:, None] * outer.reshape(-1, 36))
            )
            offset, offset_rate = started + np.sqrt(np.abs(self._sum(half) * squares))
            lag_rate = first_rate + self._sum(half * per_push)
            lag_s = self._sum(SLICE_FACTOR / 2 * lag_rate)
            slip = offset_rate + 2 * lag_rate * speed
            angle = lag_s * np.sqrt(gradient)
            extra = lag_rate * (lag_rate * pull + 2 * gradient * offset) + curvature * offset**2 / 2
            gained = 3 * lag_rate + 2 * per_push * slip + 2 * angle
            needed = (given + _BETWEEN * _beside(extra)) / (1 - np.minimum(gained, _MAX_GAIN))
            hopeful = np.logical_and.accumulate((angle < _MAX_LAG_RAD) & (gained < _MAX_GAIN))
            closed = np.logical_and.accumulate(hopeful & (needed <= push))
            if (closed == hopeful).all():
                break
            push = np.where(hopeful, np.maximum(push, needed + 0.15 * (needed - given)), push)
        turning = gradient * (speed * lag_s / 2 + offset) + 2 * lag_rate * pull
        turning += push * (1 + per_push * speed)
        remainder = _BETWEEN * np.array(
            [lag_s * (pull * lag_s / 2 + slip), lag_s * turning + lag_rate * slip]
        )
        return np.where(closed, push, 0.0), np.where(closed, remainder, np.inf)


def _beside(values: Array) -> Array:
    """At each knot, the largest value there or at a neighbour."""
    padded = np.concatenate([values[:1], values, values[-1:]])
    return np.maximum(np.maximum(padded[:-2], padded[2:]), values)

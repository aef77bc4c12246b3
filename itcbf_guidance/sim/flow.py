"""The plant's own integrator: Chebyshev collocation of r'' = g(r), by Picard iteration.

One step covers a fixed fraction of the quickest body's time scale, and leaves a polynomial that
gives the state at any time within it to near round-off. No part of it is shared with guidance.
"""

import bisect
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from ..orbit.arrays import Array, norm, unit
from ..orbit.hill import hill_frame
from ..scenario.model import Orbit

# A body that plunges within this fraction of the target's periapsis radius is far inside the
# planet. It feels the gravity of that depth, so that the singularity cannot stall the run.
_CORE_FRACTION = 0.05


class _Scheme:
    """The degree of a step, its sweeps, and those sweeps at which the pushes' axes are found."""

    def __init__(self, degree: int, sweeps: int, push_sweeps: tuple[int, ...]) -> None:
        self.sweeps, self.push_sweeps = sweeps, push_sweeps
        self.orders = np.arange(degree + 1)
        nodes = -np.cos(np.pi * self.orders / degree)
        self.fractions = (nodes + 1) / 2
        self.to_series = np.linalg.inv(chebyshev.chebvander(nodes, degree))
        # From values at the nodes to their first and second integrals, over a step of length 1.
        self.once, self.twice = (
            chebyshev.chebval(nodes, chebyshev.chebint(self.to_series, times, lbnd=-1, scl=0.5)).T
            for times in (1, 2)
        )


# Sweep k leaves a relative error near (2·fraction²)^k / (2k)!, which is 2e-17 at the seventh. By
# the third, the target's axes are good to 1e-7 rad.
_STEP_FRACTION, _SHORT = 0.3, _Scheme(14, 7, (3,))
# The same estimate gives 1e-14 here. It is only an estimate, so each such step is checked.
_LONG_FRACTION, _LONG = 2.4, _Scheme(24, 14, (3, 7))
_LONG_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class TargetForcing:
    """What moves the target besides gravity: a push on the Hill axes, and drag along -v."""

    push_mps2: Array
    drag_mps2: float


class Flow:
    """Bodies in flight from `start_s`, integrated as far as they are asked about.

    Row 0 of `bodies` (n, 6) is the target's inertial state, and the others are offsets from it.
    Those others also feel `push_mps2`, on the Hill axes, and `thrust_mps2`, on inertial axes.
    A flow under thrust ends at `end_s`. The target alone feels `target`.
    """

    def __init__(
        self,
        orbit: Orbit,
        start_s: float,
        bodies: Array,
        push_mps2: Array | None = None,
        thrust_mps2: Array | None = None,
        end_s: float = math.inf,
        target: TargetForcing | None = None,
    ) -> None:
        self.start_s, self.end_s, self._target = start_s, end_s, target
        self._orbit = orbit
        self._gravity, self._push, self._thrust = orbit.field, push_mps2, thrust_mps2
        self._core_m = _CORE_FRACTION * orbit.semi_major_axis_m * (1 - orbit.eccentricity)
        self._edges_s = [start_s]
        self._series: list[Array] = []
        self._newest = bodies

    def states(self, times_s: Array) -> Array:
        """The bodies (times, n, 6) at increasing times."""
        edges = self._edges_s
        while not self._series or edges[-1] < min(times_s[-1], self.end_s):
            self._step()
        first = max(bisect.bisect_right(edges, times_s[0], hi=len(edges) - 1) - 1, 0)
        states = np.empty((len(times_s), self._newest.size))
        begin = 0
        for step in range(first, len(self._series)):
            newest = step == len(self._series) - 1
            end = len(times_s) if newest else int(times_s.searchsorted(edges[step + 1]))
            x = (times_s[begin:end] - edges[step]) * (2 / (edges[step + 1] - edges[step])) - 1
            series, angle = self._series[step], np.arccos(np.minimum(np.maximum(x, -1), 1))
            states[begin:end] = np.cos(angle[:, None] * _LONG.orders[: len(series)]) @ series
            if (begin := end) == len(times_s):
                break
        return states.reshape(len(times_s), -1, 6)

    def state(self, time_s: float) -> Array:
        """The bodies (n, 6) at one time."""
        return self.states(np.array([time_s]))[0]

    def forget(self, before_s: float) -> None:
        """Drop the steps that end before `before_s`."""
        stale = max(bisect.bisect_left(self._edges_s, before_s, hi=len(self._series)) - 1, 0)
        del self._edges_s[:stale], self._series[:stale]

    def drift(self, from_s: float) -> "Flow":
        """The same coast from then on, for looking far ahead."""
        return _Drift(self._orbit, from_s, self.state(from_s), self._push, target=self._target)

    def _step(self) -> None:
        time_scale_s, plunging = self._scale()
        end_s = min(self._edges_s[-1] + _STEP_FRACTION * time_scale_s, self.end_s)
        self._keep(end_s, *self._collocate(_SHORT, end_s, plunging)[:2])

    def _scale(self) -> tuple[float, bool]:
        """The quickest body's radius over its speed, and whether any is near the core."""
        inertial = _with_target(self._newest)
        radius = np.maximum(norm(inertial[:, :3]), self._core_m)
        speed = np.maximum(norm(inertial[:, 3:]), np.sqrt(self._gravity.mu_m3ps2 / radius))
        return float((radius / speed).min()), bool(radius.min() < 2 * self._core_m)

    def _collocate(
        self, scheme: _Scheme, end_s: float, plunging: bool
    ) -> tuple[Array, Array, Array]:
        """One step: its series, the bodies at its end, and how far the last sweep moved them."""
        start, step_s = self._newest, end_s - self._edges_s[-1]

        def integral(matrix: Array, values: Array) -> Array:
            return (matrix @ values.reshape(len(matrix), -1)).reshape(values.shape)

        once, twice = step_s * scheme.once, step_s**2 * scheme.twice
        straight = start[:, :3] + (step_s * scheme.fractions)[:, None, None] * start[:, 3:]
        position, acceleration = straight, np.zeros_like(straight)
        forcing = thrust = np.zeros(3) if self._thrust is None else self._thrust
        on_target = None
        for sweep in range(scheme.sweeps):
            if sweep in scheme.push_sweeps and (self._push is not None or self._target):
                velocity = start[0, 3:] + once @ acceleration[:, 0]
                axes, _ = hill_frame(np.concatenate([position[:, 0], velocity], axis=1))
                if self._push is not None:
                    forcing = thrust + (self._push @ axes)[:, None]
                if target := self._target:
                    on_target = target.push_mps2 @ axes - target.drag_mps2 * unit(velocity)
            where = _with_target(position)
            if plunging:
                where *= np.maximum(self._core_m / np.maximum(norm(where), 1e-9), 1)[..., None]
            acceleration = self._gravity.acceleration(where)
            if on_target is not None:
                acceleration[:, 0] += on_target
            acceleration[:, 1:] += forcing - acceleration[:, :1]
            before, position = position, straight + integral(twice, acceleration)
        states = np.concatenate([position, start[:, 3:] + integral(once, acceleration)], axis=2)
        # Expanding the change, not the state, keeps round-off in proportion to the change.
        series = scheme.to_series @ (states - start).reshape(len(states), -1)
        series[0] += start.ravel()
        return series, states[-1], position[-1] - before[-1]

    def _keep(self, end_s: float, series: Array, bodies: Array) -> None:
        self._series.append(series)
        self._edges_s.append(end_s)
        self._newest = bodies


class _Drift(Flow):
    """A coast in steps of up to eight times the length, halved wherever one is not resolved."""

    _fraction = _LONG_FRACTION

    def _step(self) -> None:
        time_scale_s, plunging = self._scale()
        tolerance_m = _LONG_TOLERANCE * float(norm(self._newest[0, :3]))
        while self._fraction > _STEP_FRACTION:
            end_s = self._edges_s[-1] + self._fraction * time_scale_s
            series, bodies, moved_m = self._collocate(_LONG, end_s, plunging)
            tail_m = series[-2:].reshape(2, -1, 6)[..., :3]
            error_m = max(np.abs(moved_m).max(), np.abs(tail_m).max())
            if error_m <= tolerance_m:
                return self._keep(end_s, series, bodies)
            self._fraction /= 2
        super()._step()
        self._fraction = _LONG_FRACTION / 2


def _with_target(bodies: Array) -> Array:
    """Inertial values (..., n, k), from the target's and the offsets from it."""
    inertial = bodies + bodies[..., :1, :]
    inertial[..., 0, :] = bodies[..., 0, :]
    return inertial

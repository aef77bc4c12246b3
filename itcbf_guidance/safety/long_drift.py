"""The error set of a drift that lasts for many orbits, as seen from the target.

It grows long and thin, so that its length says little. `DriftSpread.support` measures it in one
direction, and it is the radial gap that clears a zone.
"""

import numpy as np

from ..orbit.arrays import Array, balls, lengths, norm
from ..orbit.drift import Drift, target_flow
from ..orbit.reference import Frames
from .free_fall import FallErrors
from .target_push import frame_error

#: The error of `Drift`: a push of this part of its nonlinear acceleration, and a distance of this
#: part of the distance by which that acceleration displaces it.
_METHOD_PUSH, _METHOD_OFFSET = 1e-4, 2e-3
#: The error of the reference's table, as a part of the orbit's radius and speed.
_TABLE_ERROR = 1e-11
_NO_SOURCES = np.zeros((0, 6, 3))


class DriftErrors:
    """The errors about `drift`, where the body, the target and their difference may be pushed.

    `sources` (J, 6, 3) map unit balls to the body's first Hill state, and `target_sources` to the
    target's departure from the reference by then.
    """

    def __init__(
        self,
        drift: Drift,
        sources: Array,
        push_mps2: float = 0.0,
        target_sources: Array = _NO_SOURCES,
    ) -> None:
        self.drift, self.push_mps2, reference = drift, push_mps2, drift.reference
        gravity, flow, first = reference.gravity, drift.flow, reference.at(drift.start_s)
        to_inertial = np.linalg.inv(first.to_hill)
        floors = _TABLE_ERROR * balls(*lengths(first.target))
        self.sources = np.concatenate([to_inertial @ sources, floors])
        target_sources = to_inertial @ target_sources
        push = push_mps2 + _METHOD_PUSH * drift.nonlinear_mps2
        self.body = FallErrors(gravity, flow, np.concatenate([self.sources, target_sources]), push)
        self.target, self.target_start = None, first.inverse @ first.to_hill
        if push_mps2:
            fall = target_flow(drift.times_s, reference.frames(drift.times_s))
            self.target = FallErrors(gravity, fall, target_sources, push_mps2)
        gradient = gravity.gradient_bound(norm(flow.states[:, :3]))
        #: The method's error in the path, and as a part of every error that it carries.
        self.floor_m = _METHOD_OFFSET * float((drift.nonlinear_mps2 / gradient).max())
        turned = reference.angle(drift.start_s, drift.times_s[-1])
        self.inexact = 1e-5 + drift.bending / 2 + (drift.bending * turned / 20) ** 2


class DriftSpread:
    """`errors` at some times, with the interface of `Spread`.

    The errors are on the axes of the reference's frame, from which the true frame may have turned
    by `tilt_rad`.
    """

    def __init__(self, errors: DriftErrors, times_s: Array, frames: Frames) -> None:
        self._errors, self._times_s = errors, times_s
        body, target = errors.body, errors.target
        self._rows = frames.to_hill @ errors.drift.transitions(times_s)
        radii = body.radii(times_s, self._rows)
        floor = errors.floor_m + errors.inexact * radii[0]
        ball = body.remainder(times_s, frames) + np.array([floor, 4 * frames.rate * floor])
        self.tilt_rad = np.zeros(len(times_s))
        if target:
            self._target_rows = frames.basis @ errors.target_start
            moved, rest = (
                target.radii(times_s, self._target_rows),
                target.remainder(times_s, frames),
            )
            self.tilt_rad = frame_error(frames, *(moved + rest))[0]
            radii, ball = radii + moved, ball + rest
        self._ball_m = ball[0]
        self.position_m, self.velocity_mps = radii + ball
        self.acceleration_mps2 = errors.push_mps2

    def support(self, nodes: Array, normals: Array) -> Array:
        """The most that an error can change normal·position; normals are (m, 3)."""
        errors, times = self._errors, self._times_s[nodes]
        body, target = errors.body, errors.target
        own = np.einsum("ma,mab->mb", normals, self._rows[nodes, :3])
        total = norm(_through(own, errors.sources)).sum(axis=1)
        count = int(np.searchsorted(body.times_s, times.max(initial=-np.inf)))
        kernel = _through(own, body.kicks[:count])
        pushed = norm(kernel) * body.push_mps2[:count]
        if target:
            # A push that both share moves them apart only as far as their paths differ.
            other = np.einsum("ma,mab->mb", normals, self._target_rows[nodes, :3])
            total += norm(_through(own - other, target.sources)).sum(axis=1)
            shared = _through(other, target.kicks[:count])
            pushed += errors.push_mps2 * norm(kernel - shared)
            pushed += norm(shared) * np.maximum(target.push_mps2[:count] - errors.push_mps2, 0.0)
        total += (pushed * body.weights(times)[:, :count]).sum(axis=1)
        return total + norm(normals) * self._ball_m[nodes]

    def shapes(self, nodes: Array) -> Array:
        """Ellipsoids (m, J, 3, 3) whose sum is about the set of position errors."""
        rows = self._rows[nodes, None, :3]
        maps = rows @ self._errors.sources
        pushes = (
            rows @ self._errors.body.gramian(self._times_s[nodes])[:, None] @ rows.swapaxes(2, 3)
        )
        ball = np.nan_to_num(self._ball_m[nodes, None, None, None], posinf=0.0) ** 2 * np.eye(3)
        return np.concatenate([maps @ maps.swapaxes(2, 3), pushes, ball], axis=1)


def _through(rows: Array, maps: Array) -> Array:
    """Each of `rows` (m, 6) times each of `maps` (J, 6, 3): (m, J, 3)."""
    return (rows @ maps.swapaxes(0, 1).reshape(6, -1)).reshape(len(rows), len(maps), 3)

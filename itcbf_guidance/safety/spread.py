"""How far the true state can be from the predicted one, given the error bounds.

Every error is a ball at some time: the estimate's, each burn's, and slices of the unmodelled
acceleration. The linear flow carries each to every node, and their sum is measured there, in one
direction or in all. docs/bounds.md derives the allowances.
"""

import numpy as np

from ..orbit.arrays import Array, balls, dot, gain, norm, unit
from ..orbit.reference import Frames
from ..orbit.relative import Nodes, Trajectory, bent_constants
from ..scenario.model import Scenario
from .situation import Situation
from .target_push import frame_error
from .values import BurnTiming, Schedule

#: The longest piece of a path, and the longest slice of acceleration, as angles of the orbit.
PIECE_RAD, _SLICE_RAD = 0.05, 0.25
#: Far and long enough, errors are carried by the chaser's own gravity gradient and not by the
#: target's. This part of the difference is still allowed for, as that method's error.
_BEND_BEYOND, _BEND_ERROR = 0.05, 0.02
#: Two nodes, or two slices, bound what lies between them to within this factor.
_BETWEEN = 1.05
#: The flow's own error, as a part of the nonlinear acceleration.
_METHOD_ERROR = 1e-4
_MAX_GUESSES, _HOPELESS_M = 30, 1e6
_REWEIGHTINGS = 3


def impulse_errors(
    scenario: Scenario,
    timing: BurnTiming,
    sizes_mps: Array,
    radius_m: float,
    frames: Frames | None = None,
) -> tuple[Array, Array]:
    """The velocity and position errors of burns; a finite burn acts as a displaced impulse.

    Its thrust may be held inertially or on the Hill axes, which turn as `frames` at the burns say.
    Without those, they turn at most as fast as they can on any closed orbit at `radius_m`.
    """
    errors, stiffness = scenario.errors, scenario.orbit.field.gradient_bound(radius_m)
    execution = errors.impulse_mps + errors.impulse_fraction * sizes_mps
    largest, duration = sizes_mps + execution, timing.duration_s(sizes_mps)
    displacement = _BETWEEN * largest * (duration + timing.delay_s) / 2
    turning = stiffness**0.5 if frames is None else frames.rate + frames.roll_bound
    turned = displacement * (turning + stiffness * duration / 2)
    return execution + turned + largest * stiffness * duration**2 / 2, displacement


class Spread:
    """The set of possible errors at each node of a path.

    `position_m` and `velocity_mps` are its radii, infinite where no bound could be closed.
    They allow for a push on the target, which turns the frame by up to `tilt_rad`.
    """

    def __init__(
        self, situation: Situation, trajectory: Trajectory, burns: Schedule, path: Nodes
    ) -> None:
        estimate, reference = situation.estimate, situation.reference
        # Errors grow from the estimate's time on, even where only a later part is of interest.
        nodes = path
        if path.times_s[0] > estimate.time_s:
            grid = reference.grid(estimate.time_s, path.times_s[0], PIECE_RAD)
            nodes = trajectory.nodes(grid).followed_by(path)
        times, frames, range_m = nodes.times_s, nodes.frames, norm(nodes.states[:, :3])
        lowest = np.maximum(frames.radius_m - range_m, frames.radius_m / 2)
        curvature = _BETWEEN * reference.gravity.curvature_bound(lowest)
        slices = np.searchsorted(times, reference.grid(times[0], times[-1], _SLICE_RAD))
        slices, at_burns = np.unique(slices), np.searchsorted(times, trajectory.burn_times_s)
        at_burns = np.minimum(at_burns, len(times) - 1)
        dated = np.concatenate([[0], at_burns, slices])
        basis, inverse, offset_m = frames.basis, frames.inverse[dated], _BETWEEN * range_m
        bent = (curvature * range_m).max() * (times[-1] - times[0]) ** 2 > _BEND_BEYOND
        if bent:
            bend = bent_constants(reference, nodes)
            basis, inverse = basis @ bend, np.linalg.solve(bend[dated], inverse)
            offset_m = _BEND_ERROR * range_m

        sizes, count = norm(burns.impulses_mps), len(burns)
        kicks, shifts = impulse_errors(
            situation.scenario, situation.burn_timing, sizes, lowest.min(), frames[at_burns]
        )
        active = (np.arange(count) < nodes.burns_done[:, None]).astype(float)
        floor = 1e-6 + 1e-9 * range_m[0]
        first = (
            estimate.position_error_m + floor,
            estimate.velocity_error_mps + floor * frames.rate[0],
        )
        columns = [inverse[:1, :, :3], inverse[: count + 1, :, 3:]]
        radii = [np.tile(first, (len(times), 1)), active * kicks]
        if shifts.any():
            columns.append(inverse[1 : count + 1] @ _inertial_shift(frames.rate[at_burns]))
            radii.append(active * shifts)
        blocks = _carried(basis, np.concatenate([*columns, inverse[count + 1 :, :, 3:]]))

        push, sliced = situation.scenario.errors.acceleration_mps2, slice(-len(slices), None)
        self.acceleration_mps2 = push + _METHOD_ERROR * trajectory.nonlinear_mps2
        weights = _Slices(times, times[slices])
        pushes, fresh = weights.kicks(np.full(len(slices) - 1, push))
        if bent and push:
            # A push that chaser and target share moves them apart as far as their flows differ.
            shared = _carried(frames.basis, frames.inverse[slices, :, 3:])
            blocks = np.concatenate([blocks[..., sliced] - shared, blocks], axis=-1)
            radii.insert(0, pushes)
        gains, speed_gains = gain(blocks[:3]), gain(blocks[3:])
        self._radii = np.hstack([*radii, pushes])
        moved_m = _BETWEEN * (gains[:, sliced] * pushes).sum(axis=1)
        error, fresh_mps = self._close(weights, gains, curvature, offset_m, moved_m)
        velocity = (speed_gains * self._radii).sum(axis=1) + fresh_mps

        kept = slice(len(times) - len(path.times_s), None)
        self._blocks, self._radii = blocks[:, :, kept], self._radii[kept]
        self._fresh_mps, self.tilt_rad = fresh_mps[kept], np.zeros(len(path.times_s))
        # Radii of errors that the flow does not carry on: the interpolation's and the frame's.
        self._missed = trajectory.interpolation_error
        self._local = np.outer(self._missed, np.ones(len(path.times_s)))
        if push:
            moved_mps = _BETWEEN * ((speed_gains[:, sliced] * pushes).sum(axis=1) + fresh)
            # The frame only turns further, so the next node's error covers the piece up to it.
            after = np.minimum(np.searchsorted(times, times, "right"), len(times) - 1)
            tilt, spin = (each[after] for each in frame_error(frames, moved_m, moved_mps))
            reach_m = np.maximum(range_m, range_m[after]) + np.minimum(error, _HOPELESS_M)
            speed_mps = norm(nodes.states[:, 3:]) + velocity
            self._local += np.array([tilt * reach_m, tilt * speed_mps + spin * reach_m])[:, kept]
            self.tilt_rad = tilt[kept]
        self.position_m = error[kept] + self._local[0]
        self.velocity_mps = velocity[kept] + self._local[1]

    def support(self, nodes: Array, normals: Array) -> Array:
        """The most that an error can change normal·state; normals are (m, 3) or (m, 6)."""
        blocks = self._blocks[: normals.shape[1], :, nodes]
        reach = np.einsum("ma,acmg->mgc", normals, blocks)
        linear = (norm(reach) * self._radii[nodes]).sum(axis=1)
        linear += norm(normals[:, :3]) * self._local[0, nodes]
        if normals.shape[1] > 3:
            linear += norm(normals[:, 3:]) * (self._fresh_mps + self._local[1])[nodes]
        return np.where(np.isfinite(self.position_m[nodes]), linear, np.inf)

    def shapes(self, nodes: Array) -> Array:
        """Ellipsoids (m, J, 3, 3) whose sum is about the set of position errors."""
        maps = self._blocks[:3, :, nodes] * self._radii[nodes]
        return np.einsum("acmg,bcmg->mgab", maps, maps)

    def sources(self, node: int) -> Array:
        """Maps (J, 6, 3) of unit balls whose sum holds the error at one node, the tilt aside."""
        if not np.isfinite(self.position_m[node]):
            raise ArithmeticError("the chaser's errors grow too far to be bounded")
        radii = self._radii[node]
        maps = (self._blocks[:, :, node] * radii).transpose(2, 0, 1)[radii > 0]
        missed_m, missed_mps = self._missed
        return np.concatenate([maps, balls(missed_m, missed_mps + self._fresh_mps[node])])

    def _close(
        self, weights: "_Slices", gains: Array, curvature: Array, offset_m: Array, moved_m: Array
    ) -> tuple[Array, Array]:
        """Set the acceleration's radii, which feed back on the position's error e.

        Where the target has moved by D, gravity differs from its linear part by at most
        L·(offset·(e + D) + e·(D + e/2)). A guess of e that yields a smaller e is a bound. Returns
        e, and the velocity error that has had no time yet to move the chaser.
        """
        error = (gains * self._radii).sum(axis=1)
        for _ in range(_MAX_GUESSES):
            guess = np.minimum(1.3 * error, _HOPELESS_M)
            feedback = offset_m * (guess + moved_m) + guess * (moved_m + guess / 2)
            kicks, fresh = weights.kicks(
                self.acceleration_mps2 + weights.most(curvature * feedback)
            )
            self._radii[:, -kicks.shape[1] :] = kicks
            error = (gains * self._radii).sum(axis=1)
            closed = np.logical_and.accumulate(_BETWEEN * error <= guess)
            if closed[-1] or not error[np.argmin(closed)] < _HOPELESS_M:
                break
        return np.where(closed, error, np.inf), fresh


class _Slices:
    """An acceleration over slices of time, as kicks at their edges, by the trapezoid rule."""

    def __init__(self, times_s: Array, edges_s: Array) -> None:
        covered = _BETWEEN / 2 * np.clip(times_s[:, None] - edges_s[:-1], 0.0, np.diff(edges_s))
        self._covered, self._finished = covered, covered * (times_s[:, None] >= edges_s[1:])
        self._first = np.searchsorted(times_s, edges_s[:-1])

    def kicks(self, per_slice: Array) -> tuple[Array, Array]:
        """The kicks (nodes, edges) so far, and the kick at each node that ends its own slice."""
        kicks = np.zeros((len(self._covered), len(per_slice) + 1))
        kicks[:, :-1] = self._covered * per_slice
        kicks[:, 1:] += self._finished * per_slice
        return kicks, (self._covered - self._finished) @ per_slice

    def most(self, per_node: Array) -> Array:
        """For each slice, the largest value at any node in it or next to it."""
        padded = np.concatenate([per_node[:1], per_node, per_node[-1:]])
        beside = np.maximum(np.maximum(padded[:-2], padded[2:]), per_node)
        return np.maximum.reduceat(beside, self._first)


def clearest(shapes: Array, offsets_m: Array, semi_axes_m: Array) -> Array:
    """Unit normals along which errors stay furthest from ellipsoids that are `offsets_m` away.

    Over an orbit the errors' set grows long and thin, and the line to a zone's centre then says
    little. This minimises the supports of `shapes` (m, J, 3, 3) and of the zone, with n·offset
    fixed, by reweighted least squares, both from that line and from square to the set's length.
    Any normal gives a true bound, so nothing rests on its convergence.
    """
    longest = np.linalg.eigh(shapes.sum(axis=1))[1][..., -1]
    normals = unit(np.stack([offsets_m, offsets_m - longest * dot(longest, offsets_m)[:, None]]))
    zones = (semi_axes_m**2 + 1e-6)[:, None, :, None] * np.eye(3)
    shapes = np.concatenate([shapes, zones], axis=1).reshape(len(offsets_m), -1, 9)
    least = 1e-3 * (semi_axes_m.min(axis=1)[:, None] + 1e-3)

    def supports() -> Array:
        squares = (normals[..., :, None] * normals[..., None, :]).reshape(2, -1, 9, 1)
        return np.sqrt(np.abs(shapes @ squares))[..., 0]

    for _ in range(_REWEIGHTINGS):
        blend = ((1 / (supports() + least))[:, :, None] @ shapes).reshape(2, -1, 3, 3)
        normals = unit(np.linalg.solve(blend, offsets_m[None, :, :, None])[..., 0])
    first, second = dot(normals, offsets_m) - supports().sum(axis=-1)
    return np.where((second > first)[:, None], normals[1], normals[0])


def _carried(basis: Array, constants: Array) -> Array:
    """Blocks (6, 3, nodes, J): the Hill state at each node from each map (J, 6, 3) to constants."""
    blocks = basis.transpose(1, 0, 2).reshape(-1, 6) @ constants.transpose(1, 2, 0).reshape(6, -1)
    return blocks.reshape(6, len(basis), 3, -1).transpose(0, 2, 1, 3)


def _inertial_shift(rates: Array) -> Array:
    """The change of a Hill state by a displacement at the same inertial velocity."""
    hill = np.tile(np.eye(6, 3), (len(rates), 1, 1))
    hill[:, 3, 1], hill[:, 4, 0] = rates, -rates
    return hill

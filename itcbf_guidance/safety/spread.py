"""How far the true state can be from the predicted one, given the error bounds.

Every error is a ball at some time: the estimate's, each burn's, and slices of the unmodelled
acceleration. The linear flow carries each to every node, and their sum is measured there, in one
direction or in all. docs/guarantees.md derives the allowances.
"""

import numpy as np

from ..orbit.arrays import Array, gain, norm, unit
from ..orbit.reference import Frames
from ..orbit.relative import Nodes, Trajectory, bent_constants
from ..scenario.model import Scenario
from .situation import Situation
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
        if (curvature * range_m).max() * (times[-1] - times[0]) ** 2 > _BEND_BEYOND:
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
        sources = np.concatenate([*columns, inverse[count + 1 :, :, 3:]]).transpose(1, 2, 0)
        blocks = basis.transpose(1, 0, 2).reshape(-1, 6) @ sources.reshape(6, -1)
        self._blocks = blocks.reshape(6, len(times), 3, -1).transpose(0, 2, 1, 3)
        self._radii = np.hstack([*radii, np.zeros((len(times), len(slices)))])

        self.acceleration_mps2 = situation.scenario.errors.acceleration_mps2
        self.acceleration_mps2 += _METHOD_ERROR * trajectory.nonlinear_mps2
        error, fresh = self._close(times, times[slices], curvature, offset_m)
        kept = slice(len(times) - len(path.times_s), None)
        self._blocks, self._radii = self._blocks[:, :, kept], self._radii[kept]
        self.position_m, self._fresh_mps = error[kept], fresh[kept]
        self.velocity_mps = (gain(self._blocks[3:]) * self._radii).sum(axis=1) + self._fresh_mps

    def support(self, nodes: Array, normals: Array) -> Array:
        """The most that an error can change normal·state; normals are (m, 3) or (m, 6)."""
        blocks = self._blocks[: normals.shape[1], :, nodes]
        reach = np.einsum("ma,acmg->mgc", normals, blocks)
        linear = (norm(reach) * self._radii[nodes]).sum(axis=1)
        linear += norm(normals[:, 3:]) * self._fresh_mps[nodes]
        return np.where(np.isfinite(self.position_m[nodes]), linear, np.inf)

    def clearest(self, nodes: Array, offsets_m: Array, radius_m: Array) -> Array:
        """Unit normals along which the errors stay furthest from spheres, `offsets_m` away.

        Over an orbit the set grows long and thin, and the line to a sphere's centre then says
        little. This minimises support(n) + radius·|n| with n·offset fixed, by reweighted least
        squares. Any normal gives a true bound, so nothing rests on its convergence.
        """
        normals, known = unit(offsets_m), np.isfinite(self.position_m[nodes])
        nodes, offsets_m, radius_m = nodes[known], offsets_m[known], radius_m[known, None, None]
        # (m, 3, 3, sources): each ball's map to the position, scaled by its radius.
        maps = self._blocks[:3, :, nodes].transpose(2, 0, 1, 3) * self._radii[nodes, None, None]
        columns = maps.reshape(len(nodes), 3, 3 * maps.shape[-1])
        for _ in range(_REWEIGHTINGS):
            reach = np.einsum("ma,macg->mgc", normals[known], maps)
            weights = np.tile(1 / (norm(reach) + 1e-3 * radius_m[:, 0]), 3)
            shape = (columns * weights[:, None]) @ columns.swapaxes(1, 2) + radius_m * np.eye(3)
            normals[known] = unit(np.linalg.solve(shape, offsets_m[..., None])[..., 0])
        return normals

    def _close(
        self, times: Array, slices: Array, curvature: Array, offset_m: Array
    ) -> tuple[Array, Array]:
        """Set the acceleration's radii, which feed back on the position's error e.

        Off the nominal path, gravity differs from its linear part by at most L·(offset + e)·e. A
        guess of e that yields a smaller e is a bound. Returns e, and the velocity error that has
        had no time yet to move the chaser.
        """
        steps = np.diff(slices)
        covered = np.clip(times[:, None] - slices[:-1], 0.0, steps) / 2
        finished = times[:, None] >= slices[1:]
        owner = np.searchsorted(slices[1:-1], times, "right")
        # A slice's pull is the largest at any node in it or next to it.
        neighbours = np.concatenate([np.append(0, owner[:-1]), owner, owner[1:], owner[-1:]])
        gains, share = gain(self._blocks[:3]), self._radii[:, -len(slices) :]
        guess = np.zeros(len(times))
        for _ in range(_MAX_GUESSES):
            feedback = np.zeros(len(steps))
            np.maximum.at(feedback, neighbours, np.tile(curvature * (offset_m + guess) * guess, 3))
            pull = _BETWEEN * (self.acceleration_mps2 + feedback) * covered
            share[:, :-1], share[:, -1] = pull, 0.0
            share[:, 1:] += pull * finished
            error = (gains * self._radii).sum(axis=1)
            closed = np.logical_and.accumulate(_BETWEEN * error <= guess)
            if closed[-1] or not error[np.argmin(closed)] < _HOPELESS_M:
                break
            guess = np.minimum(1.3 * error, _HOPELESS_M)
        return np.where(closed, error, np.inf), (pull * ~finished).sum(axis=1)


def _inertial_shift(rates: Array) -> Array:
    """The change of a Hill state by a displacement at the same inertial velocity."""
    hill = np.tile(np.eye(6, 3), (len(rates), 1, 1))
    hill[:, 3, 1], hill[:, 4, 0] = rates, -rates
    return hill

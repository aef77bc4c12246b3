"""How far the true state can be from the predicted one, given the error bounds.

Every error is a ball at some time: the estimate's, each burn's, and slices of the unmodelled
acceleration. The linear flow carries each to every node, and their sum is measured there, in one
direction or in all. docs/guarantees.md derives the allowances.
"""

import numpy as np

from ..orbit.arrays import Array, gain, norm
from ..orbit.reference import Frames
from ..orbit.relative import Trajectory
from ..scenario.model import Scenario
from .situation import Situation
from .values import BurnTiming, Schedule

_SLICE_RAD = 0.3
#: Two nodes, or two slices, bound what lies between them to within this factor.
_BETWEEN = 1.05
#: The flow's own error, as a part of the nonlinear acceleration.
_METHOD_ERROR = 1e-4


def impulse_errors(
    scenario: Scenario, timing: BurnTiming, sizes_mps: Array, radius_m: float
) -> tuple[Array, Array]:
    """The velocity and position errors of burns; a finite burn acts as a displaced impulse."""
    errors, stiffness = scenario.errors, scenario.orbit.field.gradient_bound(radius_m)
    execution = errors.impulse_mps + errors.impulse_fraction * sizes_mps
    largest, duration = sizes_mps + execution, timing.duration_s(sizes_mps)
    displacement = _BETWEEN * largest * (duration + timing.delay_s) / 2
    return execution + largest * stiffness * duration**2 / 2, displacement


class Spread:
    """The set of possible errors at each node of a path.

    `position_m` and `velocity_mps` are its radii, infinite where no bound could be closed.
    """

    def __init__(
        self,
        situation: Situation,
        trajectory: Trajectory,
        burns: Schedule,
        times_s: Array,
        frames: Frames,
        burns_done: Array,
        range_m: Array,
    ) -> None:
        estimate, gravity = situation.estimate, situation.reference.gravity
        slices = situation.reference.grid(estimate.time_s, times_s[-1], _SLICE_RAD)
        lowest = max(float(frames.radius_m.min() - range_m.max()), frames.radius_m.min() / 2)
        sizes = norm(burns.impulses_mps)
        kicks, shifts = impulse_errors(situation.scenario, situation.burn_timing, sizes, lowest)
        start, at_burns = trajectory.start_frame.inverse, trajectory.burn_frames
        columns = [start[None, :, :3], start[None, :, 3:], at_burns.inverse[:, :, 3:]]
        active = (np.arange(len(burns)) < burns_done[:, None]).astype(float)
        floor = 1e-6 + 1e-9 * range_m[0]
        radii = [
            np.full((len(times_s), 1), estimate.position_error_m + floor),
            np.full((len(times_s), 1), estimate.velocity_error_mps + floor * frames.rate[0]),
            active * kicks,
        ]
        if shifts.any():
            columns.append(_inertial_shift(at_burns))
            radii.append(active * shifts)
        columns.append(situation.reference.frames(slices).inverse[:, :, 3:])
        sources = np.concatenate(columns).transpose(1, 2, 0).reshape(6, -1)
        rows = frames.basis.transpose(1, 0, 2).reshape(-1, 6)
        self._blocks = (rows @ sources).reshape(6, len(times_s), 3, -1).transpose(0, 2, 1, 3)
        self._radii = np.hstack([*radii, np.zeros((len(times_s), len(slices)))])

        base = situation.scenario.errors.acceleration_mps2
        base += _METHOD_ERROR * trajectory.nonlinear_mps2
        curvature = _BETWEEN * gravity.curvature_bound(
            np.maximum(frames.radius_m - range_m, lowest)
        )
        self._close(times_s, slices, base, curvature, _BETWEEN * range_m)
        self.acceleration_mps2 = base
        self.velocity_mps = (gain(self._blocks[3:]) * self._radii).sum(axis=1) + self._fresh_mps

    def support(self, nodes: Array, normals: Array) -> Array:
        """The most that an error can change normal·state; normals are (m, 3) or (m, 6)."""
        blocks = self._blocks[: normals.shape[1], :, nodes]
        reach = np.einsum("ma,acmg->mgc", normals, blocks)
        linear = (norm(reach) * self._radii[nodes]).sum(axis=1)
        linear += norm(normals[:, 3:]) * self._fresh_mps[nodes]
        return np.where(np.isfinite(self.position_m[nodes]), linear, np.inf)

    def _close(
        self, times: Array, slices: Array, base: float, curvature: Array, range_m: Array
    ) -> None:
        """Set the acceleration's radii, which feed back on the position's error e.

        Off the nominal path, gravity differs from its linear part by at most L·(range + e)·e. A
        guess of e that yields a smaller e is a bound.
        """
        steps = np.diff(slices)
        covered = np.clip(times[:, None] - slices[:-1], 0.0, steps) / 2
        finished = times[:, None] >= slices[1:]
        owner = np.searchsorted(slices[1:-1], times, "right")
        # A slice's pull is the largest at any node in it or next to it.
        neighbours = np.concatenate([np.append(0, owner[:-1]), owner, owner[1:], owner[-1:]])
        gains, share = gain(self._blocks[:3]), self._radii[:, -len(slices) :]
        guess = np.zeros(len(times))
        for _ in range(12):
            feedback = np.zeros(len(steps))
            np.maximum.at(feedback, neighbours, np.tile(curvature * (range_m + guess) * guess, 3))
            pull = _BETWEEN * (base + feedback) * covered
            share[:, :-1], share[:, -1] = pull, 0.0
            share[:, 1:] += pull * finished
            error = (gains * self._radii).sum(axis=1)
            closed = np.logical_and.accumulate(_BETWEEN * error <= guess)
            if closed[-1]:
                break
            guess = np.minimum(1.3 * error, 1e9)
        self.position_m = np.where(closed, error, np.inf)
        self._fresh_mps = (pull * ~finished).sum(axis=1)


def _inertial_shift(frames: Frames) -> Array:
    """The change of the flow's constants by a displacement at the same inertial velocity."""
    hill = np.tile(np.eye(6, 3), (len(frames.rate), 1, 1))
    hill[:, 3, 1], hill[:, 4, 0] = frames.rate, -frames.rate
    return frames.inverse @ hill

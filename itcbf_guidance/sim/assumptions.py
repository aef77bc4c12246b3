"""When the truth broke an assumption of the certificates, whether or not guidance could tell."""

import math

import numpy as np

from ..guidance.messages import Fix
from ..orbit.arrays import Array, norm, unit
from ..orbit.hill import hill_frame
from ..report.recorder import RunRecorder
from ..scenario.model import Errors, Scenario
from .errors import fix_bounds

# Room for round-off in an error that was put exactly on its bound.
_ON_THE_BOUND = 1 + 1e-9


class AssumptionCheck:
    """Compares what was sensed and flown with its bounds, and tells the record of each excess.

    Input that is missing or late breaks nothing: guidance sees that for itself.
    """

    def __init__(self, scenario: Scenario, recorder: RunRecorder) -> None:
        self._recorder, self._period_s = recorder, scenario.timing.sample_period_s
        truth, faults = self._truth, self._faults = scenario.truth, scenario.faults
        wrong = faults.frozen_fixes, faults.wrong_twist_axes, faults.fix_outliers
        self._fixes_may_break = any(wrong) or truth.error_draw == "gaussian"
        self._unseen = np.ones(len(scenario.obstacles), bool)

    def fix(self, fix: Fix, true: Array, target: Array, errors: Errors) -> None:
        if self._fixes_may_break:
            bounds = fix_bounds(errors, true)
            if fix.position_error_m is not None:
                bounds = np.array([fix.position_error_m, fix.velocity_error_mps])
            if _exceeds(fix.state - true, bounds):
                self._broken("fix", fix.time_s)
        if self._faults.target_state_errors and np.any(fix.target != target):
            self._broken("target_state", fix.time_s)

    def tracks(self, time_s: float, seen: Array, error: Array, bounds: Array) -> None:
        """`seen` marks the obstacles in this sample's frame, and `error` is in each one's state."""
        if self._faults.biased_tracks and _exceeds(error[seen], bounds[seen]):
            self._broken("track", time_s)
        if len(self._unseen):
            self._unseen &= ~seen
            if self._unseen.any():
                self._broken("detection", time_s)
            else:
                self._unseen = self._unseen[:0]

    def forces(self, times_s: Array, target: Array, errors: Errors) -> None:
        """The pushes from the first of `times_s` to the last, given the target at the first."""
        truth, start_s, end_s = self._truth, float(times_s[0]), float(times_s[-1])
        ahead = hill_frame(target)[0] @ unit(target[3:])
        on_target = truth.target_acceleration_mps2 - truth.target_drag_mps2 * ahead
        pushes = np.array([on_target, truth.acceleration_mps2 - on_target])
        if norm(pushes).max() > _ON_THE_BOUND * errors.acceleration_mps2:
            self._recorder.add_broken_assumption("acceleration", start_s, end_s)
        for stuck in self._faults.stuck_thrusters:
            span_s = max(stuck.at_s, start_s), min(stuck.at_s + stuck.duration_s, end_s)
            pushed = norm(pushes[1] + stuck.acceleration_mps2)
            if span_s[0] < span_s[1] and pushed > _ON_THE_BOUND * errors.acceleration_mps2:
                self._recorder.add_broken_assumption("acceleration", *span_s)
        for burn in truth.target_burns:
            if start_s <= burn.at_s < end_s and any(burn.delta_v_mps):
                self._recorder.add_broken_assumption("target_burn", burn.at_s, burn.at_s)

    def burn(self, time_s: float, commanded_mps: Array, applied_mps: Array, errors: Errors) -> None:
        """A command, and what was applied at its time."""
        bound = errors.impulse_mps + errors.impulse_fraction * norm(commanded_mps)
        if math.dist(commanded_mps, applied_mps) > bound + 1e-9:
            self._recorder.add_broken_assumption("burn", time_s, time_s)

    def _broken(self, name: str, time_s: float) -> None:
        self._recorder.add_broken_assumption(name, time_s, time_s + self._period_s)


def _exceeds(error: Array, bounds: Array) -> bool:
    """Errors of states (..., 6) against bounds (..., 2), with room for round-off in the states."""
    sizes = norm(error.reshape(*error.shape[:-1], 2, 3))
    return bool((sizes > _ON_THE_BOUND * bounds + 1e-11).any())

"""Following `target_state`: filtered for its noise, and checked for its frame."""

import math
from collections import deque

import numpy as np

from ...orbit.arrays import Array, apply, lengths, norm
from ...orbit.gravity import EARTH_MU_M3PS2
from ...orbit.hill import hill_matrix, offset_matrix
from ...orbit.reference import Reference
from ...scenario.model import Scenario
from ..alerts import Alerts
from ..monitors.inputs import EARTH_FIXED, earth_spin_mps, is_earth_fixed, target_fault
from ..values import Fix

#: A target that is off its predicted orbit by a part x of its radius or speed acts as a push of
#: about 10·x·n²·range. It gets a new orbit once that is this part of `errors.acceleration_mps2`,
#: with x kept within these limits, since a new orbit costs a new table and a new certificate.
_PUSH_SHARE, _LEAST_DRIFT, _MOST_DRIFT = 0.2, 1e-6, 1e-5
#: The first report replaces the scenario's orbit unless it is the same but for rounding.
_ROUNDING = 1e-9
#: While the target keeps to its orbit, it is looked at once in this angle of that orbit.
_LOOK_RAD = 0.02
#: A new orbit is the median of at least and at most so many reports, and is taken only if it
#: differs from the old by this many of its standard errors.
_LEAST_REPORTS, _MOST_REPORTS, _STANDARD_ERRORS = 5, 15, 3.0
#: For Gaussian noise, the median's standard error is this many median deviations over √n.
_MEDIAN_ERROR = 1.2533 * 1.4826
#: The reference is tabulated afresh when it is this many orbits older than the deadline.
_WORN_ORBITS = 3


class TargetFilter:
    """Says when the reference orbit needs replacing, and by what. `fault` refuses the fix."""

    def __init__(self, scenario: Scenario, alerts: Alerts) -> None:
        self._alerts, self._stuck = alerts, False
        self._scenario, orbit = scenario, scenario.orbit
        self._earth = math.isclose(orbit.mu_m3ps2, EARTH_MU_M3PS2, rel_tol=1e-4)
        self._worn_s = scenario.timing.duration_s + _WORN_ORBITS * orbit.period_s
        self._residuals: deque[tuple[float, Array]] = deque(maxlen=_MOST_REPORTS)
        self._previous: Fix | None = None
        self._due_s, self._heard = -math.inf, False
        self.fault: str | None = None
        #: Whether the reference rests on a single report, which no other has borne out yet.
        self.unconfirmed = False

    def take(self, fix: Fix, reference: Reference) -> Array | None:
        """The target's state at the fix's time, if the reference should start again from it."""
        worn = fix.time_s - reference.start_s > self._worn_s
        previous, self._previous = self._previous, fix
        if fix.target is None:
            self.fault = None
        elif fix.time_s >= self._due_s or worn:
            self._due_s = -math.inf
            self.fault = self._fault(fix, previous, reference)
            usable = self.fault is None and not self._is_stuck(fix, previous)
            if usable and (target := self._filtered(fix, reference)) is not None:
                return target
        return reference.at(fix.time_s).target if worn else None

    def rebased(self, from_reports: bool) -> None:
        """The reference has started again: from the reports, or from the scenario's orbit."""
        self._residuals.clear()
        self.unconfirmed, self._heard = self.unconfirmed and from_reports, from_reports

    def _fault(self, fix: Fix, previous: Fix | None, reference: Reference) -> str | None:
        assert fix.target is not None
        if self._earth:
            expected = reference.at(fix.time_s).target
            missing = expected[3:] - fix.target[3:]
            settled = self._heard and not (self.unconfirmed or self.fault)
            if settled and (np.array(lengths(expected - fix.target)) <= _near(expected)).all():
                return None
            # Against an orbit that it is known to be on, one report is enough to tell.
            spin = earth_spin_mps(fix.target)
            if norm(missing - spin) < 0.1 * norm(spin):
                return EARTH_FIXED
            if previous is not None and previous.target is not None:
                pair = np.array([previous.target, fix.target])
                step_s = fix.time_s - previous.time_s
                if is_earth_fixed(reference.gravity, pair, step_s, self.fault == EARTH_FIXED):
                    return EARTH_FIXED
        return target_fault(self._scenario.orbit, fix.target)

    def _is_stuck(self, fix: Fix, previous: Fix | None) -> bool:
        """Whether the reports stand still. The orbit from before then is the better guess."""
        if previous is None or previous.target is None or fix.target is None:
            return False
        flown_m = lengths(fix.target - previous.target)[0]
        span_s = min(fix.time_s - previous.time_s, 1 / _pace(fix.target))
        stuck, self._stuck = self._stuck, flown_m < lengths(fix.target)[1] * span_s / 2
        if self._stuck and not stuck:
            self._alerts.add("the target's state has frozen: following its last orbit")
        return self._stuck

    def _filtered(self, fix: Fix, reference: Reference) -> Array | None:
        assert fix.target is not None
        frame = reference.at(fix.time_s)
        residual, sizes = fix.target - frame.target, np.array(lengths(frame.target))
        drift = max(lengths(residual) / sizes)
        if not self._heard:
            self._heard, self.unconfirmed = True, drift > _ROUNDING
            return fix.target if self.unconfirmed else None
        self.unconfirmed = False
        self._residuals.append((fix.time_s, residual))
        allowed, push_mps2 = _MOST_DRIFT, self._scenario.errors.acceleration_mps2
        if push_mps2:
            tidal_mps2 = 10 * float(frame.rate) ** 2 * (lengths(fix.state)[0] + 1.0)
            allowed = min(max(_PUSH_SHARE * push_mps2 / tidal_mps2, _LEAST_DRIFT), _MOST_DRIFT)
        if drift <= allowed:
            self._due_s = fix.time_s + _LOOK_RAD / float(frame.rate)
            return None
        if len(self._residuals) < _LEAST_REPORTS:
            return None
        # Each residual is a free motion about the reference, so it is carried to the present.
        times, residuals = map(np.array, zip(*self._residuals, strict=True))
        frames = reference.frames(times)
        constants = apply(frames.inverse, apply(hill_matrix(frames.target), residuals))
        carried = constants @ (offset_matrix(frame.target) @ frame.basis).T
        median = np.median(carried, axis=0)
        error = _MEDIAN_ERROR * np.median(np.abs(carried - median), axis=0) / math.sqrt(len(times))
        sure = np.array(lengths(median)) - _STANDARD_ERRORS * np.array(lengths(error))
        return frame.target + median if (sure > allowed * sizes).any() else None


def _near(target: Array) -> Array:
    """A report this near to a confirmed orbit is on it, whatever else might be asked of it."""
    return _LEAST_DRIFT * np.array(lengths(target))


def _pace(target: Array) -> float:
    radius_m, speed_mps = lengths(target)
    return speed_mps / radius_m

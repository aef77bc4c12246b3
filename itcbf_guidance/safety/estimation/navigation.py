"""What guidance believes of the chaser, and how far it trusts the fixes.

One fix that contradicts the dynamics is set aside. A second puts the fixes in doubt: guidance goes
back to an estimate from before the fault, and carries it on through its own burns alone. The fixes
are then on probation, until they have agreed with the dynamics for long enough to show that they
would have been caught.
"""

import math
from dataclasses import dataclass, replace

from ...orbit.arrays import lengths
from ...orbit.reference import Reference
from ...scenario.model import Errors, Scenario
from ..alerts import Alerts
from ..monitors.burns import BurnLog
from ..monitors.residuals import GAUSSIAN_TAIL, Residual, has_moved, numerical_allowance, residual
from ..values import BurnTiming, Estimate, Fix, Schedule
from .fix_filter import Check, FixFilter

#: An outlier is a lone one if this many good fixes came before it.
_LONE_AFTER_FIXES = 10
#: The fixes are given this many dwells, or seconds, to agree again before the fault latches.
_PATIENCE_DWELLS, _PATIENCE_S = 6, 120.0
#: So many unexplained faults within so many times the patience latch it too.
_RELAPSES, _RELAPSE_SPAN = 3, 10
#: Probation lasts this many fixes at the least, and this many times as long as the fault took to
#: show. Noise can hide a fault for twice the sum of two bounds, or show it at once.
_PROBATION_FIXES, _PROBATION_FACTOR = 2, 3
#: A natural force that the model leaves out, such as drag or sunlight, is below this.
_LARGEST_PUSH_MPS2 = 1e-4
#: The push that is allowed for, over the one that was measured.
_PUSH_MARGIN = 1.25
#: Understated bounds are widened by up to this part of the range and of the speed. The widening
#: halves in this many dwells, and takes twice as long each time that it turns out to be needed.
_MOST_WIDENING, _HALF_LIFE_DWELLS = 0.02, 4


@dataclass(eq=False)
class _Probation:
    """The fixes since `first`, on trial. `fault` is the residual that began the trial."""

    began_s: float
    filter: FixFilter
    first: Estimate
    fault: Residual
    needed_s: float = 0.0
    fixes: int = 0
    #: Whether the fixes have changed, as frozen ones would not.
    live: bool = False
    #: Whether positions and velocities may have parted, which wider bounds would only hide.
    diverged: bool = False
    #: Whether wider bounds or a larger push account for the fault.
    explained: bool = False
    #: That push. Dead reckoning takes it up only with the fixes that showed it.
    push_mps2: float = 0.0


class Navigation:
    """`contradiction` says how the fixes break the assumptions, for as long as they do.

    `push_mps2` is an acceleration that the fixes have shown, if `errors` understates it.
    """

    def __init__(
        self,
        scenario: Scenario,
        reference: Reference,
        timing: BurnTiming,
        log: BurnLog,
        alerts: Alerts,
        check: Check,
    ) -> None:
        self._scenario, self.reference, self._timing = scenario, reference, timing
        self._log, self._alerts, self._check = log, alerts, check
        self._patience_s = max(_PATIENCE_DWELLS * scenario.timing.dwell_time_s, _PATIENCE_S)
        self._filter: FixFilter | None = None
        self._trusted: Estimate | None = None
        self._probation: _Probation | None = None
        self._newest: Estimate | None = None
        self._previous: Estimate | None = None
        self._good_fixes = _LONE_AFTER_FIXES
        self._faults_s: list[float] = []
        self._pushed_s = -math.inf
        self._widening, self._widenings = (0.0, 0.0), 0
        self.push_mps2 = 0.0
        self.contradiction: str | None = None
        self.latched = False

    @property
    def started(self) -> bool:
        return self._filter is not None

    @property
    def in_doubt(self) -> bool:
        return self._probation is not None

    @property
    def newest(self) -> Estimate | None:
        """The last fix that was used or judged, with its bounds."""
        return self._newest

    @property
    def oldest_s(self) -> float:
        """The earliest time that navigation might go back to."""
        if self._filter is None:
            return -math.inf
        return min(self._filter.estimator.history.first_s, self._basis_s)

    def estimate(self, tightest: bool = False) -> tuple[Estimate, Schedule]:
        """The best estimate that is trusted, and the burns since. It may find a contradiction."""
        self.flush()
        assert self._filter is not None
        self._filter.estimator.tighten()
        estimate = self._trusted or self._filter.estimator.snapshot(tightest)
        return estimate, self._log.pending(estimate.time_s)

    def at(self, time_s: float) -> Estimate:
        """The trusted estimate, carried on to just before any burn at `time_s`."""
        self.flush()
        assert self._filter is not None
        return (self._filter if self._trusted is None else self._start(self._trusted)).at(time_s)

    def flush(self) -> None:
        if self._filter and not self._probation and (found := self._filter.flush()):
            self._reject(found)

    def bounded(self, fix: Fix, errors: Errors) -> Estimate:
        """A fix with its error bounds. Those of `errors` go by the true range, which is unknown."""
        seen_m = math.dist(fix.state[:3].tolist(), errors.range_from_m)
        position, velocity = fix.position_error_m, fix.velocity_error_mps
        if position is None:
            range_m = (seen_m + errors.position_m) / (1 - errors.position_fraction)
            position = errors.position_m + errors.position_fraction * range_m
        if velocity is None:
            velocity = errors.velocity_mps + errors.velocity_per_s * (seen_m + position)
        wider = self._widening
        return Estimate(fix.time_s, fix.state, position + wider[0], velocity + wider[1])

    def take(self, fix: Fix, errors: Errors) -> None:
        """Use a well-formed fix that is newer than the last, whose bounds follow `errors`."""
        if self._log.hides(fix.time_s) and self._filter:
            return
        if any(self._widening) and self._newest and not self._probation:
            dwells = (fix.time_s - self._newest.time_s) / self._scenario.timing.dwell_time_s
            fade = 0.5 ** (dwells / _HALF_LIFE_DWELLS * 0.5 ** max(self._widenings - 1, 0))
            self._widening = self._widening[0] * fade, self._widening[1] * fade
        bounded = self.bounded(fix, errors)
        self._previous, self._newest = self._newest, bounded
        stated = fix.position_error_m is None and fix.velocity_error_mps is None
        tail = 1.0 if stated else GAUSSIAN_TAIL
        if self._filter is None:
            self._filter = self._start(bounded, self._check)
        elif self._probation:
            self._try(self._probation, bounded, tail)
        elif found := self._filter.take(bounded, tail, at_once=self._trusted is not None):
            self._reject(found)
        else:
            self._good_fixes += 1
            self._trusted = self.contradiction = None

    def forget_burn(self, time_s: float) -> None:
        """A report has changed a burn. If the estimate is past it, go back to before it."""
        if self._filter and not self._probation and self._filter.estimator.time_s > time_s:
            earlier = self._filter.estimator.history.before(time_s)
            self._filter = self._start(earlier, self._check)

    def restart(self) -> None:
        """Forget the past, and believe the next fix."""
        self._filter = self._trusted = self._probation = self.contradiction = None
        self._good_fixes = _LONE_AFTER_FIXES
        self._alerts.invalidate()

    def unlatch(self) -> None:
        """The operator vouches for the fixes."""
        if self._probation:
            self.restart()
        self.latched, self._faults_s = False, []
        self._widening, self._widenings = (0.0, 0.0), 0

    def can_rebase(self, time_s: float) -> bool:
        """Whether the trusted estimate has come as far as a reference that starts at `time_s`."""
        self.flush()
        return self._filter is None or (not self._trusted and self._basis_s >= time_s)

    def rebase(self, reference: Reference) -> None:
        self.reference = reference
        if self._filter:
            self._filter.rebase(reference)

    def adopt(self, scenario: Scenario) -> None:
        """Go on under other error bounds."""
        self.flush()
        self._scenario = scenario
        if self._filter:
            self._filter.estimator.push_mps2 = self._push_mps2
        if trial := self._probation:
            trial.filter.estimator.push_mps2 = max(self._push_mps2, trial.push_mps2)

    @property
    def _basis_s(self) -> float:
        assert self._filter is not None
        return (self._trusted or self._filter.estimator).time_s

    @property
    def _push_mps2(self) -> float:
        return max(self._scenario.errors.acceleration_mps2, self.push_mps2)

    def _start(self, fix: Estimate, check: Check | None = None) -> FixFilter:
        line = FixFilter(self._scenario, self.reference, self._timing, self._log, fix, check)
        line.estimator.push_mps2 = self._push_mps2
        return line

    def _reject(self, found: Residual) -> None:
        """The fault may be twice as old as the estimate that showed it, so go back that far."""
        fix = self._newest
        assert self._filter is not None and fix is not None
        earlier = self._filter.estimator.history.before(fix.time_s - 2 * found.age_s)
        if self._trusted is None or earlier.time_s < self._trusted.time_s:
            self._trusted = earlier
        lone, self._good_fixes = self._good_fixes >= _LONE_AFTER_FIXES, 0
        if lone and math.isfinite(found.gap_m):
            self.contradiction = f"{found}: setting this one aside"
            self._alerts.add(self.contradiction)
            return
        self._log.assume_fired(self._trusted.time_s)
        self.contradiction = f"the fixes are in doubt: {found}"
        self._alerts.invalidate(
            f"{found}: flying the fallback from before {self._trusted.time_s:g} s",
            after_s=self._trusted.time_s,
        )
        self._begin(_Probation(fix.time_s, self._filter, fix, found), fix, found)

    def _begin(self, trial: _Probation, fix: Estimate, found: Residual) -> None:
        """Start, or start again, from a fix; with wider bounds, if they would explain the fault."""
        previous = self._previous or fix
        jumped = has_moved(fix, previous)
        moved = jumped or has_moved(fix, found.earlier, slack=1.0)
        needed_s = _PROBATION_FACTOR * found.age_s
        if moved and found.push_mps2 < _LARGEST_PUSH_MPS2:
            # Once, it may have been a small manoeuvre of the target.
            if fix.time_s - self._pushed_s < self._scenario.orbit.period_s:
                trial.push_mps2 = _PUSH_MARGIN * max(
                    found.push_mps2, trial.push_mps2, self._push_mps2
                )
            self._pushed_s, trial.explained, needed_s = fix.time_s, True, 0.0
        elif jumped and not trial.diverged and (wider := self._widen(fix, found)):
            # A velocity that is wrong by more than may be put down to noise must have time to show.
            shown_s = 2 * wider.position_error_m / self._most_widening(fix)[1]
            fix, trial.explained, needed_s = wider, True, min(needed_s, _PROBATION_FACTOR * shown_s)
        elif found.gap_mps > 0 and math.isfinite(found.gap_m):
            # The positions must bear out a new velocity, which takes them this long.
            noise_m = fix.position_error_m + numerical_allowance(lengths(fix.state)[0])[0]
            needed_s = _PROBATION_FACTOR * 2 * noise_m / found.miss_mps
            trial.diverged, trial.explained = True, False
        else:
            trial.diverged, trial.explained = trial.diverged or not jumped, False
        trial.filter, trial.first, trial.fault = self._start(fix), fix, found
        trial.filter.estimator.push_mps2 = max(self._push_mps2, trial.push_mps2)
        trial.needed_s = min(max(trial.needed_s, needed_s), self._patience_s / 2)
        trial.fixes, trial.live, self._probation = 0, moved, trial

    def _try(self, trial: _Probation, fix: Estimate, tail: float) -> None:
        if found := trial.filter.take(fix, tail, at_once=True):
            self._begin(trial, fix, found)
        else:
            trial.fixes += 1
            trial.live = trial.live or has_moved(fix, trial.first)
            served = fix.time_s - trial.first.time_s >= trial.needed_s
            if trial.live and served and trial.fixes >= _PROBATION_FIXES and self._pass(trial, fix):
                return
        if fix.time_s - trial.began_s > self._patience_s:
            self._latch("the fixes go on contradicting the dynamics")

    def _pass(self, trial: _Probation, fix: Estimate) -> bool:
        """Trust the fixes again, unless they have been trusted in vain too often."""
        since_s = trial.began_s - _RELAPSE_SPAN * self._patience_s
        if not trial.explained:
            self._faults_s = sorted({trial.began_s, *(t for t in self._faults_s if t > since_s)})
            if len(self._faults_s) >= _RELAPSES:
                self._latch("the fixes have contradicted the dynamics again and again")
                return False
        # No force moves a body at once, so a step in position is an error of the fixes.
        step = residual(fix, self.at(fix.time_s), fix)
        if step and not trial.explained and step.gap_mps <= 0:
            most_m = self._most_widening(fix)[0]
            self._widening = min(self._widening[0] + step.gap_m, most_m), self._widening[1]
            trial.filter = self._start(
                replace(fix, position_error_m=fix.position_error_m + self._widening[0])
            )
        if trial.push_mps2:
            self._allow_push(trial.push_mps2)
        self._filter, self._filter.check = trial.filter, self._check
        self._filter.estimator.push_mps2 = self._push_mps2
        self._trusted = self._probation = self.contradiction = None
        self._alerts.invalidate("the fixes agree with the dynamics, and are trusted again")
        return True

    def _latch(self, why: str) -> None:
        if not self.latched:
            self._alerts.add(f"{why}: the fault is latched until `resume`")
        self.latched = True

    def _allow_push(self, push_mps2: float) -> None:
        self.push_mps2, measured_mps2 = push_mps2, push_mps2 / _PUSH_MARGIN
        self._alerts.invalidate(
            f"the fixes show an unmodelled acceleration of about {measured_mps2:.2g} m/s², more "
            f"than errors.acceleration_mps2: allowing for {self.push_mps2:.2g} from now on"
        )

    def _widen(self, fix: Estimate, found: Residual) -> Estimate | None:
        """The fix with bounds that cover the residual, if it is as small as noise might be."""
        most = self._most_widening(fix)
        wider = self._widening[0] + found.gap_m, self._widening[1] + found.gap_mps
        if wider[0] > most[0] or wider[1] > most[1]:
            return None
        self._widening, self._widenings = wider, self._widenings + 1
        bounds = fix.position_error_m + found.gap_m, fix.velocity_error_mps + found.gap_mps
        return Estimate(fix.time_s, fix.state, *bounds)

    def _most_widening(self, fix: Estimate) -> tuple[float, float]:
        range_m, speed_mps = lengths(fix.state)
        size_m = range_m + self._scenario.goal.position_tolerance_m
        speed_mps += size_m * 2 * math.pi / self._scenario.orbit.period_s
        return _MOST_WIDENING * size_m, _MOST_WIDENING * speed_mps

"""One line of belief about the chaser: an estimator, fed only with fixes that agree with it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...orbit.reference import Reference
from ...scenario.model import Scenario
from ..monitors.burns import Burn, BurnLog
from ..monitors.residuals import Residual, against_history, has_moved, numerical_allowance, residual
from ..spread import impulse_errors
from ..values import TIME_TOLERANCE_S, BurnTiming, Estimate
from .estimator import Batch, Estimator

#: A further test of a fix, by the held certificate's own error set.
Check = Callable[[Estimate], Residual | None]
#: A batch pays for its coast only if it can hold this many fixes, and never holds more than that.
_LEAST_BATCH, _MOST_BATCH = 3, 64
#: This many fixes in a row in the tail of their distribution are no longer chance.
_TAILS_IN_A_ROW = 4


class FixFilter:
    """Each fix is tested at once against the last estimate's coast, which is cheap. Those that
    pass wait in a batch, which is tested against the history and absorbed when the coast ends,
    a burn comes or the estimate is needed.

    With no `check` the fixes are not trusted, and so have no say in whether a burn fired.
    """

    def __init__(
        self,
        scenario: Scenario,
        reference: Reference,
        timing: BurnTiming,
        log: BurnLog,
        fix: Estimate,
        check: Check | None = None,
    ) -> None:
        self._scenario, self._reference, self._timing, self._log = scenario, reference, timing, log
        self.estimator = Estimator(reference, scenario.errors.acceleration_mps2, fix)
        self.check = check
        self._absorbed = self._newest = fix
        self._tail, self._tails = 1.0, 0
        self._batch: Batch | None = None
        self._unseen: Estimate | None = None

    def rebase(self, reference: Reference) -> None:
        self._reference, self._batch = reference, None
        self.estimator.rebase(reference)

    def take(self, fix: Estimate, tail: float, at_once: bool = False) -> Residual | None:
        """Use a fix, or say how it fails. Up to `tail` times its bounds, it is only left out."""
        if not at_once:
            if self._batch and not _has_room(self._batch, fix) and (found := self.flush()):
                return found
            if self._queue(fix):
                self._tail, self._tails = tail, 0
                return None
        return self.flush() or self._take_alone(fix, tail)

    def flush(self) -> Residual | None:
        """Absorb the batch, unless the history contradicts it."""
        batch, self._batch, fix = self._batch, None, self._newest
        if batch is None or not batch.rows:
            return None
        self.estimator.coast(fix.time_s)
        found = self._against_the_past(_widened(fix, self._tail))
        if found is None:
            self.estimator.absorb(fix, self._tail, batch)
            self._absorbed = self.estimator.snapshot()
        return found

    def at(self, time_s: float) -> Estimate:
        """The estimate carried on through the pending burns, to just before any at `time_s`."""
        self.estimator.tighten()
        ahead = self.estimator.fork()
        for burn in self._due(time_s):
            self._apply(ahead, burn)
        ahead.coast(time_s)
        return ahead.snapshot(tightest=True)

    def _due(self, time_s: float) -> list[Burn]:
        burns = self._log.since(self.estimator.time_s)
        return [burn for burn in burns if burn.time_s < time_s - TIME_TOLERANCE_S]

    def _queue(self, fix: Estimate) -> bool:
        """Add a fix to the batch, if it passes a test that is stricter than the full one."""
        if self._due(fix.time_s):
            return False
        if self._batch is None:
            if self.estimator.step_s < _LEAST_BATCH * (fix.time_s - self.estimator.time_s):
                return False
            self._batch = Batch(self.estimator.coast_ahead())
        coast = self._batch.coast
        start, age_s = coast.start, fix.time_s - coast.start.time_s
        state = fix.state.tolist()
        miss = [seen - due for seen, due in zip(state, coast.state(fix.time_s), strict=True)]
        gained = self.estimator.push_mps2 * age_s
        spare_m, spare_mps = numerical_allowance(math.hypot(*state[:3]))
        reach_m = start.position_error_m + (start.velocity_error_mps + gained / 2) * age_s
        speed_mps = start.velocity_error_mps + gained
        if (
            math.hypot(*miss[:3]) > reach_m + fix.position_error_m + spare_m
            or math.hypot(*miss[3:]) > speed_mps + fix.velocity_error_mps + spare_mps
        ):
            return False
        self._batch.rows.append((fix.time_s, fix.position_error_m, fix.velocity_error_mps, *miss))
        self._newest = fix
        return True

    def _take_alone(self, fix: Estimate, tail: float) -> Residual | None:
        estimator, earlier, loose = self.estimator, self._absorbed, _widened(fix, tail)
        previous, self._newest = self._newest, fix
        due = self._due(fix.time_s)
        for burn in due:
            if self.check and burn is due[-1] and burn.status == "commanded":
                if found := self._judge(burn, loose, previous):
                    return found
            else:
                self._apply(estimator, burn)
        estimator.coast(fix.time_s)
        expected = estimator.snapshot()
        if found := residual(loose, expected, earlier) or self._against_the_past(loose):
            return found
        if tail > 1 and (found := residual(fix, expected, earlier)):
            self._tails += 1
            return found if self._tails >= _TAILS_IN_A_ROW else None
        estimator.absorb(fix, tail)
        self._absorbed, self._tails = estimator.snapshot(), 0
        return None

    def _against_the_past(self, fix: Estimate) -> Residual | None:
        found = against_history(fix, self.estimator.predictions())
        return found or (self.check(fix) if self.check else None)

    def _judge(self, burn: Burn, fix: Estimate, previous: Estimate) -> Residual | None:
        """With no report on a burn, only the next fix can tell whether it fired."""
        without, within = self.estimator.fork(), self.estimator.fork()
        self._apply(within, burn)
        misses = []
        for hypothesis in (without, within):
            hypothesis.coast(fix.time_s)
            misses.append(residual(fix, hypothesis.snapshot(), self._absorbed))
        if misses[0] or not misses[1]:
            self._apply(self.estimator, burn, unconfirmed=misses[0] is None)
            if misses[0] and not misses[1]:
                self._unseen = None
                self._log.confirmed()
            return None
        if self._unseen is not None and not has_moved(fix, self._unseen):
            # Dead thrusters and frozen fixes look alike, and only the second makes burns harmful.
            age_s = fix.time_s - self._unseen.time_s
            self._log.assume_fired(self._unseen.time_s)
            return replace(misses[1], earlier=self._unseen, age_s=age_s, gap_m=math.inf)
        burn.status, self._unseen = "unseen", previous
        text = f"the fixes show that the burn at {burn.time_s:g} s did not fire"
        self._log.failed(text, lasting=not has_moved(fix, previous))
        return None

    def _apply(self, estimator: Estimator, burn: Burn, unconfirmed: bool = False) -> None:
        estimator.coast(burn.time_s)
        scenario, frame = (
            replace(self._scenario, errors=burn.errors),
            self._reference.at(burn.time_s),
        )
        size = np.array(math.hypot(*burn.impulse_mps))
        error, shift = impulse_errors(scenario, self._timing, size, float(frame.radius_m), frame)
        estimator.burn(burn.impulse_mps, float(error), float(shift), unconfirmed)


def _has_room(batch: Batch, fix: Estimate) -> bool:
    end_s = batch.coast.start.time_s + batch.coast.span_s
    return fix.time_s <= end_s and len(batch.rows) < _MOST_BATCH


def _widened(fix: Estimate, factor: float) -> Estimate:
    bounds = factor * fix.position_error_m, factor * fix.velocity_error_mps
    return fix if factor == 1 else Estimate(fix.time_s, fix.state, *bounds)

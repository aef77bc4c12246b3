"""What guidance knows of the chaser: checked fixes, its own burns, and the estimate from both."""

import math
from dataclasses import dataclass

import numpy as np

from ...orbit.arrays import Array, lengths, norm
from ...scenario.limits import MAX_ORBITS
from ...scenario.model import Scenario
from ..alerts import Alerts
from ..situation import reference_for
from ..spread import impulse_errors
from ..values import TIME_TOLERANCE_S, BurnTiming, Estimate, Fix, Schedule
from .estimator import Estimator

#: A target this far from its predicted orbit, as a part of its radius or speed, gets a new one.
_TARGET_DRIFT = 1e-5


@dataclass
class _Burn:
    time_s: float
    commanded_mps: Array
    fired_mps: Array | None = None


class Navigation:
    """Feeds the estimator. `alerts` hears of everything that the certificate did not expect."""

    def __init__(
        self,
        scenario: Scenario,
        burn_timing: BurnTiming,
        settle_s: float,
        last_burn_s: float,
        alerts: Alerts,
    ) -> None:
        self._scenario, self._burn_timing, self._settle_s = scenario, burn_timing, settle_s
        self._alerts = alerts
        # What a burn before this object's time did is not known, so the first fix must show it.
        self._unseen_s = last_burn_s + burn_timing.longest_s(scenario) + settle_s
        self.reference = reference_for(scenario, 0.0, scenario.orbit.target_state())
        self._estimator: Estimator | None = None
        self._burns: list[_Burn] = []
        self.fix: Fix | None = None
        self.contradicted_s = -math.inf
        self._excess, self._wild = (0.0, 0.0), False

    @property
    def pending(self) -> Schedule:
        """Burns that no fix has shown yet."""
        impulses = [self._impulse(burn) for burn in self._burns]
        return Schedule(
            np.array([burn.time_s for burn in self._burns]), np.reshape(impulses, (-1, 3))
        )

    def estimate(self) -> Estimate:
        assert self._estimator is not None
        return self._estimator.estimate()

    def commanded(self, time_s: float, impulse_mps: Array) -> None:
        self._burns.append(_Burn(time_s, impulse_mps))

    def overheard(self, time_s: float, impulse_mps: Array) -> None:
        """A burn that was not commanded. If a later fix is already in, that has shown it."""
        if self._estimator is None:
            self._unseen_s = time_s + self._burn_timing.longest_s(self._scenario) + self._settle_s
        elif time_s >= self._estimator.time_s:
            self._burns.append(_Burn(time_s, impulse_mps, impulse_mps))

    def fired(self, time_s: float, impulse_mps: Array) -> bool:
        """Take the driver's report on a burn. True if it says that the burn did not fire."""
        half_sample = self._scenario.timing.sample_period_s / 2
        burn = next((b for b in self._burns if abs(b.time_s - time_s) < half_sample), None)
        if burn is None or burn.fired_mps is not None:
            return False
        burn.fired_mps = impulse_mps
        if not impulse_mps.any():
            self._burns.remove(burn)
            self._alerts.invalidate(f"the burn at {burn.time_s:g} s did not fire")
        elif self._impulse(burn) is impulse_mps:
            self._alerts.invalidate(
                f"the burn at {burn.time_s:g} s missed its command by more than `errors` allows"
            )
        return not impulse_mps.any()

    def take(self, fix: Fix) -> str | None:
        """Use a fix, or say what is wrong with it."""
        if fault := self._untimely(fix):
            return fault
        repeated = self.fix is not None and fix.time_s <= self.fix.time_s + TIME_TOLERANCE_S
        if repeated:
            return None
        self._follow_target(fix)
        elapsed = fix.time_s - self.fix.time_s if self.fix else 0.0
        self.fix = fix
        if any(self._excess):
            fade = 0.5 ** (elapsed / (4 * self._scenario.timing.dwell_time_s))
            self._excess = (self._excess[0] * fade, self._excess[1] * fade)
        if self._estimator is None:
            self._estimator = Estimator(self.reference, self._scenario.errors, self._bounded(fix))
        elif not any(self._hides(burn, fix.time_s) for burn in self._burns):
            self._combine(self._estimator, fix)
        return None

    def _untimely(self, fix: Fix) -> str | None:
        if self.fix is not None and fix.time_s < self.fix.time_s - TIME_TOLERANCE_S:
            return "the fix is out of order: it is older than the one before"
        if fix.time_s <= self._unseen_s:
            return "restarted, and waiting for a fix from after the last burn"
        scenario, elapsed_s = self._scenario, fix.time_s - self.reference.start_s
        if not -0.1 < elapsed_s / scenario.orbit.period_s < 2 * MAX_ORBITS:
            return "the fix is too far from time 0: times are seconds from the scenario's start"
        return None

    def _follow_target(self, fix: Fix) -> None:
        scenario, first = self._scenario, self._estimator is None
        age_s = fix.time_s - self.reference.start_s
        worn = age_s > scenario.timing.duration_s + 3 * scenario.orbit.period_s
        if fix.target is None and not worn:
            return
        expected = self.reference.at(fix.time_s).target
        target = expected if fix.target is None else fix.target
        (position, velocity), (radius, speed) = lengths(target - expected), lengths(expected)
        if worn or max(position / radius, velocity / speed) > (1e-9 if first else _TARGET_DRIFT):
            if self._estimator is not None and not self._burns:
                self._estimator.coast(fix.time_s)
            elif not first:
                return
            self.reference = reference_for(scenario, fix.time_s, target)
            if self._estimator is not None:
                self._estimator.rebase(self.reference)
                self._alerts.invalidate()

    def _bounded(self, fix: Fix) -> Estimate:
        """A fix with its error bounds. Those of `errors` go by the true range, which is unknown."""
        errors = self._scenario.errors
        seen_m = math.hypot(*fix.state[:3].tolist())
        range_m = (seen_m + errors.position_m) / (1 - errors.position_fraction)
        position, velocity = fix.position_error_m, fix.velocity_error_mps
        if position is None:
            position = errors.position_m + errors.position_fraction * range_m
        if velocity is None:
            velocity = errors.velocity_mps + errors.velocity_per_s * (seen_m + position)
        return Estimate(
            fix.time_s, fix.state, position + self._excess[0], velocity + self._excess[1]
        )

    def _hides(self, burn: _Burn, time_s: float) -> bool:
        """Whether a fix at this time may show the burn only in part."""
        size = float(norm(burn.commanded_mps))
        end_s = burn.time_s + self._burn_timing.duration_s(size) + self._settle_s
        # In lockstep a fix at the burn's own time comes before it. Otherwise nobody can say.
        start_s = burn.time_s + (-TIME_TOLERANCE_S if self._settle_s else TIME_TOLERANCE_S)
        return bool(start_s < time_s < end_s - TIME_TOLERANCE_S)

    def _impulse(self, burn: _Burn) -> Array:
        """The command, which the error bounds are about, unless the report shows them broken."""
        errors, fired = self._scenario.errors, burn.fired_mps
        allowed = errors.impulse_mps + errors.impulse_fraction * norm(burn.commanded_mps) + 1e-9
        broken = fired is not None and norm(fired - burn.commanded_mps) > allowed
        return fired if broken and fired is not None else burn.commanded_mps

    def _combine(self, estimator: Estimator, fix: Fix) -> None:
        bounded = self._bounded(fix)
        while self._burns and self._burns[0].time_s < fix.time_s - TIME_TOLERANCE_S:
            burn = self._burns.pop(0)
            estimator.coast(burn.time_s)
            impulse = self._impulse(burn)
            error, shift = impulse_errors(
                self._scenario,
                self._burn_timing,
                norm(impulse),
                float(self.reference.at(burn.time_s).radius_m),
            )
            if burn.fired_mps is None and not self._burns[:1]:
                # With no report, only the fix can tell whether the burn fired.
                without, within = estimator.fork(), estimator.fork()
                within.burn(impulse, float(error), float(shift))
                if self._fits(without, bounded):
                    if not self._fits(within, bounded):
                        self._alerts.invalidate(
                            f"the fixes show that the burn at {burn.time_s:g} s did not fire"
                        )
                        continue
                    error = error + norm(impulse)
            estimator.burn(impulse, float(error), float(shift))
        if self._fits(estimator, bounded):
            estimator.absorb(bounded)
            self._wild = False
        else:
            self._contradicted(estimator, fix, bounded)

    def _contradicted(self, estimator: Estimator, fix: Fix, bounded: Estimate) -> None:
        """Start again from a fix that breaks the bounds, and widen them, within limits."""
        gaps = np.maximum(estimator.disagreement(bounded), 0.0)
        text = "the fixes contradict the stated error bounds"
        text += f", by {gaps[0]:.3g} m and {gaps[1]:.3g} m/s"
        self.contradicted_s = fix.time_s
        size_m = float(norm(estimator.state[:3])) + self._scenario.goal.position_tolerance_m
        speed_mps = (
            float(norm(estimator.state[3:])) + size_m * 2 * math.pi / self._scenario.orbit.period_s
        )
        most = 0.02 * np.array([size_m, speed_mps])
        if (gaps > 10 * most).any() and not self._wild:
            self._wild = True
            self._alerts.invalidate(
                f"{text}: holding, and setting this one aside unless the next agrees"
            )
            return
        self._excess = tuple(
            np.minimum(self._excess + gaps, np.maximum(most, self._excess)).tolist()
        )
        self._estimator = Estimator(self.reference, self._scenario.errors, self._bounded(fix))
        self._alerts.invalidate(f"{text}: holding, with wider bounds")

    def _fits(self, estimator: Estimator, fix: Estimate) -> bool:
        """Move on to the fix, and say whether it fits; two flows may differ by a little."""
        estimator.coast(fix.time_s)
        position, velocity = estimator.disagreement(fix)
        if position <= 0 and velocity <= 0:
            return True
        range_m = math.hypot(*fix.state[:3].tolist())
        return position < 1e-3 + 1e-6 * range_m and velocity < 2e-5 + 1e-8 * range_m

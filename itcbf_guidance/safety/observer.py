"""All that guidance knows at a sample, and whether it is fit to act on."""

import math
from dataclasses import replace

from ..orbit.arrays import Array
from ..orbit.reference import Reference
from ..scenario.limits import MAX_ORBITS
from ..scenario.model import Errors, Scenario
from .alerts import Alerts
from .dwell import DwellClock
from .estimation.navigation import Navigation
from .estimation.target import TargetFilter
from .estimation.tracking import Tracking
from .gate import Gate
from .monitors.burns import Burn, BurnLog
from .monitors.inputs import EARTH_FIXED, fix_fault
from .monitors.residuals import Residual
from .situation import HoldRegion, Situation, reference_for
from .values import TIME_TOLERANCE_S, BurnTiming, Estimate, Fix, Latency, Tracks

_STALE_FIX = "the navigation fix is stale"
_STALE_TRACKS = "the tracker has gone silent: its tracks are stale"
#: Input is stale after this many samples and twice the lead, so that one lost message is not.
_STALE_SAMPLES = 2.5


class Observer:
    """Takes the inputs to the estimators and the monitors, and makes the `Situation`.

    fault: what is wrong with the newest fix or tracks, which were therefore not used.
    hold: the region that the gate must keep the chaser in, if there is one.
    """

    def __init__(
        self,
        scenario: Scenario,
        burn_timing: BurnTiming,
        latency: Latency,
        last_burn_s: float,
        gate: Gate,
        alerts: Alerts,
    ) -> None:
        self.scenario = self._stated = scenario
        self._burn_timing, self._gate, self._alerts = burn_timing, gate, alerts
        self._scenarios_orbit = reference_for(scenario, 0.0, scenario.orbit.target_state())
        self.burns = BurnLog(scenario, burn_timing, latency.settle_s, alerts)
        self.navigation = Navigation(
            scenario, self._scenarios_orbit, burn_timing, self.burns, alerts, self._off_certificate
        )
        self.tracking = Tracking(scenario, self._scenarios_orbit, alerts)
        self.dwell, self._target = (
            DwellClock(scenario.timing, last_burn_s),
            TargetFilter(scenario, alerts),
        )
        period = scenario.timing.sample_period_s
        usual_age_s = _STALE_SAMPLES * period + 2 * latency.lead_s
        self.max_age_s = scenario.guidance.max_input_age_s or usual_age_s
        self._settling_s = burn_timing.longest_s(scenario) + latency.settle_s
        # What a burn before this object's time did is not known, so the first fix must show it.
        self._unseen_s = last_burn_s + self._settling_s
        # A sensor that takes over at a waypoint may hear of it only this much later.
        self._handover_s = latency.lead_s + latency.settle_s + period
        self._earlier_errors, self._handed_over_s = scenario.errors, -math.inf
        self._lifted: frozenset[int] = frozenset()
        self._offered: tuple[Fix | None, Tracks | None] = None, None
        self._fix_fault: str | None = None
        self._tracks_fault: str | None = None
        self._callers_fault: str | None = None
        self._nominal: Array | None = None
        self._situation: Situation | None = None
        self._time_s = self._oldest_s = self._quiet_s = -math.inf
        self._new_target: Array | None = None
        self.fix: Fix | None = None
        self.hold: HoldRegion | None = None

    @property
    def fault(self) -> str | None:
        return self._callers_fault or self._fix_fault or self._tracks_fault

    @property
    def waiting(self) -> bool:
        """Whether nothing is wrong but that the first input has yet to come."""
        restarting = self.fix is None and math.isfinite(self._unseen_s)
        return restarting or (self.fault is None and (self.fix is None or self._lacks_tracks))

    @property
    def missing(self) -> str | None:
        """Why there is no fresh input to act on, if there is none."""
        cause = self._missing()
        return cause and (self._callers_fault or cause)

    def _missing(self) -> str | None:
        if self.fix is None or self.fix.time_s < self._oldest_s or not self.navigation.started:
            return self._fix_fault or (_STALE_FIX if self.fix else "no navigation fix has arrived")
        heard_s = self.tracking.time_s
        if heard_s is None:
            absent = "no obstacle tracks have arrived" if self._lacks_tracks else None
            return self._tracks_fault or absent
        if heard_s < self._oldest_s:
            return self._tracks_fault or _STALE_TRACKS
        return self.tracking.unmatched

    @property
    def contradiction(self) -> str | None:
        """What guidance can see that the assumptions rule out, if there is anything."""
        navigation = self.navigation
        if navigation.latched:
            return "the fixes contradicted the dynamics, and the fault is latched until `resume`"
        return navigation.contradiction or self.tracking.contradiction(self._time_s)

    @property
    def needs_recheck(self) -> bool:
        """Whether something has changed that the held certificate assumed."""
        basis = self._gate.basis
        return self._alerts.valid_until_s < (basis.time_s if basis else math.inf)

    def begin(
        self, time_s: float, nominal_mps: Array | None, late_s: float, fault: str | None
    ) -> None:
        """Start a sample, whose input may be `late_s` older than usual without being stale.

        `fault` is what was wrong with a message that the caller could not read.
        """
        self._callers_fault = fault
        self._time_s, self._nominal, self._situation = time_s, nominal_mps, None
        self._oldest_s = time_s - late_s - self.max_age_s - TIME_TOLERANCE_S

    def screen(self, fix: Fix | None) -> Fix | None:
        """The fix, if it is well formed and newer than any before it."""
        if fix is None or fix is self._offered[0]:
            return None
        self._offered = fix, self._offered[1]
        fault = fix_fault(self.scenario, fix)
        if (
            fault is None
            and self.fix is not None
            and fix.time_s <= self.fix.time_s + TIME_TOLERANCE_S
        ):
            return None
        self._fix_fault = fault or self._untimely(fix) or self._follow_target(fix)
        if self._fix_fault:
            return None
        self.fix = fix
        return fix

    def take_fix(self, fix: Fix) -> None:
        navigation = self.navigation
        navigation.take(fix, self._errors_of(fix))
        if self._new_target is not None and navigation.can_rebase(fix.time_s):
            self._rebase(reference_for(self.scenario, fix.time_s, self._new_target))
        if navigation.push_mps2 > self.scenario.errors.acceleration_mps2:
            self._adopt()

    def bounded(self, fix: Fix) -> Estimate:
        return self.navigation.bounded(fix, self._errors_of(fix))

    def take_tracks(self, tracks: Tracks | None) -> None:
        if tracks is None or tracks is self._offered[1]:
            return
        self._offered, heard_s = (self._offered[0], tracks), self.tracking.time_s
        if heard_s is None or not tracks.time_s < heard_s - TIME_TOLERANCE_S:
            fault = self._stamp_fault(tracks.time_s, "the tracks are", _STALE_TRACKS)
            self._tracks_fault = fault or self.tracking.take(tracks)

    def enter(self, errors: Errors, lifted: frozenset[int], hold: HoldRegion | None) -> None:
        """Go on to a part of the mission with these errors, these zones lifted and this hold."""
        self._situation, self.hold = None, hold
        if errors != self._stated.errors:
            self._earlier_errors, self._stated = (
                self._stated.errors,
                replace(self._stated, errors=errors),
            )
            self._handed_over_s = self._time_s + self._handover_s
            self._alerts.invalidate()
        elif lifted == self._lifted:
            return
        self._lifted = lifted
        self._adopt()

    def stay_quiet(self, quiet: bool) -> None:
        """Let no law burn at this sample; or let them again."""
        self._situation, self._quiet_s = None, self._time_s if quiet else -math.inf

    def situation(self) -> Situation:
        """The situation at the sample last begun. Most samples never need it."""
        if self._situation is None:
            timing = self.scenario.timing
            estimate, pending = self.navigation.estimate(tightest=self._in_corridor())
            rested_s = self._quiet_s + timing.sample_period_s - timing.dwell_time_s
            self._situation = Situation(
                self.scenario,
                self.navigation.reference,
                self._time_s,
                estimate,
                self.tracking.forecast,
                pending,
                max(
                    self.dwell.last_burn_s, rested_s if self._quiet_s == self._time_s else -math.inf
                ),
                self._burn_timing,
                self._nominal,
                self.hold,
            )
        return self._situation

    def is_burning(self) -> bool:
        """Whether the last burn may still be under way."""
        return any(
            self._time_s < burn.time_s + self._burn_timing.duration_s(math.hypot(*burn.impulse_mps))
            for burn in self.burns.burns[-1:]
        )

    def commanded(self, time_s: float, impulse_mps: Array) -> None:
        self._situation = None
        self.dwell.start(time_s)
        self.burns.add(Burn(time_s, impulse_mps, self.scenario.errors), self.navigation.oldest_s)

    def fired(self, time_s: float, impulse_mps: Array) -> None:
        """Take the driver's report on a burn; zero means that it did not fire."""
        timing, navigation, self._situation = self.scenario.timing, self.navigation, None
        if not time_s < self._time_s + timing.dwell_time_s and math.isfinite(self._time_s):
            self._alerts.add(f"a burn is reported at {time_s:g} s, far ahead, and is ignored")
        elif burn := self.burns.awaiting_report(time_s):
            before = burn.impulse_mps
            self.burns.report(burn, impulse_mps)
            (self.dwell.fired if impulse_mps.any() else self.dwell.missed)(time_s)
            if burn.impulse_mps is not before or not impulse_mps.any():
                navigation.forget_burn(burn.time_s)
        elif impulse_mps.any() and self.dwell.fired(time_s):
            self._alerts.invalidate(f"a burn that guidance did not command fired at {time_s:g} s")
            if navigation.started:
                navigation.flush()
                burn = Burn(time_s, impulse_mps, self.scenario.errors, "reported")
                self.burns.add(burn, navigation.oldest_s)
            else:
                self._unseen_s = time_s + self._settling_s

    @property
    def _lacks_tracks(self) -> bool:
        return self.tracking.time_s is None and len(self.scenario.obstacles) > len(self._lifted)

    def _stamp_fault(self, stamp_s: float, what: str, stale: str) -> str | None:
        ahead_s = stamp_s - self._time_s
        if ahead_s > TIME_TOLERANCE_S:
            return (
                f"{what} stamped after the time to fire, by {ahead_s:.3g} s: do the clocks agree?"
            )
        return f"{stale}, by {-ahead_s:.3g} s" if stamp_s < self._oldest_s else None

    def _untimely(self, fix: Fix) -> str | None:
        if fault := self._stamp_fault(fix.time_s, "the fix is", _STALE_FIX):
            return fault
        if fix.time_s <= self._unseen_s:
            return "restarted, and waiting for a fix from after the last burn"
        elapsed_s = fix.time_s - self.navigation.reference.start_s
        if not -0.1 < elapsed_s / self.scenario.orbit.period_s < 2 * MAX_ORBITS:
            return "the fix is too far from time 0: times are seconds from the scenario's start"
        return None

    def _follow_target(self, fix: Fix) -> str | None:
        navigation = self.navigation
        self._new_target = self._target.take(fix, navigation.reference)
        if self._new_target is not None and not navigation.started:
            self._rebase(reference_for(self.scenario, fix.time_s, self._new_target))
        elif self._target.fault == EARTH_FIXED and self._target.unconfirmed:
            # The orbit came from such a state too, and so did all that rests on it.
            self.navigation.restart()
            self._gate.release(EARTH_FIXED)
            self._rebase(self._scenarios_orbit)
        return self._target.fault

    def _rebase(self, reference: Reference) -> None:
        self._new_target = None
        self.navigation.rebase(reference)
        self._target.rebased(reference is not self._scenarios_orbit)
        self.tracking.adopt(self.scenario, reference, self._lifted)
        self._alerts.invalidate()

    def _adopt(self) -> None:
        errors = self._stated.errors
        push_mps2 = max(errors.acceleration_mps2, self.navigation.push_mps2)
        self.scenario = replace(self._stated, errors=replace(errors, acceleration_mps2=push_mps2))
        self.navigation.adopt(self.scenario)
        self.tracking.adopt(self.scenario, self.navigation.reference, self._lifted)

    def _errors_of(self, fix: Fix) -> Errors:
        """While one sensor hands over to another, a fix has the bounds of the coarser."""
        errors, earlier = self.scenario.errors, self._earlier_errors
        if fix.time_s > self._handed_over_s:
            return errors
        both = [self.navigation.bounded(fix, each) for each in (errors, earlier)]
        return Errors(
            position_m=max(each.position_error_m for each in both),
            velocity_mps=max(each.velocity_error_mps for each in both),
        )

    def _in_corridor(self) -> bool:
        """Whether contact is ahead, for which the least bound matters more than a smooth guess."""
        goal, corridor = self.scenario.goal, self.scenario.constraints.corridor
        if not (goal.closing_speed_mps and corridor and self.fix):
            return False
        return math.dist(self.fix.state[:3], goal.position_m) < corridor.range_m

    def _off_certificate(self, fix: Estimate) -> Residual | None:
        return None if self.needs_recheck else self._gate.residual(fix)

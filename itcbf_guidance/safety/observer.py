"""All that guidance knows at a sample, and whether it is fit to act on."""

import math

from ..orbit.arrays import Array
from ..scenario.model import Scenario
from .alerts import Alerts
from .dwell import DwellClock
from .estimation.navigation import Navigation
from .estimation.tracking import Tracking
from .monitors.inputs import fix_fault, tracks_fault
from .situation import Situation
from .values import TIME_TOLERANCE_S, BurnTiming, Fix, Latency, Tracks

_STALE_FIX = "the navigation fix is stale"
_STALE_TRACKS = "the tracker has gone silent: its tracks are stale"


class Observer:
    def __init__(
        self,
        scenario: Scenario,
        burn_timing: BurnTiming,
        latency: Latency,
        last_burn_s: float,
        alerts: Alerts,
    ) -> None:
        self._scenario, self._burn_timing, self._alerts = scenario, burn_timing, alerts
        self.navigation = Navigation(scenario, burn_timing, latency.settle_s, last_burn_s, alerts)
        self._tracking = Tracking(scenario, self.navigation.reference, alerts)
        self.dwell = DwellClock(scenario.timing, last_burn_s)
        usual_age_s = 2.5 * scenario.timing.sample_period_s + 2 * latency.lead_s
        self._max_age_s = scenario.guidance.max_input_age_s or usual_age_s
        self._fix: Fix | None = None
        self._tracks: Tracks | None = None
        self._fix_fault: str | None = None
        self._tracks_fault: str | None = None
        self._time_s = -math.inf
        self._nominal: Array | None = None
        self._situation: Situation | None = None

    def read(
        self,
        time_s: float,
        fix: Fix | None,
        tracks: Tracks | None,
        nominal: Array | None,
        late_s: float,
    ) -> str | None:
        """Take in whatever is new, and say what forbids a burn, if anything does.

        Input may be `late_s` older than usual without being stale.
        """
        navigation, tracking = self.navigation, self._tracking
        self._time_s, self._nominal, self._situation = time_s, nominal, None
        oldest_s = time_s - late_s - self._max_age_s - TIME_TOLERANCE_S

        def untimely(stamp_s: float, stale: str) -> str | None:
            if stamp_s > time_s + TIME_TOLERANCE_S:
                return "an input is stamped after the time to fire"
            return stale if stamp_s < oldest_s else None

        if fix is not None and fix is not self._fix:
            fault = fix_fault(self._scenario, fix) or untimely(fix.time_s, _STALE_FIX)
            self._fix, self._fix_fault = fix, fault or navigation.take(fix)
        tracking.follow(navigation.reference)
        if tracks is not None and tracks is not self._tracks:
            fault = tracks_fault(tracks) or untimely(tracks.time_s, _STALE_TRACKS)
            self._tracks, self._tracks_fault = tracks, fault or tracking.take(tracks)
        if fault := self._fix_fault or self._tracks_fault:
            return fault
        if navigation.fix is None:
            return "no navigation fix has arrived"
        if navigation.fix.time_s < oldest_s:
            return _STALE_FIX
        if tracking.tracks is None:
            return "no obstacle tracks have arrived" if self._scenario.obstacles else None
        if tracking.tracks.time_s < oldest_s:
            return _STALE_TRACKS
        return None

    def situation(self) -> Situation:
        """The situation at the sample last read. Most samples never need it."""
        if self._situation is None:
            self._situation = Situation(
                self._scenario,
                self.navigation.reference,
                self._time_s,
                self.navigation.estimate(),
                self._tracking.forecast,
                self.navigation.pending,
                self.dwell.last_burn_s,
                self._burn_timing,
                self._nominal,
            )
        return self._situation

    def commanded(self, time_s: float, impulse_mps: Array) -> None:
        self.dwell.start(time_s)
        self.navigation.commanded(time_s, impulse_mps)

    def fired(self, time_s: float, impulse_mps: Array) -> None:
        """Take the driver's report on a burn; zero means that it did not fire."""
        timing = self._scenario.timing
        if not time_s < self._time_s + timing.dwell_time_s and math.isfinite(self._time_s):
            self._alerts.add(f"a burn is reported at {time_s:g} s, far ahead, and is ignored")
        elif self.navigation.fired(time_s, impulse_mps):
            self.dwell.missed(time_s)
        elif not impulse_mps.any():
            if abs(time_s - self.dwell.last_burn_s) < timing.sample_period_s / 2:
                self._alerts.invalidate(f"the burn at {time_s:g} s did not fire")
        elif self.dwell.fired(time_s):
            self.navigation.overheard(time_s, impulse_mps)
            self._alerts.invalidate(f"a burn that guidance did not command fired at {time_s:g} s")

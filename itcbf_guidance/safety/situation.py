"""Everything that is known when a decision is due."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..orbit.arrays import Array, norm
from ..orbit.reference import Reference
from ..orbit.relative import Trajectory
from ..scenario.model import Scenario
from .clearance import Clearance
from .forecast import Forecast
from .hold_region import ErrorGrowth, HoldRegion, holding_error_mps, least_hold_radius_m
from .values import BurnTiming, Estimate, Schedule, Tracks

__all__ = ["HoldRegion", "Situation", "least_hold_radius_m", "reference_for"]

#: The usual look-ahead is this part of an orbit, up to this time. Longer sees trouble sooner, but
#: the errors, which no fix corrects over it, then take more of every margin.
_LOOKAHEAD_ORBITS, _LOOKAHEAD_S = 0.1, 600.0
#: The time to stop is stretched by this factor, for the thrust that steering takes.
_STOPPING_ALLOWANCE = 1.5
#: A hold's proof spans this many look-aheads at the least, counting the coast to the next review.
HOLD_SPAN = 1.5
#: Over that span the errors may grow by this part of a hold's room. The rest is for drifting in.
_HOLD_ERROR_SHARE = 0.25
#: A hold's look-ahead is chosen among this many times.
_HOLD_STEPS = 24


@dataclass(frozen=True, eq=False)
class Situation:
    """What lies behind a decision at the sample time `time_s`.

    `estimate` may be older than `time_s`; `pending` are the burns commanded in between.
    `nominal_mps` is another controller's command for this sample, if there is one.
    `hold` is a region that the chaser must stay in, from now until further notice.
    """

    scenario: Scenario
    reference: Reference
    time_s: float
    estimate: Estimate
    forecast: Forecast
    pending: Schedule = field(default_factory=Schedule)
    last_burn_s: float = -math.inf
    burn_timing: BurnTiming = field(default_factory=BurnTiming)
    nominal_mps: Array | None = None
    hold: HoldRegion | None = None

    @cached_property
    def state(self) -> Array:
        """The chaser's estimated Hill state at `time_s`."""
        if self.estimate.time_s == self.time_s:
            return self.estimate.state.copy()
        return self.fly(Schedule(), self.time_s).state(self.time_s)

    @cached_property
    def target(self) -> Array:
        """The target's inertial state at `time_s`."""
        return self.reference.at(self.time_s).target

    @cached_property
    def tracks(self) -> Tracks:
        """The obstacles at `time_s`, with every column filled in."""
        return self.forecast.tracks(self.time_s)

    @property
    def opportunity_s(self) -> float:
        """The first time at which a burn is allowed."""
        return self.on_grid(max(self.time_s, self.last_burn_s + self.scenario.timing.dwell_time_s))

    @cached_property
    def error_growth(self) -> ErrorGrowth:
        """About how the estimate's position error grows, from the estimate's own time on."""
        return ErrorGrowth.of(self.scenario, self.reference.at(self.time_s), self.estimate)

    @cached_property
    def lookahead_s(self) -> float:
        """How long a continuation must stay safe: ample time to stop, or to step aside.

        In a hold it is no longer than the errors can keep the radius with no new fix.
        """
        stated_s, dwell = self.scenario.guidance.lookahead_s, self.scenario.timing.dwell_time_s
        usual_s = self._escape_s() if stated_s is None else max(stated_s, dwell)
        return self._holding_s(self.hold, usual_s) if self.hold else usual_s

    def _escape_s(self) -> float:
        scenario = self.scenario
        dwell, period = scenario.timing.dwell_time_s, scenario.orbit.period_s
        authority = scenario.thruster.max_impulse_mps / dwell
        widest = float(self.forecast.radius_m.max(initial=0.0))
        if scenario.constraints.corridor:
            widest = max(widest, scenario.constraints.corridor.range_m)
        speed = float(norm(self.estimate.state[3:] + self.pending.impulses_mps.sum(axis=0)))
        escape = _STOPPING_ALLOWANCE * speed / authority + math.sqrt(2 * widest / authority)
        return max(2 * dwell, min(_LOOKAHEAD_ORBITS * period, _LOOKAHEAD_S), min(escape, period))

    def _holding_s(self, hold: HoldRegion, usual_s: float) -> float:
        scenario, growth = self.scenario, self.error_growth
        spans_s = np.geomspace(scenario.timing.dwell_time_s, usual_s, _HOLD_STEPS)
        times = self.time_s + np.append(0.0, spans_s)
        path_m = hold.centre(self.reference, times)[0][:, :3]
        clear_m = Clearance(scenario, self.forecast, times, path_m, 2 * hold.radius_m, times[0])
        clear_m = np.minimum(clear_m.of(path_m), 2 * hold.radius_m)
        if clear_m.min() < clear_m[0] - hold.radius_m:
            return usual_s  # A zone is moving in, and getting out of its way takes the usual time.
        room_m = max(min(hold.radius_m, clear_m.min()) - growth.position_m, 0.0)
        hover_mps2 = hold.hover_mps2(self.reference.at(self.time_s))
        kicks_mps = holding_error_mps(scenario, hover_mps2, HOLD_SPAN * spans_s)
        grown_m = growth.after(HOLD_SPAN * spans_s, kicks_mps) - growth.position_m
        # Off the V-bar, no more than one hop: every further burn has its own drift to be proved.
        kept = (grown_m <= _HOLD_ERROR_SHARE * room_m) & (hover_mps2 * spans_s**2 / 2 <= room_m)
        kept &= hover_mps2 * spans_s <= 2 * scenario.thruster.max_impulse_mps
        return float(spans_s[kept].max(initial=spans_s[0]))

    def on_grid(self, time_s: float, up: bool = True) -> float:
        """The sample time at or after (or before) `time_s`."""
        period = self.scenario.timing.sample_period_s
        ticks = time_s / period
        return (math.ceil(ticks - 1e-6) if up else math.floor(ticks + 1e-6)) * period

    def fly(self, schedule: Schedule, end_s: float) -> Trajectory:
        """The estimated motion under the pending burns and then `schedule`."""
        burns, estimate = self.pending + schedule, self.estimate
        times = np.maximum(burns.times_s, estimate.time_s)
        return Trajectory(
            self.reference, estimate.time_s, estimate.state, times, burns.impulses_mps, end_s
        )


def reference_for(scenario: Scenario, time_s: float, target: Array) -> Reference:
    """The orbit through `target`, tabulated at once as far as the scenario is likely to need."""
    drift_s = max((obstacle.passive_safety_s for obstacle in scenario.obstacles), default=0.0)
    span_s = max(scenario.timing.duration_s - time_s, 0.0) + drift_s
    span_s += 4 * scenario.timing.dwell_time_s + scenario.orbit.period_s / 4
    return Reference(scenario.orbit.field, time_s, target, span_s)

"""Everything that is known when a decision is due."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..orbit.arrays import Array, norm, unit
from ..orbit.reference import Reference
from ..orbit.relative import Trajectory
from ..scenario.model import Corridor, Scenario
from .clearance import Clearance
from .forecast import Forecast
from .hold_region import ErrorGrowth, HoldRegion, holding_error_mps, least_hold_radius_m
from .values import BurnTiming, Estimate, Schedule, Tracks

__all__ = ["HoldRegion", "Situation", "least_hold_radius_m", "reference_for"]

#: The full look-ahead is this part of an orbit, up to this time. Longer sees trouble sooner, but
#: the errors, which no fix corrects over it, then take more of every margin.
_LOOKAHEAD_ORBITS, _LOOKAHEAD_S = 0.1, 600.0
#: The time to stop is stretched by this factor, for the thrust that steering takes.
_STOPPING_ALLOWANCE = 1.5
#: A hold's proof spans this many look-aheads at the least, counting the coast to the next review.
HOLD_SPAN = 1.5
#: The errors may grow by this part of a hold's room, or of the cone's. The rest is for flying in.
_ERROR_SHARE = 0.25
#: The cone shortens the look-ahead within this many times the corridor's range.
_CONE_RANGES = 1.25
#: A hold's look-ahead is chosen among this many times.
_HOLD_STEPS = 24
#: A way out of the cone may need a burn at every dwell, so its length bounds the work of a step.
_MOST_CONE_DWELLS = 30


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

        No fix corrects the errors over it. So in a hold, and in the cone before a port, it ends
        before they would fill the room that there is.
        """
        scenario, full_s = self.scenario, self.full_lookahead_s
        if self.hold:
            return self._holding_s(self.hold, full_s)
        corridor = scenario.constraints.corridor
        if corridor and scenario.goal.closing_speed_mps and scenario.guidance.lookahead_s is None:
            return min(full_s, self._closing_s(corridor))
        return full_s

    @cached_property
    def full_lookahead_s(self) -> float:
        """The look-ahead in open space."""
        scenario = self.scenario
        dwell, period = scenario.timing.dwell_time_s, scenario.orbit.period_s
        if scenario.guidance.lookahead_s is not None:
            return max(scenario.guidance.lookahead_s, dwell)
        authority = scenario.thruster.max_impulse_mps / dwell
        widest = float(self.forecast.radius_m.max(initial=0.0))
        if scenario.constraints.corridor:
            widest = max(widest, scenario.constraints.corridor.range_m)
        escape = _STOPPING_ALLOWANCE * self._speed_mps / authority + math.sqrt(
            2 * widest / authority
        )
        return max(2 * dwell, min(_LOOKAHEAD_ORBITS * period, _LOOKAHEAD_S), min(escape, period))

    @property
    def _speed_mps(self) -> float:
        return float(norm(self.estimate.state[3:] + self.pending.impulses_mps.sum(axis=0)))

    def _closing_s(self, corridor: Corridor) -> float:
        """In the cone, the time for the errors to fill their share of it, or to stop if longer."""
        scenario, speed = self.scenario, self._speed_mps
        goal, errors, dwell = scenario.goal, scenario.errors, scenario.timing.dwell_time_s
        offset, axis = self.estimate.state[:3] - goal.position_m, unit(np.array(corridor.axis))
        along_m, flare = float(offset @ axis), math.tan(math.radians(corridor.half_angle_deg))
        inside = norm(offset - along_m * axis) <= goal.position_tolerance_m + flare * along_m
        if not inside or norm(offset) > _CONE_RANGES * corridor.range_m:
            return math.inf
        # The cone is taken where the chaser will be after a burn now and a stop a dwell later.
        width_m = goal.position_tolerance_m + flare * max(along_m - 2 * speed * dwell, 0.0)
        room_m = _ERROR_SHARE * width_m
        # A chaser at rest has yet to burn up to the closing speed, with that burn's error.
        burn_mps = max([speed, *(goal.closing_speed_mps or ())])
        rate = self.estimate.velocity_error_mps + errors.impulse_mps
        rate += errors.impulse_fraction * burn_mps
        # The root of rate·t + push·t²/2 = room.
        mean_mps = (rate + math.sqrt(rate**2 + 2 * errors.acceleration_mps2 * room_m)) / 2
        burns = math.ceil(_STOPPING_ALLOWANCE * speed / scenario.thruster.max_impulse_mps)
        filled_s = room_m / mean_mps if mean_mps else math.inf
        return max(dwell * max(burns, 1), min(filled_s, _MOST_CONE_DWELLS * dwell))

    def _holding_s(self, hold: HoldRegion, full_s: float) -> float:
        scenario, growth = self.scenario, self.error_growth
        spans_s = np.geomspace(scenario.timing.dwell_time_s, full_s, _HOLD_STEPS)
        times = self.time_s + np.append(0.0, spans_s)
        path_m = hold.centre(self.reference, times)[0][:, :3]
        clearance = Clearance(scenario, self.forecast, times, path_m, 2 * hold.radius_m, times[0])
        clear_m = np.minimum(clearance.of(path_m), 2 * hold.radius_m)
        if clear_m.min() < clear_m[0] - hold.radius_m:
            return full_s  # A zone is moving in, and getting out of its way takes the full time.
        room_m = max(min(hold.radius_m, clear_m.min()) - growth.position_m, 0.0)
        hover = hold.hover_mps2(self.reference.at(self.time_s))
        kicks_mps = holding_error_mps(scenario, hover, HOLD_SPAN * spans_s)
        grown_m = growth.after(HOLD_SPAN * spans_s, kicks_mps) - growth.position_m
        # Off the V-bar, no more than one hop: every further burn has its own drift to be proved.
        kept = (grown_m <= _ERROR_SHARE * room_m) & (hover * spans_s**2 / 2 <= room_m)
        kept &= hover * spans_s <= 2 * scenario.thruster.max_impulse_mps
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

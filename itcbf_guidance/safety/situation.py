"""Everything that is known when a decision is due."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..orbit.arrays import Array, norm
from ..orbit.reference import Reference
from ..orbit.relative import Trajectory
from ..scenario.model import Scenario
from .forecast import Forecast
from .values import BurnTiming, Estimate, Schedule, Tracks


@dataclass(frozen=True, eq=False)
class Situation:
    """The knowledge behind a decision at the sample time `time_s`.

    `estimate` may be older than `time_s`; `pending` are the burns commanded in between.
    `nominal_mps` is another controller's wish for this sample, if there is one.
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
    def lookahead_s(self) -> float:
        """How long a continuation must stay safe: ample time to stop, or to step aside."""
        scenario = self.scenario
        dwell, period = scenario.timing.dwell_time_s, scenario.orbit.period_s
        if scenario.guidance.lookahead_s is not None:
            return max(scenario.guidance.lookahead_s, dwell)
        authority = scenario.thruster.max_impulse_mps / dwell
        widest = float(self.forecast.radius_m.max(initial=0.0))
        if scenario.constraints.corridor:
            widest = max(widest, scenario.constraints.corridor.range_m)
        speed = float(norm(self.estimate.state[3:] + self.pending.impulses_mps.sum(axis=0)))
        escape = 1.5 * speed / authority + math.sqrt(2 * widest / authority)
        return max(2 * dwell, min(period / 10, 600.0), min(escape, period))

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

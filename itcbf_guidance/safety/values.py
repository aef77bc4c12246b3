"""What safety is judged on: fixes, a bounded estimate, obstacle tracks and a schedule of burns."""

from dataclasses import dataclass, field

import numpy as np

from ..orbit.arrays import Array, norm
from ..scenario.model import Scenario

#: Times closer than this are the same time.
TIME_TOLERANCE_S = 1e-6


@dataclass(frozen=True, eq=False)
class Fix:
    """A navigation fix: the chaser's Hill state (6,) at `time_s`, before any burn at that time.

    `target` is the target's inertial state (6,) at the same time; without it, guidance follows
    the scenario's orbit. An error bound left as None comes from the scenario's `errors`.
    """

    time_s: float
    state: Array
    target: Array | None = None
    position_error_m: float | None = None
    velocity_error_mps: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "state", np.array(self.state, float))
        if self.target is not None:
            object.__setattr__(self, "target", np.array(self.target, float))


@dataclass(frozen=True)
class Latency:
    """Allowances for a clock that waits for nobody. All zero means lockstep.

    lead_s: how far the firing time may be ahead of the newest fix's arrival.
    settle_s: how long after a burn its report may arrive, and fixes may still lack it.
    planning_s: how far ahead the planner works, in a process of its own; 0 plans in line.
    """

    lead_s: float = 0.0
    settle_s: float = 0.0
    planning_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """A Hill state (6,), and radii within which the true position and velocity lie."""

    time_s: float
    state: Array
    position_error_m: float = 0.0
    velocity_error_mps: float = 0.0


@dataclass(frozen=True, eq=False)
class Tracks:
    """Every known obstacle at `time_s`, a row each; `states` is (n, 6) in the Hill frame.

    An optional column left as None means: ids count from 0, nothing is pinned, the scenario's
    `errors.track_*` bounds hold, and track i has the passive safety of the scenario's obstacle i.
    `semi_axes_m` (n, 3) makes the zones ellipsoids on the Hill axes, each inside its `radius_m`.
    A track whose `withdrawn` is nonzero is dropped on purpose, and is not carried on as lost.
    """

    time_s: float
    states: Array = field(default_factory=lambda: np.zeros((0, 6)))
    radius_m: Array = field(default_factory=lambda: np.zeros(0))
    ids: Array | None = None
    hill_fixed: Array | None = None
    position_error_m: Array | None = None
    velocity_error_mps: Array | None = None
    passive_safety_s: Array | None = None
    semi_axes_m: Array | None = None
    withdrawn: Array | None = None

    def __post_init__(self) -> None:
        for name, column in vars(self).items():
            if name != "time_s" and column is not None:
                object.__setattr__(self, name, np.atleast_1d(np.asarray(column, float)))
        if not self.states.size:
            object.__setattr__(self, "states", np.zeros((0, 6)))


@dataclass(frozen=True, eq=False)
class Schedule:
    """Impulses (k, 3), on the Hill axes, at increasing times (k,)."""

    times_s: Array = field(default_factory=lambda: np.zeros(0))
    impulses_mps: Array = field(default_factory=lambda: np.zeros((0, 3)))

    def __post_init__(self) -> None:
        object.__setattr__(self, "times_s", np.asarray(self.times_s, float))
        object.__setattr__(self, "impulses_mps", np.asarray(self.impulses_mps, float))

    def __len__(self) -> int:
        return len(self.times_s)

    def __add__(self, later: "Schedule") -> "Schedule":
        return Schedule(
            np.concatenate([self.times_s, later.times_s]),
            np.concatenate([self.impulses_mps, later.impulses_mps]),
        )

    @classmethod
    def single(cls, time_s: float, impulse_mps: Array) -> "Schedule":
        """One burn, or none if the impulse is zero."""
        if not np.any(impulse_mps):
            return cls()
        return cls(np.array([time_s], float), np.array([impulse_mps], float))

    @property
    def delta_v_mps(self) -> float:
        return float(norm(self.impulses_mps).sum())

    def between(self, start_s: float, end_s: float = np.inf) -> "Schedule":
        """The burns from `start_s` up to, and not at, `end_s`."""
        kept = (self.times_s > start_s - TIME_TOLERANCE_S) & (
            self.times_s < end_s - TIME_TOLERANCE_S
        )
        return Schedule(self.times_s[kept], self.impulses_mps[kept])


@dataclass(frozen=True)
class BurnTiming:
    """A burn of size u is over within `delay_s` + `seconds_per_mps`·u of its commanded time."""

    seconds_per_mps: float = 0.0
    delay_s: float = 0.0

    def duration_s(self, size_mps: Array | float) -> Array | float:
        return self.delay_s + self.seconds_per_mps * size_mps

    def longest_s(self, scenario: Scenario) -> float:
        """How long the largest burn takes. None may outlast the dwell."""
        largest_mps = min(scenario.thruster.max_impulse_mps, 1e300)
        return min(float(self.duration_s(largest_mps)), scenario.timing.dwell_time_s)

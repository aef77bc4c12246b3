"""The proof that a schedule of burns keeps every constraint, at every instant, for every error.

It is the paper's ψ*_h ≤ 0 with h = κ, on pieces that are cut shorter wherever that would help.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..orbit.arrays import Array
from ..orbit.relative import Trajectory
from .barriers import barriers_for
from .barriers.base import Barrier, Bounds
from .situation import Situation
from .spread import PIECE_RAD
from .tube import Tube, split
from .values import Schedule

_MAX_SUBDIVISIONS = 7
_MAX_NODES_ADDED = 3000


@dataclass(frozen=True, eq=False)
class Certificate:
    """The verdict on flying `schedule` until `until_s`.

    margins: the least of each constraint. failure_s: by when the proof has failed, if it does.
    violation: margin lost over time, the sooner the worse, for ranking schedules that all fail.
    contact: whether the span ends with the chaser through the port.
    """

    schedule: Schedule
    until_s: float
    margins: Mapping[str, float] = field(default_factory=dict)
    failure_s: float | None = None
    violation: float = 0.0
    contact: bool = False
    cause: str = ""

    @property
    def holds(self) -> bool:
        return self.failure_s is None

    @classmethod
    def refused(cls, time_s: float, cause: str) -> "Certificate":
        """The verdict on something that cannot be flown at all."""
        return cls(Schedule(), time_s, failure_s=time_s, violation=np.inf, cause=cause)


def arcs(
    situation: Situation, schedule: Schedule, until_s: float
) -> Iterator[tuple[Schedule, float]]:
    """For each coast from now to `until_s`, the burns before it and the time at which it ends."""
    for end_s in (*schedule.times_s, until_s):
        if end_s > situation.time_s:
            yield schedule.between(-np.inf, end_s), float(end_s)
    if len(schedule) and schedule.times_s[-1] >= until_s:
        yield schedule, until_s


def certify(
    situation: Situation, schedule: Schedule, until_s: float, contact: bool = False
) -> Certificate:
    """Check every barrier from now to `until_s`; with `contact`, through the port by then."""
    barriers, now = barriers_for(situation, contact), situation.time_s
    drifting = [barrier for barrier in barriers if barrier.drift_horizon_s]
    flown = [barrier for barrier in barriers if not barrier.drift_horizon_s]
    try:
        found = list(_examine(situation, schedule, now, until_s, flown))
        if drifting:
            horizon = max(barrier.drift_horizon_s for barrier in drifting)
            for burns, end_s in arcs(situation, schedule, until_s):
                # A drift fails from the moment at which the thrusters would have to die for it.
                began = max([now, *burns.times_s])
                for times, steps, bounds in _examine(
                    situation, burns, end_s, end_s + horizon, drifting
                ):
                    found.append((np.maximum(times - horizon, began), steps, bounds))
    except (ArithmeticError, ValueError) as error:
        return Certificate.refused(now, str(error))

    margins: dict[str, float] = {}
    failure_s, violation, cause = None, 0.0, ""
    for times, steps, bounds in found:
        # NaN proves nothing, so it counts as the worst of margins.
        values = np.where(bounds.margins > -np.inf, bounds.margins, -np.inf)
        for name, least in zip(bounds.names, values.min(axis=1).tolist(), strict=True):
            margins[name] = min(least, margins.get(name, np.inf))
        ends = times + steps
        failing = np.flatnonzero(values.min(axis=0) < 0)
        if len(failing):
            urgency = 1 + (times[failing] - now) / situation.scenario.timing.dwell_time_s
            depth = np.clip(-values[:, failing], 0.0, 1e12).sum(axis=0)
            violation += float(depth @ (steps[failing] / urgency))
            if failure_s is None or ends[failing[0]] < failure_s:
                failure_s = float(ends[failing[0]])
                cause = (
                    f"{bounds.names[int(np.argmin(values[:, failing[0]]))]} by {failure_s:.0f} s"
                )
    return Certificate(schedule, until_s, margins, failure_s, violation, contact, cause)


def _examine(
    situation: Situation,
    schedule: Schedule,
    start_s: float,
    end_s: float,
    barriers: Sequence[Barrier],
) -> Iterator[tuple[Array, Array, Bounds]]:
    """Each barrier's bounds over one path, with its pieces' starting times and lengths."""
    trajectory = situation.fly(schedule, end_s)
    times = situation.reference.grid(start_s, end_s, PIECE_RAD)
    if barriers:
        with np.errstate(invalid="ignore"):
            tube, found = _subdivide(situation, schedule, trajectory, times, barriers)
        yield from ((tube.times_s[:-1], tube.steps_s, bounds) for bounds in found)


def _subdivide(
    situation: Situation,
    schedule: Schedule,
    trajectory: Trajectory,
    times: Array,
    barriers: Sequence[Barrier],
) -> tuple[Tube, list[Bounds]]:
    """Cut failing pieces shorter, up to the first that fails beyond any such help."""
    limit = len(times) + _MAX_NODES_ADDED
    for _ in range(_MAX_SUBDIVISIONS + 1):
        tube = Tube(situation, schedule, trajectory, times)
        found = [barrier.bounds(tube) for barrier in barriers]
        margins = np.concatenate([bounds.margins for bounds in found])
        slack = np.concatenate([bounds.slack for bounds in found])
        hopeless = np.logical_or.accumulate(~(margins + slack >= 0).all(axis=0))
        doubtful = (margins < 0).any(axis=0) & ~hopeless & (tube.steps_s > 0)
        if not doubtful.any() or len(times) > limit:
            break
        times = np.union1d(times, split(tube.times_s, np.flatnonzero(doubtful), 4))
    return tube, found

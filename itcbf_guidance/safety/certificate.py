"""The proof that a schedule of burns keeps every constraint, at every instant, for every error.

It is the paper's ψ*_h ≤ 0 with h = κ, on pieces that are cut shorter wherever that would help.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..orbit.arrays import Array
from ..orbit.relative import Trajectory
from .barriers import barriers_for
from .barriers.base import Barrier, Bounds
from .envelope import Envelope
from .situation import Situation
from .spread import PIECE_RAD
from .tube import Tube, split
from .values import Schedule

_MAX_SUBDIVISIONS = 7
_MAX_NODES_ADDED = 3000

#: A barrier's bounds over one path, after its pieces' starting times and lengths.
_Found = tuple[Array, Array, Bounds]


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
    _envelope: Envelope | None = field(default=None, repr=False)

    @property
    def holds(self) -> bool:
        return self.failure_s is None

    def envelope(self, time_s: float) -> tuple[Array, float, float] | None:
        """The nominal Hill state before any burn at `time_s`, and radii that hold the truth.

        The radii are in m and m/s. It is None if the schedule was refused, and outside the span
        from the time of the check to `until_s`.
        """
        return self._envelope.at(time_s) if self._envelope else None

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
    """Check every barrier from now to `until_s`; with `contact`, through the port by then.

    The drift before a burn that is due now is left to `certify_drift`. No schedule can change it,
    and it must not bar the burn that mends it.
    """
    barriers, now = barriers_for(situation, contact), situation.time_s
    flown = [barrier for barrier in barriers if not barrier.drift_horizon_s]
    try:
        trajectory = situation.fly(schedule, until_s)
        times = situation.reference.grid(now, until_s, PIECE_RAD)
        tube, bounds = _subdivide(situation, schedule, trajectory, times, flown)
        found = [(tube.times_s[:-1], tube.steps_s, each) for each in bounds]
        for burns, end_s in arcs(situation, schedule, until_s):
            found += _drifts(situation, burns, end_s, barriers)
    except (ArithmeticError, ValueError) as error:
        return Certificate.refused(now, str(error))
    verdict = _verdict(situation, schedule, until_s, found)
    return replace(verdict, contact=contact, _envelope=Envelope(trajectory, tube))


def certify_drift(situation: Situation) -> Certificate:
    """The verdict on passive safety if the thrusters are dead from now on.

    An earlier certificate that reaches the present has proved this already. Without one, a decision
    to burn now is certified only if this holds too.
    """
    now = situation.time_s
    try:
        found = _drifts(situation, Schedule(), now, barriers_for(situation))
    except (ArithmeticError, ValueError) as error:
        return Certificate.refused(now, str(error))
    verdict = _verdict(situation, Schedule(), now, found)
    if verdict.holds:
        return verdict
    name = min(verdict.margins, key=verdict.margins.__getitem__)
    cause = f"{name} has a margin of {verdict.margins[name]:.3g} m if no burn fires from now on"
    return replace(verdict, cause=cause)


def _verdict(
    situation: Situation, schedule: Schedule, until_s: float, found: Sequence[_Found]
) -> Certificate:
    now = situation.time_s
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
    return Certificate(schedule, until_s, margins, failure_s, violation, cause=cause)


def _drifts(
    situation: Situation, burns: Schedule, start_s: float, barriers: Sequence[Barrier]
) -> list[_Found]:
    """The bounds of passive safety, on the drift from `start_s` that follows `burns`."""
    drifting = [barrier for barrier in barriers if barrier.drift_horizon_s]
    if not drifting:
        return []
    horizon = max(barrier.drift_horizon_s for barrier in drifting)
    trajectory = situation.fly(burns, start_s + horizon)
    times = situation.reference.grid(start_s, start_s + horizon, PIECE_RAD)
    tube, bounds = _subdivide(situation, burns, trajectory, times, drifting)
    # A drift fails from the moment at which the thrusters would have to die for it.
    dead_s = np.maximum(tube.times_s[:-1] - horizon, max([situation.time_s, *burns.times_s]))
    return [(dead_s, tube.steps_s, each) for each in bounds]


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
        with np.errstate(invalid="ignore"):
            tube = Tube(situation, schedule, trajectory, times)
            found = [barrier.bounds(tube) for barrier in barriers]
            if all(bounds.margins.min() >= 0 for bounds in found):
                break
            margins = np.concatenate([bounds.margins for bounds in found])
            slack = np.concatenate([bounds.slack for bounds in found])
            hopeless = np.logical_or.accumulate(~(margins + slack >= 0).all(axis=0))
        doubtful = (margins < 0).any(axis=0) & ~hopeless & (tube.steps_s > 0)
        if not doubtful.any() or len(times) > limit:
            break
        times = np.union1d(times, split(tube.times_s, np.flatnonzero(doubtful), 4))
    return tube, found

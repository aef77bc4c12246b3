"""The proof that a schedule of burns keeps every constraint, at every instant, for every error.

It is the paper's ψ*_h ≤ 0 with h = κ, on pieces that are cut shorter wherever that would help.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

import numpy as np

from ..orbit.arrays import Array
from ..orbit.drift import Drift
from .barriers import barriers_for
from .barriers.base import Barrier, Bounds
from .barriers.speed import SpeedLimit
from .envelope import Envelope
from .long_drift import DriftErrors
from .situation import Situation
from .spread import PIECE_RAD, Spread
from .target_push import pushed_between
from .tube import Tube, split
from .values import Schedule

_MAX_SUBDIVISIONS = 7
_MAX_NODES_ADDED = 3000
#: A drift over more of the orbit than this is bounded as a long one, which is then the quicker.
_LONG_DRIFT_RAD = 2 * np.pi
#: A long drift's pieces are cut once, although they pass, where that may add this part of a margin.
_WORTH_TIGHTENING = 0.2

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

    The speed and the drift before a burn that is due now are left to `certify_present`. No schedule
    can change them, and they must not bar the burn that mends them.
    """
    burns = np.column_stack([schedule.times_s, schedule.impulses_mps]).tobytes()
    try:
        found, envelope = _examine(situation, burns, until_s, contact)
    except (ArithmeticError, ValueError) as error:
        return Certificate.refused(situation.time_s, str(error))
    verdict = _verdict(situation, schedule, until_s, found)
    return replace(verdict, contact=contact, _envelope=envelope)


def certify_present(situation: Situation) -> Certificate:
    """The verdict on what the present velocity decides: the speed, and the drift with no burn.

    An earlier certificate that reaches the present has proved this already. Without one, a decision
    to burn now is certified only if this holds too.
    """
    now, barriers = situation.time_s, barriers_for(situation)
    limits = [barrier for barrier in barriers if isinstance(barrier, SpeedLimit)]
    drifting = [barrier for barrier in barriers if barrier.drift_horizon_s]
    if not (limits or drifting):
        return Certificate(Schedule(), now)
    try:
        times = np.array([now, now + 1e-3])
        flown = Tube(situation, Schedule(), situation.fly(Schedule(), times[-1]), times)
        found = _parts(flown, [limit.bounds(flown) for limit in limits], slice(None))
        found += _drifts(flown, Schedule(), now, drifting) if drifting else []
    except (ArithmeticError, ValueError) as error:
        return Certificate.refused(now, str(error))
    verdict = _verdict(situation, Schedule(), now, found)
    if verdict.holds:
        return verdict
    name = min(verdict.margins, key=verdict.margins.__getitem__)
    rest = "m/s before this burn" if name == "speed_limit" else "m if no burn fires from now on"
    return replace(verdict, cause=f"{name} has a margin of {verdict.margins[name]:.3g} {rest}")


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


# A law screens what it proposes, and the gate then asks the very same.
@lru_cache(maxsize=1)
def _examine(
    situation: Situation, packed_burns: bytes, until_s: float, contact: bool
) -> tuple[list[_Found], Envelope]:
    """Every barrier's bounds, on the path flown and on each drift from it."""
    table = np.frombuffer(packed_burns).reshape(-1, 4)
    schedule, barriers = Schedule(table[:, 0], table[:, 1:]), barriers_for(situation, contact)
    trajectory = situation.fly(schedule, until_s)
    tube, found = _subdivide(
        partial(Tube, situation, schedule, trajectory),
        situation.reference.grid(situation.time_s, until_s, PIECE_RAD),
        [barrier for barrier in barriers if not barrier.drift_horizon_s],
    )
    if drifting := [barrier for barrier in barriers if barrier.drift_horizon_s]:
        for burns, end_s in arcs(situation, schedule, until_s):
            found += _drifts(tube, burns, end_s, drifting)
    return found, Envelope(trajectory, tube)


def _drifts(
    flown: Tube, burns: Schedule, start_s: float, barriers: Sequence[Barrier]
) -> list[_Found]:
    """The bounds of passive safety, on the drift from `flown` at `start_s`, after `burns`."""
    situation = flown.situation
    reference, horizon = situation.reference, max(each.drift_horizon_s for each in barriers)
    end_s, path = start_s + horizon, None
    if reference.angle(start_s, end_s) <= _LONG_DRIFT_RAD:
        with suppress(ArithmeticError):
            path = situation.fly(burns, end_s)
    if path:
        times = reference.grid(start_s, end_s, PIECE_RAD)
        make_tube = partial(Tube, situation, burns, path)
    else:
        errors = drift_errors(flown, len(burns), start_s, end_s)
        horizons = situation.forecast.passive_safety_s
        times = np.union1d(errors.drift.times_s, start_s + horizons)
        make_tube = partial(Tube, situation, burns, errors)
    # A drift fails from the moment at which the thrusters would have to die for it.
    began_s = max([situation.time_s, *burns.times_s])
    return [
        (np.maximum(starts - horizon, began_s), steps, bounds)
        for starts, steps, bounds in _subdivide(make_tube, times, barriers)[1]
    ]


def drift_errors(flown: Tube, burns: int, start_s: float, end_s: float) -> DriftErrors:
    """The long drift that takes over the state and the errors of `flown`, after so many burns."""
    situation = flown.situation
    reference, push = situation.reference, situation.scenario.errors.acceleration_mps2
    (node, *_) = np.flatnonzero(
        (flown.times_s == start_s) & (flown.burns_done == len(situation.pending) + burns)
    )
    assert isinstance(flown.spread, Spread)
    return DriftErrors(
        Drift(reference, start_s, flown.states[node], end_s),
        flown.spread.sources(int(node)),
        push,
        pushed_between(reference, push, start_s, situation.estimate.time_s),
    )


def _subdivide(
    make_tube: Callable[[Array], Tube], times: Array, barriers: Sequence[Barrier]
) -> tuple[Tube, list[_Found]]:
    """Cut failing pieces shorter, up to the first that fails beyond any such help.

    Returns the last tube, and the bounds. Of a long drift, only the stretch in question is cut and
    judged again.
    """
    settled: list[_Found] = []
    added = 0
    for attempt in range(_MAX_SUBDIVISIONS + 1):
        with np.errstate(invalid="ignore"):
            tube = make_tube(times)
            found = [barrier.bounds(tube) for barrier in barriers]
            pieces = _worth_cutting(tube, found, tighten=tube.is_long_drift and not attempt)
        if not len(pieces) or added > _MAX_NODES_ADDED or attempt == _MAX_SUBDIVISIONS:
            break
        if tube.is_long_drift:
            for part in (slice(pieces[0]), slice(pieces[-1] + 1, None)):
                settled += _parts(tube, found, part)
            times = times[pieces[0] : pieces[-1] + 2]
        times, added = np.union1d(times, split(tube.times_s, pieces, 4)), added + 3 * len(pieces)
    return tube, settled + _parts(tube, found, slice(None))


def _worth_cutting(tube: Tube, found: Sequence[Bounds], tighten: bool) -> Array:
    if not found or (not tighten and all(bounds.margins.min() >= 0 for bounds in found)):
        return np.zeros(0, int)
    margins = np.concatenate([bounds.margins for bounds in found])
    hoped = margins + np.concatenate([bounds.slack for bounds in found])
    hopeless = np.logical_or.accumulate(~(hoped >= 0).all(axis=0))
    wanted = np.zeros((len(margins), 1))
    if tighten:
        wanted = np.fmax((1 - _WORTH_TIGHTENING) * hoped.min(axis=1, keepdims=True), 0.0)
    return np.flatnonzero((margins < wanted).any(axis=0) & ~hopeless & (tube.steps_s > 0))


def _parts(tube: Tube, found: Sequence[Bounds], part: slice) -> list[_Found]:
    starts, steps = tube.times_s[:-1][part], tube.steps_s[part]
    return [
        (starts, steps, Bounds(each.names, each.margins[:, part], each.slack[:, part]))
        for each in found
        if len(steps)
    ]

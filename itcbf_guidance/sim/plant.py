"""The plant: flies the truth a sample at a time, ends the run, and fills its record.

Between burns the future is known, so states and measurements are worked out ahead in blocks, and
margins are judged behind in blocks. A sample itself is then little more than a look-up.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..guidance.messages import Decision, Fix
from ..orbit.arrays import Array, apply, norm
from ..orbit.hill import hill_matrix
from ..report.record import Impulse, Outcome, Run, Trajectory, Violation, margin_unit
from ..report.recorder import UNFINISHED, RunRecorder
from ..safety.values import TIME_TOLERANCE_S, Tracks
from ..scenario.model import Scenario
from .errors import ErrorSource
from .faults import thrusters_dead
from .judge import Judge
from .rules import Rules
from .sensors import Sensors
from .truth import ChaserPath, Obstacles

#: A margin further below zero than this is a violation. It is room for the integrator alone.
TOLERANCE = {"m": 1e-3, "mps": 1e-5}

# Past some speed, the integrator's steps are too short for the clock to tell apart.
_ABSURD_MPS = 1e6
_AHEAD_SAMPLES, _JUDGED_SAMPLES = 128, 512
# A block is shortened to hold about this many states, however many obstacles there are.
_BLOCK_STATES = 50_000


@dataclass(frozen=True, eq=False)
class _Outlook:
    """The samples from `first` on, if no more burns come. States are before any impulse."""

    first: int
    hill: Array
    target: Array
    fixes: Array
    tracks: Array
    arrived: list[bool]
    contact_s: float


@dataclass(frozen=True)
class _Ending:
    time_s: float
    outcome: Outcome
    reason: str


class Plant:
    """The simulated world. At each sample: `sense`, then `note` and `fire`, then `advance`.

    A burn may be heard of up to `settle_s` after its stamp, and is still flown from that stamp.
    So a sample is *settled*, and only then judged and recorded, once it is that old.
    """

    def __init__(
        self,
        scenario: Scenario,
        seed: int = 0,
        recorder: RunRecorder | None = None,
        settle_s: float = 0.0,
    ) -> None:
        self._scenario, self._recorder = scenario, recorder or RunRecorder(scenario, seed)
        self._period_s = scenario.timing.sample_period_s
        self._path, self._obstacles = ChaserPath(scenario), Obstacles(scenario)
        self._rules = Rules(scenario)
        self._judge = Judge(scenario, self._path, self._obstacles, self._rules)
        self._errors = ErrorSource(scenario, seed, self._rules, self._obstacles.radius_m)
        self._sensors = Sensors(scenario, self._obstacles)
        self._tolerances = np.array([TOLERANCE[margin_unit(name)] for name in self._judge.names])
        points = math.ceil(self._period_s / self._judge.step_s)
        self._block = max(_BLOCK_STATES // (points * (len(self._obstacles) + 20)), 1)
        self._lag = self._sample_from(settle_s)
        # Counts of samples: flown, past changing, and written. Each is at most the one before.
        self._sample = self._settled = self._recorded = 0
        self._outlook: _Outlook | None = None
        self._unrecorded: list[Impulse] = []
        self._abort_at_s = scenario.faults.abort_at_s
        self._aborting, self._aborted_s = False, math.inf
        self._ending: _Ending | None = None
        self._run: Run | None = None

    @property
    def time_s(self) -> float:
        return self._sample * self._period_s

    @property
    def ended(self) -> bool:
        return self._ending is not None

    def sense(self) -> tuple[Fix | None, Tracks]:
        """The fix (None in a dropout) and the tracks at this sample."""
        outlook, time_s = self._ahead(), self.time_s
        row = self._sample - outlook.first
        fix = self._sensors.fix(time_s, outlook.fixes[row], outlook.target[row])
        return fix, self._sensors.tracks(time_s, outlook.tracks[row])

    def true_state(self) -> tuple[Array, Array]:
        """The chaser's Hill state and the target's inertial state at this sample."""
        outlook = self._ahead()
        row = self._sample - outlook.first
        return outlook.hill[row].copy(), outlook.target[row].copy()

    def abort_due(self) -> bool:
        """True once: when the scenario's `faults.abort_at_s` has come."""
        if self._abort_at_s is None or self.time_s < self._abort_at_s - TIME_TOLERANCE_S:
            return False
        self._abort_at_s = None
        return True

    def note(self, decision: Decision) -> None:
        """Record a decision. A retreat may outlast the deadline, and its end ends the run."""
        self._recorder.add_decision(decision)
        if decision.mode != "inhibited":
            self._aborting = decision.mode in ("aborting", "aborted")
        if decision.mode == "aborted":
            self._aborted_s = min(self._aborted_s, decision.time_s)

    def alert(self, text: str) -> None:
        self._recorder.add_alert(self.time_s, text)

    def fire(
        self,
        time_s: float,
        commanded_mps: Array,
        fired_mps: Array | None = None,
        duration_s: float = 0.0,
        solve_time_s: float = 0.0,
    ) -> None:
        """Fly a burn from its stamp: what the driver `fired`, with an execution error added."""
        commanded = np.asarray(commanded_mps, float)
        applied = commanded if fired_mps is None else np.asarray(fired_mps, float)
        sane = (np.abs([commanded, applied]) < _ABSURD_MPS).all()
        if not (sane and math.isfinite(time_s) and 0 <= duration_s < math.inf):
            self.alert(f"a burn that is not finite, or is over {_ABSURD_MPS:g} m/s, was ignored")
            return
        if self.ended or not applied.any() or thrusters_dead(self._scenario.faults, time_s):
            return
        time_s = self._start_of_burn(time_s)
        if room_mps := self._errors.execution_room_mps(commanded, applied):
            truth = self._truth(np.array([time_s]))
            applied = applied + room_mps * self._errors.execution(self._sample_from(time_s), *truth)
        self._path.burn(time_s, applied, duration_s)
        self._outlook = None
        vectors = tuple(commanded.tolist()), tuple(applied.tolist())
        self._unrecorded.append(Impulse(time_s, *vectors, float(duration_s), float(solve_time_s)))

    def advance(self) -> None:
        """Go on to the next sample, unless the one that this settles ends the run."""
        if self._ending is None and self._sample >= self._settled + self._lag:
            self._ending = self._end_within(self._settled)
            self._settled += self._ending is None
        if self._ending is not None:
            return
        self._sample += 1
        if self._recorder.checkpoint_due:
            self._record_settled()
            self._recorder.checkpoint()
        elif self._settled - self._recorded >= min(self._block, _JUDGED_SAMPLES):
            self._record_settled()

    def finish(self) -> Run:
        """Judge what is left, and close the record. Before the end, it is marked incomplete."""
        if self._run is None:
            while self._ending is None and self._settled < self._sample:
                self._ending = self._end_within(self._settled)
                self._settled += self._ending is None
            ending = self._ending or _Ending(self.time_s, "aborted", UNFINISHED)
            self._record_settled()
            settled_s = self._settled * self._period_s
            if ending.time_s > settled_s:
                self._record(np.array([settled_s, ending.time_s]))
            self._record(np.array([ending.time_s, ending.time_s + 1e-8]), last=True)
            self._run = self._recorder.finish(ending.outcome, ending.reason, self.ended)
        return self._run

    def _sample_from(self, time_s: float) -> int:
        """The first sample at or after `time_s`."""
        return math.ceil((time_s - TIME_TOLERANCE_S) / self._period_s)

    def _start_of_burn(self, stamp_s: float) -> float:
        """The stamp, unless the path there is settled or taken by the burn before."""
        on_grid_s = self._sample_from(stamp_s) * self._period_s
        if on_grid_s - stamp_s <= TIME_TOLERANCE_S:
            stamp_s = on_grid_s
        free_s = max(self._settled * self._period_s, self._path.coasting_from_s)
        if stamp_s >= free_s - TIME_TOLERANCE_S:
            return max(stamp_s, free_s)
        start_s = max(self._sample_from(free_s) * self._period_s, free_s)
        self.alert(f"the burn stamped {stamp_s:g} s came too late, and was flown at {start_s:g} s")
        return start_s

    def _truth(self, times_s: Array) -> tuple[Array, Array, Array]:
        """The chaser's Hill states, the target's inertial ones, and the obstacles' Hill ones."""
        target, offset = self._path.states(times_s).swapaxes(0, 1)
        to_hill = hill_matrix(target)
        return apply(to_hill, offset), target, self._obstacles.hill(times_s, to_hill)

    def _ahead(self) -> _Outlook:
        """An outlook that covers the unsettled samples, and the interval after this one."""
        outlook = self._outlook
        if outlook is not None and self._sample + 1 < outlook.first + len(outlook.hill):
            return outlook
        first = self._settled
        last = self._sample + min(self._block, _AHEAD_SAMPLES)
        times_s = np.arange(first, last + 1) * self._period_s
        hill, target, obstacles = self._truth(times_s)
        by_contact = self._scenario.goal.closing_speed_mps is not None
        arrived = self._rules.arrived(hill) & (not by_contact)
        for burn in self._unrecorded:
            if not burn.burn_duration_s and burn.time_s >= times_s[0]:
                hill[times_s == burn.time_s, 3:] -= burn.applied_mps
        self._outlook = _Outlook(
            first,
            hill,
            target,
            self._errors.fixes(first, hill, target, obstacles),
            self._errors.tracks(first, hill, obstacles, self._obstacles.pinned),
            arrived.tolist(),
            self._judge.contact_s(times_s) if by_contact else math.inf,
        )
        return self._outlook

    def _end_within(self, sample: int) -> _Ending | None:
        """How the run ends from `sample` up to the next, if it does."""
        outlook, time_s = self._ahead(), sample * self._period_s
        deadline_s = last_s = self._scenario.timing.duration_s
        if outlook.arrived[sample - outlook.first] and time_s <= deadline_s + TIME_TOLERANCE_S:
            return _Ending(time_s, "arrived", "within the goal's tolerances")
        if time_s >= self._aborted_s - TIME_TOLERANCE_S:
            return _Ending(time_s, "aborted", "the retreat ended in a certified drift")
        if self._aborting:
            last_s += self._scenario.orbit.period_s
        next_s = (sample + 1) * self._period_s
        if outlook.contact_s < next_s and outlook.contact_s <= last_s:
            return self._contact(outlook.contact_s)
        if next_s <= last_s + TIME_TOLERANCE_S:
            return None
        end_s = last_s if last_s > time_s + TIME_TOLERANCE_S else time_s
        what = "the retreat had not ended an orbit after" if self._aborting else "no arrival by"
        hill = self._truth(np.array([end_s]))[0][0]
        miss = (
            f"{norm(self._rules.from_goal(hill)):.4g} m from the goal at {norm(hill[3:]):.3g} m/s"
        )
        return _Ending(end_s, "timeout", f"{what} the deadline ({miss})")

    def _contact(self, time_s: float) -> _Ending:
        goal = self._scenario.goal
        assert goal.closing_speed_mps is not None
        closing, offset, sideways = self._rules.contact(self._truth(np.array([time_s]))[0][0])
        slowest, fastest = goal.closing_speed_mps
        margins = {
            "contact_offset": goal.position_tolerance_m - offset,
            "contact_speed": min(
                closing - slowest, fastest - closing, goal.speed_tolerance_mps - sideways
            ),
        }
        for name, margin in margins.items():
            if margin < -TOLERANCE[margin_unit(name)]:
                self._recorder.add_violation(Violation(name, time_s, margin))
        reason = (
            f"contact at {closing:.4f} m/s, {offset:.4f} m off the axis, "
            f"{sideways:.4f} m/s sideways"
        )
        in_time = time_s <= self._scenario.timing.duration_s
        return _Ending(time_s, "arrived" if in_time else "timeout", reason)

    def _record_settled(self) -> None:
        if self._recorded < self._settled:
            times_s = np.arange(self._recorded, self._settled + 1) * self._period_s
            self._record(times_s)
            self._recorded = self._settled
            self._path.forget(times_s[-1])
            self._obstacles.forget(times_s[-1])

    def _record(self, times_s: Array, last: bool = False) -> None:
        """Judge from each of `times_s` to the next, and record a row for all but the last."""
        margins, names = self._judge.margins(times_s), self._judge.names
        hill, target, obstacles = self._truth(times_s[:-1])
        breached = ~(margins >= -self._tolerances)
        for column in np.flatnonzero(breached.any(axis=0)):
            when_s, least = times_s[breached[:, column].argmax()], margins[:, column].min()
            self._recorder.add_violation(Violation(names[column], float(when_s), float(least)))
        while self._unrecorded and self._unrecorded[0].time_s < times_s[-1]:
            self._recorder.add_impulse(self._unrecorded.pop(0))
        rows = Trajectory(times_s[:-1], hill, target, dict(zip(names, margins.T, strict=True)))
        self._recorder.add_samples(rows, obstacles[..., :3], last)

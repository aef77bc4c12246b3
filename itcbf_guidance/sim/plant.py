"""The plant: flies the truth a sample at a time, ends the run, and fills its record.

Between burns the future is known, so states and measurements are worked out ahead in blocks, and
margins are judged behind in blocks. A sample itself is then little more than a look-up.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ..guidance.messages import Decision, Fix
from ..orbit.arrays import Array, apply, norm
from ..orbit.hill import hill_matrix
from ..report.record import (
    BURN_AFTER_CAPTURE,
    Command,
    Contact,
    Impulse,
    Outcome,
    Run,
    Trajectory,
    Violation,
)
from ..report.recorder import UNFINISHED, RunRecorder
from ..safety.values import TIME_TOLERANCE_S, Tracks
from ..scenario.model import OperatorCommand, Scenario
from .assumptions import AssumptionCheck
from .errors import ErrorSource, TrueStates, execution_room_mps
from .faults import thrusters_dead
from .judge import Judge, is_breach
from .mission import Mission
from .obstacles import Obstacles
from .operator import SCRIPTED, SimulatedOperator
from .port import DockingPort
from .rules import Rules
from .sensors import Measurements, Sensors
from .truth import ChaserPath

# Past some speed, the integrator's steps are too short for the clock to tell apart.
_ABSURD_MPS = 1e6
_AHEAD_SAMPLES, _JUDGED_SAMPLES = 128, 512
# A block is shortened to hold about this many states, however many obstacles there are.
_BLOCK_STATES = 50_000


@dataclass(frozen=True, eq=False)
class _Outlook:
    """The samples from `first` on, if no more burns come. States are before any impulse."""

    first: int
    measured: Measurements
    arrived: list[bool]


@dataclass(frozen=True)
class _Ending:
    time_s: float
    outcome: Outcome
    reason: str


class Plant:
    """The simulated world. At each sample: `sense` and `commands`, `note` and `fire`, `advance`.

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
        self._mission = mission = Mission(scenario, self._path)
        self._judge = Judge(scenario, self._path, self._obstacles, self._rules, mission)
        self._port = DockingPort(scenario, self._path, self._rules, self._judge.step_s)
        self._errors = ErrorSource(scenario, seed, self._rules, self._obstacles, mission)
        self._assumptions = AssumptionCheck(scenario, self._recorder)
        self._sensors = Sensors(scenario, seed, self._obstacles, self._errors, self._assumptions)
        self._operator = SimulatedOperator(scenario)
        points = math.ceil(self._period_s / self._judge.step_s)
        self._block = max(_BLOCK_STATES // (points * (len(self._obstacles) + 20)), 1)
        self._lag = self._sample_from(settle_s)
        # Counts of samples: flown, past changing, and written. Each is at most the one before.
        self._sample = self._settled = self._recorded = 0
        self._outlook: _Outlook | None = None
        self._unrecorded: list[Impulse] = []
        self._commanded: deque[Decision] = deque()
        self._delivered: tuple[list[Fix], list[Tracks]] | None = None
        self._aborting = False
        self._aborted: Decision | None = None
        self._ending: _Ending | None = None
        self._run: Run | None = None

    @property
    def time_s(self) -> float:
        return self._sample * self._period_s

    @property
    def ended(self) -> bool:
        return self._ending is not None

    @property
    def capture_signal(self) -> bool:
        """Whether the port has latched, and is one that says so."""
        self._ahead()
        port = self._scenario.truth.port
        return bool(port and port.capture_signal) and self.time_s >= self._port.captured_s

    def deliveries(self) -> tuple[list[Fix], list[Tracks]]:
        """The fixes and the tracker's frames that arrive at this sample, in the order of arrival.

        There is one of each, but for dropouts and latency. After a contact that will end the run
        once it has settled there are none, since they would show the chaser inside the port.
        """
        if self._delivered is None:
            outlook, last = self._ahead(), self._port.contacts[-1:]
            if any(touch.result == "ended" and touch.time_s < self.time_s for touch in last):
                return [], []
            self._delivered = self._sensors.deliver(outlook.measured, self._sample - outlook.first)
        return self._delivered

    def sense(self) -> tuple[Fix | None, Tracks | None]:
        """The newest fix and frame among this sample's `deliveries`, or None."""
        fixes, frames = self.deliveries()
        return max(fixes, key=_stamp, default=None), max(frames, key=_stamp, default=None)

    def true_state(self) -> tuple[Array, Array]:
        """The chaser's Hill state and the target's inertial state at this sample."""
        outlook = self._ahead()
        truth, row = outlook.measured.truth, self._sample - outlook.first
        return truth.hill[row].copy(), truth.target[row].copy()

    def commands(self) -> list[str]:
        """What the simulated operator says to guidance at this sample. Each is given once."""
        return self._operator.commands(self.time_s)

    def abort_due(self) -> bool:
        return "abort" in self.commands()

    def answer(
        self,
        command: str,
        accepted: bool,
        message: str,
        time_s: float | None = None,
        outside: bool = False,
    ) -> None:
        """Record guidance's answer to a command, given now or at `time_s`.

        One that came from `outside` the scenario and was accepted joins the recorded scenario's
        script, so that the run can be audited and flown again.
        """
        time_s = self.time_s if time_s is None else time_s
        self._recorder.add_command(Command(time_s, command, bool(accepted), message))
        if outside and accepted and command in SCRIPTED:
            self._recorder.add_to_script(OperatorCommand(max(time_s, 0.0), cast(Any, command)))

    def note(self, decision: Decision) -> None:
        """Record a decision. A retreat may outlast the deadline, and its end ends the run."""
        self._recorder.add_decision(decision)
        self._operator.observe(decision.mission)
        if self._mission.note(decision.time_s, decision.mission):
            self._recorder.set_mission(self._mission.visits, self._mission.goal_changes)
            self._outlook = None
        if decision.burns:
            self._commanded.append(decision)
        if decision.mode != "inhibited":
            self._aborting = decision.mode in ("aborting", "aborted")
        if decision.mode == "aborted" and not self._operator.will_say("resume"):
            self._aborted = self._aborted or decision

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
        if room_mps := execution_room_mps(self._mission.errors_at(time_s), commanded, applied):
            truth = self._truth(np.array([time_s]))
            applied = applied + room_mps * self._errors.execution(self._sample_from(time_s), truth)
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
        self._sample, self._delivered = self._sample + 1, None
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

    def _truth(self, times_s: Array) -> TrueStates:
        target, offset = self._path.states(times_s).swapaxes(0, 1)
        to_hill = hill_matrix(target)
        obstacles = self._obstacles.hill(times_s, target, to_hill)
        return TrueStates(times_s, apply(to_hill, offset), target, obstacles)

    def _ahead(self) -> _Outlook:
        """An outlook that covers the unsettled samples, and the interval after this one."""
        outlook = self._outlook
        if outlook is not None and self._sample + 1 < outlook.first + len(outlook.arrived):
            return outlook
        first = self._settled
        last = self._sample + min(self._block, _AHEAD_SAMPLES)
        times_s = np.arange(first, last + 1) * self._period_s
        self._port.foresee(times_s)
        truth = self._truth(times_s)
        by_contact = self._scenario.goal.closing_speed_mps is not None
        arrived = self._rules.arrived(truth.hill - self._mission.goal_at(times_s))
        for burn in self._unrecorded:
            if not burn.burn_duration_s and times_s[0] <= burn.time_s < self._port.captured_s:
                truth.hill[times_s == burn.time_s, 3:] -= burn.applied_mps
        measured = self._sensors.measure(first, truth, self._mission.errors_at(self.time_s))
        self._outlook = _Outlook(first, measured, (arrived & (not by_contact)).tolist())
        return self._outlook

    def _end_within(self, sample: int) -> _Ending | None:
        """How the run ends from `sample` up to the next, if it does."""
        outlook, time_s = self._ahead(), sample * self._period_s
        next_s = (sample + 1) * self._period_s
        if self._port.captured_s < time_s:
            return self._end_latched(next_s)
        deadline_s = last_s = self._scenario.timing.duration_s
        there = outlook.arrived[sample - outlook.first] and time_s <= deadline_s + TIME_TOLERANCE_S
        if there and not self._mission.outstanding(time_s):
            return _Ending(time_s, "arrived", "within the goal's tolerances")
        if self._aborted and time_s >= self._aborted.time_s - TIME_TOLERANCE_S:
            drift = "a certified drift" if self._aborted.certified else "an uncertified drift"
            return _Ending(time_s, "aborted", f"the retreat ended in {drift}")
        if self._aborting:
            last_s += self._scenario.orbit.period_s
        for contact in self._port.contacts:
            if time_s <= contact.time_s < next_s and contact.time_s <= last_s:
                if self._judge_contact(contact) or contact.result == "ended":
                    return self._docked(contact, contact.time_s)
                if contact.result == "latched":
                    return self._end_latched(next_s)
        if next_s <= last_s + TIME_TOLERANCE_S:
            return None
        end_s = last_s if last_s > time_s + TIME_TOLERANCE_S else time_s
        return _Ending(end_s, "timeout", self._shortfall(end_s))

    def _shortfall(self, time_s: float) -> str:
        what = "the retreat had not ended an orbit after" if self._aborting else "no arrival by"
        times_s = np.array([time_s])
        miss = (self._path.hill(times_s) - self._mission.goal_at(times_s))[0]
        where = f"{norm(miss[:3]):.4g} m from the goal at {norm(miss[3:]):.3g} m/s"
        if waypoint := self._mission.outstanding(time_s):
            where += f", and waypoint {waypoint.name} not done"
        return f"{what} the deadline ({where})"

    def _judge_contact(self, contact: Contact) -> bool:
        """Record a contact that can no longer change. True if it broke a rule."""
        self._recorder.add_contact(contact)
        breaches = list(self._port.breaches(contact))
        if waypoint := self._mission.outstanding(contact.time_s):
            distance_m = math.dist(waypoint.position_m, self._scenario.goal.position_m)
            breaches.append(Violation(f"skipped {waypoint.name}", contact.time_s, -distance_m))
        for violation in breaches:
            self._recorder.add_violation(violation)
        return bool(breaches)

    def _end_latched(self, before_s: float) -> _Ending | None:
        assert self._scenario.truth.port is not None
        end_s = self._port.captured_s + self._scenario.truth.port.latched_s
        return self._docked(self._port.contacts[-1], end_s) if end_s < before_s else None

    def _docked(self, contact: Contact, end_s: float) -> _Ending:
        in_time = contact.time_s <= self._scenario.timing.duration_s
        latched = f", latched since {contact.time_s:g} s" if end_s > contact.time_s else ""
        return _Ending(end_s, "arrived" if in_time else "timeout", f"{contact}{latched}")

    def _record_settled(self) -> None:
        if self._recorded < self._settled:
            times_s = np.arange(self._recorded, self._settled + 1) * self._period_s
            self._record(times_s)
            self._recorded = self._settled
            # A visit may be dated from a fix that is older than the decision that tells of it.
            self._path.forget(times_s[-1] - _JUDGED_SAMPLES * self._period_s)
            self._obstacles.forget(times_s[-1])

    def _record(self, times_s: Array, last: bool = False) -> None:
        """Judge from each of `times_s` to the next, and record a row for all but the last."""
        margins, names = self._judge.margins(times_s), self._judge.names
        truth = self._truth(times_s[:-1])
        for column in np.flatnonzero(~(margins >= 0).all(axis=0)):
            name, values = names[column], margins[:, column]
            if (breached := is_breach(name, values)).any():
                when_s = float(times_s[breached.argmax()])
                self._recorder.add_violation(Violation(name, when_s, float(values.min())))
        for miss in self._mission.misses(times_s[-1]):
            if is_breach(miss.name, miss.margin):
                self._recorder.add_violation(miss)
        self._record_burns(times_s[-1])
        if not last:
            errors = self._mission.errors_at(times_s[0])
            self._assumptions.forces(times_s, truth.target[0], errors)
        by_name = dict(zip(names, margins.T, strict=True))
        rows = Trajectory(truth.times_s, truth.hill, truth.target, by_name)
        self._recorder.add_samples(rows, truth.obstacles[..., :3], last)

    def _record_burns(self, before_s: float) -> None:
        applied = {}
        while self._unrecorded and self._unrecorded[0].time_s < before_s:
            burn = self._unrecorded.pop(0)
            self._recorder.add_impulse(burn)
            applied[self._sample_from(burn.time_s)] = burn.applied_mps
            if burn.time_s > self._port.captured_s:
                size_mps = math.hypot(*burn.applied_mps)
                self._recorder.add_violation(Violation(BURN_AFTER_CAPTURE, burn.time_s, -size_mps))
        while self._commanded and (time_s := self._commanded[0].time_s) < before_s:
            flown = np.array(applied.get(self._sample_from(time_s), (0.0, 0.0, 0.0)))
            commanded = self._commanded.popleft().delta_v_mps
            self._assumptions.burn(time_s, commanded, flown, self._mission.errors_at(time_s))


def _stamp(message: Fix | Tracks) -> float:
    return message.time_s

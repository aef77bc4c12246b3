"""Which law flies at each sample, and the events of the flight that change it."""

import math

from ..laws.base import Law
from ..laws.filter import FilterLaw
from ..laws.planned import PlannedLaw
from ..laws.retreat import RetreatLaw, abort_drift_s
from ..laws.station_keeping import StationKeepingLaw
from ..laws.stop import StopLaw
from ..safety.alerts import Alerts
from ..safety.gate import Gate
from ..safety.observer import Observer
from ..scenario.model import Scenario
from .arbiter import Arbiter
from .mission import Mission, is_within, may_be_near
from .modes import FLYING, LEAVING, Event, ModeMachine, State

#: These leave the transfer or the visit in hand unfinished.
_BREAKS = {
    Event.GO,
    Event.HOLD,
    Event.RETREAT,
    Event.ABORT,
    Event.GAVE_UP,
    Event.LATCH,
    Event.HOLD_LOST,
    Event.SEPARATION,
    Event.DRIFT_CLEAR,
}
#: These call for a fresh law.
_NEW_LAW = (_BREAKS - {Event.DRIFT_CLEAR}) | {
    Event.CLEARED,
    Event.RESUME,
    Event.NEW_GOAL,
    Event.RELEASE,
}
#: A leg is planned afresh once it is this many dwells late. Until then its law mends the miss.
_OVERDUE_DWELLS = 6
#: A hold that could not be proved is tried again after this part of a dwell.
_RETRY_DWELLS = 0.25


def law_for(scenario: Scenario) -> Law:
    """A fresh instance of the scenario's `guidance.law`."""
    if scenario.guidance.law == "paper":
        from ..laws.paper.law import PaperLaw

        return PaperLaw(scenario)
    return FilterLaw() if scenario.guidance.law == "filter" else PlannedLaw()


class Sequencer:
    """Keeps the machine, the mission and the law in step. Every event goes through `fire`."""

    def __init__(
        self,
        scenario: Scenario,
        own_law: Law | None,
        machine: ModeMachine,
        mission: Mission,
        gate: Gate,
        observer: Observer,
        arbiter: Arbiter,
        alerts: Alerts,
    ) -> None:
        self._scenario, self._own_law, self._machine = scenario, own_law, machine
        self._mission, self._gate, self._observer = mission, gate, observer
        self._arbiter, self._alerts = arbiter, alerts
        self._law: Law | None = None
        self._escape: RetreatLaw | None = None
        self._flown_s = self._escaped_s = self._retry_s = self.time_s = -math.inf
        self._enter()

    @property
    def takes_nominal(self) -> bool:
        """Whether the law in charge guards another controller's commands."""
        law = self._law
        return law is not None and (law is self._own_law or isinstance(law, FilterLaw))

    def fire(self, event: Event) -> bool:
        """Follow the machine's table, and say whether it has a row for the event."""
        if not self._machine.fire(event):
            return False
        if event in _BREAKS:
            self._mission.break_off(self.time_s)
            self._enter()
        if event in _NEW_LAW:
            self._law = None
        return True

    def fly(self, time_s: float, prompted: bool) -> None:
        """Do all that is due at a sample on which burns are allowed."""
        arbiter, machine = self._arbiter, self._machine
        if machine.state in FLYING:
            self._flown_s = time_s
            self._progress(time_s)
        arbiter.recheck()
        law = self._choose(time_s)
        if self._heed(arbiter.consult(time_s, law, prompted), time_s):
            law = self._choose(time_s)
            arbiter.consult(time_s, law)
        # Asking for the estimate may have brought a contradiction to light.
        arbiter.recheck()
        arbiter.renew(time_s, law)
        self._conclude(time_s)

    def is_on_clear_drift(self, time_s: float) -> bool:
        """Whether no burn is left, and free drift is proved clear for as long as an abort asks."""
        held = self._gate.held
        if not held.holds or held.until_s < time_s + abort_drift_s(self._scenario):
            return False
        return self._gate.next_burn_s(time_s) == math.inf and not self._observer.is_burning()

    def _enter(self) -> None:
        mission = self._mission
        self._observer.enter(mission.errors, mission.lifted(mission.leg), mission.region)

    def _choose(self, time_s: float) -> Law | None:
        """The law to ask; None to fly only what the gate holds already."""
        machine = self._machine
        if machine.state in (State.BLIND, State.DOUBTING) and self._observer.hold is None:
            if not self._fallback_is_spent(time_s):
                return None
            self.fire(Event.FALLBACK_SPENT)
            self._alerts.add("the fallback is running out: leaving by dead reckoning")
            self._escape, self._escaped_s, self._law = RetreatLaw(), time_s, None
        if machine.state is State.ESCAPING:
            return self._escape
        if self._law is None:
            self._law = self._new_law(time_s)
        return self._law

    def _fallback_is_spent(self, time_s: float) -> bool:
        timing = self._scenario.timing
        if not getattr(self._law, "looks_ahead", True):
            # Such a law leaves no fallback, so the hold law stands in for as long as one would.
            return time_s > self._flown_s + self._observer.situation().lookahead_s / 2
        last_chance = 0 <= timing.duration_s - time_s < 2 * timing.sample_period_s
        # A docking that is not yet committed will not be made blind, so it is called off in time.
        lost = last_chance and self._scenario.goal.closing_speed_mps and not self._gate.held.contact
        return bool(lost) or self._arbiter.is_spent(time_s)

    def _new_law(self, time_s: float) -> Law:
        phase, mission = self._machine.phase, self._mission
        if phase in LEAVING:
            return RetreatLaw()
        if phase is State.OPERATOR_HOLD:
            return StopLaw()
        if phase is State.STATION_KEEPING:
            return StationKeepingLaw(mission.region, mission.release_s)
        if mission.waypoint is None and mission.new_goal is None:
            return self._own_law or law_for(self._scenario)
        return PlannedLaw(mission.goal, mission.deadline(time_s))

    def _heed(self, gave_up: str | None, time_s: float) -> bool:
        """Act on a law that has given up, or lost its hold. Returns whether another takes over."""
        if self._observer.hold is not None:
            lost = self._arbiter.falling_back and not self._gate.covers(time_s)
            if not (gave_up or lost):
                return False
            why = gave_up or self._arbiter.proposal.problem or "its radius cannot be proved"
            self._alerts.add(f"leaving the hold, to come back when that is safe: {why}")
            self.fire(Event.HOLD_LOST)
            self._alerts.invalidate()
            self._arbiter.recheck()
            return True
        if gave_up and self.fire(Event.GAVE_UP):
            self._alerts.add(f"aborting, as no good contact is left: {gave_up}")
            return True
        return False

    def _progress(self, time_s: float) -> None:
        """Reach a waypoint or the goal, or leave a waypoint, if the time has come."""
        phase, mission, observer = self._machine.phase, self._mission, self._observer
        if phase is State.STATION_KEEPING:
            if mission.is_cleared(time_s):
                self._leave(time_s)
        elif phase is State.OPERATOR_HOLD:
            if isinstance(self._law, StopLaw) and self._law.region is not observer.hold:
                self._keep(self._law)
        elif mission.waypoint is not None:
            if self._is_at_goal(time_s) and time_s >= self._retry_s:
                self._reach(time_s)
            elif time_s > mission.deadline(time_s) + _OVERDUE_DWELLS * self._dwell_s:
                self._alerts.add(
                    f"{mission.waypoint.name} was not reached in time: planning afresh"
                )
                mission.deadline_s = self._law = None
        elif phase is State.ARRIVED:
            fix = observer.navigation.newest
            if fix and not may_be_near(fix, mission.goal, fix.time_s):
                self.fire(Event.GOAL_LOST)
        elif not mission.goal.closing_speed_mps and self._is_at_goal(time_s):
            self.fire(Event.GOAL_REACHED)

    @property
    def _dwell_s(self) -> float:
        return self._scenario.timing.dwell_time_s

    def _is_at_goal(self, time_s: float) -> bool:
        navigation, goal = self._observer.navigation, self._mission.goal
        fix = navigation.newest
        if fix is None or not may_be_near(fix, goal, time_s) or self._observer.is_burning():
            return False
        return is_within(navigation.at(time_s), goal) and not navigation.contradiction

    def _reach(self, time_s: float) -> None:
        """Begin a visit, if the gate can prove its hold and its zones from this sample on.

        No burn fires at that sample, so the state is within the tolerances on both sides of it.
        """
        mission, observer = self._mission, self._observer
        region = mission.region_from(time_s)
        if mission.is_passed_through():
            if not self._gate.fires_at(time_s):
                observer.stay_quiet(True)
                mission.reach(region)
                self.fire(Event.WAYPOINT_REACHED)
                self._leave(time_s)
            return
        assert mission.waypoint is not None
        law = StationKeepingLaw(region, time_s + mission.waypoint.hold_s)
        observer.enter(mission.errors, mission.lifted(mission.bound_for), region)
        observer.stay_quiet(True)
        if self._arbiter.try_out(law):
            mission.reach(region)
            self.fire(Event.WAYPOINT_REACHED)
            self._law = law
        else:
            observer.stay_quiet(False)
            self._enter()
            self._retry_s = time_s + _RETRY_DWELLS * self._dwell_s

    def _keep(self, law: StopLaw) -> None:
        """Have the gate prove the place where the operator's hold has come to rest."""
        mission = self._mission
        self._observer.enter(mission.errors, mission.lifted(mission.leg), law.region)
        if not self._arbiter.try_out(law):
            self._enter()

    def _leave(self, time_s: float) -> None:
        self._mission.leave(time_s)
        self._mission.deadline(time_s)
        self.fire(Event.CLEARED)
        self._enter()

    def _conclude(self, time_s: float) -> None:
        """The events that follow from what the gate now holds."""
        held, machine = self._gate.held, self._machine
        if machine.phase in FLYING:
            self.fire(
                Event.CONTACT_PROVED if held.contact and held.holds else Event.CONTACT_UNPROVED
            )
        if machine.phase in LEAVING:
            self.fire(Event.DRIFT_CLEAR if self.is_on_clear_drift(time_s) else Event.DRIFT_UNCLEAR)
        elif machine.state is State.ESCAPING and self.is_on_clear_drift(time_s):
            # A coast that was clear all along is no abort yet: good input may still come in time.
            timing = self._scenario.timing
            late = time_s > timing.duration_s - 2 * timing.sample_period_s
            if late or self._observer.dwell.last_burn_s >= self._escaped_s:
                self._law = self._escape
                self.fire(Event.DRIFT_CLEAR)

"""The operator's commands. Each answers at once with what will happen, or why not."""

import contextlib
import math

import numpy as np
from numpy.typing import ArrayLike

from ..laws.stop import nearest_hold
from ..orbit.arrays import norm
from ..safety.observer import Observer
from ..scenario.limits import MAX_RANGE_FRACTION
from ..scenario.model import Scenario
from .mission import Mission
from .modes import LEAVING, Event, ModeMachine, State
from .sequencer import Sequencer

Answer = tuple[bool, str]
_WHY_NOT = {
    State.CAPTURED: "contact has been made",
    State.COMMITTED: "past the last safe point: committed to contact",
    State.ABORTING: "an abort is being flown: `resume` first",
    State.ABORTED: "the approach has been aborted: `resume` first",
}


class Commands:
    def __init__(
        self,
        scenario: Scenario,
        machine: ModeMachine,
        mission: Mission,
        observer: Observer,
        sequencer: Sequencer,
    ) -> None:
        self._scenario, self._machine, self._mission = scenario, machine, mission
        self._observer, self._sequencer = observer, sequencer

    def go(self) -> Answer:
        mission, phase = self._mission, self._machine.phase
        if phase is State.STATION_KEEPING:
            mission.needs_go, wait_s = False, mission.release_s - self._sequencer.time_s
            when = f"when the hold is served, in {wait_s:.0f} s" if 0 < wait_s < math.inf else "now"
            names = mission.name(mission.leg), mission.name(mission.leg + 1)
            return True, f"leaving {names[0]} for {names[1]} {when}"
        if self._sequencer.fire(Event.GO):
            return True, f"going on to {mission.name(mission.leg)}"
        under_way = f"nothing waits for a go: the leg to {mission.name(mission.leg)} is cleared"
        return False, _WHY_NOT.get(phase, under_way)

    def hold(self, too_late: bool) -> Answer:
        mission, phase = self._mission, self._machine.phase
        if phase is State.STATION_KEEPING:
            mission.needs_go = True
            return True, f"staying at {mission.name(mission.leg)} until `go`"
        if phase is State.OPERATOR_HOLD:
            return True, "already holding, until `go`"
        if too_late or not self._sequencer.fire(Event.HOLD):
            return False, _WHY_NOT.get(phase, _WHY_NOT[State.COMMITTED])
        where = "at the nearest place that is safe"
        # The law looks for the place again at the next sample, and reports any failure then.
        with contextlib.suppress(ArithmeticError, ValueError):
            known = self._machine.state is State.OPERATOR_HOLD
            if known and (place := nearest_hold(self._observer.situation())):
                where = "at about [{:.4g}, {:.4g}, {:.4g}] m".format(*place[0].position_m)
        return True, f"stopping {where}, and staying until `go`"

    def retreat(self, too_late: bool) -> Answer:
        mission, phase = self._mission, self._machine.phase
        if too_late or not self._machine.allows(Event.RETREAT):
            return False, _WHY_NOT.get(phase, _WHY_NOT[State.COMMITTED])
        leg = mission.last_hold_point()
        if leg is None:
            if phase is State.STATION_KEEPING:
                return True, f"this is the first hold point: {self.hold(too_late)[1]}"
            return False, "no hold point has been passed yet: use `hold` or `abort`"
        if phase is not State.RETREATING:
            self._sequencer.fire(Event.RETREAT)
            mission.retreat_leg = leg
        return True, f"going back to {mission.name(leg)}, and staying until `go`"

    def abort(self, too_late: bool) -> Answer:
        if self._machine.phase in LEAVING:
            return True, "already aborting"
        if not self._sequencer.fire(Event.ABORT):
            return False, _WHY_NOT[self._machine.phase]
        if too_late:
            return True, "past the last safe point: retreating only if the gate can certify it"
        return True, "aborting"

    def resume(self) -> Answer:
        if not self._sequencer.fire(Event.RESUME):
            return False, "there is no abort to resume from"
        self._observer.navigation.unlatch()
        return True, "resuming the approach"

    def set_goal(self, position_m: ArrayLike, velocity_mps: ArrayLike, planned: bool) -> Answer:
        if fault := self._goal_fault(position_m, velocity_mps, planned):
            return False, fault
        mission = self._mission
        mission.aim_at(position_m, velocity_mps)
        if mission.waypoint is None and self._sequencer.fire(Event.NEW_GOAL):
            return True, "flying to the new goal"
        return True, "the new goal will be flown to once the chaser is cleared for the last leg"

    def _goal_fault(
        self, position_m: ArrayLike, velocity_mps: ArrayLike, planned: bool
    ) -> str | None:
        scenario = self._scenario
        if not planned:
            return "only the planned law can be given a new goal"
        if scenario.goal.closing_speed_mps:
            return "the goal is a port, which cannot be moved"
        try:
            state = np.array([position_m, velocity_mps], float)
        except (TypeError, ValueError):
            state = np.zeros(0)
        if state.shape != (2, 3) or not np.isfinite(state).all():
            return "a goal's position and velocity are three finite numbers each"
        if norm(state[0]) > (farthest_m := MAX_RANGE_FRACTION * scenario.orbit.periapsis_m):
            return f"the goal is more than {farthest_m:.0f} m from the target"
        lifted = self._mission.lifted(len(scenario.waypoints))
        for index, zone in enumerate(scenario.obstacles):
            still = zone.motion == "hill_fixed" or not any(zone.position_m + zone.velocity_mps)
            inside = norm((state[0] - zone.position_m) / zone.axes_m) < 1
            if still and inside and index not in lifted:
                return f"the goal lies inside {zone.name}"
        return None

"""The simulated operator: gives the scenario's commands, and says go once a hold is served."""

import math
from collections import deque
from typing import get_args, get_type_hints

from ..guidance.messages import MissionStatus
from ..safety.values import TIME_TOLERANCE_S
from ..scenario.model import OperatorCommand, Scenario

#: The commands that a scenario can give.
SCRIPTED = get_args(get_type_hints(OperatorCommand)["command"])


class SimulatedOperator:
    """Sees only what a real one would: the clock, and the status in guidance's decisions."""

    def __init__(self, scenario: Scenario) -> None:
        script = list(scenario.operator.commands)
        if scenario.faults.abort_at_s is not None:
            script.append(OperatorCommand(scenario.faults.abort_at_s, "abort"))
        self._script = deque(sorted(script, key=lambda order: order.at_s))
        self._delay_s, self._dwell_s = scenario.operator.go_delay_s, scenario.timing.dwell_time_s
        self._hold_s = {waypoint.name: waypoint.hold_s for waypoint in scenario.waypoints}
        self._status = MissionStatus()
        self._said_go_s, self._holding_back = -math.inf, False

    def observe(self, status: MissionStatus) -> None:
        self._status = status

    def will_say(self, command: str) -> bool:
        """Whether the script still holds that command."""
        return any(order.command == command for order in self._script)

    def commands(self, time_s: float) -> list[str]:
        """What to say at this sample, in order. Each is given once."""
        due: list[str] = []
        while self._script and self._script[0].at_s <= time_s + TIME_TOLERANCE_S:
            due.append(command := self._script.popleft().command)
            # Whoever has stopped the chaser does not send it on again out of routine.
            self._holding_back = command == "hold" or (command == "retreat" and self.will_say("go"))
        if not (due or self._holding_back) and self._go_s() <= time_s + TIME_TOLERANCE_S:
            due.append("go")
        if "go" in due:
            self._said_go_s = time_s
        return due

    def _go_s(self) -> float:
        status = self._status
        waiting = status.staying and status.waiting_for == "go" and status.visits
        if self._delay_s is None or not waiting:
            return math.inf
        visit = status.visits[-1]
        served_s = visit.reached_s + self._hold_s.get(visit.name, 0.0)
        # A go that was refused, or lost on its way, is said again.
        unheeded = self._said_go_s > visit.reached_s
        again_s = self._said_go_s + max(self._delay_s, self._dwell_s) if unheeded else -math.inf
        return max(served_s + self._delay_s, again_s)

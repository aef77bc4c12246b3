"""The simulated operator's line to guidance, and the record of every operator's commands."""

from collections import Counter
from typing import Any

from rclpy.node import Node
from std_srvs.srv import Trigger

from ...guidance.messages import MissionStatus
from ...scenario import Scenario
from ...sim.plant import Plant
from ..messages import topics
from ..messages.reading import MessageError, stamp_of
from ..messages.status import CommandRecord, status_values
from ..messages.timeline import Timeline


class OperatorLine:
    """In lockstep the commands go with the tick, and otherwise to guidance's services."""

    def __init__(self, node: Node, scenario: Scenario, plant: Plant, lockstep: bool) -> None:
        self._operator, self._plant = scenario.operator, plant
        self._timeline = Timeline(scenario.timing.sample_period_s)
        self._duration_s = scenario.timing.duration_s
        names = () if lockstep else topics.OPERATOR_SERVICES
        self._clients = {name: node.create_client(Trigger, name) for name in names}
        self._waiting_for_go = False
        # An answer to any other command is to a real operator's.
        self._unanswered: Counter[str] = Counter()
        #: Commands that are due, and that guidance is not yet known to have.
        self.pending: list[str] = []

    @property
    def awaits_person(self) -> bool:
        """Whether the mission waits for a go that only a real operator can give."""
        if not self._waiting_for_go or self._operator.go_delay_s is not None:
            return False
        script, now_s = self._operator.commands, self._plant.time_s
        return not any(order.command == "go" and order.at_s > now_s for order in script)

    def begin_sample(self) -> None:
        # On a running clock, a command stands until guidance's service is there to take it.
        due = self._plant.commands()
        self.pending = [*(self.pending if self._clients else ()), *due]
        self._unanswered.update(due)

    def call_services(self) -> None:
        """One a step of the clock, since calls to different services keep no order."""
        if self.pending and self._clients[self.pending[0]].service_is_ready():
            self._clients[self.pending.pop(0)].call_async(Trigger.Request())

    def observe(self, mission: MissionStatus) -> None:
        self._waiting_for_go = mission.waiting_for == "go"

    def on_answer(self, message: Any) -> None:
        try:
            record = CommandRecord.read(status_values(message))
        except MessageError as error:
            self._plant.alert(f"a message on {topics.OPERATOR_COMMANDS.name} {error}")
            return
        # Before its first sample, guidance may stamp an answer by another clock.
        time_s = self._timeline.seconds(stamp_of(message.header))
        in_run = 0 <= time_s <= self._plant.time_s + self._duration_s
        outside = not self._unanswered[record.command]
        self._unanswered[record.command] -= not outside
        self._plant.answer(
            record.command, record.accepted, record.response, time_s if in_run else None, outside
        )
        self._waiting_for_go &= not record.accepted
        if not self._clients and record.command in self.pending:
            # A tick that is sent again must not give it twice to a restarted guidance.
            self.pending.remove(record.command)

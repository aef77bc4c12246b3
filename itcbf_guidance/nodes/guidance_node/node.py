"""The guidance node's lifecycle, and the operator's commands."""

from collections.abc import Callable
from functools import partial
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from std_srvs.srv import Trigger

from ..messages import qos, topics
from ..messages.reading import MessageError, read_position
from ..messages.status import CommandRecord
from ..runtime.parameters import Parameters
from ..runtime.process import Alarm, steady_timer
from ..settings import GUIDANCE, SETTINGS
from .flight import Flight
from .persistence import Storage
from .scheduling import ClockScheduler
from .state_file import retire
from .telemetry import Telemetry

HOUSEKEEPING_PERIOD_S = 0.05
SUCCESS, FAILURE = TransitionCallbackReturn.SUCCESS, TransitionCallbackReturn.FAILURE


class GuidanceNode(LifecycleNode):
    """Listens once configured, and commands while active."""

    done = False

    def __init__(self) -> None:
        super().__init__(GUIDANCE)
        self.settings = Parameters(self, SETTINGS[GUIDANCE])
        self.settings.locked = ""
        self.telemetry = Telemetry(self)
        self.alarm = Alarm(self, self.poll)
        self._flight: Flight | None = None
        self._last_flight: Flight | None = None
        self._default_file: Storage | None = None
        self._active = False
        self._problem = "guidance is not configured"
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = partial(self._on_change_state, service.callback)
        for command in topics.OPERATOR_SERVICES:
            self.create_service(Trigger, command, partial(self._on_service, command))
        topics.GOAL.subscribe(self, self._on_goal, qos.RELIABLE)
        steady_timer(self, HOUSEKEEPING_PERIOD_S, self._housekeeping)
        if self.settings["autostart"]:
            # Outside the transition, which would swallow the error.
            self._flight = Flight(self, None)
            self.trigger_configure()
            self.trigger_activate()

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        try:
            self._flight = self._flight or Flight(self, self._last_flight)
        except (ValueError, OSError) as error:
            self._problem = f"guidance cannot be configured: {error}"
            self.get_logger().error(self._problem)
            return FAILURE
        if not self._flight.storage.named:
            self._default_file = self._flight.storage
        self.settings.locked = "guidance is configured with it; deactivate and clean up first"
        self._problem = "guidance is not active"
        return SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        if self._flight and isinstance(self._flight.scheduler, ClockScheduler):
            self._flight.scheduler.resume()
        self._active = True
        return SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._active = False
        return SUCCESS

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        if self._flight:
            self._flight.close()
            self._last_flight = self._flight
        self._flight, self._active, self.settings.locked = None, False, ""
        self._problem = "guidance is not configured"
        return SUCCESS

    on_shutdown = on_cleanup

    def poll(self) -> None:
        if self._flight and self._active:
            self._flight.scheduler.poll()

    def obey(self, command: str, position_m: tuple[float, ...] | None = None) -> CommandRecord:
        """Give guidance a command, and publish the answer."""
        if self._flight and self._active:
            return self._answer(self._flight.guidance.command(command, position_m))
        return self._answer(CommandRecord(command, False, self._problem))

    def close(self, orderly: bool) -> int:
        """An orderly stop ends the run, so the next start must not take it up from a default."""
        if self._flight:
            self._flight.close()
        if orderly and self._default_file:
            retire(self._default_file.path, self._default_file.simulated)
        return 0

    def _now_ns(self) -> int:
        return int(self.get_clock().now().nanoseconds)

    def _housekeeping(self) -> None:
        self.poll()
        flight = self._flight
        waiting = flight.scheduler.waiting if flight and self._active else self._problem
        self.telemetry.keep_up(self._now_ns(), waiting, flight.view if flight else None)

    def _answer(self, record: CommandRecord) -> CommandRecord:
        """The stamp is that of the first sample that the command can act on."""
        next_ns = self._flight.scheduler.next_ns if self._flight else None
        self.telemetry.answer(self._now_ns() if next_ns is None else next_ns, record)
        return record

    def _on_service(self, command: str, _request: Any, response: Any) -> Any:
        record = self.obey(command)
        response.success, response.message = record.accepted, record.response
        return response

    def _on_goal(self, pose: Any) -> None:
        problem = self._problem
        if not self.settings["accept_goals"]:
            problem = f"{topics.GOAL.name} is ignored unless the parameter accept_goals is true"
        elif self._flight:
            try:
                self.obey("set_goal", tuple(read_position(pose, self._flight.frames).tolist()))
                return
            except MessageError as error:
                problem = f"{topics.GOAL.name} {error}"
        self._answer(CommandRecord("set_goal", False, problem))

    def _on_change_state(
        self, change: Callable[[Any, Any], Any], request: Any, response: Any
    ) -> Any:
        """rclpy raises on the id of a transition that is not available, and the node would end."""
        try:
            return change(request, response)
        except RuntimeError:
            self.get_logger().warning(f"transition {request.transition.id} is not available now")
            response.success = False
            return response

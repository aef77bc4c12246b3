"""The guidance node: states and tracks in, one delta-v a sample out."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from std_srvs.srv import Trigger

from ...guidance.messages import Decision, Latency
from ...scenario import Scenario
from ..messages import topics
from ..messages.convert import MessageError, read_delta_v, stamp_of
from ..messages.status import Tick
from ..messages.timeline import SECOND_NS
from ..runtime import latency
from ..runtime.parameters import SCENARIO_SETTINGS, Parameters, Setting
from ..runtime.process import Alarm, steady_timer
from .inputs import Inputs
from .markers import LiveView
from .persistence import PersistentGuidance
from .scheduling import ClockScheduler, LockstepScheduler
from .state_file import default_state_file, retire
from .telemetry import Telemetry

SETTINGS = {
    **SCENARIO_SETTINGS,
    "autostart": Setting(True, "Configure and activate at start-up, with no lifecycle manager."),
    "lockstep": Setting(False, "Decide on the plant's lockstep ticks, and ignore the clock."),
    "clock_rate": Setting(
        0.0, "With use_sim_time, how many times real time /clock runs; 0 if it waits for commands."
    ),
    "lead_s": Setting(0.0, "How far ahead of its stamp a command is decided; 0 suits the clock."),
    "settle_s": Setting(0.0, "How long after a burn fixes may still lack it; 0 suits the clock."),
    "planning_s": Setting(0.0, "How long the planner may take over a plan; 0 suits the clock."),
    "time_zero_s": Setting(-1.0, "The clock's reading at time 0; -1 for the first fix.", least=-1),
    "covariance_sigmas": Setting(
        3.0, "How many sigmas of a fix's covariance make its error bound.", live=True, least=0.1
    ),
    "state_file": Setting("", "Where time 0 and the last burn are kept; under $ROS_HOME if empty."),
}
HOUSEKEEPING_PERIOD_S = 0.05
SUCCESS, FAILURE = TransitionCallbackReturn.SUCCESS, TransitionCallbackReturn.FAILURE


class Flight:
    """What exists from `configure` to `cleanup`: one scenario, flown once."""

    def __init__(self, node: "GuidanceNode") -> None:
        self._node, self._settings, self._telemetry = node, node.settings, node.telemetry
        settings, scenario = node.settings, node.settings.scenario()
        self.default_file = None
        if not settings["state_file"]:
            self.default_file = default_state_file(node.get_fully_qualified_name(), scenario)
        state_file = self.default_file or Path(settings["state_file"]).expanduser()
        self.inputs = Inputs(scenario, settings["covariance_sigmas"])
        self.view = LiveView(scenario)
        self.guidance = guidance = PersistentGuidance(
            scenario, self._latency(scenario), state_file, named=not self.default_file
        )
        if guidance.timeline is None and settings["time_zero_s"] >= 0:
            origin_ns = round(settings["time_zero_s"] * SECOND_NS)
            guidance.start(origin_ns, node.get_clock().now().nanoseconds)
        self.scheduler: ClockScheduler | LockstepScheduler
        if settings["lockstep"]:
            self.scheduler = LockstepScheduler(
                guidance, self.inputs, self._decide, self._telemetry.repeat
            )
        else:
            self.scheduler = ClockScheduler(
                node, node.alarm, guidance, self.inputs, self._decide, self._rate
            )
        self._subscriptions: list[Any] = []
        sensed, reported = topics.NEWEST, topics.ANY_PUBLISHER
        if isinstance(scheduler := self.scheduler, LockstepScheduler):
            # Lockstep has to hear every message, and its publishers are known to be reliable.
            sensed = reported = topics.RELIABLE
            self._listen(topics.LOCKSTEP, lambda tick: scheduler.on_tick(Tick.read(tick)), sensed)
        self._listen(topics.FIRED, self._on_fired, reported)
        self._listen(topics.NOMINAL, self.inputs.nominal.put, topics.ANY_PUBLISHER)
        self._listen(topics.TARGET_STATE, self.inputs.target.put, sensed)
        self._listen(topics.OBSTACLE_TRACKS, self.inputs.tracks.put, sensed)
        self._listen(topics.RELATIVE_STATE, self._on_state, sensed)

    def close(self) -> None:
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)
        self.guidance.close()

    @property
    def _rate(self) -> float:
        return self._settings["clock_rate"] if self._settings["use_sim_time"] else 1.0

    def _latency(self, scenario: Scenario) -> Latency:
        if self._settings["lockstep"]:
            return Latency()
        period_s = scenario.timing.sample_period_s
        usual = latency.free_running(self._rate) if self._rate else latency.stepped(period_s)
        chosen = {field.name: float(self._settings[field.name]) for field in fields(Latency)}
        return replace(usual, **{name: value for name, value in chosen.items() if value})

    def _listen(self, topic: topics.Topic, listener: Callable[[Any], None], qos: Any) -> None:
        def hear(message: Any) -> None:
            listener(message)
            self._node.poll()

        self._subscriptions.append(self._node.create_subscription(*topic, hear, qos))

    def _on_state(self, message: Any) -> None:
        self.inputs.state.put(message)
        if isinstance(self.scheduler, ClockScheduler):
            self.scheduler.on_fix(message)

    def _on_fired(self, message: Any) -> None:
        try:
            self.guidance.report(stamp_of(message.header), read_delta_v(message))
        except MessageError as error:
            self._node.get_logger().warning(f"{topics.FIRED.name} {error}, and is ignored")

    def _decide(self, sample: int, extra_lead_s: float) -> Decision:
        stamp_ns = self.inputs.timeline.sample_ns(sample)
        self.inputs.covariance_sigmas = self._settings["covariance_sigmas"]
        seen = self.inputs.gather(stamp_ns, self.guidance.latency.lead_s + extra_lead_s)
        decision = self.guidance.decide(sample, seen, extra_lead_s)
        self._telemetry.announce(stamp_ns, decision, self.scheduler.timing)
        self.view.note(seen, decision)
        return decision


class GuidanceNode(LifecycleNode):
    """Listens once configured, and commands while active."""

    done = False

    def __init__(self) -> None:
        super().__init__("guidance_node")
        self.settings = Parameters(self, SETTINGS)
        self.settings.locked = ""
        self.telemetry = Telemetry(self)
        self.alarm = Alarm(self, self.poll)
        self._flight: Flight | None = None
        self._default_files: set[Path] = set()
        self._active = False
        self._problem = "guidance is not configured"
        self.create_service(Trigger, "abort", partial(self._on_order, True))
        self.create_service(Trigger, "resume", partial(self._on_order, False))
        steady_timer(self, HOUSEKEEPING_PERIOD_S, self._housekeeping)
        if self.settings["autostart"]:
            # Outside the transition, which would swallow the error.
            self._flight = Flight(self)
            self.trigger_configure()
            self.trigger_activate()

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        try:
            self._flight = self._flight or Flight(self)
        except (ValueError, OSError) as error:
            self._problem = f"guidance cannot be configured: {error}"
            self.get_logger().error(self._problem)
            return FAILURE
        if self._flight.default_file:
            self._default_files.add(self._flight.default_file)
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
        self._flight, self._active, self.settings.locked = None, False, ""
        self._problem = "guidance is not configured"
        return SUCCESS

    on_shutdown = on_cleanup

    def poll(self) -> None:
        if self._flight and self._active:
            self._flight.scheduler.poll()

    def close(self, orderly: bool) -> int:
        """An orderly stop ends the run, so the next start must not take it up from a default."""
        if self._flight:
            self._flight.close()
        for path in self._default_files if orderly else ():
            retire(path, simulated=self.settings["use_sim_time"] or self.settings["lockstep"])
        return 0

    def _housekeeping(self) -> None:
        self.poll()
        flight, now_ns = self._flight, self.get_clock().now().nanoseconds
        waiting = flight.scheduler.waiting if flight and self._active else self._problem
        self.telemetry.keep_up(now_ns, waiting, flight.view if flight else None)

    def _on_order(self, abort: bool, _request: Any, response: Any) -> Any:
        if self._flight and self._active:
            response.success, response.message = self._flight.guidance.order(abort)
        else:
            response.success, response.message = False, self._problem
        self.get_logger().info(f"{'abort' if abort else 'resume'}: {response.message}")
        return response

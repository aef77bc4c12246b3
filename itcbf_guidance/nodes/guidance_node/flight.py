"""What exists from `configure` to `cleanup`: one scenario, its inputs and its schedule."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...guidance.messages import Decision
from ..messages import qos, topics
from ..messages.reading import MessageError, read_delta_v, stamp_of
from ..messages.status import Tick, status_values
from ..messages.timeline import SECOND_NS
from ..runtime.default_files import default_state_file
from ..runtime.latency import clock_rate
from .inbox import Inbox
from .inputs import Inputs
from .lockstep import LockstepScheduler
from .markers import LiveView
from .persistence import PersistentGuidance, Storage
from .scheduling import ClockScheduler
from .stamped import Configuration, with_alerts

if TYPE_CHECKING:
    from .node import GuidanceNode


class Flight:
    """`before` is the flight that the node was last configured for, whose dwell still holds."""

    def __init__(self, node: "GuidanceNode", before: "Flight | None") -> None:
        self._node, self._settings, self._telemetry = node, node.settings, node.telemetry
        settings, scenario = node.settings, node.settings.scenario()
        chosen = Configuration.chosen(scenario, settings)
        self.frames, self.storage = chosen.frames, self._storage(before)
        self.inputs = Inputs(scenario, self.frames, settings["covariance_sigmas"])
        self.view = LiveView(scenario, self.frames)
        self.guidance = PersistentGuidance(chosen, self.storage)
        self._telemetry.describe(self.guidance.configuration)
        self._subscriptions: list[Any] = []
        self.scheduler = self._lockstep() if settings["lockstep"] else self._by_clock()

    def close(self) -> None:
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)
        self.guidance.close()

    def _storage(self, before: "Flight | None") -> Storage:
        settings = self._settings
        default = default_state_file(self._node.get_fully_qualified_name())
        path = Path(settings["state_file"] or default).expanduser()
        # Lockstep starts from time 0, so only its own file can say that a burn is of this run.
        moved = before and before.storage.path != path and not settings["lockstep"]
        return Storage(
            path,
            named=bool(settings["state_file"]),
            simulated=settings["use_sim_time"] or settings["lockstep"],
            last_burn_ns=before.guidance.saved.last_burn_ns if before and moved else None,
        )

    def _lockstep(self) -> LockstepScheduler:
        scheduler = LockstepScheduler(
            self.guidance, self.inputs, self._decide, self._node.obey, self._telemetry.repeat
        )

        def on_tick(message: Any) -> None:
            scheduler.on_tick(Tick.read(stamp_of(message.header), status_values(message)))

        # Lockstep has to hear every message, and its publishers are known to be reliable.
        self._listen(topics.LOCKSTEP, on_tick, qos.RELIABLE)
        self._listen_to_inputs(qos.RELIABLE, qos.RELIABLE)
        return scheduler

    def _by_clock(self) -> ClockScheduler:
        node, zero_s = self._node, self._settings["time_zero_s"]
        clock = clock_rate(self._settings), None if zero_s < 0 else round(zero_s * SECOND_NS)
        self._listen_to_inputs(qos.NEWEST, qos.ANY_PUBLISHER)
        return ClockScheduler(node, node.alarm, self.guidance, self.inputs, self._decide, *clock)

    def _listen_to_inputs(self, sensed: Any, reported: Any) -> None:
        inputs = self.inputs
        self._listen(topics.FIRED, self._on_fired, reported)
        self._listen(topics.CAPTURE, self._on_capture, qos.ANY_PUBLISHER)
        self._listen(topics.NOMINAL, inputs.nominal.put, qos.ANY_PUBLISHER)
        self._listen(topics.TARGET_STATE, inputs.target.put, sensed)
        self._listen(topics.OBSTACLE_TRACKS, lambda cloud: self._put(inputs.tracks, cloud), sensed)
        # Last, because the plant starts once it sees this one.
        self._listen(topics.RELATIVE_STATE, lambda fix: self._put(inputs.state, fix), sensed)

    def _listen(self, topic: topics.Topic, listener: Callable[[Any], None], profile: Any) -> None:
        def hear(message: Any) -> None:
            try:
                listener(message)
            except MessageError as error:
                self._node.get_logger().warning(f"{topic.name} {error}, and is ignored")
            self._node.poll()

        self._subscriptions.append(topic.subscribe(self._node, hear, profile))

    def _put(self, inbox: Inbox[Any], message: Any) -> None:
        if not isinstance(self.scheduler, ClockScheduler):
            inbox.put(message)
            return
        inbox.put(message, self.scheduler.arrival_ns())
        if inbox is self.inputs.state:
            self.scheduler.on_fix(message)

    def _on_fired(self, message: Any) -> None:
        self.guidance.report(stamp_of(message.header), read_delta_v(message, self.frames))

    def _on_capture(self, message: Any) -> None:
        self.inputs.captured = bool(message.data)

    def _decide(self, sample: int, extra_lead_s: float) -> Decision:
        stamp_ns = self.inputs.timeline.sample_ns(sample)
        self.inputs.covariance_sigmas = float(self._settings["covariance_sigmas"])
        seen = self.inputs.gather(stamp_ns, self.guidance.latency.lead_s + extra_lead_s)
        decision, provenance = self.guidance.decide(sample, seen, extra_lead_s)
        self._telemetry.command(stamp_ns, decision, self.frames)
        decision = with_alerts(decision, self.scheduler.alerts)
        self._telemetry.describe(self.guidance.configuration)
        self._telemetry.announce(stamp_ns, decision, provenance, self.scheduler.timing)
        self.view.note(seen, decision)
        return decision

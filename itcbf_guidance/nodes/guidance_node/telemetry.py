"""All that the guidance node publishes and logs."""

import re
import time
from collections.abc import Mapping

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Vector3Stamped
from rclpy.node import Node
from std_msgs.msg import String

from ...guidance.messages import Decision
from ..messages import qos, topics
from ..messages.frames import Frames
from ..messages.status import CommandRecord, Provenance, decision_values, record_values
from ..messages.writing import delta_v_message, key_values, status_message, to_header
from .markers import LiveView
from .persistence import inhibited
from .stamped import Configuration

# In real time, however fast the samples go.
DIAGNOSTICS_PERIOD_S, MARKERS_PERIOD_S = 1.0, 0.25
# For this long, having no input is not worth a line in the log.
START_UP_S = 10.0
_UNKNOWN_WHEN_IDLE = "time_s", "leg", "staying", "waiting_for", "arrived"


class Telemetry:
    """Publishes every decision, and logs only what changed."""

    def __init__(self, node: Node) -> None:
        self._node, self._name = node, node.get_fully_qualified_name()
        self._commands = topics.COMMAND.publisher(node, qos.RELIABLE)
        self._decisions = topics.DECISION.publisher(node, qos.RELIABLE)
        self._answers = topics.OPERATOR_COMMANDS.publisher(node, qos.RELIABLE)
        self._configurations = topics.CONFIGURATION.publisher(node, qos.LATCHED)
        self._diagnostics = topics.DIAGNOSTICS.publisher(node, qos.RELIABLE)
        self._markers = topics.MARKERS.publisher(node, 1)
        self._configuration: Configuration | None = None
        self._decision: DiagnosticArray | None = None
        self._diagnosis: DiagnosticArray | None = None
        self._burn: Vector3Stamped | None = None
        self._logged: tuple[object, ...] = ()
        self._alerts: set[str] = set()
        self._waiting = ""
        self._quiet_until = time.monotonic() + START_UP_S
        self._diagnostics_due = self._markers_due = 0.0

    def describe(self, configuration: Configuration) -> None:
        """Publish what guidance started from, if that is new."""
        if configuration is not self._configuration:
            self._configuration = configuration
            self._configurations.publish(String(data=configuration.to_json()))

    def command(self, stamp_ns: int, decision: Decision, frames: Frames) -> None:
        if decision.mode != "inhibited":
            command = delta_v_message(stamp_ns, decision.delta_v_mps, frames)
            self._commands.publish(command)
            self._burn = command if decision.burns else self._burn

    def announce(
        self,
        stamp_ns: int,
        decision: Decision,
        provenance: Provenance,
        timing: Mapping[str, object],
    ) -> None:
        head = stamp_ns, self._name, decision.severity, _summary(decision)
        pairs = key_values({**decision_values(decision), **timing})
        self._decision = status_message(
            *head, pairs + key_values(record_values(decision, provenance))
        )
        self._decisions.publish(self._decision)
        self._diagnosis = status_message(*head, pairs)
        self._diagnose(self._diagnosis)
        self._waiting = ""
        self._log(decision, f"{decision.time_s:g} s: ")

    def answer(self, stamp_ns: int, record: CommandRecord) -> None:
        line = f"{record.command}{'' if record.accepted else ' refused'}: {record.response}"
        pairs = key_values(record.values())
        self._answers.publish(
            status_message(stamp_ns, self._name, "ok" if record.accepted else "warn", line, pairs)
        )
        self._node.get_logger().info(line)

    def repeat(self, with_burn: bool) -> None:
        """In lockstep, repeat what a restarted node may have missed. No driver fires it twice."""
        if with_burn and self._burn is not None:
            self._commands.publish(self._burn)
        if self._decision is not None:
            self._decisions.publish(self._decision)

    def keep_up(self, now_ns: int, waiting: str, view: LiveView | None) -> None:
        """Between samples: why there are none, or else the last one again; and the live view."""
        if time.monotonic() >= self._diagnostics_due or _gist(waiting) != _gist(self._waiting):
            if waiting:
                idle = inhibited(0.0, waiting)
                pairs = key_values({**decision_values(idle), **dict.fromkeys(_UNKNOWN_WHEN_IDLE)})
                self._diagnose(status_message(now_ns, self._name, "warn", _summary(idle), pairs))
                if self._decision is not None or time.monotonic() >= self._quiet_until:
                    self._log(idle, "")
            elif self._diagnosis is not None:
                status = self._diagnosis.status
                self._diagnose(DiagnosticArray(header=to_header(now_ns), status=status))
            self._waiting = waiting
        wanted = view is not None and time.monotonic() >= self._markers_due
        if view is not None and wanted and self._markers.get_subscription_count():
            self._markers.publish(view.draw(now_ns))
            self._markers_due = time.monotonic() + MARKERS_PERIOD_S

    def _diagnose(self, message: DiagnosticArray) -> None:
        self._diagnostics.publish(message)
        self._diagnostics_due = time.monotonic() + DIAGNOSTICS_PERIOD_S

    def _log(self, decision: Decision, when: str) -> None:
        log, is_inhibited = self._node.get_logger(), decision.mode == "inhibited"
        mission, cause = decision.mission, is_inhibited and _gist(decision.reason)
        place = mission.leg, mission.waiting_for
        state = decision.mode, decision.state, decision.certified, cause, place
        if state != self._logged:
            line = when + _summary(decision)
            if decision.severity == "error":
                log.error(line if decision.certified or is_inhibited else f"{line} (UNCERTIFIED)")
            elif is_inhibited:
                log.warning(line)
            else:
                log.info(line)
        for alert in decision.alerts:
            if _gist(alert) not in self._alerts and decision.reason not in alert:
                log.warning(f"{when}{alert}")
        self._logged, self._alerts = state, set(map(_gist, decision.alerts))


def _summary(decision: Decision) -> str:
    waiting = " (waiting for go)" if decision.mission.waiting_for == "go" else ""
    return f"{decision.mode}: {decision.reason}{waiting}"


def _gist(text: str) -> str:
    """A text without its numbers, which change at every sample."""
    return re.sub(r"[\d.]+", "", text)

"""All that the guidance node says: commands, decisions, diagnostics, markers and the log."""

import re
import time
from collections.abc import Mapping

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Vector3Stamped
from rclpy.node import Node

from ...guidance.messages import Decision
from ..messages import topics
from ..messages.convert import delta_v_message, to_header
from ..messages.status import decision_message
from .markers import LiveView
from .persistence import inhibited

# In real time, however fast the samples go.
DIAGNOSTICS_PERIOD_S, MARKERS_PERIOD_S = 1.0, 0.25
# For this long, having no input is not worth a line in the log.
START_UP_S = 10.0


class Telemetry:
    """Publishes every decision, and logs only what changed."""

    def __init__(self, node: Node) -> None:
        self._node, self._name = node, node.get_fully_qualified_name()
        self._commands = node.create_publisher(*topics.COMMAND, topics.RELIABLE)
        self._decisions = node.create_publisher(*topics.DECISION, topics.RELIABLE)
        self._diagnostics = node.create_publisher(*topics.DIAGNOSTICS, topics.RELIABLE)
        self._markers = node.create_publisher(*topics.MARKERS, 1)
        self._decision: DiagnosticArray | None = None
        self._burn: Vector3Stamped | None = None
        self._logged: tuple[object, ...] = ()
        self._alerts: set[str] = set()
        self._waiting = ""
        self._quiet_until = time.monotonic() + START_UP_S
        self._diagnostics_due = self._markers_due = 0.0

    def announce(self, stamp_ns: int, decision: Decision, timing: Mapping[str, object]) -> None:
        if decision.mode != "inhibited":
            command = delta_v_message(stamp_ns, decision.delta_v_mps)
            self._commands.publish(command)
            self._burn = command if decision.burns else self._burn
        self._decision = decision_message(stamp_ns, self._name, decision, timing)
        self._decisions.publish(self._decision)
        self._diagnose(self._decision)
        self._waiting = ""
        self._log(decision, f"{decision.time_s:g} s: ")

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
                self._diagnose(decision_message(now_ns, self._name, idle, {"time_s": None}))
                if self._decision is not None or time.monotonic() >= self._quiet_until:
                    self._log(idle, "")
            elif self._decision is not None:
                status = self._decision.status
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
        state = decision.mode, decision.certified, is_inhibited and _gist(decision.reason)
        if state != self._logged:
            line = f"{when}{decision.mode}: {decision.reason}"
            if is_inhibited:
                log.warning(line)
            elif not decision.certified:
                log.error(f"{line} (UNCERTIFIED)")
            else:
                log.info(line)
        for alert in decision.alerts:
            if _gist(alert) not in self._alerts and decision.reason not in alert:
                log.warning(f"{when}{alert}")
        self._logged, self._alerts = state, set(map(_gist, decision.alerts))


def _gist(text: str) -> str:
    """A text without its numbers, which change at every sample."""
    return re.sub(r"[\d.]+", "", text)

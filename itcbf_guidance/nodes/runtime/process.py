"""A node's process, from start-up to a clean exit, and its timers."""

import signal
import sys
from collections.abc import Callable
from typing import Any

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.timer import Timer

from ...scenario.problems import escape_what_stdout_cannot_encode
from .. import STOP_SIGNALS

BAD_INPUT = 2


def run_node(kind: Callable[[], Any]) -> int:
    """Spin a node until it is `done` or a signal comes; its `close` gives the exit status.

    A signal only sets a flag, so that no callback is cut short between storing a burn and
    sending it. Every node has a steady timer, which brings the loop round to see the flag.
    """
    stops: list[int] = []
    for number in STOP_SIGNALS:
        signal.signal(number, lambda received, _frame: stops.append(received))
    # `itcbf launch` holds these back until the handlers are in place.
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    escape_what_stdout_cannot_encode()
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        try:
            node = kind()
        except (ValueError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            return BAD_INPUT
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        orderly = False
        try:
            while not (stops or node.done):
                executor.spin_once()
            orderly = True
        finally:
            status: int = node.close(orderly)
            executor.shutdown()
            node.destroy_node()
        return status
    finally:
        rclpy.try_shutdown()
        # Ctrl-C and a launcher both signal, and the later one must not spoil the exit status.
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)


def steady_timer(node: Node, period_s: float, callback: Callable[[], None]) -> Timer:
    """A timer that keeps going when /clock does not."""
    return node.create_timer(period_s, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


class Alarm:
    """A timer of the ROS clock, set for an instant. Unlike a plain period, it keeps its phase."""

    def __init__(self, node: Node, callback: Callable[[], None]) -> None:
        self._clock, self._callback = node.get_clock(), callback
        self._timer = node.create_timer(1.0, self._ring)
        self._timer.cancel()

    def set(self, stamp_ns: int) -> None:
        self._timer.timer_period_ns = max(1, stamp_ns - self._clock.now().nanoseconds)
        self._timer.reset()

    def _ring(self) -> None:
        self._timer.cancel()
        self._callback()

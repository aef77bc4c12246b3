"""The plant node: flies the truth, publishes what is sensed and /clock, and keeps the record."""

import logging
import sys
import time
from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Any

from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from ...guidance.messages import Decision
from ...report.recorder import RunRecorder, log
from ...report.summary import print_summary, progress_bar
from ...safety.values import TIME_TOLERANCE_S
from ...sim.plant import Plant
from ..messages import qos, topics
from ..messages.frames import Frames
from ..messages.reading import MessageError, stamp_of
from ..messages.status import read_decision, status_values
from ..messages.timeline import Timeline
from ..messages.writing import key_values, status_message, to_time
from ..runtime import latency
from ..runtime.parameters import Parameters
from ..runtime.process import steady_timer
from ..settings import DRIVER, GUIDANCE, PLANT, SETTINGS
from .burns import BurnReports
from .operator import OperatorLine
from .sensors import SensorTopics

# In real time: the step of a free-running clock, the most that it makes up after this process
# stalled, and how long lockstep waits before it sends a sample again.
CLOCK_PERIOD_S, LONGEST_LEAP_S, REPEAT_S = 0.02, 0.1, 1.0
# In real time: how often lockstep, which answers drive, looks for anything else to do.
IDLE_PERIOD_S = 0.1
# How many repeats lockstep waits for the report of a burn that a restarted guidance disowns.
REPEATS_FOR_DISOWNED = 5
# A clock that makes less than this part of its rate, over this much real time, is not holding it.
LEAST_OF_RATE, RATE_WINDOW_S = 0.8, 5.0
PATIENCE_S, BAR_LINE_PERIOD_S = 8.0, 3.0


class PlantSimulatorNode(Node):
    """Ends with the run. Its exit status is 1 if the run ended in anything but arrival."""

    def __init__(self) -> None:
        super().__init__(PLANT)
        self._settings = settings = Parameters(self, SETTINGS[PLANT])
        self._scenario = scenario = settings.scenario()
        self._rate, frames = float(settings["rate"]), Frames.chosen(settings)
        self._timeline = Timeline(scenario.timing.sample_period_s)
        self._folder = Path(settings["out"]).expanduser() if settings["out"] else None
        recorder = RunRecorder(scenario, settings["seed"], self._folder, settings["force"])
        settle_s = latency.report_window_s(scenario, self._rate, settings["settle_s"])
        self._plant = Plant(scenario, settings["seed"], recorder, settle_s)
        firing_log = Path(settings["firing_log"]).expanduser() if settings["firing_log"] else None
        self._burns = BurnReports(scenario, self._plant, frames, firing_log)
        self._operator = OperatorLine(self, scenario, self._plant, lockstep=not self._rate)
        self._decisions: deque[Decision] = deque(maxlen=10_000)
        self._decided_s = -1.0
        self._disowned_for: int | None = None
        self._clock_s = 0.0
        self._window: tuple[float, float] | None = None
        self._slipping = False
        self._sent_at: float | None = None
        self._start_at: float | None = None
        self._complain_at = time.monotonic() + PATIENCE_S
        # Guidance and the driver log their own alerts; only violations are news.
        log.setLevel(logging.ERROR)

        self._sensors = SensorTopics(self, scenario, frames)
        self._clocks = topics.CLOCK.publisher(self, qos.RELIABLE)
        self._ticks = None if self._rate else topics.LOCKSTEP.publisher(self, qos.RELIABLE)
        topics.OPERATOR_COMMANDS.subscribe(self, self._operator.on_answer, qos.RELIABLE)
        topics.COMMAND.subscribe(self, self._burns.on_command, qos.RELIABLE)
        topics.FIRED.subscribe(self, self._on_fired, qos.RELIABLE)
        topics.DECISION.subscribe(self, self._on_decision, qos.RELIABLE)
        steady_timer(self, CLOCK_PERIOD_S if self._rate else IDLE_PERIOD_S, self._on_timer)
        self._bar: Any = None

    @property
    def done(self) -> bool:
        return self._plant.ended

    def close(self, orderly: bool) -> int:
        self._burns.fly()
        run = self._plant.finish()
        if self._bar is not None:
            self._bar.close()
        status = print_summary(run, self._folder)
        return status if run.complete else 0

    def _on_timer(self) -> None:
        if self._sent_at is None:
            if self._everyone_listens():
                self._bar = progress_bar(self._scenario)
                self._end_bar_line()
                self._begin_sample()
                self._publish_clock(0.0)
        elif self._rate:
            self._run_free(min(time.monotonic() - self._sent_at, LONGEST_LEAP_S))
        elif self._decided_s >= self._plant.time_s and not self._burns.awaited(self._plant.time_s):
            self._step_if_answered()
        elif time.monotonic() - self._sent_at > REPEAT_S:
            if self._disowned_for is not None:
                self._disowned_for += 1
            self._publish_sample(repeated=True)
            self._step_if_answered()

    def _everyone_listens(self) -> bool:
        absent = set(self._settings["wait_for"])
        for topic in topics.RELATIVE_STATE, topics.COMMAND, topics.DECISION:
            listeners = self.get_subscriptions_info_by_topic(self.resolve_topic_name(topic.name))
            absent -= {listener.node_name for listener in listeners}
        now = time.monotonic()
        if absent and now >= self._complain_at:
            self.get_logger().warning(f"still waiting for {', '.join(sorted(absent))}")
            self._complain_at = now + 2 * PATIENCE_S
        # They may not yet have met each other. Lockstep repeats itself until guidance and the
        # driver have, but nothing does that for an onlooker, or on a free-running clock.
        onlookers = set(self._settings["wait_for"]) - {GUIDANCE, DRIVER}
        if absent or self._start_at is None:
            patient = self._settings["wait_for"] and (self._rate or onlookers)
            self._start_at = now + (latency.DISCOVERY_S if patient else 0.0)
        return not absent and now >= self._start_at

    def _on_fired(self, message: Any) -> None:
        self._burns.on_report(message)
        self._step_if_answered()

    def _on_decision(self, message: Any) -> None:
        try:
            time_s = self._timeline.seconds(stamp_of(message.header))
            decision = read_decision(status_values(message), time_s)
        except MessageError as error:
            self._plant.alert(f"a message on {topics.DECISION.name} {error}")
            return
        if decision.time_s > self._decided_s:
            self._decided_s = decision.time_s
            self._decisions.append(decision)
            self._burns.expect(decision)
            self._operator.observe(decision.mission)
        elif decision.time_s == self._plant.time_s and not decision.burns:
            self._disowned_for = self._disowned_for or 0
        self._step_if_answered()

    def _step_if_answered(self) -> None:
        """Lockstep goes on once it has this sample's decision and, for a burn, its report."""
        if self._rate or self._sent_at is None or self._decided_s < self._plant.time_s:
            return
        # A person needs real time to answer in.
        rested = time.monotonic() - self._sent_at >= self._timeline.period_s
        if self._operator.awaits_person and not (rested or self._burns.awaited(self._plant.time_s)):
            return
        if self._burns.awaited(self._plant.time_s):
            if (self._disowned_for or 0) < REPEATS_FOR_DISOWNED:
                return
            self._plant.alert("no report came of a burn that was decided before a restart")
        self._advance()

    def _run_free(self, elapsed_s: float) -> None:
        started = time.monotonic()
        self._clock_s += self._rate * elapsed_s
        period_s = self._timeline.period_s
        while not self.done and self._plant.time_s + period_s <= self._clock_s + TIME_TOLERANCE_S:
            self._advance()
            # A rate that this machine cannot hold must not keep reports from being heard.
            if time.monotonic() - started > LONGEST_LEAP_S:
                self._clock_s = self._plant.time_s
        self._sent_at = started
        self._publish_clock(max(self._clock_s, self._plant.time_s))
        self._operator.call_services()
        self._watch_rate(started)

    def _watch_rate(self, now: float) -> None:
        since, from_s = self._window = self._window or (now, self._clock_s)
        if now - since < RATE_WINDOW_S:
            return
        made = (self._clock_s - from_s) / (now - since)
        slipping = made < LEAST_OF_RATE * self._rate
        if slipping and not self._slipping:
            text = latency.overload(self._rate, f"the plant's clock has made only {made:.3g} times")
            self.get_logger().warning(text)
            self._plant.alert(text)
        self._window, self._slipping = None, slipping

    def _advance(self) -> None:
        while self._decisions and self._decisions[0].time_s <= self._plant.time_s:
            self._plant.note(self._decisions.popleft())
        self._burns.fly()
        self._plant.advance()
        if not self.done:
            self._begin_sample()

    def _begin_sample(self) -> None:
        self._operator.begin_sample()
        self._disowned_for = None
        flown_s = min(self._plant.time_s, self._scenario.timing.duration_s)
        if self._bar.update(flown_s - self._bar.n):
            self._end_bar_line()
        self._publish_sample(repeated=False)

    def _end_bar_line(self) -> None:
        """`ros2 launch` passes on only whole lines."""
        if not sys.stderr.isatty():
            self._bar.mininterval = BAR_LINE_PERIOD_S
            print(file=sys.stderr)

    def _publish_sample(self, repeated: bool) -> None:
        time_s, tick = self._plant.time_s, self._sensors.publish(self._plant)
        if self._ticks:
            wants_report = repeated and self._burns.awaited(time_s)
            commands = tuple(self._operator.pending)
            tick = replace(tick, commands=commands, repeated=repeated, wants_report=wants_report)
            name, pairs = self.get_fully_qualified_name(), key_values(tick.values())
            self._ticks.publish(status_message(tick.stamp_ns, name, "ok", "sample", pairs))
            self._publish_clock(time_s)
        self._sent_at = time.monotonic()

    def _publish_clock(self, time_s: float) -> None:
        self._clocks.publish(Clock(clock=to_time(self._timeline.stamp_ns(time_s))))

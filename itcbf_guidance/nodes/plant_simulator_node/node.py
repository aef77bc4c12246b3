"""The plant node: flies the truth, publishes what is sensed and /clock, and keeps the record."""

import logging
import sys
import time
from collections import deque
from pathlib import Path
from typing import Any

from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Trigger

from ...guidance.messages import Decision
from ...report.recorder import RunRecorder, log
from ...report.summary import print_summary, progress_bar
from ...safety.values import TIME_TOLERANCE_S
from ...sim.plant import Plant
from ..launching.description import DRIVER, GUIDANCE
from ..messages import topics
from ..messages.cloud import tracks_message
from ..messages.convert import MessageError, stamp_of, state_message, to_time
from ..messages.status import Tick, read_decision
from ..messages.timeline import Timeline
from ..runtime import latency
from ..runtime.parameters import SCENARIO_SETTINGS, Parameters, Setting
from ..runtime.process import steady_timer
from .burns import BurnReports
from .transforms import Transforms

SETTINGS = {
    **SCENARIO_SETTINGS,
    "rate": Setting(1.0, "How many times real time the clock runs; 0 for lockstep."),
    "seed": Setting(0, "Seeds the navigation, track and execution errors."),
    "out": Setting("", "The folder for the run's record; none is written if empty."),
    "force": Setting(False, "Replace a record that is already in that folder."),
    "firing_log": Setting("", "An emulator's log, whose firings fly even if nobody reports them."),
    "wait_for": Setting([], "Nodes, by name, that must be listening before time starts."),
}
# In real time: the step of a free-running clock, the most that it makes up after this process
# stalled, and how long lockstep waits before it sends a sample again.
CLOCK_PERIOD_S, LONGEST_LEAP_S, REPEAT_S = 0.02, 0.1, 1.0
# How many repeats lockstep waits for the report of a burn that a restarted guidance disowns.
REPEATS_FOR_DISOWNED = 5
PATIENCE_S, BAR_LINE_PERIOD_S = 15.0, 3.0


class PlantSimulatorNode(Node):
    """Ends with the run. Its exit status is 1 if the run ended in anything but arrival."""

    def __init__(self) -> None:
        super().__init__("plant_simulator_node")
        self._settings = settings = Parameters(self, SETTINGS)
        self._scenario = scenario = settings.scenario()
        self._rate = float(settings["rate"])
        self._timeline = Timeline(scenario.timing.sample_period_s)
        self._folder = Path(settings["out"]).expanduser() if settings["out"] else None
        recorder = RunRecorder(scenario, settings["seed"], self._folder, settings["force"])
        settle_s = latency.report_window_s(scenario, self._rate)
        self._plant = Plant(scenario, settings["seed"], recorder, settle_s)
        firing_log = Path(settings["firing_log"]).expanduser() if settings["firing_log"] else None
        self._burns = BurnReports(scenario, self._plant, firing_log)
        self._decisions: deque[Decision] = deque(maxlen=10_000)
        self._decided_s = -1.0
        self._disowned_for: int | None = None
        self._clock_s, self._abort = 0.0, False
        self._sent_at: float | None = None
        self._start_at: float | None = None
        self._complain_at = time.monotonic() + PATIENCE_S
        # Guidance and the driver log their own alerts; only violations are news.
        log.setLevel(logging.ERROR)

        self._senders = {
            topic: self.create_publisher(*topic, topics.RELIABLE)
            for topic in (
                *(topics.TARGET_STATE, topics.OBSTACLE_TRACKS, topics.RELATIVE_STATE),
                *(topics.CLOCK, *([] if self._rate else [topics.LOCKSTEP])),
            )
        }
        self._transforms = Transforms(self)
        self._aborter = self.create_client(Trigger, "abort")
        self.create_subscription(*topics.COMMAND, self._burns.on_command, topics.RELIABLE)
        self.create_subscription(*topics.FIRED, self._on_fired, topics.RELIABLE)
        self.create_subscription(*topics.DECISION, self._on_decision, topics.RELIABLE)
        steady_timer(self, CLOCK_PERIOD_S, self._on_timer)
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
        elif time.monotonic() - self._sent_at > REPEAT_S:
            if self._disowned_for is not None:
                self._disowned_for += 1
            self._publish_sample(repeated=True)
            self._step_if_answered()

    def _everyone_listens(self) -> bool:
        absent = set(self._settings["wait_for"])
        for topic in topics.RELATIVE_STATE, topics.COMMAND:
            listeners = self.get_subscriptions_info_by_topic(self.resolve_topic_name(topic.name))
            absent -= {listener.node_name for listener in listeners}
        now = time.monotonic()
        if absent and now >= self._complain_at:
            self.get_logger().warning(f"still waiting for {', '.join(sorted(absent))}")
            self._complain_at = now + PATIENCE_S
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
            decision = read_decision(message, self._timeline.seconds(stamp_of(message.header)))
        except MessageError as error:
            self._plant.alert(f"a message on {topics.DECISION.name} {error}")
            return
        if decision.time_s > self._decided_s:
            self._decided_s = decision.time_s
            self._decisions.append(decision)
            self._burns.expect(decision)
        elif decision.time_s == self._plant.time_s and not decision.burns:
            self._disowned_for = self._disowned_for or 0
        self._step_if_answered()

    def _step_if_answered(self) -> None:
        """Lockstep goes on once it has this sample's decision and, for a burn, its report."""
        if self._rate or self._sent_at is None or self._decided_s < self._plant.time_s:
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
        if self._abort and self._aborter.service_is_ready():
            self._abort = False
            self._aborter.call_async(Trigger.Request())

    def _advance(self) -> None:
        while self._decisions and self._decisions[0].time_s <= self._plant.time_s:
            self._plant.note(self._decisions.popleft())
        self._burns.fly()
        self._plant.advance()
        if not self.done:
            self._begin_sample()

    def _begin_sample(self) -> None:
        due = self._plant.abort_due()
        if due:
            self._plant.alert("abort requested")
        # Free-running, the order stands until guidance's service is there to take it.
        self._abort = due or (self._abort and bool(self._rate))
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
        time_s, send = self._plant.time_s, self._senders
        stamp_ns = self._timeline.stamp_ns(time_s)
        fix, tracks = self._plant.sense()
        send[topics.OBSTACLE_TRACKS].publish(tracks_message(stamp_ns, tracks))
        if fix is not None:
            assert fix.target is not None
            target = state_message(stamp_ns, topics.ECI, "target", fix.target)
            chaser = state_message(stamp_ns, topics.HILL, topics.CHASER, fix.state)
            send[topics.TARGET_STATE].publish(target)
            send[topics.RELATIVE_STATE].publish(chaser)
            self._transforms.publish(stamp_ns, fix.target, fix.state)
        if not self._rate:
            wants_report = repeated and self._burns.awaited(time_s)
            tick = Tick(stamp_ns, fix is not None, self._abort, repeated, wants_report)
            send[topics.LOCKSTEP].publish(tick.message(self.get_fully_qualified_name()))
            self._publish_clock(time_s)
        self._sent_at = time.monotonic()

    def _publish_clock(self, time_s: float) -> None:
        self._senders[topics.CLOCK].publish(Clock(clock=to_time(self._timeline.stamp_ns(time_s))))

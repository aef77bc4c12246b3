"""When guidance decides each sample by the ROS clock, and what it does when it falls behind."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rclpy.node import Node

from ...guidance.messages import Decision
from ..messages.reading import MessageError, stamp_of
from ..messages.timeline import SECOND_NS, TOLERANCE_NS, Timeline
from ..runtime import latency
from ..runtime.process import Alarm
from .inputs import STALE_SAMPLES, Inputs
from .persistence import PersistentGuidance

# In real time: how long a sample waits for messages that a stepped or a running clock overtook.
GRACE_S, CATCH_UP_S = 0.2, 0.05
# A step this long is blamed for samples that are found missed this soon after it.
SLOW_STEP_S, AFTERMATH_S = 0.05, 1.0
# A lengthened lead shrinks back by this many seconds a second.
LEAD_DECAY = 0.02
# In real time: how long the alert stands after guidance last fell behind the clock.
OVERLOAD_S = 5.0

# Decides a sample, which is so many seconds further ahead than the usual lead.
Decide = Callable[[int, float], Decision]


class ClockScheduler:
    """Decides each sample a lead ahead of it, once, and never one that the clock has passed.

    `rate` is the clock's in multiples of real time. With 0 it is stepped: it is taken to wait for
    each command, until it is seen not to. `origin_ns` is time 0, unless that is the first fix.
    """

    def __init__(
        self,
        node: Node,
        alarm: Alarm,
        guidance: PersistentGuidance,
        inputs: Inputs,
        decide: Decide,
        rate: float,
        origin_ns: int | None = None,
    ) -> None:
        self._node, self._alarm, self._guidance, self._inputs = node, alarm, guidance, inputs
        self._decide, self._rate, self._origin_ns = decide, rate, origin_ns
        self._extra_lead_s = 0.0
        self._first_fix_ns: int | None = None
        self._next: int | None = None
        self._latest_ns = self._missed = 0
        self._held_since: float | None = None
        self._behind_since: float | None = None
        self._slow_step: tuple[int, float, float] | None = None
        self._jitter_s: float | None = None
        self._decided = False
        self._overloaded_until = 0.0
        self.waiting = f"no {inputs.state.topic} yet"

    @property
    def _stepped(self) -> bool:
        return not self._rate

    @property
    def _lead_ns(self) -> int:
        # Stopping just short of the lead leaves a stepped clock one command a step.
        lead_s = self._guidance.latency.lead_s + self._extra_lead_s
        return max(round(lead_s * SECOND_NS) - 2 * TOLERANCE_NS, 0)

    @property
    def timing(self) -> dict[str, object]:
        return {
            "missed_samples": self._missed,
            "timer_jitter_s": self._jitter_s,
            "lead_s": self._guidance.latency.lead_s + self._extra_lead_s,
        }

    @property
    def alerts(self) -> tuple[str, ...]:
        if time.monotonic() >= self._overloaded_until:
            return ()
        return (latency.overload(self._rate, "guidance is missing samples, or late with burns"),)

    @property
    def next_ns(self) -> int | None:
        """The stamp of the next sample to be decided, once that is known."""
        return None if self._next is None else self._inputs.timeline.sample_ns(self._next)

    def arrival_ns(self) -> int | None:
        """The time for a message that comes now. A stepped clock may not have moved yet."""
        return None if self._stepped else self._now_ns() or None

    def on_fix(self, message: Any) -> None:
        """Look for the first fix that can be time 0."""
        if self._first_fix_ns is not None or self._guidance.timeline is not None:
            return
        stamp_ns, now_ns = stamp_of(message.header), self._now_ns()
        age_s = (now_ns - stamp_ns) / SECOND_NS
        limit_s = STALE_SAMPLES * self._inputs.timeline.period_s + self._guidance.latency.lead_s
        try:
            self._inputs.read_fix(message, stamp_ns)
            if now_ns and abs(age_s) > limit_s:
                fault = (
                    "stale: stamped {:.6g} s behind" if age_s > 0 else "stamped {:.6g} s ahead of"
                )
                raise MessageError(f"is {fault.format(abs(age_s))} the clock; check use_sim_time")
            self._first_fix_ns = stamp_ns
        except MessageError as error:
            self.waiting = f"{self._inputs.state.topic} {error}"

    def resume(self) -> None:
        """Samples that passed while the node was inactive were not missed."""
        if self._next is not None:
            self._next = max(self._next, self._inputs.timeline.first_sample_from(self._now_ns()))

    def poll(self) -> None:
        if (timeline := self._begin()) is None:
            return
        assert self._next is not None
        now_ns = self._now_ns()
        if now_ns < self._latest_ns:
            behind_s = (self._latest_ns - now_ns) / SECOND_NS
            self.waiting = f"the clock jumped back, and is {behind_s:.6g} s short of where it was"
            return
        moved, self._latest_ns = now_ns > self._latest_ns, now_ns
        passed = timeline.first_sample_from(now_ns) - self._next
        if passed > 0:
            self._next += passed
            self._missed += passed * self._decided
            if self._stepped:
                self._measure_rate(now_ns)
            elif self._decided:
                self._lengthen_lead(self._lead_ns / SECOND_NS + passed * timeline.period_s)
        if moved:
            self._slow_step = None
        due_ns = timeline.sample_ns(self._next) - self._lead_ns
        if now_ns >= due_ns:
            if self._holds(timeline.sample_ns(self._next), now_ns, may_wait=passed <= 0):
                return
            self._jitter_s = None if self._stepped else (now_ns - due_ns) / SECOND_NS
            self._step(self._next, now_ns)
        self._alarm.set(timeline.sample_ns(self._next) - self._lead_ns)

    def _now_ns(self) -> int:
        return int(self._node.get_clock().now().nanoseconds)

    def _begin(self) -> Timeline | None:
        """The timeline, once time 0 and the first sample are known."""
        timeline, heard_ns = self._guidance.timeline, self._inputs.state.heard_ns
        if self._next is not None:
            return timeline
        origin_ns = self._first_fix_ns if self._origin_ns is None else self._origin_ns
        if heard_ns is None or (timeline is None and origin_ns is None):
            return None
        if not self._now_ns() and heard_ns > TOLERANCE_NS:
            self.waiting = "no /clock yet"
            return None
        if timeline is None:
            assert origin_ns is not None
            timeline = self._guidance.start(origin_ns, max(self._now_ns(), self._first_fix_ns or 0))
        lead_ns = 0 if self._stepped else self._lead_ns
        self._next = max(timeline.first_sample_from(self._now_ns() + lead_ns), 0)
        self._inputs.timeline = timeline
        self.waiting = "the first sample has not come yet"
        return timeline

    def _holds(self, sample_ns: int, now_ns: int, may_wait: bool) -> bool:
        """Whether to wait a moment, because the clock has overtaken the sample's inputs."""
        inputs = self._inputs
        if not self._stepped:
            return self._catches_up(now_ns)
        if now_ns < sample_ns - TOLERANCE_NS:
            return False
        if self._decided:
            if not (may_wait and inputs.overdue(sample_ns)):
                return False
        elif self._guidance.scenario.obstacles and inputs.tracks.heard_ns is None:
            self.waiting = f"no {inputs.tracks.topic} yet"
            return True
        elif not may_wait:
            return False
        self._held_since = self._held_since or time.monotonic()
        return time.monotonic() - self._held_since < GRACE_S

    def _catches_up(self, now_ns: int) -> bool:
        """After this process stalls, it may read the clock before the inputs that are waiting."""
        if not self._inputs.overdue(now_ns - round(self._inputs.timeline.period_s * SECOND_NS)):
            self._behind_since = None
            return False
        self._behind_since = self._behind_since or time.monotonic()
        return time.monotonic() - self._behind_since < CATCH_UP_S

    def _step(self, sample: int, now_ns: int) -> None:
        self._next, self._held_since, self._decided, self.waiting = sample + 1, None, True, ""
        started = time.monotonic()
        decision = self._decide(sample, self._extra_lead_s)
        ended = time.monotonic()
        if decision.mode != "inhibited" and ended - started > SLOW_STEP_S:
            self._slow_step = now_ns, started, ended
        timeline, took_s = self._inputs.timeline, (ended - started) * self._rate
        self._extra_lead_s = max(self._extra_lead_s - LEAD_DECAY * timeline.period_s, 0.0)
        ready_ns = now_ns + round(took_s * SECOND_NS)
        if decision.burns and ready_ns > timeline.sample_ns(sample) + TOLERANCE_NS:
            # A late burn is refused, and its replacement, as slow to find, would be late too.
            self._lengthen_lead(1.5 * took_s + self._guidance.latency.lead_s)
            self._next = timeline.first_sample_from(ready_ns + self._lead_ns)
            self._missed += self._next - sample - 1

    def _lengthen_lead(self, wanted_s: float) -> None:
        """Guidance has fallen behind. Say so, and decide further ahead for a while."""
        # The driver refuses what is a dwell early.
        most_s = 0.9 * self._guidance.scenario.timing.dwell_time_s
        extra_s = wanted_s - self._guidance.latency.lead_s
        self._extra_lead_s = min(max(self._extra_lead_s, extra_s), most_s)
        self._overloaded_until = time.monotonic() + OVERLOAD_S

    def _measure_rate(self, now_ns: int) -> None:
        """A clock that ran on during a slow step is not a stepped one: allow for its rate."""
        if self._slow_step is None:
            return
        then_ns, started, ended = self._slow_step
        if time.monotonic() - ended < AFTERMATH_S:
            rate = (now_ns - then_ns) / SECOND_NS / (time.monotonic() - started)
            self._node.get_logger().warning(
                f"/clock does not wait for guidance; allowing for {rate:.3g} times real time. "
                "Set clock_rate to do so from the start."
            )
            allowed = latency.free_running(rate)
            lead_s = max(allowed.lead_s, self._guidance.latency.lead_s)
            self._guidance.restart(replace(allowed, lead_s=lead_s))
            self._rate = rate

"""The thruster controller that docs/thruster_link.md specifies, with emulated valves.

It knows nothing of the dwell, on purpose: its log then shows whether the driver kept it.
"""

import math
import random
import time
from dataclasses import dataclass, replace

from .firing_log import Entry, FiringLog
from .packets import NS_PER_S, Ack, Cancel, Clock, Fire, Message, Report, Result

# How long the driver's clock must read behind ours before we believe that it went back.
RESYNC_S = 0.5


@dataclass(frozen=True)
class Valves:
    """The hardware. With no `min_on_times_s`, it has as many ideal valves as a command names.

    A firing's thrust is off by a common random factor, of up to `thrust_error` either way.
    """

    delay_s: float = 0.0
    min_on_times_s: tuple[float, ...] = ()
    thrust_error: float = 0.0
    dead: frozenset[int] = frozenset()
    seed: int = 0

    def delivered_ns(self, fire: Fire) -> tuple[int, ...]:
        # Seeded by the burn's time, so that neither restarts nor lost packets change the draw.
        draw = random.Random(f"{self.seed} {fire.fire_at_ns}").uniform(-1, 1)
        factor = 1 + self.thrust_error * draw
        shortest_s = self.min_on_times_s or (0.0,) * len(fire.on_times_ns)
        return tuple(
            0 if index in self.dead or on_ns < round(least_s * NS_PER_S) else round(on_ns * factor)
            for index, (on_ns, least_s) in enumerate(zip(fire.on_times_ns, shortest_s, strict=True))
        )


class DriverClock:
    """The driver's clock, followed from the times in its packets.

    A packet can only be delayed, so the reading that is furthest ahead is the best. Following a
    delayed one would make a late command look timely.
    """

    def __init__(self) -> None:
        self.rate = 0.0
        self._offset_s = self._recent_offset_s = self._resync_at = -math.inf

    def now_s(self, wall_s: float) -> float:
        return self._offset_s + self.rate * wall_s

    def observe(self, now_ns: int, rate: float, wall_s: float) -> None:
        offset_s = now_ns / NS_PER_S - rate * wall_s
        self._recent_offset_s = max(self._recent_offset_s, offset_s)
        if rate != self.rate or offset_s >= self._offset_s:
            self.rate = rate
            self._adopt(offset_s)
        elif self._resync_at == math.inf:
            self._resync_at = wall_s + RESYNC_S
        elif wall_s >= self._resync_at:
            self._adopt(self._recent_offset_s)

    def _adopt(self, offset_s: float) -> None:
        self._offset_s, self._recent_offset_s, self._resync_at = offset_s, -math.inf, math.inf


class Controller:
    """Settles each burn number once. `wall_s` is any steady clock, in real seconds."""

    def __init__(self, valves: Valves, log: FiringLog) -> None:
        self._valves = valves
        self._log = log
        self._clock = DriverClock()
        self._waiting: Fire | None = None
        self._burning_until: float | None = None

    @property
    def last_number(self) -> int:
        return self._log.last.number if self._log.last else 0

    def handle(self, message: Message, wall_s: float) -> list[Message]:
        """The answers to one command."""
        if isinstance(message, Clock | Fire):
            if not 0 <= message.rate < math.inf:
                return []
            self._clock.observe(message.now_ns, message.rate, wall_s)
        if not isinstance(message, Fire | Cancel):
            return []
        waiting = self._waiting
        if message.number <= self.last_number or (waiting and message.number < waiting.number):
            return [self._recall(message.number)]
        if waiting and (isinstance(message, Cancel) or message.number > waiting.number):
            self._settle(waiting, Result.CANCELLED)
        if isinstance(message, Fire):
            return self._accept(message, wall_s)
        if message.number > self.last_number:
            self._settle(message, Result.CANCELLED)
        return [self._recall(message.number)]

    def tick(self, wall_s: float) -> list[Message]:
        """Fire what is due, and report a burn that has ended."""
        fire, clock = self._waiting, self._clock
        if fire and (not fire.rate or clock.now_s(wall_s) >= fire.fire_at_ns / NS_PER_S):
            self._settle(fire, Result.FIRED)
            length_s = self._valves.delay_s + max(fire.on_times_ns) / NS_PER_S
            self._burning_until = wall_s + (length_s / fire.rate if fire.rate else 0.0)
        if self._burning_until is not None and wall_s >= self._burning_until:
            self._burning_until = None
            return [self._recall(self.last_number)]
        return []

    def _accept(self, fire: Fire, wall_s: float) -> list[Message]:
        if self._waiting is None:
            count = len(fire.on_times_ns)
            if not count or len(self._valves.min_on_times_s) not in (0, count):
                self._settle(fire, Result.WRONG_LAYOUT)
            elif fire.rate and self._clock.now_s(wall_s) > fire.fire_at_ns / NS_PER_S:
                self._settle(fire, Result.LATE)
            else:
                self._waiting = fire
        return [Ack(fire.number)] if self._waiting else [self._recall(fire.number)]

    def _recall(self, number: int) -> Message:
        last = self._log.last
        if last is None or number != last.number:
            return Report(number, Result.STALE)
        return last.report if self._burning_until is None else Ack(number)

    def _settle(self, request: Fire | Cancel, result: Result) -> None:
        entry = Entry(request.number, result, None, time.time())
        if isinstance(request, Fire):
            entry = replace(
                entry,
                time_s=request.fire_at_ns / NS_PER_S,
                valve_delay_s=self._valves.delay_s,
                commanded_ns=request.on_times_ns,
                delivered_ns=self._valves.delivered_ns(request) if result is Result.FIRED else (),
            )
        self._log.append(entry)
        self._waiting = self._burning_until = None

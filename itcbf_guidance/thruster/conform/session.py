"""A conversation with the controller under test, which load and a bad wire cannot mislead.

Packets are only ever lost or delayed, so what was heard is evidence, and so is how early it was
heard. That something was not heard counts only after time in which both ends were seen to run.
"""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal

from ..link import LinkSettings
from ..packets import NS_PER_S, Ack, Cancel, Clock, Fire, Heartbeat, Report, Result
from ..ports import Port
from ..reader import PacketReader

Answer = Ack | Report
Outcome = Result | Literal["ACK"]

_POLL_S = 0.01
# A poll that took longer was held up by this machine, and counts for only this much.
_LONGEST_POLL_S = 0.05
# The wait for an answer, in the silences after which the driver calls the link down.
_TIMEOUT_SILENCES = 5
# A controller whose heartbeats have stopped may share this machine's load, so it gets longer.
_SILENT_WEIGHT = 0.25
# Wrong answers to let pass, beyond those that earlier requests explain: a wire may double them.
_STRAY_ANSWERS = 8


class Broken(Exception):
    """The controller broke a rule. The message says what was seen."""


class TooSlow(Broken):
    """Broken only on the evidence of a stopwatch, which load on this machine could explain."""


class Undecided(Exception):
    """The rule could not be put to the test."""


@dataclass(frozen=True)
class Heard:
    """A packet, the real times between which it came, and the driver's clock at the later one."""

    message: Heartbeat | Answer
    after_s: float
    by_s: float
    now_ns: int


class Session:
    """Plays the driver, with a clock that it can set. `wall` is any steady clock, in seconds."""

    def __init__(
        self, port: Port, settings: LinkSettings, wall: Callable[[], float] = time.monotonic
    ) -> None:
        self.port, self.wall = port, wall
        self.framing, self.timing = settings.framing, settings.timing
        self.stream = bool(port.seconds_per_byte)
        self.reader = PacketReader(self.framing, commands=False)
        self.heartbeats: list[Heard] = []
        self.answers: defaultdict[int, list[Heard]] = defaultdict(list)
        self.fates: dict[int, Report] = {}
        self.received = 0
        self.stalled_s = 0.0
        self.rate = 1.0
        self._clock_ns, self._clock_set_s = time.time_ns(), wall()
        # As the driver's do, numbers follow the calendar, so that its next is above all of these.
        self._number = self._clock_ns // 1000
        self._requests: Counter[int] = Counter()
        self._sequence = 0
        self._quiet = False
        self._clock_due_s = self._heard_s = -math.inf
        self._polled_s = wall()

    def now_ns(self) -> int:
        return self._clock_ns + round(self.rate * (self.wall() - self._clock_set_s) * NS_PER_S)

    def set_clock(self, step_s: float = 0.0, rate: float = 1.0) -> None:
        self._clock_ns = self.now_ns() + round(step_s * NS_PER_S)
        self._clock_set_s, self._clock_due_s, self.rate = self.wall(), -math.inf, rate

    def new_number(self) -> int:
        settled = self.heartbeats[-1].message.number if self.heartbeats else 0
        self._number = max(self._number, settled) + 1
        if self._number >= 1 << 64:
            raise Undecided("the controller has settled the last number there is; erase its record")
        return self._number

    def burn(self, ahead_s: float, on_times_ns: tuple[int, ...], number: int = 0) -> Fire:
        """A FIRE for `ahead_s` from now, with a new number unless one is given."""
        now_ns = self.now_ns()
        fire_at_ns = now_ns + round(ahead_s * NS_PER_S)
        return Fire(number or self.new_number(), fire_at_ns, now_ns, self.rate, on_times_ns)

    def packet(self, payload: bytes) -> bytes:
        self._sequence += 1
        return self.framing.wrap(payload, self._sequence)

    @contextmanager
    def quiet(self) -> Iterator[None]:
        """Send no CLOCK meanwhile."""
        self._quiet = True
        try:
            yield
        finally:
            self._quiet = False

    @property
    def alive(self) -> bool:
        return self.wall() - self._heard_s < 3 * self.timing.heartbeat_s

    def wait(self, done: Callable[[], object], share: float = 1.0) -> bool:
        """Listen until `done`, or for that share of the timeout. Returns whether it was done."""
        return any(done() for _ in self._listening(share))

    def wait_until(self, now_ns: int) -> None:
        while self.now_ns() < now_ns:
            self._poll()

    def pause(self, real_s: float) -> None:
        until_s = self.wall() + real_s
        while self.wall() < until_s:
            self._poll()

    def ask(self, request: Fire | Cancel, share: float = 1.0) -> Answer:
        """The first answer to a request with a new number."""
        for answer in self._answers(request, share=share):
            return answer
        raise Broken(f"{type(request).__name__.upper()} got no answer")

    def expect(
        self,
        what: str,
        request: Fire | Cancel,
        *wanted: Outcome,
        send: Callable[[], object] | None = None,
    ) -> Answer:
        """Repeat a request until a wanted answer cannot be one to an earlier request.

        `what` describes the request, and `send` sends it in some unusual way.
        """
        asked, heard = self._requests[request.number], len(self.answers[request.number])
        # One more than the requests still unanswered, since a report can come unasked.
        owed = max(asked - heard, 0) + 1 if asked else 0
        right: list[Answer] = []
        wrong: list[Answer] = []
        for answer in self._answers(request, send):
            (right if outcome(answer) in wanted else wrong).append(answer)
            if len(right) > owed or len(wrong) > 2 * owed + _STRAY_ANSWERS:
                break
        if len(right) > owed or (right and not wrong):
            return right[-1]
        got = ", then ".join(dict.fromkeys(named(outcome(answer)) for answer in wrong))
        due = " or ".join(map(named, wanted))
        raise Broken(f"{what} got {got or 'no answer'}; the answer is {due}")

    def _answers(
        self, request: Fire | Cancel, send: Callable[[], object] | None = None, share: float = 1.0
    ) -> Iterator[Answer]:
        """Each answer from now on. Retries slow down while there is none."""
        log = self.answers[request.number]
        size = len(self.framing.encode(request, 0))
        least_s = max(self.timing.retry_s, 2 * size * self.port.seconds_per_byte)
        seen, interval_s, sent_s = len(log), least_s, -math.inf
        for _ in self._listening(share):
            while seen < len(log):
                answer, seen, interval_s = log[seen].message, seen + 1, least_s
                assert not isinstance(answer, Heartbeat)
                yield answer
            if self.wall() >= sent_s + interval_s:
                if send:
                    send()
                else:
                    self._send(request)
                self._requests[request.number] += 1
                sent_s = self.wall()
                interval_s = max(least_s, min(2 * interval_s, self.timing.silence_s / 4))

    def _send(self, command: Clock | Fire | Cancel) -> None:
        if isinstance(command, Fire):
            command = replace(command, now_ns=self.now_ns(), rate=self.rate)
        self.port.write(self.packet(self.framing.payload(command)))

    def _listening(self, share: float) -> Iterator[None]:
        left_s = share * _TIMEOUT_SILENCES * self.timing.silence_s
        yield
        while left_s > 0:
            left_s -= self._poll() * (1.0 if self.alive else _SILENT_WEIGHT)
            yield

    def _poll(self) -> float:
        """Take what has come, and return for how long this process surely listened."""
        started_s = self.wall()
        if started_s >= self._clock_due_s and not self._quiet:
            self._clock_due_s = started_s + self.timing.heartbeat_s
            self._send(Clock(self.now_ns(), self.rate))
        messages = self.reader.feed(self.port.read(_POLL_S))
        after_s, by_s = self._polled_s, self.wall()
        self._polled_s = started_s
        self.stalled_s += max(by_s - started_s - _LONGEST_POLL_S, 0.0)
        for message in messages:
            assert isinstance(message, Heartbeat | Ack | Report)
            self._note(Heard(message, after_s, by_s, self.now_ns()))
        return min(by_s - started_s, _LONGEST_POLL_S)

    def _note(self, heard: Heard) -> None:
        message = heard.message
        self.received += 1
        self._heard_s = heard.by_s
        if isinstance(message, Heartbeat):
            self.heartbeats.append(heard)
            return
        self.answers[message.number].append(heard)
        if isinstance(message, Report) and message.result is not Result.STALE:
            self.fates.setdefault(message.number, message)


def outcome(answer: Answer) -> Outcome:
    return answer.result if isinstance(answer, Report) else "ACK"


def named(result: Outcome) -> str:
    return f"REPORT {result.name}" if isinstance(result, Result) else result

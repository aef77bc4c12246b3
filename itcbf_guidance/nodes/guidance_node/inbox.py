"""A topic's messages, held until the sample that they belong to."""

from collections import deque
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

from ..messages.reading import MessageError, stamp_of
from ..messages.timeline import SECOND_NS, TOLERANCE_NS

T = TypeVar("T")
CAPACITY = 1000


class _Entry(NamedTuple):
    stamp_ns: int
    message: Any
    #: What a running clock read when it came.
    arrived_ns: int | None


class Inbox(Generic[T]):
    """Gives the value of a topic's newest message by stamp, and ignores any that comes late.

    Only the message that a sample uses is read, so a fast sensor costs little. If it cannot be,
    `fault` says why until a good one comes.
    """

    def __init__(self, topic: str, read: Callable[[Any, int], T]) -> None:
        self.topic, self._read = topic, read
        self.fault = ""
        #: The newest stamp that has come, and that of the last message read.
        self.heard_ns: int | None = None
        self.taken_ns: int | None = None
        #: How old the freshest message since the last sample was when it came, if any came.
        self.age_s: float | None = None
        self._waiting: deque[_Entry] = deque(maxlen=CAPACITY)
        self._intervals_ns: deque[int] = deque(maxlen=4)
        self._value: T | None = None
        self._was_ahead = False

    def put(self, message: Any, now_ns: int | None = None) -> None:
        stamp_ns = stamp_of(message.header)
        if self.heard_ns is None or stamp_ns > self.heard_ns:
            if self.heard_ns is not None:
                self._intervals_ns.append(stamp_ns - self.heard_ns)
            self.heard_ns = stamp_ns
        self._waiting.append(_Entry(stamp_ns, message, now_ns))

    def has(self, stamp_ns: int | None) -> bool:
        """Whether the topic has come as far as a stamp, if there is one to wait for."""
        if stamp_ns is None:
            return True
        return self.heard_ns is not None and self.heard_ns >= stamp_ns - TOLERANCE_NS

    def expected_ns(self, usual_interval_ns: int) -> int | None:
        """The next message's stamp, judged by the last few."""
        if self.heard_ns is None:
            return None
        return self.heard_ns + min(self._intervals_ns, default=usual_interval_ns)

    def take(self, sample_ns: int, latest_ns: int | None = None) -> T | None:
        """The last good value as of a sample: the same object again if nothing new is good.

        Messages for later samples wait. But no sensor can have measured anything after
        `latest_ns`, so such a message is dropped: in time it would pass for a fresh one.
        """
        waiting = [entry for entry in self._waiting if entry.stamp_ns > sample_ns + TOLERANCE_NS]
        ready = [entry for entry in self._waiting if entry.stamp_ns <= sample_ns + TOLERANCE_NS]
        if latest_ns is not None and self._waiting:
            if self._runs_ahead(self._waiting[-1], sample_ns, latest_ns):
                ready, waiting = [], []
            waiting = [entry for entry in waiting if entry.stamp_ns <= latest_ns + TOLERANCE_NS]
        self._waiting = deque(waiting, maxlen=CAPACITY)
        self.age_s = min((-self._offset_s(entry, sample_ns) for entry in ready), default=None)
        if ready:
            self._accept(max(reversed(ready), key=lambda entry: entry.stamp_ns))
        self.heard_ns = max((entry.stamp_ns for entry in waiting), default=self.taken_ns)
        return self._value

    def _runs_ahead(self, last: _Entry, sample_ns: int, latest_ns: int) -> bool:
        """Whether the sender's clock is ahead. One stray stamp, or a stall here, is not that."""
        ahead = last.stamp_ns > latest_ns + TOLERANCE_NS
        lasting, self._was_ahead = self._was_ahead or self._value is None, ahead
        if ahead and lasting:
            offset_s = round(self._offset_s(last, sample_ns), 1)
            self.fault = (
                f"{self.topic} is stamped {offset_s:g} s ahead of the clock; "
                "check use_sim_time, and that the machines' clocks agree"
            )
        return ahead and lasting

    @staticmethod
    def _offset_s(entry: _Entry, sample_ns: int) -> float:
        now_ns = sample_ns if entry.arrived_ns is None else entry.arrived_ns
        return (entry.stamp_ns - now_ns) / SECOND_NS

    def _accept(self, entry: _Entry) -> None:
        if self.taken_ns is not None and entry.stamp_ns < self.taken_ns + (not self.fault):
            return
        self.taken_ns = entry.stamp_ns
        try:
            self._value, self.fault = self._read(entry.message, entry.stamp_ns), ""
        except MessageError as error:
            self.fault = f"{self.topic} {error}"

"""A topic's messages, held until the sample that they belong to."""

from collections import deque
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from ..messages.convert import MessageError, stamp_of
from ..messages.timeline import SECOND_NS, TOLERANCE_NS

T = TypeVar("T")
CAPACITY = 1000


class Inbox(Generic[T]):
    """Gives a topic's newest value, or the `fault` that keeps it from being used.

    Only the message that a sample uses is read, so a fast sensor costs little. A fault lasts
    until a good message with a later stamp comes.
    """

    def __init__(self, topic: str, read: Callable[[Any, int], T]) -> None:
        self.topic, self._read = topic, read
        self.fault = ""
        self.heard_ns: int | None = None
        self._waiting: deque[tuple[int, Any]] = deque(maxlen=CAPACITY)
        self._intervals_ns: deque[int] = deque(maxlen=4)
        self._taken_ns: int | None = None
        self._value: T | None = None

    def put(self, message: Any) -> None:
        stamp_ns = stamp_of(message.header)
        if self.heard_ns is not None and stamp_ns > self.heard_ns:
            self._intervals_ns.append(stamp_ns - self.heard_ns)
        self.heard_ns = stamp_ns
        self._waiting.append((stamp_ns, message))

    def has(self, stamp_ns: int) -> bool:
        """Whether the topic has come as far as a stamp."""
        return self.heard_ns is not None and self.heard_ns >= stamp_ns - TOLERANCE_NS

    def expected_ns(self, usual_interval_ns: int) -> int | None:
        """The next message's stamp, judged by the last few."""
        if self.heard_ns is None:
            return None
        return self.heard_ns + min(self._intervals_ns, default=usual_interval_ns)

    def take(self, until_ns: int) -> T | None:
        """The value as of a stamp: the same object again if nothing new came, None on a fault."""
        until_ns += TOLERANCE_NS
        ready = [entry for entry in self._waiting if entry[0] <= until_ns]
        if ready:
            later = [entry for entry in self._waiting if entry[0] > until_ns]
            self._waiting = deque(later, maxlen=CAPACITY)
            self._accept(*ready[-1], newest_ns=max(stamp_ns for stamp_ns, _ in ready))
        return None if self.fault else self._value

    def _accept(self, stamp_ns: int, message: Any, newest_ns: int) -> None:
        repeated = stamp_ns == self._taken_ns
        self._taken_ns = newest_ns if self._taken_ns is None else max(newest_ns, self._taken_ns)
        try:
            if stamp_ns < self._taken_ns:
                behind_s = (self._taken_ns - stamp_ns) / SECOND_NS
                raise MessageError(f"is out of order: its stamp went back by {behind_s:.6g} s")
            value = self._read(message, stamp_ns)
        except MessageError as error:
            self.fault = f"{self.topic} {error}"
            return
        if self.fault or not repeated:
            self._value, self.fault = value, ""

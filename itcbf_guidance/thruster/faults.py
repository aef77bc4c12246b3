"""A bad cable: packets that are dropped, doubled, corrupted or late."""

import heapq
import random
from collections import Counter
from dataclasses import dataclass

LATE_BY_S = 0.3


@dataclass(frozen=True)
class LinkFaults:
    """The chance of each fault, per packet and in each direction.

    `disconnects_s` are the start and the length of each outage, in real seconds of running.
    """

    drop: float = 0.0
    double: float = 0.0
    corrupt: float = 0.0
    late: float = 0.0
    disconnects_s: tuple[tuple[float, float], ...] = ()

    def disconnected(self, running_s: float) -> bool:
        return any(start <= running_s < start + length for start, length in self.disconnects_s)


class FaultyWire:
    """One direction of the cable. `injected` counts the faults by name."""

    def __init__(self, faults: LinkFaults, seed: str) -> None:
        self._faults = faults
        self._random = random.Random(seed)
        self._queue: list[tuple[float, int, bytes]] = []
        self.packets = 0
        self.injected: Counter[str] = Counter()

    def put(self, packet: bytes, wall_s: float) -> None:
        self.packets += 1
        if self._happens("drop"):
            return
        for _ in range(1 + self._happens("double")):
            data = self._damaged(packet) if self._happens("corrupt") else packet
            delay_s = self._random.uniform(0, LATE_BY_S) if self._happens("late") else 0.0
            heapq.heappush(self._queue, (wall_s + delay_s, self.packets, data))

    def take(self, wall_s: float) -> list[bytes]:
        """What has come out of the far end by now."""
        arrived = []
        while self._queue and self._queue[0][0] <= wall_s:
            arrived.append(heapq.heappop(self._queue)[2])
        return arrived

    def _happens(self, fault: str) -> bool:
        happens = self._random.random() < getattr(self._faults, fault)
        self.injected[fault] += happens
        return happens

    def _damaged(self, packet: bytes) -> bytes:
        """The packet with a byte changed, cut short, or with noise in the middle."""
        at = self._random.randrange(1, len(packet))
        changed = bytes([packet[at] ^ self._random.randrange(1, 256)])
        noise = self._random.randbytes(self._random.randrange(1, 32))
        tail = self._random.choice([changed + packet[at + 1 :], b"", noise + packet[at:]])
        return packet[:at] + tail

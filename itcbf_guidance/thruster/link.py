"""The driver's end of the link: heartbeats, and one request repeated until it is answered."""

import math
import time
from dataclasses import dataclass

from .errors import SetupError
from .packets import NS_PER_S, Ack, Cancel, Clock, Fire, Framing, Headers, Message, Report
from .ports import Port, open_port
from .reader import PacketReader
from .state import Burn


@dataclass(frozen=True)
class LinkTiming:
    """Real seconds between heartbeats, between retries, and of silence until the link is down."""

    heartbeat_s: float
    retry_s: float
    silence_s: float


DIRECT_TIMING = LinkTiming(0.1, 0.02, 1.0)
# ci_lab wakes twice a second, and then takes only eleven packets.
CFS_TIMING = LinkTiming(0.5, 0.25, 3.0)


@dataclass(frozen=True)
class LinkSettings:
    """`url` is a serial device, a pyserial URL, or `udp://PEER:PORT?bind=[HOST:]PORT`."""

    url: str
    baud: int = 115200
    headers: Headers = Framing.headers
    command_apid: int = Framing.command_apid
    telemetry_apid: int = Framing.telemetry_apid

    @property
    def framing(self) -> Framing:
        return Framing(self.headers, self.command_apid, self.telemetry_apid)

    @property
    def timing(self) -> LinkTiming:
        return CFS_TIMING if self.framing.cfs else DIRECT_TIMING

    def open_driver_port(self) -> Port:
        # cFS takes commands on one socket and sends telemetry from another.
        return open_port(self.url, self.baud, any_source_port=self.framing.cfs)


class Link:
    """A session with one thruster controller. It never raises, and waits only when told to.

    `clock_rate` is the driver's clock in seconds per real second, or 0 for a stepped clock, with
    which the controller fires and reports at once.
    """

    def __init__(self, settings: LinkSettings, clock_rate: float) -> None:
        if not 0 <= clock_rate < math.inf:
            raise SetupError(f"the clock's rate must be 0 or more, not {clock_rate}")
        self.clock_rate = clock_rate
        self._framing = settings.framing
        self._timing = settings.timing
        self._port = settings.open_driver_port()
        self._reader = PacketReader(self._framing, commands=False)
        self._sent = self._received = self._retries = 0
        self._heard = self._heartbeat_due = self._retry_due = self._asked_at = -math.inf
        self._asked: tuple[int, bool] | None = None
        self._acknowledged = False
        self._report: Report | None = None

    @property
    def up(self) -> bool:
        return time.monotonic() - self._heard < self._timing.silence_s

    @property
    def problem(self) -> str:
        return "" if self.up else self._port.problem or "no heartbeat from the thruster controller"

    @property
    def counters(self) -> dict[str, int]:
        return {
            "sent": self._sent,
            "received": self._received,
            "retries": self._retries,
            "rejected_bytes": self._reader.rejected_bytes,
            "sequence_gaps": self._reader.sequence_gaps,
            "reconnects": self._port.reconnects,
        }

    def beat(self, now_s: float) -> None:
        """Tell the controller the time, if that is due."""
        if time.monotonic() >= self._heartbeat_due:
            self._heartbeat_due = time.monotonic() + self._timing.heartbeat_s
            self._send(Clock(round(now_s * NS_PER_S), self.clock_rate))

    def ask(self, burn: Burn, now_s: float, cancel: bool) -> None:
        """Ask for a burn, or for its cancellation, if that is new or a retry is due.

        The request is repeated even after its acknowledgement, more slowly while the burn is
        still ahead: a controller that restarted has forgotten it, and a report can be lost.
        """
        wall = time.monotonic()
        if self._asked != (burn.number, cancel):
            self._asked, self._acknowledged = (burn.number, cancel), False
        else:
            waiting = self._acknowledged and now_s < burn.time_s
            if wall < self._retry_due or (
                waiting and wall < self._asked_at + self._timing.heartbeat_s
            ):
                return
            self._retries += not self._acknowledged
        times_ns = round(burn.time_s * NS_PER_S), round(now_s * NS_PER_S)
        fire = Fire(burn.number, *times_ns, self.clock_rate, burn.on_times_ns)
        size = self._send(Cancel(burn.number) if cancel else fire)
        self._asked_at = wall
        self._retry_due = wall + max(self._timing.retry_s, 2 * size * self._port.seconds_per_byte)

    def listen(self, wait_s: float = 0.0) -> None:
        """Take in what has arrived, waiting up to `wait_s` for the first of it."""
        for message in self._reader.feed(self._port.read(wait_s)):
            self._received += 1
            self._heard = time.monotonic()
            if (
                isinstance(message, Ack | Report)
                and self._asked
                and message.number == self._asked[0]
            ):
                self._acknowledged = True
                if isinstance(message, Report):
                    self._report = message

    def report_on(self, burn: Burn) -> Report | None:
        return self._report if self._report and self._report.number == burn.number else None

    def close(self) -> None:
        self._port.close()

    def _send(self, message: Message) -> int:
        packet = self._framing.encode(message, self._sent)
        self._port.write(packet)
        self._sent += 1
        return len(packet)

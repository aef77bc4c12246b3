"""A thruster controller at the far end of a faulty cable, on a pty, a serial port or UDP."""

import socket
import time
from pathlib import Path

from .controller import Controller, Valves
from .faults import FaultyWire, LinkFaults
from .firing_log import FiringLog
from .link import LinkSettings
from .packets import Heartbeat, Message
from .ports import LOOPBACK, Port, PtyPort, open_port
from .reader import PacketReader

PTY_SCHEME = "pty:"
_TICK_S = 0.002


class Emulator:
    """`settings.url` may also be `pty:PATH`. Restarted on the same log, it repeats no burn."""

    def __init__(
        self, settings: LinkSettings, log: FiringLog, valves: Valves, faults: LinkFaults
    ) -> None:
        self._settings = settings
        self._framing = settings.framing
        self._faults = faults
        self._controller = Controller(valves, log)
        self.inbound = FaultyWire(faults, f"{valves.seed} in")
        self.outbound = FaultyWire(faults, f"{valves.seed} out")
        # The first reader only splits the stream into packets, for the wire to act on.
        self._splitter = PacketReader(self._framing, commands=True)
        self._reader = PacketReader(self._framing, commands=True)
        self._port: Port | None = self._open()
        self._started = time.monotonic()
        self._heartbeat_due = 0.0

    def step(self) -> None:
        """Serve the link for a few milliseconds. A burn still fires while the cable is out."""
        port = self._connect()
        if port is None:
            time.sleep(_TICK_S)
        data = port.read(_TICK_S) if port else b""
        wall_s = time.monotonic() - self._started
        for message in self._splitter.feed(data):
            self.inbound.put(self._framing.encode(message, self.inbound.packets), wall_s)

        answers: list[Message] = []
        for message in self._reader.feed(b"".join(self.inbound.take(wall_s))):
            answers += self._controller.handle(message, wall_s)
        answers += self._controller.tick(wall_s)
        if wall_s >= self._heartbeat_due:
            self._heartbeat_due = wall_s + self._settings.timing.heartbeat_s
            answers.append(Heartbeat(self._controller.last_number))

        for message in answers:
            packet = self._framing.encode(message, self.outbound.packets, time.time_ns())
            self.outbound.put(packet, wall_s)
        for packet in self.outbound.take(wall_s):
            if port:
                port.write(packet)

    def close(self) -> None:
        if self._port:
            self._port.close()
        self._port = None

    def _connect(self) -> Port | None:
        if self._faults.disconnected(time.monotonic() - self._started):
            self.close()
        elif self._port is None:
            self._port = self._open()
        return self._port

    def _open(self) -> Port:
        url = self._settings.url
        if url.startswith(PTY_SCHEME):
            return PtyPort(Path(url.removeprefix(PTY_SCHEME)))
        return open_port(url, self._settings.baud)


def local_urls(kind: str, folder: Path) -> tuple[str, str]:
    """The driver's URL and the emulator's, for a "serial" or "udp" link on this machine."""
    if kind == "serial":
        path = folder.resolve() / "thruster.pty"
        return str(path), f"{PTY_SCHEME}{path}"
    with socket.socket(type=socket.SOCK_DGRAM) as a, socket.socket(type=socket.SOCK_DGRAM) as b:
        a.bind((LOOPBACK, 0))
        b.bind((LOOPBACK, 0))
        driver, emulator = a.getsockname()[1], b.getsockname()[1]
    return (
        f"udp://{LOOPBACK}:{emulator}?bind={driver}",
        f"udp://{LOOPBACK}:{driver}?bind={emulator}",
    )

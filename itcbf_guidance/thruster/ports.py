"""The wires under the link: UDP, anything that pyserial opens, and the emulator's pty."""

import contextlib
import os
import select
import socket
from pathlib import Path
from typing import Protocol
from urllib.parse import parse_qsl, urlsplit

from .errors import SetupError
from .serial_port import SerialPort

LOOPBACK = "127.0.0.1"
_READ_BYTES = 4096
_DATAGRAMS_PER_READ = 64


class Port(Protocol):
    """Once built it never raises, and waits no longer than `wait_s`.

    What cannot be sent is lost, and `problem` says why.
    """

    problem: str
    reconnects: int
    seconds_per_byte: float

    def read(self, wait_s: float) -> bytes: ...

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


def open_port(url: str, baud: int, any_source_port: bool = False) -> Port:
    """A port for `udp://PEER:PORT?bind=[HOST:]PORT`, or for a device or pyserial URL."""
    if url.lower().startswith("udp:"):
        return UdpPort(url, any_source_port)
    return SerialPort(url, baud)


class UdpPort:
    """Takes datagrams from its peer alone; with `any_source_port`, from any port of its host."""

    reconnects = 0
    seconds_per_byte = 0.0

    def __init__(self, url: str, any_source_port: bool = False) -> None:
        self.problem = ""
        self._peer, local = _udp_addresses(url)
        self._compared = 1 if any_source_port else 2
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        try:
            self._socket.bind(local)
        except OSError as error:
            self._socket.close()
            raise SetupError(f"{url}: cannot bind {local[0]}:{local[1]}: {error}") from error

    def read(self, wait_s: float) -> bytes:
        select.select([self._socket], [], [], wait_s)
        data = b""
        with contextlib.suppress(OSError):
            for _ in range(_DATAGRAMS_PER_READ):
                datagram, source = self._socket.recvfrom(_READ_BYTES)
                if source[: self._compared] == self._peer[: self._compared]:
                    data += datagram
        return data

    def write(self, data: bytes) -> None:
        try:
            self._socket.sendto(data, self._peer)
            self.problem = ""
        except OSError as error:
            self.problem = f"cannot send to {self._peer[0]}:{self._peer[1]}: {error}"

    def close(self) -> None:
        self._socket.close()


def _udp_addresses(url: str) -> tuple[tuple[str, int], tuple[str, int]]:
    """The peer's address and our own."""
    try:
        parts = urlsplit(url)
        options = dict(parse_qsl(parts.query))
        if set(options) != {"bind"}:
            raise ValueError("it needs the one option `bind`")
        host, _, port = options["bind"].rpartition(":")
        if not (parts.hostname and parts.port and 0 < int(port) < 65536):
            raise ValueError("it needs a peer, and two ports from 1 to 65535")
        peer = socket.gethostbyname(parts.hostname)
        if not host and not peer.startswith("127."):
            raise ValueError("to reach another machine, give this one's address in `bind`")
        return (peer, parts.port), (host or LOOPBACK, int(port))
    except (ValueError, OSError) as error:
        raise SetupError(f"{url}: {error}", "Write udp://PEER:PORT?bind=[HOST:]PORT.") from error


class PtyPort:
    """A new pseudo-terminal. A symbolic link gives it a name that outlasts a restart."""

    problem = ""
    reconnects = 0
    seconds_per_byte = 0.0

    def __init__(self, path: Path) -> None:
        import tty  # POSIX only

        if path.exists():
            raise SetupError(f"{path}: is a file, or another emulator's pty", "Name another path.")
        self._path = path
        # Holding the far end open too keeps reads from failing while no driver has it.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        # After a kill, /dev/pts/N may go to someone's terminal, whereas this name leads nowhere.
        ours = Path(f"/proc/{os.getpid()}/fd/{self._far}")
        try:
            path.unlink(missing_ok=True)
            path.symlink_to(ours if ours.exists() else os.ttyname(self._far))
        except OSError as error:
            self.close()
            raise SetupError(f"{path}: cannot be made: {error.strerror}") from error

    def read(self, wait_s: float) -> bytes:
        select.select([self._near], [], [], wait_s)
        try:
            return os.read(self._near, _READ_BYTES)
        except OSError:
            return b""

    def write(self, data: bytes) -> None:
        with contextlib.suppress(OSError):
            os.write(self._near, data)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._path.unlink()
        os.close(self._near)
        os.close(self._far)

"""The link's messages, and their bytes. docs/thruster_link.md is the specification."""

import enum
import functools
import operator
import struct
import zlib
from dataclasses import dataclass
from typing import Any, Literal, get_args

from .errors import SetupError

Headers = Literal["ccsds", "cfs_le", "cfs_be"]

NS_PER_S = 1_000_000_000
VERSION = 1
MAX_THRUSTERS = 32
SEQUENCE_MODULUS = 1 << 14
PRIMARY_HEADER = struct.Struct(">HHH")
MAX_PACKET_BYTES = 6 + 10 + 8 + 32 + 8 * MAX_THRUSTERS + 4

_COMMAND_BIT, _SECONDARY_HEADER_BIT, _UNSEGMENTED = 0x1000, 0x0800, 0xC000
_IDLE_APID = 0x7FF
_PREFIX = struct.Struct("BBB5x")
_CRC_BYTES = 4


class Result(enum.IntEnum):
    """What became of a burn. Only FIRED opened a valve, and STALE does not say."""

    FIRED = 0
    LATE = 1
    CANCELLED = 2
    WRONG_LAYOUT = 3
    INHIBITED = 4
    STALE = 5


@dataclass(frozen=True)
class Clock:
    """The driver's heartbeat: its time, and that clock's seconds per real second (0: stepped)."""

    now_ns: int
    rate: float


@dataclass(frozen=True)
class Fire:
    number: int
    fire_at_ns: int
    now_ns: int
    rate: float
    on_times_ns: tuple[int, ...]


@dataclass(frozen=True)
class Cancel:
    number: int


@dataclass(frozen=True)
class Heartbeat:
    """The controller's heartbeat, with the highest burn number that it has settled."""

    number: int


@dataclass(frozen=True)
class Ack:
    number: int


@dataclass(frozen=True)
class Report:
    """`on_times_ns` is each thruster's delivered impulse, as time at its rated thrust."""

    number: int
    result: Result
    on_times_ns: tuple[int, ...] = ()


Message = Clock | Fire | Cancel | Heartbeat | Ack | Report

# Each message's kind, and the format of its fields up to the on-times. Commands are below 0x80.
_FORMATS: dict[type, tuple[int, str]] = {
    Clock: (0x01, "qd"),
    Fire: (0x02, "Qqqd"),
    Cancel: (0x03, "Q"),
    Heartbeat: (0x81, "Q"),
    Ack: (0x82, "Q"),
    Report: (0x83, "QQ"),
}
_TYPES: dict[int, Any] = {kind: cls for cls, (kind, _) in _FORMATS.items()}


@dataclass(frozen=True)
class Framing:
    """Which headers the packets carry, and under which APIDs."""

    headers: Headers = "ccsds"
    command_apid: int = 0x0A0
    telemetry_apid: int = 0x0A1

    def __post_init__(self) -> None:
        if self.headers not in get_args(Headers):
            choices = ", ".join(get_args(Headers))
            raise SetupError(f"headers must be one of {choices}, not {self.headers!r}")
        for apid in (self.command_apid, self.telemetry_apid):
            if not 0 <= apid < _IDLE_APID:
                raise SetupError(f"an APID is from 0 to {_IDLE_APID - 1}, not {apid}")

    @property
    def cfs(self) -> bool:
        return self.headers != "ccsds"

    def stream_id(self, command: bool) -> int:
        """The first two bytes of every command, or of all telemetry."""
        apid = _COMMAND_BIT | self.command_apid if command else self.telemetry_apid
        return apid | (_SECONDARY_HEADER_BIT if self.cfs else 0)

    def encode(self, message: Message, sequence: int, time_ns: int = 0) -> bytes:
        """One packet. `time_ns` is for the header of cFS telemetry."""
        kind, layout = _FORMATS[type(message)]
        values = list(vars(message).values())
        on_times = values.pop() if isinstance(message, Fire | Report) else ()
        fields = struct.pack(f"{self._order}{layout}{len(on_times)}Q", *values, *on_times)
        payload = _PREFIX.pack(VERSION, kind, len(on_times)) + fields

        command = kind < 0x80
        stream_id = self.stream_id(command)
        if not self.cfs:
            size = len(payload) + _CRC_BYTES
            return self._sealed(_primary_header(stream_id, sequence, size) + payload)
        # The software bus rewrites the count and the time, so there the CRC leaves out headers.
        if command:
            return cfs_command(stream_id, sequence, kind, self._sealed(payload))
        return cfs_telemetry(stream_id, sequence, time_ns, self._sealed(payload))

    def decode(self, packet: bytes) -> Message | None:
        """The message in one whole packet, or None if it is damaged or not one of ours."""
        if len(packet) <= PRIMARY_HEADER.size:
            return None
        stream_id, _, length = PRIMARY_HEADER.unpack_from(packet)
        command = bool(stream_id & _COMMAND_BIT)
        if stream_id != self.stream_id(command) or len(packet) != length + 7:
            return None
        start = (8 if command else 16) if self.cfs else PRIMARY_HEADER.size
        covered = packet[start if self.cfs else 0 :]
        payload = packet[start:-_CRC_BYTES]
        if len(payload) < _PREFIX.size or self._sealed(covered[:-_CRC_BYTES]) != covered:
            return None
        if self.cfs and command and _cfs_checksum(packet):
            return None
        return self._message(payload, command)

    def _message(self, payload: bytes, command: bool) -> Message | None:
        version, kind, count = _PREFIX.unpack_from(payload)
        cls = _TYPES.get(kind)
        if version != VERSION or cls is None or command != (kind < 0x80):
            return None
        layout = _FORMATS[cls][1]
        try:
            values = struct.unpack(f"{self._order}{layout}{count}Q", payload[_PREFIX.size :])
            fields, on_times = values[: len(layout)], values[len(layout) :]
            if cls is Report:
                return Report(fields[0], Result(fields[1]), on_times)
        except (struct.error, ValueError):
            return None
        return cls(*fields, *([on_times] if cls is Fire else []))

    @property
    def _order(self) -> str:
        return "<" if self.headers == "cfs_le" else ">"

    def _sealed(self, data: bytes) -> bytes:
        return data + struct.pack(f"{self._order}I", zlib.crc32(data))


def cfs_command(stream_id: int, sequence: int, function_code: int, payload: bytes = b"") -> bytes:
    """A command with cFE's 8-byte header."""
    head = _primary_header(stream_id, sequence, 2 + len(payload)) + bytes([function_code])
    return head + bytes([_cfs_checksum(head + payload)]) + payload


def cfs_telemetry(stream_id: int, sequence: int, time_ns: int, payload: bytes) -> bytes:
    """Telemetry with cFE's 16-byte header."""
    seconds, fraction_ns = divmod(time_ns, NS_PER_S)
    stamp = struct.pack(">IH4x", seconds % (1 << 32), (fraction_ns << 16) // NS_PER_S)
    return _primary_header(stream_id, sequence, len(stamp) + len(payload)) + stamp + payload


def _primary_header(stream_id: int, sequence: int, data_bytes: int) -> bytes:
    count = _UNSEGMENTED | sequence % SEQUENCE_MODULUS
    return PRIMARY_HEADER.pack(stream_id, count, data_bytes - 1)


def _cfs_checksum(data: bytes) -> int:
    return functools.reduce(operator.xor, data, 0xFF)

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
_FIRST_TELEMETRY_KIND = 0x80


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


@dataclass(frozen=True)
class Field:
    """`code` is the struct module's. `values` names them, where the field is an enumeration."""

    name: str
    code: str
    meaning: str
    unit: str = ""
    values: type[enum.IntEnum] | None = None


@dataclass(frozen=True)
class Layout:
    """A payload after its prefix: the fields, and then `on_time` for each thruster."""

    kind: int
    fields: tuple[Field, ...]
    on_time: Field | None = None

    @property
    def command(self) -> bool:
        return self.kind < _FIRST_TELEMETRY_KIND

    def codes(self, thrusters: int) -> str:
        each = self.on_time.code if self.on_time else ""
        return "".join(field.code for field in self.fields) + each * thrusters


# The one definition of the payloads. The encoder, the decoder and the XTCE dictionary read it.
PREFIX = (
    Field("protocol_version", "B", "The version of the thruster link"),
    Field("kind", "B", "Which payload follows"),
    Field("n", "B", "The number of on-times that end the payload"),
    Field("reserved", "5x", "Zero"),
)
_NUMBER = Field("number", "Q", "The burn's number")
_NOW = Field("now_ns", "q", "The driver's clock as it sent this", "ns")
_RATE = Field("rate", "d", "That clock's seconds per real second; 0 means stepped")
_FIRE_AT = Field("fire_at_ns", "q", "When to fire, on the driver's clock", "ns")
_RESULT = Field("result", "Q", "What became of the burn", values=Result)
_COMMANDED = Field("on_time_ns", "Q", "How long to open the thruster", "ns")
_DELIVERED = Field("on_time_ns", "Q", "The thruster's impulse over its rated thrust", "ns")
LAYOUTS: dict[type, Layout] = {
    Clock: Layout(0x01, (_NOW, _RATE)),
    Fire: Layout(0x02, (_NUMBER, _FIRE_AT, _NOW, _RATE), _COMMANDED),
    Cancel: Layout(0x03, (_NUMBER,)),
    Heartbeat: Layout(0x81, (Field("number", "Q", "The last burn settled, or 0"),)),
    Ack: Layout(0x82, (_NUMBER,)),
    Report: Layout(0x83, (_NUMBER, _RESULT), _DELIVERED),
}
CRC = Field("crc", "I", "CRC-32, as in Ethernet and zlib")

_TYPES: dict[int, Any] = {layout.kind: cls for cls, layout in LAYOUTS.items()}
_PREFIX = struct.Struct("".join(field.code for field in PREFIX))
_CRC_BYTES = struct.calcsize(f">{CRC.code}")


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
        return self.wrap(self.payload(message), sequence, time_ns)

    def payload(self, message: Message) -> bytes:
        layout = LAYOUTS[type(message)]
        values = [getattr(message, field.name) for field in layout.fields]
        on_times = getattr(message, "on_times_ns", ())
        fields = struct.pack(self._order + layout.codes(len(on_times)), *values, *on_times)
        return _PREFIX.pack(VERSION, layout.kind, len(on_times)) + fields

    def wrap(self, payload: bytes, sequence: int, time_ns: int = 0) -> bytes:
        """A payload with its headers and its CRC."""
        _, kind, _ = _PREFIX.unpack_from(payload)
        command = kind < _FIRST_TELEMETRY_KIND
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
        if version != VERSION or cls is None:
            return None
        layout = LAYOUTS[cls]
        if command != layout.command or count > (MAX_THRUSTERS if layout.on_time else 0):
            return None
        try:
            raw = struct.unpack(self._order + layout.codes(count), payload[_PREFIX.size :])
            values: dict[str, Any] = {
                field.name: field.values(value) if field.values else value
                for field, value in zip(layout.fields, raw, strict=False)
            }
        except (struct.error, ValueError):
            return None
        if layout.on_time:
            values["on_times_ns"] = raw[len(layout.fields) :]
        return cls(**values)

    @property
    def _order(self) -> str:
        return "<" if self.headers == "cfs_le" else ">"

    def _sealed(self, data: bytes) -> bytes:
        return data + struct.pack(self._order + CRC.code, zlib.crc32(data))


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

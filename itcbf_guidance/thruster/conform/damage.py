"""Packets that are wrong on purpose, and harmless even to a controller that takes them.

None changes an on-time, or a number by much: a huge number in the record would make every later
burn STALE. None has another APID, which on a shared bus could be some other unit's.
"""

from collections.abc import Callable

from ..packets import MAX_THRUSTERS, PRIMARY_HEADER, Cancel
from .bench import FAR_S
from .session import Session

_VERSION_AT, _KIND_AT, _RESERVED = 0, 1, slice(3, 8)
_UNKNOWN_KIND = 0x7E
_CFS_CHECKSUM_AT = 7


def damaged_packets(session: Session, shut: tuple[int, ...]) -> dict[str, Callable[[int], bytes]]:
    """How to make each kind for a burn's number, by its description."""
    framing = session.framing

    def cancel(number: int) -> bytes:
        return framing.payload(Cancel(number))

    def fire(number: int) -> bytes:
        return framing.payload(session.burn(FAR_S, shut, number))

    def wrong_crc(payload: bytes, index: int) -> bytes:
        packet = _flipped(session.packet(payload), index)
        # The same flip keeps the cFS checksum right, so that the CRC alone must catch it.
        return _flipped(packet, _CFS_CHECKSUM_AT) if framing.cfs else packet

    def changed(number: int, index: int, value: int) -> bytes:
        payload = bytearray(cancel(number))
        payload[index] = value
        return session.packet(bytes(payload))

    faults: dict[str, Callable[[int], bytes]] = {
        "a FIRE with a wrong CRC": lambda number: wrong_crc(fire(number), -1),
        "a CANCEL with a wrong CRC": lambda number: wrong_crc(cancel(number), -4),
        "a packet of protocol version 2": lambda number: changed(number, _VERSION_AT, 2),
        "a packet of an unknown kind": lambda number: changed(number, _KIND_AT, _UNKNOWN_KIND),
        "a CANCEL with 8 bytes too many": lambda number: session.packet(cancel(number) + bytes(8)),
    }
    if framing.cfs:
        faults["a CANCEL with a wrong cFS checksum"] = lambda number: _flipped(
            session.packet(cancel(number)), _CFS_CHECKSUM_AT
        )
    return faults


def cut_short(session: Session) -> bytes:
    """The start of a packet that claims the greatest length, and could not be taken for a FIRE."""
    longest = session.framing.payload(session.burn(FAR_S, (0,) * MAX_THRUSTERS, 1))
    packet = session.packet(session.framing.payload(Cancel(1)).ljust(len(longest), b"\0"))
    return packet[: PRIMARY_HEADER.size + 4]


def with_reserved_bytes_set(payload: bytes) -> bytes:
    changed = bytearray(payload)
    changed[_RESERVED] = b"\xa5" * len(changed[_RESERVED])
    return bytes(changed)


def _flipped(packet: bytes, index: int) -> bytes:
    changed = bytearray(packet)
    changed[index] ^= 1
    return bytes(changed)

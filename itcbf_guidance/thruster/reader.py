"""Finds packets in a stream of bytes that may hold anything."""

from .packets import MAX_PACKET_BYTES, PRIMARY_HEADER, SEQUENCE_MODULUS, Framing, Message


class PacketReader:
    """Reads commands, or telemetry. Between calls it holds less than one packet's bytes."""

    def __init__(self, framing: Framing, commands: bool) -> None:
        self._framing = framing
        self._marker = framing.stream_id(commands).to_bytes(2, "big")
        self._held = b""
        self._sequence: int | None = None
        self.rejected_bytes = 0
        self.sequence_gaps = 0

    @property
    def held_bytes(self) -> int:
        return len(self._held)

    def feed(self, data: bytes) -> list[Message]:
        """The messages that `data` completes.

        A header whose packet is unfinished does not stop the search. It may be garbage, or the
        start of a packet that was cut short, and a whole packet behind it must not wait on it.
        """
        stream = self._held + data
        messages = []
        taken_bytes = position = 0
        unfinished = None
        while (start := stream.find(self._marker, position)) >= 0:
            position = start + 1
            size = _claimed_size(stream[start : start + PRIMARY_HEADER.size])
            if size > MAX_PACKET_BYTES:
                continue
            if start + size > len(stream):
                unfinished = start if unfinished is None else unfinished
            elif (message := self._framing.decode(stream[start : start + size])) is not None:
                messages.append(message)
                self._count(PRIMARY_HEADER.unpack_from(stream, start)[1])
                taken_bytes += size
                position, unfinished = start + size, None
        if unfinished is None:
            half_marker = stream.endswith(self._marker[:1], position)
            unfinished = len(stream) - half_marker
        self._held = stream[unfinished:]
        self.rejected_bytes += unfinished - taken_bytes
        return messages

    def _count(self, sequence: int) -> None:
        if self._sequence is not None and (sequence - self._sequence) % SEQUENCE_MODULUS != 1:
            self.sequence_gaps += 1
        self._sequence = sequence


def _claimed_size(header: bytes) -> int:
    if len(header) < PRIMARY_HEADER.size:
        return PRIMARY_HEADER.size
    return PRIMARY_HEADER.size + PRIMARY_HEADER.unpack(header)[2] + 1

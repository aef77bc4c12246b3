import tracemalloc
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from worked_packets import FIRE, REPORT, WORKED, packets_in_the_docs

from itcbf_guidance.thruster.errors import SetupError
from itcbf_guidance.thruster.packets import (
    MAX_PACKET_BYTES,
    MAX_THRUSTERS,
    Ack,
    Cancel,
    Clock,
    Fire,
    Framing,
    Heartbeat,
    Report,
    Result,
    cfs_command,
)
from itcbf_guidance.thruster.reader import PacketReader

numbers = st.integers(0, 2**64 - 1)
times = st.integers(-(2**63), 2**63 - 1)
rates = st.floats(0, 1e6)
on_times = st.lists(numbers, max_size=MAX_THRUSTERS).map(tuple)
commands = st.one_of(
    st.builds(Clock, times, rates),
    st.builds(Fire, numbers, times, times, rates, on_times),
    st.builds(Cancel, numbers),
)
telemetry = st.one_of(
    st.builds(Heartbeat, numbers),
    st.builds(Ack, numbers),
    st.builds(Report, numbers, st.sampled_from(Result), on_times),
)
framings = st.sampled_from(["ccsds", "cfs_le", "cfs_be"]).map(Framing)
# Plain random bytes would hardly ever look like a header.
lookalikes = st.sampled_from([b"\x10\xa0", b"\x18\xa0", b"\x10", b"\xc0\x00\x00\x30", b"\x00"])
garbage = st.lists(st.binary(max_size=40) | lookalikes, max_size=12).map(b"".join)


@given(framings, commands | telemetry, st.integers(0, 10**6))
def test_messages_survive_the_wire(framing, message, sequence):
    packet = framing.encode(message, sequence)
    assert len(packet) <= MAX_PACKET_BYTES
    assert framing.decode(packet) == message


@given(framings, commands | telemetry, st.integers(0, 10**6))
def test_an_independent_library_reads_the_packets(framing, message, sequence):
    ccsds = pytest.importorskip("spacepackets.ccsds.spacepacket")
    packet = framing.encode(message, sequence)
    header = ccsds.SpacePacketHeader.unpack(packet)
    command = isinstance(message, Clock | Fire | Cancel)
    assert header.packet_type == (ccsds.PacketType.TC if command else ccsds.PacketType.TM)
    assert header.apid == (0xA0 if command else 0xA1)
    assert header.sec_header_flag == (framing.headers != "ccsds")
    assert header.seq_flags == ccsds.SequenceFlags.UNSEGMENTED
    assert (header.ccsds_version, header.seq_count) == (0, sequence % 16384)
    assert header.packet_len == len(packet)
    found = ccsds.parse_space_packets(packet * 2, [header.packet_id])
    assert found.tm_list == [packet, packet]


@pytest.mark.parametrize("headers", ["ccsds", "cfs_le", "cfs_be"])
def test_every_flipped_bit_in_a_command_is_caught(headers):
    framing = Framing(headers)
    packet = framing.encode(FIRE, 1)
    for bit in range(8 * len(packet)):
        damaged = (int.from_bytes(packet, "big") ^ 1 << bit).to_bytes(len(packet), "big")
        assert framing.decode(damaged) is None


@pytest.mark.parametrize(("offset", "value"), [(6, 2), (7, 0x44), (7, 0x02), (8, 5), (29, 99)])
def test_a_sound_packet_with_unknown_contents_is_ignored(offset, value):
    body = bytearray(Framing().encode(REPORT, 1)[:-4])
    body[offset] = value
    assert Framing().decode(bytes(body) + zlib.crc32(body).to_bytes(4, "big")) is None


def test_a_payload_has_on_times_only_if_its_kind_does():
    framing = Framing()
    payload = bytearray(framing.payload(Cancel(1)) + bytes(8))
    payload[2] = 1
    assert framing.decode(framing.wrap(bytes(payload), 0)) is None


def test_the_cfs_header_makes_the_known_noop():
    assert cfs_command(0x1806, 0, 0).hex() == "1806c00000010020"


def test_cfs_may_restamp_telemetry():
    framing = Framing("cfs_le")
    ours, theirs = framing.encode(REPORT, 1), framing.encode(REPORT, 999, 5 * 10**17)
    assert ours[:16] != theirs[:16]
    assert framing.decode(theirs[:16] + ours[16:]) == REPORT


@pytest.mark.parametrize("arguments", [("cfs",), ("ccsds", 0x7FF), ("ccsds", 1, -1)])
def test_bad_framing_is_refused(arguments):
    with pytest.raises(SetupError):
        Framing(*arguments)


@given(framings, st.lists(st.tuples(garbage, commands, st.integers(0, 20))), st.integers(1, 400))
def test_the_reader_finds_every_packet_among_garbage(framing, parts, chunk):
    stream = b"".join(
        noise + framing.encode(message, 0)[:cut] + framing.encode(message, 0)
        for noise, message, cut in parts
    )
    reader, found = PacketReader(framing, commands=True), []
    for start in range(0, len(stream), chunk):
        found += reader.feed(stream[start : start + chunk])
        assert reader.held_bytes < MAX_PACKET_BYTES
    assert found == [message for _, message, _ in parts]
    assert reader.rejected_bytes == sum(len(noise) + cut for noise, _, cut in parts)


@given(framings, st.lists(garbage | st.binary(max_size=2000)))
def test_the_reader_makes_nothing_of_arbitrary_bytes(framing, chunks):
    reader = PacketReader(framing, commands=True)
    for chunk in chunks:
        assert reader.feed(chunk) == []
        assert reader.held_bytes < MAX_PACKET_BYTES
    assert reader.feed(framing.encode(Cancel(1), 0)) == [Cancel(1)]


def test_a_flood_of_false_headers_takes_no_memory():
    reader = PacketReader(Framing(), commands=True)
    chunk = (bytes.fromhex("10a0c0000120") + bytes(58)) * 64
    tracemalloc.start()
    for _ in range(256):
        reader.feed(chunk)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 50_000 < reader.rejected_bytes


def test_gaps_in_the_sequence_are_counted_across_its_wrap():
    reader = PacketReader(Framing(), commands=False)
    reader.feed(b"".join(Framing().encode(Ack(1), n) for n in (16382, 16383, 16384, 16386)))
    assert reader.sequence_gaps == 1


def test_the_worked_packets_in_the_docs_are_right():
    shown = packets_in_the_docs()
    assert shown == {
        title: Framing(headers).encode(*rest) for title, (headers, *rest) in WORKED.items()
    }

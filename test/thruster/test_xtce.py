"""The dictionary, as read by an XTCE parser that shares nothing with our code."""

import functools
import io
import zlib
from pathlib import Path

import pytest
from worked_packets import WORKED, packets_in_the_docs

from itcbf_guidance.thruster.packets import Fire, Framing, Report, Result
from itcbf_guidance.thruster.xtce import xtce_dictionary

parser = pytest.importorskip("space_packet_parser")
pytestmark = pytest.mark.filterwarnings("error")  # as when a packet has bits left over


@functools.cache
def definition(framing):
    return parser.XtcePacketDefinition.from_xtce(io.BytesIO(xtce_dictionary(framing).encode()))


def assert_decoded(framing, packet, message):
    values = definition(framing).parse_bytes(packet)
    name = type(message).__name__.upper()
    fields = {f"{name}_{key.upper()}": value for key, value in vars(message).items()}
    on_times = fields.pop(f"{name}_ON_TIMES_NS", ())
    fields |= {f"{name}_ON_TIME_NS_{index}": value for index, value in enumerate(on_times)}
    if isinstance(message, Report):
        fields["REPORT_RESULT"] = message.result.name
    assert {key: value for key, value in values.items() if key.startswith(name)} == fields
    start = (8 if values["TYPE"] else 16) if framing.cfs else 0
    assert (values["N"], values["CRC"]) == (len(on_times), zlib.crc32(packet[start:-4]))
    return values


@pytest.mark.parametrize("title", WORKED)
def test_it_decodes_the_worked_packets(title):
    headers, message, sequence, time_ns = WORKED[title]
    values = assert_decoded(Framing(headers), packets_in_the_docs()[title], message)
    assert values["SRC_SEQ_CTR"] == sequence
    assert values.get("CFS_SECONDS", 0) + values.get("CFS_SUBSECONDS", 0) / 65536 == time_ns / 1e9


@pytest.mark.parametrize("framing", [Framing(), Framing("cfs_le"), Framing("cfs_be", 5, 5)])
def test_it_decodes_the_extremes(framing):
    messages = [Report(1, result) for result in Result]
    messages.append(Fire(2**64 - 1, -(2**63), -1, 0.25, tuple(range(2**63, 2**63 + 32))))
    for message in messages:
        assert_decoded(framing, framing.encode(message, 16383), message)


def test_it_is_valid_against_the_omg_schema():
    from lxml import etree

    schema = Path(parser.__file__).parent / "xtce" / "schemas" / "SpaceSystem.xsd"
    if not schema.exists():
        pytest.skip("this space_packet_parser does not carry the schema")
    document = etree.parse(io.BytesIO(xtce_dictionary(Framing("cfs_le")).encode()))
    assert parser.validate_xtce(document, print_results=False, allow_schema_download=False).valid


def test_the_command_writes_it_and_replaces_nothing_unasked(itcbf, tmp_path):
    text = xtce_dictionary(Framing("cfs_be", 0x10, 17))
    assert itcbf("xtce", "--headers", "cfs_be", "--apids", "0x10", "17").stdout == text
    (tmp_path / "link.xml").write_text("mine")
    assert itcbf("xtce", "--out", "link.xml").returncode == 2
    assert (tmp_path / "link.xml").read_text() == "mine"
    assert itcbf("xtce", "--out", "link.xml", "--force").returncode == 0
    assert (tmp_path / "link.xml").read_text() == xtce_dictionary(Framing())

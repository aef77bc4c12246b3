"""The link's packets as an XTCE 1.2 dictionary (CCSDS 660.0-B-2), made from `packets.LAYOUTS`.

Both directions are containers, for decoding. There is no MetaCommand: a FIRE from a ground system
would pass neither the gate nor the driver's dwell. On-times are plain parameters, in a container
for each number of thrusters, because not every reader has arrays.
"""

import enum
import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from .packets import CRC, LAYOUTS, MAX_THRUSTERS, PREFIX, VERSION, Field, Framing, Layout

_NAMESPACE = "http://www.omg.org/spec/XTCE/20180204"
_SCHEMA = "https://www.omg.org/spec/XTCE/20180204/SpaceSystem.xsd"
_ROOT = "CCSDSPacket"


@dataclass(frozen=True)
class _Parameter:
    name: str
    bits: int
    meaning: str
    encoding: str = "unsigned"
    unit: str = ""
    values: type[enum.IntEnum] | None = None
    little_endian: bool = False


# These names are the ones that space_packet_parser and most CCSDS dictionaries use.
_PRIMARY_HEADER = (
    _Parameter("VERSION", 3, "CCSDS packet version"),
    _Parameter("TYPE", 1, "1 for a command, 0 for telemetry"),
    _Parameter("SEC_HDR_FLG", 1, "1 if a secondary header follows"),
    _Parameter("PKT_APID", 11, "Application process identifier"),
    _Parameter("SEQ_FLGS", 2, "3: unsegmented"),
    _Parameter("SRC_SEQ_CTR", 14, "One more for each packet"),
    _Parameter("PKT_LEN", 16, "The packet's bytes, less 7"),
)
_CFS_COMMAND_HEADER = (
    _Parameter("CFS_FUNCTION_CODE", 8, "Equal to the kind"),
    _Parameter("CFS_CHECKSUM", 8, "0xFF XOR every other byte"),
)
_CFS_TELEMETRY_HEADER = (
    _Parameter("CFS_SECONDS", 32, "The software bus's time", unit="s"),
    _Parameter("CFS_SUBSECONDS", 16, "65536ths of a second"),
    _Parameter("CFS_PADDING", 32, "Padding"),
)
_ENCODINGS = {"q": "twosComplement", "d": "IEEE754_1985"}


def xtce_dictionary(framing: Framing) -> str:
    """The XML text, for these headers and APIDs."""
    dictionary = _Dictionary(framing)
    dictionary.container(_ROOT, _PRIMARY_HEADER, abstract=True)
    for command, base in ((True, "COMMAND"), (False, "TELEMETRY")):
        secondary = _CFS_COMMAND_HEADER if command else _CFS_TELEMETRY_HEADER
        dictionary.container(
            base,
            [*(secondary if framing.cfs else ()), *map(dictionary.parameter, PREFIX)],
            _ROOT,
            {
                "TYPE": int(command),
                "SEC_HDR_FLG": int(framing.cfs),
                "PKT_APID": framing.command_apid if command else framing.telemetry_apid,
            },
            abstract=True,
        )
        for cls, layout in LAYOUTS.items():
            if layout.command == command:
                _add_payload(dictionary, cls.__name__.upper(), layout, base)
    return dictionary.text()


def _add_payload(dictionary: "_Dictionary", name: str, layout: Layout, base: str) -> None:
    fields = [dictionary.parameter(field, f"{name}_{field.name}") for field in layout.fields]
    crc = dictionary.parameter(CRC)
    when = {"PROTOCOL_VERSION": VERSION, "KIND": layout.kind}
    if layout.on_time is None:
        dictionary.container(name, [*fields, crc], base, when)
        return
    dictionary.container(name, fields, base, when, abstract=True)
    on_times = [
        dictionary.parameter(layout.on_time, f"{name}_{layout.on_time.name}_{index}")
        for index in range(MAX_THRUSTERS)
    ]
    for count in range(MAX_THRUSTERS + 1):
        dictionary.container(f"{name}_{count}", [*on_times[:count], crc], name, {"N": count})


class _Dictionary:
    """The document, which declares each parameter when a container first uses it."""

    def __init__(self, framing: Framing) -> None:
        self._little_endian = framing.headers == "cfs_le"
        self._root = Element(
            "SpaceSystem",
            {
                "xmlns": _NAMESPACE,
                "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
                "xsi:schemaLocation": f"{_NAMESPACE} {_SCHEMA}",
                "name": "ThrusterLink",
                "shortDescription": f"The thruster link, with {framing.headers} headers",
            },
        )
        SubElement(self._root, "Header", version=str(VERSION), validationStatus="Released")
        telemetry = SubElement(self._root, "TelemetryMetaData")
        self._types = SubElement(telemetry, "ParameterTypeSet")
        self._parameters = SubElement(telemetry, "ParameterSet")
        self._containers = SubElement(telemetry, "ContainerSet")
        self._declared: set[str] = set()

    def parameter(self, field: Field, name: str = "") -> _Parameter:
        bits = 8 * struct.calcsize(f">{field.code}")
        encoding = _ENCODINGS.get(field.code, "unsigned")
        swapped = self._little_endian and bits > 8 and not field.code.endswith("x")
        name = (name or field.name).upper()
        return _Parameter(name, bits, field.meaning, encoding, field.unit, field.values, swapped)

    def container(
        self,
        name: str,
        entries: Iterable[_Parameter],
        base: str = "",
        when: Mapping[str, int] | None = None,
        abstract: bool = False,
    ) -> None:
        element = SubElement(
            self._containers, "SequenceContainer", name=name, abstract=str(abstract).lower()
        )
        listed = SubElement(element, "EntryList")
        for parameter in entries:
            self._declare(parameter)
            SubElement(listed, "ParameterRefEntry", parameterRef=parameter.name)
        if when:
            parent = SubElement(element, "BaseContainer", containerRef=base)
            comparisons = SubElement(SubElement(parent, "RestrictionCriteria"), "ComparisonList")
            for other, value in when.items():
                SubElement(comparisons, "Comparison", parameterRef=other, value=str(value))

    def text(self) -> str:
        indent(self._root)
        return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(self._root, "unicode")}\n'

    def _declare(self, parameter: _Parameter) -> None:
        if parameter.name not in self._declared:
            self._declared.add(parameter.name)
            self._types.append(_parameter_type(parameter))
            SubElement(
                self._parameters,
                "Parameter",
                name=parameter.name,
                parameterTypeRef=f"{parameter.name}_Type",
                shortDescription=parameter.meaning,
            )


def _parameter_type(parameter: _Parameter) -> Element:
    name, width = f"{parameter.name}_Type", "64" if parameter.bits > 32 else "32"
    real = parameter.encoding == _ENCODINGS["d"]
    if parameter.values:
        element = Element("EnumeratedParameterType", name=name)
    elif real:
        element = Element("FloatParameterType", name=name, sizeInBits=width)
    else:
        signed = str(parameter.encoding != "unsigned").lower()
        element = Element("IntegerParameterType", name=name, signed=signed, sizeInBits=width)
    if parameter.unit:
        SubElement(SubElement(element, "UnitSet"), "Unit").text = parameter.unit
    encoding = SubElement(
        element,
        "FloatDataEncoding" if real else "IntegerDataEncoding",
        sizeInBits=str(parameter.bits),
        encoding=parameter.encoding,
    )
    if parameter.little_endian:
        encoding.set("byteOrder", "leastSignificantByteFirst")
    if parameter.values:
        labels = SubElement(element, "EnumerationList")
        for value in parameter.values:
            SubElement(labels, "Enumeration", value=str(value.value), label=value.name)
    return element

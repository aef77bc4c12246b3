"""Records from an orbit file's text, whichever of KVN, XML, JSON, CSV and TLE it is in.

Nothing here knows a schema, since published files keep to none exactly.
"""

import csv
import json
import re
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

from ..problems import ScenarioError, shown
from .records import STATE_UNITS, Record, Row
from .tle import has_tle, tle_records

_HEADER = re.compile(r"CCSDS_(\w+)_VERS")
_KVN = re.compile(r"(?im)^[ \t]*(CCSDS_\w+_VERS|CENTER_NAME|MEAN_MOTION)[ \t]*=")
_ROW = re.compile(r"(\d{4}[-/][^\s,;]*(?: \d\d:\S*)?)(.*)")
_CSV_HEADER = re.compile(r"(?im)^(?=.*\bEPOCH\b).*?\bMEAN[_ ]MOTION\b.*$")
_XML_COMMENT = re.compile(r"<COMMENT>[^<]*</COMMENT>")
_SHOWN_BY = {"X": "OPM", **dict.fromkeys(["MEAN_MOTION", "MEAN_ANOMALY", "TLE_LINE1"], "OMM")}
_ALSO_IN_COVARIANCES = ("EPOCH", "REF_FRAME")
_AGAIN = "Download or export it again."


def read_records(text: str) -> list[Record]:
    """At least one record, each an OEM's segment, an OPM, an OMM or a TLE."""
    if not (opening := text.lstrip()[:1]):
        raise ScenarioError("it is empty", _AGAIN)
    if "CCSDS_" not in text and has_tle(text):
        records = tle_records(text)
    elif opening == "<":
        records = _XmlReader().read(text)
    elif _KVN.search(text):
        records = _from_kvn(text)
    elif opening in "[{":
        records = _from_json(text)
    else:
        records = _from_csv(text)
    for record in records:
        shown_by = (kind for key, kind in _SHOWN_BY.items() if key in record.fields)
        record.kind = record.kind or next(shown_by, "OEM" if record.rows else "")
    if usable := [record for record in records if record.kind in ("OEM", "OPM", "OMM", "TLE")]:
        return usable
    other = next((f"it is a CCSDS {record.kind}" for record in records if record.kind), None)
    start = shown(text.strip().partition("\n")[0])
    problem = other or f"not a valid OEM, OPM, OMM or TLE (it begins with {start})"
    raise ScenarioError(problem, "Use an OEM, an OPM, an OMM or a TLE.")


def _from_kvn(text: str) -> list[Record]:
    records, in_covariance = [Record(line=1)], False
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        record = records[-1]
        if row := _ROW.match(line):
            record.rows.append(Row(number, row[1], row[2]))
            continue
        key, _, value = line.partition("=")
        key = key.strip().upper()
        if key.startswith(("COVARIANCE_", "META_", "CCSDS_")):
            in_covariance = key == "COVARIANCE_START"
        elif in_covariance and key in _ALSO_IN_COVARIANCES:
            continue
        if header := _HEADER.fullmatch(key):
            records.append(Record(header[1], number))
        elif (key == "META_START" and (record.rows or "REF_FRAME" in record.fields)) or (
            key == "OBJECT_NAME" and key in record.fields and _has_data(record)
        ):
            records.append(Record(record.kind, number))
        if not key.startswith("COMMENT"):
            records[-1].add(key, value, number)
    return [record for record in records if record.fields]


def _has_data(record: Record) -> bool:
    return bool(record.rows) or "EPOCH" in record.fields


class _XmlReader:
    def __init__(self) -> None:
        self._records: list[Record] = []
        self._kind, self._unit, self._text, self._blank_lines = "", "", "", 0
        self._row: Record | None = None  # or a covariance, whose fields are not the segment's
        self._parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.EntityDeclHandler = self._characters, self._entity

    def read(self, text: str) -> list[Record]:
        if re.match(r"(?i)\s*<(!doctype )?html", text):
            raise ScenarioError("it is a web page", "Download the file that the page links to.")
        self._blank_lines = text[: text.index("<")].count("\n")
        # A comment that was pasted in may hold a bare ampersand.
        text = _XML_COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text.lstrip())
        try:
            self._parser.Parse(text, True)
        except expat.ExpatError as error:
            problem = f"not valid XML ({expat.ErrorString(error.code)})"
            raise ScenarioError(problem, _AGAIN, line=error.lineno + self._blank_lines) from None
        return self._records

    @property
    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._blank_lines

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag, self._text, self._unit = _tag(name), "", attributes.get("units", "").strip()
        if re.fullmatch("[A-Z]{2}M", tag) and tag not in ("NDM", "ODM"):
            self._kind = tag
        elif tag == "SEGMENT":
            self._records.append(Record(self._kind, self._line))
        elif tag == "COVARIANCEMATRIX" or (tag == "STATEVECTOR" and self._kind == "OEM"):
            self._row = Record(line=self._line)

    def _characters(self, text: str) -> None:
        self._text += text

    def _end(self, name: str) -> None:
        tag, value, self._text = _tag(name), self._text.strip(), ""
        if not self._records:
            return
        if tag == "STATEVECTOR" and (row := self._row):
            numbers = " ".join(row.first(key) for key in STATE_UNITS)
            self._records[-1].rows.append(Row(row.line or 0, row.first("EPOCH"), numbers))
            self._row = None
        elif tag == "COVARIANCEMATRIX":
            self._row = None
        elif value:
            value += f"[{self._unit}]" if self._unit else ""
            (self._row or self._records[-1]).add(tag, value, self._line)

    def _entity(self, *_: object) -> None:
        raise ScenarioError("it declares XML entities", "Remove its DOCTYPE.", line=self._line)


def _tag(name: str) -> str:
    return name.rpartition(":")[2].upper()


def _from_json(text: str) -> list[Record]:
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    records: list[Record] = []
    end, something = 0, re.compile(r"\S")
    try:
        while start := something.search(text, end):  # there may be a document to a line
            document, end = decoder.raw_decode(text, start.start())
            records += _json_records(document)
    except json.JSONDecodeError as error:
        raise ScenarioError(f"not valid JSON ({error.msg})", _AGAIN, line=error.lineno) from None
    except RecursionError:
        raise ScenarioError("its JSON is nested too deep", _AGAIN) from None
    return records


def _json_records(value: Any) -> Iterator[Record]:
    if isinstance(value, dict):
        keys = {key.upper() for key in value}
        if keys & {"MEAN_MOTION", "TLE_LINE1"} or keys >= {"METADATA", "DATA"}:
            record = Record()
            _add_leaves(record, "", value)
            if len({text for text, _ in record.fields.get("EPOCH", [])}) < 2:
                yield record
                return
        value = list(value.values())
    for item in value if isinstance(value, list) else []:
        yield from _json_records(item)


def _add_leaves(record: Record, key: str, value: Any) -> None:
    if isinstance(value, str):
        record.add(key.upper(), value)
    elif isinstance(value, dict):
        for inner, item in value.items():
            _add_leaves(record, inner, item)


def _from_csv(text: str) -> list[Record]:
    if not (header := _CSV_HEADER.search(text)):
        return []
    separator, above = max(",;\t|", key=header[0].count), text.count("\n", 0, header.start())
    reader = csv.reader(
        text[header.start() :].split("\n"), delimiter=separator, skipinitialspace=True
    )
    records = []
    try:
        keys = ["_".join(key.upper().split()) for key in next(reader)]
        used = max(index for index, key in enumerate(keys, 1) if key)
        for cells in reader:
            record = Record(line=above + reader.line_num)
            for key, cell in zip(keys, cells, strict=False):
                # Spreadsheets separate by semicolons where the comma is the decimal mark.
                is_decimal = separator == ";" and re.fullmatch(r"[-+\d:T ]*,\d[-+\deEZ]*", cell)
                record.add(key, cell.replace(",", ".") if is_decimal else cell)
            if len(cells) < used or any(map(str.strip, cells[used:])):
                problem = f"it has {len(cells)} cells under {used} headings"
                record.fault = ScenarioError(problem, _AGAIN, line=record.line)
            if record.first("EPOCH").upper() != "EPOCH":  # downloads that were joined
                records.append(record)
    except csv.Error as error:
        line = above + reader.line_num
        raise ScenarioError(f"not valid CSV ({error})", _AGAIN, line=line) from None
    if not any(record.fields for record in records):
        raise ScenarioError("it has headings, and no element sets under them", _AGAIN)
    return records

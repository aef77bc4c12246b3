"""Two-line element sets, as records with an OMM's keywords."""

import datetime
import re

from ..problems import ScenarioError
from .records import Record

_LINE = re.compile(r"(?m)^[ \t]*([12] [ \w]{5}.{20,})$")
_ANGLE = r"[ \d]{3}\.[ \d]{4}"
_FIRST = re.compile(
    r"1 .{15} (?P<year>[ \d]\d)(?P<day>[ \d]{2}\d\.[ \d]{8}) .{19} ?(?<=^.{53})"
    r"(?P<drag>.{8})(?: (?P<EPHEMERIS_TYPE>.)|$)"
)
_SECOND = re.compile(
    rf"2 .{{5}} (?P<INCLINATION>{_ANGLE}) (?P<RA_OF_ASC_NODE>{_ANGLE}) (?P<e>[ \d]{{7}}) "
    rf"(?P<ARG_OF_PERICENTER>{_ANGLE}) (?P<MEAN_ANOMALY>{_ANGLE}) "
    r"(?P<MEAN_MOTION>[ \d]\d\.[ \d]{8})"
)
_DRAG = re.compile(r"([-+]?) *0?(\d{1,5})([-+ ]\d+)")
_CHECKED = 68  # columns, before the checksum
_AGAIN = "Copy both lines again, spaces included."


def has_tle(text: str) -> bool:
    return bool(_LINE.search(text))


def tle_records(text: str) -> list[Record]:
    """A record for each set, with its labels and its lines. `unpacked` reads the rest."""
    records: list[Record] = []
    name = ""
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.startswith("#"):
            continue
        if not _LINE.match(line):
            name = line.removeprefix("0 ")
            continue
        if line[0] == "1" or not records or "TLE_LINE2" in records[-1].fields:
            records.append(record := Record("TLE", number))
            record.add("OBJECT_NAME", name)
            record.add("NORAD_CAT_ID", line[2:7])
            if re.fullmatch(r"\d{5}[A-Z]+", designator := line[9:17].strip()):
                record.add("OBJECT_ID", f"{_year(designator[:2])}-{designator[2:]}")
        records[-1].add(f"TLE_LINE{line[0]}", line, number)
        name = ""
    return records


def unpacked(record: Record) -> Record:
    """The elements in a record's TLE lines. A fault in them is left in `fault` if it has a date."""
    lines = record.first("TLE_LINE1"), record.first("TLE_LINE2")
    if not all(lines):
        problem = f"line {lines.index('') + 1} of this TLE is missing or cut short"
        raise ScenarioError(problem, _AGAIN, line=record.line)
    first, second = _FIRST.match(lines[0]), _SECOND.match(lines[1])
    drag = first and _DRAG.fullmatch(first["drag"].strip() or "0-0")
    if not (first and second and drag and lines[0].isascii() and lines[1].isascii()):
        raise ScenarioError("its columns are not a TLE's", _AGAIN, line=record.line)
    result = Record("TLE", record.line)
    day = float(first["day"].replace(" ", "0"))
    epoch = datetime.datetime(_year(first["year"]), 1, 1) + datetime.timedelta(days=day - 1)
    result.add("EPOCH", epoch.isoformat())
    result.add("BSTAR", f"{drag[1]}.{drag[2]:0>5}e{drag[3].strip()}")
    result.add("ECCENTRICITY", f".{second['e'].replace(' ', '0')}")
    for key, value in (first.groupdict() | second.groupdict()).items():
        if key.isupper():
            result.add(key, value or "")
    result.add("DECAY_DATE", record.first("DECAY_DATE"))
    if lines[0][2:7].lstrip(" 0") != lines[1][2:7].lstrip(" 0"):
        result.fault = ScenarioError("its lines are of two objects", _AGAIN, line=record.line)
    for index, line in enumerate(lines, 1):
        total = sum(int(mark) if mark.isdigit() else mark == "-" for mark in line[:_CHECKED])
        if (written := line[_CHECKED : _CHECKED + 1]).isdigit() and int(written) != total % 10:
            at = record.fields[f"TLE_LINE{index}"][0][1]
            result.fault = ScenarioError("its checksum is wrong", _AGAIN, line=at)
    return result


def _year(two_digits: str) -> int:
    return 1957 + (int(two_digits) - 57) % 100

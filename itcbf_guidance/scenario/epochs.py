"""Calendar times as people and their tools write them, checked with the standard library alone."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

from .problems import KeyPath, ScenarioError, shown

TIME_SYSTEMS = ("UTC", "TAI", "TT", "GPS", "TDB")
_OTHER_NAMES = {"UTCG": "UTC", "GMT": "UTC", "TAIG": "TAI", "TDT": "TT", "TDTG": "TT"}
_MONTHS = "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER"
_YEAR, _DAY, _NAME = r"(?P<year>\d{4})", r"(?P<day>\d\d?)", r"(?P<month>[A-Z]{3,9})\.?"
_DATES = (
    rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}",
    rf"{_YEAR}-(?P<ordinal>\d{{3}})",
    rf"{_DAY}[- ]{_NAME}[- ]{_YEAR}",
    rf"{_YEAR}[- ]{_NAME}[- ]{_DAY}",
    rf"{_NAME} {_DAY},? {_YEAR}",
)
_TIME = (
    r"(?:(?:T|,? )(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d*)?))?"
    r"(?: ?(?P<half>[AP]M))?(?: ?Z|(?: ?UTC| )?(?P<offset>[-+](?:[01]\d|2[0-3])(?::?[0-5]\d)?))?)?"
    r"(?: (?P<system>\w+))?"
)
_EPOCHS = [re.compile(date + _TIME, re.ASCII) for date in _DATES]
_STANDARD = re.compile(
    r"\d{4}-(\d\d-\d\d|\d{3})[T ]\d\d:[\d:.]+(Z|\+00:00)?( +(UTC|TAI|TT|GPS|TDB))?"
)
_ADVICE = "Write it as 2026-03-01T12:00:00 UTC."


@dataclass(frozen=True)
class Epoch:
    """`calendar` is year, month, day, hour, minute and second, in the time system `system`."""

    calendar: tuple[int, int, int, int, int, float]
    system: str

    def __str__(self) -> str:
        stamp = "{:04}-{:02}-{:02}T{:02}:{:02}:{:012.9f}".format(*self.calendar)
        return f"{stamp.rstrip('0').rstrip('.')} {self.system}"


def parse_epoch(text: str, system: str = "UTC") -> Epoch:
    """Read `2026-03-01T12:00:00.5`, `2026-060T12:00` or `1 Mar 2026`. A time system may follow."""
    words = " ".join(text.upper().split())
    if not (match := next(filter(None, (form.fullmatch(words) for form in _EPOCHS)), None)):
        if re.match(r"\d\d?[-/. ]\w+[-/. ]\d", words):
            problem = f"{shown(text)} is ambiguous: the day, month and year could be in any order"
            raise ScenarioError(problem, _ADVICE)
        raise ScenarioError(f"{shown(text)} is not a date and time", _ADVICE)
    parts = match.groupdict()
    system = time_system(parts["system"] or system)
    offset = (parts["offset"] or "+00").replace(":", "").ljust(5, "0")
    ahead_min = int(offset[:3]) * 60 + int(offset[0] + offset[3:])
    if ahead_min and system != "UTC":
        raise ScenarioError(f"{shown(text)} has a time zone, which {system} has not", _ADVICE)
    second = float(parts["second"] or 0)
    try:
        date = _minute(parts) - datetime.timedelta(minutes=ahead_min)
    except (ValueError, OverflowError):
        date = None
    if not date or second >= 60 + (system == "UTC" and (date.hour, date.minute) == (23, 59)):
        raise ScenarioError(f"{shown(text)} is not in the calendar", _ADVICE)
    return Epoch((date.year, date.month, date.day, date.hour, date.minute, second), system)


def time_system(name: str) -> str:
    """One of `TIME_SYSTEMS`, or a refusal."""
    name = name.strip().upper()
    if (name := _OTHER_NAMES.get(name, name)) not in TIME_SYSTEMS:
        advice = f"Use one of: {', '.join(TIME_SYSTEMS)}. Write a time zone as +02:00."
        raise ScenarioError(f"the time system {shown(name)} is not supported", advice)
    return name


def standard_text(text: str) -> str:
    """An epoch as a record holds it: in CCSDS's form, and as typed if it was in that form."""
    return text if _STANDARD.fullmatch(text.upper()) else str(parse_epoch(text))


def _minute(parts: dict[str, Any]) -> datetime.datetime:
    """Raises `ValueError` for a date that does not exist."""
    year, month, hour = int(parts["year"]), parts.get("month", "1"), int(parts["hour"] or 0)
    if not month.isdigit():
        (month,) = (n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(month))
    if parts["half"]:
        hour = (12, *range(1, 12)).index(hour) + 12 * (parts["half"] == "PM")
    date = datetime.datetime(year, int(month), int(parts.get("day", 1)), hour)
    if "ordinal" in parts:
        date += datetime.timedelta(days=int(parts["ordinal"]) - 1)
    if date.year != year:
        raise ValueError("no such day of the year")
    return date.replace(minute=int(parts["minute"] or 0))


@dataclass(frozen=True)
class IsEpoch:
    """The rule for a field that holds an epoch."""

    def check(self, value: str, path: KeyPath) -> None:
        try:
            parse_epoch(value)
        except ScenarioError as error:
            raise ScenarioError(error.problem, error.suggestion, path) from None

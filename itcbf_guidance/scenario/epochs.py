"""Calendar times as CCSDS writes them, checked with the standard library alone."""

import datetime
import re
from dataclasses import dataclass

from .problems import KeyPath, ScenarioError, shown

TIME_SYSTEMS = ("UTC", "TAI", "TT", "GPS", "TDB")
_EPOCH = re.compile(
    r"(?P<year>\d{4})-(?:(?P<month>\d\d)-(?P<day>\d\d)|(?P<ordinal>\d{3}))"
    r"[T ](?P<hour>\d\d):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d*)?))?"
    r"(?:Z|\+00:00)?(?: +(?P<system>\w+))?",
    re.ASCII,
)


@dataclass(frozen=True)
class Epoch:
    """`calendar` is year, month, day, hour, minute and second, in the time system `system`."""

    calendar: tuple[int, int, int, int, int, float]
    system: str


def parse_epoch(text: str, system: str = "UTC") -> Epoch:
    """Read `2026-03-01T12:00:00.5` or `2026-060T12:00:00.5`. A time system may follow."""
    advice = "Write it as 2026-03-01T12:00:00 UTC, with no time zone."
    if not (match := _EPOCH.fullmatch(text.strip().upper())):
        raise ScenarioError(f"{shown(text)} is not a date and time", advice)
    system = match["system"] or system.strip().upper()
    if system not in TIME_SYSTEMS:
        problem = f"the time system {shown(system)} is not supported"
        raise ScenarioError(problem, f"Use one of: {', '.join(TIME_SYSTEMS)}.")
    year, hour, minute = int(match["year"]), int(match["hour"]), int(match["minute"])
    second = float(match["second"] or 0)
    try:
        date = datetime.datetime(
            year, int(match["month"] or 1), int(match["day"] or 1), hour, minute
        )
        date += datetime.timedelta(days=int(match["ordinal"] or 1) - 1)
    except (ValueError, OverflowError):
        date = None
    may_leap = system == "UTC" and (hour, minute) == (23, 59)
    if date is None or date.year != year or second >= 60 + may_leap:
        raise ScenarioError(f"{shown(text)} is not in the calendar", advice)
    return Epoch((year, date.month, date.day, hour, minute, second), system)


@dataclass(frozen=True)
class IsEpoch:
    """The rule for a field that holds an epoch."""

    def check(self, value: str, path: KeyPath) -> None:
        try:
            parse_epoch(value)
        except ScenarioError as error:
            raise ScenarioError(error.problem, error.suggestion, path) from None

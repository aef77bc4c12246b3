"""Time systems, by way of Terrestrial Time as a two-part Julian date."""

from collections.abc import Sequence

import numpy as np
from erfa import ufunc as erfa  # these return a status, where `erfa.*` would warn

from ...orbit.arrays import Array
from ..epochs import Epoch
from ..problems import ScenarioError

JulianDate = tuple[Array, Array]
DAY_S = 86400.0
_BEHIND_TT_S = {"TT": 0.0, "TAI": 32.184, "GPS": 51.184}
_PAST_END_OF_DAY = 2
_SGP4_ORIGIN = 2433281.5


def to_tt(epochs: Sequence[Epoch]) -> JulianDate:
    """The dates (n,) of epochs that share a time system."""
    system = epochs[0].system
    *whole, second = zip(*(epoch.calendar for epoch in epochs), strict=True)
    day, part, status = erfa.dtf2d(system.encode(), *np.array(whole, np.intc), second)
    if (status >= _PAST_END_OF_DAY).any():
        raise ScenarioError("a time ends in :60 on a day with no leap second", "Check the date.")
    if system == "UTC":
        day, part, _ = erfa.utctai(day, part)
        system = "TAI"
    return day, part + _behind_tt_s(system, (day, part)) / DAY_S


def seconds_from_start(start: JulianDate | None, epochs: Sequence[Epoch]) -> Array:
    """The epochs in the scenario's time. With no `start`, a refusal that suggests one."""
    if start is None:
        advice = f"Add a line such as `epoch: {epochs[0]}`."
        raise ScenarioError("the scenario does not say when its time 0 is", advice)
    end = to_tt(epochs)
    return ((end[0] - start[0]) + (end[1] - start[1])) * DAY_S


def leap_seconds(date: JulianDate) -> float:
    """TAI less UTC, at one date."""
    return float(erfa.dat(*erfa.jd2cal(*to_utc(date))[:4])[0][0])


def utc_days_since_1950(date: JulianDate) -> float:
    """SGP4's count, from 31 December 1949, in which a day with a leap second is like any other."""
    return (
        float((date[0] - _SGP4_ORIGIN + date[1])[0])
        - (_BEHIND_TT_S["TAI"] + leap_seconds(date)) / DAY_S
    )


def to_utc(date: JulianDate) -> JulianDate:
    return erfa.taiutc(*erfa.tttai(*date)[:2])[:2]


def calendar_texts(epoch: Epoch, elapsed_s: Array) -> list[str]:
    """The times that long after `epoch`, in its time system, to the nanosecond."""
    day, part = to_tt([epoch])
    days, rest_s = np.divmod(elapsed_s, DAY_S)
    date = day + days, part + rest_s / DAY_S
    if epoch.system == "UTC":
        date = to_utc(date)
    else:
        date = date[0], date[1] - _behind_tt_s(epoch.system, date) / DAY_S
    years, months, dates, clocks, _ = erfa.d2dtf(epoch.system.encode(), 9, *date)
    return [
        "{:04}-{:02}-{:02}T{:02}:{:02}:{:02}.{:09}".format(*calendar, *clock)
        for *calendar, clock in zip(years, months, dates, clocks.tolist(), strict=True)
    ]


def _behind_tt_s(system: str, date: JulianDate) -> Array | float:
    return -erfa.dtdb(*date, 0.0, 0.0, 0.0, 0.0) if system == "TDB" else _BEHIND_TT_S[system]

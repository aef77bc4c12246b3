"""A two-line element set, flown to the scenario's epoch by SGP4."""

import re

import numpy as np
from sgp4 import io
from sgp4.api import SGP4_ERRORS, Satrec
from sgp4.earth_gravity import wgs72

from ..bodies import EARTH
from ..limits import MAX_TLE_AGE_DAYS
from ..problems import ScenarioError
from .ephemeris import Ephemeris
from .frames import to_eme2000
from .timescales import DAY_S, JulianDate, seconds_between, to_utc

_LINE = re.compile(r"(?m)^[ \t]*([12] [ \w]{5}.{20,})$")


def is_tle(text: str) -> bool:
    return "CCSDS_" not in text and bool(_LINE.search(text))


def read_tle(text: str, start: JulianDate | None) -> Ephemeris:
    """The state at `start`. With no `start`, a refusal that suggests one."""
    lines = [line.rstrip() for line in _LINE.findall(text)]
    if [line[0] for line in lines] != ["1", "2"]:
        raise ScenarioError(f"it has {len(lines)} TLE lines", "Keep the target's lines 1 and 2.")
    try:
        # The fast parser checks nothing, so the strict one goes first.
        stamp = f"{io.twoline2rv(*lines, wgs72).epoch:%Y-%m-%dT%H:%M:%S} UTC"
        io.verify_checksum(*lines)
    except (ValueError, ArithmeticError, IndexError, TypeError) as error:
        problem = "checksum is wrong" if "checksum" in str(error) else "columns are not a TLE's"
        raise ScenarioError(f"its {problem}", "Copy both lines again, spaces included.") from None
    if start is None:
        advice = f"Add a line such as `epoch: {stamp}`."
        raise ScenarioError("the scenario does not say when its time 0 is", advice)
    satellite, utc = Satrec.twoline2rv(*lines), to_utc(start)
    age_days = abs(seconds_between((satellite.jdsatepoch, satellite.jdsatepochF), utc)[0]) / DAY_S
    if age_days > MAX_TLE_AGE_DAYS:
        problem = f"it is {age_days:.0f} days from the epoch: the limit is {MAX_TLE_AGE_DAYS}"
        raise ScenarioError(problem, f"Use another TLE, or an `epoch` near {stamp}.")
    status, position_km, velocity_kmps = satellite.sgp4(utc[0][0], utc[1][0])
    if status:
        raise ScenarioError(f"SGP4 fails: {SGP4_ERRORS[status]}", f"Use an `epoch` near {stamp}.")
    state = to_eme2000("teme", start, 1000 * np.array([[*position_km, *velocity_kmps]]))
    return Ephemeris(EARTH.name, "teme", np.zeros(1), state, (stamp,))

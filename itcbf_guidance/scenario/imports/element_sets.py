"""A TLE or an OMM, flown to the scenario's epoch by SGP4."""

import logging
import math
from collections.abc import Sequence

import numpy as np
from sgp4.api import SGP4_ERRORS, WGS72, Satrec

from ...orbit.arrays import Array, norm
from ..bodies import EARTH
from ..epochs import parse_epoch
from ..limits import MAX_TLE_AGE_DAYS
from ..problems import ScenarioError, shown
from .ephemeris import Ephemeris
from .frames import centre_named, to_eme2000
from .records import Record
from .timescales import (
    DAY_S,
    JulianDate,
    leap_seconds,
    seconds_from_start,
    to_tt,
    utc_days_since_1950,
)
from .tle import unpacked

_SGP4 = ("SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4", "TLE")
_OTHER_TYPES = {"1": "SGP", "3": "PPT3", "4": "SGP4-XP", "5": "SDP8", "6": "special perturbations"}
_REENTRY_M = EARTH.radius_m + 70e3  # no pass this low is survived
_LOOKS = 2000  # for re-entry on the way: past it, SGP4's polynomials climb back to the sky


def read_element_set(records: Sequence[Record], start: JulianDate | None) -> Ephemeris:
    """The state at `start`, from the set that is nearest to it in time."""
    record, age_s = _nearest(records, start)
    assert start is not None
    if record.fault:
        raise record.fault
    _require_sgp4(record)
    stamp = f"{record.text('EPOCH')} {record.time_system()}"
    epoch, advice = to_tt([record.epoch("EPOCH")]), f"Use another set, or an `epoch` near {stamp}."
    if (age_days := abs(age_s) / DAY_S) > MAX_TLE_AGE_DAYS:
        problem = f"it is {age_days:.0f} days from the epoch: the limit is {MAX_TLE_AGE_DAYS}"
        raise ScenarioError(problem, advice)
    if abs(leap_seconds(start) - leap_seconds(epoch)) > 0.5:
        raise ScenarioError(
            "a leap second lies between it and the epoch, and propagators differ on counting it",
            "Use a set from the same side of the leap second.",
        )
    _require_in_orbit(record, start)
    state = _flown(_satellite(record, epoch), age_s, advice)
    states = to_eme2000("teme", start, state[None])
    return Ephemeris(EARTH.name, "teme", np.zeros(1), states, (stamp,), age_days)


def _nearest(records: Sequence[Record], start: JulianDate | None) -> tuple[Record, float]:
    """Of equally near sets, the last. One with no date that can be read is passed over."""
    dated, problems = [], []
    for record in records:
        try:
            # Space-Track's older JSON and CSV cut EPOCH to the second, beside the TLE's lines.
            in_lines = "EPOCH_MICROSECONDS" in record.fields or "MEAN_MOTION" not in record.fields
            if record.kind == "TLE" or (in_lines and "TLE_LINE1" in record.fields):
                record = unpacked(record)
            dated.append((record, record.epoch("EPOCH")))
        except ScenarioError as error:
            problems.append(record.fault or error)
    if not dated:
        raise problems[0]
    if problems:
        logging.getLogger(__name__).warning(
            "An element set was passed over, on line %s: %s", problems[0].line, problems[0].problem
        )
    ages_s = [-seconds_from_start(start, [epoch])[0] for _, epoch in reversed(dated)]
    index = int(np.abs(ages_s).argmin())
    return dated[-1 - index][0], float(ages_s[index])


def _require_sgp4(record: Record) -> None:
    """Mean elements mean something only to the theory that they were fitted with."""
    kind = record.text("EPHEMERIS_TYPE", "0").partition(".")[0]
    theory = record.text("MEAN_ELEMENT_THEORY", "SGP4").upper()
    if kind not in ("0", "2") and theory in _SGP4:
        theory = _OTHER_TYPES.get(kind, f"ephemeris type {kind}")
    elif "BTERM" in record.fields and theory in _SGP4:
        theory = "SGP4-XP"
    if theory not in _SGP4:
        problem = f"its elements are for {shown(theory)}, and only SGP4 is supported"
        raise ScenarioError(problem, "Use an SGP4 set, an OEM or an OPM.", line=record.line)
    centre, frame = record.text("CENTER_NAME", EARTH.name), record.text("REF_FRAME", "TEME")
    if centre_named(centre) != EARTH.name or not frame.upper().startswith("TEME"):
        problem = f"SGP4 is for TEME about the Earth, not {shown(frame)} about {shown(centre)}"
        raise ScenarioError(problem, "Use an OEM or an OPM.", line=record.line)


def _require_in_orbit(record: Record, start: JulianDate) -> None:
    try:
        decay = to_tt([parse_epoch(record.first("DECAY_DATE"))])
    except ScenarioError:
        return
    if utc_days_since_1950(start) > utc_days_since_1950(decay) + 1:
        problem = f"the object decayed on {record.first('DECAY_DATE')}"
        raise ScenarioError(problem, "Use an earlier `epoch`.", line=record.line)


def _satellite(record: Record, epoch: JulianDate) -> Satrec:
    if "BSTAR" not in record.fields:
        logging.getLogger(__name__).warning("An element set has no BSTAR: it is flown with no drag")
    eccentricity, turns = record.number("ECCENTRICITY"), record.number("MEAN_MOTION", "rev/day")
    if not (0 <= eccentricity < 1 and turns > 0):
        problem = f"no orbit has ECCENTRICITY {eccentricity:g} and MEAN_MOTION {turns:g}"
        raise ScenarioError(problem, "Use the file as it was published.", line=record.line)
    keys = "ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "RA_OF_ASC_NODE"
    *angles, node = (math.radians(record.number(key, "deg")) for key in keys)
    drag = record.number("BSTAR") if "BSTAR" in record.fields else 0.0
    satellite, per_minute = Satrec(), 2 * math.pi * turns / 1440
    days = utc_days_since_1950(epoch)
    # SGP4 uses neither the catalogue number nor the mean motion's derivatives.
    satellite.sgp4init(WGS72, "i", 0, days, drag, 0, 0, eccentricity, *angles, per_minute, node)
    return satellite


def _flown(satellite: Satrec, elapsed_s: float, advice: str) -> Array:
    """The TEME state that long after the set's epoch, if the object is in orbit all the way."""
    days = np.linspace(0, elapsed_s / DAY_S, _LOOKS)
    statuses, positions_km, velocities_kmps = satellite.sgp4_array(
        np.full(_LOOKS, satellite.jdsatepoch), satellite.jdsatepochF + days
    )
    if (lost := np.flatnonzero(statuses | ~(1000 * norm(positions_km) > _REENTRY_M))).size:
        cause = SGP4_ERRORS.get(statuses[lost[0]], "it re-enters")
        problem = f"the object has decayed, or SGP4 fails, {days[lost[0]]:.1f} days from the set"
        raise ScenarioError(f"{problem} ({cause})", advice)
    return 1000 * np.concatenate([positions_km[-1], velocities_kmps[-1]])

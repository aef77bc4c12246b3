"""CCSDS orbit parameter and ephemeris messages (OPM and OEM), in KVN or XML."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import ccsds_ndm
import numpy as np

from ...orbit.arrays import Array, norm
from ..epochs import parse_epoch
from ..limits import MAX_MAGNITUDE, MAX_PROPAGATION_S
from ..problems import ScenarioError, shown
from .ephemeris import SAME_TIME_S, Ephemeris, nearest_rows
from .frames import frame_named, to_eme2000
from .timescales import JulianDate, seconds_between, to_tt

_METRES_PER_KM = 1000.0
# These systems' barycentres are within a metre of the planet's centre.
_SAME_CENTRE = re.compile(r"(MERCURY|VENUS|MARS)[ _]BARYCENT(?:ER|RE)")
_STATE_LINE = re.compile(r"(?:[XYZ](?:_DOT)?\s*=|\d{4}-\d\S*)([^\[]*)")
_NOT_A_NUMBER = re.compile(r"(?<!\S)(?![-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?(?!\S))\S+")
_STATE_KEY = r"(?m)^[ \t]*(EPOCH|[XYZ](?:_DOT)?|CENTER_NAME|REF_FRAME|TIME_SYSTEM)\s*="


def read_message(text: str, start: JulianDate | None) -> Ephemeris:
    """The states around `start`. With no `start`, a refusal that suggests one."""
    message = _parsed(text)
    if isinstance(message, ccsds_ndm.Opm):
        _refuse_repeats(text)
        return _from_opm(message.segment, start)
    if isinstance(message, ccsds_ndm.Oem):
        return _from_oem(message.segments, start)
    problem = f"it is a CCSDS {type(message).__name__.upper()}"
    raise ScenarioError(problem, "Use an OPM or an OEM, or a TLE for the target.")


def _parsed(text: str) -> Any:
    lines = [line.strip() for line in text.split("\n")]
    if not text.lstrip().startswith("<"):
        _refuse_odd_numbers(lines)
    try:
        return ccsds_ndm.from_str("\n".join(lines))
    except (ccsds_ndm.NdmError, ValueError) as error:
        problem = f"not a valid OPM, OEM or TLE ({' '.join(str(error).split())[:200]})"
        raise ScenarioError(problem, "CCSDS states are in km and km/s, in KVN or XML.") from None


def _refuse_odd_numbers(lines: Sequence[str]) -> None:
    """The library would read the last number of a line as far as it could: 4,5 or 4D3 as 4."""
    for number, line in enumerate(lines, 1):
        if (state := _STATE_LINE.match(line)) and (odd := _NOT_A_NUMBER.search(state[1])):
            advice = "Use a decimal point, and E for the exponent."
            raise ScenarioError(f"{shown(odd[0])} is not a number", advice, line=number)


def _refuse_repeats(text: str) -> None:
    """The library would keep the last value without a word."""
    for key, count in Counter(re.findall(_STATE_KEY, text)).items():
        if count > 1:
            raise ScenarioError(f"{key} is given {count} times", "Keep one state to an OPM.")


def _from_opm(segment: Any, start: JulianDate | None) -> Ephemeris:
    metadata, vector = segment.metadata, segment.data.state_vector
    _frame_of(metadata)  # a frame that can never do is refused before an epoch that might
    (time_s,) = _seconds(metadata, [vector.epoch], start)
    advice = f"Set `epoch` to {vector.epoch} {metadata.time_system}, or use an OEM."
    if abs(time_s) > MAX_PROPAGATION_S:
        problem = f"its state is {abs(time_s) / 3600:.1f} h from the scenario's epoch"
        raise ScenarioError(f"{problem}: the limit is {MAX_PROPAGATION_S / 3600:g} h", advice)
    for burn in segment.data.maneuver_parameters:
        (ignition_s,) = _seconds(metadata, [burn.man_epoch_ignition], start)
        burning = ignition_s + burn.man_duration >= min(time_s, 0) and ignition_s < max(time_s, 0)
        if burning and abs(time_s) > SAME_TIME_S:
            problem = f"its manoeuvre at {burn.man_epoch_ignition} lies on the way to the epoch"
            raise ScenarioError(problem, advice)
    state_km = [vector.x, vector.y, vector.z, vector.x_dot, vector.y_dot, vector.z_dot]
    return _ephemeris(metadata, [vector.epoch], np.array([time_s]), np.array([state_km]))


def _from_oem(segments: Sequence[Any], start: JulianDate | None) -> Ephemeris:
    spans = []
    # Where two segments meet, the later one holds the state after the manoeuvre.
    for segment in reversed(segments) if start else segments:
        metadata, labels = segment.metadata, segment.data.state_vector_epochs
        _frame_of(metadata)
        if not labels:
            continue
        ends = [metadata.useable_start_time or labels[0], labels[0]]
        ends += [metadata.useable_stop_time or labels[-1], labels[-1]]
        ends_s = _seconds(metadata, ends, start)
        first, last = int(ends_s[:2].argmax()), 2 + int(ends_s[2:].argmin())
        spans.append(f"{ends[first]} to {ends[last]} {metadata.time_system}")
        if ends_s[first] < SAME_TIME_S and ends_s[last] > -SAME_TIME_S:
            times_s = _seconds(metadata, labels, start)
            if (backward := np.flatnonzero(np.diff(times_s) <= 0)).size:
                problem = f"its times do not increase at {labels[backward[0] + 1]}"
                raise ScenarioError(problem, "Sort the states, and split segments at manoeuvres.")
            rows = nearest_rows(times_s)
            states_km = segment.data.state_vector_numpy[rows, :6]
            return _ephemeris(metadata, labels[rows], times_s[rows], states_km)
    covered = "; ".join(spans[:-4:-1]) + ("; ..." if len(spans) > 3 else "")
    raise ScenarioError("it has no states at the scenario's epoch", f"It covers {covered}.")


def _seconds(metadata: Any, labels: Sequence[str], start: JulianDate | None) -> Array:
    dates = _dates(metadata, labels)
    if start is None:
        advice = f"Add a line such as `epoch: {labels[0]} {metadata.time_system}`."
        raise ScenarioError("the scenario does not say when its time 0 is", advice)
    return seconds_between(start, dates)


def _dates(metadata: Any, labels: Sequence[str]) -> JulianDate:
    return to_tt([parse_epoch(label, metadata.time_system) for label in labels])


def _centre_of(metadata: Any) -> str:
    centre = " ".join(metadata.center_name.upper().split())
    if planet := _SAME_CENTRE.fullmatch(centre):
        return planet[1]
    if "BARYCENT" in centre:
        problem = f"the centre {shown(centre)} is not a body"
        raise ScenarioError(problem, "Export the state about the body that it orbits.")
    return centre


def _frame_of(metadata: Any) -> str:
    return frame_named(metadata.ref_frame, _centre_of(metadata))


def _ephemeris(metadata: Any, labels: Sequence[str], times_s: Array, km: Array) -> Ephemeris:
    if not ((abs(km) < MAX_MAGNITUDE).all() and norm(km[:, :3]).all()):
        raise ScenarioError("a state is zero or not finite", "Export the file again.")
    frame = _frame_of(metadata)
    axes_at = _dates(metadata, [metadata.ref_frame_epoch] if metadata.ref_frame_epoch else labels)
    states = to_eme2000(frame, axes_at, km * _METRES_PER_KM)
    named = tuple(f"{label} {metadata.time_system}" for label in labels)
    return Ephemeris(_centre_of(metadata), frame, times_s, states, named)

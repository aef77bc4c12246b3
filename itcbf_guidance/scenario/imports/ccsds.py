"""The states around time 0 in a CCSDS orbit parameter or ephemeris message (OPM or OEM)."""

from collections.abc import Sequence

import numpy as np

from ...orbit.arrays import Array, norm
from ..epochs import Epoch
from ..limits import MAX_PROPAGATION_S
from ..problems import ScenarioError
from .ephemeris import SAME_TIME_S, Ephemeris
from .frames import OF_DATE, centre_named, frame_named, to_eme2000
from .records import STATE_UNITS, Record, Row, epoch_in, number_in
from .timescales import JulianDate, seconds_from_start, to_tt

_METRES_PER_KM = 1000.0
_ROWS_EACH_SIDE = 8
_SPANS_LISTED = 3


def read_opm(records: Sequence[Record], start: JulianDate | None) -> Ephemeris:
    """The state that is nearest to `start`."""
    record = records[-1]
    if len(records) > 1:
        record = min(reversed(records), key=lambda r: abs(_seconds(r, "EPOCH", start)))
    _axes(record)  # a frame that can never do is refused before an epoch that might
    time_s, label = _seconds(record, "EPOCH", start), record.text("EPOCH")
    advice = f"Set `epoch` to {label} {record.time_system()}, or use an OEM."
    if abs(time_s) > MAX_PROPAGATION_S:
        problem = f"its state is {abs(time_s) / 3600:.1f} h from the scenario's epoch"
        raise ScenarioError(f"{problem}: the limit is {MAX_PROPAGATION_S / 3600:g} h", advice)
    for burn in _manoeuvres(record) if abs(time_s) > SAME_TIME_S else []:
        ignition_s = _seconds(burn, "MAN_EPOCH_IGNITION", start)
        if ignition_s < max(time_s, 0) and ignition_s + _duration_s(burn) >= min(time_s, 0):
            ignition = burn.text("MAN_EPOCH_IGNITION")
            problem = f"its manoeuvre at {ignition} lies on the way to the epoch"
            raise ScenarioError(problem, advice, line=burn.line)
    state_km = [record.number(key, unit) for key, unit in STATE_UNITS.items()]
    return _ephemeris(record, [label], np.array([time_s]), np.array([state_km]))


def _manoeuvres(record: Record) -> list[Record]:
    burns = []
    for ignition, line in record.fields.get("MAN_EPOCH_IGNITION", []):
        burns.append(burn := Record(line=line))
        burn.add("MAN_EPOCH_IGNITION", ignition)
        burn.add("TIME_SYSTEM", record.time_system())
    durations = record.fields.get("MAN_DURATION", [])
    for index, (duration, line) in enumerate(durations):
        # Where some burn has none, the lines tell whose each is.
        above = [burn for burn in burns if (burn.line or 0) <= (line or 0)]
        for burn in [burns[index]] if len(durations) == len(burns) else above[-1:]:
            burn.add("MAN_DURATION", duration, line)
    return burns


def _duration_s(burn: Record) -> float:
    return burn.number("MAN_DURATION", "s") if "MAN_DURATION" in burn.fields else 0.0


def read_oem(segments: Sequence[Record], start: JulianDate | None) -> Ephemeris:
    """The rows around `start`. Where two segments meet, the later one is after the manoeuvre."""
    spans, problems = [], []
    for segment in reversed(segments) if start else segments:
        try:
            rows, epochs = _dated_rows(segment)
            times_s = _times_s(segment, epochs, start)
            first, last = _usable_ends(segment, rows, times_s, start)
        except ScenarioError as error:
            problems.append(error)
            continue
        if first[0] < SAME_TIME_S and last[0] > -SAME_TIME_S:
            return _around_start(segment, rows, times_s)
        spans.append(f"{first[1]} to {last[1]} {segment.time_system()}")
    if problems:
        raise problems[0]
    _axes(segments[0])
    covered = "; ".join(spans[::-1][:_SPANS_LISTED] + ["..."] * (len(spans) > _SPANS_LISTED))
    raise ScenarioError("it has no states at the scenario's epoch", f"It covers {covered}.")


def _dated_rows(segment: Record) -> tuple[list[Row], list[Epoch]]:
    system, rows, epochs = segment.time_system(), [], []
    problem = ScenarioError("a segment has no states", "Export it again.", line=segment.line)
    for row in segment.rows:
        try:
            epochs.append(epoch_in(row.time, system))
            rows.append(row)
        except ScenarioError as error:
            problem = error.at("", row.line)
    if not rows:
        raise problem
    return rows, epochs


def _times_s(record: Record, epochs: Sequence[Epoch], start: JulianDate | None) -> Array:
    if start is None:
        _axes(record)
    return seconds_from_start(start, epochs)


def _seconds(record: Record, key: str, start: JulianDate | None) -> float:
    return float(seconds_from_start(start, [record.epoch(key)])[0])


def _usable_ends(
    segment: Record, rows: Sequence[Row], times_s: Array, start: JulianDate | None
) -> list[tuple[float, str]]:
    ends = []
    first, last = int(times_s.argmin()), int(times_s.argmax())
    for key, index, inner in (("START", first, max), ("STOP", last, min)):
        given = [k for k in (f"USEABLE_{key}_TIME", f"USABLE_{key}_TIME") if k in segment.fields]
        limits = [(_seconds(segment, k, start), segment.text(k)) for k in given]
        ends.append(inner([(float(times_s[index]), rows[index].time), *limits]))
    return ends


def _around_start(segment: Record, rows: Sequence[Row], times_s: Array) -> Ephemeris:
    """The row at time 0, or else those either side of it as far as they are sound and in order."""
    if times_s[0] > times_s[-1]:  # from a propagation backward
        rows, times_s = rows[::-1], times_s[::-1]
    if (exact := np.flatnonzero(abs(times_s) < SAME_TIME_S)).size:
        kept = {int(exact[-1]): _state_km(rows[exact[-1]])}  # of two at a burn, the one after it
    else:
        crossings = np.flatnonzero((times_s[:-1] < 0) & (times_s[1:] > 0))
        if not crossings.size:
            raise ScenarioError("its times are out of order", "Sort the states.", line=segment.line)
        before = int(crossings[-1])
        low, high = sorted([rows[before].line, rows[before + 1].line])
        for row in (row for row in segment.rows if low < row.line < high):
            _state_km(row, segment.time_system())
        kept = _sound(rows, times_s, before, -1) | _sound(rows, times_s, before + 1, 1)
    order = sorted(kept)
    labels = [rows[index].time for index in order]
    return _ephemeris(segment, labels, times_s[order], np.array([kept[index] for index in order]))


def _sound(rows: Sequence[Row], times_s: Array, index: int, step: int) -> dict[int, list[float]]:
    """States by index, from `index` outward. A repeated time with a new state is a burn."""
    kept = {index: (state := _state_km(rows[index]))}
    while len(kept) < _ROWS_EACH_SIDE and 0 <= (index := index + step) < len(rows):
        try:
            last, state = state, _state_km(rows[index])
        except ScenarioError:
            break
        if (onward_s := step * (times_s[index] - times_s[index - step])) > SAME_TIME_S:
            kept[index] = state
        elif onward_s < -SAME_TIME_S or state != last:
            break
    return kept


def _state_km(row: Row, system: str = "") -> list[float]:
    """With a `system`, the row's time is checked too."""
    try:
        if system:
            epoch_in(row.time, system)
        cells = row.numbers.replace(" [", "[").split()
        if len(cells) not in (6, 9):
            advice = "Give a position and a velocity, with spaces between."
            raise ScenarioError(f"the row has {len(cells)} numbers", advice)
        state = list(map(number_in, cells, STATE_UNITS.values()))
        if not any(state[:3]):
            raise ScenarioError("the position is zero", "Export the file again.")
    except ScenarioError as error:
        raise error.at("", row.line) from None
    return state


def _axes(record: Record) -> tuple[str, str]:
    centre, frame = record.text("CENTER_NAME"), record.text("REF_FRAME")
    with record.blamed("CENTER_NAME"):
        centre = centre_named(centre)
    with record.blamed("REF_FRAME"):
        return centre, frame_named(frame, centre)


def _ephemeris(record: Record, labels: Sequence[str], times_s: Array, km: Array) -> Ephemeris:
    if not norm(km[:, :3]).all():
        raise ScenarioError("the position is zero", "Export the file again.", line=record.line)
    (centre, frame), system = _axes(record), record.time_system()
    if frame in OF_DATE and "REF_FRAME_EPOCH" in record.fields:
        axes_at = [record.epoch("REF_FRAME_EPOCH")]
    else:
        axes_at = [epoch_in(label, system) for label in labels]
    states = to_eme2000(frame, to_tt(axes_at), km * _METRES_PER_KM)
    return Ephemeris(centre, frame, times_s, states, tuple(f"{at} {system}" for at in labels))

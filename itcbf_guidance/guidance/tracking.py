"""What guidance knows of the obstacles: checked tracks, and one forecast while they bear it out."""

import math
from dataclasses import fields, replace

import numpy as np

from ..orbit.arrays import Array, norm
from ..orbit.reference import Reference
from ..safety.forecast import Forecast
from ..safety.values import TIME_TOLERANCE_S, Tracks
from ..scenario.limits import MAX_TRACKS
from ..scenario.model import Scenario
from .events import Events

_BLOCK = 32
_COLUMNS = [field.name for field in fields(Tracks)[2:]]


class Tracking:
    """Keeps the forecast that the certificate rests on."""

    def __init__(self, scenario: Scenario, reference: Reference, events: Events) -> None:
        self._scenario, self._events = scenario, events
        self.forecast = Forecast(reference, Tracks(0.0), scenario.errors)
        self.tracks: Tracks | None = None
        self._description = _describe(Tracks(0.0))
        self._expected: dict[float, tuple[Array, Array]] = {}

    def take(self, tracks: Tracks, time_s: float) -> str | None:
        """Use tracks for a decision at `time_s`, or say what is wrong with them."""
        count = len(tracks.radius_m)
        if count > MAX_TRACKS:
            return f"there are {count} tracks, and the limit is {MAX_TRACKS}"
        if np.shape(tracks.states) != (count, 6):
            return "each track's state needs six numbers"
        if not math.isfinite(tracks.time_s + tracks.states.sum()):
            return "a track is not finite (NaN or infinity)"
        if tracks.time_s > time_s + TIME_TOLERANCE_S:
            return "the tracks are stamped after the time to fire"
        if self.tracks is not None and tracks.time_s < self.tracks.time_s - TIME_TOLERANCE_S:
            return "the tracks are out of order: they are older than the ones before"
        description = _describe(tracks)
        if description != self._description:
            if fault := _fault(tracks):
                return fault
            tracks = _by_id(tracks)
            description = _describe(tracks)
        self.tracks = tracks
        if description[:4] != self._description[:4]:
            self._renew(tracks, self.forecast.reference)
            self._events.upset()
        elif count:
            self._compare(tracks)
        self._description = description
        return None

    def follow(self, reference: Reference) -> None:
        """Carry on about another reference orbit, if it has changed."""
        if reference is not self.forecast.reference:
            self._renew(self.tracks or Tracks(reference.start_s), reference)

    def _renew(self, tracks: Tracks, reference: Reference) -> None:
        revision = self.forecast.revision + 1
        if tracks.passive_safety_s is None:
            # A tracker that says nothing of passive safety must not switch off the scenario's.
            horizons = dict(enumerate(o.passive_safety_s for o in self._scenario.obstacles))
            ids = range(len(tracks.radius_m)) if tracks.ids is None else tracks.ids.tolist()
            tracks = replace(tracks, passive_safety_s=np.array([horizons.get(i, 0.0) for i in ids]))
        self.forecast = Forecast(reference, tracks, self._scenario.errors, revision)
        self._expected = {}

    def _compare(self, tracks: Tracks) -> None:
        errors, forecast = self._scenario.errors, self.forecast
        expected, doubt = self._prediction(tracks.time_s)
        stated = (
            errors.track_position_m if tracks.position_error_m is None else tracks.position_error_m
        )
        if (norm(tracks.states[:, :3] - expected) > doubt + stated).any():
            self._renew(tracks, forecast.reference)
            self._events.upset("a track left its forecast by more than the stated error bounds")
        elif tracks.time_s > forecast.start_s + self._lifetime_s():
            # The old forecast is still true, so nothing is upset; the new one is just tighter.
            self._renew(tracks, forecast.reference)

    def _lifetime_s(self) -> float:
        forecast, scenario = self.forecast, self._scenario
        doubtful = forecast.position_error_m + forecast.velocity_error_mps > 0
        if not doubtful.any():
            return scenario.timing.duration_s + scenario.orbit.period_s
        return max(2 * scenario.timing.dwell_time_s, min(scenario.orbit.period_s / 12, 600.0))

    def _prediction(self, time_s: float) -> tuple[Array, Array]:
        """Expected positions and their bounds, worked out for a block of samples at a time."""
        key = round(time_s, 6)
        if key not in self._expected:
            times = time_s + self._scenario.timing.sample_period_s * np.arange(_BLOCK)
            states, doubt, _ = self.forecast.predict(times, np.arange(len(self.forecast)))
            # Two flows may differ by a little, and so may single precision.
            doubt = doubt + 0.01 + 1e-5 * norm(states[..., :3])
            self._expected = {
                round(t, 6): (s[:, :3], d)
                for t, s, d in zip(times.tolist(), states, doubt, strict=True)
            }
        return self._expected[key]


def _describe(tracks: Tracks) -> tuple[bytes | None, ...]:
    """Everything but the states, in a form that is quick to compare; the error bounds last."""
    columns = (
        tracks.radius_m,
        tracks.ids,
        tracks.hill_fixed,
        tracks.passive_safety_s,
        tracks.position_error_m,
        tracks.velocity_error_mps,
    )
    return tuple(
        None if column is None or not len(column) else column.tobytes() for column in columns
    )


def _fault(tracks: Tracks) -> str | None:
    for name in _COLUMNS:
        column = getattr(tracks, name)
        if column is None:
            continue
        if np.shape(column) != np.shape(tracks.radius_m):
            return f"the tracks' {name} needs one number for each track"
        if not np.isfinite(column).all() or (name != "ids" and (column < 0).any()):
            return f"a track's {name} is negative or not finite (NaN or infinity)"
    return None


def _by_id(tracks: Tracks) -> Tracks:
    """The same tracks in the order of their ids, since a tracker may list them in any."""
    if tracks.ids is None:
        return tracks
    order = np.argsort(tracks.ids, kind="stable")
    given = {name: getattr(tracks, name) for name in ("states", *_COLUMNS)}
    return replace(
        tracks, **{name: rows[order] for name, rows in given.items() if rows is not None}
    )

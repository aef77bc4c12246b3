"""What guidance knows of the obstacles: checked tracks, and one forecast while they bear it out."""

from dataclasses import replace

import numpy as np

from ...orbit.arrays import Array, norm
from ...orbit.reference import Reference
from ...scenario.model import Scenario
from ..alerts import Alerts
from ..forecast import Forecast
from ..monitors.inputs import TRACK_COLUMNS, columns_fault
from ..values import TIME_TOLERANCE_S, Tracks

_BLOCK = 32


class Tracking:
    """Keeps the forecast that the certificate rests on."""

    def __init__(self, scenario: Scenario, reference: Reference, alerts: Alerts) -> None:
        self._scenario, self._alerts = scenario, alerts
        self.forecast = Forecast(reference, Tracks(0.0), scenario.errors)
        self.tracks: Tracks | None = None
        self._description = _describe(Tracks(0.0))
        self._expected: dict[float, tuple[Array, Array]] = {}

    def take(self, tracks: Tracks) -> str | None:
        """Use tracks, or say what is wrong with them."""
        if self.tracks is not None and tracks.time_s < self.tracks.time_s - TIME_TOLERANCE_S:
            return "the tracks are out of order: they are older than the ones before"
        description = _describe(tracks)
        if description != self._description:
            if fault := columns_fault(self._scenario, tracks):
                return fault
            tracks = _by_id(tracks)
            description = _describe(tracks)
        self.tracks = tracks
        if description[:4] != self._description[:4]:
            self._renew(tracks, self.forecast.reference)
            self._alerts.invalidate()
        elif len(tracks.radius_m):
            try:
                self._compare(tracks)
            except (ArithmeticError, ValueError) as error:
                self._renew(tracks, self.forecast.reference)
                self._alerts.invalidate(f"a track cannot be carried forward: {error}")
        self._description = description
        return None

    def follow(self, reference: Reference) -> None:
        """Carry on about another reference orbit, if it has changed."""
        if reference is not self.forecast.reference:
            self._renew(self.tracks or Tracks(reference.start_s), reference)

    def _renew(self, tracks: Tracks, reference: Reference, news: bool = True) -> None:
        revision = self.forecast.revision + news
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
        apart = norm((tracks.states - expected).reshape(-1, 2, 3)) - doubt
        position, velocity = tracks.position_error_m, tracks.velocity_error_mps
        apart[:, 0] -= errors.track_position_m if position is None else position
        apart[:, 1] -= errors.track_velocity_mps if velocity is None else velocity
        if apart.max() > 0:
            self._renew(tracks, forecast.reference)
            self._alerts.invalidate(
                "a track left its forecast by more than the stated error bounds"
            )
        elif tracks.time_s > forecast.start_s + self._lifetime_s():
            # The old forecast is still true, so nothing is upset; the new one is just tighter.
            self._renew(tracks, forecast.reference, news=False)

    def _lifetime_s(self) -> float:
        forecast, scenario = self.forecast, self._scenario
        doubtful = forecast.position_error_m + forecast.velocity_error_mps > 0
        if not doubtful.any():
            return scenario.timing.duration_s + scenario.orbit.period_s
        return max(2 * scenario.timing.dwell_time_s, min(scenario.orbit.period_s / 12, 600.0))

    def _prediction(self, time_s: float) -> tuple[Array, Array]:
        """Expected states and their bounds, worked out for a block of samples at a time."""
        key = round(time_s, 6)
        if key not in self._expected:
            times = time_s + self._scenario.timing.sample_period_s * np.arange(_BLOCK)
            states, *errors = self.forecast.predict(times, np.arange(len(self.forecast)))
            # Two flows may differ by a little, and so may single precision.
            sizes = norm(states.reshape(_BLOCK, -1, 2, 3))
            doubt = np.stack(errors, axis=-1) + (0.01, 1e-3) + 1e-5 * sizes
            doubt[:, self.forecast.pinned, 1] = np.inf
            keys = (round(time_s, 6) for time_s in times.tolist())
            self._expected = dict(zip(keys, zip(states, doubt, strict=True), strict=True))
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


def _by_id(tracks: Tracks) -> Tracks:
    """The same tracks in the order of their ids, since a tracker may list them in any."""
    if tracks.ids is None:
        return tracks
    order = np.argsort(tracks.ids, kind="stable")
    given = {name: getattr(tracks, name) for name in ("states", *TRACK_COLUMNS)}
    return replace(
        tracks, **{name: rows[order] for name, rows in given.items() if rows is not None}
    )

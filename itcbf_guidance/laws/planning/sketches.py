"""When to arrive: rough transfers that ignore what is in the way, the most promising first."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...orbit.arrays import Array, norm
from ...safety.situation import Situation
from ...safety.values import Schedule
from .arrival import Arrival
from .cuts.base import Route
from .cuts.corridor import ENTRY, EXIT
from .passage import hops, in_view, limited_s, mouth_m, quickest_s
from .survey import Survey

#: Arrival times are first tried this far apart, as an angle of the orbit, but no more of them
#: than so many. The search then closes in on the best, this many at a time.
_COARSE_RAD, _FEWEST, _MOST, _CLOSER = 0.25, 12, 64, 12
#: An earlier arrival is flown if it costs no more than this part extra.
_TIE, _NOTHING_MPS = 0.005, 1e-6
#: Arrivals within this part of the time of flight of one that was tried would fare no better.
_ALIKE = 0.15
#: The times to try for a passage of the corridor, over the quickest. Hovering on a radial axis
#: costs fuel for as long as it lasts, and on any other haste does.
_PASSAGES = (1.15, 1.7, 2.6, 4.0)
#: A plan that uses the cone's width may take as little as this part of a straight one's fuel.
_CURVED_PASSAGE = 0.75
#: A passage takes at most this part of the time available.
_LONGEST_PASSAGE = 0.8
#: A sketch is beyond the thruster if more than this part of its fuel is over the limit.
_EXCESS = 0.1


@dataclass(frozen=True, eq=False)
class Sketch:
    """An arrival, after this long in the corridor, and about the least fuel that it can take."""

    time_s: float
    fuel_mps: float
    passage_s: float

    def resembles(self, now_s: float, times_s: Array | float, passages_s: Array | float) -> Array:
        """Whether other arrivals are so like this one that they would fare no better."""
        near = np.abs(times_s - self.time_s) <= _ALIKE * (self.time_s - now_s)
        return near & (passages_s == self.passage_s)


class Sketches:
    """Ways to make the arrival `latest`, or the same at any time from `earliest_s` on.

    `reachable` is whether any is within the thruster's limit.
    """

    def __init__(self, situation: Situation, latest: Arrival, earliest_s: float) -> None:
        state, latest_s = latest.state, latest.time_s
        self._situation, self._state = situation, state
        now, first_s, here = situation.time_s, situation.opportunity_s, situation.state
        entrance, way_out = mouth_m(situation, state[:3]), mouth_m(situation, here[:3])
        self._mouth_m = entrance if way_out is None else None
        # The mouth is only a point on the way, and has no tolerances.
        self._leeway = 1.0 if self._mouth_m is None else 1e-6
        self._radii = self._leeway * latest.aimed
        self._leaving = Schedule()
        self._route: Route = {}
        if entrance is None and way_out is not None and not in_view(situation, state[:3]):
            now = first_s = self._leave(way_out, latest_s)
            here = np.append(way_out, np.zeros(3))
        self._first_s, self._survey = first_s, Survey(situation, now, here, first_s, latest_s)

        dwell, spans = situation.scenario.timing.dwell_time_s, [0.0]
        if self._mouth_m is not None:
            quickest = quickest_s(situation, self._mouth_m, state[:3], latest_s - first_s)
            longest = _LONGEST_PASSAGE * (latest_s - first_s)
            spans = sorted({min(factor * quickest, longest) for factor in _PASSAGES})
        # Columns: the time of arrival, the span of the passage, the fuel and the excess.
        tables = []
        for span_s in spans:
            entered_m = state[:3] if self._mouth_m is None else self._mouth_m
            least_s = max(dwell, _PASSAGES[0] * limited_s(situation, here[:3], entered_m)[-1])
            start_s = min(max(earliest_s, first_s + least_s + span_s), latest_s)
            tables.append(self._scan(self._spread(start_s, latest_s), span_s))
        self._table = self._closed_in(np.vstack(tables))
        self.reachable = bool((self._table[:, 3] < _EXCESS).any())

    def __iter__(self) -> Iterator[Sketch]:
        """The best, then the latest, since time eases most constraints, and then by cost."""
        table, now = self._table, self._situation.time_s
        times, spans, fuel, excess = table.T
        latest = times == times.max()
        left, rank = (excess < _EXCESS) | latest, 0
        while left.any():
            pool = left & latest if rank == 1 and (left & latest).any() else left
            near = np.flatnonzero(pool & (fuel <= fuel[pool].min() * (1 + _TIE) + _NOTHING_MPS))
            index = near[np.argmin(times[near])]
            least_mps = fuel[index] * (_CURVED_PASSAGE if spans[index] else 1.0)
            sketch = Sketch(float(times[index]), float(least_mps), float(spans[index]))
            yield sketch
            # The latest time keeps its turn, unless this was it.
            left &= ~(sketch.resembles(now, times, spans) & (latest[index] | ~latest))
            rank += 1

    def guess(self, sketch: Sketch, arrival: Arrival) -> tuple[Schedule, Route]:
        """A sketch's burns, to an `arrival` near its own, and when they pass the mouth."""
        state, passage, route = arrival.state, Schedule(), self._route
        reached_s = max(sketch.time_s - sketch.passage_s, self._first_s)
        if self._mouth_m is not None:
            way = hops(
                self._situation, self._mouth_m, state, np.array([reached_s]), sketch.passage_s
            )
            state, passage, route = way.first[0], way.schedule(0), {ENTRY: reached_s}
        # A single burn cannot meet a whole state, and the survey's attempt would mislead.
        hasty = reached_s < self._first_s + self._situation.scenario.timing.dwell_time_s / 2
        burns = (
            Schedule()
            if hasty
            else self._survey.burns(reached_s, state, self._leeway * arrival.aimed)
        )
        return self._leaving + burns + passage, route

    def _leave(self, mouth_m: Array, latest_s: float) -> float:
        """Put the way out of the corridor before every sketch. Returns when it ends."""
        situation = self._situation
        first_s = situation.opportunity_s
        here = situation.fly(Schedule(), first_s).state(first_s)
        span_s = _PASSAGES[0] * quickest_s(situation, here[:3], mouth_m, latest_s - first_s)
        span_s = max(min(span_s, _LONGEST_PASSAGE * (latest_s - first_s)), 1e-3)
        way = hops(situation, here[:3], np.append(mouth_m, [0.0] * 3), np.array([first_s]), span_s)
        self._leaving = Schedule.single(first_s, way.first[0, 3:] - here[3:]) + way.schedule(0)
        self._route = {EXIT: first_s + span_s}
        return first_s + span_s

    def _spread(self, start_s: float, end_s: float) -> Array:
        """Times to try first. Of many orbits, the last is usually best, so it gets half of them."""
        times = self._situation.reference.grid(start_s, max(end_s, start_s + 1e-3), _COARSE_RAD)
        if len(times) < _FEWEST:
            return np.linspace(start_s, end_s, _FEWEST)
        if len(times) > _MOST:
            half = _MOST // 2
            # Squares fall at every phase of the orbit, where equal steps might keep to one.
            early = (np.linspace(0.0, 1.0, half) ** 2 * (len(times) - half)).astype(int)
            times = np.append(times[early], times[-half:])
        return times

    def _closed_in(self, table: Array) -> Array:
        """The table, with more times about the cheapest until its neighbours cost about as much."""
        for attempt in itertools.count():
            time_s, span_s, fuel_mps, _ = table[np.argmin(table[:, 2])]
            rows = table[table[:, 1] == span_s]
            rows = rows[np.argsort(rows[:, 0])]
            index = int(np.searchsorted(rows[:, 0], time_s))
            beside = rows[max(index - 1, 0) : index + 2]
            low, high = beside[0, 0], beside[-1, 0]
            fresh = self._situation.reference.grid(low, max(high, low + 1e-3), _COARSE_RAD)
            if len(fresh) < _CLOSER:
                level = beside[:, 2].max() <= fuel_mps * (1 + 4 * _TIE) + _NOTHING_MPS
                if level or fuel_mps < _NOTHING_MPS or (attempt and len(beside) < 3):
                    break
                fresh = np.linspace(low, high, _CLOSER)
            fresh = np.setdiff1d(self._on_grid(fresh[:: -(-len(fresh) // _MOST)]), rows[:, 0])
            if not len(fresh):
                break
            table = np.vstack([table, self._scan(fresh, span_s)])
        return table

    def _on_grid(self, times_s: Array) -> Array:
        period = self._situation.scenario.timing.sample_period_s
        return np.unique(np.floor(times_s / period + 1e-6)) * period

    def _scan(self, times_s: Array, span_s: float) -> Array:
        times = self._on_grid(times_s)
        states, passage_mps = np.tile(self._state, (len(times), 1)), 0.0
        if self._mouth_m is not None:
            way = hops(self._situation, self._mouth_m, self._state, times - span_s, span_s)
            states, passage_mps = way.first, norm(way.impulses_mps).sum(axis=1)
        fuel, excess = self._survey.costs(
            np.maximum(times - span_s, self._first_s), states, self._radii
        )
        # Whatever pushes the chaser has to be undone for as long as the flight lasts.
        pushed = self._situation.scenario.errors.acceleration_mps2 * (times - self._first_s) / 2
        fuel += passage_mps + pushed + self._leaving.delta_v_mps
        return np.column_stack([times, np.full(len(times), span_s), fuel, excess])

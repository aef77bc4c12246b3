"""What guidance knows of the obstacles: one forecast, for as long as the tracks bear it out."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...orbit.arrays import Array
from ...orbit.reference import Reference
from ...scenario.model import Scenario
from ..alerts import Alerts
from ..forecast import Forecast
from ..monitors.inputs import columns_fault, tracks_fault
from ..values import TIME_TOLERANCE_S, Tracks
from . import matching
from .matching import error_bounds, rows

#: Expected tracks are worked out for this many samples at a time, or this many states in all.
_BLOCK, _BLOCK_STATES = 128, 32_000
#: A report whose bounds are below this part of the forecast's is taken up at once.
_TIGHTER = 0.7
#: A forecast is made afresh after this part of an orbit or this time, but not within two dwells.
_LIFETIME_ORBITS, _LIFETIME_S = 1 / 12, 600.0
_LENGTHS = np.repeat(np.eye(2), 3, axis=0)


@dataclass(eq=False)
class _Group:
    """Objects that were last reported together, and the obstacle that each is, or −1."""

    tracks: Tracks
    obstacles: Array
    forecast: Forecast
    #: When they were last heard of, once they are lost.
    heard_s: float = math.nan

    def at(self, time_s: float) -> Tracks:
        """The group carried on from its report, with bounds that have grown since."""
        if time_s == self.tracks.time_s or not len(self.obstacles):
            return replace(self.tracks, time_s=time_s)
        everything = np.arange(len(self.obstacles))
        states, position, velocity = self.forecast.predict(np.array([time_s]), everything)
        grown = {"position_error_m": position[0], "velocity_error_mps": velocity[0]}
        return replace(self.tracks, time_s=time_s, states=states[0], **grown)


class Tracking:
    """Keeps the forecast that the certificate rests on. A track that is lost is carried on.

    `unmatched` names an obstacle that needs passive safety and that no track has ever matched.
    """

    def __init__(self, scenario: Scenario, reference: Reference, alerts: Alerts) -> None:
        self._scenario, self._reference, self._alerts = scenario, reference, alerts
        self._first_reference = reference
        self._seen = self._group(self._described(Tracks(0.0), np.zeros(0, int)), np.zeros(0, int))
        self._lost: list[_Group] = []
        self._lifted: frozenset[int] = frozenset()
        self._withdrawn: set[int] = set()
        self._report: Tracks | None = None
        self._columns: list[bytes | None] = []
        self._expected: dict[int, tuple[Array, Array]] = {}
        self._due_s = self._jumped_s = self._erratic_until_s = -math.inf
        self._detection_s, self._on_grid = math.inf, True
        self.forecast = self._seen.forecast
        self.time_s: float | None = None
        self.unmatched: str | None = None

    @property
    def lost(self) -> bool:
        return bool(self._lost)

    def contradiction(self, time_s: float) -> str | None:
        if time_s < self._erratic_until_s:
            return "a track keeps leaving its forecast by more than the stated error bounds"
        return self.unmatched

    def take(self, tracks: Tracks) -> str | None:
        """Use tracks that are newer than the last, or say what is wrong with them."""
        columns = _columns(tracks)
        if columns[:-2] != self._columns[:-2] and tracks.ids is not None:
            # A tracker may list the same objects in any order.
            if fault := tracks_fault(tracks) or columns_fault(self._scenario, tracks):
                return fault
            tracks = rows(tracks, np.argsort(tracks.ids, kind="stable"))
            columns = _columns(tracks)
        if columns[:-2] != self._columns[:-2] or not self._as_expected(tracks, columns):
            if fault := tracks_fault(tracks) or columns_fault(self._scenario, tracks):
                return fault
            self._revise(tracks)
            self._columns = columns
        self.time_s, self._report = tracks.time_s, tracks
        return None

    def adopt(self, scenario: Scenario, reference: Reference, lifted: frozenset[int]) -> None:
        """Carry on under other errors, about another orbit, or with other zones lifted."""
        time_s = max(reference.start_s, self.time_s or 0.0)
        news, self._scenario, self._lifted = lifted != self._lifted, scenario, lifted
        # A report from before the new reference starts is carried to it by the old one.
        groups = [
            (group.at(max(group.tracks.time_s, reference.start_s)), group.obstacles, group.heard_s)
            for group in (self._seen, *self._lost)
        ]
        self._reference = reference
        self._seen, *self._lost = (self._group(*group) for group in groups)
        if self._report is not None and self._report.time_s >= reference.start_s:
            self._revise(self._report, news)
        else:
            self._publish(time_s, news)

    def _as_expected(self, tracks: Tracks, columns: list[bytes | None]) -> bool:
        """The quick test, of a report that lists the same objects as the one in the forecast."""
        seen = self._seen.tracks
        if tracks.time_s >= self._due_s or tracks.states.shape != seen.states.shape:
            return False
        if not len(seen.radius_m):
            return True
        key = round(tracks.time_s * 1e6)
        if key not in self._expected:
            self._predict(tracks.time_s)
        self._on_grid = self._on_grid or key != next(iter(self._expected))
        expected, allowed = self._expected[key]
        if columns[-2:] != self._columns[-2:]:
            if columns_fault(self._scenario, tracks):
                return False
            bounds, before = (
                error_bounds(matching.filled(tracks, self._scenario)),
                error_bounds(seen),
            )
            if (bounds < _TIGHTER * before).any():
                return False
            allowed = (np.sqrt(allowed) - before + bounds) ** 2
        miss = tracks.states - expected
        return np.count_nonzero(np.dot(miss * miss, _LENGTHS) <= allowed) == allowed.size

    def _predict(self, time_s: float) -> None:
        """Expected states and the squares of their allowed misses, for a block of samples."""
        seen, period = self._seen, self._scenario.timing.sample_period_s
        # A tracker with a rhythm of its own would never come to the rest of a block.
        count = min(_BLOCK, _BLOCK_STATES // len(seen.obstacles)) if self._on_grid else 2
        times, self._on_grid = time_s + period * np.arange(count), False
        states, *errors = seen.forecast.predict(times, np.arange(len(seen.obstacles)))
        allowed = matching.allowed_miss(states, np.stack(errors, axis=-1), seen.forecast.pinned)
        allowed = (allowed + error_bounds(seen.tracks)) ** 2
        keys = (round(time_s * 1e6) for time_s in times.tolist())
        self._expected = dict(zip(keys, zip(states, allowed, strict=True), strict=True))

    def _revise(self, report: Tracks, news: bool = False) -> None:
        """Tell what a report confirms, what it adds and what it leaves out."""
        time_s, numbered = max(report.time_s, self._reference.start_s), report.ids is not None
        seen = matching.filled(replace(report, time_s=time_s), self._scenario)
        groups = [self._seen, *self._lost]
        expected = matching.joined(time_s, [self._carried(group, time_s) for group in groups])
        before = matching.associate(seen, expected, numbered)
        obstacles = np.append(np.concatenate([group.obstacles for group in groups]), -1)[before]
        missing = np.ones(len(expected.radius_m), bool)
        missing[before[before >= 0]] = False
        self._keep_lost(groups, missing, time_s)
        self._match(seen, obstacles, numbered)

        kept = np.ones(len(before), bool) if report.withdrawn is None else report.withdrawn == 0
        self._withdrawn |= set(obstacles[~kept].tolist())
        seen, obstacles, before = rows(seen, kept), obstacles[kept], before[kept]
        seen = self._described(seen, obstacles)
        known, was = rows(seen, before >= 0), rows(expected, before[before >= 0])
        jumped = not matching.agree(known, was).all()
        described = ("hill_fixed", "passive_safety_s", "semi_axes_m")
        changed = not all(np.array_equal(getattr(known, c), getattr(was, c)) for c in described)
        if jumped:
            self._note_jump(time_s)
        elif changed or (before < 0).any():
            self._alerts.invalidate()
        # The old forecast is still true of a tighter report, but a plan can do better with it.
        reported = np.vstack([error_bounds(group.tracks) for group in groups])[before[before >= 0]]
        tighter = (error_bounds(known) < _TIGHTER * reported).any()
        self._seen = self._group(seen, obstacles)
        gone = len(expected.radius_m) > len(known.radius_m) + sum(
            len(g.obstacles) for g in self._lost
        )
        self._publish(time_s, news or jumped or changed or tighter or gone or (before < 0).any())

    def _carried(self, group: _Group, time_s: float) -> Tracks:
        try:
            return group.at(time_s)
        except (ArithmeticError, ValueError) as error:
            self._alerts.invalidate(f"a track cannot be carried forward: {error}")
            return replace(group.tracks, time_s=time_s)

    def _note_jump(self, time_s: float) -> None:
        """One jump is a new track. Another soon after is an object that is not falling freely."""
        self._alerts.invalidate("a track left its forecast by more than the stated error bounds")
        quiet_s = 2 * self._scenario.timing.dwell_time_s
        if time_s < self._jumped_s + quiet_s:
            self._erratic_until_s = time_s + quiet_s
        self._jumped_s = time_s

    def _keep_lost(self, groups: list[_Group], missing: Array, time_s: float) -> None:
        self._lost, edges = [], np.cumsum([len(group.obstacles) for group in groups])[:-1]
        for group, lost in zip(groups, np.split(missing, edges), strict=True):
            expired = lost & (time_s >= self._expiry_s(group))
            for row in np.flatnonzero(lost if group is self._seen else expired).tolist():
                name, since_s = self._name(group, row), self._heard_s(group)
                what = f"the track of {name} was lost after {since_s:g} s, and is carried on"
                self._alerts.add(f"{name}, long lost, is forgotten" if expired[row] else what)
            lost = lost & ~expired
            if lost.any():
                kept = (
                    group
                    if lost.all()
                    else self._group(rows(group.tracks, lost), group.obstacles[lost])
                )
                self._lost.append(replace(kept, heard_s=self._heard_s(group)))

    def _expiry_s(self, group: _Group) -> Array:
        """When each of a group's tracks is forgotten, if it is not seen again."""
        stated_s = self._scenario.guidance.lost_track_s
        usual_s = np.where(group.obstacles < 0, self._scenario.orbit.period_s, np.inf)
        return self._heard_s(group) + (
            usual_s if stated_s is None else np.full(len(usual_s), stated_s)
        )

    def _heard_s(self, group: _Group) -> float:
        return (self.time_s or 0.0) if group is self._seen else group.heard_s

    def _match(self, seen: Tracks, obstacles: Array, numbered: bool) -> None:
        """Fill in `obstacles` for the tracks that have none, and note any that must have one."""
        taken = {*obstacles.tolist(), *(i for g in self._lost for i in g.obstacles.tolist())}
        wanted = {i: o for i, o in enumerate(self._scenario.obstacles) if i not in taken}
        if wanted and len(free := np.flatnonzero(obstacles < 0)):
            listed = matching.filled(matching.scenario_tracks([*wanted.values()]), self._scenario)
            forecast = Forecast(self._first_reference, listed, self._scenario.errors)
            expected = self._carried(_Group(listed, np.array([*wanted]), forecast), seen.time_s)
            found = matching.match_obstacles(rows(seen, free), wanted, expected, numbered)
            for row, index in found.items():
                obstacles[free[row]] = index
                del wanted[index]
        needed = [o for i, o in wanted.items() if i not in self._lifted | self._withdrawn]
        needed = [o for o in needed if o.passive_safety_s]
        late = [o for o in needed if o.detected_at_s <= seen.time_s + TIME_TOLERANCE_S]
        self._detection_s = min(
            (o.detected_at_s for o in needed if o not in late), default=math.inf
        )
        self.unmatched = None
        if late:
            self.unmatched = (
                f"no track matches the obstacle {late[0].name!r}, which needs passive safety: "
                "give it the tracker's `id`, or mend its state"
            )

    def _publish(self, time_s: float, news: bool) -> None:
        """Make the forecast of every zone that is in force."""
        groups, scenario = [self._seen, *self._lost], self._scenario
        tracks = matching.joined(time_s, [self._carried(group, time_s) for group in groups])
        names = [self._name(group, row) for group in groups for row in range(len(group.obstacles))]
        in_force = ~np.isin(np.concatenate([g.obstacles for g in groups]), [*self._lifted])
        names = [name for name, kept in zip(names, in_force, strict=True) if kept]
        revision = self.forecast.revision + bool(news)
        self.forecast = Forecast(
            self._reference, rows(tracks, in_force), scenario.errors, revision, names
        )
        if in_force.all() and not self._lost and time_s == self._seen.tracks.time_s:
            self._seen.forecast = self.forecast
        lifetime_s = scenario.timing.duration_s + scenario.orbit.period_s
        free = not np.all(tracks.hill_fixed) and scenario.errors.acceleration_mps2 > 0
        if free or error_bounds(tracks).any():
            usual_s = min(_LIFETIME_ORBITS * scenario.orbit.period_s, _LIFETIME_S)
            lifetime_s = max(2 * scenario.timing.dwell_time_s, usual_s)
        expiries = (float(self._expiry_s(group).min()) for group in self._lost)
        self._due_s = min([time_s + lifetime_s, self._detection_s, *expiries])
        self._expected = {}

    def _group(self, tracks: Tracks, obstacles: Array, heard_s: float = math.nan) -> _Group:
        forecast = Forecast(self._reference, tracks, self._scenario.errors)
        return _Group(tracks, obstacles, forecast, heard_s)

    def _described(self, tracks: Tracks, obstacles: Array) -> Tracks:
        known = [self._scenario.obstacles[i] if i >= 0 else None for i in obstacles.tolist()]
        return matching.described(matching.filled(tracks, self._scenario), known)

    def _name(self, group: _Group, row: int) -> str:
        assert group.tracks.ids is not None
        if group.obstacles[row] >= 0:
            return self._scenario.obstacles[group.obstacles[row]].name
        return f"track {group.tracks.ids[row]:.12g}"


def _columns(tracks: Tracks) -> list[bytes | None]:
    """Everything but the states, in a form that is quick to compare; the error bounds last."""
    columns = (
        tracks.radius_m,
        tracks.ids,
        tracks.hill_fixed,
        tracks.passive_safety_s,
        tracks.semi_axes_m,
        tracks.withdrawn,
        tracks.position_error_m,
        tracks.velocity_error_mps,
    )
    return [None if column is None else column.tobytes() for column in columns]

"""A task as a convex program, about a guess that is flown with the nonlinear flow."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...orbit.arrays import Array, apply, dot, norm
from ...safety.situation import Situation
from ...safety.spread import PIECE_RAD
from ...safety.tube import Tube, split
from ...safety.values import Estimate, Schedule
from ...scenario.model import Errors
from .arrival import Arrival
from .cuts import cutters_for
from .cuts.base import Cuts, Intent, Route
from .cuts.drifts import DriftCuts, Drifts
from .dispersion import correction_lag_s
from .room import ESTIMATED, SPARE, Room, closed_loop_room, funnel, open_loop_room
from .rows import Rows
from .task import Task

#: What a shortfall costs, in m/s of fuel for each m/s that would mend it within a dwell. Only the
#: order matters: safety, arriving, the last burns' errors, the aim, and last the room wanted.
_SAFETY_PRICE, _ARRIVAL_PRICE, _MISS_PRICE, _AIM_PRICE, _ROOM_PRICE = 3000.0, 300.0, 25.0, 20.0, 3.0
#: At most this many of the slots in one coast get rows for the drift that would follow them.
_DRIFTS_AN_ARC = 8
#: Coarse pieces are cut in three up to this often, while they add no more nodes than this.
_MOST_SPLITS, _MOST_EXTRA_NODES = 6, 200
#: This part of a pad is required, so that a plan at its limit still has the rest in hand.
_REQUIRED_PAD = 0.8
#: Just after the first slot a burn moves the chaser little, so the room that is required grows
#: over this part of a dwell, or of an orbit.
_RAMP_DWELLS, _RAMP_ORBITS = 0.5, 0.025
#: The gate may be left with the coast itself as a continuation, which then lasts for the time to
#: the next review and the look-ahead beyond. This is both, in look-aheads.
_CONTINUATION = 1.4


def intent_of(situation: Situation, arrival: Arrival | None, route: Route | None = None) -> Intent:
    """What the cuts need to know of a task."""
    if arrival is None:
        return Intent(route or {})
    extra_s = _CONTINUATION * situation.full_lookahead_s * (situation.scenario.errors != Errors())
    return Intent(route or {}, arrival.time_s, correction_lag_s(situation), extra_s)


class Linearisation:
    """The rows of a task about `impulses`, one for each of its slots.

    `last` is that of the step before. Its finer nodes and its arrival's box are kept, so that the
    steps converge.
    """

    def __init__(self, task: Task, impulses: Array, last: "Linearisation | None" = None) -> None:
        situation, arrival, shift = task.situation, task.arrival, np.zeros(6)
        self._extra_s: Array = last._extra_s if last else np.zeros(0)
        self._faces: tuple[Array, Array, Array] | None = last._faces if last else None
        if (origin := task.origin) is not None and last is None:
            now = situation.time_s
            shift = situation.reference.at(now).inverse @ (situation.state - origin)
            situation = replace(situation, estimate=Estimate(now, origin), pending=Schedule())
        self._about, self._task, self._impulses = situation, task, impulses
        self._intent, self._slots_s = intent_of(situation, arrival, task.route), task.slots.times_s
        self._dwell_s = situation.scenario.timing.dwell_time_s
        self.options: dict[str, Sequence[Any]] = {}
        kicks = situation.reference.frames(self._slots_s).inverse[:, :, 3:]
        self._kicks = kicks.transpose(1, 0, 2).reshape(6, -1)
        # How the guess's constants differ from those of a coast, after each count of slots.
        self._applied = np.cumsum(np.vstack([-shift, apply(kicks, impulses)]), axis=0)

        schedule = task.fixed + task.slots.schedule(impulses)
        tube, cuts = self._cut(schedule)
        done = np.searchsorted(self._slots_s, tube.times_s, "right")
        done[:-1] = np.where(
            tube.steps_s == 0, np.searchsorted(self._slots_s, tube.times_s[:-1]), done[:-1]
        )
        parts = [self._path_rows(tube, cut, done[cut.nodes]) for cut in cuts]
        if arrival:
            parts += self._arrival_rows(tube, arrival)
        if situation.forecast.passive_safety_s.any():
            parts += self._drift_rows(tube, schedule)
        self.rows = Rows.joined(parts, len(self._slots_s))

    def _cut(self, burns: Schedule) -> tuple[Tube, list[Cuts]]:
        situation, task, cutters = self._about, self._task, cutters_for(self._about)
        grid = np.append(self._slots_s, [situation.time_s, task.end_s])
        if task.arrival:
            rested_s = min(self._slots_s[0] + self._dwell_s, task.end_s)
            grid = np.append(grid, [rested_s, task.arrival.time_s])
        if cutters:
            grid = np.append(grid, situation.reference.grid(grid.min(), task.end_s, PIECE_RAD))
        trajectory = situation.fly(burns, grid.max())
        for _ in range(_MOST_SPLITS):
            times = np.union1d(grid, self._extra_s)
            tube = Tube(situation, burns, trajectory, times, exact=task.arrival is not None)
            if not np.isfinite(tube.position_error_m[-1]):
                raise ArithmeticError("the errors grow past any bound")
            cuts = [cut for cutter in cutters for cut in cutter(tube, self._intent)]
            coarse = np.unique(np.concatenate([Cuts().coarse, *(cut.coarse for cut in cuts)]))
            if not len(coarse) or len(self._extra_s) > 2 * len(grid) + _MOST_EXTRA_NODES:
                break
            self._extra_s = np.append(self._extra_s, split(tube.times_s, coarse, 3))
        for cut in cuts:
            self.options.update(cut.options)
        return tube, [cut for cut in cuts if len(cut.nodes)]

    def _effects(self, covectors: Array, counted: Array) -> Array:
        """What each of the first `counted` slots does to each covector·constants: (m, slots, 3)."""
        effects = (covectors @ self._kicks).reshape(len(covectors), len(self._slots_s), 3)
        effects *= (np.arange(len(self._slots_s)) < counted[:, None])[..., None]
        return effects

    def _scale(self, normals: Array) -> Array:
        """How far a burn of 1 m/s moves each normal·state in a dwell."""
        return norm(normals[:, :3]) * self._dwell_s + norm(normals[:, 3:])

    def _path_rows(self, tube: Tube, cut: Cuts, done: Array) -> Rows:
        """A row for each cut on the path flown, at a node with `done` slots before it."""
        task, situation = self._task, self._task.situation
        covectors = np.einsum("mi,mij->mj", cut.normals, tube.frames.basis[cut.nodes])
        effects = self._effects(covectors, done)
        gains, times = norm(effects), tube.times_s[cut.nodes]
        if task.arrival:
            cut = replace(cut, pad=np.minimum(cut.pad, funnel(task.arrival, tube, cut)))
            room = closed_loop_room(situation, task.arrival, tube, cut, gains, self._slots_s)
        else:
            room = open_loop_room(situation, tube, cut, gains, norm(self._impulses))
        margins = dot(cut.normals, tube.states[cut.nodes]) - cut.floor
        floor = dot(covectors, self._applied[done]) - margins
        scale = self._scale(cut.normals)
        price = _ROOM_PRICE / scale
        if task.escape:
            price = price * np.gradient(tube.times_s)[cut.nodes] / self._dwell_s
        rows = self._safety_rows(effects, gains, floor, cut.pad, room, times, scale, price)
        return rows.traced(covectors, times)

    def _safety_rows(
        self,
        effects: Array,
        gains: Array,
        floor: Array,
        pad: Array,
        room: tuple[Room, Room],
        times_s: Array,
        scale: Array,
        price: Array,
    ) -> Rows:
        """Rows effects·u ≥ floor, with the room that each needs and the room that it wants."""
        needed, wanted = room
        floor = np.where(gains.max(axis=1) > 1e-3 * scale, floor, -np.inf)
        most = (floor + wanted.fixed + pad, price, wanted.per_mps)
        if self._task.escape:
            return Rows.of(effects, pad, wanted=most)
        period_s = self._task.situation.scenario.orbit.period_s
        ramp_s = min(_RAMP_DWELLS * self._dwell_s, _RAMP_ORBITS * period_s)
        ramp = np.clip((times_s - self._slots_s[0]) / ramp_s, 0.0, 1.0)
        least = floor + ramp * (needed.fixed + _REQUIRED_PAD * pad)
        leeway = pad + (wanted.fixed - needed.fixed) / 4
        return Rows.of(effects, leeway, (least, _SAFETY_PRICE / scale, needed.per_mps), most)

    def _drift_rows(self, tube: Tube, schedule: Schedule) -> Iterator[Rows]:
        """Rows for the drift after each slot, from the drift after the guess's last burn."""
        task, slots_s, now = self._task, self._slots_s, self._task.situation.time_s
        starts = np.append(now, schedule.times_s[schedule.times_s > now])
        ends = np.append(starts[1:], max(task.end_s, starts[-1]))
        drifts = Drifts(task.situation, self._intent, np.concatenate([slots_s, starts, ends]))
        states = tube.states[np.searchsorted(tube.times_s, starts, "right") - 1]
        coasts = zip(drifts.constants(starts, states), starts, ends, strict=True)
        for constants, start_s, end_s in coasts:
            flown = int(np.searchsorted(slots_s, start_s, "right"))
            last = max(int(np.searchsorted(slots_s, end_s)), flown)
            burns = task.situation.pending + schedule.between(-np.inf, start_s + 1e-3)
            if last and len((cuts := drifts.cuts(constants, start_s, end_s, burns)).times_s):
                counts = np.unique(np.linspace(max(flown, 1), last, _DRIFTS_AN_ARC).round())
                yield self._arc_rows(cuts, flown, counts.astype(int), drifts.horizon_s)
        self.options.update(drifts.options)

    def _arc_rows(self, cuts: DriftCuts, flown: int, counts: Array, horizon_s: float) -> Rows:
        """Each cut of one coast, for thrusters that die after each of `counts` slots."""
        situation = self._task.situation
        index, which = np.nonzero(cuts.times_s[:, None] > self._slots_s[counts - 1])
        cuts, counted = DriftCuts(*(column[index] for column in cuts)), counts[which]
        effects, fired_s = self._effects(cuts.covectors, counted), self._slots_s[counted - 1]
        gains = norm(effects)
        executed = situation.scenario.errors.impulse_fraction * gains
        if self._task.arrival:
            # Nothing corrects the last burn's error, but those before it will have been measured.
            last = np.arange(len(self._slots_s)) == counted[:, None] - 1
            executed *= last & (cuts.times_s <= fired_s + horizon_s)[:, None]
            fixed, least = cuts.spread_m, 1.0
        else:
            fixed = np.maximum(cuts.spread_m - executed @ norm(self._impulses), 0.0)
            least = ESTIMATED
        room = Room(least * fixed, least * executed), Room(SPARE * fixed, SPARE * executed)
        floor = cuts.covectors @ self._applied[flown] - cuts.margins_m
        # Over a long drift a burn does far more than in a dwell. Priced by the dwell, the room
        # wanted by so many rows would outbid the arrival itself.
        scale = np.full(len(floor), self._dwell_s)
        price = _ROOM_PRICE / np.maximum(scale, _DRIFTS_AN_ARC * gains.max(axis=1, initial=0.0))
        rows = self._safety_rows(
            effects, gains, floor, cuts.pad_m, room, cuts.times_s, scale, price
        )
        return rows.traced(cuts.covectors, fired_s + 1e-3)

    def _arrival_rows(self, tube: Tube, arrival: Arrival) -> list[Rows]:
        node = np.searchsorted(tube.times_s, arrival.time_s, "right") - 1
        basis, miss = tube.frames.basis[node], tube.states[node] - arrival.state
        if self._faces is None:
            leaning = miss - basis @ self._applied[0]
            astray = self._task.origin is None and norm(leaning[3:]) > arrival.allowed[1]
            if astray and self._impulses[-1].any():
                # A new plan saves most by cutting its last burn short.
                leaning[3:] = self._impulses[-1]
            self._faces = arrival.faces(leaning)
        normals, allowed, aimed = self._faces
        covectors, scale = normals @ basis, self._scale(normals)
        effects = self._effects(covectors, np.full(len(normals), len(self._slots_s)))
        centre = covectors @ self._applied[-1] - normals @ miss
        required = (centre - allowed, _ARRIVAL_PRICE / scale, 0.0)
        wanted = (centre - aimed, _AIM_PRICE / scale, 0.0)
        rows = Rows.of(
            effects, np.tile(np.repeat(arrival.aimed, 3), 2) / 4, required, wanted, essential=True
        )
        parts = [rows.traced(covectors, np.full(len(normals), np.inf))]
        if fraction := self._task.situation.scenario.errors.impulse_fraction:
            price = _MISS_PRICE / fraction / np.array([self._dwell_s, 1.0])
            per_mps = arrival.miss_per_mps(self._task.situation, self._slots_s)
            blank, budget = np.zeros((2, len(self._slots_s), 3)), arrival.burn_budget
            parts.append(Rows.of(blank, budget, wanted=(-budget, price, per_mps), essential=True))
        return parts

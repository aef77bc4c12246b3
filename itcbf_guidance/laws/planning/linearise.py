"""A task as a convex program, about a guess that is flown with the nonlinear flow."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...orbit.arrays import Array, apply, dot, norm
from ...safety.barriers import barriers_for
from ...safety.barriers.base import Barrier
from ...safety.certificate import arcs
from ...safety.situation import Situation
from ...safety.spread import PIECE_RAD
from ...safety.tube import Tube, split
from ...safety.values import Estimate, Schedule
from ...scenario.model import Errors
from .arrival import Arrival
from .cuts import cuts_for
from .cuts.base import Cuts, Intent
from .room import (
    arrival_doubt,
    closed_loop_room,
    correction_lag_s,
    doubt_budget,
    drift_room,
    foreseen,
    open_loop_room,
    space,
)
from .rows import Rows
from .task import Task

# What a shortfall costs, in m/s of fuel for each m/s that would mend it within a dwell.
_SAFETY_PRICE, _ARRIVAL_PRICE, _AIM_PRICE, _DOUBT_PRICE, _ROOM_PRICE = (
    3000.0,
    300.0,
    20.0,
    25.0,
    3.0,
)
# At most this many of the slots in one coast get rows for the drift that would follow them.
_DRIFTS_AN_ARC = 8


class Linearisation:
    """The rows of a task about `impulses`, one for each of its slots.

    `extra_s` are nodes found necessary earlier; the attribute holds them with any new ones.
    `origin` is another state to fly the guess from: the one for which it was planned.
    """

    def __init__(
        self, task: Task, impulses: Array, extra_s: Array, origin: Array | None = None
    ) -> None:
        self._shift = np.zeros(6)
        self._about = situation = task.situation
        if origin is not None:
            now = situation.time_s
            self._shift = situation.reference.at(now).inverse @ (situation.state - origin)
            self._about = replace(situation, estimate=Estimate(now, origin), pending=Schedule())
        self._task, self._impulses, self.extra_s = task, impulses, extra_s
        self._slots_s = task.slots.times_s
        self.options: dict[str, Sequence[Any]] = {}
        arrival = task.arrival
        age_s = correction_lag_s(situation) if arrival else np.inf
        # Under errors, the gate's continuation may be the drift itself, for the look-ahead time.
        doubtful = arrival is not None and situation.scenario.errors != Errors()
        extra_drift_s = 1.4 * situation.lookahead_s * doubtful
        self._intent = Intent(task.route, arrival.time_s if arrival else None, age_s, extra_drift_s)
        self._kicks = situation.reference.frames(self._slots_s).inverse[:, :, 3:]
        barriers = [] if task.unconstrained else barriers_for(situation)
        schedule = task.fixed + task.slots.schedule(impulses)
        rested_s = min(self._slots_s[0] + situation.scenario.timing.dwell_time_s, task.end_s)
        marks = np.append(self._slots_s, [rested_s, arrival.time_s] if arrival else [])
        grid = situation.reference.grid(situation.time_s, task.end_s, PIECE_RAD)
        flown = [barrier for barrier in barriers if not barrier.drift_horizon_s]
        tube, cuts = self._cut(
            self._about, schedule, np.append(grid, marks), flown, arrival is not None
        )
        done = np.searchsorted(self._slots_s, tube.times_s, "right")
        done[:-1] = np.where(
            tube.steps_s == 0, np.searchsorted(self._slots_s, tube.times_s[:-1]), done[:-1]
        )
        parts = [self._safety_rows(tube, cut, done[cut.nodes], done[cut.nodes]) for cut in cuts]
        if arrival:
            parts += self._arrival_rows(tube, arrival)
        if drifting := [barrier for barrier in barriers if barrier.drift_horizon_s]:
            parts += self._drift_rows(schedule, drifting)
        self.rows = Rows.joined(parts, len(self._slots_s))

    def _cut(
        self,
        situation: Situation,
        burns: Schedule,
        grid: Array,
        barriers: list[Barrier],
        exact: bool,
    ) -> tuple[Tube, list[Cuts]]:
        start_s, end_s = grid.min(), grid.max()
        trajectory = situation.fly(burns, end_s)
        for _ in range(6):
            extra = self.extra_s[(self.extra_s > start_s) & (self.extra_s < end_s)]
            tube = Tube(situation, burns, trajectory, np.union1d(grid, extra), exact)
            if not np.isfinite(tube.position_error_m[-1]):
                raise ArithmeticError("the errors grow past any bound")
            cuts = [cut for barrier in barriers for cut in cuts_for(barrier, tube, self._intent)]
            coarse = np.unique(np.concatenate([Cuts().coarse, *(cut.coarse for cut in cuts)]))
            if not len(coarse) or len(extra) > 2 * len(grid) + 200:
                break
            self.extra_s = np.append(self.extra_s, split(tube.times_s, coarse, 3))
        for cut in cuts:
            self.options.update(cut.options)
        return tube, [cut for cut in cuts if len(cut.nodes)]

    def _effects(
        self, tube: Tube, nodes: Array, normals: Array, flown: Array
    ) -> tuple[Array, Array]:
        """Each slot's effect on normal·state, (m, slots, 3), and its value without any burn."""
        covectors = np.einsum("mi,mij->mj", normals, tube.frames.basis[nodes])
        effects = covectors @ self._kicks.transpose(1, 0, 2).reshape(6, -1)
        steps = np.vstack([-self._shift, apply(self._kicks, self._impulses)])
        unforced = dot(normals, tube.states[nodes]) - dot(
            covectors, np.cumsum(steps, axis=0)[flown]
        )
        return effects.reshape(len(nodes), -1, 3), unforced

    def _safety_rows(
        self, tube: Tube, cut: Cuts, flown: Array, counted: Array, drifting: bool = False
    ) -> Rows:
        """A row for each cut, with the room that it needs and the room that it wants.

        `flown` slots were fired on the way to each node, and the row counts `counted` of them.
        """
        task, situation = self._task, self._task.situation
        nodes, normals, times = cut.nodes, cut.normals, tube.times_s[cut.nodes]
        effects, unforced = self._effects(tube, nodes, normals, flown)
        effects *= (np.arange(len(self._slots_s)) < counted[:, None])[..., None]
        sizes, dwell = norm(effects), situation.scenario.timing.dwell_time_s
        if task.arrival and drifting:
            needed, wanted = drift_room(situation, tube, cut, sizes, self._slots_s[: counted[0]])
        elif task.arrival:
            cut = replace(cut, pad=np.minimum(cut.pad, space(task.arrival, tube, cut)))
            needed, wanted = closed_loop_room(
                situation, task.arrival, tube, cut, sizes, self._slots_s
            )
        else:
            needed, wanted = open_loop_room(situation, tube, cut, sizes, norm(self._impulses))
        scale = self._scale(normals)
        floor = np.where(sizes.max(axis=1) > 1e-3 * scale, cut.floor - unforced, -np.inf)
        # Over a long drift a burn does far more than in a dwell. Priced by the dwell, the room
        # wanted by so many rows would outbid the arrival itself.
        reach = np.maximum(scale, _DRIFTS_AN_ARC * sizes.max(axis=1)) if drifting else scale
        most = (floor + wanted.fixed + cut.pad, _ROOM_PRICE / reach, wanted.per_mps)
        if task.escape:
            weights = np.gradient(tube.times_s)[nodes] / dwell
            return Rows.of(effects, cut.pad, wanted=(most[0], most[1] * weights, most[2]))
        # Just after the first slot a burn moves the chaser little, so little is required.
        ramp_s = min(dwell / 2, situation.scenario.orbit.period_s / 40)
        ramp = np.clip((times - self._slots_s[0]) / ramp_s, 0.0, 1.0)
        least = floor + ramp * (needed.fixed + 0.8 * cut.pad)
        leeway = cut.pad + (wanted.fixed - needed.fixed) / 4
        return Rows.of(effects, leeway, (least, _SAFETY_PRICE / scale, needed.per_mps), most)

    def _scale(self, normals: Array) -> Array:
        """How far a burn of 1 m/s moves each normal·state in a dwell."""
        dwell = self._task.situation.scenario.timing.dwell_time_s
        return norm(normals[:, :3]) * dwell + norm(normals[:, 3:])

    def _drift_rows(self, schedule: Schedule, barriers: list[Barrier]) -> Iterator[Rows]:
        """Rows for the drift after each slot, from the drift after the guess's last burn."""
        task, horizon = self._task, max(barrier.drift_horizon_s for barrier in barriers)
        exact = task.arrival is not None and task.situation.scenario.errors == Errors()
        for burns, end_s in arcs(task.situation, schedule, task.end_s):
            first = int(np.searchsorted(self._slots_s, max([-np.inf, *burns.times_s]), "right"))
            last = int(np.searchsorted(self._slots_s, end_s))
            about, span_s = self._about, horizon
            if task.arrival and not exact:
                about, burns = foreseen(about, burns, end_s), Schedule()
                span_s += self._intent.extra_drift_s
            grid = about.reference.grid(end_s, end_s + span_s, PIECE_RAD)
            tube, cuts = self._cut(about, burns, grid, barriers, exact)
            for cut in cuts:
                flown = np.full(len(cut.nodes), first)
                for count in np.unique(
                    np.linspace(first, max(first, last), _DRIFTS_AN_ARC).round()
                ):
                    yield self._safety_rows(tube, cut, flown, np.full(len(flown), int(count)), True)

    def _arrival_rows(self, tube: Tube, arrival: Arrival) -> list[Rows]:
        count = len(arrival.widths)
        nodes = np.full(count, np.searchsorted(tube.times_s, arrival.time_s, "right") - 1)
        flown = np.full(count, len(self._slots_s))
        effects, unforced = self._effects(tube, nodes, arrival.normals, flown)
        centre, scale = arrival.normals @ arrival.state - unforced, self._scale(arrival.normals)
        required = (centre - arrival.limits, _ARRIVAL_PRICE / scale, 0.0)
        aimed = (centre - arrival.widths, _AIM_PRICE / scale, 0.0)
        parts = [Rows.of(effects, arrival.widths / 2, required, aimed, essential=True)]
        scenario = self._task.situation.scenario
        if fraction := scenario.errors.impulse_fraction:
            budget = doubt_budget(arrival)
            price = _DOUBT_PRICE / fraction / np.array([scenario.timing.dwell_time_s, 1.0])
            doubt = arrival_doubt(self._task.situation, arrival, self._slots_s)
            blank = np.zeros((2, len(self._slots_s), 3))
            parts.append(Rows.of(blank, budget, wanted=(-budget, price, doubt), essential=True))
        return parts

"""A task as a convex program, about a guess that is flown with the nonlinear flow."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...orbit.arrays import Array, apply, dot, norm
from ...safety.barriers import barriers_for
from ...safety.barriers.base import Barrier, Cuts, Intent
from ...safety.certificate import arcs
from ...safety.tube import PIECE_RAD, Tube, split
from ...safety.values import Schedule
from .arrival import Arrival
from .program import Rows
from .room import arrival_doubt, burn_room, correction_lag_s, room
from .task import Task

# What a shortfall costs, in m/s of fuel for each m/s that would mend it. Safety outranks arrival.
_SAFETY_PRICE, _ARRIVAL_PRICE = 1e4, 2e3
# Room is priced by the metre instead, so that no large burn is spent on a little of it at once.
_ROOM_PRICE, _MOST_FOR_ROOM = 3.0, 20.0


class Linearisation:
    """The rows of a task about `impulses`, one for each of its slots.

    `extra_s` are nodes found necessary earlier; the attribute holds them with any new ones.
    """

    def __init__(self, task: Task, impulses: Array, extra_s: Array) -> None:
        self._task, self._impulses, self.extra_s = task, impulses, extra_s
        self._slots_s = task.slots.times_s
        self.options: dict[str, Sequence[Any]] = {}
        situation, arrival = task.situation, task.arrival
        age_s = correction_lag_s(situation) if arrival else np.inf
        self._intent = Intent(task.route, arrival.time_s if arrival else None, age_s)
        self._kicks = situation.reference.frames(self._slots_s).inverse[:, :, 3:]
        barriers = [] if task.unconstrained else barriers_for(situation)
        schedule = task.fixed + task.slots.schedule(impulses)
        marks = np.append(self._slots_s, [arrival.time_s] if arrival else [])
        flown = [barrier for barrier in barriers if not barrier.drift_horizon_s]
        tube, cuts = self._cut(schedule, situation.time_s, task.end_s, marks, flown)
        done = np.searchsorted(self._slots_s, tube.times_s, "right")
        done[:-1] = np.where(
            tube.steps_s == 0, np.searchsorted(self._slots_s, tube.times_s[:-1]), done[:-1]
        )
        parts = [
            rows
            for cut in cuts
            for rows in self._safety_rows(tube, cut, done[cut.nodes], done[cut.nodes])
        ]
        if arrival:
            parts += self._arrival_rows(tube, arrival)
        if drifting := [barrier for barrier in barriers if barrier.drift_horizon_s]:
            parts += self._drift_rows(schedule, drifting)
        self.rows = Rows.joined(parts, len(self._slots_s))

    def _cut(
        self, burns: Schedule, start_s: float, end_s: float, marks: Array, barriers: list[Barrier]
    ) -> tuple[Tube, list[Cuts]]:
        situation, exact = self._task.situation, self._task.arrival is not None
        trajectory = situation.fly(burns, end_s)
        grid = np.append(situation.reference.grid(start_s, end_s, PIECE_RAD), marks)
        for _ in range(6):
            extra = self.extra_s[(self.extra_s > start_s) & (self.extra_s < end_s)]
            tube = Tube(situation, burns, trajectory, np.union1d(grid, extra), exact)
            if not np.isfinite(tube.position_error_m[-1]):
                raise ArithmeticError("the errors grow past any bound")
            cuts = [cut for barrier in barriers for cut in barrier.cuts(tube, self._intent)]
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
        steps = np.vstack([np.zeros(6), apply(self._kicks, self._impulses)])
        unforced = dot(normals, tube.states[nodes]) - dot(
            covectors, np.cumsum(steps, axis=0)[flown]
        )
        return effects.reshape(len(nodes), -1, 3), unforced

    def _safety_rows(self, tube: Tube, cut: Cuts, flown: Array, counted: Array) -> Iterator[Rows]:
        """For each cut, a row that must hold and one that asks for room.

        `flown` slots were fired on the way to each node, and the row counts `counted` of them.
        """
        task, situation = self._task, self._task.situation
        nodes, normals = cut.nodes, cut.normals
        effects, unforced = self._effects(tube, nodes, normals, flown)
        effects *= (np.arange(len(self._slots_s)) < counted[:, None])[..., None]
        sizes, dwell = norm(effects), situation.scenario.timing.dwell_time_s
        lever = sizes.max(axis=1)
        scale = norm(normals[:, :3]) * dwell + norm(normals[:, 3:])
        floor, price = cut.floor - unforced, _ROOM_PRICE * lever / scale
        if task.arrival:
            lags = tube.times_s[nodes, None] - self._slots_s
            soft = burn_room(situation, sizes, lags)
            hard = np.zeros_like(soft)
            pad = cut.pad + room(situation, task.arrival, tube.states[nodes], normals, cut.floor)
        else:
            doubt = norm(normals[:, :3]) * tube.position_error_m[nodes]
            doubt += norm(normals[:, 3:]) * tube.velocity_error_mps[nodes]
            doubt = tube.support(nodes, normals) if cut.directed else doubt
            hard = situation.scenario.errors.impulse_fraction * sizes
            floor = floor + doubt - hard @ norm(self._impulses)
            soft, pad = 1.4 * hard, cut.pad + 0.4 * (floor - cut.floor + unforced)
            price = (
                price * (tube.times_s[-1] - tube.times_s[0] + dwell) / dwell
                if not task.escape
                else price
            )
        movable = lever > 1e-3 * scale
        if task.escape:
            weights = np.gradient(tube.times_s)[nodes] / dwell
            yield Rows.of(effects, soft, floor + pad, price * weights, pad, kept=movable)
            return
        yield Rows.of(effects, hard, floor, _SAFETY_PRICE, 0.1 * pad, True, movable)
        yield Rows.of(
            effects, soft, floor + pad, np.minimum(price, _MOST_FOR_ROOM), pad, kept=movable
        )

    def _drift_rows(self, schedule: Schedule, barriers: list[Barrier]) -> Iterator[Rows]:
        """Rows for the drift after each slot, from the drift after the guess's last burn."""
        task, horizon = self._task, max(barrier.drift_horizon_s for barrier in barriers)
        for burns, end_s in arcs(task.situation, schedule, task.end_s):
            first = int(np.searchsorted(self._slots_s, max([-np.inf, *burns.times_s]), "right"))
            last = int(np.searchsorted(self._slots_s, end_s))
            tube, cuts = self._cut(burns, end_s, end_s + horizon, np.zeros(0), barriers)
            for cut in cuts:
                flown = np.full(len(cut.nodes), first)
                for count in np.unique(np.linspace(first, max(first, last), 8).round()):
                    yield from self._safety_rows(tube, cut, flown, np.full(len(flown), count))

    def _arrival_rows(self, tube: Tube, arrival: Arrival) -> list[Rows]:
        count = len(arrival.widths)
        nodes = np.full(count, np.searchsorted(tube.times_s, arrival.time_s, "right") - 1)
        flown = np.full(count, len(self._slots_s))
        effects, unforced = self._effects(tube, nodes, arrival.normals, flown)
        floor = arrival.normals @ arrival.state - arrival.widths - unforced
        parts = [
            Rows.of(effects, 0.0, floor, _ARRIVAL_PRICE, 2 * arrival.widths, True, essential=True)
        ]
        doubt = arrival_doubt(self._task.situation, arrival, self._slots_s)
        if doubt.any():
            goal = arrival.goal
            budget = 0.4 * np.array([goal.position_tolerance_m, goal.speed_tolerance_mps])
            blank = np.zeros((2, len(self._slots_s), 3))
            parts.append(Rows.of(blank, doubt, -budget, 5.0, budget, essential=True))
        return parts

"""The least fuel to many states at many times at once, with nothing in the way.

In the linear motion a burn u at time t changes the flow's constants by Γ(t)·u, and a transfer
must change them by w. At the optimum every burn lies along the primer vector p(t) = Γ(t)ᵀ·λ, at
a time where |p| is 1, its greatest (Lawden). Reweighted least squares finds it: fly u = s·p, with
the λ that gives w, and then grow each weight s by |p|. All the transfers share two matrix products.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from ...orbit.arrays import Array, apply, norm, unit
from ...safety.situation import Situation
from ...safety.values import Schedule
from .curvilinear import flow_constants
from .room import largest_burn_mps
from .slots import MAX_SLOTS

#: Burn times are this far apart, as an angle of the orbit, and there are at least so many.
_STEP_RAD, _FEWEST_TIMES = 0.1, 24
#: The fuel is within about 1/(3·sweeps) of the least.
_SWEEPS, _FINAL_SWEEPS = 24, 60
#: The power of |p| by which weights grow. More is faster, and from 2 on it diverges.
_POWER = 1.7
#: What each m/s beyond the thruster's limit costs, so that every transfer has an answer.
_EXCESS_PRICE = 30.0
#: A burn under this part of the largest is left over from the sweeps.
_DUST = 1e-4


class Costs(NamedTuple):
    """For each transfer, its fuel, and the part of that which is beyond the thruster."""

    fuel_mps: Array
    excess: Array


class _Sweep(NamedTuple):
    """The burn times (k,), their Γ, and each transfer's λ; then (n, k) arrays of its burns."""

    times_s: Array
    kicks: Array
    duals: Array
    sizes_mps: Array
    primer: Array
    caps_mps: Array


class Survey:
    """Transfers from a Hill `state` at `start_s`, that burn from `first_s` to `last_s`."""

    def __init__(
        self, situation: Situation, start_s: float, state: Array, first_s: float, last_s: float
    ) -> None:
        self._reference, self._dwell_s = situation.reference, situation.scenario.timing.dwell_time_s
        self._largest_mps = largest_burn_mps(situation)
        self._start = self._constants(np.array([start_s]), state[None])
        self._grid_s = situation.reference.grid(first_s, last_s, _STEP_RAD)
        if len(self._grid_s) < _FEWEST_TIMES:
            self._grid_s = np.linspace(first_s, last_s, _FEWEST_TIMES)

    def costs(self, times_s: Array, states: Array, radii: Array) -> Costs:
        """What it takes to be within `radii` (2,) of each of `states` (n, 6) at its time."""
        *_, sizes, primer, caps = self._sweep(times_s, states, radii, _SWEEPS)
        over = np.maximum(sizes - caps, 0.0)
        fuel = sizes.sum(axis=1)
        dearer = (over * np.maximum(primer - 1, 0.0)).sum(axis=1)
        return Costs(fuel + dearer, over.sum(axis=1) / np.maximum(fuel, 1e-300))

    def burns(self, time_s: float, state: Array, radii: Array) -> Schedule:
        """One transfer, with a burn at each peak of the primer that it needs. They are a guess."""
        times, kicks, dual, sizes, _, caps = self._sweep(
            np.array([time_s]), state[None], radii, _FINAL_SWEEPS
        )
        used = np.flatnonzero(sizes[0] > _DUST * max(sizes.max(), radii[1]))
        if not len(used):
            return Schedule()
        directions = unit(dual[0] @ kicks[used])
        sizes = _fewest(apply(kicks[used], directions), sizes[0, used], caps[0, used])
        # A peak between two times of the grid is shared by them, and is put together again.
        firing = sizes > _DUST * sizes.max()
        used, sizes, directions = used[firing], sizes[firing], directions[firing]
        starts = np.flatnonzero(np.diff(used, prepend=-2) > 1)
        when = np.add.reduceat(sizes * times[used], starts) / np.add.reduceat(sizes, starts)
        totals = np.add.reduceat(sizes[:, None] * directions, starts)
        # One that is beyond the thruster becomes a train of burns, a dwell apart.
        counts = np.ceil(norm(totals) / self._largest_mps - _DUST).clip(1, MAX_SLOTS).astype(int)
        spans = (counts - 1) * self._dwell_s
        begun = np.maximum(np.minimum(when - spans / 2, time_s - spans), times[0])
        trains = [t + self._dwell_s * np.arange(n) for t, n in zip(begun, counts, strict=True)]
        impulses = np.repeat(totals / counts[:, None], counts, axis=0)
        return Schedule(np.minimum(np.concatenate(trains), time_s), impulses)

    def _constants(self, times_s: Array, states: Array) -> Array:
        distinct, which = np.unique(times_s, return_inverse=True)
        frames = self._reference.frames(distinct)[which]
        return flow_constants(self._reference.gravity.mu_m3ps2, frames, states)

    def _sweep(self, ends_s: Array, states: Array, radii: Array, sweeps: int) -> _Sweep:
        times = np.union1d(self._grid_s[self._grid_s < ends_s.max()], ends_s)
        inverse = self._reference.frames(times).inverse
        # The constants differ in size by the square of the number of orbits.
        scale = 1 / np.sqrt((inverse[:, :, 3:] ** 2).sum(axis=(0, 2)) + 1e-6)[:, None]
        kicks = inverse[:, :, 3:] * scale
        change = (self._constants(ends_s, states) - self._start)[..., None] * scale
        outer = (kicks @ kicks.swapaxes(1, 2)).reshape(-1, 36)
        cells = np.diff(times, prepend=times[0], append=times[-1])
        share = (cells[:-1] + cells[1:]) / (2 * self._dwell_s)
        at_ends = (times == ends_s[:, None]) | (times == times[0])
        # A burn at either end has its whole dwell to itself.
        weights = (share + at_ends) * (times <= ends_s[:, None])
        caps, guard = self._largest_mps * weights, 1e-13 * np.eye(6)
        # Each tolerance acts as a burn that is free, and so is always at its limit.
        misses = inverse[np.searchsorted(times, ends_s)] * scale
        slack = np.zeros((len(ends_s), 1, 6))
        for sweep in range(sweeps + 1):
            gramian = (weights @ outer).reshape(-1, 6, 6) + (misses * slack) @ misses.swapaxes(1, 2)
            gramian += guard * np.trace(gramian, axis1=1, axis2=2)[:, None, None] + 1e-290 * guard
            dual = np.linalg.solve(gramian, change)
            primer = np.sqrt(np.abs((dual * dual.swapaxes(1, 2)).reshape(-1, 36) @ outer.T))
            primer += 1e-30
            sizes = weights * primer
            grown = sizes * primer ** (_POWER - 1) if sweep else sizes
            weights = np.minimum(grown, np.maximum(caps / primer, sizes / _EXCESS_PRICE))
            # Subnormal numbers are many times slower.
            weights *= weights > 1e-60
            if sweep:
                worth = norm((dual.swapaxes(1, 2) @ misses).reshape(-1, 1, 2, 3))
                slack = np.repeat(radii / (worth + 1e-30), 3, axis=2)
        return _Sweep(times, kicks, dual[..., 0], sizes, primer, caps)


def _fewest(effects: Array, sizes: Array, caps: Array) -> Array:
    """Sizes with the same sum of `effects` (k, 6) and no more fuel, in few and early burns.

    Over many orbits the primer has many equal peaks, and the sweeps leave a little on each. A
    vertex of the linear program has at most six burns below their limit.
    """
    total = sizes.sum()
    rows = effects.T / np.maximum(norm(effects.T), 1e-9 * np.abs(effects).max())[:, None]
    bounds = np.column_stack([np.zeros(len(sizes)), np.maximum(sizes, caps) / total])
    cost = np.linspace(1.0, 1.0 + _DUST, len(sizes))
    found = linprog(cost, A_eq=rows, b_eq=rows @ sizes / total, bounds=bounds, method="highs-ds")
    return found.x * total if found.success else sizes

"""The times at which a planner may burn: on the sample grid, and a dwell or more apart."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...orbit.arrays import Array
from ...safety.values import Schedule
from ...scenario.model import Timing

#: The most burn times that one problem may hold, which bounds its time and memory.
MAX_SLOTS = 400
#: Dwells from an end at which there are slots, each about half as far again as the one before.
_NEAR = np.unique(np.round(1.5 ** np.arange(32)).astype(int) - 1)


@dataclass(frozen=True, eq=False)
class Slots:
    """A lattice of allowed times, of which a few are `kept`; each stands for those around it."""

    lattice_s: Array
    kept: Array

    @classmethod
    def between(
        cls,
        timing: Timing,
        first_s: float,
        last_s: float,
        spread: int,
        anchors_s: Iterable[float] = (),
        slack_at: float = 0.5,
    ) -> "Slots":
        """About `spread` evenly spaced slots, closer at both ends, through every anchor.

        Where two anchors are no whole number of dwells apart, the time left over goes
        `slack_at` of the way from one to the other.
        """
        period, dwell = timing.sample_period_s, timing.dwell_samples
        first, last = round(first_s / period), round(last_s / period)
        anchors: list[int] = []
        for tick in (round(time_s / period) for time_s in anchors_s):
            if first <= tick <= last and (not anchors or tick >= anchors[-1] + dwell):
                anchors.append(tick)
        fixed = list(anchors)
        if not fixed or fixed[0] >= first + dwell:
            fixed.insert(0, first)
        if last >= fixed[-1] + dwell:
            fixed.append(last)
        parts = [np.array(fixed[-1:])]
        for start, end in pairwise(fixed):
            count, spare = divmod(end - start, dwell)
            steps = np.arange(count)
            parts.append(start + dwell * steps + spare * (steps > min(slack_at, 0.999) * count))
        ticks = np.sort(np.concatenate(parts))
        kept = np.isin(ticks, anchors)
        stride = -(-len(ticks) // spread)
        kept[::stride] = True
        near = _NEAR[: np.searchsorted(_NEAR, stride)]
        kept[:3] = kept[near[::2]] = kept[-3:] = kept[-1 - near] = True
        return cls(ticks * period, kept)

    @property
    def times_s(self) -> Array:
        return self.lattice_s[self.kept]

    @property
    def capacity(self) -> Array:
        """How many burns each slot stands for."""
        return np.bincount(self._owners())

    def opened(self, places: Array) -> "Slots":
        """With these places in the lattice as slots too."""
        kept = self.kept.copy()
        kept[places] = True
        return Slots(self.lattice_s, kept)

    def overflow(self, burns: Array, spare: int = 1) -> Array:
        """The places needed beside slots that each hold this many of the largest `burns`."""
        owners, places = self._owners(), np.arange(len(self.kept))
        reach = np.where(burns > 1, np.ceil(burns) + spare, 0)
        return np.flatnonzero(np.abs(places - places[self.kept][owners]) <= reach[owners])

    def gather(self, schedule: Schedule) -> Array:
        """The schedule's impulses, each moved to the nearest slot: (slots, 3)."""
        times = self.times_s
        impulses = np.zeros((len(times), 3))
        nearest = np.searchsorted((times[:-1] + times[1:]) / 2, schedule.times_s)
        np.add.at(impulses, nearest, schedule.impulses_mps)
        return impulses

    def schedule(self, impulses: Array) -> Schedule:
        """The burns among an impulse for each slot."""
        burning = impulses.any(axis=1)
        return Schedule(self.times_s[burning], impulses[burning])

    def _owners(self) -> Array:
        kept = np.flatnonzero(self.kept)
        return np.searchsorted((kept[:-1] + kept[1:]) / 2, np.arange(len(self.kept)))

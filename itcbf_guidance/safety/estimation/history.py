"""Earlier estimates, and the running totals that carry each to the present without the fixes."""

import math
from collections import deque
from functools import cache
from typing import NamedTuple

import numpy as np

from ...orbit.arrays import Array, apply, gain, norm
from ...orbit.reference import Frames
from ..values import Estimate

#: How far back the history reaches, as an angle of the orbit, and in how many marks at most.
_SPAN_RAD, _MARKS = 0.6, 200
#: How many marks, at ages in geometric progression, stand for all of them.
_CONSULTED = 10


class Disturbances(NamedTuple):
    """Running sums of bounds on unknown velocity changes, of those times their dates, and of
    unknown displacements. The last two are for burns that may not have fired at all."""

    kicks: float = 0.0
    dated: float = 0.0
    shifts: float = 0.0
    unconfirmed: float = 0.0
    unconfirmed_dated: float = 0.0


class Predictions(NamedTuple):
    """The present Hill state (k, 6) as k earlier estimates predict it, with its radii (k,)."""

    ages_s: Array
    origins: list[Estimate]
    states: Array
    position_m: Array
    velocity_mps: Array


class _Mark(NamedTuple):
    estimate: Estimate
    #: Time, two radii, the flow's constants less the forced part, five totals, three rows of M.
    row: Array


class History:
    """`forced` is the known change of the flow's constants, by burns and nonlinear gravity."""

    def __init__(self) -> None:
        self._marks: deque[_Mark] = deque(maxlen=_MARKS)

    def record(
        self, estimate: Estimate, frame: Frames, forced: Array, totals: Disturbances
    ) -> None:
        marks, spacing_s = self._marks, _SPAN_RAD / _MARKS / float(frame.rate)
        if marks and estimate.time_s - marks[-1].estimate.time_s < spacing_s:
            return
        while len(marks) > 1 and estimate.time_s - marks[0].estimate.time_s > _MARKS * spacing_s:
            marks.popleft()
        head = estimate.time_s, estimate.position_error_m, estimate.velocity_error_mps
        constants = frame.inverse @ estimate.state - forced
        row = np.concatenate([head, constants, totals, frame.basis[:3].ravel()])
        marks.append(_Mark(estimate, row))

    @property
    def first_s(self) -> float:
        return self._marks[0].estimate.time_s

    def before(self, time_s: float) -> Estimate:
        """The last estimate from no later than `time_s`, or else the earliest."""
        earlier = (mark for mark in reversed(self._marks) if mark.estimate.time_s <= time_s)
        return next(earlier, self._marks[0]).estimate

    def predictions(
        self, time_s: float, frame: Frames, forced: Array, totals: Disturbances, pace: float
    ) -> Predictions | None:
        """What the dynamics alone expect, if every burn fired; `pace` is √Γ.

        In inertial space an error obeys |ë| ≤ Γ|e|, so it grows no faster than cosh and sinh.
        """
        marks, rows = self._consulted(time_s, pace)
        if not marks:
            return None
        ages, position, velocity = time_s - rows[:, 0], rows[:, 1], rows[:, 2]
        kicks, dated, shifts = (totals[:3] - rows[:, 9:12]).T
        rate, growth = float(frame.rate), np.cosh(pace * ages)
        position, velocity = position + shifts, velocity + pace * (position + shifts)
        reach = growth * (position + velocity * ages + np.maximum(time_s * kicks - dated, 0.0))
        speed = growth * (velocity + kicks + pace**2 * ages * position) + rate * reach
        states = (rows[:, 3:9] + forced) @ frame.basis.T
        return Predictions(ages, [mark.estimate for mark in marks], states, reach, speed)

    def velocity_bound(
        self, now: Estimate, frame: Frames, forced: Array, totals: Disturbances, pace: float
    ) -> float:
        """Two positions fix the velocity, to within their errors over the time between them."""
        marks, rows = self._consulted(now.time_s, pace)
        if not marks:
            return math.inf
        times, bases = rows[:, 0], rows[:, 14:].reshape(-1, 3, 6)
        missed = apply(bases, rows[:, 3:9] + forced - frame.inverse @ now.state)
        kicks, dated, shifts, unconfirmed, unconfirmed_dated = (totals - rows[:, 9:14]).T
        moved = dated + unconfirmed_dated - times * (kicks + unconfirmed) + shifts
        disturbed = np.cosh(pace * (now.time_s - times)) * np.maximum(moved, 0.0)
        backward = bases @ frame.inverse
        solve = np.linalg.inv(backward[:, :, 3:])
        gains = gain(np.stack([solve, solve @ backward[:, :, :3]]).transpose(2, 3, 0, 1))
        spread = gains[0] * (rows[:, 1] + disturbed) + gains[1] * now.position_error_m
        return float((norm(apply(solve, missed)) + spread).min())

    def _consulted(self, time_s: float, pace: float) -> tuple[list[_Mark], Array]:
        """A few marks, the youngest first, and their rows."""
        marks = [self._marks[-back] for back in _steps_back(len(self._marks))]
        marks = [mark for mark in marks if 1e-6 < (time_s - mark.estimate.time_s) * pace < 1.0]
        return marks, np.array([mark.row for mark in marks])


@cache
def _steps_back(count: int) -> list[int]:
    return sorted({round(back) for back in np.geomspace(1, count, _CONSULTED)}) if count else []

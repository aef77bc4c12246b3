"""Hard bounds about the best guess of the chaser's state. docs/guarantees.md derives them.

The certificate rests on the bounds alone, which hold whatever the Kalman filter does, and for any
errors within their limits, a constant bias included.
"""

import copy
import math
from dataclasses import dataclass, field

import numpy as np

from ...orbit.arrays import Array, lengths
from ...orbit.reference import Frames, Reference
from ..values import Estimate
from .ball import Ball
from .history import Disturbances, History, Predictions
from .kalman import KalmanFilter

#: The longest step, as an angle at the rate √(2μ/r³), and the factor that covers growth within it.
_STEP_RAD, _WITHIN_STEP = 0.05, 1.05
#: The errors of taking nonlinear gravity at a step's ends, and as constant through a coast's cubic,
#: as parts of it. Coriolis turns its effect by up to 2·_STEP_RAD/√2.
_TRAPEZOID_ERROR, _CONSTANT_PULL_ERROR = 0.01, 0.15
#: However widely fixes scatter, they never shrink a radius below this part of their own bound.
_LEAST_SHARE = 0.3
_NODES = np.linspace(0.0, 1.0, 4)
_TO_CUBIC = np.linalg.inv(np.vander(_NODES, increasing=True))
_PARTS = slice(3), slice(3, 6)


@dataclass(frozen=True, eq=False)
class Coast:
    """An estimate's coast over one step as a cubic in time, which takes a microsecond to read."""

    start: Estimate
    span_s: float
    coefficients: list[list[float]]
    pull_mps2: Array

    def state(self, time_s: float) -> list[float]:
        x = (time_s - self.start.time_s) / self.span_s
        return [a + x * (b + x * (c + x * d)) for a, b, c, d in self.coefficients]


@dataclass(frozen=True, eq=False)
class Batch:
    """Fixes along one coast. A row has a time, two bounds, and the residual from the coast."""

    coast: Coast
    rows: list[tuple[float, ...]] = field(default_factory=list)


class Estimator:
    """The chaser's Hill state at `time_s`, within `position_m` and `velocity_mps` of the truth.

    `push_mps2` bounds the unmodelled acceleration, and may be changed at any time.
    """

    def __init__(self, reference: Reference, push_mps2: float, fix: Estimate) -> None:
        self.push_mps2, self.time_s, self.state = push_mps2, fix.time_s, fix.state.copy()
        self.position_m, self.velocity_mps = fix.position_error_m, fix.velocity_error_mps
        #: The least ball that is known to hold the true position, as an offset from the guess.
        self._ball = Ball((0.0, 0.0, 0.0), self.position_m)
        #: The same for the velocity, until the estimate next moves.
        self._velocity_ball: Ball | None = None
        self._kalman = KalmanFilter(self.position_m, self.velocity_mps)
        self.rebase(reference)

    def rebase(self, reference: Reference) -> None:
        """Carry on about another reference orbit, with no history."""
        self._reference, self._frame = reference, reference.at(self.time_s)
        self._pull = reference.nonlinear_acceleration(self._frame, self.state[:3])
        self.history, self._forced, self._totals = History(), np.zeros(6), Disturbances()
        self._record()

    def fork(self) -> "Estimator":
        """A copy on which to try a hypothesis, by coasting and burning only."""
        other = copy.copy(self)
        other._kalman = self._kalman.copy()
        return other

    @property
    def step_s(self) -> float:
        radius = float(self._frame.radius_m)
        return _STEP_RAD / math.sqrt(2 * self._reference.gravity.mu_m3ps2 / radius**3)

    def coast(self, time_s: float) -> None:
        """Move on to a later time with no burn."""
        while self.time_s < time_s:
            self._step(min(time_s, self.time_s + self.step_s))

    def coast_ahead(self) -> Coast:
        span_s = self.step_s
        elapsed = _NODES * span_s
        basis = self._reference.frames(self.time_s + elapsed).basis
        states = basis @ (self._frame.inverse @ self.state)
        states[:, :3] += np.outer(elapsed**2 / 2, self._pull)
        states[:, 3:] += np.outer(elapsed, self._pull)
        return Coast(self.snapshot(), span_s, (_TO_CUBIC @ states).T.tolist(), self._pull)

    def burn(
        self, impulse_mps: Array, error_mps: float, shift_m: float, unconfirmed: bool = False
    ) -> None:
        """Add an impulse now, with bounds on its error and on the displacement of a finite burn.

        An `unconfirmed` burn may not have fired at all.
        """
        absent = math.hypot(*impulse_mps) if unconfirmed else 0.0
        self.state = self.state + np.concatenate([np.zeros(3), impulse_mps])
        self._forced = self._forced + self._frame.inverse[:, 3:] @ impulse_mps
        self.velocity_mps += error_mps + absent + float(self._frame.rate) * shift_m
        self._grow(shift_m)
        self._add(error_mps, error_mps * self.time_s, shift_m, absent, absent * self.time_s)
        self._kalman.disturb(shift_m, error_mps + absent)

    def absorb(self, fix: Estimate, tail: float = 1.0, batch: Batch | None = None) -> None:
        """Combine with a fix at the present time, which is the last of a `batch` if there is one.

        Fixes are sure to lie only within `tail` times their bounds.
        """
        limits, before = (fix.position_error_m, fix.velocity_error_mps), self.state
        prior = self.position_m, self.velocity_mps
        if not any(limits):
            self.state, self.position_m, self.velocity_mps = fix.state.copy(), 0.0, 0.0
            self._ball, self._velocity_ball = Ball((0.0, 0.0, 0.0), 0.0), None
            self._record()
            return
        rows = np.array([[fix.time_s, *limits, *(fix.state - before)]])
        bending = 0.0
        if batch is not None:
            # Residuals from the coast become residuals from this estimate's own path.
            offset = before - batch.coast.state(self.time_s)
            rows, bending = np.array(batch.rows), self._bending(batch.coast, offset)
            rows[:, 3:] -= offset
            rows[:, 3:6] += np.outer(self.time_s - rows[:, 0], offset[3:])
        mean = rows.mean(axis=0)
        change = self._kalman.update(mean[3:], limits, len(rows), self.time_s - float(mean[0]))
        apart = before + change - fix.state
        # The truth is inside the fix's bounds, so the guess may as well be.
        for part, length, limit in zip(_PARTS, lengths(apart), limits, strict=True):
            if length > limit:
                self._kalman.absorb_clamp(part, apart[part] * (1 - limit / length), limit)
                apart[part] *= limit / length
        self.state = fix.state + apart
        change, away, ages = self.state - before, lengths(apart), self.time_s - rows[:, 0]

        # Each fix, carried to the present, is a ball about the truth. So is the prior estimate.
        ball = Ball(tuple((-change[3:]).tolist()), prior[1])
        radii = tail * rows[:, 2] + bending * ages
        ball = ball.within(rows[:, 6:] - change[3:], radii, _LEAST_SHARE * limits[1])
        own = Ball(tuple((-apart[3:]).tolist()), limits[1])
        self._velocity_ball = ball if ball.radius < own.radius else own
        self.velocity_mps = min(ball.reach, own.reach)
        rolled = float(self._frame.roll_bound) * prior[0]
        radii = tail * rows[:, 1] + (self.velocity_mps + rolled + bending * ages / 2) * ages
        centres = rows[:, 3:6] - change[:3] + ages[:, None] * change[3:]
        ball = Ball(tuple((self._ball.centre - change[:3]).tolist()), self._ball.radius)
        self._ball = ball.within(centres, radii, _LEAST_SHARE * limits[0])
        if limits[0] < self._ball.radius:
            self._ball = Ball(tuple((-apart[:3]).tolist()), limits[0])
        moved_m = math.hypot(*change[:3])
        self.position_m = min(prior[0] + moved_m, limits[0] + away[0], self._ball.reach)
        self._record()

    def snapshot(self, tightest: bool = False) -> Estimate:
        """The estimate about the best guess, or about the centre of the least known ball."""
        state, position_m, velocity_mps = self.state.copy(), self.position_m, self.velocity_mps
        if tightest and self._velocity_ball and self._velocity_ball.radius < velocity_mps:
            state[3:] += self._velocity_ball.centre
            velocity_mps = self._velocity_ball.radius
        if tightest and self._ball.radius < position_m:
            state[:3] += self._ball.centre
            position_m = self._ball.radius
        state.flags.writeable = False
        return Estimate(self.time_s, state, position_m, velocity_mps)

    def tighten(self) -> None:
        """Bound the velocity by earlier positions too."""
        if self.velocity_mps > 0:
            bound = self.history.velocity_bound(self.snapshot(), *self._present())
            self.velocity_mps = min(self.velocity_mps, bound)

    def predictions(self) -> Predictions | None:
        """The present state as earlier estimates predict it, with no help from later fixes."""
        return self.history.predictions(self.time_s, *self._present())

    def _present(self) -> tuple[Frames, Array, Disturbances, float]:
        """The frame, the running totals, and √Γ for the lowest point that the history covers."""
        frame, gravity = self._frame, self._reference.gravity
        radius, climb = float(frame.radius_m), float(frame.target[:3] @ frame.target[3:])
        # A climbing target was lower before, and near an apsis a tenth covers the rest.
        lowest = 0.9 * radius - max(climb, 0.0) / radius * (self.time_s - self.history.first_s)
        lowest = max(lowest - lengths(self.state)[0], radius / 2)
        return frame, self._forced, self._totals, math.sqrt(gravity.gradient_bound(lowest))

    def _record(self) -> None:
        self.history.record(self.snapshot(), self._frame, self._forced, self._totals)

    def _add(self, *amounts: float) -> None:
        self._totals = Disturbances(*map(sum, zip(self._totals, amounts, strict=True)))

    def _step(self, time_s: float) -> None:
        start, step, reference = self._frame, time_s - self.time_s, self._reference
        self._frame = end = reference.at(time_s)
        before = self._pull
        first = start.inverse[:, 3:] @ before * (step / 2)
        transition = end.basis @ start.inverse
        state = transition @ self.state + end.basis @ first
        self._pull = reference.nonlinear_acceleration(end, state[:3])
        state[3:] += self._pull * (step / 2)
        self._forced = self._forced + first + end.inverse[:, 3:] @ self._pull * (step / 2)
        self.time_s, self.state = time_s, state

        (range_m, speed), gravity = lengths(state), reference.gravity
        radius = min(float(start.radius_m), float(end.radius_m))
        reach = range_m + speed * step + self.position_m
        lowest = max(radius - reach, radius / 2)
        pull, curvature = math.hypot(*self._pull), gravity.curvature_bound(lowest)
        push = self.push_mps2 + _TRAPEZOID_ERROR * pull + curvature * (speed * step) ** 2 / 8
        lumped = (math.hypot(*(self._pull - before)) / 5 + 2 * _TRAPEZOID_ERROR * pull) * step**2
        # A push on the target, out of its plane, rolls the frame under the chaser.
        lumped += reach * self.push_mps2 / (float(start.rate) * radius) * step
        frame = max(float(start.frame_bound), float(end.frame_bound))
        midway = self.position_m + self.velocity_mps * step / 2
        gained = _WITHIN_STEP * ((gravity.gradient_bound(lowest) + frame) * midway + push) * step
        rolled = float(start.roll_bound) * midway
        self._grow((self.velocity_mps + gained / 2 + rolled) * step + lumped)
        self.velocity_mps += gained
        unknown = (push + curvature * reach * self.position_m) * step
        self._add(unknown, unknown * (time_s - step / 2), lumped, 0.0, 0.0)
        self._kalman.propagate(transition, step, _STEP_RAD / self.step_s, push)

    def _grow(self, by_m: float) -> None:
        self.position_m, self._velocity_ball = self.position_m + by_m, None
        self._ball = Ball(self._ball.centre, self._ball.radius + by_m)

    def _bending(self, coast: Coast, offset: Array) -> float:
        """By how much a second the truth's velocity can have left that of the coast."""
        frame, apart, pull = self._frame, lengths(offset), coast.pull_mps2
        position, velocity = self.position_m + apart[0], self.velocity_mps + apart[1]
        radius = float(frame.radius_m)
        lowest = max(radius - lengths(self.state)[0] - position, radius / 2)
        stiffness = self._reference.gravity.gradient_bound(lowest) + float(frame.frame_bound)
        coriolis = 2 * (float(frame.rate) + float(frame.roll_bound)) * velocity
        method = _CONSTANT_PULL_ERROR * math.hypot(*pull) + 2 * math.hypot(*(self._pull - pull))
        return _WITHIN_STEP**2 * (coriolis + stiffness * position + self.push_mps2 + method)

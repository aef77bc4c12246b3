"""Free fall for many orbits, however far the body drifts along the target's orbit.

Gravity does not depend on time, so the target's own path is a reference for a body that follows it
early or late. The body is at R(s) + d(s), where R is the target's position and s is a clock that
runs at the ratio of their mean motions. The offset d then stays small while the range grows, and
is found as `Trajectory` finds the whole range. docs/bounds.md has the derivation.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .arrays import Array, apply, dot, norm
from .hill import from_hill
from .interpolate import hermite
from .reference import Frames, Reference
from .relative import TOO_FAR, Nodes, running_products, settle

#: The step between a drift's knots, as an angle of the orbit.
STEP_RAD = 0.25
#: The most that a drift's clock may differ from the target's, in rate and as an angle.
_MAX_RATE_GAP, _MAX_LEAD_RAD = 0.05, 1.0


class Flow(NamedTuple):
    """A free fall at n knots: inertial states (n, 6), and transition matrices from the first."""

    times_s: Array
    states: Array
    transitions: Array


def target_flow(times_s: Array, frames: Frames) -> Flow:
    """The target's own fall, from its `frames` at `times_s`."""
    first = frames[0]
    return Flow(times_s, frames.target, _inertial(frames) @ (first.inverse @ first.to_hill))


class Drift:
    """The fall from a Hill `state` at `start_s` to `end_s`. Its `nodes` are as `Trajectory`'s.

    Raises ArithmeticError if the body's orbit is too unlike the target's.
    """

    def __init__(self, reference: Reference, start_s: float, state: Array, end_s: float) -> None:
        self.reference, self.start_s, gravity = reference, start_s, reference.gravity
        target = reference.at(start_s).target
        body = target + from_hill(target, state)
        energies = gravity.energy(body) / gravity.energy(target)
        if not abs(energies - 1) < _MAX_RATE_GAP / 1.5:
            raise ArithmeticError(TOO_FAR)
        # ds/dt, by Kepler's third law. On that clock gravity is `_scale` times as strong.
        self._rate = energies**1.5
        self._scale = self._rate**-2
        end_s = max(end_s, start_s + 1e-3)
        self._origin_s = self._synchronise(body, end_s - start_s)
        last_s = float(self._clock(np.array(end_s)))
        if abs(reference.angle(end_s, last_s)) > _MAX_LEAD_RAD:
            raise ArithmeticError(TOO_FAR)

        self._knots = knots = reference.grid(self._origin_s, last_s, STEP_RAD)
        clock = np.empty(2 * len(knots) - 1)
        clock[::2], clock[1::2] = knots, (knots[:-1] + knots[1:]) / 2
        frames = reference.frames(clock)
        self._constants = self._first_constants(body, frames[0])
        rows = frames.axes.swapaxes(1, 2) @ frames.basis[:, :3]
        columns = frames.inverse[:, :, 3:] @ frames.axes
        centre = frames.target[:, :3]
        pull, gradient = gravity.acceleration(centre), gravity.gradient(centre)

        def remainder(offsets: Array) -> Array:
            relative = gravity.acceleration(centre + offsets) - pull
            return self._scale * relative - apply(gradient, offsets)

        linear = rows @ self._constants + self._lag(clock) * frames.target[:, 3:]
        noise = 1e-12 * STEP_RAD * len(knots)
        offsets, forcing, creep, creep_rate = settle(
            knots, rows, columns, linear, remainder, frames.radius_m.max(), noise
        )
        self._creep, self._creep_rate = creep[::2], creep_rate[::2]
        #: The times of the knots.
        self.times_s = start_s + (knots - self._origin_s) / self._rate
        self.times_s[-1] = end_s
        #: The nonlinear acceleration at each knot; the error of the method is a small part of it.
        self.nonlinear_mps2 = norm(forcing[::2])
        self._sampled = frames, rows, columns, gradient, offsets

    def nodes(self, times_s: Array) -> Nodes:
        """The motion at increasing `times_s`."""
        clock = self._clock(times_s)
        creep = hermite(self._knots, self._creep, self._creep_rate, clock)
        states = self._states(clock, self.reference.frames(clock), creep)
        frames = self.reference.frames(times_s)
        hill = apply(frames.to_hill, states - frames.target)
        return Nodes(times_s, frames, np.zeros(len(times_s), int), hill)

    def transitions(self, times_s: Array) -> Array:
        """Inertial transition matrices (n, 6, 6) about this path, from `start_s` to `times_s`."""
        clock, (bend, rates, _) = self._clock(times_s), self._bend
        between = hermite(self._knots, bend, rates, clock)
        return self._transitions(self.reference.frames(clock), between)

    @cached_property
    def flow(self) -> Flow:
        """The fall at its knots."""
        frames = self._sampled[0][::2]
        states = self._states(self._knots, frames, self._creep)
        return Flow(self.times_s, states, self._transitions(frames, self._bend[0]))

    @property
    def bending(self) -> float:
        """The most that this path's gravity gradient differs from the target's, as a part of it."""
        return self._bend[2]

    @cached_property
    def _bend(self) -> tuple[Array, Array, float]:
        """Ψ at the knots, its rate, and `bending`, where departures from the path go as M·Ψ.

        Each step of Ψ is Magnus's, of the fourth order.
        """
        frames, rows, columns, gradient, offsets = self._sampled
        gravity, origin = self.reference.gravity, frames[0]
        excess = self._scale * gravity.gradient(frames.target[:, :3] + offsets) - gradient
        rates, steps = columns @ (excess @ rows), np.diff(self._knots)[:, None, None]
        first, middle, last, eye = rates[:-2:2], rates[1::2], rates[2::2], np.eye(6)
        turn = steps / 6 * (first + 4 * middle + last + steps / 2 * (last @ first - first @ last))
        start = origin.inverse @ origin.to_hill
        start[:, 3:] /= self._rate
        bend = running_products(np.concatenate([start[None], eye + turn + turn @ turn / 2]))
        part = norm(excess.reshape(-1, 9)) / gravity.gradient_bound(frames.radius_m)
        return bend, rates[::2] @ bend, float(part.max())

    def _transitions(self, frames: Frames, bend: Array) -> Array:
        transitions = _inertial(frames) @ bend
        transitions[:, 3:] *= self._rate
        return transitions

    def _clock(self, times_s: Array) -> Array:
        return self._origin_s + self._rate * (times_s - self.start_s)

    def _lag(self, clock: Array) -> Array:
        """The answer to the target's own gravity, scaled, is its velocity times this: (n, 1)."""
        return (self._scale - 1) / 2 * (clock - self._origin_s)[:, None]

    def _first_constants(self, body: Array, frame: Frames) -> Array:
        offset = body - frame.target
        offset[3:] = body[3:] / self._rate - (self._scale + 1) / 2 * frame.target[3:]
        return frame.inverse @ (frame.to_hill @ offset)

    def _states(self, clock: Array, frames: Frames, creep: Array) -> Array:
        hill = apply(frames.basis, self._constants + creep)
        target, lag = frames.target, self._lag(clock)
        hill[:, 3] -= frames.rate * hill[:, 1]
        hill[:, 4] += frames.rate * hill[:, 0]
        offsets = (hill.reshape(-1, 2, 3) @ frames.axes).reshape(-1, 6)
        offsets[:, :3] += lag * target[:, 3:]
        offsets[:, 3:] += lag * self.reference.gravity.acceleration(target[:, :3])
        offsets[:, 3:] += (self._scale - 1) / 2 * target[:, 3:]
        states = target + offsets
        states[:, 3:] *= self._rate
        return states

    def _synchronise(self, body: Array, span_s: float) -> float:
        """The clock's first reading: that which keeps the offset least where gravity curves most.

        Any reading gives the same path, so nothing but the speed of convergence rests on this.
        """
        reference, origin_s = self.reference, self.start_s
        target = reference.at(origin_s).target
        radius_m, speed = float(norm(target[:3])), target[3:]
        if norm(body[:3] - target[:3]) > radius_m / 2:
            raise ArithmeticError(TOO_FAR)
        origin_s += (body - target)[:3] @ speed / (speed @ speed)
        origin_s = max(origin_s, reference.earliest_s)
        gravity = reference.gravity
        period_s = np.pi * gravity.mu_m3ps2 / np.sqrt(2 * abs(gravity.energy(target)) ** 3)
        clock = reference.grid(origin_s, origin_s + min(span_s, period_s), 2 * STEP_RAD)
        frames = reference.frames(clock)
        speeds = norm(frames.target[:, 3:])
        offsets = frames.basis[:, :2] @ self._first_constants(body, frames[0])
        ahead_s = dot(offsets, frames.heading) / speeds + (self._scale - 1) / 2 * (clock - origin_s)
        weights = speeds**2 / frames.radius_m**4
        return max(float(origin_s + weights @ ahead_s / weights.sum()), reference.earliest_s)


def _inertial(frames: Frames) -> Array:
    """The basis M(t), giving inertial offsets in place of Hill states."""
    basis, rate = frames.basis.copy(), frames.rate[:, None]
    basis[:, 3] -= rate * basis[:, 1]
    basis[:, 4] += rate * basis[:, 0]
    return (frames.axes.swapaxes(1, 2)[:, None] @ basis.reshape(-1, 2, 3, 6)).reshape(-1, 6, 6)

"""Nonlinear motion near the target, through any number of impulses.

The Hill state is M(t)·c(t). Impulses step c, and the nonlinear part of gravity makes it creep:
dc/dt = M(t)⁻¹·(0, g). That integral equation is solved by Picard iteration with Simpson's rule,
for all times at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .arrays import Array, apply, norm
from .interpolate import hermite, hermite_at
from .reference import Frames, Reference

_STEP_RAD = 0.06
_MAX_ITERATIONS = 40
#: A flight of so many stages of this angle, if it does not settle at once, is solved in turn.
_FEWEST_STAGES, _STAGE_RAD = 4, 3.0
TOO_FAR = "the chaser would leave the target too far to be predicted"


class Nodes(NamedTuple):
    """A trajectory at some times. A burn has two nodes at its time, before it and after."""

    times_s: Array
    frames: Frames
    burns_done: Array
    states: Array

    def followed_by(self, later: "Nodes") -> "Nodes":
        return Nodes(
            np.concatenate([self.times_s, later.times_s]),
            Frames(np.concatenate([self.frames.table, later.frames.table])),
            np.concatenate([self.burns_done, later.burns_done]),
            np.concatenate([self.states, later.states]),
        )


class Trajectory:
    """The flow from a Hill `state` at `start_s` to `end_s`, with impulses at `burn_times_s`.

    Raises ArithmeticError if the motion leaves the target too far for the iteration to settle.
    """

    def __init__(
        self,
        reference: Reference,
        start_s: float,
        state: Array,
        burn_times_s: Array,
        impulses_mps: Array,
        end_s: float,
    ) -> None:
        self.reference, self.burn_times_s = reference, burn_times_s
        end_s = max(end_s, start_s + 1e-3, *burn_times_s[-1:])
        knots = np.union1d(reference.grid(start_s, end_s, _STEP_RAD), burn_times_s)
        times = np.empty(2 * len(knots) - 1)
        times[::2], times[1::2] = knots, (knots[:-1] + knots[1:]) / 2
        frames = reference.frames(times)
        steps = apply(frames.inverse[np.searchsorted(times, burn_times_s), :, 3:], impulses_mps)
        self._constants = np.cumsum(np.vstack([frames.inverse[0] @ state, steps]), axis=0)
        self._knots = knots
        rows, axes = frames.basis[:, :3], frames.axes
        centre, gradient, gravity = frames.target[:, :3], frames.gradient, reference.gravity
        own = apply(axes, gravity.acceleration(centre))

        def remainder(positions: Array) -> Array:
            there = centre + np.einsum("nji,nj->ni", axes, positions)
            return apply(axes, gravity.acceleration(there)) - own - apply(gradient, positions)

        linear = apply(rows, self._constants[np.searchsorted(burn_times_s, times)])
        noise = 1e-15 * (_STEP_RAD * len(knots)) ** 2
        problem = (
            knots,
            rows,
            frames.inverse[:, :, 3:],
            linear,
            remainder,
            frames.radius_m[0],
            noise,
        )
        try:
            _, pull, creep, rate = settle(*problem)
        except ArithmeticError:
            # From near a periapsis, the linear motion is a poor first guess of later orbits.
            stages = round(_STEP_RAD * len(knots) / _STAGE_RAD)
            if stages < _FEWEST_STAGES:
                raise
            _, pull, creep, rate = settle(*problem, stages)
        self._creep, self._creep_rate = creep[::2], rate[::2]
        #: The largest nonlinear acceleration met; the error of the method is a small part of it.
        self.nonlinear_mps2 = float(norm(pull).max())
        self._pull = axes, pull

    @property
    def interpolation_error(self) -> tuple[float, float]:
        """Bounds on the position's and the velocity's errors between the knots.

        A cubic over a step δ misses by δ⁴·|3·g̈ + ∇g·g|/384, for the nonlinear acceleration g. This
        is twice that, with g̈ from differences.
        """
        pull, steps = np.einsum("nji,nj->ni", *self._pull), np.diff(self._knots)
        bends = norm(pull[:-2:2] - 2 * pull[1::2] + pull[2::2]) / 16
        missed = steps * (bends + _STEP_RAD**2 / 96 * self.nonlinear_mps2)
        return float((missed * steps).max()), 2 * float(missed.max())

    def states(self, times_s: Array, frames: Frames, burns_done: Array) -> Array:
        """Hill states at `times_s`, each after its count of burns."""
        creep = hermite(self._knots, self._creep, self._creep_rate, times_s)
        return apply(frames.basis, self._constants[burns_done] + creep)

    def nodes(self, times_s: Array) -> Nodes:
        """The motion at increasing `times_s`, and at every burn after the first of them."""
        burns = self.burn_times_s
        inside = burns[(burns > times_s[0]) & (burns <= times_s[-1])]
        times = np.sort(np.concatenate([np.union1d(times_s, inside), inside]))
        done = np.searchsorted(burns, times, "right")
        done[:-1] -= times[:-1] == times[1:]
        frames = self.reference.frames(times)
        return Nodes(times, frames, done, self.states(times, frames, done))

    def state(self, time_s: float) -> Array:
        """The Hill state at one time, before any burn at that time."""
        creep = hermite_at(self._knots, self._creep, self._creep_rate, time_s)
        done = self.burn_times_s.searchsorted(time_s - 1e-9)
        return self.reference.at(time_s).basis @ (self._constants[done] + creep)


def settle(
    knots: Array,
    rows: Array,
    columns: Array,
    linear: Array,
    remainder: Callable[[Array], Array],
    radius_m: float,
    noise: float,
    stages: int = 1,
) -> tuple[Array, Array, Array, Array]:
    """Solve p = linear + rows·creep, with d(creep)/dt = columns·remainder(p).

    All but `knots` are given at the knots and midway between them, and so are the results: p, the
    remainder, the creep and its rate. Round-off moves p by up to `noise` of the orbit's `radius_m`,
    so less than that is not waited for. Raises ArithmeticError if the iteration does not settle.

    With `stages`, each part of the span settles before the next is let in.
    """
    steps, positions = np.diff(knots)[:, None], linear
    sixth, part = steps / 6, steps / 24
    tolerance = 1e-7 + 1e-9 * np.abs(linear).max() + noise * radius_m
    creep = np.zeros((len(linear), 6))
    for stage in range(1, stages + 1):
        end = len(linear) * stage // stages
        for _ in range(_MAX_ITERATIONS):
            # A body on the target has no remainder.
            pull = remainder(positions if stage == stages else _zero_from(end, positions))
            rate = apply(columns, pull)
            first, middle, last = rate[:-2:2], rate[1::2], rate[2::2]
            np.cumsum(sixth * (first + 4 * middle + last), axis=0, out=creep[2::2])
            creep[1::2] = creep[:-2:2] + part * (5 * first + 8 * middle - last)
            previous, positions = positions, linear + apply(rows, creep)
            change = np.abs(positions[:end] - previous[:end]).max()
            if not tolerance < change < radius_m:
                break
        if not change <= tolerance:
            raise ArithmeticError(TOO_FAR)
    return positions, pull, creep, rate


def _zero_from(end: int, positions: Array) -> Array:
    return np.concatenate([positions[:end], np.zeros_like(positions[end:])])


def bent_constants(reference: Reference, nodes: Nodes) -> Array:
    """Matrices Ψ (n, 6, 6) such that small departures from the path evolve as M(t)·Ψ(t)·c.

    The chaser's gravity gradient less the target's acts as half a kick at each end of each step.
    """
    frames, axes = nodes.frames, nodes.frames.axes
    inertial = frames.target[:, :3] + apply(axes.swapaxes(1, 2), nodes.states[:, :3])
    excess = axes @ reference.gravity.gradient(inertial) @ axes.swapaxes(1, 2) - frames.gradient
    kicks = frames.inverse[:, :, 3:] @ excess @ frames.basis[:, :3]
    half, eye = np.diff(nodes.times_s)[:, None, None] / 2, np.eye(6)
    steps = (eye + half * kicks[1:]) @ (eye + half * kicks[:-1])
    return running_products(np.concatenate([eye[None], steps]))


def running_products(matrices: Array) -> Array:
    """Each matrix times all those before it, in place, by pairs of pairs."""
    if len(matrices) > 1:
        matrices[1::2] = running_products(matrices[1::2] @ matrices[:-1:2])
        matrices[2::2] = matrices[2::2] @ matrices[1:-1:2]
    return matrices

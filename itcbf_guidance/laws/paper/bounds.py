"""ψ*_h and ψ*_v of a flight, with the authors' fitted constants or with true upper bounds.

A span is cut into equal pieces (equation 16). For ψ*_v, `nodes` are the rows of `Flight.states` at
their starts. For ψ*_h they are the first rows, and `values` is V there and at the span's end. Each
method returns terms (m, k), a column for each trial impulse, and the bound is at or below a level
when all of its terms are.
"""

import math

import numpy as np

from ...orbit.arrays import Array, norm
from .barriers import Barrier, behind_kappa, obstacle_kappa
from .encounter import Flight, jets
from .envelope import DETOUR, Envelope, growth, stiffness
from .lyapunov import Lyapunov, psi_v

MAX_STABILITY_PIECES = 12


class PublishedBounds:
    """The authors' numerical fits for their own orbit, quirks included. They prove nothing.

    `value` is V before the impulse.
    """

    OBSTACLE_CURVATURE = 7.59e-7
    BEHIND_CURVATURE = 3.444e-4
    THIRD_DERIVATIVE = 4.103e-6
    #: The margin of a piece, after a burn (and at most this part of V), and for a coast.
    BURN_TOLERANCE, VALUE_SHARE, COAST_TOLERANCE = 1e-4, 0.01, 1e-6

    def __init__(self, lyapunov: Lyapunov, value: float, span_s: float, burning: bool) -> None:
        self._lyapunov, self._value, self._span_s = lyapunov, value, span_s
        after_burn = min(self.BURN_TOLERANCE, self.VALUE_SHARE * value)
        tolerance = max(after_burn if burning else self.COAST_TOLERANCE, 1e-300)
        third = self.THIRD_DERIVATIVE * value
        wanted = math.ceil(span_s * math.sqrt(third / (2 * tolerance)))
        self.stability_pieces = min(max(wanted, 1), MAX_STABILITY_PIECES)
        #: M, cut down where need be so that the margin of a piece is within the tolerance.
        self.third_bound = min(third, 2 * tolerance * (self.stability_pieces / span_s) ** 2)

    def psi_v(self, flight: Flight, nodes: slice) -> Array:
        """ψ*_v."""
        rate, bend = self._lyapunov.derivatives(_error_jets(flight, nodes))
        return psi_v(rate, bend, self.third_bound, self._span_s / len(rate))

    def psi_h(
        self, flight: Flight, values: Array, barrier: Barrier, behind_target: bool
    ) -> list[Array]:
        """ψ*_h of the obstacles and of κ₅, without its first term."""
        states = flight.states[: len(values) - 1]
        chasers, piece_s, terms = states[:, flight.chasers], self._span_s / len(states), []
        root = np.sqrt(self._largest_values(values))[:, None]
        if len(flight.radius_m):
            kappa, rate = obstacle_kappa(_separations(flight, states), flight.radius_m[:, None])
            curvature = self.OBSTACLE_CURVATURE * root[:, None]
            terms.append(_rows(barrier.psi(kappa, rate, curvature, piece_s)))
        if behind_target:
            kappa, rate = behind_kappa(chasers - states[:, :1], states[:, :1], None)
            terms.append(_rows(barrier.psi(kappa, rate, self.BEHIND_CURVATURE * root, piece_s)))
        return terms

    def _largest_values(self, values: Array) -> Array:
        """The V in κ̈_max: that before the impulse for one piece, else the largest at any node.

        The largest jumps between the two ends of the span, so each half gives its own, smooth, row.
        """
        if len(values) == 2:
            return np.array([[self._value]])
        return np.maximum.reduceat(values, [0, len(values) // 2])


class DerivedBounds:
    """Upper bounds on any orbit, with or without J2. docs/paper.md derives them."""

    stability_pieces = MAX_STABILITY_PIECES

    def __init__(self, lyapunov: Lyapunov, span_s: float) -> None:
        self._lyapunov, self._span_s = lyapunov, span_s

    def psi_v(self, flight: Flight, nodes: slice) -> Array:
        """ψ*_v."""
        gravity, errors = flight.gravity, _error_jets(flight, nodes)
        piece_s = self._span_s / len(errors)
        orbits = Envelope(
            gravity, flight.states[nodes.start, 1 : flight.chasers.stop], self._span_s
        )
        radius = np.minimum(orbits.lowest_m[0], orbits.lowest_m[1:])
        fastest = np.maximum(orbits.fastest_mps[0], orbits.fastest_mps[1:])
        gamma, curvature = stiffness(gravity, radius), DETOUR * gravity.curvature_bound(radius)
        # A bound on the third derivative of gravity.
        twist = 6 * curvature / radius
        distance, speed = _reach(errors, gamma, piece_s)
        jerk = gamma * speed + curvature * fastest * distance
        per_metre = gamma**2 + curvature * gravity.acceleration_bound(radius) + twist * fastest**2
        snap = per_metre * distance + 2 * curvature * fastest * speed
        sizes = np.stack([distance, speed, gamma * distance, jerk, snap], axis=-1)
        third = self._lyapunov.third_derivative_bound(sizes)
        return psi_v(*self._lyapunov.derivatives(errors), third, piece_s)

    def psi_h(
        self, flight: Flight, values: Array, barrier: Barrier, behind_target: bool
    ) -> list[Array]:
        """ψ*_h of the obstacles and of κ₅."""
        gravity, states = flight.gravity, flight.states[: len(values) - 1]
        piece_s, terms = self._span_s / len(states), []
        lowest = Envelope(gravity, states[0], self._span_s).lowest_m
        target = Envelope(gravity, states[0, 0], self._span_s)
        offsets = states[:, flight.chasers] - states[:, :1]
        gamma = stiffness(gravity, np.minimum(lowest[0], lowest[flight.chasers]))
        distance, speed = _reach(offsets, gamma, piece_s)
        if len(flight.radius_m):
            separations = _separations(flight, states)
            floor = np.minimum(lowest[flight.obstacles, None], lowest[flight.chasers])
            apart = stiffness(gravity, floor)
            falling = apart * _reach(separations, apart, piece_s)[0]
            falling = np.minimum(falling, 2 * gravity.acceleration_bound(floor))
            held = target.spin * norm(states[0, flight.obstacles, :3] - states[0, 0, :3])
            pinned = (gamma * distance)[:, None] + held[:, None]
            curvature = np.where(flight.pinned[:, None], pinned, falling)
            kappa, rate = obstacle_kappa(separations, flight.radius_m[:, None])
            terms.append(_rows(_both_terms(barrier, kappa, rate, curvature, piece_s)))
        if behind_target:
            turning = gravity.acceleration_bound(target.lowest_m) / target.slowest_mps
            curvature = 2 * (gamma + turning**2) * distance + 2 * turning * speed
            pull = gravity.acceleration(states[:, :1, :3])
            kappa, rate = behind_kappa(offsets, states[:, :1], pull)
            terms.append(_both_terms(barrier, kappa, rate, curvature, piece_s))
        return terms


def _error_jets(flight: Flight, nodes: slice) -> Array:
    both = jets(flight.gravity, flight.states[nodes, 1 : flight.chasers.stop])
    return both[:, 1:] - both[:, :1]


def _separations(flight: Flight, states: Array) -> Array:
    """Each chaser less each obstacle: (pieces, n, k, 6)."""
    return states[:, None, flight.chasers] - states[:, flight.obstacles, None]


def _reach(relative: Array, gamma: Array, span_s: float) -> tuple[Array, Array]:
    return growth(norm(relative[..., :3]), norm(relative[..., 3:6]), gamma, span_s)


def _both_terms(
    barrier: Barrier, kappa: Array, rate: Array, curvature: Array, piece_s: float
) -> Array:
    """h at a later node is under the piece before it, so only the first needs its own term."""
    first = barrier.value(kappa[:1], rate[:1])
    return np.concatenate([first, barrier.psi(kappa, rate, curvature, piece_s)])


def _rows(terms: Array) -> Array:
    return terms.reshape(-1, terms.shape[-1])

"""Bounds on free fall over a span of time, from its first state. docs/paper.md derives them."""

import math

import numpy as np

from ...orbit.arrays import Array, dot, norm
from ...orbit.gravity import Gravity

# Two points outside a sphere are joined outside it by a path this much longer than their chord.
DETOUR = math.pi / 2
# Past this exponent a bound is as good as infinite, and its square still does not overflow.
_MAX_EXPONENT = 100.0


class Envelope:
    """Limits that bodies with inertial `states` (..., 6) keep for `span_s`.

    They follow from the energy, which is constant, and the angular momentum, which only J2
    changes. With J2 they assume that the bodies stay above the surface.
    """

    def __init__(self, gravity: Gravity, states: Array, span_s: float) -> None:
        self._gravity, mu = gravity, gravity.mu_m3ps2
        position, velocity = states[..., :3], states[..., 3:]
        radius, speed_squared = norm(position), dot(velocity, velocity)
        climb = dot(position, velocity) / radius
        momentum = radius * np.sqrt(np.maximum(speed_squared - climb**2, 0.0))
        drift = 3 * abs(gravity.j2) * mu / gravity.radius_m * span_s
        self._least_momentum = np.maximum(momentum - drift, 1e-9 * mu**0.5 * radius**0.5)
        self._most_momentum = momentum + drift
        self._energy = speed_squared / 2 - mu / radius * (1 - gravity.oblateness(radius))
        self._strongest_mu = mu * (1 + abs(gravity.j2))
        transverse_mps = self._strongest_mu / self._least_momentum
        #: A bound on the size of the radial speed.
        self.climb_mps = np.sqrt(np.maximum(transverse_mps**2 + 2 * self._energy, 0.0))
        periapsis = self._least_momentum / (transverse_mps + self.climb_mps)
        # A steep orbit's periapsis says little, but half the radius takes time to lose.
        fall = np.abs(climb) * span_s + gravity.acceleration_bound(radius / 2) * (span_s**2 / 2)
        fall = np.minimum(np.where(fall < radius / 2, fall, np.inf), self.climb_mps * span_s)
        #: The least radius.
        self.lowest_m = np.maximum(periapsis, radius - fall)
        self._highest_m = radius + self.climb_mps * span_s

    @property
    def fastest_mps(self) -> Array:
        """The greatest speed."""
        return np.sqrt(2 * (self._energy + self._strongest_mu / self.lowest_m))

    @property
    def slowest_mps(self) -> Array:
        """The least horizontal speed, and so a lower bound on the speed."""
        return self._least_momentum / self._highest_m

    @property
    def spin(self) -> Array:
        """A bound on Ω² + |dΩ/dt| of the Hill frame: a pinned point's acceleration per metre."""
        radius, gravity = self.lowest_m, self._gravity
        rate = self._most_momentum / radius**2
        slowing = 2 * rate * self.climb_mps / radius
        if not gravity.j2:
            return rate**2 + slowing
        push = 3 * gravity.oblateness(radius) * gravity.mu_m3ps2 / radius**2
        roll = push / self.slowest_mps
        jerk = 4 * push * self.fastest_mps / radius
        rolling = (jerk + roll * (2 * push + rate * self.climb_mps)) / self.slowest_mps
        return rate**2 + roll**2 + slowing + push / radius + rolling + roll * rate


def stiffness(gravity: Gravity, radius_m: Array) -> Array:
    """Γ such that |g(a) − g(b)| ≤ Γ·|a − b| for any two points from `radius_m` outward."""
    return 2 * gravity.mu_m3ps2 / radius_m**3 * (1 + 6 * DETOUR * gravity.oblateness(radius_m))


def growth(distance_m: Array, speed_mps: Array, gamma: Array, span_s: float) -> tuple[Array, Array]:
    """The most that |d| and |ḋ| can become within `span_s`, if |d̈| ≤ `gamma`·|d|."""
    same, per_speed, per_metre = growth_factors(gamma, span_s)
    return distance_m * same + speed_mps * per_speed, speed_mps * same + distance_m * per_metre


def growth_factors(gamma: Array, span_s: float) -> tuple[Array, Array, Array]:
    """cosh(kt), sinh(kt)/k and k·sinh(kt), with k² = `gamma`."""
    rate = np.sqrt(gamma)
    exponent = np.minimum(rate * span_s, _MAX_EXPONENT)
    sinh = np.sinh(exponent)
    return np.cosh(exponent), sinh / rate, sinh * rate

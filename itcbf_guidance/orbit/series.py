"""The two-body flow over a short arc, by Lagrange's f and g series.

With r(t) = f·r₀ + g·v₀, every derivative of f and g at t = 0 is a polynomial in ε = μ/r³,
λ = r·v/r² and ψ = v²/r². For given times the flow is therefore one matrix product with the
monomials of those three, and needs no iteration.
"""

import math
from collections import Counter
from functools import lru_cache

import numpy as np

from .arrays import Array
from .kepler import kepler_flow

# An arc is the time by the greater of √ε and √ψ. What limits the series is a fall straight down
# at the circular speed, which reaches the centre after an arc of 0.57.
_RADIUS_OF_CONVERGENCE = 0.5
_RELATIVE_ERROR = 1e-13
# Past either of these, the closed form is as quick.
_LONGEST_ARC, _MOST_BODIES = 0.125, 64

# A polynomial's coefficients, by the powers of ε, λ and ψ.
Polynomial = Counter[tuple[int, int, int]]


def flow_table(mu_m3ps2: float, states: Array, times_s: Array) -> Array:
    """Inertial states (n, 6) after each of `times_s` (t): (t, n, 6).

    This is `kepler_flow`, but about three times as quick for a few bodies on a short arc, when
    the same times come again.
    """
    count, pair, times = len(states), states.reshape(-1, 2, 3), tuple(times_s.tolist())
    products = (pair @ pair.swapaxes(1, 2)).reshape(-1, 4).T
    invariants = products[1:] / products[0]
    invariants[0] = mu_m3ps2 * products[0] ** -1.5
    arc = math.sqrt(invariants[::2].max()) * max(map(abs, times))
    if count > _MOST_BODIES or not 0 < arc < _LONGEST_ARC:
        return kepler_flow(mu_m3ps2, states, times_s[:, None])
    order = math.ceil(math.log(_RELATIVE_ERROR) / math.log(arc / _RADIUS_OF_CONVERGENCE))
    factors, table = _table(order, times)
    powers = np.empty((order + 1, 3, count))
    powers[0], powers[1:] = 1.0, invariants
    np.multiply.accumulate(powers, out=powers)
    monomials = np.multiply.reduce(powers.reshape(-1, count).take(factors, 0))
    change = monomials.T.dot(table).reshape(count, -1, 2) @ pair
    return states + change.reshape(count, -1, 6).swapaxes(0, 1)


@lru_cache(maxsize=64)
def _table(order: int, times: tuple[float, ...]) -> tuple[Array, Array]:
    """Each monomial's rows in a list of powers, and its part of f − 1, g, ḟ and ġ − 1 at each time.

    f and ġ are kept less 1, so that a short step adds a small change to the state.
    """
    f, g, time_s = Polynomial({(0, 0, 0): 1}), Polynomial(), np.array(times)
    parts: dict[tuple[int, int, int], Array] = {}
    for k in range(1, order + 1):
        f, g = _next_derivatives(f, g)
        rate = time_s ** (k - 1) / math.factorial(k - 1)
        for column, polynomial in enumerate((f, g)):
            for powers, coefficient in polynomial.items():
                part = parts.setdefault(powers, np.zeros((len(times), 2, 2)))
                part[:, 0, column] = coefficient * rate * time_s / k
                part[:, 1, column] = coefficient * rate if k > 1 else 0.0
    factors = 3 * np.array(list(parts)) + np.arange(3)
    return factors.T.copy(), np.array([part.ravel() for part in parts.values()])


def _next_derivatives(f: Polynomial, g: Polynomial) -> tuple[Polynomial, Polynomial]:
    """From r⁽ᵏ⁾ = f·r + g·v, the next derivative is (ḟ − εg)·r + (f + ġ)·v."""
    next_f, next_g = _derivative(f), _derivative(g)
    next_f.subtract({(a + 1, b, c): count for (a, b, c), count in g.items()})
    next_g.update(f)
    return next_f, next_g


def _derivative(polynomial: Polynomial) -> Polynomial:
    """By ε̇ = −3ελ, λ̇ = ψ − ε − 2λ² and ψ̇ = −2λ(ε + ψ)."""
    result = Polynomial()
    for (a, b, c), count in polynomial.items():
        for powers, factor in (
            ((a, b + 1, c), -(3 * a + 2 * b + 2 * c)),
            ((a, b - 1, c + 1), b),
            ((a + 1, b - 1, c), -b),
            ((a + 1, b + 1, c - 1), -2 * c),
        ):
            if factor:
                result[powers] += factor * count
    return result

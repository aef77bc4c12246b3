"""The two-body flow in closed form, by universal variables.

With α = 1/a, σ = r₀·v₀/√μ and the universal functions Uₖ(χ), Kepler's equation on every conic is
√μ·t = r₀U₁ + σU₂ + U₃. Its derivative in χ is the radius, so it has one root. No orbital element
is formed, so nothing is singular at e = 0, e = 1, i = 0 or i = 180°.
"""

import math

import numpy as np

from .arrays import Array

_MAX_ITERATIONS = 60
# The last step is right to second order, so its cube is what must be below round-off.
_STEP_TOLERANCE = 1e-6
_SHORT_ARC_RAD = 0.5
# Below this r₀/a, U₃ = (χ − U₁)/α loses digits that matter.
_ORDINARY_ELLIPSE = 0.25
_SERIES_LIMIT = 4.0
_C3_SERIES = [(-1) ** k / math.factorial(2 * k + 3) for k in reversed(range(12))]


def kepler_flow(mu_m3ps2: float, states: Array, elapsed_s: Array | float) -> Array:
    """Inertial states (..., 6) after `elapsed_s` (...) of free fall: the paper's p.

    The leading axes broadcast, and time may be negative.

    Raises:
        ValueError: an input is not finite, a position is zero, or μ is not positive.
        ArithmeticError: Kepler's equation did not converge.
    """
    states = np.asarray(states, float)
    pair = states.reshape(*states.shape[:-1], 2, 3)
    finite = np.isfinite(states).all() and np.isfinite(elapsed_s).all() and 0 < mu_m3ps2 < math.inf
    products = pair @ pair.swapaxes(-1, -2) if finite else None
    if products is None or not products[..., 0, 0].all():
        raise ValueError("a Kepler flow needs finite states and times, a nonzero radius and μ > 0")
    root_mu, radius = math.sqrt(mu_m3ps2), np.sqrt(products[..., 0, 0])
    sigma, alpha = products[..., 0, 1] / root_mu, 2 / radius - products[..., 1, 1] / mu_m3ps2
    u1, u2 = _solve(radius, sigma, alpha, root_mu * np.asarray(elapsed_s, float))

    # Lagrange's f and ġ are kept less 1, so that a short step adds a small change to the state.
    inward = -1 / (radius + sigma * u1 + (1 - alpha * radius) * u2)
    change = np.empty((*u1.shape, 2, 2))
    change[..., 0, 0], change[..., 0, 1] = u2 / -radius, (radius * u1 + sigma * u2) / root_mu
    change[..., 1, 0], change[..., 1, 1] = u1 * inward * (root_mu / radius), u2 * inward
    return states + (change @ pair).reshape(*u1.shape, 6)


def _solve(radius: Array, sigma: Array, alpha: Array, time: Array) -> tuple[Array, Array]:
    """U₁ and U₂ at the root of Kepler's equation, by Laguerre's method; `time` is √μ·t."""
    shape = 1 - alpha * radius
    rate = np.maximum(alpha, 1e-100) ** 1.5
    anomaly = time * rate
    is_short = (np.abs(anomaly) < _SHORT_ARC_RAD).all()
    if not is_short:
        time = time - np.rint(anomaly / math.tau) * (math.tau / rate)
    if (shape < 1 - _ORDINARY_ELLIPSE).all():
        functions, stride = _on_ellipse, None
        if is_short:
            # The series in time is so near that one iteration is enough on a round orbit.
            chi = time / radius
            chi = chi * (1 - chi * (sigma / (2 * radius)))
        else:
            chi = alpha * time
    else:
        functions, chi = _on_any_conic, _first_guess(radius, alpha, time)
        # On a hyperbola time is exponential in χ, so a long step takes many to undo.
        stride = 2 / np.sqrt(np.maximum(-alpha, 1e-100))
    for _ in range(_MAX_ITERATIONS):
        u1, u2, u3 = functions(chi, alpha)
        u0 = 1 - alpha * u2
        slope = radius + sigma * u1 + shape * u2
        newton = (time - radius * u1 - sigma * u2 - u3) / slope
        bend = (sigma * u0 + shape * u1) / slope
        step = newton / (0.2 + np.sqrt(np.abs(0.64 + 0.8 * newton * bend)))
        if (np.abs(step) <= _STEP_TOLERANCE * np.abs(chi) + 1e-150).all():
            half = step / 2
            return u1 + (u0 - alpha * u1 * half) * step, u2 + (u1 + u0 * half) * step
        chi = chi + (step if stride is None else np.clip(step, -stride, stride))
    raise ArithmeticError(f"Kepler's equation did not converge in {_MAX_ITERATIONS} iterations")


def _first_guess(radius: Array, alpha: Array, time: Array) -> Array:
    """χ grows like t at first, then like ∛t near a parabola and like log t on a hyperbola."""
    beta = np.sqrt(np.maximum(-alpha, 1e-100))
    size = np.minimum(np.arcsinh(np.abs(time) * beta / radius) / beta, np.cbrt(6 * np.abs(time)))
    return np.copysign(size, time)


def _on_ellipse(chi: Array, alpha: Array) -> tuple[Array, Array, Array]:
    """U₁, U₂ and U₃ where α is well above zero."""
    root = np.sqrt(alpha)
    angle = root * chi
    u1 = np.sin(angle) / root
    return u1, np.sin(0.5 * angle) ** 2 * (2 / alpha), (chi - u1) / alpha


def _on_any_conic(chi: Array, alpha: Array) -> tuple[Array, Array, Array]:
    """U₁, U₂ and U₃ from Stumpff's functions of z = αχ², with no cancellation near z = 0."""
    z = alpha * chi**2
    half = np.maximum(0.5 * np.sqrt(np.abs(z)), 1e-100)
    sine = np.where(z > 0, np.sin(half), np.sinh(half)) / half
    c1 = sine * np.where(z > 0, np.cos(half), np.cosh(half))
    small = np.abs(z) < _SERIES_LIMIT
    c3 = np.where(small, np.polyval(_C3_SERIES, z), (1 - c1) / np.where(small, 1.0, z))
    return chi * c1, 0.5 * (chi * sine) ** 2, chi**3 * c3

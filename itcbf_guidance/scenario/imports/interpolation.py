"""The state at time 0 between an ephemeris's rows, or a refusal that says why there is none.

Each row is flown to the next under gravity. What that misses, per second, is the interval's
unmodelled acceleration, and a jump in it is a burn. Only the rows of one smooth, evenly stepped
run are used, and only their small departure from a free arc is interpolated.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...orbit.arrays import Array, cross, norm
from ...orbit.gravity import Gravity
from ..free_fall import flown
from ..limits import MAX_INTERPOLATION_ERROR_M, MAX_INTERPOLATION_ERROR_MPS
from ..problems import ScenarioError
from .ephemeris import Ephemeris

# Steps that differ by more than this factor belong to different runs.
_STEP_RATIO = 2.5
# A jump this many times the median one is a burn. Lower finds smaller burns, and mistakes more of
# the gravity field's own roughness for them. The second is enough if the jump is also unnatural.
_BURN_RATIO, _UNNATURAL_BURN_RATIO = 7.0, 3.0
# In low Earth orbit, what J2 leaves out stays under this part of gravity (the ISS's reaches
# 5.6e-5), and changes at up to about this multiple of the orbital rate.
_NATURAL_FRACTION, _NATURAL_HARMONIC = 7e-5, 10.0
# One more row shrinks a polynomial's error by this at best: a smaller change is luck.
_CONVERGENCE = 0.3
_HERMITE_ROWS, _LAGRANGE_ROWS = 6, 8


@dataclass(frozen=True, eq=False)
class _Estimate:
    """A position or a velocity (3,), and how far off it may be."""

    value: Array
    error: float


def interpolated(ephemeris: Ephemeris, states: Array, oblate: Gravity) -> Array:
    """The state at time 0 from the ephemeris's `states`, on axes whose z is `oblate`'s pole."""
    times_s = ephemeris.times_s
    own = int(np.searchsorted(times_s, 0.0)) - 1  # the interval that holds time 0
    gravity, pushes = _best_field(oblate, times_s, states)
    steps_s, radius_m = np.diff(times_s), norm(states[own, :3])
    first, last, burn_mps = _smooth_run(steps_s, pushes, own, norm(states[:, :3]), oblate)
    rows = np.arange(first, last + 2)
    # The interval's two ends, and then outward from its middle.
    rows = rows[np.argsort(abs(rows - own - 0.5), kind="stable")][:_LAGRANGE_ROWS]
    arc = flown(gravity, states[own], np.append(times_s[rows], 0.0) - times_s[own])
    residuals = states[rows] - arc[:-1]
    rate = _NATURAL_HARMONIC * math.sqrt(oblate.mu_m3ps2 / radius_m**3)
    if len(rows) > 2:
        # Rows too far apart to sample the field's roughness can agree and still be wrong.
        aliasing = max(1.0, steps_s[own] * rate / math.pi) ** 3
        position, velocity = _from_many(times_s[rows], residuals)
        position = _Estimate(position.value, position.error * aliasing)
    else:
        position, velocity = _from_two(times_s[rows], residuals, rate)
    # An impulse at an unknown time in the interval.
    error_m = position.error + burn_mps * -times_s[own] * times_s[own + 1] / steps_s[own]
    error_mps = velocity.error + burn_mps
    if error_m <= MAX_INTERPOLATION_ERROR_M and error_mps <= MAX_INTERPOLATION_ERROR_MPS:
        return arc[-1] + np.concatenate([position.value, velocity.value])
    if len(steps_s) > 1 and steps_s[own] > _STEP_RATIO * np.median(np.delete(steps_s, own)):
        cause = f"the epoch is in a gap of {steps_s[own]:.0f} s that cannot be bridged"
    elif burn_mps and len(steps_s) > 1:
        cause = f"a burn or a jump of about {burn_mps:.2g} m/s lies between the epoch's two rows"
    else:
        cause = "its states are too sparse or rough to interpolate"
    raise ScenarioError(
        f"{cause} (uncertain by {error_m:.3g} m and {error_mps:.2g} m/s)",
        f"Export denser states, or set `epoch` to {' or '.join(ephemeris.labels[own : own + 2])}.",
    )


def _best_field(oblate: Gravity, times_s: Array, states: Array) -> tuple[Gravity, Array]:
    """With J2 or without, as fits the rows better, and each interval's unmodelled acceleration."""
    steps_s, mu = np.diff(times_s), oblate.mu_m3ps2
    fields = [Gravity(mu)]
    # Integrating costs without bound on a plunge to the centre, or over many orbits.
    semi_latus_m = norm(cross(states[:, :3], states[:, 3:])).min() ** 2 / mu
    period_s = 2 * math.pi * math.sqrt(norm(states[:, :3]).max() ** 3 / mu)
    if oblate.j2 and semi_latus_m > oblate.radius_m / 2 and steps_s.max() < 2 * period_s:
        fields.append(oblate)
    fits = [
        (field, (states[1:] - flown(field, states[:-1], steps_s))[:, 3:] / steps_s[:, None])
        for field in fields
    ]
    return min(fits, key=lambda fit: float(np.median(norm(fit[1]))))


def _smooth_run(
    steps_s: Array, pushes: Array, own: int, radii_m: Array, oblate: Gravity
) -> tuple[int, int, float]:
    """The first and last intervals of the run that holds `own`, and the size of a burn in it."""
    ratios = steps_s[1:] / steps_s[:-1]
    even = (ratios < _STEP_RATIO) & (ratios > 1 / _STEP_RATIO)
    first, last = _run_around(own, even)
    jumps = norm(np.diff(pushes, axis=0))
    beside = jumps[max(own - 1, 0) : own + 1]
    natural = _NATURAL_FRACTION * oblate.mu_m3ps2 / radii_m[own] ** 2
    # A field is rougher near the body, so rows from higher up understate it.
    as_if_here = jumps * np.maximum(radii_m[1:-1] / radii_m[own], 1) ** 4
    away = [as_if_here[k] for k in range(first, last) if k not in (own - 1, own)]
    if len(away) > 2:
        usual = float(np.median(away))
        limit = _BURN_RATIO * usual
        if oblate.j2:
            limit = min(limit, max(natural, _UNNATURAL_BURN_RATIO * usual))
        beside = jumps[max(own - 1, first) : min(own + 1, last)]
    else:
        others = np.delete(norm(pushes), own)
        limit = min(natural, _BURN_RATIO * float(np.median(others))) if others.size else natural
    first, last = _run_around(own, even & (jumps <= limit))
    # An interval that is like a neighbour, or like free fall, holds no impulse.
    unexplained = min([float(norm(pushes[own])), *beside])
    return first, last, unexplained * steps_s[own] if unexplained > limit else 0.0


def _run_around(own: int, joined: Array) -> tuple[int, int]:
    """`joined[k]` says whether interval k carries on into k + 1."""
    breaks = np.flatnonzero(~joined)
    return max(breaks[breaks < own], default=-1) + 1, min(
        breaks[breaks >= own], default=len(joined)
    )


def _from_many(times_s: Array, residuals: Array) -> tuple[_Estimate, _Estimate]:
    """By Hermite's method and by Lagrange's.

    The first bridges sparse rows. But where positions and velocities disagree, as rounded ones do
    and SGP4's do, it carries the one's error into the other, and most of all into the velocity.
    """
    hermite = _by_order(_hermite, times_s[:_HERMITE_ROWS], residuals[:_HERMITE_ROWS])
    lagrange = _by_order(_lagrange, times_s, residuals)
    return (
        _surer(hermite[0], lagrange[0], MAX_INTERPOLATION_ERROR_M),
        _surer(lagrange[1], hermite[1], MAX_INTERPOLATION_ERROR_MPS),
    )


def _surer(usual: _Estimate, other: _Estimate, limit: float) -> _Estimate:
    better = other.error < _CONVERGENCE * usual.error or other.error <= limit < usual.error
    return other if better else usual


def _by_order(
    method: Callable[[Array, Array], Array], times_s: Array, residuals: Array
) -> list[_Estimate]:
    """Position and velocity from as many rows as converge best, judged by the last changes."""
    states = np.array([method(times_s[:n], residuals[:n]) for n in range(2, len(times_s) + 1)])
    estimates = []
    for values in (states[:, :3], states[:, 3:]):
        changes = norm(np.diff(values, axis=0))
        errors = (
            np.maximum(changes[1:], _CONVERGENCE * changes[:-1]) if len(changes) > 1 else changes
        )
        best = int(errors.argmin())
        estimates.append(_Estimate(values[best - len(errors)], float(errors[best])))
    return estimates


def _from_two(times_s: Array, residuals: Array, rate_per_s: float) -> tuple[_Estimate, _Estimate]:
    """Hermite's cubic. Its error is t₀²t₁²|ä|/24, for an acceleration a of this frequency."""
    step_s, reach_s2 = times_s[1] - times_s[0], -times_s[0] * times_s[1]
    change, cubic = residuals[1] - residuals[0], _hermite(times_s, residuals)
    mismatch_m = float(norm(change[:3] - step_s * residuals[:, 3:].mean(axis=0)))
    push_mps2 = float(norm(change[3:])) / step_s
    if step_s * rate_per_s < 1:  # too short for a to change much: the mismatch is rounding
        error_mps = reach_s2 / 2 * push_mps2 * rate_per_s
        velocity = _Estimate(_lagrange(times_s, residuals)[3:], error_mps)
        return _Estimate(cubic[:3], mismatch_m / 2 + error_mps * step_s / 8), velocity
    curvature = (push_mps2 + 6 * mismatch_m / step_s**2) * rate_per_s**2
    error_m, error_mps = reach_s2**2 * curvature / 24, reach_s2 * step_s * curvature / 24
    return _Estimate(cubic[:3], error_m), _Estimate(cubic[3:], error_mps)


def _lagrange(times_s: Array, values: Array) -> Array:
    """The value at time 0 of the polynomial through the points."""
    return _basis(times_s)[0] @ values


def _hermite(times_s: Array, states: Array) -> Array:
    """The same, for the polynomial that has the states' velocities too."""
    weights, own_slopes = _basis(times_s)
    slopes = weights * (1 / times_s - (1 / times_s).sum())
    tangents = states[:, 3:] - 2 * own_slopes[:, None] * states[:, :3]
    lines = states[:, :3] - times_s[:, None] * tangents
    velocity = (2 * weights * slopes) @ lines + weights**2 @ tangents
    return np.concatenate([weights**2 @ lines, velocity])


def _basis(times_s: Array) -> tuple[Array, Array]:
    """Lagrange's polynomials at time 0, and each one's slope at its own point."""
    apart = times_s[:, None] - times_s
    itself = np.eye(len(times_s), dtype=bool)
    apart[itself] = np.inf
    return np.where(itself, 1.0, -times_s / apart).prod(axis=1), (1 / apart).sum(axis=1)

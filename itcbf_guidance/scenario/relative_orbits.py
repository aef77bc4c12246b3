"""Coelliptic orbits and safety ellipses as Hill states, with no linearisation in the offset.

Each is a choice of the chaser's mean semi-major axis, eccentricity vector and orbit normal against
the target's. Under J2 the mean elements are the osculating ones less their short-period terms, to
first order, so that the shape holds at every phase of the orbit and not only at this one.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..orbit.arrays import Array, cross, dot, norm, unit
from ..orbit.gravity import Gravity
from ..orbit.hill import to_hill
from ..orbit.kepler import kepler_flow
from .quantities import NonNegative, Positive

_NODES = 96  # of the quadrature over one orbit; enough for an eccentricity of 0.9
_ROUNDS = 3  # each shrinks the error in the mean elements by about J2


@dataclass(frozen=True)
class Coelliptic:
    """In the target's plane, at a constant height under its orbit. Negative is above, or ahead."""

    below_m: float
    behind_m: float = 0.0
    at_s: NonNegative | None = None


@dataclass(frozen=True)
class SafetyEllipse:
    """On a circular orbit, x = −R sin φ, y = −behind − 2R cos φ and z = C cos φ, and φ grows."""

    radial_m: Positive
    cross_track_m: float
    phase_deg: float = 0.0
    behind_m: float = 0.0
    at_s: NonNegative | None = None


def hill_state(shape: Coelliptic | SafetyEllipse, gravity: Gravity, target: Array) -> Array:
    """The Hill state (6,) on `shape`, when the target's inertial state is `target`."""
    mean = _osculating(gravity, target) - _short_period(gravity, target)
    size_m, radius_m, back_m = mean[0], float(norm(target[:3])), shape.behind_m
    wanted = mean.copy()
    if isinstance(shape, Coelliptic):
        wanted[0] -= shape.below_m
        wanted[1:4] *= size_m / wanted[0]  # the same a·e keeps the height constant
    else:
        sine, cosine = (f(math.radians(shape.phase_deg)) for f in (math.sin, math.cos))
        up, ahead = _axes_behind(target, back_m / radius_m)
        wanted[1:4] += shape.radial_m / size_m * (sine * up + cosine * ahead)
        wanted[4:] = unit(mean[4:] + shape.cross_track_m / radius_m * (sine * ahead - cosine * up))
        gain = _track_rate(gravity, wanted, mean[6]) / _track_rate(gravity, mean, mean[6])
        wanted[0] *= gain ** (2 / 3)
        back_m += 2 * shape.radial_m * cosine
    towards = _axes_behind(target, back_m / radius_m)[0]
    state = _state(gravity, wanted, towards)
    for _ in range(_ROUNDS if gravity.j2 else 0):
        state = _state(gravity, wanted + _short_period(gravity, state), towards)
    return to_hill(target, state - target)


def _axes_behind(target: Array, angle_rad: float) -> tuple[Array, Array]:
    """The radial and along-track directions, that far back round the target's orbit."""
    up = unit(target[:3])
    ahead = unit(cross(cross(up, target[3:]), up))
    sine, cosine = math.sin(angle_rad), math.cos(angle_rad)
    return cosine * up - sine * ahead, sine * up + cosine * ahead


def _osculating(gravity: Gravity, state: Array) -> Array:
    """Elements (7,) with no singularity: a, the eccentricity vector, and the unit normal."""
    position, velocity = state[:3], state[3:]
    momentum = cross(position, velocity)
    size_m = 1 / (2 / norm(position) - velocity @ velocity / gravity.mu_m3ps2)
    eccentricity = cross(velocity, momentum) / gravity.mu_m3ps2 - unit(position)
    return np.array([size_m, *eccentricity, *unit(momentum)])


def _state(gravity: Gravity, elements: Array, towards: Array) -> Array:
    """The state on that orbit whose direction from the body is nearest to `towards`."""
    normal = unit(elements[4:])
    up = unit(towards - (towards @ normal) * normal)
    ahead = cross(normal, up)
    e_cos, e_sin = elements[1:4] @ up, -elements[1:4] @ ahead
    semi_latus = elements[0] * (1 - e_cos**2 - e_sin**2)
    if semi_latus <= 0:
        raise ArithmeticError("the orbit is not an ellipse")
    velocity = math.sqrt(gravity.mu_m3ps2 / semi_latus) * (e_sin * up + (1 + e_cos) * ahead)
    return np.concatenate([semi_latus / (1 + e_cos) * up, velocity])


def _short_period(gravity: Gravity, state: Array) -> Array:
    """Osculating less mean elements: ∫ q̇ (t/T − ½) dt over the next orbit, by Gauss's equations."""
    if not gravity.j2:
        return np.zeros(7)
    mu, size_m = gravity.mu_m3ps2, _osculating(gravity, state)[0]
    motion = math.sqrt(mu / size_m**3)
    e_cos, e_sin = 1 - norm(state[:3]) / size_m, state[:3] @ state[3:] / math.sqrt(mu * size_m)
    # Nodes in the eccentric anomaly crowd, in time, at periapsis, where J2 acts.
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    swept = math.pi * (nodes + 1)
    mean_swept = swept - e_cos * np.sin(swept) + e_sin * (1 - np.cos(swept))
    path = kepler_flow(mu, state, mean_swept / motion)
    position, velocity = path[:, :3], path[:, 3:]
    push = gravity.acceleration(position) - Gravity(mu).acceleration(position)
    momentum, torque = cross(position, velocity), cross(position, push)
    normal = unit(momentum)
    rates = np.column_stack(
        [
            2 * size_m**2 / mu * dot(velocity, push),
            (cross(push, momentum) + cross(velocity, torque)) / mu,
            (torque - dot(torque, normal)[:, None] * normal) / norm(momentum)[:, None],
        ]
    )
    steps_s = math.pi * weights * norm(position) / (size_m * motion)
    return (steps_s * (mean_swept / (2 * math.pi) - 0.5)) @ rates


def _track_rate(gravity: Gravity, mean: Array, target_cos_i: float) -> float:
    """The secular rate along the target's track, Ṁ + ω̇ + Ω̇ cos i. Equal rates do not drift."""
    squeeze, cos_i = 1 - mean[1:4] @ mean[1:4], mean[6] / norm(mean[4:])
    if squeeze <= 0:
        raise ArithmeticError("the orbit is not an ellipse")
    turning = math.sqrt(squeeze) * (3 * cos_i**2 - 1) + 5 * cos_i**2 - 1 - 2 * cos_i * target_cos_i
    oblate = 0.75 * gravity.oblateness(mean[0] * squeeze) * turning
    return math.sqrt(gravity.mu_m3ps2 / mean[0] ** 3) * (1 + oblate)

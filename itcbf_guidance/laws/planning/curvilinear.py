"""Hill states with the orbit's curvature taken out, so that the linear motion stays true for days.

A chaser on the target's own orbit, 30 km behind, is 66 m below the Hill y axis. The linear model
reads that as a lower orbit, and drifts it 2.5 km a lap. Differences of orbital elements have no
such error, so a state is replaced by the one whose *linear* differences equal its exact ones.
"""

import numpy as np

from ...orbit.arrays import Array, apply, cross, dot, norm
from ...orbit.reference import Frames

#: The step of the elements' derivatives, as a part of the orbit's radius.
_STEP = 1e-5
_PROBES = np.vstack([np.zeros(6), np.eye(6), -np.eye(6)])


def flow_constants(mu_m3ps2: float, frames: Frames, states: Array) -> Array:
    """The constants (n, 6) of the linear motion that best follows the true one from `states`."""
    steps = _STEP * frames.radius_m[:, None] * np.ones(6)
    steps[:, 3:] *= frames.rate[:, None]
    probes = np.concatenate([states[:, None], _PROBES * steps[:, None]], axis=1)
    with np.errstate(invalid="ignore"):
        elements = _elements(mu_m3ps2, frames, probes)
    slopes = (elements[:, 2:8] - elements[:, 8:]).swapaxes(1, 2) / 2
    differences = elements[:, 0] - elements[:, 1]
    straight = steps * np.linalg.solve(slopes, differences[..., None])[..., 0]
    # A state that escapes the body has no elements, and no linear model serves it.
    return apply(frames.inverse, np.where(np.isfinite(straight), straight, states))


def _elements(mu: float, frames: Frames, states: Array) -> Array:
    """Equinoctial elements of Hill states (n, m, 6), measured from the Hill axes.

    They are the mean motion, two parts each of the eccentricity vector and of the pole, and the
    mean longitude.
    """
    position = states[..., :3].copy()
    position[..., 0] += frames.radius_m[:, None]
    velocity = states[..., 3:].copy()
    climb = dot(frames.target[:, :3], frames.target[:, 3:]) / frames.radius_m
    velocity[..., 0] += climb[:, None] - frames.rate[:, None] * position[..., 1]
    velocity[..., 1] += frames.rate[:, None] * position[..., 0]
    radius, pole = norm(position), cross(position, velocity)
    momentum = norm(pole)
    motion = (2 * mu / radius - dot(velocity, velocity)) ** 1.5 / mu
    # e·cos ν and e·sin ν, and from them M − ν.
    cosine = momentum**2 / (mu * radius) - 1
    sine = momentum * dot(position, velocity) / (mu * radius)
    root = np.sqrt(1 - cosine**2 - sine**2)
    lag = -2 * np.arctan2(sine, 1 + root + cosine) - root * sine / (1 + cosine)
    longitude = np.arctan2(position[..., 1], position[..., 0])
    apse = (cosine - 1j * sine) * np.exp(1j * longitude)
    tilt = pole[..., :2] / momentum[..., None]
    return np.stack([motion, apse.real, apse.imag, tilt[..., 0], tilt[..., 1], longitude + lag], -1)

"""An independent integrator in which the target can be pushed too, and free obstacles fall."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from itcbf_guidance.orbit.hill import from_hill, offset_matrix, to_hill


class Flight(NamedTuple):
    """The target's inertial states (t, 6), and the bodies' inertial offsets (t, k, 6) from it."""

    target: np.ndarray
    offsets: np.ndarray

    @property
    def hill(self):
        return to_hill(self.target[:, None], self.offsets)


def fly(flown, states, times, burns=(), push=None, shares=(1, 0)):
    """The flight of the chaser, the first of the Hill `states`, and of free bodies, from time 0.

    `push(t)` is a Hill acceleration, of which the chaser and the target each feel their share. Each
    burn is (time, Hill impulse, duration), with its thrust held on the Hill axes.
    """
    gravity, target = flown.orbit.field, flown.orbit.target_state()

    def rates(time_s, flat, thrust):
        values = flat.reshape(-1, 6)
        positions = values[:, :3].copy()
        positions[1:] += positions[0]
        pull = np.array([gravity.acceleration_at(*position) for position in positions.tolist()])
        axes = offset_matrix(values[0])[:3, :3]
        pushed = axes @ push(time_s) if push else np.zeros(3)
        pull[0] += shares[1] * pushed
        pull[1] += shares[0] * pushed + axes @ thrust
        pull[1:] -= pull[0]
        return np.hstack([values[:, 3:], pull]).ravel()

    values = np.vstack([target, from_hill(target, np.array(states, float))])
    edges = {0.0, times[-1], *(t for start, _, span in burns for t in (start, start + span))}
    found = np.empty((len(times), *values.shape))
    for start, end in pairwise(sorted(edge for edge in edges if edge <= times[-1])):
        thrust = np.zeros(3)
        for time_s, impulse, span in burns:
            if time_s == start and span:
                thrust = np.array(impulse) / span
            elif time_s == start:
                values[1, 3:] += offset_matrix(values[0])[:3, :3] @ impulse
        options = {"dense_output": True, "args": (thrust,), "rtol": 1e-12, "atol": 1e-9}
        arc = solve_ivp(rates, (start, end), values.ravel(), "DOP853", **options)
        if (inside := (times >= start) & (times <= end)).any():
            found[inside] = arc.sol(times[inside]).T.reshape(-1, *values.shape)
        values = arc.y[:, -1].reshape(-1, 6).copy()
    return Flight(found[:, 0], found[:, 1:])


def drawn_push(random, size_mps2, period_s):
    """A push on its bound, steady or turning with the orbit, and who feels how much of it."""
    first, second, _ = np.linalg.qr(random.normal(size=(3, 3)))[0]
    if random.random() < 0.5:
        first, second = np.eye(3)[random.permutation(3)[:2]] * random.choice([-1, 1])
    rate = random.choice([0, 0, 1, -1]) * 2 * np.pi / period_s

    def push(time_s):
        return size_mps2 * (first * np.cos(rate * time_s) + second * np.sin(rate * time_s))

    return push, [(1, 0), (0, 1), (1, 1), (0.5, -0.5)][random.integers(4)]


def clearance(offsets, semi_axes):
    """The least squeezed distance from an ellipsoid, at `offsets` (t, 3) from its centre."""
    return np.linalg.norm(offsets * (min(semi_axes) / np.array(semi_axes)), axis=1).min() - min(
        semi_axes
    )

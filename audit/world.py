"""The auditor's own frames and dynamics, and the replay of a run's impulses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

Array = NDArray[np.float64]
#: A scenario, a run or a part of one, as its file holds it.
Data = dict[str, Any]
#: Times (n,), and the world's states (n, bodies, 6) at them.
Arc = tuple[Array, Array]

EARTH_MU, EARTH_J2, EARTH_RADIUS = 3.986004418e14, 1.08262668e-3, 6378137.0
STEP_S = 0.25
ZERO = (0.0, 0.0, 0.0)
_OBLATE_TERMS = np.array([1.0, 1.0, 3.0])


def norm(vectors: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def hill_frame(target: Array) -> tuple[Array, Array]:
    """Rows of the inertial-to-Hill rotation, and the frame's rate, for states (..., 6)."""
    r, v = target[..., :3], target[..., 3:]
    h, radius = np.cross(r, v), norm(r)[..., None]
    x, z = r / radius, h / norm(h)[..., None]
    return np.stack([x, np.cross(z, x), z], axis=-2), h / radius**2


def to_hill(target: Array, offset: Array) -> Array:
    axes, rate = hill_frame(target)
    r, v = offset[..., :3], offset[..., 3:] - np.cross(rate, offset[..., :3])
    return np.concatenate([np.einsum("...ij,...j->...i", axes, w) for w in (r, v)], axis=-1)


def from_hill(target: Array, position: ArrayLike, velocity: ArrayLike) -> Array:
    axes, rate = hill_frame(target)
    r = axes.T @ np.array(position, float)
    return np.concatenate([r, axes.T @ np.array(velocity, float) + np.cross(rate, r)])


class World:
    """State rows: the target (inertial), then the chaser and each obstacle as offsets from it."""

    def __init__(self, scenario: Data) -> None:
        orbit, truth = scenario["orbit"], scenario.get("truth", {})
        self.mu = orbit.get("mu_m3ps2", EARTH_MU)
        self.j2 = EARTH_J2 if orbit.get("gravity") == "j2" else 0.0
        self.push = np.array(truth.get("acceleration_mps2", ZERO), float)
        self.obstacles = scenario.get("obstacles", [])
        target = self._target(orbit)
        offsets = [
            from_hill(target, body["position_m"], body.get("velocity_mps", ZERO))
            for body in (scenario["chaser"], *self.obstacles)
        ]
        self.start = np.array([target, *offsets])

    def _target(self, orbit: Data) -> Array:
        e, nu = orbit.get("eccentricity", 0.0), np.radians(orbit.get("true_anomaly_deg", 0.0))
        p = orbit["semi_major_axis_m"] * (1 - e * e)
        angles = [orbit.get(k, 0.0) for k in ("raan_deg", "inclination_deg", "arg_periapsis_deg")]
        turn = Rotation.from_euler("ZXZ", angles, degrees=True)
        r = p / (1 + e * np.cos(nu)) * np.array([np.cos(nu), np.sin(nu), 0])
        v = np.sqrt(self.mu / p) * np.array([-np.sin(nu), e + np.cos(nu), 0])
        return np.concatenate([turn.apply(r), turn.apply(v)])

    def gravity(self, r: Array) -> Array:
        d = np.sqrt(np.add.reduce(r * r, axis=1, keepdims=True))
        central = -self.mu * r / d**3
        if not self.j2:
            return central
        shape = _OBLATE_TERMS - 5 * (r[:, 2:] / d) ** 2
        return central * (1 + 1.5 * self.j2 * (EARTH_RADIUS / d) ** 2 * shape)

    def flow(
        self, state: Array, times: Array, thrust: ArrayLike = ZERO, rtol: float = 1e-13
    ) -> Array:
        """States at `times`, from `state` at times[0], under an inertial thrust acceleration."""
        thrust, pushed = np.array(thrust, float), self.push.any()

        def rate(_: float, flat: Array) -> Array:
            s = flat.reshape(-1, 6)
            r = s[:, :3].copy()
            r[1:] += r[0]
            a = self.gravity(r)
            a[1:] -= a[0]
            a[1] += thrust
            if pushed:
                a[1] += self.push @ _axes(s[0])
            return np.concatenate([s[:, 3:], a], axis=1).ravel()

        if times[-1] - times[0] < 1e-9:
            return np.repeat(state[None], len(times), axis=0)
        span = (times[0], times[-1])
        out = solve_ivp(rate, span, state.ravel(), "DOP853", times, rtol=rtol, atol=1e3 * rtol)
        return out.y.T.reshape(len(times), -1, 6)

    def clearance(self, states: Array, index: int) -> float:
        """Least distance to an obstacle's surface, along the chords between `states`.

        An ellipsoid is squeezed to a sphere of its least semi-axis, which keeps the sign exact.
        """
        obstacle, frame = self.obstacles[index], hill_frame(states[:, 0])[0]
        axes = np.array(obstacle.get("semi_axes_m") or [obstacle["radius_m"]] * 3, float)
        if obstacle.get("motion") == "hill_fixed":
            apart = np.einsum("nij,nj->ni", frame, states[:, 1, :3]) - obstacle["position_m"]
        else:
            apart = np.einsum("nij,nj->ni", frame, states[:, 1, :3] - states[:, 2 + index, :3])
        d = apart * axes.min() / axes
        chord = np.diff(d, axis=0)
        along = np.clip(-(d[:-1] * chord).sum(1) / np.maximum(norm(chord) ** 2, 1e-30), 0, 1)
        return float(norm(d[:-1] + along[:, None] * chord).min() - axes.min())


def _axes(target: Array) -> Array:
    """The rotation of `hill_frame` for one state, in plain floats: the integrator asks often."""
    x0, x1, x2, y0, y1, y2 = target.tolist()
    size = (x0 * x0 + x1 * x1 + x2 * x2) ** 0.5
    x0, x1, x2 = x0 / size, x1 / size, x2 / size
    rising = y0 * x0 + y1 * x1 + y2 * x2
    y0, y1, y2 = y0 - rising * x0, y1 - rising * x1, y2 - rising * x2
    size = (y0 * y0 + y1 * y1 + y2 * y2) ** 0.5
    y0, y1, y2 = y0 / size, y1 / size, y2 / size
    z = x1 * y2 - x2 * y1, x2 * y0 - x0 * y2, x0 * y1 - x1 * y0
    return np.array([(x0, x1, x2), (y0, y1, y2), z])


def grid(start: float, end: float, step: float = STEP_S) -> Array:
    return np.linspace(start, end, max(2, int(np.ceil((end - start) / step)) + 1))


def replay(world: World, impulses: Sequence[Data], end: float) -> list[Arc]:
    """The run as arcs, one before the first impulse and one after each."""
    starts = [0.0] + [i["time_s"] for i in impulses]
    ends = [*starts[1:], max(end, starts[-1])]
    state, arcs = world.start, []
    for impulse, t0, t1 in zip([None, *impulses], starts, ends, strict=True):
        parts = []
        if impulse:
            delta_v = hill_frame(state[0])[0].T @ np.array(impulse["applied_mps"], float)
            length = impulse.get("burn_duration_s", 0.0)
            if length:
                times = grid(t0, min(t0 + length, t1))
                parts.append((times, world.flow(state, times, delta_v / length)))
                t0, state = times[-1], parts[0][1][-1]
            else:
                state = state.copy()
                state[1, 3:] += delta_v
        times = grid(t0, t1)
        parts.append((times, world.flow(state, times)))
        times, states = (np.concatenate(column) for column in zip(*parts, strict=True))
        arcs.append((times, states))
        state = states[-1]
    return arcs


def between(world: World, arcs: Sequence[Arc], start: float, end: float) -> list[Arc]:
    """The arcs cut to the span from `start` to `end`, with exact ends."""
    cut = []
    for times, states in arcs:
        low, high = max(start, times[0]), min(end, times[-1])
        if low <= high:
            inside = (times > low) & (times < high)
            first, last = (_state_at(world, times, states, t) for t in (low, high))
            cut.append(
                (np.r_[low, times[inside], high], np.concatenate([first, states[inside], last]))
            )
    return cut


def _state_at(world: World, times: Array, states: Array, time: float) -> Array:
    before = np.searchsorted(times, time, "right") - 1
    return world.flow(states[before], np.array([times[before], time]))[-1:]

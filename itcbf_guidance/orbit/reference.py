"""The target's orbit as a table: its Hill frame, and the linear relative motion about it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import BSpline, make_interp_spline

from .arrays import Array, apply, dot, norm
from .gravity import Gravity
from .hill import frame_matrix, hill_frame, hill_matrix, offset_matrix

_TABLE_STEP_RAD = 0.025
#: The table starts this early, since a body behind the target is where the target was before.
_BEFORE_RAD = 0.1
#: A table that falls short is made longer than is asked by this part, so that it seldom does.
_GROWTH = 0.25


@dataclass(frozen=True, eq=False)
class Frames:
    """The reference at n times. Its columns are views of one table, (n, 102) or (102,)."""

    table: Array

    def __getitem__(self, rows: Array | slice | int) -> "Frames":
        return Frames(self.table[rows])

    def _matrix(self, start: int, size: int) -> Array:
        block = self.table[..., start : start + size * size]
        return block.reshape(*block.shape[:-1], size, size)

    @property
    def basis(self) -> Array:
        """M(t): linear free motion has the Hill state M(t)·c, for six constants c."""
        return self._matrix(0, 6)

    @property
    def inverse(self) -> Array:
        """M(t)⁻¹. Its last three columns give the change of c that an impulse makes."""
        return self._matrix(36, 6)

    @property
    def axes(self) -> Array:
        """The inertial-to-Hill rotation."""
        return self._matrix(72, 3)

    @property
    def gradient(self) -> Array:
        """The gravity gradient, on the Hill axes."""
        return self._matrix(81, 3)

    @property
    def target(self) -> Array:
        return self.table[..., 90:96]

    @property
    def radius_m(self) -> Array:
        return self.table[..., 96]

    @property
    def rate(self) -> Array:
        """|ω|, the frame's rate about its z axis."""
        return self.table[..., 97]

    @property
    def roll_bound(self) -> Array:
        """A bound on the frame's rate about its x axis, which J2 causes and ω leaves out."""
        return self.table[..., 98]

    @property
    def frame_bound(self) -> Array:
        """A bound on Ω² + |dΩ/dt|, for the frame's whole angular velocity Ω."""
        return self.table[..., 99]

    @property
    def heading(self) -> Array:
        """The x and y parts of the target's direction of flight."""
        return self.table[..., 100:102]

    @property
    def to_hill(self) -> Array:
        """The (..., 6, 6) matrix that takes an inertial offset to a Hill state."""
        return frame_matrix(self.axes, self.rate)


class Reference:
    """The orbit through `target` at `time_s`, tabulated as far ahead as it is asked for."""

    def __init__(self, gravity: Gravity, time_s: float, target: Array, span_s: float) -> None:
        self.gravity, self.start_s, target = gravity, time_s, np.array(target, float)
        self._latest: tuple[float, Frames] | None = None
        first = np.concatenate([[time_s], target, offset_matrix(target).ravel(), [0.0]])
        rate = self._rates(time_s, first[1:])[-1]
        # The phase has kinks and needs little accuracy, so it is kept out of the step control.
        unit = np.repeat([1.0, rate], 3)
        self._scale = np.array([*norm(target[:3]) * unit, *np.outer(unit, 1 / unit).flat, 1e12])
        self._rows = self._integrate(first, -_BEFORE_RAD / rate)[::-1]
        self._extend(max(span_s, 0.5 / rate))

    def frames(self, times_s: Array) -> Frames:
        """The reference at increasing times from `start_s` on."""
        self._cover(times_s[-1])
        return Frames(self._spline(times_s))

    def at(self, time_s: float) -> Frames:
        """The reference at one time. A sample asks for the same time several times over."""
        if self._latest is None or self._latest[0] != time_s:
            self._cover(time_s)
            table = self._spline(time_s)
            table.flags.writeable = False
            self._latest = time_s, Frames(table)
        return self._latest[1]

    def grid(self, start_s: float, end_s: float, step_rad: float) -> Array:
        """Times from `start_s` to `end_s`, over each step of which the orbit turns this little."""
        self._cover(end_s)
        first, last = np.interp((start_s, end_s), self._times, self._phases)
        count = max(1, math.ceil((last - first) / step_rad))
        phases = first + np.arange(count + 1) * ((last - first) / count)
        times = np.interp(phases, self._phases, self._times)
        times[0], times[-1] = start_s, end_s
        return times

    def angle(self, start_s: float, end_s: float) -> float:
        """How far the orbit turns over a span, by the measure that `grid` uses."""
        self._cover(end_s)
        first, last = np.interp((start_s, end_s), self._times, self._phases)
        return float(last - first)

    @property
    def earliest_s(self) -> float:
        """The first time in the table, a little before `start_s`."""
        return float(self._times[0])

    def nonlinear_acceleration(self, frames: Frames, positions: Array) -> Array:
        """The part of relative gravity that the gradient leaves out, on the Hill axes."""
        axes, centre = frames.axes, frames.target[..., :3]
        if positions.ndim == 1:
            there = self.gravity.acceleration_at(*(centre + positions @ axes).tolist())
            here = self.gravity.acceleration_at(*centre.tolist())
            pull = there[0] - here[0], there[1] - here[1], there[2] - here[2]
            return axes @ pull - frames.gradient @ positions
        both = np.empty((2, *positions.shape))
        both[0], both[1] = centre, centre + np.einsum("...ji,...j->...i", axes, positions)
        pulls = self.gravity.acceleration(both)
        return apply(axes, pulls[1] - pulls[0]) - apply(frames.gradient, positions)

    def _cover(self, time_s: float) -> None:
        if time_s > self._times[-1]:
            self._extend(time_s - self._times[-1] + _GROWTH * (time_s - self.start_s))

    def _rates(self, _: float, values: Array) -> Array:
        """The target, its 6 × 6 transition matrix, and a phase that paces every grid."""
        x, y, z, u, v, w = values[:6].tolist()
        squared, rates = x * x + y * y + z * z, np.empty(43)
        rates[:6] = u, v, w, *self.gravity.acceleration_at(x, y, z)
        rates[6:24] = values[24:42]
        rates[24:42] = self.gravity.gradient_at(x, y, z).dot(values[6:24].reshape(3, 6)).ravel()
        speed_squared = max(self.gravity.mu_m3ps2 / squared**0.5, u * u + v * v + w * w)
        rates[42] = math.sqrt(speed_squared / squared)
        return rates

    def _extend(self, span_s: float) -> None:
        self._rows = np.vstack([self._rows[:-1], self._integrate(self._rows[-1], span_s)])
        self._times, self._phases = self._rows[:, 0].copy(), self._rows[:, -1].copy()
        self._latest, columns = None, self._columns(self._rows[:, 1:])
        self._spline: BSpline = make_interp_spline(self._times, columns, k=5)

    def _integrate(self, first: Array, span_s: float) -> Array:
        """Rows of a time and the values of `_rates`, evenly in phase from the row `first` on."""
        span, tolerance = (first[0], first[0] + span_s), 1e-13 * self._scale
        orbit = solve_ivp(
            self._rates, span, first[1:], "DOP853", dense_output=True, rtol=1e-13, atol=tolerance
        )
        if not orbit.success:
            raise ArithmeticError(f"the target's orbit cannot be integrated: {orbit.message}")
        turned = np.abs(orbit.y[-1] - first[-1])
        phases = np.linspace(0.0, turned[-1], 1 + math.ceil(turned[-1] / _TABLE_STEP_RAD))
        times = np.interp(phases, turned, orbit.t)
        return np.column_stack([times, orbit.sol(times).T])

    def _columns(self, values: Array) -> Array:
        target, count = values[:, :6], len(values)
        basis = hill_matrix(target) @ values[:, 6:42].reshape(count, 6, 6)
        axes, rate = hill_frame(target)
        gradient = axes @ self.gravity.gradient(target[:, :3]) @ axes.swapaxes(1, 2)
        radius, speed = norm(target[:, :3]), norm(target[:, 3:])
        climb = dot(target[:, :3], target[:, 3:]) / radius
        oblate = self.gravity.oblateness(radius) * self.gravity.mu_m3ps2 / radius**3
        roll = 3 * oblate / rate
        # The root stands for |climb|, which it exceeds, and is smooth enough to interpolate.
        slowing = 2 * rate * np.sqrt(climb**2 + (0.03 * speed) ** 2) / radius
        frame = (rate + roll) ** 2 + slowing + 30 * oblate * speed / (rate * radius)
        matrices = (basis, np.linalg.inv(basis), axes, gradient)
        scalars = (radius, rate, roll, frame, climb / speed, rate * radius / speed)
        return np.column_stack([*(m.reshape(count, -1) for m in matrices), target, *scalars])

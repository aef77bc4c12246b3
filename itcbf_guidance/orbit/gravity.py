"""A body's gravity, as a point mass with an optional J2 term, and bounds on its derivatives."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .arrays import Array, dot

EARTH_MU_M3PS2 = 3.986004418e14
EARTH_J2 = 1.08262668e-3
EARTH_RADIUS_M = 6378137.0
Radius = TypeVar("Radius", float, Array)
_J2_AXES = np.array([1.0, 1.0, 3.0])


@dataclass(frozen=True)
class Gravity:
    """The field of a body whose pole is the inertial z axis."""

    mu_m3ps2: float = EARTH_MU_M3PS2
    j2: float = 0.0
    radius_m: float = EARTH_RADIUS_M

    def acceleration(self, position: Array) -> Array:
        """Gravity at inertial positions (..., 3)."""
        squared = dot(position, position)[..., None]
        central = position * (-self.mu_m3ps2 / (squared * np.sqrt(squared)))
        if not self.j2:
            return central
        shape = _J2_AXES - 5 * position[..., 2:] ** 2 / squared
        return central * (1 + (1.5 * self.j2 * self.radius_m**2) / squared * shape)

    def gradient(self, position: Array) -> Array:
        """The symmetric matrix ∂g/∂r at inertial positions: (..., 3, 3)."""
        squared = dot(position, position)[..., None]
        up = position / np.sqrt(squared)
        scale = (self.mu_m3ps2 / squared**1.5)[..., None]
        outer, eye = up[..., :, None] * up[..., None, :], np.eye(3)
        shape = 3 * outer - eye
        if self.j2:
            sine = up[..., 2:, None]
            polar = up[..., :, None] * eye[2] + eye[2][:, None] * up[..., None, :]
            oblate = 5 * sine**2 * eye - np.diag(_J2_AXES)
            oblate += (5 - 35 * sine**2) * outer + 10 * sine * polar
            shape = shape + (1.5 * self.j2 * self.radius_m**2 / squared)[..., None] * oblate
        return scale * shape

    def acceleration_at(self, x: float, y: float, z: float) -> tuple[float, float, float]:
        """`acceleration` at one point, in plain floats, which is ten times as quick."""
        squared = x * x + y * y + z * z
        central, oblate = -self.mu_m3ps2 / squared**1.5, 1.5 * self.j2 * self.radius_m**2 / squared
        level = central * (1 + oblate * (1 - 5 * z * z / squared))
        return level * x, level * y, (level + 2 * central * oblate) * z

    def gradient_at(self, x: float, y: float, z: float) -> Array:
        """`gradient` at one point, likewise."""
        squared = x * x + y * y + z * z
        scale, sine_squared = self.mu_m3ps2 / squared**1.5, z * z / squared
        oblate = scale * 1.5 * self.j2 * self.radius_m**2 / squared
        outer = (3 * scale + oblate * (5 - 35 * sine_squared)) / squared
        level, polar = oblate * (5 * sine_squared - 1) - scale, 10 * oblate * z / squared
        xy, lift = outer * x * y, outer * z + polar
        zz = (lift + polar) * z + level - 2 * oblate
        rows = outer * x * x + level, xy, lift * x, xy, outer * y * y + level, lift * y
        return np.array((*rows, lift * x, lift * y, zz)).reshape(3, 3)

    def energy(self, state: Array) -> float:
        """The specific orbital energy of one inertial state, which free fall conserves."""
        x, y, z, u, v, w = state.tolist()
        squared = x * x + y * y + z * z
        oblate = self.j2 * self.radius_m**2 / squared * (1.5 * z * z / squared - 0.5)
        return (u * u + v * v + w * w) / 2 - self.mu_m3ps2 / squared**0.5 * (1 - oblate)

    def oblateness(self, radius_m: Radius) -> Radius:
        """J2·(R/r)², the size of the J2 term beside the central one."""
        return abs(self.j2) * (self.radius_m / radius_m) ** 2

    # The k-th derivative of 1/r has norm k!/r^(k+1), and the J2 potential is (μ·J2·R²/2) times
    # a second derivative of 1/r. The three bounds hold at every radius from `radius_m` outward.

    def acceleration_bound(self, radius_m: Radius) -> Radius:
        """An upper bound on |g|."""
        return self.mu_m3ps2 / radius_m**2 * (1 + 3 * self.oblateness(radius_m))

    def gradient_bound(self, radius_m: Radius) -> Radius:
        """An upper bound Γ on the norm of ∂g/∂r."""
        return 2 * self.mu_m3ps2 / radius_m**3 * (1 + 6 * self.oblateness(radius_m))

    def curvature_bound(self, radius_m: Radius) -> Radius:
        """An upper bound on the norm of ∂²g/∂r²."""
        return 6 * self.mu_m3ps2 / radius_m**4 * (1 + 10 * self.oblateness(radius_m))

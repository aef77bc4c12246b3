"""Central bodies, told apart by their gravitational parameter."""

import math
from dataclasses import dataclass

from ..orbit.gravity import EARTH_MU_M3PS2, EARTH_RADIUS_M

_GRAVITATIONAL_CONSTANT = 6.6743e-11
_DENSEST_KGPM3 = 23_000.0  # more than any element


@dataclass(frozen=True)
class Body:
    """`name` is the body's CCSDS centre name."""

    name: str
    mu_m3ps2: float
    radius_m: float


EARTH = Body("EARTH", EARTH_MU_M3PS2, EARTH_RADIUS_M)
BODIES = (
    EARTH,
    Body("MOON", 4.9028001e12, 1_737_400.0),
    Body("MARS", 4.2828374e13, 3_396_190.0),
    Body("VENUS", 3.24858592e14, 6_051_800.0),
    Body("MERCURY", 2.2031869e13, 2_440_530.0),
    Body("JUPITER", 1.26686532e17, 71_492_000.0),
    Body("SATURN", 3.7931206e16, 60_268_000.0),
    Body("URANUS", 5.793951e15, 25_559_000.0),
    Body("NEPTUNE", 6.8351e15, 24_764_000.0),
    Body("SUN", 1.3271244004e20, 695_700_000.0),
)


def body_with(mu_m3ps2: float, tolerance: float = 0.005) -> Body | None:
    """The known body whose μ this is, within a relative tolerance."""
    return next((b for b in BODIES if abs(mu_m3ps2 / b.mu_m3ps2 - 1) <= tolerance), None)


def least_radius_m(mu_m3ps2: float) -> float:
    """The radius of a known body, or else the least that any solid body of this mass can have."""
    if body := body_with(mu_m3ps2):
        return body.radius_m
    volume_m3 = mu_m3ps2 / _GRAVITATIONAL_CONSTANT / _DENSEST_KGPM3
    return (3 * volume_m3 / (4 * math.pi)) ** (1 / 3)

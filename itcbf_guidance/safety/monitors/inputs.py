"""What can be wrong with a fix or a set of tracks, taken by itself."""

import math
from dataclasses import fields

import numpy as np

from ...orbit.arrays import Array, cross, norm
from ...orbit.gravity import Gravity
from ...scenario.limits import MAX_ORBITS, MAX_RANGE_FRACTION, MAX_TRACKS
from ...scenario.model import Orbit, Scenario
from ..values import Fix, Tracks

TRACK_COLUMNS = [field.name for field in fields(Tracks)[2:]]
EARTH_FIXED = "the target's velocity is Earth-fixed: `target_state` must be inertial, so add ω × r"
_EARTH_SPIN = np.array([0.0, 0.0, 7.292115e-5])
#: A mismatch is put down to the Earth's spin if it is within this part of what that would cause.
_SPIN_MATCH = 0.25


def fix_fault(scenario: Scenario, fix: Fix) -> str | None:
    if fix.state.shape != (6,) or (fix.target is not None and fix.target.shape != (6,)):
        return "a fix's state needs six numbers"
    position, velocity = fix.position_error_m or 0.0, fix.velocity_error_mps or 0.0
    state, orbit = fix.state.tolist(), scenario.orbit
    finite = math.isfinite(fix.time_s + sum(state) + position + velocity)
    if not finite or position < 0 or velocity < 0:
        return "the fix is not finite (NaN or infinity), or has a negative error bound"
    if math.hypot(*state[:3]) > 10 * MAX_RANGE_FRACTION * orbit.semi_major_axis_m:
        return "the fix is too far from the target for relative guidance"
    if math.hypot(*state[3:]) ** 2 > 0.5 * orbit.mu_m3ps2 / orbit.periapsis_m:
        return "the fix is too fast for a relative velocity: is it an inertial one?"
    return None


def target_fault(orbit: Orbit, target: Array) -> str | None:
    if is_on_orbit(orbit, target):
        return None
    if is_on_orbit(orbit, target + np.append(np.zeros(3), earth_spin_mps(target))):
        return EARTH_FIXED
    return "the target's state is not on an orbit about this body: are its units m and m/s?"


def tracks_fault(tracks: Tracks) -> str | None:
    """A fault in the tracks' states."""
    count = len(tracks.radius_m)
    if count > MAX_TRACKS:
        return f"there are {count} tracks, and the limit is {MAX_TRACKS}"
    if tracks.states.shape != (count, 6):
        return "each track's state needs six numbers"
    if not math.isfinite(tracks.time_s + tracks.states.sum()):
        return "a track is not finite (NaN or infinity)"
    return None


def columns_fault(scenario: Scenario, tracks: Tracks) -> str | None:
    """A fault in the tracks' other columns, which seldom change."""
    count = len(tracks.radius_m)
    for name in TRACK_COLUMNS:
        column = getattr(tracks, name)
        if column is None or not (count or column.size):
            continue
        if name == "semi_axes_m" and column.shape != (count, 3):
            return "the tracks' semi_axes_m needs three numbers for each track"
        if name != "semi_axes_m" and column.shape != (count,):
            return f"the tracks' {name} needs one number for each track"
        if not np.isfinite(column).all() or (name != "ids" and (column < 0).any()):
            return f"a track's {name} is negative or not finite (NaN or infinity)"
    horizons = tracks.passive_safety_s
    if horizons is not None and (horizons > MAX_ORBITS * scenario.orbit.period_s).any():
        return f"a track asks for passive safety over more than {MAX_ORBITS} orbits"
    return None


def is_on_orbit(orbit: Orbit, target: Array) -> bool:
    """Whether a state is bound to the body, on an orbit not wholly unlike the scenario's."""
    x, y, z, u, v, w = target.tolist()
    radius = math.hypot(x, y, z)
    momentum = math.hypot(y * w - z * v, z * u - x * w, x * v - y * u)
    semi_latus = orbit.semi_major_axis_m * (1 - orbit.eccentricity**2)
    wide = momentum * momentum / orbit.mu_m3ps2 > semi_latus / 20
    return wide and (u * u + v * v + w * w) * radius < 2 * orbit.mu_m3ps2


def earth_spin_mps(target: Array) -> Array:
    """ω × r, which an Earth-fixed velocity lacks."""
    return cross(_EARTH_SPIN, target[..., :3])


def is_earth_fixed(gravity: Gravity, pair: Array, step_s: float, suspected: bool) -> bool:
    """Whether two states (2, 6) of the target show the Earth's spin.

    If only the velocity is Earth-fixed, the position outruns it by ω × r. If both are, the
    Coriolis and centrifugal terms add to gravity. Once `suspected`, it takes less to say so.
    """
    rates, middle = (pair[1] - pair[0]) / step_s, pair.mean(axis=0)
    spin = earth_spin_mps(middle)
    signs = (
        (rates[:3] - middle[3:], spin),
        (
            rates[3:] - gravity.acceleration(pair[:, :3]).mean(axis=0),
            -cross(_EARTH_SPIN, 2 * middle[3:] + spin),
        ),
    )
    return any(
        norm(seen - caused) < (norm(seen) if suspected else _SPIN_MATCH * norm(caused))
        for seen, caused in signs
    )

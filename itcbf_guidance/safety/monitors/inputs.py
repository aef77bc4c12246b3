"""What can be wrong with a fix or a set of tracks, taken by itself."""

import math
from dataclasses import fields

import numpy as np

from ...orbit.arrays import Array
from ...scenario.limits import MAX_ORBITS, MAX_RANGE_FRACTION, MAX_TRACKS
from ...scenario.model import Orbit, Scenario
from ..values import Fix, Tracks

TRACK_COLUMNS = [field.name for field in fields(Tracks)[2:]]


def fix_fault(scenario: Scenario, fix: Fix) -> str | None:
    bounds = [bound for bound in (fix.position_error_m, fix.velocity_error_mps) if bound]
    if fix.state.shape != (6,) or (fix.target is not None and fix.target.shape != (6,)):
        return "a fix's state needs six numbers"
    state, orbit = fix.state.tolist(), scenario.orbit
    if not math.isfinite(fix.time_s + sum(state) + sum(bounds)) or min(bounds, default=0) < 0:
        return "the fix is not finite (NaN or infinity), or has a negative error bound"
    if fix.target is not None and not is_on_orbit(scenario.orbit, fix.target):
        return "the target's state is not on an orbit about this body: are its units m and m/s?"
    if math.hypot(*state[:3]) > 10 * MAX_RANGE_FRACTION * orbit.semi_major_axis_m:
        return "the fix is too far from the target for relative guidance"
    if math.hypot(*state[3:]) ** 2 > 0.5 * orbit.mu_m3ps2 / orbit.periapsis_m:
        return "the fix is too fast for a relative velocity: is it an inertial one?"
    return None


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
    for name in TRACK_COLUMNS:
        column = getattr(tracks, name)
        if column is None:
            continue
        if column.shape != tracks.radius_m.shape:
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

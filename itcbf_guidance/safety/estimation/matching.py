"""Telling which track is which: across reports, and among the scenario's obstacles."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...orbit.arrays import Array, norm
from ...scenario.model import Obstacle, Scenario
from ..monitors.inputs import TRACK_COLUMNS
from ..values import Tracks

#: By how much two flows, or single precision, may differ: in m and m/s, and as a part of the state.
_ALLOWANCE, _RELATIVE_ALLOWANCE = np.array([0.01, 1e-3]), 1e-5
#: Two radii within this part of each other describe the same zone.
_SAME_RADIUS = 0.01


def filled(tracks: Tracks, scenario: Scenario) -> Tracks:
    """The same tracks with the columns that need no matching filled in."""
    count, errors = len(tracks.radius_m), scenario.errors
    defaults: dict[str, Any] = {
        "ids": np.arange(count),
        "hill_fixed": np.zeros(count),
        "position_error_m": np.full(count, errors.track_position_m),
        "velocity_error_mps": np.full(count, errors.track_velocity_mps),
    }
    return replace(tracks, **{k: v for k, v in defaults.items() if getattr(tracks, k) is None})


def rows(tracks: Tracks, which: Array) -> Tracks:
    given = {name: getattr(tracks, name) for name in ("states", *TRACK_COLUMNS)}
    return replace(tracks, **{k: v[which] for k, v in given.items() if v is not None})


def joined(time_s: float, parts: list[Tracks]) -> Tracks:
    """Several sets of tracks with every column but `withdrawn` filled in, as one."""
    names = [name for name in ("states", *TRACK_COLUMNS) if name != "withdrawn"]
    return Tracks(time_s, **{n: np.concatenate([getattr(p, n) for p in parts]) for n in names})


def error_bounds(tracks: Tracks) -> Array:
    """The bounds (n, 2) on position and velocity, of tracks that are filled in."""
    assert tracks.position_error_m is not None and tracks.velocity_error_mps is not None
    return np.column_stack([tracks.position_error_m, tracks.velocity_error_mps])


def allowed_miss(states: Array, bounds: Array, pinned: Array) -> Array:
    """How far (..., n, 2) a perfect track may be from states (..., n, 6) with these bounds."""
    sizes = norm(states.reshape(*states.shape[:-1], 2, 3))
    allowed = bounds + _ALLOWANCE + _RELATIVE_ALLOWANCE * sizes
    allowed[..., pinned, 1] = np.inf
    return allowed


def agree(seen: Tracks, expected: Tracks) -> Array:
    """Whether each track lies within the bounds of the expected one in the same row."""
    pinned = np.asarray(expected.hill_fixed, bool)
    allowed = allowed_miss(expected.states, error_bounds(expected), pinned) + error_bounds(seen)
    misses = norm((seen.states - expected.states).reshape(-1, 2, 3))
    return np.asarray((misses <= allowed).all(axis=1))


def associate(seen: Tracks, expected: Tracks, numbered: bool) -> Array:
    """For each track, its row among those `expected`, or −1 if it is new.

    Ids decide if the tracker has `numbered` them. The rest go by state, so that a tracker which
    renumbers, or which lists no ids and drops a row, leaves no ghost behind.
    """
    assert seen.ids is not None and expected.ids is not None
    found, free = np.full(len(seen.ids), -1), np.ones(len(expected.ids), bool)
    known = {number: row for row, number in enumerate(expected.ids.tolist())}
    same = np.array([known.pop(number, -1) for number in seen.ids.tolist()], int)
    sure = same >= 0
    if not numbered:
        sure[sure] = agree(rows(seen, sure), rows(expected, same[sure]))
        sure[sure] = _same_size(seen.radius_m[sure], expected.radius_m[same[sure]])
    found[sure], free[same[sure]] = same[sure], False
    for row in np.flatnonzero(~sure):
        if not free.any():
            break
        others = np.flatnonzero(free)
        apart = norm(expected.states[others, :3] - seen.states[row, :3])
        nearest = others[np.argmin(apart + np.abs(expected.radius_m[others] - seen.radius_m[row]))]
        if agree(rows(seen, np.array([row])), rows(expected, np.array([nearest])))[0]:
            found[row], free[nearest] = nearest, False
    if not numbered and (found < 0).sum() == free.sum():
        # As many are unaccounted for as are new: they have jumped, and are not lost.
        found[found < 0] = np.flatnonzero(free)
    return found


def match_obstacles(
    seen: Tracks, wanted: dict[int, Obstacle], expected: Tracks, numbered: bool
) -> dict[int, int]:
    """For tracks by row, which of the `wanted` obstacles each is. `expected` has a row for each.

    An obstacle with an `id` is that track. Any other is the nearest track whose centre may lie
    inside it. Failing that it is the track whose id is its place in the list, if nothing rests on
    the match or their radii are the same.
    """
    assert seen.ids is not None and seen.position_error_m is not None
    assert expected.position_error_m is not None
    matched: dict[int, int] = {}
    by_id = {number: row for row, number in enumerate(seen.ids.tolist())}
    pairs: list[tuple[bool, float, bool, int, int]] = []
    for place, (index, obstacle) in enumerate(wanted.items()):
        if numbered and obstacle.id is not None:
            if obstacle.id in by_id:
                matched[by_id[obstacle.id]] = index
            continue
        apart = norm(seen.states[:, :3] - expected.states[place, :3])
        reach = obstacle.radius_m + seen.position_error_m + expected.position_error_m[place]
        cost = apart + np.abs(seen.radius_m - obstacle.radius_m)
        for row in np.flatnonzero(apart <= reach).tolist():
            pairs.append((False, float(cost[row]), seen.ids[row] != index, row, index))
        if (listed := by_id.get(index)) is not None:
            harmless = not (obstacle.passive_safety_s or obstacle.until or obstacle.semi_axes_m)
            if harmless or _same_size(seen.radius_m[listed], np.array(obstacle.radius_m)):
                pairs.append((True, 0.0, False, listed, index))
    taken = set(matched.values())
    for *_, row, index in sorted(pairs):
        if row not in matched and index not in taken:
            matched[row] = index
            taken.add(index)
    return matched


def scenario_tracks(obstacles: list[Obstacle]) -> Tracks:
    """Obstacles as the scenario has them at time 0."""
    return Tracks(
        0.0,
        np.reshape(
            [obstacle.position_m + obstacle.velocity_mps for obstacle in obstacles], (-1, 6)
        ),
        np.array([obstacle.radius_m for obstacle in obstacles]),
        hill_fixed=np.array([obstacle.motion == "hill_fixed" for obstacle in obstacles]),
    )


def described(seen: Tracks, obstacles: list[Obstacle | None]) -> Tracks:
    """Tracks with what a tracker left unsaid taken from the obstacles that they match."""
    horizons = seen.passive_safety_s
    if horizons is None:
        horizons = np.array([known.passive_safety_s if known else 0.0 for known in obstacles])
    radii, axes = seen.radius_m.copy(), np.repeat(seen.radius_m[:, None], 3, axis=1)
    if seen.semi_axes_m is not None and len(radii):
        # A row of zeros is a sphere.
        axes = np.where(seen.semi_axes_m.min(axis=1, keepdims=True) > 0, seen.semi_axes_m, axes)
    else:
        for row, known in enumerate(obstacles):
            if known and known.semi_axes_m and radii[row] <= (1 + _SAME_RADIUS) * known.radius_m:
                axes[row] = known.semi_axes_m
    return replace(
        seen, radius_m=axes.max(axis=1), passive_safety_s=horizons, semi_axes_m=axes, withdrawn=None
    )


def _same_size(first: Array, second: Array) -> Array:
    return np.abs(first - second) <= _SAME_RADIUS * second

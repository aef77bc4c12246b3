"""Which parts of a path to show closer, so that no scale of it is a blob."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...orbit.arrays import Array, norm
from ..legs import legs
from ..record import Run

#: A close-up's height over its width.
SHAPE = 0.56
MOST_CLOSE_UPS = 8
# Each step towards the end is this much closer. One that gains less than the second is left out.
_STEP, _LEAST_GAIN = 5.0, 2.2
_BORDER = 1.3


@dataclass(frozen=True, eq=False)
class View:
    """A box about `centre_m` (3,), made for the part of the run between the two times."""

    title: str
    centre_m: Array
    across_m: float
    start_s: float
    end_s: float

    def shows(self, point_m: Array, radius_m: float = 0.0) -> bool:
        half_m = np.array([SHAPE, 1, SHAPE]) * self.across_m / 2
        return bool((abs(point_m - self.centre_m) <= half_m + radius_m).all())


def around(title: str, points_m: Array, start_s: float, end_s: float, least_m: float) -> View:
    low, high = points_m.min(axis=0), points_m.max(axis=0)
    across_m = _BORDER * float(((high - low) / (SHAPE, 1, SHAPE)).max())
    return View(title, (low + high) / 2, max(across_m, least_m), start_s, end_s)


def whole_view(run: Run) -> View:
    points_m = np.vstack([run.trajectory.hill[:, :3], run.scenario.goal.position_m])
    return around("the whole path", points_m, 0.0, run.end_time_s, _least_m(run))


def close_ups(run: Run) -> list[View]:
    """Each leg that no other view shows well, and steps down to the end, in the order flown."""
    widest_m = whole_view(run).across_m / _LEAST_GAIN
    # A stay that goes nowhere has a picture of its own.
    moving = [view for view, goes in _legs(run) if goes]
    candidates = [(v, v.centre_m) for v in sorted(moving, key=lambda view: -view.across_m)]
    candidates += [(view, _position_at(run, view.end_s)) for view in _ends(run)]
    kept: list[View] = []
    for view, subject_m in candidates:
        alike = (k for k in kept if 1 / _LEAST_GAIN < k.across_m / view.across_m < _LEAST_GAIN)
        if view.across_m < widest_m and not any(k.shows(subject_m) for k in alike):
            kept.append(view)
    ordered = sorted(kept, key=lambda view: (view.start_s, -view.across_m))
    return thinned(ordered, MOST_CLOSE_UPS)


def all_views(run: Run) -> list[View]:
    """The whole path, and then every leg and every step down to the end."""
    return [whole_view(run), *(view for view, _ in _legs(run)), *_ends(run)]


def thinned(views: list[View], most: int) -> list[View]:
    """At most so many, with the first and the last."""
    picks = np.linspace(0, len(views) - 1, min(len(views), most)).round().astype(int)
    return [views[pick] for pick in picks]


def _legs(run: Run) -> Iterator[tuple[View, bool]]:
    """Each leg's view, and whether the leg goes anywhere."""
    path, waypoints = run.trajectory, {w.name: w for w in run.scenario.waypoints}
    seen: set[str] = set()
    for leg in legs(run):
        points_m = path.hill[(path.time_s >= leg.start_s) & (path.time_s <= leg.end_s), :3]
        if len(points_m) < 2:
            continue
        goes = True
        if leg.kind != "abort" and (waypoint := waypoints.get(leg.name)):
            goes = leg.kind == "transfer" or np.ptp(points_m, axis=0).max() > 4 * waypoint.radius_m
            corners = np.array(waypoint.position_m) + waypoint.radius_m * np.array([[-1], [1]])
            points_m = np.vstack([points_m, corners])
        points_m = np.vstack([points_m, *_landmarks(run, points_m)])
        title = f"{leg.label}, at {leg.start_s:g} s" if leg.label in seen else leg.label
        seen.add(leg.label)
        yield around(title, points_m, leg.start_s, leg.end_s, _least_m(run)), goes


def _landmarks(run: Run, points_m: Array) -> Iterator[Array]:
    """The corners of each fixed zone that is near these points, and not much larger."""
    size_m = float(norm(np.ptp(points_m, axis=0)))
    for obstacle in run.scenario.obstacles:
        centre_m, axes_m = np.array(obstacle.position_m), np.array(obstacle.axes_m)
        near = norm(points_m - centre_m).min() < 2 * obstacle.radius_m
        if obstacle.motion == "hill_fixed" and near and obstacle.radius_m < size_m / 2:
            yield from (centre_m - axes_m, centre_m + axes_m)


def _ends(run: Run) -> Iterator[View]:
    """Steps down to the end or, for a run that did not arrive, to where it came nearest."""
    path = run.trajectory
    misses_m = norm(path.hill[:, :3] - run.scenario.goal.position_m)
    arrived = run.outcome == "arrived"
    last = len(misses_m) - 1 if arrived else int(misses_m.argmin())
    to_go_m = norm(path.hill[: last + 1, :3] - path.hill[last, :3])
    reach_m = float(to_go_m.max()) / _STEP
    while reach_m > max(_least_m(run) / 2, 0.0 if arrived else misses_m[last]):
        reach_m = float(f"{reach_m:.1g}")
        first = int(np.flatnonzero(to_go_m > reach_m)[-1]) + 1
        length = f"{reach_m:g} m" if reach_m < 1000 else f"{reach_m / 1000:g} km"
        title = f"the {'last' if arrived else 'nearest'} {length}"
        times_s = float(path.time_s[first]), float(path.time_s[last])
        yield around(title, path.hill[first : last + 1, :3], *times_s, _BORDER * reach_m)
        reach_m /= _STEP


def _position_at(run: Run, time_s: float) -> Array:
    return run.trajectory.hill[run.trajectory.time_s.searchsorted(time_s), :3]


def _least_m(run: Run) -> float:
    """Closer than this, a view would show only the goal's tolerance or the corridor's apex."""
    corridor = run.scenario.constraints.corridor
    return max(8 * run.scenario.goal.position_tolerance_m, corridor.range_m / 10 if corridor else 0)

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
    of_legs = sorted(_legs(run), key=lambda view: -view.across_m)
    candidates = [(view, view.centre_m) for view in of_legs]
    candidates += [(view, run.trajectory.hill[-1, :3]) for view in _ends(run)]
    kept: list[View] = []
    for view, subject_m in candidates:
        alike = (k for k in kept if 1 / _LEAST_GAIN < k.across_m / view.across_m < _LEAST_GAIN)
        if view.across_m < widest_m and not any(k.shows(subject_m) for k in alike):
            kept.append(view)
    ordered = sorted(kept, key=lambda view: (view.start_s, -view.across_m))
    return thinned(ordered, MOST_CLOSE_UPS)


def thinned(views: list[View], most: int) -> list[View]:
    """At most so many, with the first and the last."""
    picks = np.linspace(0, len(views) - 1, min(len(views), most)).round().astype(int)
    return [views[pick] for pick in picks]


def _legs(run: Run) -> Iterator[View]:
    path, waypoints = run.trajectory, {w.name: w for w in run.scenario.waypoints}
    for leg in legs(run):
        points_m = path.hill[(path.time_s >= leg.start_s) & (path.time_s <= leg.end_s), :3]
        waypoint = waypoints.get(leg.name)
        radius_m = waypoint.radius_m if waypoint else 0.0
        # A stay that goes nowhere has a picture of its own.
        if len(points_m) < 2 or (
            leg.kind == "hold" and np.ptp(points_m, axis=0).max() < 4 * radius_m
        ):
            continue
        if waypoint and leg.kind == "transfer":
            corners = np.array(waypoint.position_m) + radius_m * np.array([[-1], [1]])
            points_m = np.vstack([points_m, corners])
        points_m = np.vstack([points_m, *_landmarks(run, points_m)])
        yield around(leg.label, points_m, leg.start_s, leg.end_s, _least_m(run))


def _landmarks(run: Run, points_m: Array) -> Iterator[Array]:
    """The corners of each fixed zone that is near these points, and not much larger."""
    size_m = float(norm(np.ptp(points_m, axis=0)))
    for obstacle in run.scenario.obstacles:
        centre_m, axes_m = np.array(obstacle.position_m), np.array(obstacle.axes_m)
        near = norm(points_m - centre_m).min() < 2 * obstacle.radius_m
        if obstacle.motion == "hill_fixed" and near and obstacle.radius_m < size_m / 2:
            yield from (centre_m - axes_m, centre_m + axes_m)


def _ends(run: Run) -> Iterator[View]:
    path = run.trajectory
    to_go_m = norm(path.hill[:, :3] - path.hill[-1, :3])
    reach_m, least_m = float(to_go_m.max()) / _STEP, _least_m(run)
    while reach_m > least_m / 2:
        reach_m = float(f"{reach_m:.1g}")
        first = int(np.flatnonzero(to_go_m > reach_m)[-1]) + 1
        title = f"the last {reach_m:g} m" if reach_m < 1000 else f"the last {reach_m / 1000:g} km"
        start_s = float(path.time_s[first])
        yield around(title, path.hill[first:, :3], start_s, run.end_time_s, _BORDER * reach_m)
        reach_m /= _STEP


def _least_m(run: Run) -> float:
    """Closer than this, a view would show only the goal's tolerance or the corridor's apex."""
    corridor = run.scenario.constraints.corridor
    return max(8 * run.scenario.goal.position_tolerance_m, corridor.range_m / 10 if corridor else 0)

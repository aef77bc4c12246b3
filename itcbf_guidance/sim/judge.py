"""Judge the true path between samples: each rule's least margin, and the instant of contact."""

import math

import numpy as np

from ..orbit.arrays import Array, dot, norm
from ..orbit.hill import to_hill
from ..scenario.model import Scenario
from .flow import Flow
from .rules import Rules
from .truth import ChaserPath, Obstacles

# Grid steps, as angles of the orbit at periapsis. Path rules are read off the fine grid (0.22 s in
# low orbit). Distances are interpolated between the points of the other two (4.4 s and 13 s).
_FINE_RAD, _COARSE_RAD, _DRIFT_RAD = 2.5e-4, 5e-3, 1.5e-2


class Judge:
    """Margins in the order of `names`: obstacles, then drifts, then the path's rules."""

    def __init__(
        self, scenario: Scenario, path: ChaserPath, obstacles: Obstacles, rules: Rules
    ) -> None:
        self._path, self._obstacles, self._rules = path, obstacles, rules
        orbit, e = scenario.orbit, scenario.orbit.eccentricity
        rate = 2 * math.pi / orbit.period_s * math.sqrt((1 + e) / (1 - e) ** 3)
        self._fine_s, self._drift_s = _FINE_RAD / rate, _DRIFT_RAD / rate
        self.step_s = _COARSE_RAD / rate
        dead_s = scenario.faults.thrusters_dead_at_s
        self._dead_s = math.inf if dead_s is None else dead_s
        self._passive = np.flatnonzero(obstacles.passive_safety_s)
        self.names = [
            *(f"obstacle {obstacle.name}" for obstacle in scenario.obstacles),
            *(f"drift {scenario.obstacles[index].name}" for index in self._passive),
            *rules.path,
        ]

    def margins(self, times_s: Array) -> Array:
        """The least margins (intervals, names) from each of `times_s` to the next."""
        least = np.full((len(times_s) - 1, len(self.names)), np.inf)
        if not self.names:
            return least
        for start_s, end_s, arc, coast in self._path.arcs(times_s[0], times_s[-1]):
            first = int(times_s.searchsorted(start_s, "right")) - 1
            inner = times_s[first + 1 : times_s.searchsorted(end_s)]
            edges = np.concatenate([[start_s], inner, [end_s]])
            parts = []
            if len(self._obstacles):
                grid = _subdivided(edges, self.step_s)
                parts.append(_least_by_interval(self._clearances(arc, grid, slice(None)), edges))
            if len(self._passive):
                parts.append(self._drifts(coast, edges))
            if self._rules.path:
                parts.append(self._path_margins(arc, edges))
            rows = least[first : first + len(edges) - 1]
            np.minimum(rows, np.hstack(parts), out=rows)
        return least

    def contact_s(self, times_s: Array) -> float:
        """When, within `times_s`, the chaser first reaches the port's plane; inf if never."""
        grid = _subdivided(times_s, self.step_s)
        for index in _crossings(self._rules.port_gap(self._hill(grid))):
            start_s, end_s = grid[index : index + 2]
            while end_s - start_s > 1e-7:
                closer = np.linspace(start_s, end_s, 65)
                found = _crossings(self._rules.port_gap(self._hill(closer)))
                if not len(found):
                    break
                start_s, end_s = closer[found[0] : found[0] + 2]
            if self._rules.at_port(self._hill(np.array([start_s]))[0]):
                return float(start_s)
        return math.inf

    def _hill(self, times_s: Array) -> Array:
        states = self._path.states(times_s)
        return to_hill(states[:, 0], states[:, 1])

    def _clearances(self, arc: Flow, grid_s: Array, which: Array | slice) -> Array:
        """The least distance to each chosen obstacle's surface, in each step of the grid."""
        states = arc.states(grid_s)
        apart = states[:, 1:] - self._obstacles.offsets(grid_s, states[:, 0])[:, which]
        return closest_approach(grid_s, apart) - self._obstacles.radius_m[which]

    def _drifts(self, coast: Flow, edges_s: Array) -> Array:
        """The least clearance over each horizon, were the thrusters to die in each interval.

        A burn under way is taken to finish. Once the thrusters are dead, the horizon counts from
        that moment.
        """
        deaths_s = np.maximum(np.minimum(edges_s, self._dead_s), coast.start_s)
        horizons_s = self._obstacles.passive_safety_s[self._passive]
        least = np.empty((len(edges_s) - 1, len(horizons_s)))
        # Past the horizon after death, only the chaser's present place is left to judge.
        starts_s = np.maximum(edges_s[:-1], coast.start_s)
        for horizon_s in np.unique(horizons_s):
            ends_s = np.maximum(deaths_s[1:] + horizon_s, starts_s + 1e-6)
            between_s = np.arange(starts_s[0], ends_s[-1], self._drift_s)
            grid = np.unique(np.concatenate([starts_s, ends_s, between_s]))
            chosen = horizons_s == horizon_s
            steps = self._clearances(coast, grid, self._passive[chosen])
            windows = grid.searchsorted(np.column_stack([starts_s, ends_s]).ravel())
            least[:, chosen] = np.minimum.reduceat(np.vstack([steps, steps[-1]]), windows)[::2]
        return least

    def _path_margins(self, arc: Flow, edges_s: Array) -> Array:
        states = arc.states(_subdivided(edges_s, self._fine_s))
        hill = to_hill(states[:, 0], states[:, 1])
        steps = [_least_of_best(rule(hill, states[:, 0])) for rule in self._rules.path.values()]
        return _least_by_interval(np.column_stack(steps), edges_s)


def closest_approach(times_s: Array, apart: Array) -> Array:
    """The least distance (steps, bodies) in each step, from relative states (times, bodies, 6).

    Where the range stops closing within a step, the minimum is found on the cubic through the two
    positions and velocities. So a body of any speed is caught between the points.
    """
    position, velocity = apart[..., :3], apart[..., 3:]
    distance, closing = norm(position), dot(position, velocity) < 0
    least = np.minimum(distance[:-1], distance[1:])
    step, body = np.nonzero(closing[:-1] & ~closing[1:])
    if not len(step):
        return least
    length_s = (times_s[step + 1] - times_s[step])[:, None]
    start, chord = position[step, body], position[step + 1, body] - position[step, body]
    leaving, reaching = velocity[step, body] * length_s, velocity[step + 1, body] * length_s
    square, cube = 3 * chord - 2 * leaving - reaching, leaving + reaching - 2 * chord
    point, fraction = start, np.zeros((len(step), 1))
    for _ in range(5):
        slope = leaving + fraction * (2 * square + 3 * fraction * cube)
        straight = dot(slope, slope)
        curved = straight + dot(point, 2 * square + 6 * fraction * cube)
        change = dot(point, slope) / np.maximum(np.maximum(curved, 0.1 * straight), 1e-300)
        fraction = np.minimum(np.maximum(fraction - change[:, None], 0), 1)
        point = start + fraction * (leaving + fraction * (square + fraction * cube))
    least[step, body] = np.minimum(least[step, body], norm(point))
    return least


def _least_of_best(alternatives: Array) -> Array:
    """The least, in each step, of the larger of one or two margins that are linear across it."""
    best = np.maximum(alternatives[:, 0], alternatives[:, -1])
    least = np.minimum(best[:-1], best[1:])
    lead = alternatives[:, 0] - alternatives[:, -1]
    for step in np.flatnonzero(lead[:-1] * lead[1:] < 0):
        before, after = alternatives[step : step + 2, 0]
        swap = before + (after - before) * lead[step] / (lead[step] - lead[step + 1])
        least[step] = min(least[step], swap)
    return least


def _subdivided(edges_s: Array, step_s: float) -> Array:
    """`edges_s` with every interval cut into the same number of parts, none over `step_s`."""
    lengths = np.diff(edges_s)
    parts = math.ceil(lengths.max() / step_s)
    if parts <= 1:
        return edges_s
    inner = edges_s[:-1, None] + lengths[:, None] * (np.arange(parts) / parts)
    return np.append(inner, edges_s[-1])


def _least_by_interval(steps: Array, edges_s: Array) -> Array:
    return steps.reshape(len(edges_s) - 1, -1, steps.shape[1]).min(axis=1)


def _crossings(gap: Array) -> Array:
    return np.flatnonzero((gap[:-1] > 0) & (gap[1:] <= 0))

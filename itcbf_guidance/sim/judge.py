"""Judge the true path between samples: each rule's least margin."""

import math

import numpy as np

from ..orbit.arrays import Array, dot, norm
from ..orbit.hill import to_hill
from ..report.record import margin_unit
from ..safety.values import TIME_TOLERANCE_S
from ..scenario.model import Scenario
from .flow import Flow
from .mission import Mission
from .obstacles import Obstacles
from .rules import Rules
from .truth import ChaserPath, Latched

#: A margin further below zero than this is a violation. It is room for the integrator alone.
TOLERANCE = {"m": 1e-3, "mps": 1e-5}

# Grid steps, as angles of the orbit at periapsis. Path rules are read off the fine grid (0.22 s in
# low orbit). Distances are interpolated between the points of the other two (4.4 s and 13 s).
_FINE_RAD, _COARSE_RAD, _DRIFT_RAD = 2.5e-4, 5e-3, 1.5e-2


class Judge:
    """Margins in the order of `names`: obstacles, drifts, the path's rules, and then holds.

    A margin is infinite while its rule does not apply.
    """

    def __init__(
        self,
        scenario: Scenario,
        path: ChaserPath,
        obstacles: Obstacles,
        rules: Rules,
        mission: Mission,
    ) -> None:
        self._path, self._obstacles, self._rules, self._mission = path, obstacles, rules, mission
        orbit, e = scenario.orbit, scenario.orbit.eccentricity
        rate = 2 * math.pi / orbit.period_s * math.sqrt((1 + e) / (1 - e) ** 3)
        self._fine_s, self._drift_s = _FINE_RAD / rate, _DRIFT_RAD / rate
        self.step_s = _COARSE_RAD / rate
        dead_s = scenario.faults.thrusters_dead_at_s
        self._dead_s = math.inf if dead_s is None else dead_s
        self._passive = np.flatnonzero(obstacles.passive_safety_s)
        self._newest_drift: tuple[Flow, Flow] | None = None
        self._holds = [waypoint.name for waypoint in scenario.waypoints]
        self.names = [
            *(f"obstacle {obstacle.name}" for obstacle in scenario.obstacles),
            *(f"drift {scenario.obstacles[index].name}" for index in self._passive),
            *rules.path,
            *(f"hold {name}" for name in self._holds),
        ]

    def margins(self, times_s: Array) -> Array:
        """The least margins (intervals, names) from each of `times_s` to the next."""
        least = np.full((len(times_s) - 1, len(self.names)), np.inf)
        if not self.names:
            return least
        for start_s, end_s, arc, coast in self._path.arcs(times_s[0], times_s[-1]):
            if isinstance(arc, Latched):
                break
            first = int(times_s.searchsorted(start_s, "right")) - 1
            inner = times_s[first + 1 : times_s.searchsorted(end_s)]
            edges = np.concatenate([[start_s], inner, [end_s]])
            in_force = self._mission.in_force(edges[:-1])
            parts = [
                self._zones(arc, edges, in_force),
                self._drifts(coast, edges, in_force[:, self._passive]),
            ]
            if self._rules.path or self._holds:
                parts.append(self._path_margins(arc, edges))
            rows = least[first : first + len(edges) - 1]
            np.minimum(rows, np.hstack(parts), out=rows)
        return least

    def _clearances(self, arc: Flow, grid_s: Array, which: Array) -> Array:
        """The least distance to each chosen obstacle's surface, in each step of the grid."""
        apart = self._obstacles.apart(grid_s, arc.states(grid_s), which)
        return closest_approach(grid_s, apart) - self._obstacles.least_m[which]

    def _zones(self, arc: Flow, edges_s: Array, in_force: Array) -> Array:
        least, which = np.empty(in_force.shape), np.flatnonzero(in_force.any(axis=0))
        if len(which):
            steps = self._clearances(arc, subdivided(edges_s, self.step_s), which)
            least[:, which] = _least_by_interval(steps, edges_s)
        return np.where(in_force, least, np.inf)

    def _drifts(self, coast: Flow, edges_s: Array, in_force: Array) -> Array:
        """The least clearance over each horizon, were the thrusters to die in each interval.

        A burn under way is taken to finish. Once the thrusters are dead, the horizon counts from
        that moment.
        """
        deaths_s = np.maximum(np.minimum(edges_s, self._dead_s), coast.start_s)
        horizons_s = self._obstacles.passive_safety_s[self._passive] * in_force.any(axis=0)
        least = np.empty(in_force.shape)
        # Past the horizon after death, only the chaser's present place is left to judge.
        starts_s = np.maximum(edges_s[:-1], coast.start_s)
        for horizon_s in np.unique(horizons_s[horizons_s > 0]):
            ends_s = np.maximum(deaths_s[1:] + horizon_s, starts_s + 1e-6)
            between_s = np.arange(starts_s[0], ends_s[-1], self._drift_s)
            grid = np.unique(np.concatenate([starts_s, ends_s, between_s]))
            chosen = horizons_s == horizon_s
            steps = self._clearances(self._drift(coast, grid[0]), grid, self._passive[chosen])
            windows = grid.searchsorted(np.column_stack([starts_s, ends_s]).ravel())
            least[:, chosen] = np.minimum.reduceat(np.vstack([steps, steps[-1]]), windows)[::2]
        return np.where(in_force, least, np.inf)

    def _drift(self, coast: Flow, from_s: float) -> Flow:
        """The far future of a coast, which is flown once however many blocks ask for it."""
        if self._newest_drift is None or self._newest_drift[0] is not coast:
            self._newest_drift = coast, coast.drift(from_s)
        self._newest_drift[1].forget(from_s)
        return self._newest_drift[1]

    def _path_margins(self, arc: Flow, edges_s: Array) -> Array:
        """The path's rules, and then the holds. Nothing can hold a chaser with dead thrusters."""
        holds = np.full((len(edges_s) - 1, len(self._holds)), np.inf)
        begins_s = edges_s[:-1] + TIME_TOLERANCE_S
        stays = [
            (stay, (stay.reached_s <= begins_s) & (begins_s < min(stay.ended_s, self._dead_s)))
            for stay in self._mission.stays
            if stay.reached_s <= begins_s[-1] and stay.ended_s > begins_s[0]
        ]
        if not (stays or self._rules.path):
            return holds
        grid = subdivided(edges_s, self._fine_s)
        target, offset = arc.states(grid).swapaxes(0, 1)
        hill = to_hill(target, offset)
        for stay, held in stays:
            centre_m = self._mission.centre_m(stay, grid, target)
            room = stay.waypoint.radius_m - norm(hill[:, :3] - centre_m)
            least = _least_by_interval(_least_of_best(room[:, None])[:, None], edges_s)
            holds[held, self._holds.index(stay.waypoint.name)] = least[held, 0]
        steps = [_least_of_best(rule(hill, target)) for rule in self._rules.path.values()]
        return np.hstack([*(_least_by_interval(step[:, None], edges_s) for step in steps), holds])


def is_breach(name: str, margin: Array | float) -> Array:
    """Whether a margin is too far below zero, or is not a number at all."""
    return ~(np.asarray(margin) >= -TOLERANCE[margin_unit(name)])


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


def subdivided(edges_s: Array, step_s: float) -> Array:
    """`edges_s` with every interval cut into the same number of parts, none over `step_s`."""
    lengths = np.diff(edges_s)
    parts = math.ceil(lengths.max() / step_s)
    if parts <= 1:
        return edges_s
    inner = edges_s[:-1, None] + lengths[:, None] * (np.arange(parts) / parts)
    return np.append(inner, edges_s[-1])


def _least_by_interval(steps: Array, edges_s: Array) -> Array:
    return steps.reshape(len(edges_s) - 1, -1, steps.shape[1]).min(axis=1)

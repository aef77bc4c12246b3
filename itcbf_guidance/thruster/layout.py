"""The cheapest way for a set of thrusters to give each impulse.

The cost of a firing is its propellant plus a steep price on net torque. Both are piecewise
linear, so the impulses of unit cost bound a convex polytope, and on the cone over each of its
faces the cheapest on-times are linear in the impulse. Finding the faces once makes allocation a
look-up, and gives exact worst cases over all directions for the start-up checks.
"""

import itertools

import numpy as np
from scipy.optimize import linprog, nnls
from scipy.spatial import ConvexHull

from ..orbit.arrays import Array, cross, norm, unit
from ..scenario.model import Nozzle
from .errors import SetupError

# Impulse that is worth spending to cancel the torque of a unit impulse at the longest lever arm.
TORQUE_PRICE = 100.0
_TOLERANCE = 1e-9
_MAX_ROUNDS = 50
_KEY = ("vehicle", "thrusters")


class Layout:
    """Thrusters on the body axes. Raises SetupError unless they can push in every direction."""

    def __init__(self, nozzles: tuple[Nozzle, ...]) -> None:
        self._directions = unit(np.array([n.direction for n in nozzles], float))
        self.thrust_n = np.array([n.thrust_n for n in nozzles], float)
        self.forces_n = self._directions * self.thrust_n[:, None]

        arms = np.array([n.position_m for n in nozzles], float)
        torques = cross(arms, self._directions).T / (norm(arms).max() or 1.0)
        # Unknowns: each thruster's impulse, then a bound on the torque about each axis.
        self._cost = np.concatenate([np.ones(len(nozzles)), np.full(3, TORQUE_PRICE)])
        self._push = np.hstack([self._directions.T, np.zeros((3, 3))])
        self._twist = np.block([[torques, -np.eye(3)], [-torques, -np.eye(3)]])

        recipes, faces = self._polytope()
        edges = np.swapaxes((recipes @ self._directions)[faces], 1, 2)
        solid = np.abs(np.linalg.det(edges)) > _TOLERANCE * norm(np.swapaxes(edges, 1, 2)).prod(1)
        self._edges = edges[solid]
        self._weights = np.linalg.inv(self._edges)
        self._recipes_s = np.swapaxes((recipes / self.thrust_n)[faces[solid]], 1, 2)

    def on_times_s(self, impulse: Array) -> Array:
        """The cheapest on-times that give an impulse, in N·s on the body axes."""
        weights = self._weights @ impulse
        face = weights.min(axis=1).argmax()
        return self._recipes_s[face] @ np.maximum(weights[face], 0.0)

    def longest_unit_on_time_s(self) -> float:
        """The longest on-time that an impulse of 1 N·s needs, in the worst direction."""
        # A linear function's greatest value on a cone's unit vectors is the length of its
        # gradient's projection on that cone.
        return max(
            float(norm(edges @ nnls(edges, gradient)[0]))
            for edges, gradients in zip(self._edges, self._recipes_s @ self._weights, strict=True)
            for gradient in gradients
            if gradient.any()
        )

    def worst_impulse_error(self, on_time_errors_s: Array) -> float:
        """The largest error, in N·s, when each thruster in use is off by up to the given time."""
        worst = 0.0
        for used in np.unique(self._recipes_s.any(axis=2), axis=0):
            errors = (self.forces_n * on_time_errors_s[:, None])[used]
            signs = np.array(list(itertools.product((-1.0, 1.0), repeat=len(errors))))
            worst = max(worst, float(norm(signs @ errors).max()))
        return worst

    def _polytope(self) -> tuple[Array, Array]:
        """Each corner's impulse per thruster, and each face's three corners.

        The hull of the corners found so far is pushed out along its normals until none moves.
        """
        recipes = [self._along(axis, sign) for axis in range(3) for sign in (1, -1)]
        settled: set[tuple[float, ...]] = set()
        for _ in range(_MAX_ROUNDS):
            hull = ConvexHull(np.array(recipes) @ self._directions)
            known = len(recipes)
            for plane in hull.equations:
                if (key := tuple(plane.round(9))) in settled:
                    continue
                settled.add(key)
                recipe = self._farthest(plane[:3])
                if recipe @ self._directions @ plane[:3] + plane[3] > _TOLERANCE:
                    recipes.append(recipe)
            if len(recipes) == known:
                return np.array(recipes), hull.simplices
        raise SetupError("the layout is too irregular to allocate", path=_KEY)

    def _along(self, axis: int, sign: int) -> Array:
        found = linprog(self._cost, self._twist, np.zeros(6), self._push, sign * np.eye(3)[axis])
        if not found.success:
            name = ("+" if sign > 0 else "-") + "xyz"[axis]
            raise SetupError(
                f"no firing pushes along the body's {name} axis",
                "The thrusters must be able to push in every direction.",
                _KEY,
            )
        return _thruster_part(found.x / found.fun)

    def _farthest(self, direction: Array) -> Array:
        limits = np.vstack([self._twist, self._cost])
        return _thruster_part(linprog(-direction @ self._push, limits, np.eye(7)[6]).x)


def _thruster_part(solution: Array) -> Array:
    impulses = solution[:-3]
    return np.where(impulses > _TOLERANCE * impulses.max(), impulses, 0.0)

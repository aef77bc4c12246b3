"""Three other ways to solve the burn problem with `published` bounds, for solve_speed.py.

All take the unknowns (u, d) in the orbital plane, start from zero, and get the scaling without
which they fail. Each predicts the target and the obstacles once a solve, and only the chaser anew.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

from itcbf_guidance.laws.paper.barriers import Barrier
from itcbf_guidance.laws.paper.bounds import MAX_STABILITY_PIECES, PublishedBounds
from itcbf_guidance.laws.paper.burn import SLACK_WEIGHT
from itcbf_guidance.laws.paper.conditions import (
    FLOW_RATE_PER_S,
    JUMP_FACTOR,
    NO_IMPULSE,
    Conditions,
)
from itcbf_guidance.laws.paper.encounter import Encounter, Flight
from itcbf_guidance.laws.paper.law import PaperLaw
from itcbf_guidance.orbit.arrays import Array
from itcbf_guidance.orbit.hill import from_hill

PSI_H = Barrier().psi


def _coast(law: PaperLaw, encounter: Encounter) -> tuple[Conditions, Flight]:
    conditions = Conditions(law.scenario, law.lyapunov, encounter, burning=True)
    everything = np.arange(len(encounter.obstacles))
    return conditions, Flight(encounter, NO_IMPULSE, everything, conditions.times_s)


def integrate(mu: float, state: Array, times_s: Array) -> Array:
    def rates(_: float, state: Array) -> Array:
        position = state[:3]
        return np.concatenate([state[3:], position * (-mu / (position @ position) ** 1.5)])

    times, order = np.unique(times_s, return_inverse=True)
    path = solve_ivp(rates, (0, times[-1]), state, "DOP853", times, rtol=1e-12, atol=1e-9)
    return path.y.T[order]


def _slsqp(conditions: Conditions, terms: Callable[[Array], tuple[Array, Array]]) -> Array:
    """SLSQP on finite differences, given the stability and safety terms of a chaser's path."""
    encounter = conditions.encounter
    start, size = encounter.target + encounter.offsets[2], conditions.value**0.5

    def margins(unknowns: Array) -> Array:
        state = start.copy()
        state[3:] += unknowns[:2] @ encounter.axes[:2]
        stability, safety = terms(integrate(encounter.gravity.mu_m3ps2, state, conditions.times_s))
        return np.concatenate([(unknowns[2] - stability) / size, -safety])

    weights = np.array([1.0, 1.0, SLACK_WEIGHT])
    found = minimize(
        lambda unknowns: weights @ unknowns**2 / 2,
        np.zeros(3),
        method="SLSQP",
        constraints={"type": "ineq", "fun": margins},
        options={"eps": 1e-6},
    )
    return np.array([*found.x[:2], 0.0])


def plain_baseline(law: PaperLaw, encounter: Encounter) -> Array:
    """The paper's formulas term by term, with `solve_ivp` for every flow."""
    conditions = Conditions(law.scenario, law.lyapunov, encounter, burning=True)
    bounds, mu, matrix = conditions.bounds, encounter.gravity.mu_m3ps2, law.lyapunov.matrix
    assert isinstance(bounds, PublishedBounds)
    pieces, times = law.scenario.guidance.subintervals, conditions.times_s
    safety_step_s, flow_step_s = (conditions.span_s / n for n in (pieces, bounds.stability_pieces))
    target = integrate(mu, encounter.target, times)
    obstacles = [
        target + from_hill(target, hill) if pinned else integrate(mu, target[0] + offset, times)
        for hill, offset, pinned in zip(
            encounter.obstacles, encounter.offsets[3:], encounter.pinned, strict=True
        )
    ]

    def derivatives(state: Array) -> Array:
        position, velocity, radius = state[:3], state[3:], np.linalg.norm(state[:3])
        pull = -mu * position / radius**3
        jerk = -mu * velocity / radius**3 - 3 * pull * (position @ velocity) / radius**2
        return np.concatenate([velocity, pull, jerk])

    target_derivatives = [derivatives(state) for state in target]

    def terms(chaser: Array) -> tuple[Array, Array]:
        errors, stability, safety = chaser - target, [], []
        for node in range(pieces + 1, len(times)):
            change = derivatives(chaser[node]) - target_derivatives[node]
            error, first, second = errors[node], change[:6], change[3:]
            level = 2 * error @ matrix @ first + bounds.third_bound * flow_step_s**2 / 2
            level -= FLOW_RATE_PER_S * conditions.value
            bend = 2 * (first @ matrix @ first + error @ matrix @ second)
            stability += [level, level + bend * flow_step_s]
        values = [error @ matrix @ error for error in errors[: pieces + 1]]
        stability.append(values[0] - JUMP_FACTOR * conditions.value)
        root = max(values) ** 0.5
        for node in range(pieces):
            for path, radius in zip(obstacles, encounter.radius_m, strict=True):
                apart = chaser[node] - path[node]
                distance = np.linalg.norm(apart[:3])
                kappa, rate = radius - distance, -apart[:3] @ apart[3:] / distance
                safety.append(PSI_H(kappa, rate, bounds.OBSTACLE_CURVATURE * root, safety_step_s))
            heading = target[node, 3:] / np.linalg.norm(target[node, 3:])
            kappa, rate = errors[node, :3] @ heading, errors[node, 3:] @ heading
            safety.append(PSI_H(kappa, rate, bounds.BEHIND_CURVATURE * root, safety_step_s))
        return np.array(stability), np.array(safety)

    return _slsqp(conditions, terms)


def vectorised_baseline(law: PaperLaw, encounter: Encounter) -> Array:
    """The same, lent our vectorised terms and our closed-form flow for all but the chaser."""
    conditions, flight = _coast(law, encounter)

    def terms(chaser: Array) -> tuple[Array, Array]:
        flight.states[:, 2] = chaser
        stability, safety = conditions.terms(flight)
        return stability[:, 0], safety[:, 0]

    return _slsqp(conditions, terms)


class Ipopt:
    """The problem as one CasADi expression with exact derivatives, built once, solved by IPOPT.

    The chaser flies by one Runge-Kutta step a piece, good to micrometres at this dwell time. The
    other bodies come from our closed-form flow.
    """

    def __init__(self, law: PaperLaw) -> None:
        import casadi

        self._law, self._ca, scenario = law, casadi, law.scenario
        pieces, span_s = scenario.guidance.subintervals, scenario.timing.dwell_time_s
        plane = [0, 1, 3, 4]
        self._matrix = casadi.DM(law.lyapunov.matrix[np.ix_(plane, plane)])
        self._mu = scenario.orbit.mu_m3ps2
        bodies, nodes = 3 + len(scenario.obstacles), pieces + 1 + MAX_STABILITY_PIECES
        unknowns, value, third = casadi.SX.sym("x", 3), casadi.SX.sym("V"), casadi.SX.sym("M")
        table = casadi.SX.sym("coast", 4, nodes * bodies)
        coast = [table[:, node * bodies : (node + 1) * bodies] for node in range(nodes)]
        start = coast[0][:, 2] + casadi.vertcat(0, 0, unknowns[:2])

        stability = self._flows(start, coast[pieces + 1 :], third, span_s) - FLOW_RATE_PER_S * value
        jump = self._form(start - coast[0][:, 1]) - JUMP_FACTOR * value
        soft = (casadi.vertcat(stability, jump) - unknowns[2]) / casadi.sqrt(value)
        problem = {
            "x": unknowns,
            "p": casadi.vertcat(value, third, casadi.vec(table)),
            "f": (casadi.sumsqr(unknowns[:2]) + SLACK_WEIGHT * unknowns[2] ** 2) / 2,
            "g": casadi.vertcat(soft, self._barriers(start, coast[: pieces + 1], span_s)),
        }
        quiet = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
        options = {**quiet, "ipopt.mu_strategy": "adaptive", "ipopt.max_iter": 200}
        self._solver = casadi.nlpsol("burn", "ipopt", problem, options)

    def __call__(self, encounter: Encounter) -> Array:
        conditions, flight = _coast(self._law, encounter)
        bounds = conditions.bounds
        assert isinstance(bounds, PublishedBounds)
        assert bounds.stability_pieces == MAX_STABILITY_PIECES
        table = flight.states[..., [0, 1, 3, 4]].ravel()
        parameters = np.concatenate([[conditions.value, bounds.third_bound], table])
        found = self._solver(x0=np.zeros(3), p=parameters, ubg=0)["x"].full().ravel()
        return encounter.axes @ [*found[:2], 0.0]

    def _form(self, left: Any, right: Any = None) -> Any:
        return left.T @ self._matrix @ (left if right is None else right)

    def _rates(self, state: Any) -> Any:
        return self._ca.vertcat(state[2:], -self._mu * state[:2] / self._ca.norm_2(state[:2]) ** 3)

    def _path(self, state: Any, step_s: float, count: int) -> list[Any]:
        path = [state]
        while len(path) < count:
            first = self._rates(path[-1])
            second = self._rates(path[-1] + step_s / 2 * first)
            third = self._rates(path[-1] + step_s / 2 * second)
            fourth = self._rates(path[-1] + step_s * third)
            path.append(path[-1] + step_s / 6 * (first + 2 * second + 2 * third + fourth))
        return path

    def _flows(self, start: Any, coast: list[Any], third: Any, span_s: float) -> Any:
        ca, step_s, terms = self._ca, span_s / len(coast), []
        x = ca.SX.sym("x", 4)
        jet = ca.Function(
            "jet", [x], [self._rates(x), ca.jtimes(self._rates(x), x, self._rates(x))]
        )
        for state, bodies in zip(self._path(start, step_s, len(coast)), coast, strict=True):
            error = state - bodies[:, 1]
            first, second = (a - b for a, b in zip(jet(state), jet(bodies[:, 1]), strict=True))
            level = 2 * self._form(error, first) + third * step_s**2 / 2
            terms += [level, level + 2 * (self._form(first) + self._form(error, second)) * step_s]
        return ca.vertcat(*terms)

    def _barriers(self, start: Any, coast: list[Any], span_s: float) -> Any:
        ca, step_s, terms = self._ca, span_s / (len(coast) - 1), []
        pairs = list(zip(self._path(start, step_s, len(coast)), coast, strict=True))
        values = ca.vertcat(*(self._form(state - bodies[:, 1]) for state, bodies in pairs))
        root = ca.sqrt(ca.mmax(values))
        for state, bodies in pairs[:-1]:
            for index, obstacle in enumerate(self._law.scenario.obstacles):
                apart = state - bodies[:, 3 + index]
                distance = ca.norm_2(apart[:2])
                kappa, rate = obstacle.radius_m - distance, -ca.dot(apart[:2], apart[2:]) / distance
                terms.append(PSI_H(kappa, rate, PublishedBounds.OBSTACLE_CURVATURE * root, step_s))
            offset, heading = state - bodies[:, 0], bodies[2:, 0] / ca.norm_2(bodies[2:, 0])
            kappa, rate = ca.dot(offset[:2], heading), ca.dot(offset[2:], heading)
            terms.append(PSI_H(kappa, rate, PublishedBounds.BEHIND_CURVATURE * root, step_s))
        return ca.vertcat(*terms)

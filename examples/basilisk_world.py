"""A scenario's bodies as Basilisk spacecraft, and a verdict from their recorded states.

Gravity is built by hand: `simIncludeGravBody` and `simHelpers` reach for the internet on import.
"""

import numpy as np
from Basilisk.simulation import extForceTorque, gravityEffector, spacecraft
from Basilisk.utilities import SimulationBaseClass, macros, orbitalMotion

from itcbf_guidance.scenario import Scenario

STEP_S = 0.05
MASS_KG = 500.0
EARTH_RADIUS_M, EARTH_J2 = 6378137.0, 1.08262668e-3


class World:
    """The target, the chaser and each free-falling obstacle. States are (position, velocity)."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._sim = SimulationBaseClass.SimBaseClass()
        process = self._sim.CreateNewProcess("dynamics")
        process.addTask(self._sim.CreateNewTask("step", macros.sec2nano(STEP_S)))
        self._steps = 0
        self._planet = self._make_planet()

        orbit, elements = scenario.orbit, orbitalMotion.ClassicElements()
        elements.a, elements.e = orbit.semi_major_axis_m, orbit.eccentricity
        elements.i, elements.Omega, elements.omega, elements.f = np.radians(
            [orbit.inclination_deg, orbit.raan_deg, orbit.arg_periapsis_deg, orbit.true_anomaly_deg]
        )
        target = orbitalMotion.elem2rv(orbit.mu_m3ps2, elements)
        others = [
            orbitalMotion.hill2rv(*target, np.array(body.position_m), np.array(body.velocity_mps))
            for body in (scenario.chaser, *scenario.obstacles)
        ]
        self._bodies = [self._make_body(*state) for state in (target, *others)]
        self._force = extForceTorque.ExtForceTorque()
        self._bodies[1].addDynamicEffector(self._force)
        self._records = [body.scStateOutMsg.recorder() for body in self._bodies]
        for model in (self._force, *self._bodies, *self._records):
            self._sim.AddModelToTask("step", model)
        self._sim.InitializeSimulation()
        self._run(0, np.zeros(3))

    def inertial(self, body: int) -> tuple[np.ndarray, np.ndarray]:
        """Body 0 is the target, 1 the chaser, and the obstacles follow."""
        state = self._bodies[body].scStateOutMsg.read()
        return np.array(state.r_BN_N), np.array(state.v_BN_N)

    def hill(self, body: int) -> tuple[np.ndarray, np.ndarray]:
        return orbitalMotion.rv2hill(*self.inertial(0), *self.inertial(body))

    def fly_one_sample(self, delta_v_mps: np.ndarray) -> None:
        """Burn for one step, and coast to the next sample, under the scenario's steady push."""
        push = np.array(self._scenario.truth.acceleration_mps2)
        steps = round(self._scenario.timing.sample_period_s / STEP_S)
        self._run(1, push + delta_v_mps / STEP_S)
        self._run(steps - 1, push)

    def history(self) -> np.ndarray:
        """The Hill state of the chaser and each obstacle at every step: (steps, bodies, 2, 3)."""
        states = np.array([(record.r_BN_N, record.v_BN_N) for record in self._records])
        # orbitalMotion.rv2hill, for all steps at once.
        (r, v), offsets = states[0], states[1:] - states[0]
        rate = np.cross(r, v) / (r * r).sum(axis=1, keepdims=True)
        offsets[:, 1] -= np.cross(rate, offsets[:, 0])
        x, z = (w / np.linalg.norm(w, axis=1, keepdims=True) for w in (r, rate))
        return np.einsum("itj,bktj->tbki", [x, np.cross(z, x), z], offsets)

    def _run(self, steps: int, hill_acceleration_mps2: np.ndarray) -> None:
        if hill_acceleration_mps2.any():
            to_inertial = orbitalMotion.hillFrame(*self.inertial(0)).T
            self._force.extForce_N = MASS_KG * to_inertial @ hill_acceleration_mps2
        else:
            self._force.extForce_N = np.zeros(3)
        self._steps += steps
        self._sim.ConfigureStopTime(self._steps * macros.sec2nano(STEP_S))
        self._sim.ExecuteSimulation()

    def _make_planet(self) -> gravityEffector.GravBodyData:
        planet = gravityEffector.GravBodyData()
        planet.planetName, planet.isCentralBody = "earth", True
        planet.mu, planet.radEquator = self._scenario.orbit.mu_m3ps2, EARTH_RADIUS_M
        if self._scenario.orbit.gravity == "j2":
            field = gravityEffector.SphericalHarmonicsGravityModel()
            field.maxDeg = 2
            field.cBar = [[1.0], [0.0, 0.0], [-EARTH_J2 / np.sqrt(5), 0.0, 0.0]]
            field.sBar = [[0.0], [0.0, 0.0], [0.0, 0.0, 0.0]]
            planet.gravityModel = field
        return planet

    def _make_body(self, position_m: np.ndarray, velocity_mps: np.ndarray) -> spacecraft.Spacecraft:
        body = spacecraft.Spacecraft()
        body.hub.mHub, body.hub.r_CN_NInit, body.hub.v_CN_NInit = MASS_KG, position_m, velocity_mps
        body.gravField.gravBodies = spacecraft.GravBodyVector([self._planet])
        return body


class Port:
    """The docking port's geometry and rules."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._corridor = scenario, scenario.constraints.corridor
        self._axis = np.array(self._corridor.axis) / np.linalg.norm(self._corridor.axis)
        self._position_m = np.array(scenario.goal.position_m)

    def reached(self, position_m: np.ndarray) -> np.ndarray:
        """Whether positions are behind the port's plane, within the corridor's range."""
        offset = position_m - self._position_m
        near = np.linalg.norm(offset, axis=-1) < self._corridor.range_m
        return near & (offset @ self._axis <= 0)

    def margins(self, history: np.ndarray) -> dict[str, float]:
        """The least margin of each rule until contact, in m or m/s. Below zero is a violation."""
        goal, limit = self._scenario.goal, self._scenario.constraints.speed_limit
        touching = np.flatnonzero(self.reached(history[:, 0, 0]))
        history = history[: touching[0] + 1] if touching.size else history
        positions, velocities = history[:, 0, 0], history[:, 0, 1]
        along, across = self._split(positions - self._position_m)
        distance = np.hypot(along, across)

        width = goal.position_tolerance_m + along * np.tan(
            np.radians(self._corridor.half_angle_deg)
        )
        found = {"corridor": np.maximum(width - across, distance - self._corridor.range_m)}
        for index, obstacle in enumerate(self._scenario.obstacles, start=1):
            gap = np.linalg.norm(positions - history[:, index, 0], axis=1)
            found[f"obstacle {obstacle.name}"] = gap - obstacle.radius_m
        if limit:
            allowed = limit.at_goal_mps + limit.slope_per_s * distance
            found["speed limit"] = allowed - np.linalg.norm(velocities, axis=1)
        if touching.size:
            opening, sideways = self._split(velocities[-1])
            slowest, fastest = goal.closing_speed_mps
            found["contact offset"] = goal.position_tolerance_m - across[-1]
            found["contact closing speed"] = min(-opening - slowest, fastest + opening)
            found["contact lateral speed"] = goal.speed_tolerance_mps - sideways
        return {name: float(np.min(margin)) for name, margin in found.items()}

    def _split(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        along = vectors @ self._axis
        return along, np.linalg.norm(vectors - along[..., None] * self._axis, axis=-1)

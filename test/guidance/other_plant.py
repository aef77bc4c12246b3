"""A plant that shares nothing with `sim/`: Runge–Kutta in inertial space, around guidance."""

import math
from dataclasses import dataclass, field

import numpy as np

from itcbf_guidance import Fix, Guidance, Tracks, load_scenario

#: The last 60 m of `station_docking`.
CORRIDOR = ["chaser.position_m=[0,-80,0]", "chaser.velocity_mps=[0,0,0]", "timing.duration_s=900"]


def docking(*more):
    return load_scenario("station_docking", [*CORRIDOR, *more])


def axes_of(target):
    (x, y, z), (u, v, w) = target[:3].tolist(), target[3:].tolist()
    h = np.array([y * w - z * v, z * u - x * w, x * v - y * u])
    radius, size = math.hypot(x, y, z), math.hypot(*h)
    (a, b, c), (d, e, f) = (x / radius, y / radius, z / radius), h / size
    return np.array(
        [[a, b, c], [e * c - f * b, f * a - d * c, d * b - e * a], [d, e, f]]
    ), size / radius**2


@dataclass
class Flight:
    """What happened. `spoil(plant, fix, tracks)` may return other inputs, or meddle."""

    scenario: object
    spoil: object = None
    seed: int = 0
    reports: bool = True
    rebound_mps: float | None = None
    push_mps2: tuple = (0, 0, 0)
    target_push_mps2: tuple = (0, 0, 0)
    nominal: object = None
    decisions: list = field(default_factory=list)
    states: list = field(default_factory=list)
    contacts: list = field(default_factory=list)

    def __post_init__(self):
        self.guidance, self.time_s, self.latched = Guidance(self.scenario), 0.0, False
        self.random = np.random.default_rng(self.seed)
        self.bodies = np.zeros((2 + len(self.scenario.obstacles), 6))
        self.bodies[0] = self.scenario.orbit.target_state()
        for row, body in enumerate([self.scenario.chaser, *self.scenario.obstacles], 1):
            self.place(row, body.position_m + body.velocity_mps)

    def place(self, row, hill):
        axes, rate = axes_of(self.bodies[0])
        x, y, z, u, v, w = hill
        self.bodies[row] = np.append([x, y, z] @ axes, [u - rate * y, v + rate * x, w] @ axes)

    def hill(self):
        axes, rate = axes_of(self.bodies[0])
        states = (self.bodies[1:].reshape(-1, 3) @ axes.T).reshape(-1, 6)
        states[:, 3:5] += rate * states[:, [1, 0]] * (1, -1)
        for row, zone in enumerate(self.scenario.obstacles, 1):
            if zone.motion == "hill_fixed":
                states[row] = *zone.position_m, 0, 0, 0
        return states

    def kick(self, row, delta_v):
        """An impulse on the Hill axes; row 0 is the target."""
        change = np.asarray(delta_v, float) @ axes_of(self.bodies[0])[0]
        self.bodies[row, 3:] += change
        if row == 0:
            self.bodies[1:, 3:] -= change

    def ball(self, radius):
        direction = self.random.normal(size=3)
        return 0.999 * radius * self.random.random() ** (1 / 3) * direction / math.hypot(*direction)

    @property
    def errors(self):
        visits = self.last.mission.visits if self.decisions else ()
        return self.scenario.errors_after(len({v.name for v in visits if v.left_s is not None}))

    def noise(self, state):
        errors, range_m = self.errors, math.hypot(*state[:3])
        return np.append(
            self.ball(errors.position_m + errors.position_fraction * range_m),
            self.ball(errors.velocity_mps + errors.velocity_per_s * range_m),
        )

    def fly(self, until_s, stop=lambda flight: False):
        while self.time_s <= until_s and not (self.decisions and stop(self)):
            self._sample()
        return self

    @property
    def last(self):
        return self.decisions[-1]

    def between(self, start_s, end_s=math.inf):
        return [decision for decision in self.decisions if start_s <= decision.time_s < end_s]

    def fuel_mps(self, start_s=0):
        return sum(math.hypot(*decision.delta_v_mps) for decision in self.between(start_s))

    def said(self, text):
        """When an alert with this text first came; None if none did."""
        times = (d.time_s for d in self.decisions if any(text in alert for alert in d.alerts))
        return next(times, None)

    def corridor_margins_m(self):
        goal, corridor = self.scenario.goal, self.scenario.constraints.corridor
        offsets = np.array(self.states)[:, 0, :3] - goal.position_m
        along = offsets @ corridor.axis
        across = np.linalg.norm(offsets - np.outer(along, corridor.axis), axis=1)
        width = goal.position_tolerance_m + along * math.tan(math.radians(corridor.half_angle_deg))
        return np.maximum(width - across, np.linalg.norm(offsets, axis=1) - corridor.range_m)

    def clearances_m(self, index=0):
        states = np.array(self.states)
        apart = np.linalg.norm(states[:, 0, :3] - states[:, 1 + index, :3], axis=1)
        return apart - self.scenario.obstacles[index].radius_m

    def _sample(self):
        scenario, states = self.scenario, self.hill()
        self.states.append(states)
        fix = Fix(self.time_s, states[0] + self.noise(states[0]))
        pinned = [zone.motion == "hill_fixed" for zone in scenario.obstacles]
        radii = [zone.radius_m for zone in scenario.obstacles]
        tracks = Tracks(self.time_s, states[1:], radii, hill_fixed=pinned)
        if self.spoil:
            fix, tracks = self.spoil(self, fix, tracks) or (fix, tracks)
        nominal = self.nominal(self.time_s, fix) if self.nominal else None
        decision = self.guidance.step(self.time_s, fix, tracks, nominal)
        self.decisions.append(decision)
        if decision.burns:
            errors, size = self.errors, math.hypot(*decision.delta_v_mps)
            error = self.ball(errors.impulse_mps + errors.impulse_fraction * size)
            self.kick(1, decision.delta_v_mps + error)
            if self.reports:
                self.guidance.report_fired(self.time_s, decision.delta_v_mps)
        self._advance(scenario.timing.sample_period_s)
        self._meet_port(states[0])

    def _advance(self, step_s):
        axes, gravity = axes_of(self.bodies[0])[0], self.scenario.orbit.field
        push, target_push = self.push_mps2 @ axes, self.target_push_mps2 @ axes

        def rates(bodies):
            positions = bodies[:, :3].copy()
            positions[1:] += positions[0]
            pull = gravity.acceleration(positions)
            pull[0] += target_push
            pull[1] += push
            pull[1:] -= pull[0]
            return np.hstack([bodies[:, 3:], pull])

        first = rates(self.bodies)
        second = rates(self.bodies + step_s / 2 * first)
        third = rates(self.bodies + step_s / 2 * second)
        fourth = rates(self.bodies + step_s * third)
        self.bodies = self.bodies + step_s / 6 * (first + 2 * second + 2 * third + fourth)
        self.time_s += step_s

    def _meet_port(self, before):
        goal, corridor = self.scenario.goal, self.scenario.constraints.corridor
        if not goal.closing_speed_mps:
            return
        axis, state = np.array(corridor.axis), self.hill()[0]
        gaps = (np.array([before[:3], state[:3]]) - goal.position_m) @ axis
        near = math.dist(state[:3], goal.position_m) < corridor.range_m / 2
        if not self.latched and gaps[0] > 0 >= gaps[1] and near:
            self.contacts.append((self.time_s, state))
            self.latched = self.rebound_mps is None
            if not self.latched:
                self.place(
                    1, np.append(state[:3] + (1e-6 - gaps[1]) * axis, self.rebound_mps * axis)
                )
        if self.latched:
            touched = self.contacts[-1][1][:3]
            self.place(1, np.append(touched - (touched - goal.position_m) @ axis * axis, [0, 0, 0]))

"""The end of a plan: the states that count as arriving, as linear constraints."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ...orbit.arrays import Array, norm, perpendiculars, unit
from ...safety.situation import Situation
from ...scenario.model import Goal

#: Faces of a polytope whose corners are within 1.24 of the radius of its faces.
_FACES = np.vstack(
    [np.eye(3), -np.eye(3), unit(np.array([*itertools.product((-1.0, 1.0), repeat=3)]))]
)
#: The part of the largest impulse that a retreat can count on, since it must also steer.
_BRAKING_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class Arrival:
    """At `time_s`, just after any burn, normals·(state − `state`) ≥ −limits.

    A plan aims within the narrower `widths`.
    """

    goal: Goal
    time_s: float
    state: Array
    normals: Array
    widths: Array
    limits: Array

    @classmethod
    def at(cls, situation: Situation, goal: Goal, time_s: float) -> "Arrival":
        """Aim well inside the goal's tolerances, leaving the rest to the errors."""
        scenario, position = situation.scenario, np.array(goal.position_m)
        errors = scenario.errors
        distance = float(norm(position - errors.range_from_m))
        position_m = _share(
            goal.position_tolerance_m, errors.position_m, errors.position_fraction * distance
        )
        speed_mps = _share(
            goal.speed_tolerance_mps, errors.velocity_mps, errors.velocity_per_s * distance
        )
        faces, velocity = _FACES, np.array(goal.velocity_mps)
        widths = np.repeat([position_m, speed_mps], len(faces))
        limits = 1.6 * widths
        if time_s <= situation.opportunity_s:
            # No burn can change the position now, and no later error has to be allowed for.
            limits[: len(faces)] = 2.2 * position_m
        if goal.closing_speed_mps and scenario.constraints.corridor:
            axis = unit(np.array(scenario.constraints.corridor.axis))
            low, high = goal.closing_speed_mps
            if limit := scenario.constraints.speed_limit:
                high = max(low, min(high, 0.9 * limit.at_goal_mps))
            velocity = -axis * (low + high) / 2
            frame = np.array([axis, *perpendiculars(axis)])
            faces = np.vstack([frame, -frame])
            early_m = float(norm(velocity)) * scenario.timing.sample_period_s / 2

            # A slanted last leg would turn doubt about the time of contact into an offset.
            square_mps = min(speed_mps, 0.03 * float(norm(velocity)))

            def box(along_m: float, across_m: float, closing: float, sideways: float) -> Array:
                return np.repeat(
                    [[along_m, across_m, across_m], [closing, sideways, sideways]], 2, 0
                )

            widths = box(early_m, 0.2 * position_m, 0.15 * (high - low), square_mps).ravel()
            limits = box(4 * early_m, position_m, 0.35 * (high - low), 1.3 * speed_mps).ravel()
        blank = np.zeros_like(faces)
        normals = np.block([[faces, blank], [blank, faces]])
        return cls(goal, time_s, np.concatenate([position, velocity]), normals, widths, limits)

    @property
    def by_contact(self) -> bool:
        return self.goal.closing_speed_mps is not None

    def final_coast_s(self, situation: Situation) -> float:
        """How long before contact the last burn must come, for a retreat to be possible after."""
        scenario, speed = situation.scenario, float(norm(self.state[3:]))
        errors, timing = scenario.errors, scenario.timing
        doubt = errors.position_m + errors.position_fraction * float(norm(self.state[:3]))
        doubt += (errors.velocity_mps + errors.impulse_mps) * timing.dwell_time_s
        braking = float(situation.burn_timing.duration_s(3 * speed))
        # A weak thruster takes several burns to stop, and the chaser closes in between them.
        each = _BRAKING_SHARE * scenario.thruster.max_impulse_mps / speed
        more = max(math.ceil(1 / each) - 1, 0)
        if more:
            braking += timing.dwell_time_s * more * (1 - each * (more + 1) / 2)
        return timing.dwell_time_s + 3 * timing.sample_period_s + 4 * doubt / speed + braking

    def last_safe_abort_s(self, situation: Situation) -> float:
        """Until this time, the law keeps a certified retreat behind every action."""
        scenario, speed = situation.scenario, float(norm(self.state[3:]))
        burns = max(1, math.ceil(2 * speed / scenario.thruster.max_impulse_mps))
        stopping = self.final_coast_s(situation) + (burns - 1) * scenario.timing.dwell_time_s
        return situation.on_grid(self.time_s - stopping, up=False)


def is_reached(situation: Situation, goal: Goal) -> bool:
    """Whether the chaser is within both tolerances for every error."""
    miss, estimate = situation.state - (*goal.position_m, *goal.velocity_mps), situation.estimate
    return bool(
        norm(miss[:3]) + estimate.position_error_m <= goal.position_tolerance_m
        and norm(miss[3:]) + estimate.velocity_error_mps <= goal.speed_tolerance_mps
        and not goal.closing_speed_mps
    )


def _share(tolerance: float, *errors: float) -> float:
    return max(0.45 * (tolerance - sum(errors)), 0.1 * tolerance)

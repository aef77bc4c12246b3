"""The end of a plan: the states that count as arriving, and how the tolerances are shared out."""

from dataclasses import dataclass

import numpy as np

from ...orbit.arrays import Array, norm, perpendiculars, unit
from ...safety.situation import Situation
from ...scenario.model import Goal
from .dispersion import final_miss, navigation_bounds

#: A box in the unit ball reaches this far along its length. To hold a point that is further out,
#: but not beyond the last figure, it grows longer and thinner.
_USUAL, _LONGEST, _BEYOND = 0.8, 0.995, 1.1
#: How far into that box a plan aims. The rest is for the error of the linear model.
_AIM = 0.75
#: The part of what navigation leaves that the burns' errors get. At a goal beside a constraint they
#: count twice, as room and as miss, and the aim gets the rest.
_BURNS_SHARE = 0.3
#: However poor the navigation, a plan is given this part of a tolerance to work in.
_LEAST_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Arrival:
    """To be at `state` at the sample `time_s`, with no burn after `last_burn_s`.

    Each pair is for position and for velocity.
    allowed: the estimate's miss at which the arrival can still be proved.
    aimed: the miss that a plan may take on purpose, to save fuel.
    burn_budget: the miss that the burns' errors may add.
    """

    goal: Goal
    time_s: float
    last_burn_s: float
    state: Array
    allowed: Array
    aimed: Array
    burn_budget: Array

    @classmethod
    def at(cls, situation: Situation, goal: Goal, time_s: float, proved: bool = True) -> "Arrival":
        """An arrival that guidance can prove; or, if not `proved`, one that is merely likely."""
        errors, dwell = situation.scenario.errors, situation.scenario.timing.dwell_time_s
        state = np.array([*goal.position_m, *goal.velocity_mps], float)
        tolerances = np.array([goal.position_tolerance_m, goal.speed_tolerance_mps])
        bounds = np.array(navigation_bounds(situation, state[:3]))
        allowed = np.maximum(tolerances - bounds, _LEAST_SHARE * tolerances)
        # The position is last steered a dwell before the end, and the velocity at the end.
        noise_mps = bounds[1] + errors.impulse_mps
        noise = np.array([(noise_mps + errors.acceleration_mps2 * dwell / 2) * dwell, noise_mps])
        spare = np.maximum(allowed - noise, _LEAST_SHARE * tolerances)
        worst_mps = errors.impulse_fraction * min(situation.scenario.thruster.max_impulse_mps, 1e9)
        budget = _BURNS_SHARE * spare
        aimed = _AIM * (spare - 2 * np.minimum(budget, worst_mps * np.array([dwell, 1.0])))
        last_burn_s = situation.on_grid(time_s - _settle_s(situation, time_s))
        allowed = allowed if proved else tolerances
        return cls(goal, time_s, last_burn_s, state, allowed, aimed, budget)

    def faces(self, miss: Array) -> tuple[Array, Array, Array]:
        """Normals (12, 6) of boxes about `state`, and their allowed and their aimed half-widths.

        A box has far fewer faces than a fair model of a ball. It is laid along `miss`, that of
        the first guess, since that is the direction in which the tolerance is of use.
        """
        along = unit(miss.reshape(2, 3))
        across = perpendiculars(along)[0]
        frames = np.stack([along, across, np.cross(along, across)], axis=1)
        normals = np.zeros((6, 6))
        normals[:3, :3], normals[3:, 3:] = frames
        distances = norm(miss.reshape(2, 3))
        allowed = _box(self.allowed, distances)
        aimed = np.minimum(_box(self.aimed, distances), allowed)
        return np.vstack([normals, -normals]), np.tile(allowed, 2), np.tile(aimed, 2)

    def miss_per_mps(self, situation: Situation, times_s: Array) -> Array:
        """The miss (2, n) left by the error of each m/s that is fired at these times."""
        return final_miss(situation, self.last_burn_s - times_s, self.time_s - self.last_burn_s)


def is_reached(situation: Situation, goal: Goal) -> bool:
    """Whether the chaser is within both tolerances for every error."""
    miss, estimate = situation.state - (*goal.position_m, *goal.velocity_mps), situation.estimate
    return bool(
        norm(miss[:3]) + estimate.position_error_m <= goal.position_tolerance_m
        and norm(miss[3:]) + estimate.velocity_error_mps <= goal.speed_tolerance_mps
        and not goal.closing_speed_mps
    )


def _box(radii: Array, distances: Array) -> Array:
    """Half-widths (6,) of a box in each of two balls, that hold points so far along them."""
    out = distances / radii
    length = np.where(out < _BEYOND, np.clip(out, _USUAL, _LONGEST), _USUAL)
    width = np.sqrt((1 - length**2) / 2)
    return (radii * np.array([length, width, width])).T.ravel()


def _settle_s(situation: Situation, time_s: float) -> float:
    """Guidance sees an arrival at a sample after the last burn is over, if the run has one."""
    timing = situation.scenario.timing
    burning_s = situation.burn_timing.longest_s(situation.scenario)
    settle_s = situation.on_grid(max(timing.sample_period_s, burning_s))
    last_chance = time_s <= timing.duration_s < time_s + settle_s
    return 0.0 if last_chance or time_s - settle_s < situation.opportunity_s else settle_s

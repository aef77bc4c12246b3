"""The safe burn nearest to a given one, by a search of fixed size over a rollout."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..orbit.arrays import Array, norm, perpendiculars, unit
from ..scenario.model import Thruster
from .candidates import DIRECTIONS, flyable
from .rollout import COAST, STOP, Rollout

#: A search allows for the errors this many times over; if the gate refuses, then the next.
CAUTIONS = (1.1, 2.0)
#: A metre of margin short costs as much as this many m/s, so any safe burn beats any other.
_SHORTFALL_PRICE, _UNSAFE_MPS = 1e3, 1e6
#: A continuation is seldom flown, so its fuel only breaks ties.
_FUEL_WEIGHT = 1e-3
#: The first sweep tries this many ways to go on, and each of the rounds after it this many.
_SWEEP_WAYS, _ROUND_WAYS, _ROUNDS = 6, 2, 6
#: The sweep tries these parts of the way from the nominal burn to none, and to a full stop. It also
#: tries shells about the nominal burn, at these parts of its distance from a stop.
_SHELLS = (0.15, 0.5)
_SHARES = np.linspace(0.0, 1.0, 9)[:, None]
#: The rounds' step starts at this part of that distance. It narrows less after a full step.
_FIRST_STEP, _NARROWING, _SLOW_NARROWING = 0.25, 3.0, 1.5
_TURNS = np.arange(8) * (np.pi / 4)
#: A round turns the line from the nominal burn by a step, and comes nearer by these parts of one.
_ADVANCES = np.array([0.01, 0.05, 0.15, 0.4, 1.0])


@dataclass(frozen=True, eq=False)
class Candidate:
    """A burn now and a way to go on, with the rollout's opinion of them."""

    impulse_mps: Array
    way: int
    margin_m: float
    cost: float


def continued(rollout: Rollout, impulse_mps: Array) -> Candidate:
    """The thriftiest way to go on after this very burn; if none seems safe, the least unsafe."""
    return _best(rollout, impulse_mps, _FUEL_WEIGHT, impulse_mps[None], rollout.ways)[0]


def nearest_safe(
    rollout: Rollout, nominal_mps: Array, thruster: Thruster, fuel_weight: float = _FUEL_WEIGHT
) -> Candidate:
    """The burn nearest to `nominal_mps` that seems safe; if none does, the least unsafe.

    Each m/s of the later burns counts as `fuel_weight` of distance.
    """
    best_of = partial(_best, rollout, nominal_mps, fuel_weight)
    takeovers = flyable(rollout.takeovers(), thruster)
    allowed, stop = flyable(nominal_mps, thruster), takeovers[STOP]
    margins, _ = rollout.judge(np.array([allowed, np.zeros(3), stop]), rollout.ways)
    # The best way after each of those three burns, then the second best, and so on.
    ranked = np.argsort(-margins, axis=1, kind="stable").T.ravel()
    ways = np.array(list(dict.fromkeys([COAST, *ranked.tolist()]))[:_SWEEP_WAYS])
    span_mps = max(float(norm(allowed - stop)), float(norm(takeovers[-1] - stop)))
    trials = [allowed + share * span_mps * DIRECTIONS for share in _SHELLS]
    trials += [_SHARES * allowed, stop + _SHARES * (allowed - stop), takeovers]
    best, costs = best_of(flyable(np.vstack(trials), thruster), ways)
    ways, step_mps = ways[np.argsort(costs, kind="stable")[:_ROUND_WAYS]], _FIRST_STEP * span_mps
    for _ in range(_ROUNDS):
        around = flyable(_around(best.impulse_mps, nominal_mps, step_mps), thruster)
        found, _ = best_of(around, ways)
        far = norm(found.impulse_mps - best.impulse_mps) > step_mps * (1 - _ADVANCES[1])
        step_mps /= _SLOW_NARROWING if far else _NARROWING
        best = found
    return best


def _around(best: Array, nominal: Array, step_mps: float) -> Array:
    """Burns about `best`: on every side, and on spheres about `nominal` that are a little nearer.

    On the edge of the safe set, few of a fixed pattern's directions are both safe and nearer.
    """
    distance, away = float(norm(best - nominal)), unit(best - nominal)
    first, second = perpendiculars(away)
    sideways = np.outer(np.cos(_TURNS), first) + np.outer(np.sin(_TURNS), second)
    lines = np.vstack([away, unit(distance * away + step_mps * sideways)])
    radii = np.maximum(distance - step_mps * _ADVANCES, 0.0)
    nearer = nominal + (radii[:, None, None] * lines).reshape(-1, 3)
    return np.vstack([best, best + step_mps * DIRECTIONS, nearer])


def _best(
    rollout: Rollout, nominal: Array, fuel_weight: float, impulses: Array, ways: Array
) -> tuple[Candidate, Array]:
    """The best of the burns (k, 3) with any of the ways, and the least cost with each way."""
    margins, fuel_mps = rollout.judge(impulses, ways)
    costs = norm(impulses - nominal)[:, None] + fuel_weight * fuel_mps
    costs = np.where(margins >= 0, costs, costs + _UNSAFE_MPS - _SHORTFALL_PRICE * margins)
    row, column = np.unravel_index(np.argmin(costs), costs.shape)
    margin_m, cost = float(margins[row, column]), float(costs[row, column])
    return Candidate(impulses[row], int(ways[column]), margin_m, cost), costs.min(axis=0)

"""The `filter` law: someone else's controller, changed only as far as safety demands.

Every search here is of a fixed size, and a step puts only a few proposals to the gate, so that a
step's time is bounded. If the gate takes none, the schedule that it already holds is flown.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ..orbit.arrays import Array, norm, unit
from ..safety.situation import Situation
from ..safety.values import Schedule
from .base import Proposal
from .candidates import flyable
from .continuation import LASTING_ORBITS, review_window_s
from .nearest import CAUTIONS, Candidate, continued, nearest_safe
from .rollout import Rollout

_SAFE = "the nominal command is safe"
_CLIPPED = "the nominal command was brought into the thruster's range"
_NEAREST = "the nominal command is unsafe: flying the nearest safe one"
_REFUSED = "the nominal command is unsafe: coasting"
_UNASKED = "a coast is unsafe: burning unasked"

#: The most proposals in one step. Each costs the gate a certification.
MOST_PROPOSALS = 5
#: The rollout takes the errors a little larger than the gate does. So the gate is still asked
#: about a nominal burn that would seem safe with this part of them.
_HOPEFUL = 0.4
#: A coast's review is sought at these parts of the time from the soonest to the latest.
_REVIEW_SHARES = (1.0, 0.4, 0.15, 0.0)
#: Burning unasked, later fuel counts this many times over, or the burn would be put off for ever.
_HASTE = 2.0
#: The proof of contact goes on until this many times the position error is through the port,
#: and this much more for a flight with no errors at all.
_THROUGH, _THROUGH_M = 1.2, 1e-3


class FilterLaw:
    """Flies `situation.nominal_mps` if the gate accepts it, and else the nearest that it does."""

    looks_ahead = True
    in_background = False

    def propose(self, situation: Situation) -> Iterator[Proposal]:
        ready, nominal = situation.opportunity_s <= situation.time_s, situation.nominal_mps
        nominal = nominal if ready and nominal is not None else np.zeros(3)
        return itertools.islice(guarded(situation, nominal), MOST_PROPOSALS)


def guarded(situation: Situation, nominal_mps: Array) -> Iterator[Proposal]:
    """A burn now, or a coast if it is zero, and then whatever seems safe, the nearest first."""
    thruster, size = situation.scenario.thruster, float(norm(nominal_mps))
    allowed, reason = nominal_mps, _SAFE
    if size and not thruster.min_impulse_mps <= size <= thruster.max_impulse_mps:
        allowed, reason = flyable(nominal_mps, thruster), _CLIPPED
    coasted = not allowed.any()
    if coasted:
        yield from _coasts(situation, reason)
    if situation.opportunity_s > situation.time_s:
        return
    rested_s = situation.on_grid(situation.time_s + situation.scenario.timing.dwell_time_s)
    rollout = Rollout(situation, rested_s, size)
    if allowed.any():
        yield from _unchanged(situation, rollout, allowed, reason)
    if not size:
        yield from _lasting(situation, rollout)
    for caution in CAUTIONS:
        found = nearest_safe(rollout.with_caution(caution), nominal_mps, thruster)
        nearer = found.margin_m >= 0 and norm(found.impulse_mps - nominal_mps) < size
        if not (nearer or coasted):
            coasted = True
            yield from itertools.islice(_coasts(situation, _REFUSED), 1)
        if found.impulse_mps.any():
            yield _proposal(rollout, found, _NEAREST if size else _UNASKED)
    if not coasted:
        yield from _coasts(situation, _REFUSED)


def _lasting(situation: Situation, rollout: Rollout) -> Iterator[Proposal]:
    """The start of the cheapest way to stay safe for most of an orbit, if it seems safe at all.

    The least burn that survives the look-ahead alone can leave the chaser drifting faster, so that
    each burn calls for a larger one.
    """
    scenario = situation.scenario
    longer = Rollout(situation, rollout.review_s, span_s=LASTING_ORBITS * scenario.orbit.period_s)
    longer = longer.with_caution(CAUTIONS[0])
    impulse_mps = nearest_safe(longer, np.zeros(3), scenario.thruster, _HASTE).impulse_mps
    if impulse_mps.any() and (found := continued(rollout, impulse_mps)).margin_m >= 0:
        yield _proposal(rollout, found, _UNASKED)


def _proposal(rollout: Rollout, candidate: Candidate, reason: str) -> Proposal:
    schedule = rollout.schedule(candidate.impulse_mps, candidate.way)
    return Proposal(schedule, rollout.review_s, reason)


def _coasts(situation: Situation, reason: str) -> Iterator[Proposal]:
    """The longest coast that seems to have a continuation, and then the shortest."""
    now, still = situation.time_s, np.zeros(3)
    period = situation.scenario.timing.sample_period_s
    soonest_s = situation.on_grid(max(now + period, situation.opportunity_s))
    span_s = max(now + review_window_s(situation) - soonest_s, 0.0)
    reviews = (situation.on_grid(soonest_s + share * span_s) for share in _REVIEW_SHARES)
    for review_s in dict.fromkeys(time_s for time_s in reviews if time_s > soonest_s):
        rollout = Rollout(situation, review_s)
        if (found := continued(rollout, still)).margin_m >= 0:
            yield _proposal(rollout, found, reason)
            break
    yield from _unchanged(situation, Rollout(situation, soonest_s), still, reason)


def _unchanged(
    situation: Situation, rollout: Rollout, impulse_mps: Array, reason: str
) -> Iterator[Proposal]:
    """A burn or a coast with a continuation or, if it leaves no retreat, with good contact."""
    found = continued(rollout, impulse_mps)
    if found.margin_m >= 0 or continued(rollout.with_caution(_HOPEFUL), impulse_mps).margin_m >= 0:
        yield _proposal(rollout, found, reason)
    if by_s := _contact_s(situation, rollout, impulse_mps):
        yield Proposal(
            Schedule.single(situation.time_s, impulse_mps), by_s, reason, contact_by_s=by_s
        )


def _contact_s(situation: Situation, rollout: Rollout, impulse_mps: Array) -> float | None:
    """When the hindmost possible chaser is through the port, if the contact seems a good one."""
    goal, corridor = situation.scenario.goal, situation.scenario.constraints.corridor
    if not (goal.closing_speed_mps and corridor):
        return None
    axis, (states, error_m) = unit(np.array(corridor.axis)), rollout.path(impulse_mps)
    offsets = states[:, :3] - goal.position_m
    short_m = offsets @ axis + _THROUGH * error_m + _THROUGH_M
    through = int(np.argmax(short_m < 0))
    if not through:
        return None
    share = short_m[through - 1] / (short_m[through - 1] - short_m[through])
    offset = offsets[through - 1] + share * (offsets[through] - offsets[through - 1])
    aside_m, closing_mps = norm(offset - (offset @ axis) * axis), -states[through, 3:] @ axis
    low, high = goal.closing_speed_mps
    if aside_m > goal.position_tolerance_m or not low < closing_mps < high:
        return None
    before_s, after_s = rollout.times_s[through - 1 : through + 1]
    return float(before_s + share * (after_s - before_s))

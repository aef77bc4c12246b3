"""Correcting a small miss with two burns that are planned already, and no search.

Every burn of a cheapest plan lies along the primer vector. So any small change of them that ends in
the same state costs the same, to first order, and the plan need only be rejoined.
"""

import numpy as np

from ...orbit.arrays import Array, norm
from ...safety.situation import Situation
from ...safety.values import Schedule
from .room import largest_burn_mps, smallest_burn_mps

#: A change δ across a burn u wastes δ²/2u. In all, this part of the two burns may be wasted.
_MOST_WASTE = 0.004


def trimmed(situation: Situation, burns: Schedule, drift: Array) -> Schedule | None:
    """`burns`, with the first changed to undo the Hill state's present `drift` by the second.

    None if that would waste fuel, or leave the thruster's range.
    """
    if len(burns) < 2:
        return None
    frames = situation.reference.frames(np.append(situation.time_s, burns.times_s[:2]))
    drift, flow = frames.basis[1] @ frames.inverse[0] @ drift, frames.basis[2] @ frames.inverse[1]
    first = -np.linalg.lstsq(flow[:3, 3:], flow[:3] @ drift, rcond=None)[0]
    changes = np.array([first, -flow[3:] @ drift - flow[3:, 3:] @ first])
    impulses = burns.impulses_mps.copy()
    planned_mps = norm(impulses[:2])
    along_mps = (changes * impulses[:2]).sum(axis=1) / planned_mps
    impulses[:2] += changes
    sizes_mps = norm(impulses[:2])
    wasted_mps = (sizes_mps - planned_mps - along_mps).sum()
    # A burn that grows much would have more error than the plan left room for.
    grown = (sizes_mps > 2 * planned_mps).any() or wasted_mps > _MOST_WASTE * planned_mps.sum()
    flyable = smallest_burn_mps(situation) <= sizes_mps.min()
    flyable &= sizes_mps.max() <= largest_burn_mps(situation)
    return Schedule(burns.times_s, impulses) if flyable and not grown else None

"""One hop along the corridor: the burn that starts it, and how long it may last."""

import math

import numpy as np

from ...orbit.arrays import Array, norm
from ...safety.situation import Situation
from .approach import USABLE, Approach

#: The parts of the cone's radius that a hop's bow, and the errors that grow over it, may take.
#: Longer hops need fewer burns and, on the V-bar, less fuel.
BOW_SHARE, _ERROR_SHARE = 0.4, 0.2
#: The part of the largest impulse that turning one hop into the next may take.
TURN_SHARE = 0.5
#: The part of the thrust that removing an offset from the axis may take.
STEERING_SHARE = 0.35
#: No hop is longer than this angle of the orbit, beyond which its arc is no parabola.
_LONGEST_RAD = 0.5
#: Keeps rounding from carrying a burn out of the thruster's range.
_INSIDE = 1e-9


class Hop:
    """The linear flow for `length_s` from a Hill `state` at `time_s`, under one burn then."""

    def __init__(
        self, situation: Situation, approach: Approach, time_s: float, state: Array, length_s: float
    ) -> None:
        frames = situation.reference.frames(np.array([time_s, time_s + length_s]))
        transition = frames.basis[1] @ frames.inverse[0]
        self._approach, self._effect = approach, transition[:, 3:]
        self._coast = transition @ state

    def end(self, impulse_mps: Array) -> Array:
        """The Hill state at the end of the hop."""
        return self._coast + self._effect @ impulse_mps

    def aim(self, target_m: Array) -> Array:
        """The burn that ends the hop at a position, however large or small it is."""
        return np.linalg.solve(self._effect[:3], target_m - self._coast[:3])

    def steer(self, target_m: Array) -> Array:
        """The same burn, cut down to the thruster's largest by giving up progress first."""
        impulse, axis = self.aim(target_m), self._approach.axis
        largest = self._approach.thruster.max_impulse_mps * (1 - _INSIDE)
        if norm(impulse) <= largest:
            return impulse
        along = float(np.clip(impulse @ axis, -largest, largest))
        sideways = self._sideways(target_m, along)
        size = float(norm(sideways))
        kept = min(size, max(math.sqrt(largest**2 - along**2), USABLE**2 * largest))
        along = math.copysign(min(abs(along), math.sqrt(largest**2 - kept**2)), along)
        return along * axis + sideways * (kept / max(size, 1e-300))

    def padded(self, impulse_mps: Array, target_m: Array, sign: float) -> Array:
        """A burn below the thruster's least, made up to it along the axis with this `sign`."""
        least = self._approach.thruster.min_impulse_mps * (1 + _INSIDE)
        if norm(impulse_mps) >= least:
            return impulse_mps
        axis = self._approach.axis
        along = math.sqrt(least**2 - norm(impulse_mps - (impulse_mps @ axis) * axis) ** 2)
        along = math.copysign(along, sign)
        impulse = along * axis + self._sideways(target_m, along)
        return impulse * (least / float(norm(impulse)))

    def _sideways(self, target_m: Array, along_mps: float) -> Array:
        """What to add to a burn along the axis, to end level with the target."""
        across, effect = self._approach.across, self._effect[:3]
        miss = target_m - self._coast[:3] - along_mps * effect @ self._approach.axis
        return np.linalg.solve(across @ effect @ across.T, across @ miss) @ across


def longest_hop_s(
    approach: Approach, along_m: float, closing_mps: float, error_mps: float
) -> float:
    """The longest hop from `along_m` that the cone and the thruster allow; a dwell at least.

    Under a sideways pull a, a hop of h bows by a·h²/8, and ends in a burn of a·h.
    """
    outward, sideways = approach.pull_mps2(along_m, closing_mps)
    pull, largest = math.hypot(outward, sideways) + 1e-30, approach.thruster.max_impulse_mps
    length_s = min(TURN_SHARE * largest / pull, _LONGEST_RAD / approach.rate)
    if closing_mps > 0:
        length_s = min(length_s, along_m / closing_mps / 2)
    if closing_mps:
        # A pull along the axis makes the speed swing by a·h/2 about its mean.
        length_s = min(length_s, 2 * (1 - USABLE) * abs(closing_mps) / (abs(outward) + 1e-30))
    width_m = max(approach.width_m(along_m - max(closing_mps, 0.0) * length_s), 0.0)
    length_s = min(length_s, math.sqrt(8 * BOW_SHARE * width_m / (sideways + 1e-30)))
    growth_mps = error_mps + approach.burn_error_mps(pull * length_s)
    growth_mps += approach.errors.acceleration_mps2 * length_s / 2
    length_s = min(length_s, _ERROR_SHARE * width_m / (growth_mps + 1e-30))
    period = approach.timing.sample_period_s
    return max(length_s // period * period, approach.timing.dwell_time_s)


def settling_s(approach: Approach, offset_m: Array, wanted_s: float) -> float:
    """The time over which to remove an offset from the axis, for `wanted_s` or as the thruster can.

    Removing x at the rate x/H takes a deceleration of x/H², to stop the motion that it starts.
    """
    authority_mps2 = approach.thruster.max_impulse_mps / approach.timing.dwell_time_s
    return max(wanted_s, math.sqrt(norm(offset_m) / (STEERING_SHARE * authority_mps2)))

"""Passive safety of many states at once, by the linear motion, for ranking a law's candidates."""

import math

import numpy as np

from ..orbit.arrays import Array, norm
from ..orbit.reference import Frames
from ..safety.clearance import Zones
from ..safety.situation import Situation

#: A drift is looked at once in this angle of the orbit. The bulge in between is allowed for.
_STEP_RAD = 0.25


class Drifts:
    """The free drifts that would follow if the thrusters died by `latest_s`.

    The errors of a drift make a long thin set, which is taken as a box on the Hill axes.
    The motion is linear in curvilinear coordinates, so a far start does not sink.
    """

    def __init__(self, situation: Situation, latest_s: float) -> None:
        forecast, estimate, reference = situation.forecast, situation.estimate, situation.reference
        self._reference = reference
        end_s = latest_s + float(forecast.passive_safety_s.max())
        self._times = times = reference.grid(situation.time_s, end_s, _STEP_RAD)
        self._frames = frames = reference.frames(times)
        self._zones = Zones(forecast, times, np.zeros((1, 3)), math.inf, drifting=True)
        self._horizons_s = forecast.passive_safety_s[self._zones.which]
        rows = frames.basis[:, :3] @ reference.at(estimate.time_s).inverse
        self._lever_s = norm(rows[..., 3:])
        pushed = np.cumsum(self._lever_s * np.gradient(times)[:, None], axis=0)
        self._box_m = (
            norm(rows[..., :3]) * estimate.position_error_m
            + self._lever_s * estimate.velocity_error_mps
            + pushed * situation.scenario.errors.acceleration_mps2
        )

    def margins(
        self, time_s: float, states: Array, kicks_mps: Array, until_s: float, caution: float
    ) -> Array:
        """The least clearance (k,) of coasts from Hill states (k, 6) at `time_s` to `until_s`.

        `kicks_mps` (k,) are the errors of the burns that led to them. `caution` multiplies all
        errors.
        """
        start, kept = self._reference.at(time_s), self._times >= time_s
        constants = _curvilinear(states, start) @ start.inverse.T
        paths = constants @ self._frames.basis[:, :3].reshape(-1, 6).T
        paths = paths.reshape(len(states), -1, 3)
        box_m = caution * (self._box_m + self._lever_s * kicks_mps[:, None, None])
        box_m[:, 1:-1] += np.abs(np.diff(paths, 2, axis=1)) / 8
        paths[..., 0] -= paths[..., 1] ** 2 / (2 * self._frames.radius_m)
        # A chord counts from its end, so one step more is kept.
        due = kept & (np.append(-np.inf, self._times[:-1]) < until_s + self._horizons_s[:, None])
        gaps = self._zones.gaps(paths, box_m)
        return np.where(due[:, None], gaps, np.inf).min(axis=(0, 2), initial=np.inf)


def _curvilinear(states: Array, frames: Frames) -> Array:
    """Hill states (k, 6) with x as height above the target's radius, and y as arc along it."""
    radius, (climb, ahead) = float(frames.radius_m), frames.heading
    rising = float(frames.rate) * radius * climb / ahead
    x, y, z, u, v, w = states.T
    up, up_rate = radius + x, rising + u
    far, angle = np.hypot(up, y), np.arctan2(y, up)
    turning = (up * v - y * up_rate) / far**2
    climbing = (up * up_rate + y * v) / far - rising
    along = rising * angle + radius * turning
    return np.column_stack([far - radius, radius * angle, z, climbing, along, w])

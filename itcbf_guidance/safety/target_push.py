"""What a push on the target does: it moves the Hill frame's origin, and it turns its axes."""

import numpy as np

from ..orbit.arrays import Array, norm
from ..orbit.drift import STEP_RAD
from ..orbit.reference import Frames, Reference
from .free_fall import SLICE_FACTOR


def pushed_between(reference: Reference, push_mps2: float, time_s: float, other_s: float) -> Array:
    """Maps (J, 6, 3) of unit balls whose sum holds the push's effect between two times.

    The effect is a Hill state at `time_s`, which may be the earlier time or the later.
    """
    if not push_mps2 or time_s == other_s:
        return np.zeros((0, 6, 3))
    times = reference.grid(min(time_s, other_s), max(time_s, other_s), STEP_RAD)
    frames, steps = reference.frames(times), np.diff(times)
    weights = SLICE_FACTOR * push_mps2 / 2 * (np.append(steps, 0.0) + np.append(0.0, steps))
    basis = frames.basis[0 if time_s < other_s else -1]
    return weights[:, None, None] * (basis @ frames.inverse[:, :, 3:])


def frame_error(frames: Frames, position_m: Array, velocity_mps: Array) -> tuple[Array, Array]:
    """Bounds on the errors of the frame's attitude and rate, from those of the target's Hill state.

    The x axis follows the position. The roll about it follows the velocity out of the plane.
    """
    radius, (climb, level) = frames.radius_m, frames.heading.T
    tilt = (position_m * (1 + np.abs(climb) / level) + velocity_mps / frames.rate) / radius
    return tilt, (velocity_mps + 4 * position_m * norm(frames.target[:, 3:]) / radius) / radius

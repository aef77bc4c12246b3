"""The names of the frames on the wire, and the axes of the relative one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...orbit.arrays import Array

#: Each convention's x, y and z, as rows, on the Hill axes. CCSDS LVLH has z towards the body and
#: y against the angular momentum. Every entry is 0 or ±1, so a conversion rounds nothing.
AXES = {"hill": np.eye(3), "lvlh": np.array([[0.0, 1, 0], [0, 0, -1], [-1, 0, 0]])}


@dataclass(frozen=True)
class Frames:
    """`relative` is centred on the target and turns with its orbit, whichever its `axes`."""

    relative: str = "hill"
    inertial: str = "eci"
    chaser: str = "chaser"
    axes: str = "hill"

    @classmethod
    def chosen(cls, settings: Mapping[str, Any]) -> "Frames":
        """From a node's parameters. As in tf2, a leading slash is no part of a name."""
        relative = settings["relative_frame"] or settings["axes"]
        names = relative, settings["inertial_frame"], settings["chaser_frame"]
        frames = cls(*(name.lstrip("/") for name in names), settings["axes"])  # type: ignore
        if len({"", frames.relative, frames.inertial, frames.chaser}) < 4:
            raise ValueError(
                "relative_frame, inertial_frame and chaser_frame need three different names"
            )
        return frames

    def to_hill(self, vectors: Array) -> Array:
        """Vectors (..., 3) or states (..., 6) from the wire's axes."""
        return self._turn(vectors, AXES[self.axes])

    def from_hill(self, vectors: Array) -> Array:
        return self._turn(vectors, AXES[self.axes].T)

    def _turn(self, vectors: Array, matrix: Array) -> Array:
        if self.axes == "hill":
            return vectors
        return (np.reshape(vectors, (-1, 3)) @ matrix).reshape(np.shape(vectors))

"""Where the tracked obstacles will be, and how far from there they may really be."""

from collections.abc import Sequence

import numpy as np

from ..orbit.arrays import Array, gain, norm
from ..orbit.reference import Reference
from ..scenario.model import Errors
from .long_drift import DriftErrors
from .target_push import pushed_between
from .track_table import TrackTable
from .values import Tracks


class Forecast:
    """Tracks carried forward from one report, as far ahead as they are asked for.

    `revision` changes when the tracks bring news, and not when they merely sharpen the forecast.
    Every zone is an ellipsoid of `semi_axes_m` on the Hill axes, inside its `radius_m`. Distances
    from one are squeezed: each axis is scaled by `squeeze`, which makes the zone a sphere of its
    least semi-axis.
    """

    def __init__(
        self,
        reference: Reference,
        tracks: Tracks,
        errors: Errors,
        revision: int = 0,
        names: Sequence[str] | None = None,
    ) -> None:
        count = len(tracks.radius_m)

        def column(values: Array | None, default: float | Array) -> Array:
            return np.broadcast_to(default if values is None else values, count).copy()

        self.reference, self.revision, self.start_s = reference, revision, tracks.time_s
        self.states, self.radius_m = np.array(tracks.states, float), column(tracks.radius_m, 0.0)
        self.semi_axes_m = np.repeat(self.radius_m[:, None], 3, axis=1)
        if tracks.semi_axes_m is not None:
            given = tracks.semi_axes_m.reshape(count, 3)
            self.semi_axes_m = np.where(given.min(axis=1)[:, None] > 0, given, self.semi_axes_m)
            self.radius_m = np.maximum(self.radius_m, self.semi_axes_m.max(axis=1))
        self.least_axis_m = self.semi_axes_m.min(axis=1)
        self.squeeze = (self.least_axis_m[:, None] + 1e-300) / (self.semi_axes_m + 1e-300)
        self.ids = column(tracks.ids, np.arange(count))
        #: What margins and alerts call each track, where guidance has matched them to obstacles.
        self.names = names
        self.pinned = column(tracks.hill_fixed, False).astype(bool)
        self.position_error_m = column(tracks.position_error_m, errors.track_position_m)
        self.velocity_error_mps = column(tracks.velocity_error_mps, errors.track_velocity_mps)
        self.passive_safety_s = column(tracks.passive_safety_s, 0.0)
        self.states[self.pinned, 3:] = 0.0
        # Laws are shown these, and must not be able to change what the gate checks.
        for values in vars(self).values():
            if isinstance(values, np.ndarray):
                values.flags.writeable = False

        self._push_mps2 = 0.0 if self.pinned.all() else errors.acceleration_mps2
        # Zones of passive safety have a table of their own, so that no other is followed as far.
        self._lasting, self._row = self.passive_safety_s > 0, np.zeros(count, int)
        self._tables: dict[bool, TrackTable] = {}
        radii = np.column_stack([self.position_error_m, self.velocity_error_mps])
        for lasting in set(self._lasting.tolist()):
            rows = self._lasting == lasting
            self._row[rows] = np.arange(rows.sum())
            given_rows = self.states[rows], radii[rows], self.pinned[rows]
            self._tables[lasting] = TrackTable(
                reference, self.start_s, *given_rows, self._push_mps2, lasting
            )
        self._aged_to = self.start_s, np.zeros(3)

    def __len__(self) -> int:
        return len(self.radius_m)

    def predict(self, times_s: Array, which: Array) -> tuple[Array, Array, Array]:
        """Hill states (t, k, 6) of the chosen obstacles, and their position and velocity errors.

        A free obstacle's errors include what a push on the target does to the Hill frame.
        """
        return self._predict(times_s, which, None)

    def separation(
        self, times_s: Array, which: Array, estimate_s: float
    ) -> tuple[Array, Array, Array]:
        """As `predict`, with the errors to add to those of a chaser estimated at `estimate_s`.

        From then on, a push on the target moves a free obstacle and the chaser alike, and changes
        nothing between them. Only the push between the tracks' time and the estimate's counts.
        """
        return self._predict(times_s, which, self._aged(estimate_s))

    def drift_errors(self, index: int, end_s: float, estimate_s: float) -> DriftErrors | None:
        """The shape of one obstacle's errors in `separation`, if it is near the target's orbit."""
        table, row = self._tables[bool(self._lasting[index])], self._row[index]
        aged = self._aged(estimate_s)
        table.boxes(end_s, end_s, aged)
        return table.drift_errors(row, aged) if row in table.drifts else None

    def gaps(
        self,
        start_s: float,
        end_s: float,
        low: Array,
        high: Array,
        estimate_s: float | None = None,
        drifting: bool = False,
    ) -> Array:
        """A lower bound on each obstacle's squeezed clearance from a box, over a span of time.

        The errors are those of `predict`, or with `estimate_s` of `separation`. With `drifting`,
        the gap is infinite for an obstacle that asks for no passive safety.
        """
        gaps = np.full(len(self), np.inf)
        aged = None if estimate_s is None else self._aged(estimate_s)
        for lasting, table in self._tables.items():
            if lasting or not drifting:
                rows, (least, most) = self._lasting == lasting, table.boxes(start_s, end_s, aged)
                apart = np.maximum(np.maximum(least - high, low - most), 0.0)
                gaps[rows] = norm(apart * self.squeeze[rows]) - self.least_axis_m[rows]
        return gaps

    def tracks(self, time_s: float) -> Tracks:
        """The tracks expected at one time, with every column filled in."""
        states, position, velocity = self.predict(np.array([time_s]), np.arange(len(self)))
        return Tracks(
            time_s,
            states[0],
            self.radius_m,
            self.ids,
            self.pinned,
            position[0],
            velocity[0],
            self.passive_safety_s,
            self.semi_axes_m,
        )

    def _predict(
        self, times_s: Array, which: Array, aged: Array | None
    ) -> tuple[Array, Array, Array]:
        if len(self._tables) == 1:
            states, errors = next(iter(self._tables.values())).predict(times_s, which, aged)
            return states, errors[..., 0], errors[..., 1]
        states, errors = (np.empty((len(times_s), len(which), size)) for size in (6, 2))
        for lasting, table in self._tables.items():
            if (rows := self._lasting[which] == lasting).any():
                found = table.predict(times_s, self._row[which][rows], aged)
                states[:, rows], errors[:, rows] = found
        return states, errors[..., 0], errors[..., 1]

    def _aged(self, estimate_s: float) -> Array:
        """The target's push between the two times, as radii of a state at the tracks' time.

        The third number is 0 if that push is part of the one in `predict`, and else infinite.
        """
        if self._push_mps2 and estimate_s != self._aged_to[0]:
            maps = pushed_between(self.reference, self._push_mps2, self.start_s, estimate_s)
            radii = gain(maps.reshape(-1, 2, 3, 3).transpose(2, 3, 1, 0)).sum(axis=1)
            self._aged_to = estimate_s, np.append(radii, np.inf if estimate_s < self.start_s else 0)
        return self._aged_to[1]

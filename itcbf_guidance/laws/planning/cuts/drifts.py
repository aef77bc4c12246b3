"""Cuts that keep the drifts from a plan, with dead thrusters, out of the zones that ask for it.

A drift may last a day, so it is flown with the linear motion from curvilinear constants, and its
errors are ellipsoids. That is exact enough near a zone, which is all that counts.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ....orbit.arrays import Array, apply, dot, norm, unit
from ....safety.situation import Situation
from ....safety.spread import impulse_errors
from ....safety.values import Schedule
from ....scenario.model import Errors
from ..curvilinear import flow_constants
from ..dispersion import navigation_bounds
from .base import Intent
from .obstacles import OF_TRACK_ERROR, PAD, STEP
from .sides import DEEP, runs, step_aside

#: Nodes are this far apart, as an angle of the orbit, and at least so many span a horizon.
_STEP_RAD, _FEWEST_NODES = 0.1, 24
#: A pass of a zone is cut at its nearest node and so many each side. A drift has this many cuts.
_BESIDE, _MOST_CUTS = 2, 30
_REWEIGHTINGS = 3
#: The gate's allowance for summing the push in slices.
_PUSH_ALLOWANCE = 1.05


class DriftCuts(NamedTuple):
    """Each cut's margin is `margins_m` + `covectors`·(the change of the flow's constants).

    spread_m: how much of the margin errors may take, those of a plan's own burns aside.
    zones: the index of each cut's track.
    """

    times_s: Array
    covectors: Array
    margins_m: Array
    spread_m: Array
    pad_m: Array
    zones: Array


class _Sources(NamedTuple):
    """Ellipsoids (sources, n, 3, 3) whose sum holds the error that has grown `since` a node.

    The first two are for unit errors of position and velocity, whose `radii` are (2, n). The last
    is the push's.
    """

    shapes: Array
    radii: Array
    since: Array


class Drifts:
    """The drifts that may begin from now to the last of `marks_s`, the times of possible burns."""

    def __init__(self, situation: Situation, intent: Intent, marks_s: Array) -> None:
        forecast, reference = situation.forecast, situation.reference
        self._situation, self._intent = situation, intent
        self.options: dict[str, Sequence[Any]] = {}
        self._zones = zones = np.flatnonzero(forecast.passive_safety_s > 0)
        self._horizons_s = forecast.passive_safety_s[zones] + intent.extra_drift_s
        self.horizon_s = float(self._horizons_s.max())
        start_s, end_s = situation.estimate.time_s, marks_s.max() + self.horizon_s
        grid = reference.grid(start_s, end_s, _STEP_RAD)
        fewest = _FEWEST_NODES * min((end_s - start_s) / self.horizon_s, _FEWEST_NODES)
        if len(grid) < fewest:
            grid = np.linspace(start_s, end_s, round(fewest))
        ends = marks_s.max() + self._horizons_s
        self._times_s = times = np.unique(np.concatenate([grid, marks_s, ends]))
        self._frames = frames = reference.frames(times)
        self._basis, self._inverse = frames.basis.copy(), frames.inverse.copy()
        ahead = np.maximum(times, situation.time_s)
        self._centres = forecast.separation(ahead, zones, start_s)[0].swapaxes(0, 1)
        free, position_m = ~forecast.pinned[zones], forecast.position_error_m[zones]
        self._track_radii = free * np.array([position_m, forecast.velocity_error_mps[zones]])
        # A plan also allows for a later track to lie elsewhere.
        self._track_m = position_m * (np.where(free, 0.0, 1.0) + (intent.arrival_s is not None))
        kicks = self._inverse[:, :, 3:]
        outer = kicks @ kicks.swapaxes(1, 2)
        areas = (outer[:-1] + outer[1:]) * (np.diff(times) / 2)[:, None, None]
        self._gramian = np.concatenate([np.zeros((1, 6, 6)), np.cumsum(areas, axis=0)])

    def constants(self, times_s: Array, states: Array) -> Array:
        """The constants of the coasts through `states`, at times among the marks."""
        frames = self._frames[np.searchsorted(self._times_s, times_s - 1e-9)]
        return flow_constants(self._situation.reference.gravity.mu_m3ps2, frames, states)

    def cuts(self, constants: Array, start_s: float, end_s: float, burns: Schedule) -> DriftCuts:
        """For the drifts from a coast that lasts from `start_s` to `end_s`, after `burns`."""
        first = int(np.searchsorted(self._times_s, start_s - 1e-9))
        last = int(np.searchsorted(self._times_s, end_s + self.horizon_s - 1e-9))
        nodes = np.arange(first, min(last + 1, len(self._times_s)))
        states = self._basis[nodes] @ constants
        sources = self._sources(nodes, states, burns)
        found = [
            self._pass(row, nodes[:count], states[:count], sources)
            for row, horizon_s in enumerate(self._horizons_s)
            if (count := int((self._times_s[nodes[:-1]] < end_s + horizon_s).sum()) + 1) > 1
        ]
        if not found:
            none = np.zeros(0)
            return DriftCuts(none, np.zeros((0, 6)), none, none, none, np.zeros(0, int))
        return DriftCuts(*map(np.concatenate, zip(*found, strict=True)))

    def _sources(self, nodes: Array, states: Array, burns: Schedule) -> _Sources | None:
        """The chaser's errors at each node, if there are any.

        A plan is reviewed as it is flown. The review that errs most at a node is the first whose
        horizon reaches it. Burns with no goal are judged from the present estimate alone.
        """
        situation, times = self._situation, self._times_s[nodes]
        errors, estimate = situation.scenario.errors, situation.estimate
        radii = np.tile([[estimate.position_error_m], [estimate.velocity_error_mps]], len(nodes))
        if errors == Errors() and not radii.any() and not self._track_radii.any():
            return None
        since, rows = np.zeros(len(nodes), int), self._basis[nodes, :3]
        if self._intent.arrival_s is not None:
            since = np.searchsorted(self._times_s, times - self.horizon_s).clip(nodes[0], nodes)
            usual = np.array(navigation_bounds(situation, states[since - nodes[0], :3]))
            radii = np.where(self._times_s[since] <= situation.time_s, radii, usual)
            radii, burns = radii + np.array([[0.0], [errors.impulse_mps]]), Schedule()
        flow = rows @ self._inverse[since]
        maps = [flow[..., :3], flow[..., 3:]]
        if len(burns):
            lowest_m = float(self._frames.radius_m.min())
            kicks, shifts = impulse_errors(
                situation.scenario, situation.burn_timing, norm(burns.impulses_mps), lowest_m
            )
            inverse = situation.reference.frames(np.maximum(burns.times_s, estimate.time_s)).inverse
            maps += list(rows @ (inverse[..., 3:] * kicks[:, None, None])[:, None])
            if shifts.any():
                maps += list(rows @ (inverse[..., :3] * shifts[:, None, None])[:, None])
        stacked = np.array(maps)
        # By Cauchy and Schwarz, a push of at most a moves n·x by a·√(duration·nᵀ·Gramian·n).
        gramian = rows @ (self._gramian[nodes] - self._gramian[since]) @ rows.swapaxes(1, 2)
        push = errors.acceleration_mps2**2 * (times - self._times_s[since])
        shapes = [*(stacked @ stacked.swapaxes(2, 3)), push[:, None, None] * gramian]
        return _Sources(np.array(shapes), radii, since)

    def _pushed_m(self, covectors: Array, since: Array, until: Array) -> Array:
        """The most that the push can change each covector·constants, between two nodes."""
        span = slice(since.min(), until.max() + 1)
        kicks = self._inverse[span, :, 3:].transpose(1, 0, 2).reshape(6, -1)
        rates = norm((covectors @ kicks).reshape(len(covectors), -1, 3))
        areas = (rates[:, :-1] + rates[:, 1:]) / 2 * np.diff(self._times_s[span])
        pieces = np.arange(span.start, span.stop - 1)
        areas *= (pieces >= since[:, None]) & (pieces < until[:, None])
        return (
            _PUSH_ALLOWANCE * self._situation.scenario.errors.acceleration_mps2 * areas.sum(axis=1)
        )

    def _pass(self, row: int, nodes: Array, states: Array, sources: _Sources | None) -> DriftCuts:
        """The cuts for one zone: one for each piece that is about the nearest of a pass."""
        zone, forecast = self._zones[row], self._situation.forecast
        axes, radius = forecast.semi_axes_m[zone], float(forecast.radius_m[zone])
        stretch = radius / np.maximum(axes, 1e-9)
        apart = states - self._centres[row, nodes]
        offsets, steps = apart[:, :3] * stretch, np.diff(self._times_s[nodes])
        chords = np.diff(offsets, axis=0)
        along = -dot(offsets[:-1], chords) / np.maximum(dot(chords, chords), 1e-300)
        along = np.where((along > 0) & (along < 1), along, 1.0)[:, None]
        bow = along * (1 - along) / 2 * np.diff(apart[:, 3:], axis=0) * steps[:, None]
        points = offsets[:-1] + along * chords - bow * stretch
        gap, track_m = norm(points) - radius, self._track_m[row]
        shapes, blur = np.zeros((0, len(gap), 3, 3)), np.zeros(len(gap))
        if sources:
            # A zone that falls freely near the target errs just as the chaser does.
            radii = sources.radii[:, 1 : len(nodes)] + self._track_radii[:, row, None]
            shapes = sources.shapes[:, 1 : len(nodes)].copy()
            shapes[:2] *= radii[..., None, None] ** 2
            blur = np.sqrt(np.abs(np.einsum("snii->sn", shapes))).sum(axis=0)
        reach = 2 * radius + STEP * norm(states[0, :3])
        # A small burn moves a long drift far, so the nearest pass is cut however wide it is.
        clear = gap / stretch.max() - blur - track_m
        pieces = np.flatnonzero(clear <= max(clear.min(), 0.0) + reach)

        normals = unit(points * stretch)
        if (gap < -DEEP * radius).any():
            pieces, name = np.flatnonzero(gap < 0), f"drift {zone}"
            pieces = pieces[:: -(-len(pieces) // _MOST_CUTS)]
            for run in runs(gap < 0):
                if norm(offsets[run.start]) > radius:
                    route = self._intent.route
                    sides, self.options[name] = step_aside(offsets, run, radius, name, route)
                    normals[run] = unit(sides * stretch)
        else:
            near, blurs = points[pieces] / stretch, shapes[:, pieces]
            if sources:
                normals[pieces] = _clearest(normals[pieces], near, axes + track_m, blurs)
            margins = dot(normals[pieces], near) - norm(normals[pieces] * axes)
            pieces = pieces[
                _nearest(pieces, margins - _support(normals[pieces], blurs).sum(axis=0))
            ]

        normals, at, ends = normals[pieces], along[pieces, None], nodes[pieces + 1]
        rows = (1 - at) * self._basis[nodes[pieces], :3] + at * self._basis[ends, :3]
        covectors = apply(rows.swapaxes(1, 2), normals)
        # An error along the orbit bends with it, and so does the way from the target to the zone.
        spread = (blur[pieces] + norm(states[pieces + 1, :3])) ** 2 / self._frames.radius_m[ends]
        if sources:
            spread += _support(normals, shapes[:-1, pieces]).sum(axis=0)
            spread += self._pushed_m(covectors, sources.since[pieces + 1], ends)
        return DriftCuts(
            self._times_s[nodes[pieces]] + at.ravel() * steps[pieces],
            covectors,
            dot(normals, points[pieces] / stretch) - norm(normals * axes) - track_m,
            spread,
            np.full(len(pieces), PAD * axes.min() + OF_TRACK_ERROR * track_m),
            np.full(len(pieces), zone),
        )


def _support(normals: Array, shapes: Array) -> Array:
    """How far each ellipsoid (sources, m, 3, 3) reaches along its normal (m, 3)."""
    return np.sqrt(np.abs(dot(normals, apply(shapes, normals))))


def _clearest(normals: Array, offsets_m: Array, axes_m: Array, shapes: Array) -> Array:
    """The normals along which the errors stay furthest from a zone, by reweighted least squares.

    After some orbits the errors are long and thin, and only the radial gap counts.
    """
    shapes = np.concatenate([shapes, np.tile(np.diag(axes_m**2), (1, len(normals), 1, 1))])
    least = 1e-3 * axes_m.min() + 1e-9
    for _ in range(_REWEIGHTINGS):
        weights = 1 / (_support(normals, shapes) + least)
        blend = np.einsum("sm,smij->mij", weights, shapes) + least * np.eye(3)
        normals = unit(np.linalg.solve(blend, offsets_m[..., None])[..., 0])
    return normals


def _nearest(pieces: Array, margins: Array) -> Array:
    """Which of these increasing `pieces` are at or beside a least margin, the least first."""
    apart = np.diff(pieces) > 1
    falls = np.append(True, apart | (margins[1:] <= margins[:-1]))
    least = np.flatnonzero(falls & np.append(apart | (margins[:-1] < margins[1:]), True))
    beside = (least[:, None] + np.arange(-_BESIDE, _BESIDE + 1)).clip(0, len(pieces) - 1)
    kept = np.unique(beside)
    return kept[np.argsort(margins[kept])[:_MOST_CUTS]]

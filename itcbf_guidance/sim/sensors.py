"""What guidance is told: fixes and tracker frames, through the scenario's faults and latency."""

import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Generic, TypeVar

import numpy as np

from ..guidance.messages import Fix
from ..orbit.arrays import Array, cross, unit
from ..safety.values import TIME_TOLERANCE_S, Tracks
from ..scenario.model import Errors, Scenario
from ..scenario.plant_settings import Delivery, FrozenFixes, Spans, TrackFault, Window
from .assumptions import AssumptionCheck
from .errors import GAUSSIAN_SIGMAS, ErrorSource, Stream, TrueStates, fix_bounds, generator
from .obstacles import Obstacles

EARTH_SPIN_RAD_PER_S = np.array([0.0, 0.0, 7.292115e-5])
Message = TypeVar("Message", Fix, Tracks)
Fault = TypeVar("Fault", bound=Window)


@dataclass(frozen=True, eq=False)
class Measurements:
    """The truth at a run of samples, and what is measured there before any fault."""

    truth: TrueStates
    errors: Errors
    chaser: Array
    obstacles: Array
    track_bounds: Array


class Sensors:
    """Navigation and the tracker, as guidance hears them."""

    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        obstacles: Obstacles,
        source: ErrorSource,
        check: AssumptionCheck,
    ) -> None:
        self._navigation, self._tracker = Navigation(scenario, seed), Tracker(scenario, obstacles)
        self._source, self._check, latency = source, check, scenario.truth.latency
        self._fixes = DelayLine[Fix](latency, generator(seed, Stream.FIX_DELAY))
        self._frames = DelayLine[Tracks](latency, generator(seed, Stream.TRACKS_DELAY))

    def measure(self, first: int, truth: TrueStates, errors: Errors) -> Measurements:
        """For the samples from `first` on."""
        bounds = self._tracker.bounds(truth.times_s, errors)
        chaser = self._source.fixes(first, truth, errors)
        return Measurements(
            truth, errors, chaser, self._source.tracks(first, truth, bounds), bounds
        )

    def deliver(self, block: Measurements, row: int) -> tuple[list[Fix], list[Tracks]]:
        """The messages that arrive at a sample. Ask once for each, in order."""
        truth, tracker = block.truth, self._tracker
        time_s, true, target = float(truth.times_s[row]), truth.hill[row], truth.target[row]
        fix = self._navigation.fix(time_s, true, block.chaser[row], target, block.errors)
        if fix is not None:
            self._check.fix(fix, true, target, block.errors)
        seen, true, bounds = tracker.seen(time_s), truth.obstacles[row], block.track_bounds[row]
        states = tracker.measure(time_s, true, block.obstacles[row])
        self._check.tracks(time_s, seen, states - true, bounds)
        frame = None if tracker.silent(time_s) else tracker.frame(time_s, seen, states, bounds)
        return self._fixes.carry(time_s, fix), self._frames.carry(time_s, frame)


class Navigation:
    """Turns measured states into fixes. Ask once for each sample, in order."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._faults, self._truth = scenario.faults, scenario.truth
        self._period_s = scenario.timing.sample_period_s
        self._noise = generator(seed, Stream.TARGET_STATE)
        self._frozen: dict[FrozenFixes, tuple[Array, Array]] = {}

    def fix(
        self, time_s: float, true: Array, measured: Array, target: Array, errors: Errors
    ) -> Fix | None:
        faults = self._faults
        for freeze in _lasting(faults.frozen_fixes, time_s):
            true_then, measured_then = self._frozen.setdefault(freeze, (true, measured))
            measured = true_then + (measured - true) if freeze.noisy else measured_then
        if _within(faults.navigation_dropouts_s, time_s):
            return None
        for twist in _lasting(faults.wrong_twist_axes, time_s):
            turned = _turned(measured[3:], unit(np.array(twist.axis)), twist.angle_deg)
            measured = np.concatenate([measured[:3], turned])
        for outlier in faults.fix_outliers:
            if 0 <= time_s + TIME_TOLERANCE_S - outlier.at_s < outlier.samples * self._period_s:
                measured = measured + np.array([*outlier.position_m, *outlier.velocity_mps])
        fix = Fix(time_s, measured, self._target_state(time_s, target))
        if self._truth.error_draw != "gaussian":
            return fix
        sigmas = self._truth.covariance_sigmas
        position, velocity = (fix_bounds(errors, true) * (sigmas / GAUSSIAN_SIGMAS)).tolist()
        return replace(fix, position_error_m=position, velocity_error_mps=velocity)

    def _target_state(self, time_s: float, target: Array) -> Array:
        for error in _lasting(self._faults.target_state_errors, time_s):
            deviations = np.repeat([error.position_sigma_m, error.velocity_sigma_mps], 3)
            target = target + deviations * self._noise.standard_normal(6)
            if error.earth_fixed:
                target[3:] -= cross(EARTH_SPIN_RAD_PER_S, target[:3])
        return target


class Tracker:
    """Turns the obstacles' measured states into frames, with a track of each once detected."""

    def __init__(self, scenario: Scenario, obstacles: Obstacles) -> None:
        self._faults, self._obstacles = scenario.faults, obstacles
        self._names = np.array([obstacle.name for obstacle in scenario.obstacles], object)
        self._detected_s = np.array([obstacle.detected_at_s for obstacle in scenario.obstacles])
        self._ids = np.array(scenario.truth.track_ids or list(_ids(scenario)), float)
        # A tracker with its own numbering is not one that has read the scenario.
        self._horizons_s = None if scenario.truth.track_ids else obstacles.passive_safety_s
        self._axes_m = obstacles.axes_m if (obstacles.squeeze < 1).any() else None

    def bounds(self, times_s: Array, errors: Errors) -> Array:
        """The bounds (times, obstacles, 2) on each track's position and velocity."""
        usual = errors.track_position_m, errors.track_velocity_mps
        bounds = np.full((len(times_s), len(self._names), 2), usual, float)
        times_s = times_s + TIME_TOLERANCE_S
        for fault in self._faults.coarse_tracks:
            when = (fault.from_s <= times_s) & (times_s < fault.until_s)
            bounds[when[:, None] & self._hit(fault)] = (
                fault.position_error_m,
                fault.velocity_error_mps,
            )
        return bounds

    def measure(self, time_s: float, true: Array, measured: Array) -> Array:
        """The obstacles' measured states, with any bias in place of the drawn error."""
        for bias in _lasting(self._faults.biased_tracks, time_s):
            error = np.tile([*bias.position_m, *bias.velocity_mps], (len(true), 1)).astype(float)
            error[self._obstacles.pinned, 3:] = 0
            measured = np.where(self._hit(bias)[:, None], true + error, measured)
        return measured

    def silent(self, time_s: float) -> bool:
        return _within(self._faults.tracker_dropouts_s, time_s)

    def seen(self, time_s: float) -> Array:
        """Which obstacles have a track at this sample."""
        seen = self._detected_s <= time_s + TIME_TOLERANCE_S
        if self.silent(time_s) or _within(self._faults.empty_tracker_frames_s, time_s):
            seen[:] = False
        for loss in _lasting(self._faults.lost_tracks, time_s):
            seen &= ~self._hit(loss)
        return seen

    def frame(self, time_s: float, seen: Array, states: Array, bounds: Array) -> Tracks:
        """The frame of those `seen`, from all the obstacles' `states` and `bounds`."""
        faults, obstacles = self._faults, self._obstacles
        rows = slice(None) if seen.all() else seen
        position, velocity = bounds[rows].T if faults.coarse_tracks else (None, None)
        return Tracks(
            time_s,
            states[rows],
            obstacles.radius_m[rows],
            self._ids[rows],
            obstacles.pinned[rows],
            position,
            velocity,
            None if self._horizons_s is None else self._horizons_s[rows],
            None if self._axes_m is None else self._axes_m[rows],
        )

    def _hit(self, fault: TrackFault) -> Array:
        return (self._names == fault.obstacle) | (fault.obstacle is None)


class DelayLine(Generic[Message]):
    """Messages on their way. With more jitter than a sample period, some overtake others."""

    def __init__(self, delivery: Delivery | None, draws: np.random.Generator) -> None:
        self._delivery, self._draws = delivery, draws
        self._waiting: list[tuple[float, float, Message]] = []

    def carry(self, time_s: float, message: Message | None) -> list[Message]:
        """Send this sample's message, if any. Returns those that have come, in that order."""
        if self._delivery is None:
            return [] if message is None else [message]
        due_s = time_s + self._delivery.delay_s + self._delivery.jitter_s * self._draws.random()
        if message is not None:
            heapq.heappush(self._waiting, (due_s, time_s, message))
        arrived = []
        while self._waiting and self._waiting[0][0] <= time_s + TIME_TOLERANCE_S:
            arrived.append(heapq.heappop(self._waiting)[2])
        return arrived


def _ids(scenario: Scenario) -> Iterator[int]:
    """Each obstacle's `id`; without one its place in the list, or a spare if that is taken."""
    given = {obstacle.id for obstacle in scenario.obstacles}
    spare = (number for number in count(len(scenario.obstacles)) if number not in given)
    for index, obstacle in enumerate(scenario.obstacles):
        if obstacle.id is not None:
            yield obstacle.id
        else:
            yield next(spare) if index in given else index


def _lasting(faults: Iterable[Fault], time_s: float) -> list[Fault]:
    return [fault for fault in faults if fault.from_s <= time_s + TIME_TOLERANCE_S < fault.until_s]


def _within(spans: Spans, time_s: float) -> bool:
    return bool(spans) and any(start <= time_s + TIME_TOLERANCE_S < end for start, end in spans)


def _turned(vector: Array, axis: Array, angle_deg: float) -> Array:
    """Rodrigues' rotation."""
    angle, along = math.radians(angle_deg), (axis @ vector) * axis
    return along + math.cos(angle) * (vector - along) + math.sin(angle) * cross(axis, vector)

"""The sections that only the plant reads: `truth` and `faults`."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

from .quantities import ZERO, Count, Direction, NonNegative, Positive, Range, Vector

Draw = Literal["random", "bias", "adversarial", "gaussian"]
#: Pairs of times: from the first up to, and not at, the second.
Spans = tuple[tuple[NonNegative, NonNegative], ...]

# Past these the relative motion is no longer that of a rendezvous, and the integrator would crawl.
_Acceleration = Annotated[float, Range(at_least=-10, at_most=10)]
_Speed = Annotated[float, Range(at_least=-100, at_most=100)]


@dataclass(frozen=True)
class TargetBurn:
    """An impulse of the target's own, on the Hill axes."""

    at_s: NonNegative
    delta_v_mps: tuple[_Speed, _Speed, _Speed]


@dataclass(frozen=True)
class Delivery:
    """Each fix and tracker frame is late by `delay_s`, plus a uniform draw up to `jitter_s`."""

    delay_s: NonNegative = 0.0
    jitter_s: NonNegative = 0.0


@dataclass(frozen=True)
class Port:
    """A port at which the run goes on: `rebounds` good contacts fail, and the next one latches."""

    rebounds: Annotated[int, Range(at_least=0)] = 0
    rebound_mps: Annotated[float, Range(at_least=1e-4, at_most=10)] = 0.03
    capture_signal: bool = False
    latched_s: Annotated[float, Range(at_least=0, at_most=86_400)] = 120.0


@dataclass(frozen=True)
class Truth:
    """What only the plant knows."""

    acceleration_mps2: Vector = ZERO
    error_draw: Draw = "random"
    covariance_sigmas: Positive = 3.0
    target_acceleration_mps2: tuple[_Acceleration, _Acceleration, _Acceleration] = ZERO
    target_drag_mps2: Annotated[float, Range(at_least=0, at_most=10)] = 0.0
    target_burns: tuple[TargetBurn, ...] = ()
    thrust_axes: Literal["inertial", "hill"] = "inertial"
    track_ids: tuple[int, ...] = ()
    latency: Delivery | None = None
    port: Port | None = None


@dataclass(frozen=True, kw_only=True)
class Window:
    """A fault that lasts from `from_s` up to, and not at, `until_s`."""

    from_s: NonNegative = 0.0
    until_s: NonNegative = math.inf


@dataclass(frozen=True, kw_only=True)
class FrozenFixes(Window):
    """The fix's values stop while its stamps go on. If `noisy`, fresh errors are still added."""

    noisy: bool = False


@dataclass(frozen=True, kw_only=True)
class WrongTwistAxes(Window):
    """The fix's velocity is turned by `angle_deg` about `axis`."""

    angle_deg: float = 90.0
    axis: Direction = (0.0, 0.0, 1.0)


@dataclass(frozen=True)
class FixOutlier:
    """An offset on top of the usual error, in `samples` fixes from the first at or after `at_s`."""

    at_s: NonNegative
    position_m: Vector = ZERO
    velocity_mps: Vector = ZERO
    samples: Count = 1


@dataclass(frozen=True, kw_only=True)
class TargetStateError(Window):
    """Gaussian noise on the target's state, by its deviation per axis; or Earth-fixed velocity."""

    position_sigma_m: NonNegative = 0.0
    velocity_sigma_mps: NonNegative = 0.0
    earth_fixed: bool = False


@dataclass(frozen=True, kw_only=True)
class TrackFault(Window):
    """A fault in the track of the obstacle so named; with no name, in every track."""

    obstacle: str | None = None


@dataclass(frozen=True, kw_only=True)
class CoarseTrack(TrackFault):
    """Errors are drawn within these bounds in place of the usual ones, and the track says so."""

    position_error_m: NonNegative
    velocity_error_mps: NonNegative


@dataclass(frozen=True, kw_only=True)
class BiasedTrack(TrackFault):
    """This error takes the place of the drawn one, and the track does not say so."""

    position_m: Vector = ZERO
    velocity_mps: Vector = ZERO


@dataclass(frozen=True)
class StuckThruster:
    """Thrust on the Hill axes that nobody commanded or reports, until it is isolated."""

    at_s: NonNegative
    duration_s: Annotated[float, Range(above=0, at_most=86_400)]
    acceleration_mps2: tuple[_Acceleration, _Acceleration, _Acceleration]


@dataclass(frozen=True)
class Faults:
    """Events that the plant injects. `missed_burns` counts nonzero commands from 1."""

    navigation_dropouts_s: Spans = ()
    missed_burns: tuple[Count, ...] = ()
    thrusters_dead_at_s: NonNegative | None = None
    abort_at_s: NonNegative | None = None
    frozen_fixes: tuple[FrozenFixes, ...] = ()
    wrong_twist_axes: tuple[WrongTwistAxes, ...] = ()
    fix_outliers: tuple[FixOutlier, ...] = ()
    target_state_errors: tuple[TargetStateError, ...] = ()
    tracker_dropouts_s: Spans = ()
    empty_tracker_frames_s: Spans = ()
    lost_tracks: tuple[TrackFault, ...] = ()
    coarse_tracks: tuple[CoarseTrack, ...] = ()
    biased_tracks: tuple[BiasedTrack, ...] = ()
    stuck_thrusters: tuple[StuckThruster, ...] = ()

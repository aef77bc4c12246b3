"""The closed-loop error budget of a docking, which sets its speed and its last safe point.

The last hop takes one dwell and ends on the axis, at the last safe point. There the gate must have
proved a way out, and must prove contact. A point further out helps the first proof and hinders the
second. So does a slower hop, which leaves more speed to be gained after it. docs/docking.md derives
each term.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...orbit.arrays import Array
from .approach import USABLE, Approach

#: A design that takes no more than this share of any tolerance is as good as any other. Among
#: such, the nearest to a steady speed in the middle of the band, and to this last coast, is flown.
_AMPLE, _USUAL_COAST_S = 0.7, 15.0
#: Designs this close to the best are as good too, where none is ample.
_NEAR_BEST = 1.02
_SPEEDS, _COASTS, _INSTANTS = 9, 32, 7
#: The last hop's speed, as parts of that at contact. It is at least this many times its own error.
_RUN_INS, _RUN_IN_ERRORS = (1.0, 0.75, 0.55, 0.35), 3.0
#: The gate's look-ahead at the port is the time to stop, stretched by this for steering.
_STOPPING = 1.5
#: No more burns than this are spent on gaining the closing speed.
_MOST_BURNS = 50

POSITION, VELOCITY, BURNS, PUSH = "position fix", "velocity fix", "burn errors", "push"
THRUSTER, MOTION = "thruster", "motion"
SOURCES = (POSITION, VELOCITY, BURNS, PUSH, THRUSTER, MOTION)

#: The scenario's keys behind each source.
_KEYS = {
    POSITION: "errors.position_m and position_fraction",
    VELOCITY: "errors.velocity_mps and velocity_per_s, over timing.dwell_time_s",
    BURNS: "errors.impulse_mps and impulse_fraction",
    PUSH: "errors.acceleration_mps2",
    THRUSTER: "the range in `thruster`, and the length of a burn",
    MOTION: "the orbit's pull and the time to stop, with timing.dwell_time_s and `thruster`",
}

Terms = dict[str, Any]


@dataclass(frozen=True)
class Line:
    """How much of one tolerance each source takes at worst, in the tolerance's `unit`."""

    name: str
    unit: str
    allowed: float
    taken: Mapping[str, float]

    @property
    def share(self) -> float:
        return float(_share(self.allowed, self.taken))


@dataclass(frozen=True)
class Budget:
    """A design for the end of a docking, and what it takes of each tolerance.

    The chaser reaches `last_safe_m` from the port at `run_in_mps`, and makes contact `committed_s`
    later at `closing_mps`.
    """

    run_in_mps: float
    last_safe_m: float
    committed_s: float
    closing_mps: float
    lines: tuple[Line, ...]

    @property
    def tightest(self) -> Line:
        return max(self.lines, key=lambda line: line.share)

    @property
    def closes(self) -> bool:
        """Whether good contact can be proved with every error at its bound."""
        return self.tightest.share <= 1

    @property
    def cause(self) -> str:
        """The tightest line and its largest source, in words."""
        line = self.tightest
        source = max(line.taken, key=line.taken.__getitem__)
        return (
            f"{line.name} needs {sum(line.taken.values()):.3g} {line.unit} and has "
            f"{line.allowed:.3g}, most of it for the {source} ({_KEYS[source]})"
        )


@dataclass(frozen=True)
class _Designs:
    """Arrays of designs. `burns`, a dwell apart, each add `step_mps`; then `coast_s` is left."""

    run_in_mps: Array
    closing_mps: Array
    coast_s: Array
    burns: Array
    step_mps: Array
    last_safe_m: Array
    committed_s: Array

    @classmethod
    def of(cls, approach: Approach, run_in: Array, closing: Array, coast_s: Array) -> "_Designs":
        burns, dwell = burns_to_gain(approach, run_in, closing), approach.timing.dwell_time_s
        gaining_s = (burns - 1) * dwell
        last_safe_m = gaining_s * (run_in + closing) / 2 + coast_s * closing
        step_mps = (closing - run_in) / burns
        return cls(run_in, closing, coast_s, burns, step_mps, last_safe_m, gaining_s + coast_s)


@functools.lru_cache(maxsize=32)
def budget_for(approach: Approach) -> Budget:
    """The budget of the best closing speed and last safe point."""
    low, high = closing_band_mps(approach)
    timing = approach.timing
    speeds = low + max(high - low, 0.1 * low) * (np.arange(_SPEEDS) + 0.5) / _SPEEDS
    stopping_s = timing.dwell_time_s * (1 + high / approach.thruster.max_impulse_mps)
    longest_s = 10 * max(stopping_s, _USUAL_COAST_S)
    coasts = np.geomspace(2 * timing.sample_period_s, longest_s, _COASTS)
    part, speed, coast = (grid.ravel() for grid in np.meshgrid(_RUN_INS, speeds, coasts))
    least_mps = approach.velocity_error_mps(0.0) + approach.thruster.min_impulse_mps
    kept = (part == 1) | (part * speed >= _RUN_IN_ERRORS * least_mps)
    part, speed, coast = part[kept], speed[kept], coast[kept]
    designs = _Designs.of(approach, part * speed, speed, coast)
    lines = _lines(approach, designs)
    shares = np.array([np.broadcast_to(_share(*line[2:]), speed.shape) for line in lines])
    # A line that no design can mend must not decide among them.
    mendable = np.ptp(shares, axis=1) > 0
    worst = shares[mendable].max(axis=0, initial=0.0)
    oddness = (np.abs(speed / speeds.mean() - 1) + 1 - part) * _SPEEDS
    oddness += np.abs(np.log(coast / _USUAL_COAST_S))
    good = max(_AMPLE, _NEAR_BEST * worst.min())
    good = min(good, 1.0) if worst.min() <= 1 else good
    best = np.argmin(np.where(worst <= good, oddness, np.inf))

    def chosen(values: Any) -> float:
        return float(np.broadcast_to(values, speed.shape)[best])

    return Budget(
        chosen(designs.run_in_mps),
        chosen(designs.last_safe_m),
        chosen(designs.committed_s),
        chosen(speed),
        tuple(
            Line(name, unit, chosen(allowed), {key: chosen(term) for key, term in terms.items()})
            for name, unit, allowed, terms in lines
        ),
    )


def burns_to_gain(approach: Approach, present_mps: Any, closing_mps: Any) -> Any:
    """How many burns at the port bring one closing speed to another."""
    step_mps = np.maximum(approach.braking_mps(0.0, closing_mps), closing_mps / _MOST_BURNS)
    return np.maximum(np.ceil(np.abs(closing_mps - present_mps) / step_mps), 1)


def closing_band_mps(approach: Approach) -> tuple[float, float]:
    """The closing speeds that make good contact and keep the speed limit."""
    assert approach.goal.closing_speed_mps is not None
    low, high = approach.goal.closing_speed_mps
    return low, min(high, approach.limit.at_goal_mps) if approach.limit else high


def _share(allowed: Any, terms: Mapping[str, Any]) -> Any:
    # Where nothing is allowed the share is large, and still finite enough to rank designs by.
    return (sum(terms.values()) + np.maximum(-allowed, 0.0)) / np.maximum(allowed, 1e-9)


def _lines(approach: Approach, designs: _Designs) -> list[tuple[str, str, Any, Terms]]:
    """Every line's name, unit, allowance and terms."""
    dwell, largest = approach.timing.dwell_time_s, approach.thruster.max_impulse_mps
    speed, last_safe_m = designs.run_in_mps, designs.last_safe_m
    start_m = last_safe_m + speed * dwell
    sideways = approach.pull_mps2(last_safe_m, speed)[1]
    # The last hop's burn turns the arc over, and takes out what the hop before it missed by.
    missed_m = sum(_drift(approach, start_m, dwell, 0.0).values())
    hop_mps = np.minimum(sideways * dwell + 2 * missed_m / dwell, largest)
    hop = _drift(approach, start_m, dwell, hop_mps)
    mouth_m = approach.corridor.range_m
    mouth = _drift(approach, mouth_m, 2 * dwell, 0.0)
    holding_mps = np.hypot(*approach.pull_mps2(mouth_m, designs.closing_mps)) * dwell
    return [
        *_contact(approach, designs, hop),
        *_way_out(approach, speed, last_safe_m, hop_mps),
        ("cone at its mouth", "m", approach.width_m(mouth_m), mouth),
        ("thrust to hold the axis", "m/s", USABLE**2 * min(largest, 1e9), {MOTION: holding_mps}),
    ]


def _drift(approach: Approach, along_m: Any, time_s: Any, burn_mps: Any) -> Terms:
    """The position error `time_s` after a burn, made on a fix that is a sample old."""
    aged_s = time_s + approach.timing.sample_period_s
    return {
        POSITION: approach.position_error_m(along_m),
        VELOCITY: approach.velocity_error_mps(along_m) * aged_s,
        BURNS: approach.burn_error_mps(burn_mps) * time_s,
        PUSH: approach.errors.acceleration_mps2 * aged_s**2 / 2,
        THRUSTER: approach.burn_shift_m(burn_mps),
    }


def _contact(
    approach: Approach, designs: _Designs, hop: Terms
) -> list[tuple[str, str, Any, Terms]]:
    """The contact conditions, after burns from where the last hop's errors may leave the chaser."""
    goal, thruster, dwell = approach.goal, approach.thruster, approach.timing.dwell_time_s
    speed, along_m, span_s = designs.closing_mps, designs.last_safe_m, designs.committed_s
    offset_m, (outward, sideways) = sum(hop.values()), approach.pull_mps2(along_m, speed)
    turn_mps = sideways * (dwell + designs.coast_s) / 2
    size_mps = np.hypot(turn_mps + offset_m / span_s, designs.step_mps + np.abs(outward) * dwell)
    size_mps = np.clip(size_mps, thruster.min_impulse_mps, thruster.max_impulse_mps)
    lateral = _drift(approach, along_m, span_s, size_mps)
    kicks_mps = designs.burns * approach.burn_error_mps(size_mps)
    lateral[BURNS] = kicks_mps * (span_s + designs.coast_s) / 2
    lateral[THRUSTER] = designs.burns * lateral[THRUSTER]
    # The last burn must be over before the foremost chaser can be at the port.
    room = {source: np.maximum(part, lateral[source]) for source, part in hop.items()}
    room[THRUSTER] = room[THRUSTER] + speed * approach.burn_timing.duration_s(size_mps)
    # Half of what the errors leave of the tolerance need not be steered out.
    spare_m = np.maximum(goal.position_tolerance_m - sum(lateral.values()), 0.0) / 2
    wanted_mps = np.maximum(offset_m - spare_m, 0.0) / span_s
    able_mps = np.sqrt(np.maximum(thruster.max_impulse_mps**2 - designs.step_mps**2, 0.0))
    steered_mps = np.minimum(wanted_mps, np.maximum(able_mps - turn_mps, 0.0))
    lateral[THRUSTER] = lateral[THRUSTER] + (wanted_mps - steered_mps) * span_s
    velocity = {
        VELOCITY: approach.velocity_error_mps(along_m),
        BURNS: kicks_mps,
        PUSH: approach.errors.acceleration_mps2 * span_s,
    }
    low, high = closing_band_mps(approach)
    closing = {THRUSTER: thruster.min_impulse_mps, MOTION: np.abs(outward) * designs.coast_s / 2}
    turning = {MOTION: steered_mps + sideways * designs.coast_s / 2}
    return [
        ("lateral offset", "m", goal.position_tolerance_m, lateral),
        ("lateral speed", "m/s", goal.speed_tolerance_mps, velocity | turning),
        ("closing speed", "m/s", np.minimum(speed - low, high - speed), velocity | closing),
        ("room for the last burn", "m", speed * designs.coast_s, room),
    ]


def _way_out(
    approach: Approach, speed: Array, last_safe_m: Array, hop_mps: Array
) -> list[tuple[str, str, Any, Terms]]:
    """The room that backing out from the last safe point takes, at its tightest instant."""
    dwell, thruster = approach.timing.dwell_time_s, approach.thruster
    start_m = last_safe_m + speed * dwell
    error_mps = approach.velocity_error_mps(start_m) + approach.burn_error_mps(hop_mps)
    # Arrays from here on are (the two speeds of backing out, instants, designs).
    out_mps = np.array(approach.way_out_mps(last_safe_m, speed, error_mps))[:, None]
    dwells = np.maximum(np.ceil(_STOPPING * speed / thruster.max_impulse_mps), 1)
    time_s = np.linspace(0, 1 - 1e-9, _INSTANTS)[:, None] * dwells * dwell
    step_mps = np.clip(approach.braking_mps(last_safe_m, speed), 1e-3 * speed, speed + out_mps)
    done = np.minimum(time_s // dwell, np.ceil((speed + out_mps) / step_mps - 1e-9) - 1)
    opening_mps = np.minimum((done + 1) * step_mps - speed, out_mps)
    gained_m = dwell * done * ((done + 1) * step_mps / 2 - speed)
    gained_m = gained_m + opening_mps * (time_s - done * dwell)

    errors = _drift(approach, start_m, dwell + time_s, hop_mps)
    kicks_s = (done + 1) * (time_s - done * dwell / 2)
    errors[BURNS] = errors[BURNS] + approach.burn_error_mps(step_mps) * kicks_s
    errors[THRUSTER] = errors[THRUSTER] + (done + 1) * approach.burn_shift_m(step_mps)
    phase_s = time_s % dwell
    bow_m = approach.pull_mps2(last_safe_m, -opening_mps)[1] * phase_s * (dwell - phase_s) / 2
    slant = np.hypot(1.0, approach.flare)
    cone = {source: slant * part for source, part in errors.items()} | {MOTION: bow_m}
    lines = [
        ("cone on the way out", approach.width_m(last_safe_m + gained_m), cone),
        ("room to stop", last_safe_m, errors | {MOTION: -gained_m}),
    ]
    shape = gained_m.shape
    shares = np.array([np.broadcast_to(_share(*line[1:]), shape) for line in lines])
    way, design = shares.max(axis=(0, 2)).argmin(axis=0), np.arange(len(speed))
    found = []
    for (name, allowed, terms), share in zip(lines, shares, strict=True):
        at = way, share[way, :, design].argmax(axis=1), design
        picked = {source: np.broadcast_to(part, shape)[at] for source, part in terms.items()}
        found.append((name, "m", np.broadcast_to(allowed, shape)[at], picked))
    return found

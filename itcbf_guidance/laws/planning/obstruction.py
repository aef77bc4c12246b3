"""What is wrong with a goal itself, so that no search need be made for a way to it."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...orbit.arrays import Array, norm, unit
from ...safety.barriers.obstacles import KeepOutSpheres
from ...safety.certificate import certify
from ...safety.forecast import Forecast
from ...safety.situation import Situation
from ...safety.values import Estimate, Schedule, Tracks
from ...scenario.model import Errors, Goal
from .arrival import Arrival
from .cuts import cutters_for
from .cuts.drifts import Drifts
from .linearise import intent_of
from .room import SPARE

#: The tolerances are leaned on in the best direction, and that is chosen afresh this often.
_LEANINGS = 3
#: How much of them may be leaned on. The rest is left to arrive in.
_LEANS = (0.2, 0.4, 0.6, 0.75, 0.9)
#: A tolerance that would help less than this part of what the other does is left whole.
_USEFUL = 0.1
#: With less room than this over the forecast errors, the gate may well refuse the last burn.
_LEAST_SPARE = 1.03
#: From this eccentricity on, a goal's drift is judged at this many earlier times too.
_ECCENTRIC, _TIMES = 0.01, 10
_DRIFT_ERRORS = (
    "acceleration_mps2",
    "velocity_mps",
    "velocity_per_s",
    "impulse_mps",
    "position_m",
    "position_fraction",
)


class _Pass(NamedTuple):
    """A drift's margin from a zone, and its gradient by the state that the drift begins in."""

    margin_m: float
    zone: int
    slope: Array


def blocker(situation: Situation, arrival: Arrival) -> str | None:
    """The name of a constraint on the path that the goal itself breaks at the time of arrival."""
    if not cutters_for(situation):
        return None
    forecast, time_s, goal = situation.forecast, arrival.time_s, arrival.goal
    tracks, unknown_m = Tracks(time_s), 0.0
    if len(forecast):
        tracks = replace(forecast.tracks(time_s), passive_safety_s=None)
        # The margins allow for a forecast's error, and the forecast may be that far off besides.
        unknown_m = 2 * float(np.max(np.asarray(tracks.position_error_m)))
    # For one instant, a pinned zone is as good as a free one, and has no orbit to be flown.
    tracks = replace(tracks, hill_fixed=np.ones(len(forecast)))
    there = Situation(
        replace(situation.scenario, errors=Errors()),
        situation.reference,
        time_s,
        Estimate(time_s, arrival.state),
        Forecast(situation.reference, tracks, Errors(), names=forecast.names),
    )
    for name, margin in certify(there, Schedule(), time_s + 1e-3).margins.items():
        on_speed = name == "speed_limit"
        if -margin > (
            goal.speed_tolerance_mps if on_speed else goal.position_tolerance_m + unknown_m
        ):
            return name
    return None


def last_safe_arrival_s(situation: Situation, latest: Arrival, earliest_s: float) -> float | None:
    """A time before `latest`, and as late as may be, at which the goal's drift is clear.

    Only on an eccentric orbit does that drift change much with the time.
    """
    if situation.scenario.orbit.eccentricity < _ECCENTRIC:
        return None
    first_s = max(earliest_s, latest.time_s - situation.scenario.orbit.period_s)
    for time_s in np.linspace(latest.time_s, first_s, _TIMES + 2)[1:-1].tolist():
        time_s = situation.on_grid(time_s, up=False)
        arrival = Arrival.at(situation, latest.goal, time_s)
        if earliest_s < time_s < latest.time_s and GoalDrift(situation, arrival).is_clear():
            return time_s
    return None


class GoalDrift:
    """The drift from a goal, should the thrusters die on arriving, and the best place within it."""

    def __init__(self, situation: Situation, arrival: Arrival) -> None:
        self._situation, self._arrival = situation, arrival
        self._when = np.array([arrival.time_s])
        self._drifts = Drifts(situation, intent_of(situation, arrival), self._when)

    def is_clear(self) -> bool:
        """Whether the drift from the goal's own state is clear, with room to spare."""
        return self._worst(self._arrival.state, SPARE).margin_m >= 0

    def leaned(self) -> Goal | None:
        """The part of the goal from which the drift is clear, or None if there is none.

        A goal whose own drift is too near a zone may still do, if the chaser arrives to one side
        or a little fast. It leans on the tolerances no more than it takes to have room to spare.
        """
        arrival, goal = self._arrival, self._arrival.goal
        if self.is_clear():
            return goal
        lean = self._lean()
        for share in _LEANS:
            state = arrival.state + share * lean
            if self._worst(state, SPARE).margin_m >= 0:
                break
        else:
            if self._worst(state, _LEAST_SPARE).margin_m < 0:
                return goal if self._worst(arrival.state, _LEAST_SPARE).margin_m >= 0 else None
        (x, y, z, u, v, w), (taken_m, taken_mps) = state.tolist(), norm(share * lean.reshape(2, 3))
        tolerances = goal.position_tolerance_m - taken_m, goal.speed_tolerance_mps - taken_mps
        return Goal(*tolerances, (x, y, z), velocity_mps=(u, v, w))

    def problem(self) -> str | None:
        """Why the drift from the goal's own state cannot be proved clear, if it cannot."""
        situation, state = self._situation, self._arrival.state
        scenario, worst = situation.scenario, self._worst(state, _LEAST_SPARE)
        if worst.margin_m >= 0:
            return None

        def without(key: str) -> float:
            zeroed: dict[str, Any] = {key: 0.0}
            changed = replace(scenario, errors=replace(scenario.errors, **zeroed))
            drift = GoalDrift(replace(situation, scenario=changed), self._arrival)
            return drift._worst(state, _LEAST_SPARE).margin_m

        name = KeepOutSpheres(situation, drifting=True).name(worst.zone).removeprefix("drift ")
        where = "at the goal" if norm(state[3:]) else "at rest there"
        horizon_s = situation.forecast.passive_safety_s[worst.zone]
        within = f"within its passive_safety_s of {horizon_s:g} s"
        if self._worst(state, 0.0).margin_m < 0:
            return f"{where}, the chaser would drift into {name} {within}"
        margins = {key: without(key) for key in _DRIFT_ERRORS if getattr(scenario.errors, key)}
        key = max(margins, key=margins.__getitem__, default=None)
        blame = f", most of all errors.{key}" if key and margins[key] > worst.margin_m else ""
        return f"{where}, the errors allow a drift into {name} {within}{blame}"

    def _lean(self) -> Array:
        """The change of state, as large as can be proved an arrival, that helps the drift most."""
        arrival, pull, lean = self._arrival, np.zeros((2, 3)), np.zeros(6)
        for _ in range(_LEANINGS):
            worst = self._worst(arrival.state + _LEANS[-1] * lean, SPARE)
            if worst.margin_m >= 0:
                break
            pull = pull + unit(worst.slope.reshape(2, 3))
            gains = arrival.allowed * norm(worst.slope.reshape(2, 3))
            useful = gains > _USEFUL * gains.max()
            lean = ((arrival.allowed * useful)[:, None] * unit(pull)).ravel()
        return lean

    def _worst(self, state: Array, spare: float) -> _Pass:
        """The nearest pass of the drift from `state`, with this many times its errors."""
        drifts, time_s = self._drifts, self._arrival.time_s
        cuts = drifts.cuts(drifts.constants(self._when, state[None])[0], time_s, time_s, Schedule())
        if not len(cuts.times_s):
            return _Pass(np.inf, 0, np.zeros(6))
        margins = cuts.margins_m - spare * (cuts.spread_m + cuts.pad_m)
        worst = int(np.argmin(margins))
        slope = cuts.covectors[worst] @ self._situation.reference.at(time_s).inverse
        return _Pass(float(margins[worst]), int(cuts.zones[worst]), slope)

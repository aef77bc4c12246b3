"""Whether the chaser will arrive with no burn at all."""

from dataclasses import replace

import numpy as np

from ...orbit.arrays import Array, norm
from ...safety.situation import Situation
from ...safety.values import Schedule
from .arrival import Arrival

#: The coast is searched at this angle of the orbit, and then at up to so many samples.
_STEP_RAD, _MOST_SAMPLES = 0.02, 400
#: A coast may use this part of the tolerances, which is more than a burn would aim for.
_MOST_USED = 0.97


def free_arrival(situation: Situation, latest: Arrival) -> Arrival | None:
    """The arrival, by the time of `latest`, at which the coast is furthest inside the goal."""
    first_s, period = situation.opportunity_s, situation.scenario.timing.sample_period_s
    try:
        coast = situation.fly(Schedule(), latest.time_s)
    except ArithmeticError:
        return None

    def used(times_s: Array) -> Array:
        misses = coast.nodes(times_s).states - latest.state
        return (norm(misses.reshape(-1, 2, 3)) / latest.allowed).max(axis=1)

    times = np.unique(situation.reference.grid(first_s, latest.time_s, _STEP_RAD))
    nearest = int(np.argmin(used(times)))
    low, high = times[max(nearest - 1, 0)], times[min(nearest + 1, len(times) - 1)]
    ticks = np.unique(np.round(np.linspace(low, high, _MOST_SAMPLES) / period))
    shares = used(ticks * period)
    if not shares.min() < _MOST_USED:
        return None
    arrival = Arrival.at(situation, latest.goal, float(ticks[np.argmin(shares)] * period))
    return replace(arrival, aimed=arrival.allowed)

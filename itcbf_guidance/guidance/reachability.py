"""Saying beforehand that a goal or a waypoint cannot be passively safe, and what would do."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from ..laws.planning.arrival import Arrival
from ..laws.planning.obstruction import GoalDrift, last_safe_arrival_s
from ..laws.remedies import ERROR_KEYS, TOLERANCE_KEYS, Remedy, as_written, single_remedies
from ..scenario.model import Scenario
from .preview import first_situation, with_errors


@dataclass(frozen=True)
class UnsafeArrival:
    """From nowhere within the tolerances of `name` can the drift be proved clear."""

    name: str
    cause: str
    remedies: list[Remedy]


def unsafe_arrivals(scenario: Scenario) -> Iterator[UnsafeArrival]:
    """The ends of legs at which passive safety would keep the planned law from arriving."""
    start_s, deadline_s = 0.0, scenario.timing.duration_s
    for count, waypoint in enumerate((*scenario.waypoints, None)):
        end_s = min(start_s + waypoint.duration_s, deadline_s) if waypoint else deadline_s
        span_s = start_s, end_s
        start_s = min(end_s + (waypoint.hold_s if waypoint else 0.0), deadline_s)
        left = {each.name for each in scenario.waypoints[:count]}
        leg = replace(
            scenario,
            waypoints=(),
            goal=waypoint.goal if waypoint else scenario.goal,
            errors=scenario.errors_after(count),
            obstacles=tuple(
                replace(zone, until=None)
                for zone in scenario.obstacles
                if zone.passive_safety_s and zone.until not in left
            ),
        )
        if leg.obstacles and not leg.goal.closing_speed_mps and (found := _fault(leg, *span_s)):
            remedies = [as_written(scenario, count, remedy) for remedy in found[1]]
            yield UnsafeArrival(waypoint.name if waypoint else "the goal", found[0], remedies)


def _fault(leg: Scenario, start_s: float, end_s: float) -> tuple[str, list[Remedy]] | None:
    """The cause and the remedies, if the drift from a goal is unsafe whenever it is reached."""
    first = first_situation(leg)
    end_s = first.on_grid(end_s, up=False)

    def drift(changed: Scenario) -> GoalDrift:
        situation = with_errors(replace(first, scenario=changed), changed.errors)
        return GoalDrift(situation, Arrival.at(situation, changed.goal, end_s))

    if drift(leg).leaned() or last_safe_arrival_s(
        first, Arrival.at(first, leg.goal, end_s), start_s
    ):
        return None
    keys = ERROR_KEYS | TOLERANCE_KEYS
    found = single_remedies(leg, keys, lambda changed: drift(changed).leaned() is not None)
    return drift(leg).problem() or "its drift cannot be proved clear", found

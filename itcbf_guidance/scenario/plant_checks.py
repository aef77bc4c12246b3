"""Rules that join the keys of `truth` and `faults` to each other and to the rest."""

from collections.abc import Iterator

from .model import Scenario
from .plant_settings import TrackFault, Window
from .problems import ScenarioError
from .suggestions import suggest


def plant_problems(scenario: Scenario) -> Iterator[ScenarioError]:
    truth, names = scenario.truth, [obstacle.name for obstacle in scenario.obstacles]
    for key, entries in vars(scenario.faults).items():
        for index, entry in enumerate(entries if isinstance(entries, tuple) else ()):
            path = ("faults", key, index)
            if isinstance(entry, tuple) and entry[0] > entry[1]:
                advice = f"Write [{entry[1]:g}, {entry[0]:g}]."
                yield ScenarioError("the first number is above the second", advice, path)
            if isinstance(entry, Window) and entry.until_s < entry.from_s:
                problem = f"{entry.until_s:g} s is before from_s ({entry.from_s:g} s)"
                advice = "It is the time at which the fault ends, not its length."
                yield ScenarioError(problem, advice, (*path, "until_s"))
            if isinstance(entry, TrackFault) and not names:
                yield ScenarioError("there is no obstacle to track", "Add one, or remove it.", path)
            elif isinstance(entry, TrackFault) and entry.obstacle not in (None, *names):
                problem = f"no obstacle is named '{entry.obstacle}'"
                advice = suggest(str(entry.obstacle), names)
                yield ScenarioError(problem, advice, (*path, "obstacle"))
    if truth.track_ids and not len(truth.track_ids) == len(set(truth.track_ids)) == len(names):
        problem = f"needs {len(names)} different numbers"
        advice = "Give one for each obstacle, in their order."
        yield ScenarioError(problem, advice, ("truth", "track_ids"))
    if truth.port and not scenario.goal.closing_speed_mps:
        advice = "Add goal.closing_speed_mps, or remove this section."
        yield ScenarioError("a port needs a goal that is met by contact", advice, ("truth", "port"))

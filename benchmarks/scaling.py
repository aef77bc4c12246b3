"""How time and memory grow with the number of tracks and with the duration.

    python -m benchmarks.scaling

Each run is a fresh process flying `debris_field`, timed after its imports. Exits 1 if a tenfold
input costs more than ten times as much, or if a run does not arrive.
"""

import multiprocessing
import resource
import sys
import time
from dataclasses import replace

import numpy as np

from itcbf_guidance import load_scenario, simulate
from itcbf_guidance.scenario.model import Obstacle


def measure(tracks: int, duration_s: float) -> tuple[str, float, float]:
    """The outcome, seconds and peak MB of a run through a cloud of small, drifting objects."""
    scenario, random = load_scenario("debris_field"), np.random.default_rng(0)
    cloud = [
        Obstacle(
            f"object {index}",
            random.uniform(5, 30),
            tuple(random.uniform((-4000, -12000, -4000), (4000, 4000, 4000)).tolist()),
            tuple(random.normal(0, 1, 3).tolist()),
        )
        for index in range(tracks - len(scenario.obstacles))
    ]
    timing = replace(scenario.timing, duration_s=duration_s)
    scenario = replace(scenario, obstacles=(*scenario.obstacles, *cloud), timing=timing)
    started = time.perf_counter()
    outcome = simulate(scenario).outcome
    seconds = time.perf_counter() - started
    return outcome, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> int:
    print("| Tracks | Duration, s | Outcome | Time, s | Peak memory, MB |\n" + "|---" * 5 + "|")
    cases, results = [(10, 3600), (100, 3600), (1000, 3600), (10, 36000)], []
    for case in cases:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            results.append(pool.apply(measure, case))
        outcome, seconds, megabytes = results[-1]
        print(
            f"| {case[0]:,} | {case[1]:,} | {outcome} | {seconds:.2f} | {megabytes:.0f} |",
            flush=True,
        )
    costs = np.array([result[1:] for result in results])
    growth = costs[[1, 2, 3]] / costs[[0, 1, 0]]
    slower, larger = growth.max(axis=0)
    print(f"\nA tenfold input took at most {slower:.1f} × the time and {larger:.1f} × the memory.")
    return int(growth.max() > 10 or any(result[0] != "arrived" for result in results))


if __name__ == "__main__":
    sys.exit(main())

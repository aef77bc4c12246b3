"""The worst step of each law on a running clock, in units of one `solve_ivp` flow.

    python -m benchmarks.step_time [CASE ...] [--rate R]

Guidance has a `Latency(planning_s=...)`, so the laws that search do so in the background, and the
clock does not wait for them. A step is timed by the processor time of the thread that takes it,
and the unit is measured in the same way all through the flight. Exits 1 if a step takes more than
200 units, or if a run breaks a constraint.
"""

import argparse
import sys
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from itcbf_guidance import Fix, Guidance, Latency, Run, Scenario, load_scenario
from itcbf_guidance.orbit.arrays import Array, unit
from itcbf_guidance.report.recorder import RunRecorder
from itcbf_guidance.sim.plant import Plant

from .holds import holding
from .solve_peers import integrate

MOST_UNITS = 200
#: The wall time that a background search is given, and that its process is given to start.
_PLANNING_WALL_S, _START_WALL_S = 1.0, 5.0
_HOLD_S = 1200.0
_FILTER = ("guidance.law=filter", "truth.error_draw=adversarial")
_STOP = "operator.commands=[{at_s: 200, command: hold}, {at_s: 800, command: abort}]"
_WEAK = "thruster.max_impulse_mps=0.04"


@dataclass(frozen=True)
class Case:
    """A shipped scenario with settings. A filtered controller flies at `rammed_m` at 1 m/s.

    With `waypoint`, only a stay there is flown.
    """

    scenario: str
    settings: tuple[str, ...] = ()
    rammed_m: tuple[float, float, float] | None = None
    waypoint: str | None = None

    def load(self) -> Scenario:
        scenario = load_scenario(self.scenario, self.settings)
        return holding(scenario, self.waypoint, _HOLD_S) if self.waypoint else scenario


def _ramming(name: str, at_m: tuple[float, float, float], duration_s: float, *more: str) -> Case:
    return Case(name, (*_FILTER, f"timing.duration_s={duration_s}", *more), at_m)


_ON_AXIS = ("chaser.position_m=[0,-300,0]", "chaser.velocity_mps=[0,0,0]")
CASES = {
    "filter, port": _ramming("station_docking", (0, -20, 0), 1500),
    "filter, down the corridor": _ramming("station_docking", (0, -20, 0), 1500, *_ON_AXIS),
    "filter, weak thruster": _ramming("station_docking", (0, -20, 0), 1800, *_ON_AXIS, _WEAK),
    "filter, passive safety": _ramming("passive_approach", (0, 0, 0), 3000),
    "filter, weak and passive": _ramming("passive_approach", (0, 0, 0), 3000, _WEAK),
    "filter, debris": _ramming("debris_field", (0, 0, 0), 2000),
    "paper": Case("paper", ("guidance.law=paper",)),
    "paper, debris": Case("debris_field", ("guidance.law=paper",)),
    "paper, errors": Case("elliptic_errors", ("guidance.law=paper",)),
    "paper, errors and corridor": Case(
        "station_docking", ("guidance.law=paper", "timing.duration_s=1500")
    ),
    "paper, passive safety": Case("passive_approach", ("guidance.law=paper",)),
    "planned, docking": Case("station_docking"),
    "planned, on a collision course": Case(
        "station_docking", ("chaser.position_m=[0,-830,0]", "chaser.velocity_mps=[0,1,0]")
    ),
    "planned, passive safety": Case("passive_approach"),
    "retreat": Case(
        "station_docking", (*_ON_AXIS, "timing.duration_s=2000", "faults.abort_at_s=1500")
    ),
    "hold, on a coelliptic orbit": Case("iss_mission", waypoint="initiation"),
    "hold, below": Case("iss_mission", waypoint="below"),
    "hold, in the corridor": Case("iss_mission", waypoint="close"),
    "hold, on a safety ellipse": Case("inspection", waypoint="ellipse"),
    "operator's hold, at 30 km": Case("iss_mission", (_STOP,)),
}


def cpu_s(work: Callable[[], object]) -> float:
    started = time.thread_time()
    work()
    return time.thread_time() - started


def fly(scenario: Scenario, rammed_m: Array | None, rate: float) -> tuple[Run, Array]:
    """A run at no more than `rate` times real time, and each step's cost in units."""
    orbit, period = load_scenario("paper").orbit, scenario.timing.sample_period_s
    flow = orbit.mu_m3ps2, orbit.target_state(), np.linspace(0, 45, 11)
    plant = Plant(scenario, 0, RunRecorder(scenario, 0, None, False))
    steps_s, units_s = [], []
    with closing(
        Guidance(scenario, latency=Latency(planning_s=_PLANNING_WALL_S * rate))
    ) as guidance:
        time.sleep(_START_WALL_S)
        while not plant.ended:
            time_s, (fix, tracks), began = plant.time_s, plant.sense(), time.monotonic()
            nominal = None if rammed_m is None or fix is None else _ram(fix, rammed_m)
            started = time.thread_time()
            for command in plant.commands():
                plant.answer(command, *getattr(guidance, command)())
            decision = guidance.step(time_s, fix, tracks, nominal)
            steps_s.append(time.thread_time() - started)
            plant.note(decision)
            if decision.burns:
                guidance.report_fired(time_s, decision.delta_v_mps)
                plant.fire(time_s, decision.delta_v_mps, decision.delta_v_mps, 0.0, 0.0)
            plant.advance()
            if len(steps_s) % 20 == 1:
                # The first call warms the caches, as the repeats in guidance_speed.py do.
                units_s.append([cpu_s(lambda: integrate(*flow)) for _ in range(2)][1])
            time.sleep(max(began + period / rate - time.monotonic(), 0.0))
    return plant.finish(), np.array(steps_s) / np.median(units_s)


def _ram(fix: Fix, at_m: Array) -> Array:
    return unit(at_m - fix.state[:3]) - fix.state[3:]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help="those whose names start so")
    parser.add_argument("--rate", type=float, default=100.0, help="times real time (100)")
    args = parser.parse_args()
    names = [name for name in CASES if name.startswith(tuple(args.cases) or "")]
    if not names or not args.rate > 0:
        parser.error(f"the rate must be positive, and the cases are: {'; '.join(CASES)}")
    print("| Case | Steps | Median, units | 99th percentile | Worst | Uncertified | Outcome |")
    print("|---" * 7 + "|")
    passed = True
    for name in names:
        case = CASES[name]
        rammed_m = None if case.rammed_m is None else np.array(case.rammed_m, float)
        run, units = fly(case.load(), rammed_m, args.rate)
        median, slow, worst = np.percentile(units, (50, 99, 100))
        cells = f"{len(units):,} | {median:.2f} | {slow:.0f} | {worst:.0f}"
        print(f"| {name} | {cells} | {run.uncertified_decisions} | {run.outcome} |", flush=True)
        passed &= worst <= MOST_UNITS and not run.violations
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())

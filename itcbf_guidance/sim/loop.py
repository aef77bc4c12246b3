"""The closed loop in one process: the same guidance, driver and plant that the nodes wrap."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..guidance.controller import Guidance
from ..guidance.messages import Decision, Fix
from ..laws.base import Law
from ..report.record import Run
from ..report.recorder import RunRecorder
from ..scenario import Scenario, load_scenario, scenario_from_dict, scenario_to_dict
from ..thruster.driver import Driver
from ..thruster.setup import burn_duration_s, burn_timing
from .faults import ThrusterFaults
from .plant import Plant


def simulate(
    scenario: Scenario | str | Path,
    seed: int = 0,
    out: Path | str | None = None,
    law: Law | str | None = None,
    nominal: Callable[[float, Fix], ArrayLike | None] | None = None,
    *,
    force: bool = False,
    progress: Callable[[float], object] | None = None,
    operator: Callable[[float, Guidance], object] | None = None,
) -> Run:
    """Fly a scenario (or a file, or a shipped name) to its end, and return the record.

    seed: seeds the navigation, track and execution errors.
    out: a folder to write the record to. It must be absent or empty, unless `force` is set.
    law: the name of a law, or a `Law` of your own, in place of the scenario's.
    nominal: for the `filter` law, the nominal Hill delta-v, from the time and the fix.
    progress: called with the time before each sample.
    operator: called with the time and the `Guidance` before each decision, to command it.

    Whatever is raised, Ctrl-C included, `out` keeps the run as far as it went.
    """
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario)
    if isinstance(law, str):
        data = scenario_to_dict(scenario)
        data["guidance"]["law"] = law
        scenario, law = scenario_from_dict(data), None
    if seed < 0:
        raise ValueError(f"the seed must be zero or more, not {seed}")
    with ExitStack() as stack:
        driver = Driver(scenario)
        stack.callback(driver.close)
        guidance = Guidance(scenario, law=law, burn_timing=burn_timing(scenario))
        stack.callback(guidance.close)
        plant = Plant(scenario, seed, RunRecorder(scenario, seed, out, force))
        stack.callback(plant.finish)
        faults = ThrusterFaults(scenario.faults)

        def burn(decision: Decision) -> None:
            time_s, commanded = decision.time_s, decision.delta_v_mps
            fired, problem = np.zeros(3), faults.cause(time_s)
            if problem is None:
                outcome = driver.command(time_s, commanded)
                fired = outcome.delta_v_mps
                if outcome.status == "refused":
                    problem = f"the driver refused a burn: {outcome.reason}"
            guidance.report_fired(time_s, fired)
            if problem is None:
                duration_s = burn_duration_s(scenario, fired)
                plant.fire(time_s, commanded, fired, duration_s, decision.solve_time_s)
            else:
                plant.alert(problem)

        signalled = False
        while not plant.ended:
            time_s = plant.time_s
            if progress is not None:
                progress(time_s)
            fix, tracks = plant.sense()
            if not signalled and (signalled := plant.capture_signal):
                guidance.report_capture()
            for command in plant.commands():
                plant.answer(command, *getattr(guidance, command)())
            if operator is not None:
                operator(time_s, guidance)
            asked = None if nominal is None or fix is None else nominal(time_s, fix)
            nominal_mps = None if asked is None else np.asarray(asked, float)
            decision = guidance.step(time_s, fix, tracks, nominal_mps)
            plant.note(decision)
            if decision.burns:
                burn(decision)
            plant.advance()
    return plant.finish()

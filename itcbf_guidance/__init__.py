"""Safe impulsive docking guidance under a dwell time.

The names in `__all__` are the public API (docs/python_api.md); every module is internal. They
load on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .guidance.controller import Guidance
    from .guidance.messages import Decision, Fix, Latency, MissionStatus, Visit
    from .guidance.preview import Plan, plan
    from .laws.base import Proposal
    from .laws.planning.transfer import NoTransfer
    from .report.record import Run, read_run
    from .safety.values import BurnTiming, Schedule, Tracks
    from .scenario import Scenario, ScenarioError, load_scenario
    from .sim.loop import simulate

__all__ = [
    "BurnTiming",
    "Decision",
    "Fix",
    "Guidance",
    "Latency",
    "MissionStatus",
    "NoTransfer",
    "Plan",
    "Proposal",
    "Run",
    "Scenario",
    "ScenarioError",
    "Schedule",
    "Tracks",
    "Visit",
    "load_scenario",
    "plan",
    "read_run",
    "simulate",
]

_HOMES = {
    "guidance.controller": ["Guidance"],
    "guidance.messages": ["Decision", "Fix", "Latency", "MissionStatus", "Visit"],
    "guidance.preview": ["Plan", "plan"],
    "laws.base": ["Proposal"],
    "laws.planning.transfer": ["NoTransfer"],
    "report.record": ["Run", "read_run"],
    "safety.values": ["BurnTiming", "Schedule", "Tracks"],
    "scenario": ["Scenario", "ScenarioError", "load_scenario"],
    "sim.loop": ["simulate"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

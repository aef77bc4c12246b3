"""The scenario file format, its validation, and orbits imported from other formats."""

from .loading import load_scenario, scenario_from_dict, scenario_to_dict
from .model import Scenario
from .problems import ScenarioError

__all__ = ["Scenario", "ScenarioError", "load_scenario", "scenario_from_dict", "scenario_to_dict"]

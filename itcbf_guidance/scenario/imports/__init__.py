"""States from CCSDS and TLE files. Everything in here needs the `ccsds` extra."""

import importlib.util

from ..problems import KeyPath, ScenarioError

_LIBRARIES = {"sgp4": "sgp4", "erfa": "pyerfa"}


def require_extra(path: KeyPath = ()) -> None:
    """Call this before importing a module of this package."""
    missing = [name for module, name in _LIBRARIES.items() if not importlib.util.find_spec(module)]
    if missing:
        problem = "OEM, OPM, OMM and TLE files need the `ccsds` extra"
        raise ScenarioError(problem, f"Run: pip install {' '.join(missing)}", path)

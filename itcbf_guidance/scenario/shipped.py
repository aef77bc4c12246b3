"""Finding a scenario by its path, or by the name of one that is shipped."""

import os
from pathlib import Path

from .problems import ScenarioError
from .suggestions import closest

_PACKAGE = Path(__file__).resolve().parent.parent


def config_folder() -> Path:
    """The shipped `config/`: inside the package once installed, and beside it in a checkout."""
    installed = _PACKAGE / "config"
    return installed if installed.is_dir() else _PACKAGE.parent / "config"


def shipped_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(config_folder().glob("*.yaml"))}


def find_scenario(name_or_path: str | os.PathLike[str]) -> Path:
    """The file that is meant. A file of the user's comes before a shipped one of the same name."""
    name = os.fspath(name_or_path)
    path = os.path.expanduser(name)
    if os.path.exists(path) and not os.path.isdir(path):
        return Path(path)
    shipped = shipped_scenarios()
    if found := shipped.get(name.removesuffix(".yaml")):
        return found
    problem = "is a folder, not a scenario" if os.path.isdir(path) else "no such file or scenario"
    advice = f"Give a YAML file, or one of: {', '.join(shipped)}."
    if os.path.isfile(f"{path}.yaml"):
        advice = f"Did you mean '{name}.yaml'?"
    elif guess := closest(name, shipped):
        advice = f"Did you mean '{guess}'? {advice}"
    raise ScenarioError(problem, advice, source=name or "''")

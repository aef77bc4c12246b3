"""Replacing each `file` key by the numbers that its file gives."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .imports import require_extra
from .model import Orbit, Scenario
from .problems import KeyPath, ScenarioError, shown
from .schema import read_key, read_section


def resolve_files(data: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """A copy of a scenario's data with no `file` keys. Relative paths start from `folder`."""
    resolved = dict(data)
    bodies: dict[KeyPath, Any] = {("orbit",): data.get("orbit"), ("chaser",): data.get("chaser")}
    if isinstance(data.get("obstacles"), list | tuple):
        resolved["obstacles"] = list(data["obstacles"])
        bodies |= {("obstacles", index): body for index, body in enumerate(data["obstacles"])}
    linked = {
        at: body for at, body in bodies.items() if isinstance(body, Mapping) and "file" in body
    }
    if not linked:
        return resolved
    require_extra((*next(iter(linked)), "file"))
    from .imports.states import Importer

    epoch = read_key(Scenario, data, ("epoch",))
    try:
        importer = Importer(epoch)
    except ScenarioError as error:
        raise ScenarioError(error.problem, error.suggestion, ("epoch",)) from None
    for path, body in linked.items():
        file = _file(body["file"], folder, (*path, "file"))
        if path == ("orbit",):
            mu_m3ps2 = read_key(Orbit, body, (*path, "mu_m3ps2")) if "mu_m3ps2" in body else None
            gravity = read_key(Orbit, body, (*path, "gravity"))
            with _blaming(path, body["file"]):
                numbers = importer.target(file, mu_m3ps2, gravity)
        else:
            orbit = read_section(Orbit, resolved.get("orbit"), ("orbit",))
            with _blaming(path, body["file"]):
                numbers = importer.relative(file, orbit)
        for key in numbers:
            if key in body and key != "mu_m3ps2":
                raise ScenarioError("`file` gives this too", "Keep one of the two.", (*path, key))
        parent: Any = resolved if len(path) == 1 else resolved["obstacles"]
        parent[path[-1]] = {key: body[key] for key in body if key != "file"} | numbers
    return resolved


def _file(name: object, folder: Path, path: KeyPath) -> Path:
    if not isinstance(name, str | os.PathLike):
        raise ScenarioError(f"expected a file's path, found {shown(name)}", "Write one.", path)
    given = Path(os.path.expanduser(name))
    # A path given on the command line starts from the working folder.
    return given if os.path.exists(given) and not os.path.exists(folder / given) else folder / given


@contextmanager
def _blaming(path: KeyPath, name: object) -> Iterator[None]:
    try:
        yield
    except ScenarioError as error:
        place = f"{error.source or name}" + (f", line {error.line}" if error.line else "")
        raise ScenarioError(
            f"{place}: {error.problem}", error.suggestion, (*path, "file")
        ) from None

"""Replacing each `file` key by the numbers that its file gives."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .imports import require_extra
from .keys import refuse_repeats, spelling
from .model import Orbit, Scenario
from .problems import KeyPath, ScenarioError, shown
from .scalars import read_name
from .schema import read_key, read_section
from .shorthands import put_section, sections_at


def resolve_files(data: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """A copy of a scenario's data with no `file` keys. Relative paths start from `folder`."""
    resolved = dict(data)
    bodies = sections_at(data, "orbit", "chaser", "obstacles")
    linked = {path: body for path, body in bodies if body.get("file") is not None}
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
        refuse_repeats(body, path)
        file, wanted = _file(body["file"], folder, (*path, "file")), body.get("object")
        wanted = None if wanted is None else read_name(wanted, (*path, "object"))
        replaced = ["file", "object"]
        if path == ("orbit",):
            replaced.append(mu_key := spelling(body, "mu_m3ps2") or "")
            mu_m3ps2 = read_key(Orbit, body, (*path, "mu_m3ps2")) if mu_key else None
            gravity = read_key(Orbit, body, (*path, "gravity"))
            with _blaming(path, body["file"]):
                numbers = importer.target(file, wanted, mu_m3ps2, gravity)
        else:
            orbit = read_section(Orbit, resolved.get("orbit"), ("orbit",))
            with _blaming(path, body["file"]):
                numbers = importer.relative(file, wanted, orbit)
        put_section(resolved, path, {k: body[k] for k in body if k not in replaced} | numbers)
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

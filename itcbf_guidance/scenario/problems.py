"""How bad input is reported: one message with the file, the line, the key and a suggestion."""

import io
import sys

KeyPath = tuple[str | int, ...]


class ScenarioError(ValueError):
    """A scenario that cannot be used. `str()` of it is the whole message for the user.

    `source` and `line` are filled in by whoever knows where `path` was written.
    """

    def __init__(
        self,
        problem: str,
        suggestion: str = "",
        path: KeyPath = (),
        source: str = "",
        line: int | None = None,
    ) -> None:
        super().__init__(problem, suggestion, path, source, line)
        self.problem, self.suggestion, self.path = problem, suggestion, path
        self.source, self.line = source, line

    @property
    def key(self) -> str:
        return key_text(self.path)

    def at(self, source: str, line: int | None = None) -> "ScenarioError":
        """The same problem, placed in a file."""
        return ScenarioError(self.problem, self.suggestion, self.path, source, line)

    def __str__(self) -> str:
        place = f"{self.source}, line {self.line}" if self.line else self.source
        head = ": ".join(part for part in (place, self.key, self.problem) if part)
        return printable(f"{head}. {self.suggestion}" if self.suggestion else head)


def key_text(path: KeyPath) -> str:
    """A path as users write it: `obstacles[0].radius_m`."""
    parts = (f"[{part}]" if isinstance(part, int) else f".{_shortened(part)}" for part in path)
    return "".join(parts).removeprefix(".")


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    if isinstance(value, dict):
        return "a section with keys"
    if isinstance(value, list | tuple):
        return "a list"
    return "nothing" if value is None else f"'{_shortened(str(value))}'"


def escape_what_stdout_cannot_encode() -> None:
    """A name that the terminal cannot show is no reason to lose a summary."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def printable(text: str) -> str:
    """`text` with no character that a terminal would act on."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def _shortened(text: str) -> str:
    return text if len(text) <= 60 else text[:57] + "..."

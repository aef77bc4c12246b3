"""YAML text to dicts, lists and strings, with the line of every key.

Scalars stay text, and the field that they fill says what they mean. So `1e3` is a number and
an obstacle may be named `no`, whatever YAML 1.1 would make of them.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from .limits import MAX_DEPTH, MAX_VALUES
from .problems import KeyPath, ScenarioError

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = ("", "~", "null", "Null", "NULL")
_PLAIN_TAG = re.compile("!|tag:yaml.org,2002:(str|int|float|bool|null|seq|map)")
_DECIMALS = re.compile(r"\d+(\.\d+)?([eE][-+]?\d+)?")


@dataclass
class Document:
    data: Any = None
    lines: dict[KeyPath, int] = field(default_factory=dict)

    def line_of(self, path: KeyPath) -> int:
        """The line of `path`, or of the nearest thing around it that was written."""
        written = (path[:length] for length in range(len(path), -1, -1))
        return next((self.lines[part] for part in written if part in self.lines), 1)


def parse(text: str) -> Document:
    """Parse one YAML document. A `ScenarioError` from here has a line, and no source yet."""
    try:
        return _Builder(text).build()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text.split("\n")) from None
    except (yaml.reader.ReaderError, UnicodeError):
        odd = yaml.reader.Reader.NON_PRINTABLE.search(text)
        line = text.count("\n", 0, odd.start() if odd else 0) + 1
        problem = "holds a character that YAML does not allow"
        raise ScenarioError(problem, "Retype the line.", line=line) from None


class _Builder:
    """Works from the parser's events, so that a limit stops it before the rest is read."""

    def __init__(self, text: str) -> None:
        self._events = yaml.parse(text, _LOADER)
        self._document = Document()
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = 0

    def build(self) -> Document:
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                data = self._value(next(self._events), ())
                if data is not None and self._document.data is not None:
                    problem = "a second YAML document starts here"
                    raise _error(event, (), problem, "Keep one scenario to a file.")
                self._document.data = self._document.data if data is None else data
        return self._document

    def _value(self, event: Any, path: KeyPath) -> Any:
        self._document.lines.setdefault(path, _line(event))
        if len(path) > MAX_DEPTH:
            problem = f"is nested more than {MAX_DEPTH} deep"
            raise _error(event, path[:1], problem, "Check the brackets and the indentation.")
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, path)
        if event.tag and not _PLAIN_TAG.fullmatch(event.tag):
            raise _error(event, path, f"has the YAML tag {event.tag}", "Remove the tag.")
        before = self._count
        self._spend(1, event, path)
        value: Any
        if isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(path)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
                value.append(self._value(item, (*path, len(value))))
        else:
            value = None if not event.style and event.value in _NULLS else event.value
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _alias(self, event: Any, path: KeyPath) -> Any:
        if event.anchor not in self._anchors:
            problem = f"the alias *{event.anchor} names no finished anchor above it"
            raise _error(event, path, problem, "Define it first, or put the text in quotes.")
        value, size = self._anchors[event.anchor]
        self._spend(size, event, path)
        return value

    def _spend(self, values: int, event: Any, path: KeyPath) -> None:
        self._count += values
        if self._count > MAX_VALUES:
            problem = f"too large: with aliases expanded, the limit is {MAX_VALUES:,} values"
            raise _error(event, path[:1], problem, "Use fewer entries or aliases.")

    def _mapping(self, path: KeyPath) -> dict[str, Any]:
        own: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise _error(event, path, "a key must be a plain word", "Check the brackets.")
            key = event.value.strip()
            if key in own:
                first = self._document.lines[(*path, key)]
                problem = f"repeated key, first given on line {first}"
                raise _error(event, (*path, key), problem, "Keep one of the two.")
            self._document.lines[(*path, key)] = _line(event)
            value = self._value(next(self._events), (*path, key))
            last = next(reversed(own), "")
            if value is None and _DECIMALS.fullmatch(key) and isinstance(own.get(last), str):
                own[last] += f",{key}"  # `{e: 0,01}`: rejoin it, for the number's reader to refuse
            else:
                own[key] = value
        return self._merged(own, path)

    def _merged(self, own: dict[str, Any], path: KeyPath) -> dict[str, Any]:
        """Apply YAML's merge key: own keys win, then earlier bases."""
        bases = own.pop("<<", [])
        for base in bases if isinstance(bases, list) else [bases]:
            if not isinstance(base, dict):
                where, advice = (*path, "<<"), "Give it an alias of a section."
                line = self._document.line_of(where)
                raise ScenarioError("merges only sections", advice, where, line=line)
            own = base | own
        return own


def _line(event: Any) -> int:
    return event.start_mark.line + 1


def _error(event: Any, path: KeyPath, problem: str, suggestion: str) -> ScenarioError:
    return ScenarioError(problem, suggestion, path, line=_line(event))


def _syntax_error(error: yaml.MarkedYAMLError, lines: list[str]) -> ScenarioError:
    context = error.context or ""
    # An unclosed bracket or quote, or a missing colon, is noticed only on a later line.
    opened = any(word in context for word in ("flow ", "quoted", "simple key"))
    mark = (error.context_mark if opened else None) or error.problem_mark
    index = min(mark.line if mark else 0, len(lines) - 1)
    if "\t" in lines[index][: len(lines[index]) - len(lines[index].lstrip())]:
        suggestion = "Indent with spaces, not tabs."
    elif re.search(
        r"] *[a-zA-Z]", lines[min(getattr(error.problem_mark, "line", 0), len(lines) - 1)]
    ):
        suggestion = "Put a unit after each number, or end the key in it: position_km."
    elif opened:
        suggestion = "Check the brackets, quotes, commas and colons from this line on."
    else:
        suggestion = "Check the indentation, and that a space follows each key's colon."
    key = re.match(r"[\s-]*(\w+):", lines[index])
    problem = f"not valid YAML ({error.problem})"
    return ScenarioError(problem, suggestion, key.groups() if key else (), line=index + 1)

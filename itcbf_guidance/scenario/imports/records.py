"""What an orbit file says, still as text. A field is judged only when it is asked for."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from ..epochs import Epoch, parse_epoch, time_system
from ..problems import ScenarioError, shown
from ..scalars import read_number, read_quantity
from ..units import unit_named

STATE_UNITS = {"X": "km", "Y": "km", "Z": "km", "X_DOT": "km/s", "Y_DOT": "km/s", "Z_DOT": "km/s"}
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")


class Row(NamedTuple):
    """A line of an ephemeris."""

    line: int
    time: str
    numbers: str


@dataclass
class Record:
    """One state, element set or ephemeris segment, by its CCSDS keywords.

    `kind` is the message's type, where the file names it. `fault` is what forbids any use of it.
    """

    kind: str = ""
    line: int | None = None
    fields: dict[str, list[tuple[str, int | None]]] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)
    fault: ScenarioError | None = None

    def add(self, key: str, value: str, line: int | None = None) -> None:
        if value := value.strip():
            self.fields.setdefault(key, []).append((value, line or self.line))

    def first(self, key: str) -> str:
        return self.fields[key][0][0] if key in self.fields else ""

    def text(self, key: str, default: str | None = None) -> str:
        """A field's one value. With no `default`, it must be there."""
        with self.blamed(key):
            if len(values := {value for value, _ in self.fields.get(key, [])}) > 1:
                problem = f"{key} is given {len(self.fields[key])} times"
                raise ScenarioError(problem, "Keep one of them.")
            if not values and default is None:
                raise ScenarioError(f"{key} is missing or blank", "The state depends on it.")
        return self.first(key) or default or ""

    def number(self, key: str, unit: str = "") -> float:
        """A field's value in `unit`, which is the standard's for it."""
        text = self.text(key)
        with self.blamed(key, f"{key}: "):
            return number_in(text, unit)

    def time_system(self) -> str:
        is_element_set = self.kind in ("OMM", "TLE")
        name = self.text("TIME_SYSTEM", "UTC" if is_element_set else None)
        with self.blamed("TIME_SYSTEM"):
            return time_system(name)

    def epoch(self, key: str) -> Epoch:
        text, system = self.text(key), self.time_system()
        with self.blamed(key, f"{key}: "):
            return epoch_in(text, system)

    @contextmanager
    def blamed(self, key: str, lead: str = "") -> Iterator[None]:
        """Give any refusal the line of `key`."""
        try:
            yield
        except ScenarioError as error:
            line = self.fields[key][-1][1] if key in self.fields else self.line
            raise ScenarioError(lead + error.problem, error.suggestion, line=line) from None


def number_in(text: str, unit: str) -> float:
    """A number in `unit`, from text that may end in another: `6503514.0 [m]`."""
    figures, _, given = _FORTRAN_EXPONENT.sub("e", text).removesuffix("]").partition("[")
    if wanted := unit_named(unit):
        return read_quantity(f"{figures.strip()} {given}".strip(), wanted, wanted, ())
    if unit and given.strip().lower() not in ("", unit.lower()):
        raise ScenarioError(f"the unit {shown(given)} is not known", f"Give it in {unit}.")
    return read_number(figures, ())


def epoch_in(text: str, system: str) -> Epoch:
    epoch = parse_epoch(text, system)
    if text.count(":") < 2:  # a spreadsheet drops them, and a second is 7 km
        raise ScenarioError(f"{shown(text)} has no seconds", "Use the file as it was published.")
    if epoch.system != system:
        raise ScenarioError(f"{shown(text)} is not in {system}", "Check TIME_SYSTEM.")
    return epoch

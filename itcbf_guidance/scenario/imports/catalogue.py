"""Choosing one object from a file, by its name, catalogue number or international designator."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence

from ..problems import ScenarioError, shown
from .records import Record

_ALPHA_5 = "ABCDEFGHJKLMNPQRSTUVWXYZ"  # a TLE's first digit, from 10 up
_LABELS = ("OBJECT_NAME", "NORAD_CAT_ID", "OBJECT_ID")
_LISTED = 4
Identity = tuple[str, str]


class Catalogue:
    def __init__(self, records: Sequence[Record]) -> None:
        self._objects: dict[Identity, list[Record]] = {}
        self._called: dict[str, dict[Identity, None]] = {}
        identity = "", ""
        for record in records:
            name, number, designator = labels = [_plain(record.first(key)) for key in _LABELS]
            if number:
                identity = number, ""
            elif record.kind != "OEM" or not {name, designator} <= {"", *identity}:
                identity = name, designator  # else a later segment that leaves its labels blank
            self._objects.setdefault(identity, []).append(record)
            for label in filter(None, labels):
                self._called.setdefault(label, {})[identity] = None

    def records_of(self, wanted: str | None) -> list[Record]:
        """The records of the object that is wanted, or else of the only one."""
        found = self._objects if wanted is None else self._called.get(_plain(wanted), {})
        if len(found) == 1:
            return self._objects[next(iter(found))]
        if wanted is None:
            problem = f"it holds {len(found):,} objects: {self._listed(found)}"
            raise ScenarioError(problem, "Choose one: add `object:` with its name or number.")
        if found:
            problem = f"{len(found):,} of its objects are {shown(wanted)}: {self._listed(found)}"
            raise ScenarioError(problem, "Choose by a name or a number that only one has.")
        word = _plain(wanted)
        alike = [label for label in self._called if word in label]
        alike = alike or difflib.get_close_matches(word, self._called, _LISTED, 0.8)
        near = {identity: None for label in alike for identity in self._called[label]}
        advice = f"It holds {self._listed(near or self._objects)}."
        raise ScenarioError(f"none of its objects is {shown(wanted)}", advice)

    def _listed(self, identities: Iterable[Identity]) -> str:
        records = [self._objects[identity][0] for identity in identities]
        texts = []
        for name, number, designator in ([r.first(k) for k in _LABELS] for r in records[:_LISTED]):
            texts.append(f"{shown(name) if name else 'no name'} ({(number or designator)[:20]})")
        return ", ".join(texts) + (", ..." if len(records) > _LISTED else "")


def _plain(label: str) -> str:
    """One spelling for `iss  (zarya)`, for 00005 or A0001, and for 1998-067-A."""
    label = " ".join(unicodedata.normalize("NFC", label).upper().split())
    if re.fullmatch(rf"[{_ALPHA_5}]\d{{4}}", label):
        return f"{10 + _ALPHA_5.index(label[0])}{label[1:]}"
    if number := re.fullmatch(r"0*(\d+)(\.0)?", label):
        return number[1]
    return re.sub(r"^(\d{4}-\d{3})-(?=[A-Z]+$)", r"\1", label)

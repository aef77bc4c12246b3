"""What to suggest for a word that is not known. Following a suggestion never changes a meaning."""

import difflib
from collections.abc import Collection

from .units import endings_like, split_key

# One slip in a word of five letters passes. `min` for `max`, or `minor` for `major`, does not.
_ALIKE = 0.8


def closest(word: str, known: Collection[str]) -> str | None:
    """The one of `known` that `word` is a slip for, or else the start of."""
    word = word[:100].lower().replace("-", "_").replace(" ", "_")
    slips = [name for name in known if _is_slip(word, name.lower())]
    longer = [name for name in known if name.startswith(f"{word}_")]
    return next(iter(difflib.get_close_matches(word, slips or longer, 1, 0)), None)


def suggest(word: str, known: Collection[str]) -> str:
    guess = closest(word, known)
    return f"Did you mean '{guess}'?" if guess else one_of(known)


def one_of(known: Collection[str]) -> str:
    return f"Use one of: {', '.join(known)}."


def key_advice(key: str, known: Collection[str]) -> str | None:
    """Advice on a key that resembles a known one. It keeps the unit that the user wrote."""
    stem, unit = split_key(key[:100].lower().replace("-", "_").replace(" ", "_"))
    split = {name: split_key(name) for name in known}
    if unit:
        alike = [own for own, its in split.values() if its and its.measure == unit.measure]
        if guess := closest(stem, alike):
            return f"Did you mean '{guess}_{unit.ending}'?"
    units = dict(reversed(split.values()))
    # With no unit that is known, the last word may be one that is not.
    guess = closest(stem, units) or next((own for own in units if stem.startswith(f"{own}_")), None)
    if guess and (own_unit := units[guess]):
        return (
            f"'{guess}_{own_unit.ending}' takes {own_unit.measure}, and the ending is its unit. "
            f"The units are: {endings_like(own_unit)}."
        )
    return f"Did you mean '{guess}'?" if guess and not unit and closest(stem, units) else None


def _is_slip(word: str, name: str) -> bool:
    if word.replace("_", "") == name.replace("_", ""):
        return True
    typed, meant = word.split("_"), name.split("_")
    return len(typed) == len(meant) and all(
        sorted(a) == sorted(b) or difflib.SequenceMatcher(None, a, b).ratio() >= _ALIKE
        for a, b in zip(typed, meant, strict=True)
    )

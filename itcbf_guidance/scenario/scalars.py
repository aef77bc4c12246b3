"""Numbers, switches, choices and names, from text or from Python values."""

import math
import numbers
import re
import unicodedata
from collections.abc import Collection
from datetime import date
from decimal import Decimal

from .limits import MAX_MAGNITUDE, MAX_NAME_LENGTH
from .problems import KeyPath, ScenarioError, shown
from .suggestions import one_of, suggest
from .units import Unit, endings_like, unit_named

_NUMBER = re.compile(r"[-+]?(\d+(_\d+)*\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII)
_WITH_UNIT = re.compile(
    r"([-+−]?[\d.][\d_.,' ]*?(?:e[-+−]?\d+)?) *\[?((?:[^\W\d_]|[°%/]| 1/).*?)]?", re.I
)
_FRAMES = {"j2000": "eme2000", "j2k": "eme2000", "mj2000eq": "eme2000", "gcrf": "icrf"}
_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def read_number(value: object, path: KeyPath) -> float:
    """A finite number."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        value = str(value)
    text = value.strip().lower().replace("−", "-") if isinstance(value, str) else ""
    if len(text) > 400 or not _NUMBER.fullmatch(text):
        problem = f"expected a finite number, found {shown(value)}"
        raise ScenarioError(problem, _number_advice(text[:400]), path)
    number = float(text)
    if number and not 1 / MAX_MAGNITUDE <= abs(number) <= MAX_MAGNITUDE:
        if abs(number) < 1:  # rounding noise from another program
            return math.copysign(0.0, number)
        problem = f"{shown(value)} is too large: the limit is {MAX_MAGNITUDE:g}"
        raise ScenarioError(problem, "Check the exponent.", path)
    return number


def split_unit(value: object) -> tuple[object, str]:
    """The number of `0.2 km`, and its unit. With no unit, the value and no text."""
    text = value.strip() if isinstance(value, str) and len(value) <= 400 else ""
    if _NUMBER.fullmatch(text.lower().replace("−", "-")) or not (
        found := _WITH_UNIT.fullmatch(text)
    ):
        return value, ""
    return found[1], found[2].strip()


def read_quantity(value: object, written: Unit | None, wanted: Unit, path: KeyPath) -> float:
    """A number in `wanted` units. It is given in its own unit, or else in its key's, `written`."""
    figures, symbol = split_unit(value)
    number, unit = read_number(figures, path), unit_named(symbol) if symbol else written
    if unit is None and not symbol and not number:
        return number
    if unit is None or unit.measure != wanted.measure:
        found = f"is not {wanted.measure} in a known unit" if symbol else "has no unit"
        advice = f"Follow the number with one of: {endings_like(wanted)}."
        raise ScenarioError(f"{shown(value)} {found}", advice, path)
    if unit == wanted:
        return number
    # In decimals, so that 6878.137 km is the same float as 6878137 m.
    return read_number(float(Decimal(repr(number)) * unit.size / wanted.size), path)


def _number_advice(text: str) -> str:
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?", text):
        plain = re.sub("[, ']", "", text)
        if text.count(",") == 1 and "." not in text:
            point = text.replace(",", ".")
            return f"Use no comma: write {plain}, or {point} if it is a decimal comma."
        return f"Write it with no separators: {plain}."
    if _NUMBER.fullmatch(point := text.replace(",", ".")):
        return f"Use a decimal point, not a decimal comma: {point}."
    if text.lstrip("+-.") in ("nan", "inf", "infinity"):
        return "NaN and infinity cannot be flown: write the real value."
    if re.fullmatch(r"[-+.\de]+ ?[a-z°%][a-z/^²³\d]*", text):
        return "Write the number alone: this key has no unit."
    return "Write one such as 45, 0.5 or 3.986e14."


def read_integer(value: object, path: KeyPath) -> int:
    number = read_number(value, path)
    if not number.is_integer():
        raise ScenarioError(f"{shown(value)} is not a whole number", f"Try {round(number)}.", path)
    return int(number)


def read_switch(value: object, path: KeyPath) -> bool:
    text = str(value).strip().lower() if isinstance(value, str | numbers.Integral) else ""
    switch = {**_SWITCHES, "1": True, "0": False}.get(text)
    if switch is None:
        raise ScenarioError(
            f"expected a switch, found {shown(value)}", "Write true or false.", path
        )
    return switch


def read_choice(value: object, choices: Collection[str], path: KeyPath) -> str:
    """One of `choices`, in any letter case."""
    text = re.sub("[- ]", "_", value.strip().lower()) if isinstance(value, str) else ""
    is_frame = "eme2000" in choices
    text = _FRAMES.get(text, text) if is_frame else text
    if text not in choices:
        # Frames that differ by a letter, as ITRF and ICRF do, differ by thousands of kilometres.
        advice = one_of(choices) if is_frame else suggest(text, choices)
        raise ScenarioError(f"expected a choice, found {shown(value)}", advice, path)
    return text


def read_name(value: object, path: KeyPath) -> str:
    if not isinstance(value, str | numbers.Real | date) or not (text := str(value).strip()):
        raise ScenarioError(f"expected text, found {shown(value)}", "Put it in quotes.", path)
    if len(text) > MAX_NAME_LENGTH or re.search("[\x00-\x1f\x7f-\x9f\ud800-\udfff]", text):
        problem = f"{shown(value)} is not one line of at most {MAX_NAME_LENGTH} characters"
        raise ScenarioError(problem, "Shorten it, and remove control characters.", path)
    return unicodedata.normalize("NFC", text)  # so that names which look alike are equal

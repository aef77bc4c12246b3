"""Numbers, switches, choices and names, from text or from Python values."""

import difflib
import math
import numbers
import re
from collections.abc import Collection
from datetime import date

from .limits import MAX_MAGNITUDE, MAX_NAME_LENGTH
from .problems import KeyPath, ScenarioError, shown

_NUMBER = re.compile(r"[-+]?(\d+(_\d+)*\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII)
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
        return "Write the number alone, in the unit that ends the key's name."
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
    if text not in choices:
        raise ScenarioError(
            f"expected a choice, found {shown(value)}", suggest(text, choices), path
        )
    return text


def read_name(value: object, path: KeyPath) -> str:
    if not isinstance(value, str | numbers.Real | date) or not (text := str(value).strip()):
        raise ScenarioError(f"expected text, found {shown(value)}", "Put it in quotes.", path)
    if len(text) > MAX_NAME_LENGTH or re.search("[\x00-\x1f\x7f-\x9f\ud800-\udfff]", text):
        problem = f"{shown(value)} is not one line of at most {MAX_NAME_LENGTH} characters"
        raise ScenarioError(problem, "Shorten it, and remove control characters.", path)
    return text


def closest(word: str, known: Collection[str]) -> str | None:
    """The one of `known` that `word` most likely stands for."""
    word = word[:100].lower()
    longer = [name for name in known if name.startswith(f"{word}_")]
    return next(
        iter(difflib.get_close_matches(word, longer or known, 1, 0 if longer else 0.7)), None
    )


def suggest(word: str, known: Collection[str]) -> str:
    guess = closest(word, known)
    return f"Did you mean '{guess}'?" if guess else f"Use one of: {', '.join(known)}."

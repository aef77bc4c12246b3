"""Units, as a key ends in them (`radius_km`) and as they follow a number (`0.2 km`)."""

import functools
import math
import re
from dataclasses import dataclass
from decimal import Decimal

_FOOT = Decimal("0.3048")
_POUND = Decimal("0.45359237")
_LENGTHS: dict[str, Decimal | str] = {
    "m": "1",
    "km": "1e3",
    "cm": "1e-2",
    "mm": "1e-3",
    "um": "1e-6",
    "ft": _FOOT,
}
_WORDS = {
    "m": "metre metres meter meters",
    "km": "kilometre kilometres kilometer kilometers",
    "ft": "foot feet",
    "s": "sec secs second seconds",
    "ms": "msec millisecond milliseconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "d": "day days",
    "deg": "° º degs degree degrees",
    "rad": "radian radians",
    "n": "newton newtons",
    "percent": "% pct",
    "ftps": "fps",
}
_SYNONYMS = {word: ending for ending, words in _WORDS.items() for word in words.split()}


@dataclass(frozen=True)
class Unit:
    """`ending` is how a key ends in it, and `size` is in the first unit listed of its measure."""

    ending: str
    measure: str
    size: Decimal


_SIZES: dict[str, dict[str, Decimal | str]] = {
    "a length": {**_LENGTHS, "nmi": "1852"},
    "a time": {"s": "1", "min": "60", "h": "3600", "d": "86400", "ms": "1e-3"},
    "a speed": {f"{name}ps": size for name, size in _LENGTHS.items()},
    "an acceleration": {f"{name}ps2": size for name, size in _LENGTHS.items()},
    "an angle": {"deg": "1", "rad": 180 / Decimal(math.pi)},
    "a mass": {"kg": "1", "g": "1e-3", "lb": _POUND},
    "a force": {"n": "1", "mn": "1e-3", "kn": "1e3", "lbf": _POUND * Decimal("9.80665")},
    "a gravitational parameter": {"m3ps2": "1", "km3ps2": "1e9"},
    "a fraction": {"fraction": "1", "percent": "0.01"},
    "a rate": {"per_s": "1", "per_min": 1 / Decimal(60)},
}
_UNITS = {
    ending: Unit(ending, measure, Decimal(size))
    for measure, sizes in _SIZES.items()
    for ending, size in sizes.items()
}


def unit_named(text: str) -> Unit | None:
    """The unit written as `km/s`, `km s^-1`, `km**3/s**2`, `kmps` or `km_per_s`, if it is known."""
    if re.match(r"\s*M[mN]", text):  # mega, which lower case would turn into milli
        return None
    text = text.strip().lower().translate(str.maketrans("²³¹⁻µμ", "231-uu", "^()"))
    text = text.replace("**", "")
    text = re.sub(r"[ *×·.]+s-(\d)$", r"/s\1", text).removesuffix("1")
    text = re.sub(r"(?:/| per |_per_|_)(?:sec|s)(2?)$", r"/s\1", text).replace("/s/s", "/s2")
    text = re.sub(r"^(1|per)?/", "per_", text.replace(" ", "")).replace("/", "p")
    return _UNITS.get(_SYNONYMS.get(text, text))


@functools.lru_cache(1024)
def split_key(key: str) -> tuple[str, Unit | None]:
    """A key's stem and its unit: `speed_km_s` is `speed` in km/s."""
    words = key.split("_")
    for start in range(max(1, len(words) - 3), len(words)):
        if unit := unit_named("_".join(words[start:])):
            return "_".join(words[:start]), unit
    return key, None


def endings_like(unit: Unit) -> str:
    """The units of the same measure, for a message."""
    return ", ".join(re.sub("(?<=.)ps|^per_s", "/s", name) for name in _SIZES[unit.measure])

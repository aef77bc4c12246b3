"""The kinds of value that a scenario holds. A field's annotation is its validation rule."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any

from .problems import KeyPath, ScenarioError


@dataclass(frozen=True)
class Range:
    """The values that a number may take. `advice` is shown with a value outside them."""

    above: float = -math.inf
    at_least: float = -math.inf
    below: float | None = None
    at_most: float = math.inf
    advice: str = ""

    def check(self, value: float, path: KeyPath) -> None:
        under = value <= self.at_most and (self.below is None or value < self.below)
        if not (under and value > self.above and value >= self.at_least):
            advice = f"It must be {self}. {self.advice}".strip()
            raise ScenarioError(f"{value:.12g} is out of range", advice, path)

    def __str__(self) -> str:
        ends = (
            ("above", self.above),
            ("at least", self.at_least),
            ("below", self.below),
            ("at most", self.at_most),
        )
        return " and ".join(
            f"{word} {end:.12g}" for word, end in ends if end is not None and math.isfinite(end)
        )


@dataclass(frozen=True)
class NonZero:
    """A vector that stands for a direction, and so has any length but zero."""

    def check(self, value: tuple[float, ...], path: KeyPath) -> None:
        if not any(value):
            raise ScenarioError("is all zeros", "Give a direction, of any length.", path)


@dataclass(frozen=True)
class Entries:
    """How long a list may be."""

    at_least: int
    at_most: int

    def check(self, value: tuple[object, ...], path: KeyPath) -> None:
        if not self.at_least <= len(value) <= self.at_most:
            advice = f"The limits are {self.at_least} to {self.at_most:,}."
            raise ScenarioError(f"has {len(value):,} entries", advice, path)


Positive = Annotated[float, Range(above=0)]
NonNegative = Annotated[float, Range(at_least=0)]
Fraction = Annotated[float, Range(at_least=0, below=1, advice="It is a fraction: 2% is 0.02.")]
Count = Annotated[int, Range(at_least=1)]
Vector = tuple[float, float, float]
Direction = Annotated[Vector, NonZero()]
Quaternion = Annotated[tuple[float, float, float, float], NonZero()]
ZERO: Vector = (0.0, 0.0, 0.0)


def as_vector(values: Iterable[Any]) -> Vector:
    """Three numbers, or their texts, as plain floats."""
    x, y, z = map(float, values)
    return x, y, z

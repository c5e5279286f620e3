"""What `Model.optimize` takes and gives."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ._jobs import Json
from ._point import Point
from ._values import Expression, seconds


@dataclass(frozen=True, repr=False)
class Optimum:
    """The point that a search has found, solved again with fresh random numbers.

    `best` maps each parameter to its value, and is None if no feasible point was found; `nearest` is then the point
    that came closest. `constraints` holds the value of each one's first side. `tried` counts the points.
    """

    best: dict[str, Any] | None
    nearest: dict[str, Any] | None
    objective: Point
    constraints: dict[str, Point]
    tried: int
    converged: bool
    _text: str = field(default="", compare=False)

    def __repr__(self) -> str:
        return self._text


def _text(name: str, value: object) -> str:
    if isinstance(value, Expression):
        return value.text
    if isinstance(value, bool):
        return str(value).lower()
    if (length := seconds(value)) is not None:
        return f"{length!r} s"
    if isinstance(value, numbers.Integral):
        return str(int(value))
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return repr(float(value))
    if isinstance(value, str) and '"' not in value and "\n" not in value:
        return f'"{value}"'
    raise TypeError(f"`{name}` is varied over numbers, durations, text or `Expression`s, not {value!r}")


class Variable:
    """A parameter with a real range, which is a tuple of its two ends, or with a list of values."""

    def __init__(self, name: str, values: Iterable[object]) -> None:
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise TypeError(f"`{name}` is varied over a range such as (30, 400), or a list such as [1, 2, 3]")
        self.name, self._values = name, list(values)
        self._is_range = isinstance(values, tuple) and len(values) == 2
        self._texts = [_text(name, own) for own in self._values]
        if not self._texts:
            raise ValueError(f"`{name}` is varied over no values")

    def request(self) -> Json:
        return [self.name, self._is_range, self._texts]

    def value(self, text: str) -> object:
        if not self._is_range:
            return self._values[self._texts.index(text)]
        if text.endswith(" s"):
            ends: list[Any] = self._values
            return ends[0] + (ends[1] - ends[0]) * _share(text, self._texts)
        return int(text) if text.lstrip("-").isdigit() else float(text)


def _share(text: str, ends: list[str]) -> float:
    at, low, high = (float(own.removesuffix(" s")) for own in (text, *ends))
    return (at - low) / (high - low)


def read_optimum(found: Json, variables: list[Variable]) -> Optimum:
    def point(own: Json) -> Point:
        missing = math.inf if own.get("infinite") else math.nan
        return Point(own["t"], missing if own["value"] is None else own["value"], own["error"])

    data = found["optimum"]
    values = {own.name: own.value(text) for own, text in zip(variables, found["settings"], strict=True)}
    best, nearest = (values, None) if data["feasible"] else (None, values)
    constraints = {own["constraint"]: point(own) for own in data["constraints"]}
    return Optimum(
        best, nearest, point(data["objective"]), constraints, data["tried"], data["converged"], found["text"]
    )

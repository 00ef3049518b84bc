"""The values that one input takes in a sweep."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from batchopt.case.quantities.written import Scale
from batchopt.errors import InputError
from batchopt.studies.inputs import Factor, Inputs, is_rental, quantity_of, read_value, scaled, spelt

MOST_POINTS = 10_000
_RANGE = re.compile(r"([^:]+):([^:]+): ?([0-9]{1,9}) ?(: ?log)?")
_PIECE = re.compile(r""""[^"]*"|'[^']*'|.""", re.DOTALL)


@dataclass(frozen=True)
class Axis:
    """`positions` are the values as numbers in `unit`, or None if they are choices such as a policy."""

    path: str
    values: tuple[Any, ...]
    positions: tuple[float, ...] | None = None
    unit: str = ""
    stated: float | None = None  # the position of the case's own value

    @property
    def label(self) -> str:
        if isinstance(self.values[0], Factor):
            return f"factor on {self.path}"
        return f"{self.path} [{self.unit}]" if self.unit else self.path

    def shown(self, index: int) -> float | str:
        if self.positions:
            return self.positions[index]
        value = self.values[index]
        return str(value).lower() if value is None or isinstance(value, bool) else str(value)

    def at(self, position: float) -> Any:
        """The value at any position."""
        return Factor(position) if isinstance(self.values[0], Factor) else spelt(position, self.unit)


def split_values(text: str, mark: str = ",") -> list[str]:
    """Split at each `mark` that is outside brackets and quotes."""
    parts, depth = [""], 0
    for piece in _PIECE.findall(text):
        depth += (piece in "[{(") - (piece in "]})")
        if piece == mark and depth == 0:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts]


def read_axis(inputs: Inputs, path: str, given: Any) -> Axis:
    """`given` is a list, or text such as "1 h,2 h" or "0.25:4:50:log"."""
    if isinstance(given, str):
        parts = split_values(given)
        if not all(parts):
            raise InputError.at(path, f"'{given}' has an empty value; write the values as in 0.5x,1x,2x")
        given = [value for part in parts for value in _spread(inputs, path, part)]
    elif not isinstance(given, Iterable) or isinstance(given, dict):
        raise InputError.at(path, f"expected a list of values, not {given!r}")
    values = tuple(read_value(path, value) for value in given)
    if not 0 < len(values) <= MOST_POINTS:
        raise InputError.at(path, f"has {len(values)} values; give from 1 to {MOST_POINTS:,}")
    if all(isinstance(value, Factor) for value in values):
        return Axis(path, values, tuple(value.times for value in values), "x", 1.0)
    values = tuple(absolute(inputs, path, value) for value in values)
    quantities = [quantity for value in values if (quantity := quantity_of(value)) is not None]
    if len(quantities) < len(values) or not all(quantities[0].same_dimension(q) for q in quantities):
        return Axis(path, values)
    scale, stated = Scale.of(quantities[0]), None
    with suppress(InputError):  # the case leaves it to a default
        own = quantity_of(inputs.stated(path))
        stated = scale.written(own) if own is not None and own.same_dimension(quantities[0]) else None
    return Axis(path, values, tuple(map(scale.written, quantities)), scale.unit, stated)


def absolute(inputs: Inputs, path: str, value: Any) -> Any:
    """The value that a factor stands for."""
    return scaled(path, inputs.stated(path), value.times) if isinstance(value, Factor) else value


def _spread(inputs: Inputs, path: str, text: str) -> list[Any]:
    """The values of FIRST:LAST:COUNT, evenly spaced or, with :log, in a constant ratio."""
    match = _RANGE.fullmatch(text)
    if not match or re.match("[0-9]{4}-", text):  # a date has colons too
        return [text]
    ends, count = read_axis(inputs, path, [match[1], match[2]]), int(match[3])
    if not ends.positions or not 2 <= count <= MOST_POINTS or (match[4] and min(ends.positions) <= 0):
        example = "0.25:4:9:log" if is_rental(path) else "800 h:1200 h:9"
        hint = f"give FIRST:LAST:COUNT as in {example}, with 2 to {MOST_POINTS:,} points"
        raise InputError.at(path, f"'{text}' is not a range; {hint}, and ends above zero for :log")
    first, last = ends.positions
    positions = [float(f"{p:.10g}") for p in (np.geomspace if match[4] else np.linspace)(first, last, count)]
    whole = all(type(value) is int for value in ends.values)
    return [int(p) if whole and p.is_integer() else ends.at(p) for p in positions]

"""Array tools: the plant formulas on many units at once, and counts of units packed into words."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from batchopt.plant.algebra import Algebra
from batchopt.process.summary import Scalar


def _or_nan(function: Callable[..., Any]) -> Callable[..., Any]:
    """As on floats, a pole or an overflow is NaN."""

    def guarded(*values: Any) -> Any:
        result = function(*values)
        return np.where(np.isinf(result), np.nan, result)

    return guarded


class ArrayAlgebra(Algebra):
    """The plant formulas on NumPy arrays, with NaN where a function is undefined."""

    functions = {  # noqa: RUF012
        "/": _or_nan(np.divide),
        "^": _or_nan(np.float_power),
        "exp": _or_nan(np.exp),
        "ln": _or_nan(np.log),
        "log10": _or_nan(np.log10),
        "sqrt": np.sqrt,
        "abs": np.abs,
        "tanh": np.tanh,
        "min": np.minimum,
        "max": np.maximum,
    }

    def least(self, values: Sequence[Scalar]) -> Scalar:
        return reduce(np.minimum, values)

    def greatest(self, values: Sequence[Scalar]) -> Scalar:
        return reduce(np.maximum, values)


ARRAYS = ArrayAlgebra()


class Packing:
    """A count for each kind, in bit fields. One subtraction takes a set of units from a stock.

    Each field of a stock has a guard bit above it, which a shortage clears.
    """

    def __init__(self, stock: Sequence[int]) -> None:
        places, word, shift = [], 0, 0
        for units in stock:
            width = units.bit_length()
            if shift + width + 1 > 63:
                word, shift = word + 1, 0
            places.append((word, shift, (1 << width) - 1))
            shift += width + 1
        self._word, self._shift, self.ones = np.array(places).T
        self._firsts = np.flatnonzero(self._shift == 0)  # the kind that begins each word
        self.guards = self.pack(self.ones + 1)
        self.full = self.pack(np.array(stock)) | self.guards

    def pack(self, counts: np.ndarray) -> np.ndarray:
        return np.add.reduceat(counts * (1 << self._shift), self._firsts, axis=-1)

    def unpack(self, words: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        return (words[:, self._word[kinds]] >> self._shift[kinds]) & self.ones[kinds]

    def suffices(self, left: np.ndarray) -> np.ndarray:
        """Whether no count went below zero."""
        return reduce(np.logical_and, (left[:, i] & guard == guard for i, guard in enumerate(self.guards)))


def ranges(starts: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every (row, index) with the index in the row's range."""
    rows = np.arange(len(counts)).repeat(counts)
    return rows, np.arange(len(rows)) + (starts + counts - counts.cumsum())[rows]


def smallest(values: np.ndarray, most: int) -> tuple[np.ndarray, float]:
    """The indices of the `most` smallest values, and the least of the others."""
    if len(values) <= most:
        return np.arange(len(values)), np.inf
    order = np.argpartition(values, most)
    return order[:most], float(values[order[most]])


def affordable(bounds: np.ndarray, counts: np.ndarray, budget: int) -> tuple[np.ndarray, float]:
    """`counts` with those of the highest bounds zeroed to fit the budget, and the least such bound."""
    if counts.sum() <= budget:
        return counts, np.inf
    order = np.argsort(bounds, kind="stable")
    dropped = order[max(int(np.searchsorted(counts[order].cumsum(), budget, "right")), 1) :]
    lost = bounds[dropped][counts[dropped] > 0].min(initial=np.inf)
    counts = counts.copy()
    counts[dropped] = 0
    return counts, float(lost)

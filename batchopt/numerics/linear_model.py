"""Linear expressions that behave like numbers, and programs built from them."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np


class Nonlinear(ArithmeticError):
    """An operation whose result is not a linear expression."""


class Linear:
    """A `value`, plus `terms`: by variable, the coefficient of its step from its own value.

    It compares by its value, so code for floats runs on it, and gives its own linearisation.
    """

    __slots__ = ("terms", "value")
    __array_ufunc__ = None

    def __init__(self, value: float, terms: dict[int, float]) -> None:
        self.value, self.terms = value, terms

    def __add__(self, other: Any) -> "Linear":
        if not isinstance(other, Linear):
            return Linear(self.value + other, self.terms)
        terms = dict(self.terms)
        for variable, coefficient in other.terms.items():
            terms[variable] = terms.get(variable, 0.0) + coefficient
        return Linear(self.value + other.value, terms)

    def __mul__(self, other: Any) -> "Linear":
        if isinstance(other, Linear):
            raise Nonlinear
        return Linear(self.value * other, {variable: c * other for variable, c in self.terms.items()})

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Linear":
        return self * -1.0

    def __sub__(self, other: Any) -> "Linear":
        return self + -other

    def __rsub__(self, other: Any) -> "Linear":
        return -self + other

    def __lt__(self, other: Any) -> bool:
        return self.value < float(other)

    def __gt__(self, other: Any) -> bool:
        return self.value > float(other)

    def __ge__(self, other: Any) -> bool:
        return self.value >= float(other)

    def __le__(self, other: Any) -> bool:
        return self.value <= float(other)

    def __float__(self) -> float:
        return float(self.value)

    def at(self, steps: np.ndarray) -> float:
        """The value after these steps in the variables."""
        return self.value + sum(coefficient * steps[i] for i, coefficient in self.terms.items())


def total(parts: Iterable[Any]) -> Linear:
    """The sum of expressions and numbers, in linear time."""
    found = Linear(0.0, {})
    for part in parts:
        found.value += float(part)
        for variable, coefficient in part.terms.items() if isinstance(part, Linear) else ():
            found.terms[variable] = found.terms.get(variable, 0.0) + coefficient
    return found


class LinearModel:
    """A linear or mixed-integer program, in the steps of its variables from their values."""

    def __init__(self) -> None:
        self._columns: list[tuple[float, float, bool]] = []
        self._rows: list[tuple[Linear, float]] = []

    @property
    def binaries(self) -> int:
        return sum(whole for _, _, whole in self._columns)

    def variable(self, lower: float, upper: float, value: float = 0.0, whole: bool = False) -> Linear:
        self._columns.append((lower - value, upper - value, whole))
        return Linear(value, {len(self._columns) - 1: 1.0})

    def binary(self) -> Linear:
        return self.variable(0.0, 1.0, whole=True)

    def require(self, *margins: Any) -> None:
        """Each must be zero or more."""
        self._rows += [(total([margin]), math.inf) for margin in margins]

    def balance(self, difference: Any) -> None:
        """It must be zero."""
        self._rows.append((total([difference]), 0.0))

    def minimise(self, objective: Linear, size: float, **options: Any) -> tuple[float, np.ndarray | None]:
        """A lower bound, and the steps to the best point found. `size` and `options` are for `solve_milp`."""
        from scipy.sparse import coo_array

        from batchopt.numerics.linear import solve_milp

        lower, upper, whole = np.array(self._columns, dtype=float).T
        entries = [(c, i, j) for i, (row, _) in enumerate(self._rows) for j, c in row.terms.items() if c]
        data, rows, columns = np.array(entries).T
        matrix = coo_array((data, (rows.astype(int), columns.astype(int))), (len(self._rows), len(lower)))
        values, widths = np.array([(row.value, width) for row, width in self._rows]).T
        costs = _dense(objective.terms, len(lower))
        typical = np.where(np.isfinite(upper - lower), upper - lower, 0.0)
        sides = -values, widths - values
        found = solve_milp(
            costs, matrix, sides, (lower, upper), whole > 0, size=size, typical=typical, **options
        )
        point = found.point
        if (
            point is not None and whole.any()
        ):  # a nearly whole number leaves slack in rows with large coefficients
            fixed = np.where(whole, point, lower), np.where(whole, point, upper)
            clean = solve_milp(costs, matrix, sides, fixed, whole < 0, size=size, typical=typical).point
            point = point if clean is None else clean
        return objective.value + found.bound, point


def _dense(terms: dict[int, float], length: int) -> np.ndarray:
    vector = np.zeros(length)
    vector[list(terms)] = list(terms.values())
    return vector


def linearised(value: float, moved: Sequence[tuple[float, Linear, float]]) -> Linear:
    """A function by finite differences. Each entry has its value after a step, the variable, and the step."""
    return total(
        [value, *((variable - variable.value) * ((after - value) / step) for after, variable, step in moved)]
    )

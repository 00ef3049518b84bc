"""Affine arithmetic on arrays, so that one operation encloses a quantity over many boxes.

A plain interval overstates a range in proportion to the width of the box. An affine form remembers how
the quantity leans on each setting, which leaves only an error in the square of that width.

As in `intervals.clipping()`, a result holds the values at the points where the function is defined.
Infinities and NaNs arise on the way, so callers work under `np.errstate(all="ignore")`.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from batchopt.case.quantities.formula import FLOAT_FUNCTIONS
from batchopt.plant.algebra import Algebra

Number: TypeAlias = Any  # an Affine, or a float or array that is exact
# Allowed in each operation, relative to its terms: 16 units in the last place.
ROUNDING = 2.0**-48


class Affine:
    """An array of affine forms, each of which encloses a quantity over one box.

    Within `error` of `centre + partials · ε`, and from `lo` to `hi`, for each point's ε in [-1, 1]ⁿ.

    `partials`, the partial deviations, has one more axis than the other arrays, in front.
    Forms that meet have equally many axes.
    """

    __slots__ = ("centre", "error", "hi", "lo", "partials", "reach")
    __array_ufunc__ = None  # an array on the left defers to this class

    def __init__(self, centre: Any, partials: Any, error: Any, lo: Any = -np.inf, hi: Any = np.inf) -> None:
        """Allows for the rounding of its arguments, and keeps the better of the form and the range."""
        reach = np.abs(partials).sum(0)
        error = error + ROUNDING * (np.abs(centre) + reach + error)
        radius = reach + error
        lo = np.fmax(np.fmax(lo - ROUNDING * np.abs(lo), centre - radius), -np.inf)
        hi = np.fmin(np.fmin(hi + ROUNDING * np.abs(hi), centre + radius), np.inf)
        half = hi / 2 - lo / 2
        useless = ~(error <= half) | ~(radius < np.inf)
        if useless.any():
            bounded = np.isfinite(half)
            middle = np.where(bounded, lo / 2 + hi / 2, 0.0)
            centre, partials = np.where(useless, middle, centre), np.where(useless, 0.0, partials)
            spread = np.where(bounded, np.abs(half) + ROUNDING * (np.abs(middle) + np.abs(half)), np.inf)
            error, reach = np.where(useless, spread, error), np.where(useless, 0.0, reach)
        if partials.shape[1:] != lo.shape or np.shape(centre) != lo.shape:
            centre, error, reach = (np.broadcast_to(part, lo.shape) for part in (centre, error, reach))
            partials = np.broadcast_to(partials, (len(partials), *lo.shape))
        self.centre, self.partials, self.error, self.reach = centre, partials, error, reach
        self.lo, self.hi = lo, hi

    @classmethod
    def settings(cls, lower: np.ndarray, upper: np.ndarray) -> list["Affine"]:
        """A form for each column of the corners, which have a row for each box."""
        axes = np.eye(lower.shape[1])[:, :, None]
        return [
            cls((low + high) / 2, axis * (high - low) / 2, 0.0, low, high)
            for axis, low, high in zip(axes, lower.T, upper.T, strict=True)
        ]

    @classmethod
    def stack(cls, parts: Sequence["Affine"]) -> "Affine":
        return cls._exactly(lambda name, axis: np.stack([getattr(part, name) for part in parts], axis))

    @classmethod
    def join(cls, parts: Sequence["Affine"]) -> "Affine":
        """Along the last axis."""
        return cls._exactly(lambda name, _: np.concatenate([getattr(part, name) for part in parts], -1))

    @classmethod
    def _exactly(cls, part: Callable[[str, int], np.ndarray]) -> "Affine":
        made = cls.__new__(cls)
        for name in cls.__slots__:
            setattr(made, name, part(name, int(name == "partials")))
        return made

    def __getitem__(self, index: Any) -> "Affine":
        index = index if isinstance(index, tuple) else (index,)
        return self._exactly(lambda name, axis: getattr(self, name)[(slice(None),) * axis + index])

    def between(self, lo: Any, hi: Any) -> "Affine":
        """A plain interval of this form's shape."""
        return Affine(0 * self.error + np.nan, np.zeros_like(self.partials), np.inf, lo, hi)

    def like(self, value: Number) -> "Affine":
        if isinstance(value, Affine):
            return value
        return Affine(np.zeros(self.lo.shape) + value, np.zeros_like(self.partials), 0.0, value, value)

    def above(self, least: Any) -> "Affine":
        """Given that the quantity is at least `least`."""
        lo, hi = np.maximum(self.lo, least), np.maximum(self.hi, least)
        return Affine(self.centre, self.partials, self.error, lo, hi)

    def widened(self, by: Any) -> "Affine":
        return Affine(self.centre, self.partials, self.error + by, self.lo - by, self.hi + by)

    @property
    def size(self) -> np.ndarray:
        """The greatest absolute value."""
        return np.maximum(-self.lo, self.hi)

    def __neg__(self) -> "Affine":
        made = self[...]
        made.centre, made.partials, made.lo, made.hi = (-self.centre, -self.partials, -self.hi, -self.lo)
        return made

    def __add__(self, other: Number) -> "Affine":
        if isinstance(other, Affine):
            parts = (self.centre + other.centre, self.partials + other.partials, self.error + other.error)
            return Affine(*parts, self.lo + other.lo, self.hi + other.hi)
        if isinstance(other, int | float) and other == 0:
            return self
        return Affine(self.centre + other, self.partials, self.error, self.lo + other, self.hi + other)

    def __sub__(self, other: Number) -> "Affine":
        return self + -other

    def __rsub__(self, other: Number) -> "Affine":
        return -self + other

    def __mul__(self, other: Number) -> Any:
        if isinstance(other, Affine):
            one, two = self.centre * other.partials, other.centre * self.partials
            error = np.abs(self.centre) * other.error + np.abs(other.centre) * self.error
            error = error + (self.reach + self.error) * (other.reach + other.error)
            error = error + ROUNDING * np.abs(self.centre) * other.reach  # in case the partials cancel
            ends = [a * b for a in (self.lo, self.hi) for b in (other.lo, other.hi)]
            return Affine(self.centre * other.centre, one + two, error, *_hull(ends))
        if isinstance(other, int | float) and other in (0, 1):
            return self if other else 0.0
        ends = [self.lo * other, self.hi * other]
        return Affine(self.centre * other, self.partials * other, self.error * np.abs(other), *_hull(ends))

    def __truediv__(self, other: Number) -> Any:
        return self * inverse(other)

    def __rtruediv__(self, other: Number) -> Any:
        return inverse(self) * other

    __radd__, __rmul__ = __add__, __mul__


def _hull(products: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest, where zero times infinity is zero."""
    ends = [np.where(end == end, end, 0.0) for end in products]
    return reduce(np.minimum, ends), reduce(np.maximum, ends)


def _linearised(
    x: Affine, function: Callable[..., Any], slope: Callable[..., Any], lo: Any, hi: Any
) -> Affine:
    """A function that is convex or concave on the range of `x`: it leaves its tangent most at an end."""
    middle = x.lo / 2 + x.hi / 2
    value, rate = function(middle), slope(middle)
    ends = [function(end) for end in (x.lo, x.hi)]
    gaps = [end - value - rate * (at - middle) for end, at in zip(ends, (x.lo, x.hi), strict=True)]
    gap = np.where(np.abs(gaps[0]) > np.abs(gaps[1]), gaps[0], gaps[1]) + 0 * gaps[0]
    terms = np.abs(value) + np.abs(gap) + np.abs(rate) * (np.abs(x.centre) + x.size)
    error = np.abs(gap) / 2 + np.abs(rate) * x.error + 2 * ROUNDING * terms + 1e-299
    return Affine(value + rate * (x.centre - middle) + gap / 2, rate * x.partials, error, lo, hi)


def inverse(x: Number) -> Number:
    if not isinstance(x, Affine):
        return np.divide(1.0, x)
    pole = (x.lo < 0) & (x.hi > 0)
    lo = np.where(pole | (x.hi == 0), -np.inf, 1 / x.hi)
    hi = np.where(pole | (x.lo == 0), np.inf, 1 / x.lo)
    return _linearised(x, np.reciprocal, lambda at: np.where(pole, np.nan, -1 / at**2), lo, hi)


def exp(x: Affine) -> Affine:
    lo = np.where(x.lo < -690, 0.0, np.exp(np.minimum(x.lo, 690)))
    return _linearised(x, np.exp, np.exp, lo, np.exp(np.maximum(x.hi, -690)))


def log(x: Affine) -> Affine:
    x = x.above(0.0)
    return _linearised(x, np.log, np.reciprocal, np.log(x.lo), np.log(x.hi))


def power(x: Number, y: Number) -> Number:
    if isinstance(y, Affine):
        if isinstance(x, Affine):  # a negative base has a value at whole exponents
            found = exp(y * log(x))
            return found.widened(np.where(x.lo < 0, np.inf, 0.0))
        return exp(y * y.like(np.log(x)))
    if np.ndim(y):
        return power(x, x.like(y))
    y = float(y)
    if y in (0, 1):
        return x if y else 1.0
    if y.is_integer() and y < 0:
        return inverse(power(x, -y))
    if y.is_integer() and y % 2:
        return x * power(x, y - 1)
    base: Affine = x if y.is_integer() else x.above(0.0)
    least = np.maximum(np.maximum(base.lo, -base.hi), 0.0)
    ends = (np.abs(least) ** y, np.abs(base.size) ** y)[:: 1 if y > 0 else -1]
    return _linearised(base, lambda at: at**y, lambda at: y * at ** (y - 1), *ends)


def maximum(x: Number, y: Number) -> Affine:
    x, y = (x, x.like(y)) if isinstance(x, Affine) else (y.like(x), y)
    lead = y - x
    # The greater lies above any mean of the two. This one is the chord's, and is exact if one always wins.
    share = np.where(lead.lo >= 0, 1.0, np.where(lead.hi <= 0, 0.0, lead.hi / (lead.hi - lead.lo)))
    half = np.where((lead.lo < 0) & (lead.hi > 0), -share * lead.lo / 2, 0.0)
    rest = 1 - share

    def mean(one: Any, two: Any) -> np.ndarray:
        return np.where(share == 0, one, np.where(share == 1, two, rest * one + share * two))

    error = mean(x.error, y.error) + half + ROUNDING * mean(x.size, y.size)
    ends = np.maximum(x.lo, y.lo), np.maximum(x.hi, y.hi)
    return Affine(mean(x.centre, y.centre) + half, mean(x.partials, y.partials), error, *ends)


def minimum(x: Number, y: Number) -> Affine:
    return -maximum(-x, -y)


def _is_below(x: Number, y: Number) -> Affine:
    """One or zero, or anything between where the box holds both."""
    lead = y - x
    return lead.between(1.0 * (lead.lo > 0), 1.0 * (lead.hi >= 0))


def _negation(x: Affine) -> Affine:
    return x.between(1.0 * (x.size == 0), 1.0 * ((x.lo <= 0) & (x.hi >= 0)))


def _if_else_zero(condition: Number, x: Number) -> Number:
    if not isinstance(condition, Affine):
        return x if condition else 0.0
    may_fail = (condition.lo <= 0) & (condition.hi >= 0)
    return condition.between(1.0 - may_fail, 1.0 * (condition.size > 0)) * x


def _on_any(exact: Callable[..., Any], enclosing: Callable[..., Any]) -> Callable[..., Any]:
    def function(*values: Number) -> Number:
        return (enclosing if any(isinstance(value, Affine) for value in values) else exact)(*values)

    return function


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "/": lambda x, y: x * inverse(y),
    "^": _on_any(np.float_power, power),
    "exp": _on_any(np.exp, exp),
    "ln": _on_any(np.log, log),
    "log10": _on_any(np.log10, lambda x: log(x) / np.log(10.0)),
    "sqrt": _on_any(np.sqrt, lambda x: power(x, 0.5)),
    "abs": _on_any(np.abs, lambda x: maximum(x, -x).above(0.0)),
    "tanh": _on_any(np.tanh, lambda x: 1 - 2 / (exp(2 * x) + 1)),
    "min": _on_any(np.minimum, minimum),
    "max": _on_any(np.maximum, maximum),
}
assert FUNCTIONS.keys() == FLOAT_FUNCTIONS.keys()

# The same, for `decomposition.graph.Graph`, by CasADi's names.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "const": float,
    "add": lambda x, y: x + y,
    "sub": lambda x, y: x - y,
    "mul": lambda x, y: x * y,
    "neg": lambda x: -x,
    "twice": lambda x: 2 * x,
    "inv": inverse,
    "le": _on_any(lambda x, y: 1.0 * (x <= y), _is_below),
    "lt": _on_any(lambda x, y: 1.0 * (x < y), _is_below),
    "not": _on_any(lambda x: 1.0 * (x == 0), _negation),
    "sign": _on_any(np.sign, lambda x: x.between(np.sign(x.lo), np.sign(x.hi))),
    "and": lambda x, y: _if_else_zero(x, _if_else_zero(y, 1.0)),
    "if_else_zero": _if_else_zero,
    "hypot": lambda x, y: FUNCTIONS["sqrt"](OPERATIONS["sq"](x) + OPERATIONS["sq"](y)),
    "sq": lambda x: FUNCTIONS["^"](x, 2.0),
    "expm1": lambda x: FUNCTIONS["exp"](x) - 1,
    "log1p": lambda x: FUNCTIONS["ln"](x + 1),
    **{name: FUNCTIONS[name] for name in ("exp", "sqrt", "tanh")},
    **{name: FUNCTIONS[name[1:]] for name in ("fabs", "fmin", "fmax")},
    **{
        name: FUNCTIONS[sign] for name, sign in (("div", "/"), ("pow", "^"), ("constpow", "^"), ("log", "ln"))
    },
}


class AffineAlgebra(Algebra):
    """The plant formulas on affine forms."""

    functions = FUNCTIONS

    def least(self, values: Sequence[Number]) -> Number:
        return reduce(FUNCTIONS["min"], values)

    def greatest(self, values: Sequence[Number]) -> Number:
        return reduce(FUNCTIONS["max"], values)

    def divide(self, above: Number, below: Number) -> Number:
        return FUNCTIONS["/"](above, below)


AFFINE = AffineAlgebra()


def least_subject_to(objective: Affine, slacks: Sequence[Number]) -> np.ndarray:
    """A bound under the objective where no slack is negative; infinite if one always is.

    Taking a multiple of a slack from the objective keeps the bound tight at a limit that binds.
    """
    bound, centre, partials, error = (objective.lo, objective.centre, objective.partials, objective.error)
    forms = [objective.like(slack) for slack in slacks]
    for slack in forms:
        bound = np.where(slack.hi < 0, np.inf, bound)
    binding = [slack for slack in forms if (slack.lo < 0).any()] if len(partials) else []
    for slack in binding:
        prices = np.nan_to_num(partials / slack.partials, nan=0.0, posinf=0.0).clip(0.0)
        prices = np.concatenate([0 * prices[:1], prices])
        errors = error + prices * (slack.error + ROUNDING * (np.abs(slack.centre) + slack.reach))
        reaches = np.abs(partials - prices[:, None] * slack.partials).sum(1)
        values = np.nan_to_num(centre - prices * slack.centre - reaches - errors, nan=-np.inf, neginf=-np.inf)
        best = values.argmax(0), np.arange(len(bound))
        centre, partials = (centre - prices[best] * slack.centre, partials - prices[best] * slack.partials)
        error, bound = errors[best], np.maximum(bound, values[best])
    return bound

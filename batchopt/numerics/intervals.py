"""Interval arithmetic with outward rounding, on top of pyintval.

Each function takes a float or an Interval and returns the same kind, so that one formula serves both a
design and the bounds around it.

pyintval clips an argument to a function's domain without a word: log [-1, 2] is [-inf, 0.69]. That is
right for a lower bound and wrong as a sign that every point works. So here an argument wholly outside
the domain raises OutsideDomain, and one partly outside raises PartlyOutside, unless a `clipping()` block
is open: then it is clipped and the block records why. The operators `/` and `**` check nothing; use
`divide` and `power` where the domain is in doubt.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

import pyintval
from pyintval import Interval

__all__ = [
    "Interval",
    "Number",
    "OutsideDomain",
    "PartlyOutside",
    "at_least",
    "at_most",
    "bisect",
    "ceil",
    "clipping",
    "divide",
    "exp",
    "hull",
    "intersect",
    "log",
    "log10",
    "lower",
    "maximum",
    "midpoint",
    "minimum",
    "positive",
    "power",
    "sqrt",
    "upper",
]

Number: TypeAlias = Any  # a float or an Interval

_clipped: ContextVar[list[str] | None] = ContextVar("clipped", default=None)


class OutsideDomain(ArithmeticError):
    """No point of the argument meets a condition; the message says which."""


class PartlyOutside(ArithmeticError):
    """Some points of the argument meet a condition and some may not."""


@contextmanager
def clipping() -> Iterator[list[str]]:
    """Keep the valid part of each argument. The list gains the reason for each clip.

    Results then enclose the values at the valid points; if the list stays empty, all points are valid.
    """
    reasons: list[str] = []
    token = _clipped.set(reasons)
    try:
        yield reasons
    finally:
        _clipped.reset(token)


def _partly(why: str) -> None:
    reasons = _clipped.get()
    if reasons is None:
        raise PartlyOutside(why)
    reasons.append(why)


def lower(x: Number) -> float:
    return x.lo if type(x) is Interval else x


def upper(x: Number) -> float:
    return x.hi if type(x) is Interval else x


def midpoint(x: Number) -> float:
    return x.mid if type(x) is Interval else x


def bisect(x: Interval) -> tuple[Interval, Interval]:
    return Interval(x.lo, x.mid), Interval(x.mid, x.hi)


def hull(*values: Number) -> Interval:
    """The least interval that holds all the values."""
    return Interval(min(map(lower, values)), max(map(upper, values)))


def intersect(x: Number, y: Number) -> Interval | None:
    """What two enclosures share, or None."""
    low, high = max(lower(x), lower(y)), min(upper(x), upper(y))
    return Interval(low, high) if low <= high else None


def at_least(x: Number, least: float, why: str) -> Number:
    """The part of `x` that is at least `least`."""
    if not upper(x) >= least:
        raise OutsideDomain(why)
    if lower(x) >= least:
        return x
    _partly(why)
    return Interval(least, x.hi)


def at_most(x: Number, most: float, why: str) -> Number:
    """The part of `x` that is at most `most`."""
    if not lower(x) <= most:
        raise OutsideDomain(why)
    if upper(x) <= most:
        return x
    _partly(why)
    return Interval(x.lo, most)


def positive(x: Number, why: str) -> Number:
    """The part of `x` above zero; a clipped interval starts at zero, as intervals are closed."""
    if not upper(x) > 0:
        raise OutsideDomain(why)
    if lower(x) > 0:
        return x
    _partly(why)
    return Interval(0.0, x.hi)


def divide(x: Number, y: Number) -> Number:
    if lower(y) <= 0 <= upper(y):
        if lower(y) == upper(y):
            raise OutsideDomain("division by zero")
        _partly("division by zero")
    return x / y


def exp(x: Number) -> Number:
    if type(x) is Interval:
        return pyintval.exp(x)
    try:
        return math.exp(x)
    except OverflowError:
        return math.inf


def log(x: Number) -> Number:
    x = positive(x, "logarithm of a number that is not positive")
    return pyintval.log(x) if type(x) is Interval else math.log(x)


def log10(x: Number) -> Number:
    x = positive(x, "logarithm of a number that is not positive")
    return pyintval.log10(x) if type(x) is Interval else math.log10(x)


def sqrt(x: Number) -> Number:
    x = at_least(x, 0.0, "square root of a negative number")
    return pyintval.sqrt(x) if type(x) is Interval else math.sqrt(x)


def power(x: Number, y: Number) -> Number:
    """`x` to the `y`. A negative base needs a whole exponent, and a zero base one that is not negative."""
    if lower(y) == upper(y) and float(lower(y)).is_integer():
        whole = int(lower(y))
        result = x**whole if whole >= 0 else divide(1.0, x**-whole)
        return Interval(result) if type(y) is Interval else result
    why = "power of a number that is not positive"
    x = at_least(x, 0.0, why) if lower(y) > 0 else positive(x, why)
    if type(x) is Interval or type(y) is Interval:
        return pyintval.pow(Interval(x), Interval(y))
    return x**y


def ceil(x: Number) -> Number:
    return pyintval.ceil(x) if type(x) is Interval else float(math.ceil(x))


def maximum(x: Number, y: Number) -> Number:
    if type(x) is Interval or type(y) is Interval:
        return Interval(max(lower(x), lower(y)), max(upper(x), upper(y)))
    return max(x, y)


def minimum(x: Number, y: Number) -> Number:
    if type(x) is Interval or type(y) is Interval:
        return Interval(min(lower(x), lower(y)), min(upper(x), upper(y)))
    return min(x, y)

"""The public functions for a user's own separation unit. They take numbers and intervals alike."""

from batchopt.numerics.intervals import (
    Interval,
    OutsideDomain,
    at_least,
    at_most,
    ceil,
    divide,
    exp,
    log,
    log10,
    lower,
    maximum,
    minimum,
    positive,
    power,
    sqrt,
    upper,
)

__all__ = [
    "Interval",
    "OutsideDomain",
    "at_least",
    "at_most",
    "ceil",
    "divide",
    "exp",
    "log",
    "log10",
    "lower",
    "maximum",
    "minimum",
    "positive",
    "power",
    "sqrt",
    "upper",
]

"""Distributions as users write them, such as "normal(4 h, 30 min)", and seeded draws from them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from batchopt.case.quantities.written import Scale
from batchopt.errors import InputError, suggest
from batchopt.studies.axis import Axis, absolute, read_axis, split_values
from batchopt.studies.inputs import Factor, Inputs, quantity_of, read_value

FORMS = {
    "normal": ("mean", "standard deviation"),
    "lognormal": ("median", "factor"),
    "uniform": ("low", "high"),
    "triangular": ("low", "most likely", "high"),
}


@dataclass(frozen=True)
class Distribution:
    """`numbers` are the arguments of its form, in the unit of `axis`."""

    axis: Axis
    kind: str
    numbers: tuple[float, ...]

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        first, last = self.numbers[0], self.numbers[-1]
        if self.kind == "normal":
            return np.asarray(first + last * ndtri(shares))
        if self.kind == "lognormal":
            return np.asarray(first * last ** ndtri(shares))
        if self.kind == "uniform":
            return first + (last - first) * shares
        peak = (self.numbers[1] - first) / (last - first)
        unit = np.where(shares < peak, np.sqrt(shares * peak), 1 - np.sqrt((1 - shares) * (1 - peak)))
        return first + (last - first) * unit


def read_distribution(inputs: Inputs, path: str, text: Any) -> Distribution:
    match = re.fullmatch(r"\s*([\w-]+)\s*\((.*)\)\s*", text) if isinstance(text, str) else None
    if not match:
        raise InputError.at(path, f"{text!r} is not a distribution; write one as in normal(1x, 0.1x)")
    kind, arguments = match[1].lower(), split_values(match[2])
    if kind not in FORMS:
        raise InputError.at(path, f"'{match[1]}' is not a distribution; {suggest(kind, FORMS)}")
    form = f"write {kind}({', '.join(FORMS[kind])})"
    if len(arguments) != len(FORMS[kind]) or not all(arguments):
        raise InputError.at(path, f"{form}, as {len(FORMS[kind])} values")
    axis = read_axis(inputs, path, arguments[:1] if kind.endswith("normal") else arguments)
    if not axis.positions:
        raise InputError.at(path, f"{form}, with numbers of one dimension")
    for value in axis.values[:1] if kind.endswith("normal") else axis.values:
        inputs.variant({path: value})
    numbers = axis.positions
    if kind == "normal":
        axis, numbers = _normal(inputs, axis, read_value(path, arguments[1]))
    elif kind == "lognormal":
        spread = (
            read_value("rental", arguments[1])
            if re.fullmatch(r"[0-9]+(\.[0-9]*)? ?[x×]?", arguments[1])
            else None
        )
        if not spread or spread.times <= 1 or numbers[0] <= 0:
            raise InputError.at(path, f"{form}, with a median above 0 and a factor above 1, such as 1.2")
        numbers = (numbers[0], spread.times)
    elif numbers[0] >= numbers[-1] or list(numbers) != sorted(numbers):
        raise InputError.at(path, f"{form}, in rising order")
    return Distribution(axis, kind, numbers)


def _normal(inputs: Inputs, axis: Axis, spread: Any) -> tuple[Axis, tuple[float, ...]]:
    """The mean and the standard deviation in one unit. The deviation is a difference, even in °C."""
    if not isinstance(spread, Factor):
        axis = read_axis(inputs, axis.path, [absolute(inputs, axis.path, axis.values[0])])
    mean, deviation = quantity_of(axis.values[0]), quantity_of(spread)
    if isinstance(spread, Factor) and isinstance(axis.values[0], Factor):
        size = spread.times
    elif mean is not None and deviation is not None and mean.same_dimension(deviation):
        size = (deviation - Scale.of(deviation).offset) / Scale.of(mean).size
    else:
        hint = "give both as factors, as in normal(1x, 0.1x), or both with units, as in normal(4 h, 30 min)"
        raise InputError.at(axis.path, f"the standard deviation does not match the mean; {hint}")
    if not size > 0:
        raise InputError.at(axis.path, "the standard deviation must be above zero")
    return axis, (*(axis.positions or ()), size)


def draw(distributions: Sequence[Distribution], shares: np.ndarray) -> np.ndarray:
    """A row for each row of uniform `shares`, whose first columns it takes. The inputs are independent."""
    columns = [one.quantiles(column) for one, column in zip(distributions, shares.T, strict=False)]
    return np.column_stack([np.empty((len(shares), 0)), *columns])

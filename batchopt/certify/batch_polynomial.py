"""Times and costs as sums of powers of the batch, which bound their total over batches of any sizes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from batchopt.certify.affine import FUNCTIONS, Affine
from batchopt.certify.drift import Term


@dataclass(frozen=True)
class BatchPolynomial(Term):
    """A sum of coefficients times real powers of a batch's amount, over each of some boxes.

    Any other function of the batch becomes a constant term, which encloses it over the range `amount`.
    """

    terms: Mapping[float, Any]  # by power, an Affine or a float
    amount: Affine

    def of(self, value: Any) -> "BatchPolynomial":
        """`value` as a polynomial in the same batch."""
        return value if isinstance(value, BatchPolynomial) else BatchPolynomial({0.0: value}, self.amount)

    def apply(self, name: str, *values: Any) -> "BatchPolynomial":
        one, *rest = (self.of(value).terms for value in values)
        if name == "+":
            pairs = [*one.items(), *rest[0].items()]
        elif name == "*":
            pairs = [(p + q, a * b) for p, a in one.items() for q, b in rest[0].items()]
        elif name == "/" and len(rest[0]) == 1:
            pairs = [(p - q, FUNCTIONS["/"](a, b)) for p, a in one.items() for q, b in rest[0].items()]
        elif len(one) == 1 and (name == "sqrt" or (name == "^" and isinstance(values[1], float))):
            power = 0.5 if name == "sqrt" else values[1]
            pairs = [(p * power, FUNCTIONS["^"](a, power)) for p, a in one.items()]
        else:
            ranges = (v.range if isinstance(v, BatchPolynomial) else v for v in values)
            pairs = [(0.0, FUNCTIONS[name](*ranges))]
        terms: dict[float, Any] = {}
        for power, coefficient in pairs:
            terms[power] = terms[power] + coefficient if power in terms else coefficient
        return BatchPolynomial(terms, self.amount)

    @property
    def range(self) -> Affine:
        """Its values for one batch."""
        return self.amount.like(sum(c * FUNCTIONS["^"](self.amount, p) for p, c in self.terms.items()))

    def least_total(self, demand: float, largest: np.ndarray, count: np.ndarray | float) -> np.ndarray:
        """A bound on its sum over `count` or more batches, none above `largest`, that make up `demand`."""
        total = np.zeros(largest.shape)
        for power, coefficient in self.terms.items():
            least = coefficient.lo if isinstance(coefficient, Affine) else coefficient
            # The sum of the amounts' powers: at its least for powers up to 1, and its greatest above.
            full = np.maximum(demand * largest ** (power - 1), count if power == 0 else 0.0)
            low, high = (full if power <= 1 else 0.0), (full if power >= 1 else np.inf)
            total += np.where(least == 0, 0.0, least * np.where(least > 0, low, high))
        return np.where(np.isnan(total), -np.inf, total)

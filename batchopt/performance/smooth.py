"""The plant's arithmetic on symbols, with no kinks: each min or max becomes a bounded variable."""

from collections.abc import Sequence
from functools import reduce

import casadi as ca

from batchopt.plant.algebra import Algebra
from batchopt.process.summary import Scalar
from batchopt.process.symbolic import differentiable


class SmoothAlgebra(Algebra):
    """Collects the `variables` that stand for extremes, and the `slacks` (>= 0) that bound them.

    A variable is zero where the extreme has its `reference` value, which is a parameter.
    `definitions` give the references that make every extreme exact.
    """

    def __init__(self) -> None:
        self.rounding = ca.SX.sym("rounding")  # of the corners in the user's own formulas
        self.functions = differentiable(self.rounding)
        self.variables: list[ca.SX] = []
        self.references: list[ca.SX] = []
        self.definitions: list[ca.SX] = []
        self.slacks: list[ca.SX] = []

    def least(self, values: Sequence[Scalar]) -> Scalar:
        distinct = _distinct(values)
        if len(distinct) == 1:
            return distinct[0]
        # Rates and batch sizes are products of powers, so their logarithms are nearly linear.
        variable, reference = self._extreme(reduce(ca.fmin, distinct))
        self.slacks += [ca.log(value / reference) - variable for value in distinct]
        return reference * ca.exp(variable)

    def greatest(self, values: Sequence[Scalar]) -> Scalar:
        distinct = _distinct(values)
        if len(distinct) == 1:
            return distinct[0]
        variable, reference = self._extreme(reduce(ca.fmax, distinct))
        scale = reference + 0.1  # a time may be zero
        extreme = reference + scale * variable
        self.slacks += [(extreme - value) / scale for value in distinct]
        return extreme

    def divide(self, above: Scalar, below: Scalar) -> Scalar:
        return ca.rdivide(above, below)

    def _extreme(self, definition: Scalar) -> tuple[ca.SX, ca.SX]:
        self.variables.append(ca.SX.sym("extreme"))
        self.references.append(ca.SX.sym("reference"))
        self.definitions.append(ca.SX(definition))
        return self.variables[-1], self.references[-1]


def _distinct(values: Sequence[Scalar]) -> list[Scalar]:
    kept: list[Scalar] = []
    for value in values:
        if not any(ca.is_equal(ca.SX(value), ca.SX(other), 4) for other in kept):
            kept.append(value)
    return kept

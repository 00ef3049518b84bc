"""The arithmetic that the plant formulas run on. This is for floats; the optimiser has its own."""

import math
from collections.abc import Sequence

from batchopt.case.quantities.formula import FLOAT_FUNCTIONS, Functions
from batchopt.process.summary import Scalar


class Algebra:
    """The operations whose form depends on the kind of number."""

    functions: Functions = FLOAT_FUNCTIONS

    def least(self, values: Sequence[Scalar]) -> Scalar:
        """The least of quantities of which more is better: batch sizes and rates."""
        return math.nan if any(map(math.isnan, values)) else min(values)

    def greatest(self, values: Sequence[Scalar]) -> Scalar:
        """The greatest of quantities of which less is better: times."""
        return math.nan if any(map(math.isnan, values)) else max(values)

    def divide(self, above: Scalar, below: Scalar) -> Scalar:
        return above / below if below else math.inf


FLOATS = Algebra()

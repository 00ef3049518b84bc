"""A cut's integration as a CasADi function.

Its number of steps depends on its inputs, which no graph can hold.
"""

import casadi as ca
import numpy as np

from batchopt.numerics.bridge import NumericFunction
from batchopt.numerics.memo import remembering
from batchopt.process.column.cut_integrator import CutIntegrator


def as_function(cut: CutIntegrator, level: int | None, place: str) -> ca.Function:
    """On the grid of a `level` it has a Jacobian; with none it is adaptive. A failure gives NaN."""

    def accurate(inputs: np.ndarray) -> np.ndarray:
        try:
            return cut.adaptive(inputs)
        except ArithmeticError as error:
            raise ArithmeticError(f"{place}: no steady profile of the stages was found") from error

    fast = remembering(lambda inputs: cut.fixed(inputs, level or 0), 2)  # the values beside their Jacobian
    if level is None:
        return NumericFunction(accurate, cut.size_in, (cut.size_out + cut.size_path, 1))
    return NumericFunction(lambda x: fast(x)[:, 0], cut.size_in, (cut.size_out, 1), lambda x: fast(x)[:, 1:])

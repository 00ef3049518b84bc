"""A march as a CasADi function. Its number of steps depends on its inputs, which no graph can hold."""

from functools import lru_cache

import casadi as ca
import numpy as np

from batchopt.numerics.bridge import NumericFunction
from batchopt.process.column.cut_integrator import CutIntegrator
from batchopt.process.task_run import Context


def as_function(march: CutIntegrator, context: Context, place: str) -> ca.Function:
    """On the grid of the context's level it has a Jacobian; with none it is adaptive. A failure gives NaN."""
    level = context.level

    def accurate(inputs: np.ndarray) -> np.ndarray:
        try:
            return march.adaptive(inputs)
        except ArithmeticError:
            context.faults.append(f"{place}: no steady profile of the stages was found")
            raise

    @lru_cache(maxsize=2)  # one run gives both the values and the slopes
    def fast(inputs: bytes) -> np.ndarray:
        return march.fixed(np.frombuffer(inputs), level or 0)

    if level is None:
        function = NumericFunction(accurate, march.size_in, (march.size_out + march.size_path, 1))
    else:
        shape = march.size_out, 1
        function = NumericFunction(
            lambda x: fast(x.tobytes())[:, 0], march.size_in, shape, lambda x: fast(x.tobytes())[:, 1:]
        )
    function.seconds = march.seconds * 2 ** (level or 0)  # for the budgets of a search
    context.keep.append(function)
    return function

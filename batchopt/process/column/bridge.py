"""A march as a CasADi function. Its number of steps depends on its inputs, which no graph can hold."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from batchopt.process.column.march import March
from batchopt.process.task_run import Context


class MarchFunction(ca.Callback):
    """On the grid of the context's level it has a Jacobian; with none it is adaptive. A failure gives NaN.

    CasADi does not keep it alive, so its owner must.
    """

    def __init__(self, march: March, context: Context, place: str) -> None:
        super().__init__()
        level = context.level
        self._march, self._level, self._faults, self._place = march, level, context.faults, place
        self._height = march.size_out + (march.size_path if level is None else 0)
        self._last: tuple[bytes, np.ndarray] = b"", np.empty(0)
        self._slopes = _Jacobian(self._run, march.size_in, self._height)
        self.construct("column", {})

    def _run(self, argument: ca.DM) -> np.ndarray:
        inputs = np.array(argument.nonzeros())
        if inputs.tobytes() != self._last[0]:
            result = np.full((self._height, 1 + len(inputs)), np.nan)
            try:
                with np.errstate(all="ignore"):
                    if np.isfinite(inputs).all() and self._level is None:
                        result[:, 0] = self._march.adaptive(inputs)
                    elif np.isfinite(inputs).all() and self._level is not None:
                        result = self._march.fixed(inputs, self._level)
            except ArithmeticError:
                if self._level is None:
                    self._faults.append(f"{self._place}: no steady profile of the stages was found")
                return result
            self._last = inputs.tobytes(), result
        return self._last[1]

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._march.size_in)

    def get_sparsity_out(self, _: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._height)

    def eval(self, arguments: list[ca.DM]) -> list[Any]:
        return [self._run(arguments[0])[:, 0].tolist()]

    def has_jacobian(self) -> bool:
        return self._level is not None

    def get_jacobian(self, name: str, inputs: list[str], outputs: list[str], _: Any) -> ca.Function:
        argument, nominal = ca.MX.sym("x", self._march.size_in), ca.MX(self._height, 1)
        return ca.Function(name, [argument, nominal], [self._slopes(argument)], inputs, outputs)


class _Jacobian(ca.Callback):
    def __init__(self, run: Callable[[ca.DM], np.ndarray], size: int, height: int) -> None:
        super().__init__()
        self._run, self._size, self._height = run, size, height
        self.construct("column_slopes", {})

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._size)

    def get_sparsity_out(self, _: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._height, self._size)

    def eval(self, arguments: list[ca.DM]) -> list[Any]:
        return [np.ascontiguousarray(self._run(arguments[0])[:, 1:])]

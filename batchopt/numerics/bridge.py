"""A function on NumPy arrays as a CasADi function."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from batchopt.numerics.interrupts import raise_if_aborted

Routine = Callable[[np.ndarray], np.ndarray]

# Of an input's scale. Wider than rounding alone would ask, since a black box may solve only to a tolerance.
_STEP = 1e-4


class NumericFunction(ca.Callback):
    """`values` maps a vector to an array of `shape`, and `slopes`, if given, to its Jacobian.

    An ArithmeticError, or an input that is not finite, gives NaN and calls `failed`.
    CasADi does not keep a callback alive, so put it in `Context.keep`.
    """

    def __init__(
        self,
        values: Routine,
        size: int,
        shape: tuple[int, int],
        slopes: Routine | None = None,
        failed: Callable[[], object] = lambda: None,
    ) -> None:
        super().__init__()
        self._values, self._size, self._shape = values, size, shape
        self._failed = failed
        self._slopes = NumericFunction(slopes, size, (shape[0], size)) if slopes else None
        self.construct("numeric", {})

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._size)

    def get_sparsity_out(self, _: int) -> ca.Sparsity:
        return ca.Sparsity.dense(*self._shape)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: list[Any], results: list[Any]) -> int:
        inputs = np.array(np.frombuffer(arguments[0])) if arguments[0] else np.zeros(self._size)
        output = np.frombuffer(results[0]).reshape(self._shape, order="F")
        output[:] = np.nan
        with suppress(ArithmeticError), np.errstate(all="ignore"):
            if np.isfinite(inputs).all():
                output[:] = self._values(inputs).reshape(self._shape)
                return 0
        self._failed()
        return 0

    def has_jacobian(self) -> bool:
        return self._slopes is not None

    def get_jacobian(self, name: str, inputs: list[str], outputs: list[str], _: Any) -> ca.Function:
        assert self._slopes is not None
        argument, nominal = ca.MX.sym("x", self._size), ca.MX(*self._shape)
        return ca.Function(name, [argument, nominal], [self._slopes(argument)], inputs, outputs)


def buffered(
    inputs: list[ca.SX], outputs: list[ca.SX]
) -> tuple[list[np.ndarray], list[np.ndarray], Callable[[], None]]:
    """Arrays for the inputs and for the outputs by columns, and a quick call that fills the second."""
    function = ca.Function("buffered", inputs, [ca.densify(output) for output in outputs], {"cse": True})
    buffer, run = function.buffer()
    arrays = [[np.zeros(part.numel()) for part in parts] for parts in (inputs, outputs)]
    for bind, parts in zip((buffer.set_arg, buffer.set_res), arrays, strict=True):
        for i, array in enumerate(parts):
            if array.size:
                bind(i, array.data)
    call = partial(run)
    vars(call)["holds"] = function, buffer, arrays  # CasADi keeps none of them alive
    return arrays[0], arrays[1], call


def differences(
    values: Routine,
    point: np.ndarray,
    varying: list[int],
    scales: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """The Jacobian by central differences in the `varying` inputs, one-sided at the `bounds`."""
    matrix = np.zeros((len(values(point)), len(point)))
    for i in varying:
        below, above, step = point.copy(), point.copy(), _STEP * (scales[i] or 1.0)
        below[i] = max(point[i] - step, min(bounds[0][i], point[i]))
        above[i] = min(point[i] + step, max(bounds[1][i], point[i]))
        if above[i] > below[i]:
            matrix[:, i] = (values(above) - values(below)) / (above[i] - below[i])
    return matrix


class BufferedFunction:
    """A function with one output, called through buffers. It returns NaN where evaluation fails."""

    def __init__(self, function: ca.Function) -> None:
        self._function = function  # the buffer does not keep it alive
        self._buffer, self._run = function.buffer()
        self._inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._output = np.zeros(function.nnz_out(0))
        for i, array in enumerate(self._inputs):
            if array.size:
                self._buffer.set_arg(i, array.data)
        if self._output.size:
            self._buffer.set_res(0, self._output.data)
        self._shape = function.size_out(0)
        self._places = tuple(np.array(index, dtype=int) for index in function.sparsity_out(0).get_triplet())

    def __call__(self, *arguments: np.ndarray) -> np.ndarray:
        """The output as a dense matrix."""
        for array, argument in zip(self._inputs, arguments, strict=True):
            array[:] = argument
        try:
            self._run()
            failed = self._buffer.ret() != 0
        except RuntimeError as error:
            raise_if_aborted(error)
            failed = True
        if failed:
            return np.full(self._shape, np.nan)
        dense = np.zeros(self._shape)
        dense[self._places] = self._output
        return dense

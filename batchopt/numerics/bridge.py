"""The bridge between CasADi and NumPy: a callback one way, and a buffered call the other."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from batchopt.numerics.interrupts import raise_if_aborted

Routine = Callable[[np.ndarray], np.ndarray]

# Of an input's scale. Wider than rounding alone would ask, since a black box may solve only to a tolerance.
_STEP = 1e-4


class NumericFunction(ca.Callback):
    """A function on NumPy arrays as a CasADi function.

    `values` maps a vector to an array of `shape`, and `jacobian`, if given, to its Jacobian.

    An ArithmeticError, or an input that is not finite, gives NaN, and is kept as `failure`.
    CasADi does not keep a callback alive, so its owner must.
    """

    def __init__(
        self,
        values: Routine,
        size: int,
        shape: tuple[int, int],
        jacobian: Routine | None = None,
    ) -> None:
        super().__init__()
        self._values, self._size, self._shape = values, size, shape
        self.failure: ArithmeticError | None = None
        self._jacobian = NumericFunction(jacobian, size, (shape[0], size)) if jacobian else None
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
        try:
            if not np.isfinite(inputs).all():
                raise ArithmeticError
            with np.errstate(all="ignore"):
                output[:] = self._values(inputs).reshape(self._shape)
        except ArithmeticError as error:
            output[:], self.failure = np.nan, error
        return 0

    def has_jacobian(self) -> bool:
        return self._jacobian is not None

    def get_jacobian(self, name: str, inputs: list[str], outputs: list[str], _: Any) -> ca.Function:
        assert self._jacobian is not None
        argument, nominal = ca.MX.sym("x", self._size), ca.MX(*self._shape)
        return ca.Function(name, [argument, nominal], [self._jacobian(argument)], inputs, outputs)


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
    """A CasADi function bound to NumPy arrays, which spares a conversion at every call.

    An inner loop writes to `inputs`, calls `run` and reads `outputs`, which hold nonzeros by columns.
    Several functions may be given the same `inputs`.
    """

    def __init__(self, function: ca.Function, *inputs: np.ndarray) -> None:
        self._function = function  # the buffer does not keep it alive
        self._buffer, self.run = function.buffer()
        self.inputs = list(inputs) or [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self.outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        for bind, arrays in ((self._buffer.set_arg, self.inputs), (self._buffer.set_res, self.outputs)):
            for i, array in enumerate(arrays):
                if array.size:
                    bind(i, array.data)

    @classmethod
    def of(cls, inputs: list[ca.SX], outputs: list[ca.SX]) -> "BufferedFunction":
        """From expressions. Its outputs are dense."""
        return cls(ca.Function("buffered", inputs, [ca.densify(output) for output in outputs], {"cse": True}))

    @cached_property
    def matrices(self) -> list[np.ndarray]:
        """Views of `outputs` in their shapes, for a function whose outputs are dense."""
        return [part.reshape(self._function.size_out(i), order="F") for i, part in enumerate(self.outputs)]

    @cached_property
    def _pattern(self) -> tuple[tuple[int, int], tuple[np.ndarray, ...]]:
        sparsity = self._function.sparsity_out(0)
        return sparsity.shape, tuple(np.array(index, dtype=int) for index in sparsity.get_triplet())

    def __call__(self, *arguments: np.ndarray) -> np.ndarray:
        """The first output as a dense matrix; NaN where evaluation fails."""
        shape, places = self._pattern
        for array, argument in zip(self.inputs, arguments, strict=True):
            array[:] = argument
        try:
            self.run()
            failed = self._buffer.ret() != 0
        except RuntimeError as error:
            raise_if_aborted(error)
            failed = True
        if failed:
            return np.full(shape, np.nan)
        dense = np.zeros(shape)
        dense[places] = self.outputs[0]
        return dense

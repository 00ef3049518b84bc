"""The bridge between CasADi and NumPy: a callback one way, and a buffered call the other."""

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from batchopt.numerics.interrupts import raise_if_aborted
from batchopt.numerics.memo import Rows

# A mapped function takes so many points at once, or fewer where that would be more operations than these.
_POINTS, _OPERATIONS = 64, 20_000


class NumericFunction(ca.Callback):
    """A function on NumPy arrays as a CasADi function.

    `values` maps a vector to an array of `shape`, and `jacobian`, if given, to its Jacobian.

    An ArithmeticError, or an input that is not finite, gives NaN.
    CasADi does not keep a callback alive, so its owner must.
    """

    def __init__(
        self,
        values: Rows,
        size: int,
        shape: tuple[int, int],
        jacobian: Rows | None = None,
    ) -> None:
        super().__init__()
        self._values, self._size, self._shape = values, size, shape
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
        except ArithmeticError:
            output[:] = np.nan
        return 0

    def has_jacobian(self) -> bool:
        return self._jacobian is not None

    def get_jacobian(self, name: str, inputs: list[str], outputs: list[str], _: Any) -> ca.Function:
        assert self._jacobian is not None
        argument, nominal = ca.MX.sym("x", self._size), ca.MX(*self._shape)
        return ca.Function(name, [argument, nominal], [self._jacobian(argument)], inputs, outputs)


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

    def succeeds(self) -> bool:
        """`run`, for a function that can fail."""
        try:
            self.run()
        except RuntimeError as error:
            raise_if_aborted(error)
            return False
        return bool(self._buffer.ret() == 0)

    def __call__(self, *arguments: np.ndarray) -> np.ndarray:
        """The first output as a dense matrix; NaN where evaluation fails."""
        shape, places = self._pattern
        for array, argument in zip(self.inputs, arguments, strict=True):
            array[:] = argument
        if not self.succeeds():
            return np.full(shape, np.nan)
        dense = np.zeros(shape)
        dense[places] = self.outputs[0]
        return dense


class SparseFunction:
    """A CasADi function whose outputs are SciPy's sparse matrices. Each call overwrites them."""

    def __init__(self, function: ca.Function) -> None:
        from scipy.sparse import csc_array

        self._buffered, self._matrices = BufferedFunction(function), []
        for i, data in enumerate(self._buffered.outputs):
            pattern = function.sparsity_out(i)
            places = (np.array(part, dtype=np.int32) for part in (pattern.row(), pattern.colind()))
            self._matrices.append(csc_array((data, *places), shape=pattern.shape))
            self._matrices[-1].data = data

    @cached_property
    def transposed(self) -> list[Any]:
        """Views of the outputs."""
        views = [matrix.T for matrix in self._matrices]
        for view, matrix in zip(views, self._matrices, strict=True):
            view.data = matrix.data
        return views

    def __call__(self, *arguments: np.ndarray) -> list[Any]:
        for array, argument in zip(self._buffered.inputs, arguments, strict=True):
            array[:] = argument
        self._buffered.run()
        return self._matrices


class MappedFunction:
    """An expression of a vector, evaluated at many points: a row each, and a dense result for each."""

    def __init__(self, point: ca.SX, expression: ca.SX) -> None:
        function = ca.Function("mapped", [point], [ca.densify(expression.T)], {"cse": True})
        self._count = min(max(_OPERATIONS // (function.n_instructions() + 1), 1), _POINTS)
        self._buffered = BufferedFunction(function.map(self._count))
        self._points = self._buffered.inputs[0].reshape(self._count, point.numel())
        self._results = self._buffered.outputs[0].reshape(self._count, *expression.shape)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        results = np.empty((len(points), *self._results.shape[1:]))
        for first in range(0, len(points), self._count):
            some = points[first : first + self._count]
            self._points[: len(some)] = some
            self._buffered.run()
            results[first : first + len(some)] = self._results[: len(some)]
        return results

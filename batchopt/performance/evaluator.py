"""Calling a CasADi function thousands of times without its Python overhead."""

import casadi as ca
import numpy as np

from batchopt.interrupts import raise_if_aborted


class Evaluator:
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

"""Solves a column's equations from moment to moment, each time from the last solution."""

from typing import Any

import casadi as ca
import numpy as np

from batchopt.process.column.equations import Equations

# The last Newton step is applied to the outputs too, so their error is about its square.
_CONVERGED = 1e-5
# With more unknowns than this, steps on the old factors pay for themselves.
_LARGE = 30


class NoProfileError(ArithmeticError):
    """The equations of the stages have no solution that could be found."""


class _Call:
    """A CasADi function bound to NumPy arrays, which spares a conversion at every call."""

    def __init__(self, function: ca.Function, *inputs: np.ndarray) -> None:
        self.outputs = [np.zeros(function.size_out(i), order="F") for i in range(function.n_out())]
        self._buffer, self.run = function.buffer()
        for i, array in enumerate(inputs):
            self._buffer.set_arg(i, memoryview(array.data))
        for i, array in enumerate(self.outputs):
            self._buffer.set_res(i, memoryview(array.T.data))


class Profile:
    """The state of the stages. `unknowns` is the start of the next solve, and its result."""

    def __init__(self, equations: Equations) -> None:
        from scipy.linalg import lapack

        self._lapack = lapack
        self._guess = equations.guess
        self.unknowns = equations.guess.copy()
        self.conditions = np.zeros(equations.residual.numel_in(1))
        self._residual = _Call(equations.residual, self.unknowns, self.conditions)
        self._linearised = _Call(equations.linearised, self.unknowns, self.conditions)
        self._factors: Any = None
        self._tangent = np.zeros((len(self.unknowns), len(self.conditions)))

    def solve(self, change: np.ndarray | None = None) -> np.ndarray:
        """The outputs at `conditions`, as a column beside their Jacobian in the conditions.

        `change` is the move in the moles since the last solve, from which the start is predicted.
        """
        last = self.unknowns.copy()
        if change is not None:
            move = self._tangent[:, : len(change)] @ change
            self.unknowns -= move / max(1.0, abs(move).max())
            self._coast()
        for start, damping, tries in ((None, 0.0, 12), (last, 1.0, 150), (self._guess, 3.0, 1000)):
            if start is not None:
                self.unknowns[:] = start
            if (outputs := self._newton(damping, tries)) is not None:
                return outputs
        self.unknowns[:] = self._guess
        raise NoProfileError

    def _newton(self, damping: float, tries: int) -> np.ndarray | None:
        """With `damping`, the steps follow the slow but sure bubble-point iteration while far away."""
        matrix, residual, output_slopes, outputs = self._linearised.outputs
        for _ in range(tries):
            self._linearised.run()
            if damping and (error := abs(residual[:, 0]).max()) > 1e-7:
                matrix[np.diag_indices(len(matrix))] += damping * error
            *self._factors, steps, singular = self._lapack.dgesv(matrix, residual)
            size = abs(steps[:, 0]).max()
            if singular or not size < np.inf:
                return None
            self.unknowns -= steps[:, 0] / max(1.0, size)
            if size < _CONVERGED or abs(residual[:, 0]).max() < 1e-13:
                self._tangent = steps[:, 1:]
                return outputs - output_slopes @ steps
            if not damping and size < 1:
                self._coast(size)
        return None

    def _coast(self, size: float = 1.0) -> None:
        """Steps with the last factors, for as long as they shrink fast."""
        if len(self.unknowns) <= _LARGE or self._factors is None:
            return
        while size > _CONVERGED:
            self._residual.run()
            step = self._lapack.dgetrs(*self._factors, self._residual.outputs[0])[0][:, 0]
            previous, size = size, abs(step).max()
            if not size < 0.5 * previous:
                return
            self.unknowns -= step

"""Solves a column's equations from moment to moment, each time from a nearby solution."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from batchopt.process.column.equations import Equations

# The last Newton step is applied to the outputs too, so their error is about its square.
_CONVERGED = 1e-5
# Steps on old factors converge only linearly.
_COASTED = 1e-8
# With more unknowns than this, such steps pay for themselves.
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


@dataclass
class _Solution:
    logs: np.ndarray  # of the moles
    unknowns: np.ndarray
    tangent: np.ndarray  # minus the unknowns' slopes in `logs`
    factors: Any


class Profile:
    """The state of the stages, for one run after another.

    As a component runs out, a front between two pinches can cross the whole column in an instant. Newton's
    method cannot follow that, so it is restarted on the far side.
    """

    def __init__(self, equations: Equations) -> None:
        from scipy.linalg import lapack

        self._lapack, self._equations = lapack, equations
        self._unknowns = equations.guess.copy()
        self._conditions = np.zeros(equations.values.numel_in(1))
        self.count = len(self._conditions) - 4
        self._values = _Call(equations.values, self._unknowns, self._conditions)
        self._linearised = _Call(equations.linearised, self._unknowns, self._conditions)
        self._large = len(self._unknowns) > _LARGE
        self._solved: list[_Solution] = []
        self._factors: Any = None
        self._tangent = np.zeros((len(self._unknowns), self.count))

    def begin(self, conditions: np.ndarray) -> None:
        """Forget the last run, so that no result depends on what was asked before."""
        self._conditions[:], self._solved = conditions, []

    def solve(self, moles: np.ndarray, slopes: bool) -> np.ndarray:
        """The outputs as a column, with `slopes` beside their Jacobian in the conditions."""
        self._conditions[: self.count] = moles
        logs = np.log(moles + 1e-12)
        outputs = None
        for start, damping in self._starts(logs):
            self._unknowns[:], self._factors = start.unknowns, start.factors
            self._tangent = start.tangent
            if not damping and start.factors:
                move = start.tangent @ np.clip(logs - start.logs, -3.0, 3.0)
                self._unknowns -= move / max(1.0, abs(move).max())
                if self._large and self._coast(1.0, _CONVERGED if slopes else _COASTED) and not slopes:
                    outputs = self._values.outputs[1].copy()
                    break
            if (outputs := self._newton(damping)) is not None:
                break
        if outputs is None:
            raise NoProfileError
        self._solved = [
            *self._solved[-11:],
            _Solution(logs, self._unknowns.copy(), self._tangent, self._factors),
        ]
        return outputs

    def _starts(self, logs: np.ndarray) -> Iterator[tuple[_Solution, float]]:
        """Where to start, and with how much damping; the cheapest first."""
        cold = _Solution(logs, self._equations.guess, self._tangent, None)
        if self._solved:
            yield self._solved[-1], 0.0
            near = sorted(self._solved, key=lambda old: abs(old.tangent @ (logs - old.logs)).max())
            last = self._solved[-1].unknowns
            yield from [(old, 0.0) for old in near if abs(old.unknowns - last).max() > 1][:1]
            yield self._solved[-1], 1.0
        yield cold, 1.0
        yield cold, 5.0

    def _newton(self, damping: float) -> np.ndarray | None:
        """With `damping`, the steps follow the slow but sure bubble-point iteration while far away."""
        matrix, residual, output_slopes, outputs = self._linearised.outputs
        for attempt in range(int(200 * damping) or 8):
            self._linearised.run()
            error = abs(residual[:, 0]).max()
            if damped := damping and error > 1e-7:
                matrix[np.diag_indices(len(matrix))] += damping * error
            *self._factors, steps, singular = self._lapack.dgesv(matrix, residual)
            size = abs(steps[:, 0]).max()
            if singular or not size < np.inf or (not damping and size > 8):
                return None
            self._unknowns -= steps[:, 0] / max(1.0, size)
            if (size < _CONVERGED or error < 1e-13) and not damped:
                self._tangent = steps[:, 1 : self.count + 1] * self._conditions[: self.count]
                return outputs - output_slopes @ steps
            if self._large and size < 1:
                self._coast(size, _CONVERGED)
        return None

    def _coast(self, size: float, enough: float) -> bool:
        """Steps with the last factors, for as long as they shrink fast. True if they became small `enough`."""
        while size > enough:
            self._values.run()
            step = self._lapack.dgetrs(*self._factors, self._values.outputs[0])[0][:, 0]
            previous, size = size, abs(step).max()
            if not size < 0.5 * previous:
                return False
            self._unknowns -= step
        return True

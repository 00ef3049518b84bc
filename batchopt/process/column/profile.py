"""Newton's method on a column's equations from moment to moment, each time from a nearby solution."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from batchopt.numerics.bridge import BufferedFunction
from batchopt.process.column.equations import Equations

# The last Newton step is applied to the outputs too, so their error is about its square.
_CONVERGED = 1e-5
# After steps on old factors it is about a tenth of the last step instead.
_COASTED = 5e-7
_SWEEPS = 30
_REMEMBERED = 12


class NoProfileError(ArithmeticError):
    """A failure to find any solution of the equations of the stages."""


class _Linearisation(NamedTuple):
    """What was learnt where the equations were last linearised."""

    factors: list[Any]
    tangent: np.ndarray  # minus the unknowns' Jacobian in the logarithms of the moles
    output_jacobian: np.ndarray


class _SolvedProfile(NamedTuple):
    """A solution, as a start for later ones."""

    logs: np.ndarray  # of the moles
    unknowns: np.ndarray
    linear: _Linearisation


class ProfileSolver:
    """A solver for the state of the stages, for one run after another.

    As a component runs out, a front between two pinches can cross the whole column in an instant. Newton's
    method cannot follow that, so it is restarted on the far side.
    """

    def __init__(self, equations: Equations) -> None:
        from scipy.linalg import blas, lapack

        self._lapack, self._place_of_largest, self._equations = lapack, blas.idamax, equations
        self.unknowns = equations.guess.copy()
        self._conditions = np.zeros(equations.values.numel_in(1))
        self.count = len(self._conditions) - 4
        self._values = BufferedFunction(equations.values, self.unknowns, self._conditions)
        self._linearised = BufferedFunction(equations.linearised, self.unknowns, self._conditions)
        self._small = equations.small
        self._residual = self._values.matrices[0][:, 0]
        self._solved: deque[_SolvedProfile] = deque(maxlen=_REMEMBERED)

    def begin(self, others: np.ndarray, start: np.ndarray | None) -> None:
        """Take the conditions other than the moles. No result depends on the runs before."""
        self._conditions[self.count :], self._start = others, start
        self._solved.clear()

    def solve(self, moles: np.ndarray, jacobian: bool) -> np.ndarray:
        """The outputs as a column, beside their Jacobian in the conditions if that is asked for."""
        self._conditions[: self.count] = moles
        logs = np.log(moles + 1e-12)
        for old in self._neighbours(logs):
            move = old.linear.tangent @ np.maximum(np.minimum(logs - old.logs, 3.0), -3.0)
            np.subtract(old.unknowns, move / max(1.0, self._largest(move)), out=self.unknowns)
            step = self._coast(old.linear.factors, 1.5, _CONVERGED if jacobian else _COASTED)
            if step is not None and not jacobian:
                self._solved.append(_SolvedProfile(logs, self.unknowns.copy(), old.linear))
                return self._values.matrices[1] - (old.linear.output_jacobian @ step)[:, None]
            if (outputs := self._newton(logs, 0.0)) is not None:
                return outputs
        if self._start is not None and not self._solved:
            self.unknowns[:] = self._start
            if (outputs := self._newton(logs, 0.0)) is not None:
                return outputs
        guess = self._equations.guess
        swept = self._swept(self._solved[-1].unknowns[self._equations.lowest] if self._solved else guess)
        # In a very non-ideal mixture that iteration circles for ever, and only light damping settles.
        for start, damping in ((swept, 0.0), (swept, 0.3), (swept, 1.0), (guess, 0.3), (guess, 5.0)):
            self.unknowns[:] = start
            if (outputs := self._newton(logs, damping)) is not None:
                return outputs
        raise NoProfileError

    def _neighbours(self, logs: np.ndarray) -> Iterator[_SolvedProfile]:
        """The last solution, and then the nearest one on the other side of a front."""
        if self._solved:
            last = self._solved[-1]
            yield last
            others = [old for old in self._solved if self._largest(old.unknowns - last.unknowns) > 1]
            if others:
                yield min(others, key=lambda old: self._largest(old.linear.tangent @ (logs - old.logs)))

    def _swept(self, start: np.ndarray) -> np.ndarray:
        """A rough profile by the bubble-point iteration, which needs no Jacobian."""
        self.unknowns[:] = start
        for _ in range(_SWEEPS):
            self._values.run()
            self.unknowns -= np.maximum(np.minimum(0.7 * self._residual, 1.0), -1.0)
        return self.unknowns.copy()

    def _newton(self, logs: np.ndarray, damping: float) -> np.ndarray | None:
        """With `damping`, the steps follow the slow but sure bubble-point iteration while far away."""
        matrix, residual, output_jacobian, outputs = self._linearised.matrices
        for _ in range(int(200 * damping) or 8):
            self._linearised.run()
            error = self._largest(residual[:, 0])
            if damped := damping and error > 1e-7:
                matrix[np.diag_indices(len(matrix))] += damping * error
            *factors, steps, singular = self._lapack.dgesv(matrix, residual)
            size = self._largest(steps[:, 0]) if math.isfinite(steps.item(0)) else math.inf
            if singular or not size < (np.inf if damping else 8.0):
                return None
            self.unknowns -= steps[:, 0] / max(1.0, size)
            if (size < _CONVERGED or error < 1e-13) and not damped:
                tangent = steps[:, 1 : self.count + 1] * self._conditions[: self.count]
                linear = _Linearisation(factors, tangent, output_jacobian.copy())
                self._solved.append(_SolvedProfile(logs, self.unknowns.copy(), linear))
                return outputs - output_jacobian @ steps
            if size < 1:
                self._coast(factors, size, _CONVERGED)
        return None

    def _coast(self, factors: list[Any], size: float, enough: float) -> np.ndarray | None:
        """Steps on old factors, while they shrink fast. Returns the last, if it is small `enough`."""
        while not self._small:
            self._values.run()
            step = self._lapack.dgetrs(*factors, self._residual)[0]
            previous, size = size, self._largest(step)
            if not size < 0.6 * previous:
                return None
            self.unknowns -= step
            if size < enough:
                return step
        return None

    def _largest(self, vector: np.ndarray) -> float:
        """The greatest magnitude, several times faster than by NumPy."""
        return abs(vector.item(self._place_of_largest(vector)))

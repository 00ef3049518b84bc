"""Runs of a small column that end within one step, with all their arithmetic in CasADi.

A reflux profile makes many of them, and `CutIntegrator.fixed` would spend nearly all its time in Python.
The step and its result are the same here, but its profiles and its length are all solved together.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import casadi as ca
import numpy as np

from batchopt.numerics.bridge import BufferedFunction
from batchopt.process.column.cut_integrator import SHARES, WEIGHTS
from batchopt.process.column.ending import Ending, gaps
from batchopt.process.column.equations import Equations
from batchopt.process.column.profile import CONVERGED

_ROUNDS = 12
# Beyond this many operations in a Newton step, building takes longer than it saves.
_LARGEST = 6000


class ShortRuns:
    """A solver for one run after another, each from the profile at which the last one ended."""

    def __init__(self, equations: Equations, ending: Ending, holdup: float) -> None:
        opening, improving, differentiating = _functions(equations, ending, holdup)
        self._inputs, self._trial = np.zeros(equations.count + 6), np.zeros(improving.numel_in(1))
        self._open, self._improve, self._differentiate = (
            BufferedFunction(function, self._inputs, self._trial)
            for function in (opening, improving, differentiating)
        )
        self.unknowns = self._trial[-len(equations.guess) :]

    @staticmethod
    def suit(equations: Equations, ending: Ending) -> bool:
        return equations.small and ending.watch == "contents" and equations.newton.n_instructions() < _LARGEST

    def solve(self, inputs: np.ndarray, longest: float) -> tuple[np.ndarray, Callable[[], np.ndarray]] | None:
        """The result of `CutIntegrator.fixed`, and a function for its Jacobian; None for a longer run."""
        self._inputs[:], trial = inputs, self._trial
        self._open.run()
        trial[:] = self._open.outputs[0]
        run, (improved, size, result) = self._improve.run, self._improve.outputs
        for _ in range(_ROUNDS):
            if not 0 < trial.item(0) < longest:
                return None
            run()
            trial[:] = improved
            if size.item() < CONVERGED:
                jacobian = partial(self._jacobian, inputs.copy(), improved.copy())
                return (result.copy(), jacobian) if result.item(-1) > 0 else None
        return None

    def _jacobian(self, inputs: np.ndarray, trial: np.ndarray) -> np.ndarray:
        self._inputs[:], self._trial[:] = inputs, trial
        self._differentiate.run()
        return self._differentiate.matrices[0]


@lru_cache(maxsize=32)
def _functions(equations: Equations, ending: Ending, holdup: float) -> list[ca.Function]:
    """Three functions of the inputs and a trial: a first trial, a better one, and the result's Jacobian.

    A trial is the length of the step, and the unknowns at its five points.
    """
    count = equations.count
    inputs, length = ca.SX.sym("inputs", count + 6), ca.SX.sym("length")
    unknowns = ca.SX.sym("unknowns", len(equations.guess), 5)

    def conditions(state: ca.SX) -> ca.SX:
        return ca.vertcat(inputs[:count] + state, inputs[count : count + 3])

    def step(length: ca.SX, outputs_at: Callable[[int, ca.SX], ca.SX]) -> tuple[ca.SX, ca.SX, ca.SX]:
        """The gap at the end, the result, and the rates there."""
        points = [outputs_at(0, conditions(ca.SX.zeros(count)))]
        for i, share in enumerate(SHARES, 1):
            points.append(outputs_at(i, conditions(-share * length * points[-1][:count])))
        state = -length * ca.horzcat(*points)[:count, :] @ ca.DM(WEIGHTS)
        end = outputs_at(4, conditions(state))
        gap, dry = ca.vertsplit(gaps(ending, holdup, inputs, state, end))
        return gap, ca.vertcat(state, points[0][count], end[count : count + 2], -dry), end[:count]

    state = ca.SX.sym("state", count)
    gap = gaps(ending, holdup, inputs, state, ca.SX.zeros(count + 3))[0]
    gap_at = ca.Function("gap", [inputs, state], [gap, ca.gradient(gap, state)])

    # The first trial follows the tangent at the start, which is one Newton step from the last run's end.
    start = ca.SX.zeros(count)
    _, _, table, point, _ = equations.newton(unknowns[:, 4], conditions(start), 0)
    (gap, slopes), rates = gap_at(inputs, start), table[0, :count].T
    first = gap / ca.dot(slopes, rates)
    guesses = [equations.predict(conditions(-share * first * rates), point)[0] for share in (0, *SHARES, 1)]
    opening = [ca.vertcat(first, *guesses)]

    # A better one takes a Newton step at each point in turn, and then one in the length.
    solved: list[list[ca.SX]] = []

    def improved(i: int, at: ca.SX) -> ca.SX:
        solved.append(equations.newton(unknowns[:, i], at, 0))
        return solved[-1][2][0, :].T

    gap, result, rates = step(length, improved)
    excess = -gap / ca.dot(gap_at(inputs, result[:count])[1], rates)
    # The temperatures and the margin get no last correction, so the length is held more tightly.
    sizes = ca.vertcat(1e3 * excess, *(part[1][0] for part in solved))
    result[:count] += excess * rates
    improving = [
        ca.vertcat(length - excess, *(part[0] for part in solved)),
        ca.sqrt(ca.sumsqr(sizes)),
        result,
    ]

    # For the Jacobian each point is replaced by its tangent, so that no Newton step is differentiated.
    solved.clear()
    _, result, _ = step(length, improved)
    tables = [ca.SX.sym("table", count + 4, count + 3) for _ in solved]
    places = [ca.SX.sym("place", count + 3) for _ in solved]
    gap, result, _ = step(length, lambda i, at: tables[i][0, :].T + tables[i][1:, :].T @ (at - places[i]))
    jacobian = ca.jacobian(ca.vertcat(result, gap), ca.vertcat(inputs, length))
    jacobian = jacobian[:-1, :-1] - jacobian[:-1, -1] @ (jacobian[-1, :-1] / jacobian[-1, -1])
    known = [part[2] for part in solved] + [part[3][: count + 3] for part in solved]
    differentiating = [ca.substitute(jacobian, ca.veccat(*tables, *places), ca.veccat(*known))]

    arguments = [inputs, ca.veccat(length, unknowns)]
    return [
        ca.Function("short", arguments, [ca.densify(output) for output in outputs], {"cse": True})
        for outputs in (opening, improving, differentiating)
    ]

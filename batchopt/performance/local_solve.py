"""A local solve of a program: back ends in turn, with a feasibility phase.

No back end's own verdict is trusted. The point returned is the best of those evaluated.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.numerics.nlp.ipopt import Ipopt
from batchopt.numerics.nlp.problem import NLP, Halt, NLPSolution, NLPSolver
from batchopt.numerics.nlp.trust_region import TrustRegion
from batchopt.performance.program import SmoothProgram

_FEASIBLE = 2e-9
# Iterations with no step towards feasibility, after which the feasibility phase takes over.
_STALLED = 5


class LocalSolve:
    """Back ends at work on one program, and the best point that any of them has visited."""

    def __init__(self, program: SmoothProgram, budget: Deadline, tolerance: float) -> None:
        self.program, self._budget = program, budget
        self._nlp = NLP(self._values, self._jacobian, program.lower, program.upper, tolerance=tolerance)
        self._groups = program.elastic_groups()
        self._weights = np.ones(program.height - 1)
        for rows, weight in self._groups:
            self._weights[rows - 1] = weight / len(rows)
        self.best, self._rank = program.start, (math.inf, math.inf)
        self._values(program.start)

    @property
    def feasible(self) -> bool:
        return self._rank[0] == 0

    @property
    def violation(self) -> float:
        return self._rank[0]

    def run(self, solver: NLPSolver, nlp: NLP | None = None) -> NLPSolution:
        """One back end, from the best point so far."""
        with suppress(Halt):
            if math.isfinite(self.violation):
                return solver.solve(nlp or self._nlp, self.best, self._budget)
        return NLPSolution(self.best, "failed")

    def descend(self, solver: NLPSolver, persist: bool, fallback: bool) -> bool:
        """Minimise the cost. True if that converged to a feasible point, or could not start."""
        if math.isinf(self.violation):
            return True
        if persist and self.violation > 2.0:
            self._restore(solver, pull=0.05)
        converged = self._minimise(solver)
        if persist and not self.feasible:
            self._restore(solver, pull=0.0)
            converged = self.feasible and self._minimise(solver)
        if fallback and not converged:
            self.run(Ipopt())
        return converged

    def predicted_merit(self, solver: TrustRegion) -> float:
        """The cost, with a penalty on violations, that the solver's first step expects to reach."""
        with suppress(Halt):
            if math.isfinite(self.violation):
                return self.program.scale * math.sinh(
                    min(solver.predicted_merit(self._nlp, self.best), 100.0)
                )
        return math.inf

    def _values(self, w: np.ndarray) -> np.ndarray:
        rows = self.program.values(w)
        if np.isfinite(rows).all():
            met = len(rows) == 1 or rows[1:].min() >= -_FEASIBLE
            rank = (0.0 if met else float(self._weights @ np.maximum(-rows[1:], 0)), float(rows[0]))
            if rank < self._rank:
                self.best, self._rank = np.clip(w, self.program.lower, self.program.upper), rank
        return rows

    def _jacobian(self, w: np.ndarray) -> np.ndarray:
        if self._budget.expired:
            raise Halt
        matrix = self.program.jacobian(w)
        if not np.isfinite(matrix).all():
            # A root or a logarithm has no derivative at a bound itself, but has one just inside.
            size = self.program.box.size
            matrix = self.program.jacobian(np.concatenate([np.clip(w[:size], 1e-9, 1 - 1e-9), w[size:]]))
        if not np.isfinite(matrix).all():
            raise Halt
        return matrix

    def _minimise(self, solver: NLPSolver) -> bool:
        violations: list[float] = []

        def jacobian(w: np.ndarray) -> np.ndarray:
            # Where the limits cannot be met, SLSQP wanders until its last iteration.
            violations.append(self.violation)
            if len(violations) > _STALLED and violations[-1] > max(0.98 * violations[-1 - _STALLED], 1e-3):
                raise Halt
            return self._jacobian(w)

        found = self.run(solver, replace(self._nlp, jacobian=jacobian))
        if found.stop != "converged" or not self.feasible:
            return False
        return bool(self._nlp.finite_values(found.point)[0] > self._rank[1] - 1e-6)

    def _restore(self, solver: NLPSolver, pull: float) -> None:
        """The feasibility phase: minimise the weighted violations, plus `pull` times the objective."""
        program, size, count = self.program, len(self.best), len(self._groups)
        stretch = np.zeros((program.height, count))
        for column, (rows, weight) in enumerate(self._groups):
            stretch[rows, column], stretch[0, column] = 1.0, weight
        factor = np.concatenate([[pull], np.ones(program.height - 1)])
        now = self._values(self.best)

        def values(v: np.ndarray) -> np.ndarray:
            rows = self._values(v[:size])
            if self.feasible:
                raise Halt
            return factor * rows + stretch @ v[size:]

        elastic = NLP(
            values,
            lambda v: np.hstack([factor[:, None] * self._jacobian(v[:size]), stretch]),
            np.concatenate([program.lower, np.zeros(count)]),
            np.concatenate([program.upper, np.full(count, np.inf)]),
            tolerance=max(self._nlp.tolerance, 1e-10),
        )
        start = np.concatenate([self.best, [max(-now[rows].min(), 0.0) for rows, _ in self._groups]])
        with suppress(Halt):
            solver.solve(elastic, start, self._budget)

"""A linear program that stays warm between small changes, and whose bounds are safe."""

import math

import numpy as np
from ortools.linear_solver import pywraplp

from batchopt.numerics.deadline import Deadline

Row = tuple[dict[int, float], float, float]  # coefficients by variable, least and greatest value


class WarmProgram:
    """A linear program that is solved again from its last basis.

    Change `values`, `least` and `most` in place, call `restrict`, then `minimise` at will.
    """

    def __init__(self, variables: int, rows: list[Row], deadline: Deadline) -> None:
        self._deadline = deadline
        self._solver = pywraplp.Solver.CreateSolver("GLOP")
        # Presolve would change the shape of the program from solve to solve, and lose the basis.
        self._solver.SetSolverSpecificParametersAsString(
            "use_preprocessing: false primal_feasibility_tolerance: 1e-9 max_number_of_iterations: 50000"
        )
        self._variables = [self._solver.NumVar(0.0, 0.0, "") for _ in range(variables)]
        self._rows = [self._solver.Constraint(0.0, 0.0) for _ in rows]
        self.first = np.cumsum([0, *(len(terms) for terms, _, _ in rows)])  # each row's start in `values`
        self._row = np.repeat(np.arange(len(rows)), np.diff(self.first))
        self._column = np.array([column for terms, _, _ in rows for column in terms], dtype=int)
        self.values = np.array([value for terms, _, _ in rows for value in terms.values()])
        self.least, self.most = np.array([row[1] for row in rows]), np.array([row[2] for row in rows])
        self._sent = [np.zeros_like(array) for array in (self.values, self.least, self.most)]
        self._low, self._high = np.zeros(variables), np.zeros(variables)
        self.solves = 0

    def restrict(self, low: np.ndarray, high: np.ndarray) -> None:
        """Set the variables' finite bounds, and pass on whatever else has changed."""
        values, least, most = self._sent
        for k in np.flatnonzero(values != self.values):
            self._rows[self._row[k]].SetCoefficient(self._variables[self._column[k]], self.values[k])
        for k in np.flatnonzero((least != self.least) | (most != self.most)):
            self._rows[k].SetBounds(self.least[k], self.most[k])
        for k in np.flatnonzero((low != self._low) | (high != self._high)):
            self._variables[k].SetBounds(low[k], high[k])
        self._sent = [self.values.copy(), self.least.copy(), self.most.copy()]
        self._low, self._high = low.copy(), high.copy()

    def minimise(self, costs: np.ndarray) -> tuple[float, np.ndarray | None]:
        """A lower bound, infinite if there is no solution, and the minimiser if one was found."""
        objective = self._solver.Objective()
        objective.Clear()
        for k in np.flatnonzero(costs):
            objective.SetCoefficient(self._variables[k], costs[k])
        self.solves += 1
        # A second is allowed whatever the time limit, so that a small problem still gets a first answer.
        self._solver.SetTimeLimit(int(1000 * min(max(self._deadline.remaining, 1.0), 1e6)))
        status = self._solver.Solve()
        if status == pywraplp.Solver.INFEASIBLE:
            return math.inf, None
        if status != pywraplp.Solver.OPTIMAL:
            return self._dual_bound(costs, np.zeros(len(self._rows))), None
        duals = np.array([row.dual_value() for row in self._rows])
        point = np.array([variable.solution_value() for variable in self._variables])
        return self._dual_bound(costs, duals), np.clip(point, self._low, self._high)

    def _dual_bound(self, costs: np.ndarray, duals: np.ndarray) -> float:
        """Weak duality holds for any multipliers, so the solver's tolerances cannot spoil this bound."""
        sides = np.where(duals > 0, self.least, self.most)
        finite = np.isfinite(sides)
        duals, sides = np.where(finite, duals, 0.0), np.where(finite, sides, 0.0)
        reduced = costs - np.bincount(self._column, self.values * duals[self._row], len(costs))
        terms = np.concatenate([duals * sides, reduced * np.where(reduced > 0, self._low, self._high)])
        return float(terms.sum() - 1e-12 * abs(terms).sum())

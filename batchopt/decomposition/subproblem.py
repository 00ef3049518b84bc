"""The nonlinear subproblem: the best continuous variables for given binaries."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy.linalg import qr

from batchopt.decomposition.program import MixedIntegerProgram
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.nlp.ipopt import Ipopt
from batchopt.numerics.nlp.problem import NLP
from batchopt.numerics.nlp.slsqp import Slsqp

# A row is met when it is broken by no more than this share of the size of its terms.
FEASIBLE = 1e-7


@dataclass(frozen=True)
class Trial:
    """A point of a subproblem, with its objective and its violation."""

    point: np.ndarray
    objective: float
    violation: float

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE

    @property
    def rank(self) -> tuple[float, float]:
        return (0.0, self.objective) if self.feasible else (self.violation, 0.0)


class Subproblem:
    """The `rows` of a program within narrowed bounds. The objective is the sum of its rows by `weights`."""

    def __init__(
        self,
        program: MixedIntegerProgram,
        lower: np.ndarray,
        upper: np.ndarray,
        rows: np.ndarray,
        deadline: Deadline,
        weights: np.ndarray | None = None,
    ) -> None:
        self.program, self.deadline = program, deadline
        self.weights = np.eye(1, len(rows))[0] if weights is None else weights
        self.checked = rows.copy()
        self.checked[0] = False
        self.wanted = rows | (self.weights != 0)
        self.lower, self.upper = lower.copy(), upper.copy()
        self.rows = self._presolve()
        self.free = self.lower < self.upper

    def solve(self, starts: Sequence[np.ndarray], *, ipopt: bool) -> Trial:
        """The best point reached from the starts, or failing any, the one that breaks the rows least."""
        return min((self._from(start, ipopt) for start in starts), key=lambda trial: trial.rank)

    def evaluate(self, point: np.ndarray) -> Trial:
        values = self.program.values(point, self.wanted)
        if not np.isfinite(values[self.wanted]).all():
            return Trial(point, math.inf, math.inf)
        excess = self.program.violations(self.program.tangent(point, self.wanted), values)
        return Trial(point, self._objective(values), float(excess[self.checked].max(initial=0.0)))

    def _objective(self, rows: np.ndarray) -> Any:
        used = self.weights != 0
        return self.weights[used] @ rows[used]

    def _from(self, start: np.ndarray, ipopt: bool) -> Trial:
        trials = [self.evaluate(np.clip(start, self.lower, self.upper))]
        if not self.free.any() or trials[0].violation == math.inf:
            return trials[0]
        trial, converged = self._sqp(trials[0].point)
        trials.append(trial)
        if not (converged and trial.feasible):
            nearest = min(trials, key=lambda trial: trial.rank)
            if not nearest.feasible:
                nearest = self._sqp(nearest.point, elastic=True)[0]
                trials.append(nearest)
            if nearest.violation < 1e-4:
                trial, converged = self._sqp(nearest.point)
                trials.append(trial)
                if not (converged and trial.feasible) and ipopt and not self.deadline.expired:
                    trials += self._interior_point(nearest.point)
        return min(trials, key=lambda trial: trial.rank)

    def _presolve(self) -> np.ndarray:
        """Turn linear rows with one free variable into bounds. Returns the rows that are left."""
        program, rows = self.program, self.checked.copy()
        jacobian, offsets = program.plane.jacobian, program.plane.offsets
        while True:
            free = self.lower < self.upper
            count = (program.reads & free).sum(axis=1)
            rows &= count > 0
            single = np.flatnonzero(rows & program.linear & (count == 1))
            if not len(single):
                break
            rest = offsets + jacobian[:, ~free] @ self.lower[~free]
            for row in single:
                index = np.flatnonzero(program.reads[row] & free)[0]
                if slope := jacobian[row, index]:
                    limit = np.clip(-rest[row] / slope, self.lower[index], self.upper[index])
                    if slope > 0 or program.equality[row]:
                        self.upper[index] = limit
                    if slope < 0 or program.equality[row]:
                        self.lower[index] = limit
            rows[single] = False
        # SQP needs independent equations.
        equations = np.flatnonzero(rows & program.linear & program.equality)
        if len(equations) > 1:
            block = (jacobian / program.plane.sizes[:, None])[np.ix_(equations, free)]
            triangle, order = qr(block.T, mode="r", pivoting=True)
            rows[equations[order[(np.abs(triangle.diagonal()) > 1e-11).sum() :]]] = False
        return rows

    def _sqp(self, start: np.ndarray, *, elastic: bool = False) -> tuple[Trial, bool]:
        """SLSQP on scaled variables and rows. If `elastic`, minimise the worst violation instead."""
        program, free = self.program, self.free
        width = (self.upper - self.lower)[free]
        least = np.maximum(np.where(np.isfinite(width), 0.01 * width, 0.0), program.magnitudes[free])
        scale = np.minimum(np.maximum(np.abs(start[free]), least), width)
        tangent = program.tangent(start, self.wanted)
        sizes = np.abs(tangent.jacobian[:, free] * scale).max(axis=1)
        sizes = np.maximum(sizes, 1e-3 * tangent.sizes)
        weight = max(np.abs(self._objective(tangent.jacobian)[free] * scale).max(), 1e-3 * tangent.sizes[0])
        equations = np.flatnonzero(self.rows & program.equality)
        limits = np.flatnonzero(self.rows & ~program.equality)
        signs = -np.ones(len(limits))
        if elastic:
            signs = np.concatenate([signs, -np.ones(len(equations)), np.ones(len(equations))])
            limits, equations = np.concatenate([limits, equations, equations]), equations[:0]

        def place(u: np.ndarray) -> np.ndarray:
            point = start.copy()
            point[free] += u[: len(scale)] * scale
            return np.clip(point, self.lower, self.upper)

        factors, count = np.r_[signs / sizes[limits], 1 / sizes[equations]], len(scale)
        rows, give = np.r_[limits, equations], np.ones((len(limits) + len(equations), int(elastic)))

        def values(u: np.ndarray) -> np.ndarray:
            found = program.values(place(u), self.wanted)
            objective = u[-1] if elastic else self._objective(found) / weight
            return np.r_[objective, factors * found[rows] + give @ u[count:]]

        def jacobian(u: np.ndarray) -> np.ndarray:
            found = np.nan_to_num(
                program.jacobian(place(u), self.wanted)[:, free] * scale, posinf=1e6, neginf=-1e6
            )
            gradient = np.eye(1, len(u), count)[0] if elastic else self._objective(found) / weight
            return np.vstack([gradient, np.hstack([factors[:, None] * found[rows], give])])

        first, lower, upper = ((end - start)[free] / scale for end in (start, self.lower, self.upper))
        if elastic:
            first = np.append(first, -values(np.append(first, 0.0))[1:].min(initial=0.0))
            lower, upper = np.append(lower, 0.0), np.append(upper, math.inf)
        nlp = NLP(
            values, jacobian, lower, upper, len(equations), 1e-10 if program.black_boxes else 1e-13, wall=1e20
        )
        found = Slsqp(iterations=300).solve(nlp, first, self.deadline)
        return self.evaluate(
            place(found.point) if (np.abs(found.point) < 1e20).all() else start
        ), found.stop == "converged"

    def _interior_point(self, start: np.ndarray) -> list[Trial]:
        program = self.program
        if program.black_boxes:
            return []
        used = np.flatnonzero(self.weights).tolist()
        limits, equations = (
            np.flatnonzero(self.rows & (program.equality == kind)).tolist() for kind in (0, 1)
        )
        objective = ca.dot(ca.DM(self.weights[used]), program.rows[used])
        rows = ca.vertcat(objective, *(-program.rows[i] for i in limits + equations))
        nlp = NLP.of_expressions(program.symbols, rows, self.lower, self.upper, len(equations))
        return [
            self.evaluate(
                np.clip(Ipopt(iterations=300).solve(nlp, start, self.deadline).point, self.lower, self.upper)
            )
        ]

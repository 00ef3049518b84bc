"""The nonlinear subproblem: the best continuous variables for given integers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy.linalg import qr

from batchopt.decomposition.program import MixedIntegerProgram
from batchopt.decomposition.sparse import largest_terms, scaled_rows
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.nlp.ipopt import Ipopt
from batchopt.numerics.nlp.problem import NLP
from batchopt.numerics.nlp.slsqp import Slsqp

# A row is met when it is broken by no more than this share of the size of its terms.
FEASIBLE = 1e-7
# With more free variables than this, dense SQP is slower than IPOPT.
_LARGE = 80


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
        self.large = self.free.sum() > _LARGE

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
        algebraic = ipopt and not self.program.black_boxes
        local = self._interior_point if algebraic and self.large else self._sqp
        if self.program.reading(self.free)[self.weights != 0].any():
            trial, converged = local(trials[0].point)
        else:  # any feasible point will do, and SQP with no gradient wanders if there is none
            trial, converged = trials[0], True
        trials.append(trial)
        if not (converged and trial.feasible):
            nearest = min(trials, key=lambda trial: trial.rank)
            if not nearest.feasible:
                nearest = local(nearest.point, elastic=True)[0]
                trials.append(nearest)
            if nearest.violation < 1e-4:
                trial, converged = local(nearest.point)
                trials.append(trial)
                if not (converged and trial.feasible) and algebraic and not self.large:
                    trials.append(self._interior_point(nearest.point)[0])
        return min(trials, key=lambda trial: trial.rank)

    def _presolve(self) -> np.ndarray:
        """Turn linear rows with one free variable into bounds. Returns the rows that are left."""
        program, rows = self.program, self.checked.copy()
        jacobian, offsets = program.plane.jacobian, program.plane.offsets
        while True:
            free = self.lower < self.upper
            count = program.reading(free)
            rows &= count > 0
            single = np.flatnonzero(rows & program.linear & (count == 1))
            if not len(single):
                break
            rest = offsets + jacobian @ np.where(free, 0.0, self.lower)
            slopes = jacobian @ free.astype(float)
            for row in single.tolist():
                index = next(index for index in program.read_by(row) if free[index])
                if slope := slopes[row]:
                    limit = np.clip(-rest[row] / slope, self.lower[index], self.upper[index])
                    if slope > 0 or program.equality[row]:
                        self.upper[index] = limit
                    if slope < 0 or program.equality[row]:
                        self.lower[index] = limit
            rows[single] = False
        return rows

    @cached_property
    def _independent(self) -> np.ndarray:
        """The rows without the linear equations that follow from others, as SQP needs them."""
        program, rows = self.program, self.rows.copy()
        equations = np.flatnonzero(rows & program.linear & program.equality)
        if len(equations) > 1:
            block = scaled_rows(program.plane.jacobian, 1 / program.plane.sizes)[equations].toarray()[
                :, self.free
            ]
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
        sizes = np.maximum(largest_terms(tangent.jacobian[:, free], scale), 1e-3 * tangent.sizes)
        weight = max(np.abs((tangent.jacobian.T @ self.weights)[free] * scale).max(), 1e-3 * tangent.sizes[0])
        equations = np.flatnonzero(self._independent & program.equality)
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
                program.jacobian(place(u), self.wanted).toarray()[:, free] * scale, posinf=1e6, neginf=-1e6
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

    def _interior_point(self, start: np.ndarray, *, elastic: bool = False) -> tuple[Trial, bool]:
        """IPOPT on the sparse rows, with exact Hessians. `elastic` is as for SQP."""
        program, variables, lower, upper = self.program, self.program.symbols, self.lower, self.upper
        tangent, first = program.tangent(start, self.wanted), start
        kept = self.rows if (self.rows & program.equality).sum() < self.free.sum() else self._independent
        used = np.flatnonzero(self.weights).tolist()
        size = np.abs(
            (tangent.jacobian.T @ self.weights) * np.maximum(np.abs(start), program.magnitudes)
        ).max()
        objective = ca.dot(ca.DM(self.weights[used] / min(size or 1.0, 1.0)), program.rows[used])
        # IPOPT scales steep rows down itself, but takes a row of small terms to be met.
        rows = -program.rows / ca.DM(tangent.sizes if elastic else np.minimum(tangent.sizes, 1.0))
        limits, equations = (rows[np.flatnonzero(kept & (program.equality == k)).tolist(), 0] for k in (0, 1))
        if elastic:
            objective = ca.SX.sym("violation")
            limits, equations = ca.vertcat(limits, equations, -equations) + objective, ca.SX(0, 1)
            variables, first = ca.vertcat(variables, objective), np.append(start, 1.0)
            lower, upper = np.append(lower, 0.0), np.append(upper, math.inf)
        nlp = NLP.of_expressions(
            variables, ca.vertcat(objective, limits, equations), lower, upper, equations.numel()
        )
        found = Ipopt(iterations=300).solve(nlp, first, self.deadline)
        point = np.clip(found.point[: len(start)], self.lower, self.upper)
        return self.evaluate(point), found.stop == "converged"

"""The nonlinear subproblem: the best continuous variables for given binaries."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy.linalg import qr
from scipy.optimize import minimize

from batchopt.decomposition.program import MixedIntegerProgram
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.interrupts import raise_if_aborted
from batchopt.numerics.memo import remembering
from batchopt.numerics.quiet import SLSQP_CLIPS, ignoring

# A row is met when it is broken by no more than this share of the size of its terms.
FEASIBLE = 1e-7
_IPOPT = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "option_file_name": "",
        "honor_original_bounds": "yes",
        "bound_relax_factor": 0.0,
        "tol": 1e-9,
        "max_iter": 300,
    },
}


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

    def judge(self, point: np.ndarray) -> Trial:
        values = self.program.values(point, self.wanted)
        if not np.isfinite(values[self.wanted]).all():
            return Trial(point, math.inf, math.inf)
        excess = self.program.violations(self.program.tangent(point, self.wanted), values)
        return Trial(point, self._objective(values), float(excess[self.checked].max(initial=0.0)))

    def _objective(self, rows: np.ndarray) -> Any:
        used = self.weights != 0
        return self.weights[used] @ rows[used]

    def _from(self, start: np.ndarray, ipopt: bool) -> Trial:
        trials = [self.judge(np.clip(start, self.lower, self.upper))]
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

        values = remembering(lambda u: np.nan_to_num(program.values(place(u), self.wanted), **_FAR))
        jacobian = remembering(
            lambda u: np.nan_to_num(program.jacobian(place(u), self.wanted)[:, free] * scale, **_STEEP)
        )
        factors = signs / sizes[limits]
        bounds = list(zip(*((end - start)[free] / scale for end in (self.lower, self.upper)), strict=True))
        first = np.zeros(len(scale))
        if elastic:
            first = np.append(first, -(factors * values(first)[limits]).min(initial=0.0))
            bounds.append((0.0, math.inf))
            goal = {"fun": lambda u: u[-1], "jac": lambda u: np.eye(1, len(u), len(u) - 1)[0]}
        else:
            goal = {
                "fun": lambda u: self._objective(values(u)) / weight,
                "jac": lambda u: self._objective(jacobian(u)) / weight,
            }
        give = np.ones((len(limits), int(elastic)))
        constraints = [
            {
                "type": "ineq",
                "fun": lambda u: factors * values(u)[limits] + give @ u[len(scale) :],
                "jac": lambda u: np.hstack([factors[:, None] * jacobian(u)[limits], give]),
            },
            {
                "type": "eq",
                "fun": lambda u: values(u)[equations] / sizes[equations],
                "jac": lambda u: jacobian(u)[equations] / sizes[equations, None],
            },
        ]

        def poll(_: np.ndarray) -> None:
            if self.deadline.expired:
                raise StopIteration

        with ignoring(SLSQP_CLIPS), np.errstate(all="ignore"):
            found = minimize(
                x0=first,
                method="SLSQP",
                bounds=bounds,
                constraints=[
                    c for c, rows in zip(constraints, (limits, equations), strict=True) if len(rows)
                ],
                callback=poll,
                options={"ftol": 1e-10 if program.black_boxes else 1e-13, "maxiter": 300},
                **goal,
            )
        point = place(found.x) if (np.abs(found.x) < 1e20).all() else start
        return self.judge(point), found.status in (0, 8)  # 8: no step can be resolved any further

    def _interior_point(self, start: np.ndarray) -> list[Trial]:
        program = self.program
        if program.black_boxes or not ca.has_nlpsol("ipopt"):
            return []
        rows, used = np.flatnonzero(self.rows).tolist(), np.flatnonzero(self.weights).tolist()
        objective = ca.dot(ca.DM(self.weights[used]), program.rows[used])
        problem = {"x": program.symbols, "f": objective, "g": program.rows[rows]}
        options = _IPOPT | {"ipopt.max_wall_time": min(max(self.deadline.remaining, 0.01), 1e6)}
        least = np.where(program.equality[rows], 0.0, -math.inf)
        try:
            solver = ca.nlpsol("subproblem", "ipopt", problem, options)
            found = solver(x0=start, lbx=self.lower, ubx=self.upper, lbg=least, ubg=0.0)
        except RuntimeError as error:
            raise_if_aborted(error)
            return []
        return [self.judge(np.clip(found["x"].full().ravel(), self.lower, self.upper))]


# What the line search sees in place of a failed evaluation, so that it steps back.
_FAR: dict = {"nan": 1e20, "posinf": 1e20, "neginf": 1e20}
_STEEP: dict = {"nan": 0.0, "posinf": 1e6, "neginf": -1e6}

"""Local solves of a Program: SQP, a feasibility phase, and IPOPT when SQP gives up.

No solver's own verdict is trusted. The point returned is the best of those evaluated.
"""

import math
from contextlib import suppress
from typing import Any

import casadi as ca
import numpy as np
from scipy.optimize import Bounds, minimize

from batchopt.numerics.deadline import Deadline
from batchopt.numerics.memo import Rows, remembering
from batchopt.numerics.quiet import SLSQP_CLIPS, ignoring
from batchopt.performance.program import Program
from batchopt.performance.trust_region import Effort, TrustRegion

_FEASIBLE = 2e-9
# Stands in for a NaN, so that the line search steps back.
_WALL = 1e3
# Iterations with no step towards feasibility, after which the feasibility phase takes over.
_STALLED = 5


class _Stop(Exception):
    pass


class LocalSolve:
    """Runs solvers on one program and keeps the best point that any of them visits."""

    def __init__(self, program: Program, deadline: Deadline, precision: float) -> None:
        self.program, self._deadline, self._precision = program, deadline, precision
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

    def _values(self, w: np.ndarray) -> np.ndarray:
        rows = self.program.values(w)
        if not np.isfinite(rows).all():
            return np.concatenate([[_WALL], np.full(len(rows) - 1, -_WALL)])
        met = len(rows) == 1 or rows[1:].min() >= -_FEASIBLE
        rank = (0.0 if met else float(self._weights @ np.maximum(-rows[1:], 0)), float(rows[0]))
        if rank < self._rank:
            self.best, self._rank = np.clip(w, self.program.lower, self.program.upper), rank
        return rows

    def _jacobian(self, w: np.ndarray) -> np.ndarray:
        if self._deadline.expired:
            raise _Stop
        matrix = self.program.jacobian(w)
        if not np.isfinite(matrix).all():
            # A root or a logarithm has no slope at a bound itself, but has one just inside.
            size = self.program.box.size
            matrix = self.program.jacobian(np.concatenate([np.clip(w[:size], 1e-9, 1 - 1e-9), w[size:]]))
        if not np.isfinite(matrix).all():
            raise _Stop
        return matrix

    def sqp(self) -> bool:
        """Minimise the cost from the best point so far. True if that converged to a feasible point."""
        program = self.program
        violations: list[float] = []

        def jacobian(w: np.ndarray) -> np.ndarray:
            # Where the limits cannot be met, SLSQP wanders until its last iteration.
            violations.append(self.violation)
            if len(violations) > _STALLED and violations[-1] > max(0.98 * violations[-1 - _STALLED], 1e-3):
                raise _Stop
            return self._jacobian(w)

        end = _slsqp(self._values, jacobian, self.best, program.lower, program.upper, self._precision)
        return end is not None and self.feasible and self._values(end)[0] > self._rank[1] - 1e-6

    def trust_region(self, effort: Effort, curvature: np.ndarray | None = None) -> np.ndarray | None:
        """Minimise the cost from the best point so far, in few runs. Returns the curvature learnt."""
        with suppress(_Stop):
            region = self._region(curvature)
            curvature = region.curvature
            region.minimise(effort)
        return curvature

    def promise(self, radius: float, curvature: np.ndarray | None) -> float:
        """The cost, with a penalty on broken limits, that one step of `trust_region` expects to reach."""
        with suppress(_Stop):
            return self.program.scale * math.sinh(min(self._region(curvature).promise(radius), 100.0))
        return math.inf

    def _region(self, curvature: np.ndarray | None) -> TrustRegion:
        if math.isinf(self.violation):
            raise _Stop
        bounds = self.program.lower, self.program.upper
        return TrustRegion(self._values, self._jacobian, self.best, bounds, curvature)

    def restore(self, pull: float) -> None:
        """Minimise the weighted violations, plus `pull` times the objective."""
        program, size = self.program, len(self.best)
        stretch = np.zeros((program.height, len(self._groups)))
        for column, (rows, weight) in enumerate(self._groups):
            stretch[rows, column], stretch[0, column] = 1.0, weight
        factor = np.concatenate([[pull], np.ones(program.height - 1)])
        now = self._values(self.best)
        violations = [max(-now[rows].min(), 0.0) for rows, _ in self._groups]

        def values(v: np.ndarray) -> np.ndarray:
            rows = self._values(v[:size])
            if self.feasible:
                raise _Stop
            return factor * rows + stretch @ v[size:] + (_WALL if rows[0] == _WALL else 0.0) * (factor < 1)

        _slsqp(
            values,
            lambda v: np.hstack([factor[:, None] * self._jacobian(v[:size]), stretch]),
            np.concatenate([self.best, violations]),
            np.concatenate([program.lower, np.zeros(len(violations))]),
            np.concatenate([program.upper, np.full(len(violations), np.inf)]),
            max(self._precision, 1e-10),
        )

    def ipopt(self) -> None:
        """An interior-point solve from the best point so far, where CasADi has IPOPT."""
        if self._deadline.expired or not ca.has_nlpsol("ipopt"):
            return
        program = self.program
        rows = _Rows(self._values, self._jacobian, len(self.best), program.height)
        w = ca.MX.sym("w", len(self.best))
        out = rows(w)
        ipopt = {
            "print_level": 0,
            "sb": "yes",
            "option_file_name": "",
            "hessian_approximation": "limited-memory",
            "limited_memory_max_history": 20,
            "bound_relax_factor": 0.0,
            "mu_init": 1e-4,
            "tol": 1e-8,
            "max_iter": 80,
        }
        options = {"ipopt": ipopt, "print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        solver = ca.nlpsol("fallback", "ipopt", {"x": w, "f": out[0], "g": out[1:, 0]}, options)
        with suppress(RuntimeError):
            solver(x0=self.best, lbx=program.lower, ubx=program.upper, lbg=0, ubg=math.inf)


def _slsqp(
    values: Rows, jacobian: Rows, start: np.ndarray, lower: np.ndarray, upper: np.ndarray, precision: float
) -> np.ndarray | None:
    """The point at which SLSQP converged, if it did."""
    values, jacobian = remembering(values), remembering(jacobian)
    slacks = {"type": "ineq", "fun": lambda w: values(w)[1:], "jac": lambda w: jacobian(w)[1:]}
    try:
        with ignoring(SLSQP_CLIPS), np.errstate(all="ignore"):
            result = minimize(
                lambda w: values(w)[0],
                start,
                jac=lambda w: jacobian(w)[0].copy(),
                method="SLSQP",
                bounds=Bounds(lower, upper),
                constraints=[slacks] if len(values(start)) > 1 else [],
                options={"ftol": precision, "maxiter": min(60 + 6 * len(start), 600)},
            )
    except _Stop:
        return None
    # Mode 8, no descent along the step, is how SLSQP ends when rounding hides further progress.
    return result.x if result.status in (0, 8) else None


class _Rows(ca.Callback):
    """NumPy functions as a CasADi one, so that IPOPT sees exactly what SQP sees."""

    def __init__(self, values: Rows, jacobian: Rows | None, size: int, height: int) -> None:
        super().__init__()
        self._values, self._size, self._height = remembering(values), size, height
        self._slopes = _Rows(jacobian, None, size, height) if jacobian else None
        self.construct("rows" if jacobian else "jac_rows", {})

    def get_n_in(self) -> int:
        return 1 if self._slopes else 2

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._size) if i == 0 else ca.Sparsity(self._height, 1)

    def get_sparsity_out(self, _: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._height, 1 if self._slopes else self._size)

    def eval(self, arguments: list[ca.DM]) -> list[Any]:
        try:
            with np.errstate(all="ignore"):
                return [self._values(arguments[0].full().ravel())]
        except _Stop:
            return [np.full((self._height, self._size), np.nan)]  # which ends IPOPT's run

    def has_jacobian(self) -> bool:
        return self._slopes is not None

    def get_jacobian(self, name: str, inputs: list[str], outputs: list[str], options: Any) -> ca.Function:
        assert self._slopes is not None
        arguments = self._slopes.mx_in()
        return ca.Function(name, arguments, [self._slopes(*arguments)], inputs, outputs)

"""IPOPT, the interior-point solver in CasADi's wheel."""

import math
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from batchopt.numerics.bridge import NumericFunction
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.interrupts import raise_if_aborted
from batchopt.numerics.memo import Rows, remembering
from batchopt.numerics.nlp.problem import NLP, Halt, NLPSolution

_QUIET = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
_WITHIN_BOUNDS = {"honor_original_bounds": "yes", "bound_relax_factor": 0.0}
_QUASI_NEWTON = {"hessian_approximation": "limited-memory", "limited_memory_max_history": 20, "mu_init": 1e-4}


@dataclass(frozen=True)
class Ipopt:
    """A back end that uses exact Hessians where the program has expressions."""

    iterations: int = 80

    def solve(self, nlp: NLP, start: np.ndarray, budget: Deadline) -> NLPSolution:
        if budget.expired or not ca.has_nlpsol("ipopt"):
            return NLPSolution(start, "failed")
        options: dict[str, Any] = {"print_level": 0, "sb": "yes", "option_file_name": "", **_WITHIN_BOUNDS}
        options |= {"max_iter": self.iterations, "max_wall_time": min(max(budget.remaining, 0.01), 1e6)}
        if nlp.expressions:
            (w, rows), options["tol"] = nlp.expressions, nlp.tolerance
        else:
            options |= _QUASI_NEWTON | {"tol": max(nlp.tolerance, 1e-8)}
            shape, w = (len(nlp.values(start)), 1), ca.MX.sym("w", len(start))
            callback = NumericFunction(_failing(nlp.finite_values), len(start), shape, _failing(nlp.jacobian))
            rows = callback(w)
        upper = np.where(np.arange(1, rows.numel()) < rows.numel() - nlp.equalities, math.inf, 0.0)
        try:
            solver = ca.nlpsol(
                "nlp", "ipopt", {"x": w, "f": rows[0], "g": rows[1:, 0]}, _QUIET | {"ipopt": options}
            )
            found = solver(x0=start, lbx=nlp.lower, ubx=nlp.upper, lbg=0, ubg=upper)
        except RuntimeError as error:
            raise_if_aborted(error)
            return NLPSolution(start, "failed")
        point, multipliers = found["x"].full().ravel(), -found["lam_g"].full().ravel()
        return NLPSolution(point, "converged" if solver.stats()["success"] else "failed", multipliers)


def _failing(function: Rows) -> Rows:
    """An exception cannot pass through CasADi, but a failed evaluation ends IPOPT's run as well."""

    def call(point: np.ndarray) -> np.ndarray:
        try:
            return function(point)
        except Halt:
            raise ArithmeticError from None

    return remembering(call)

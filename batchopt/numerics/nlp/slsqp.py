"""SciPy's SLSQP: dense SQP with a line search."""

from dataclasses import dataclass

import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.numerics.memo import remembering
from batchopt.numerics.nlp.problem import NLP, NLPSolution
from batchopt.numerics.quiet import SLSQP_CLIPS, ignoring


class _Expired(Exception):
    """Carries the last point out of SLSQP, which heeds StopIteration only from SciPy 1.17."""


@dataclass(frozen=True)
class Slsqp:
    """A back end for equalities too. With no `iterations`, it allows more for a larger program."""

    iterations: int | None = None

    def solve(self, nlp: NLP, start: np.ndarray, budget: Deadline) -> NLPSolution:
        try:
            return self._minimise(nlp, start, budget)
        except _Expired as expired:
            return NLPSolution(expired.args[0], "limit")

    def _minimise(self, nlp: NLP, start: np.ndarray, budget: Deadline) -> NLPSolution:
        from scipy.optimize import Bounds, minimize

        def poll(point: np.ndarray) -> None:
            if budget.expired:
                raise _Expired(point.copy())

        values, jacobian = remembering(nlp.finite_values), remembering(nlp.jacobian)
        with ignoring(SLSQP_CLIPS), np.errstate(all="ignore"):
            height = len(values(start))
            kinds = {"ineq": slice(1, height - nlp.equalities), "eq": slice(height - nlp.equalities, height)}
            found = minimize(
                lambda w: values(w)[0],
                start,
                jac=lambda w: jacobian(w)[0].copy(),
                method="SLSQP",
                bounds=Bounds(nlp.lower, nlp.upper),
                constraints=[
                    {
                        "type": kind,
                        "fun": lambda w, r=rows: values(w)[r],
                        "jac": lambda w, r=rows: jacobian(w)[r],
                    }
                    for kind, rows in kinds.items()
                    if rows.stop > rows.start
                ],
                callback=poll,
                options={"ftol": nlp.tolerance, "maxiter": self.iterations or min(60 + 6 * len(start), 600)},
            )
        # Mode 8, no descent along the step, is how SLSQP ends when rounding hides further progress.
        if found.status in (0, 8):
            multipliers = np.roll(found.multipliers, -nlp.equalities) if "multipliers" in found else None
            return NLPSolution(found.x, "converged", multipliers)  # SciPy gives them from 1.16
        return NLPSolution(found.x, "limit" if found.status == 9 or budget.expired else "failed")

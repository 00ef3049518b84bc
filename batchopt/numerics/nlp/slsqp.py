"""SciPy's SLSQP: dense SQP with a line search."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.numerics.memo import remembering
from batchopt.numerics.nlp.problem import NLP, NLPSolution
from batchopt.numerics.quiet import SLSQP_CLIPS, ignoring

# An integrator's noise keeps SLSQP stepping on the spot. A solve ends after so many steps that
# change no row by more than this multiple of its tolerance.
_PATIENCE, _NOISE = 5, 100


class _Stopped(Exception):
    """Carries a solution out of SLSQP."""


@dataclass(frozen=True)
class Slsqp:
    """A back end for equalities too. With no `iterations`, it allows more for a larger program."""

    iterations: int | None = None

    def solve(self, nlp: NLP, start: np.ndarray, budget: Deadline) -> NLPSolution:
        try:
            return self._minimise(nlp, start, budget)
        except _Stopped as stopped:
            return NLPSolution(*stopped.args)

    def _minimise(self, nlp: NLP, start: np.ndarray, budget: Deadline) -> NLPSolution:
        from scipy.optimize import Bounds, minimize

        values, jacobian = remembering(nlp.finite_values), remembering(nlp.jacobian)
        history = deque[np.ndarray](maxlen=_PATIENCE)

        def gradient(point: np.ndarray) -> np.ndarray:
            """Only this sees the accepted points: SLSQP's callback gets each step's first trial."""
            if budget.expired:
                raise _Stopped(point.copy(), "limit")
            history.append(values(point))
            if len(history) == _PATIENCE and np.ptp(history, axis=0).max() < _NOISE * nlp.tolerance:
                raise _Stopped(point.copy(), "converged")
            return jacobian(point)[0].copy()

        with ignoring(SLSQP_CLIPS), np.errstate(all="ignore"):
            height = len(values(start))
            kinds = {"ineq": slice(1, height - nlp.equalities), "eq": slice(height - nlp.equalities, height)}
            found = minimize(
                lambda w: values(w)[0],
                start,
                jac=gradient,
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
                options={"ftol": nlp.tolerance, "maxiter": self.iterations or min(60 + 6 * len(start), 600)},
            )
        # Mode 8, no descent along the step, is how SLSQP ends when rounding hides further progress.
        if found.status in (0, 8):
            multipliers = np.roll(found.multipliers, -nlp.equalities) if "multipliers" in found else None
            return NLPSolution(found.x, "converged", multipliers)  # SciPy gives them from 1.16
        return NLPSolution(found.x, "limit" if found.status == 9 or budget.expired else "failed")

"""A nonlinear program, its solution, and what a back end must offer."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import casadi as ca
import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.numerics.memo import Rows

Stop = Literal["converged", "limit", "failed"]


class Halt(Exception):
    """Raised by a program's functions to end the solve. Back ends let it pass."""


@dataclass(frozen=True)
class NLP:
    """A program: minimise row 0 of `values`, with the other rows >= 0 and the last `equalities` = 0."""

    values: Rows
    jacobian: Rows
    lower: np.ndarray
    upper: np.ndarray
    equalities: int = 0
    tolerance: float = 1e-9  # the change in the objective at which a solve ends
    wall: float = 1e3  # worse than any row that can be evaluated
    expressions: tuple[Any, Any] | None = None  # the variables and rows in CasADi, for exact Hessians
    # From a point and multipliers to the Hessian of the Lagrangian: row 0, less the others times those.
    hessian: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    cutoff: float = math.inf  # a solve may end once it is unlikely to bring row 0 below this
    weights: np.ndarray | None = None  # on the violation of each row, if not all can be met

    @staticmethod
    def of_expressions(
        variables: Any, rows: Any, lower: np.ndarray, upper: np.ndarray, equalities: int
    ) -> "NLP":
        def evaluate(expression: Any, point: np.ndarray) -> np.ndarray:
            return ca.Function("nlp", [variables], [expression])(point).full()

        return NLP(
            lambda point: evaluate(rows, point).ravel(),
            lambda point: evaluate(ca.jacobian(rows, variables), point),
            *(lower, upper, equalities),
            expressions=(variables, rows),
        )

    def finite_values(self, point: np.ndarray) -> np.ndarray:
        """The rows, with a wall in place of a failed evaluation, so that a line search steps back."""
        rows = self.values(point)
        return rows if np.isfinite(rows).all() else np.r_[self.wall, np.full(len(rows) - 1, -self.wall)]


@dataclass(frozen=True)
class NLPSolution:
    """Where a solve ended, and why. The caller checks the point: no back end's verdict is a proof."""

    point: np.ndarray
    stop: Stop
    multipliers: np.ndarray | None = None  # of the rows after the first
    curvature: np.ndarray | None = None  # the Hessian of the Lagrangian, or what was learnt of it


class NLPSolver(Protocol):
    """A back end."""

    def solve(self, nlp: NLP, start: np.ndarray, budget: Deadline) -> NLPSolution: ...

"""What each binding limit costs: the Lagrange multipliers at an optimum."""

import math
from dataclasses import dataclass

import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.numerics.nlp.problem import NLPSolver
from batchopt.performance.local_solve import nlp_of
from batchopt.performance.program import Program

ACTIVE = 2e-5


@dataclass(frozen=True)
class Marginals:
    """Money saved for each unit by which a limit is eased."""

    limits: list[np.ndarray]  # by product, for each scaled unit of `specifications + unit_limits`
    hour: float  # of horizon
    lower: np.ndarray  # by free setting, in its working unit
    upper: np.ndarray


def marginals(program: Program, solver: NLPSolver, budget: Deadline) -> Marginals | None:
    """Those of the optimum nearest to the program's start. None if no solve converges there.

    The program's corners are rounded, so an optimum that sits on one has multipliers too.
    """
    size, solution = program.box.size, solver.solve(nlp_of(program, 1e-10), program.start, budget)
    with np.errstate(all="ignore"):
        w, rows = solution.point, program.values(solution.point)
        matrix = program.jacobian(w)
    if solution.multipliers is None or not np.isfinite(matrix).all() or rows[1:].min(initial=0) < -ACTIVE:
        return None
    pull = matrix[0] - solution.multipliers @ matrix[1:]
    on_bounds = np.concatenate([w[:size], 1 - w[:size]]) < ACTIVE
    by_bounds = np.maximum(np.concatenate([pull[:size], -pull[:size]]), 0) * on_bounds
    pull[:size] -= by_bounds[:size] - by_bounds[size:]
    if solution.stop != "converged" and np.linalg.norm(pull) > 2e-3 + 0.01 * np.linalg.norm(matrix[0]):
        return None
    multipliers = np.concatenate([solution.multipliers, by_bounds])
    multipliers *= math.hypot(program.cost, program.scale)
    by_row = np.concatenate([[0.0], multipliers[: len(rows) - 1]])
    limits = [
        np.array([by_row[span][part.plant.owners == i].sum() for i in range(part.plant.limits)])
        for part, span in zip(program.parts, program.rows, strict=True)
    ]
    lower, upper = multipliers[len(rows) - 1 :].reshape(2, size) / program.box.stretch(program.settings(w))
    return Marginals(limits, by_row[-1] / program.horizon if program.horizon else 0.0, lower, upper)

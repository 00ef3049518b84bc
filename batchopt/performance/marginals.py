"""What each binding limit costs: the Lagrange multipliers at an optimum."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from batchopt.performance.program import Program

ACTIVE = 2e-5


@dataclass(frozen=True)
class Marginals:
    """Money saved for each unit by which a limit is eased."""

    limits: list[np.ndarray]  # by product, for each scaled unit of `specifications + unit_limits`
    hour: float  # of horizon
    lower: np.ndarray  # by free setting, in its working unit
    upper: np.ndarray


def marginals(program: Program) -> Marginals | None:
    """Fit the optimality conditions at the program's start. None if it is not a smooth optimum."""
    w, size = program.start, program.box.size
    with np.errstate(all="ignore"):
        rows, matrix = program.values(w), program.jacobian(w)
    if not size or not np.isfinite(matrix).all():
        return None
    axes = np.eye(len(w))[:size]
    slacks = np.concatenate([rows[1:], w[:size], 1 - w[:size]])
    normals = np.vstack([matrix[1:], axes, -axes])
    active = np.flatnonzero(slacks < ACTIVE)
    multipliers = np.zeros(len(slacks))
    if active.size:
        multipliers[active] = nnls(normals[active].T, matrix[0], maxiter=50 * len(slacks))[0]
    if np.linalg.norm(matrix[0] - multipliers @ normals) > 2e-3 + 0.01 * np.linalg.norm(matrix[0]):
        return None
    multipliers *= math.hypot(program.cost, program.scale)
    by_row = np.concatenate([[0.0], multipliers[: len(rows) - 1]])
    limits = [
        np.array([by_row[span][part.plant.owners == i].sum() for i in range(part.plant.limits)])
        for part, span in zip(program.parts, program.rows, strict=True)
    ]
    lower, upper = multipliers[len(rows) - 1 :].reshape(2, size) / program.box.stretch(program.settings(w))
    return Marginals(limits, by_row[-1] / program.horizon if program.horizon else 0.0, lower, upper)

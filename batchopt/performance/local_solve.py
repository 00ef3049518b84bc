"""A local solve of a program: from a start to an optimum, with what it learns on the way."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.numerics.nlp.problem import NLP, Halt, NLPSolution, NLPSolver
from batchopt.numerics.tape import Secants
from batchopt.performance.program import SmoothProgram
from batchopt.process.symbolic import ROUNDING

_STEEPEST = 1e12
_ROUNDINGS = ROUNDING, ROUNDING / 40, ROUNDING / 1600


class LocalOptimum(NamedTuple):
    """Where a local solve ended. `curvature` is that of the cost's Lagrangian in the scaled settings."""

    x: np.ndarray
    converged: bool
    curvature: np.ndarray
    secants: Secants  # a solve nearby can start from these


def best_settings(
    program_at: Callable[..., SmoothProgram],
    x: np.ndarray,
    solvers: Sequence[NLPSolver],
    budget: Deadline,
    tolerance: float,
    sharp: bool = False,
    cutoff: float = math.inf,
    near: LocalOptimum | None = None,
) -> LocalOptimum:
    """A local optimum from `x`, or the settings that violate the limits least.

    `program_at` takes the settings at which to scale the program, and a `rounding`. Corners are sharpened
    where they decide a limit or, if `sharp`, the cost. Each of `solvers` goes on where the last gave up.
    """
    found, waiting, finer = (
        LocalOptimum(x, True, np.zeros((x.size, x.size)), copy.deepcopy(near.secants) if near else {}),
        list(solvers),
        list(_ROUNDINGS),
    )
    for _ in range(len(solvers) + len(finer) + 1 if x.size else 0):
        program = program_at(found.x, rounding=finer[0])
        program.secants = found.secants
        first = program.values(program.start)
        solution = waiting[0].solve(nlp_of(program, tolerance, cutoff), program.start, budget)
        rows = program.values(solution.point)
        if rows[1:].min(initial=0) < -1e-6 < first[1:].min(initial=0) and np.isfinite(first).all():
            solution = NLPSolution(program.start, "failed")  # a back end lost a feasible start
            rows = program.values(program.start)
        curvature = found.curvature if solution.curvature is None else solution.curvature[: x.size, : x.size]
        size = math.hypot(program.cost, program.scale)
        found = LocalOptimum(
            program.settings(solution.point), solution.stop == "converged", size * curvature, found.secants
        )
        # A scale taken far from the optimum makes the solver's tolerance meaningless.
        if not budget.expired and (
            program.scale > 30 * abs(program.cost) > 0 or program.cost < -30 * program.scale
        ):
            continue
        if not found.converged and len(waiting) > 1 and not budget.expired:
            del waiting[0]
        elif (
            len(finer) > 1
            and program.rounded
            and rows[1:].min(initial=0) > -1e-6
            and _blunted(program_at, found.x, finer[0], sharp)
        ):
            del finer[0]
        else:
            break
    return found


def _blunted(program_at: Callable[..., SmoothProgram], x: np.ndarray, rounding: float, sharp: bool) -> bool:
    """Whether a feasible point owes that to the rounding or, if `sharp`, whether its cost feels it."""
    rounded, exact = (program_at(x, rounding=width) for width in (rounding, 0.0))
    missed = exact.values(exact.start)[1:].min(initial=0) < -1e-8
    rounded.values(rounded.start)
    return missed or (sharp and not math.isclose(rounded.cost, exact.cost, rel_tol=1e-8))


def nlp_of(program: SmoothProgram, tolerance: float, cutoff: float = math.inf) -> NLP:
    def jacobian(w: np.ndarray) -> np.ndarray:
        matrix, size = program.jacobian(w), program.box.size
        if not abs(matrix).max() < _STEEPEST:
            # A root or a logarithm has no derivative at a bound itself, but has one just inside.
            matrix = program.jacobian(np.concatenate([np.clip(w[:size], 1e-9, 1 - 1e-9), w[size:]]))
        if not np.isfinite(matrix).all():
            raise Halt
        return matrix

    parts = program.values, jacobian, program.lower, program.upper
    return NLP(
        *parts,
        tolerance=tolerance,
        hessian=program.hessian,
        cutoff=math.asinh(cutoff / program.scale),
        weights=program.weights,
    )

"""Local solves, here or in other processes. The results are the same in any number of them."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Layout
from batchopt.evaluation.candidate import Candidate
from batchopt.evaluation.evaluator import Evaluator
from batchopt.evaluation.params import SearchParams
from batchopt.evaluation.problem import DesignProblem
from batchopt.evaluation.steady import SteadyEvaluator
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.pool import in_processes
from batchopt.performance.fast_recipe import Tally
from batchopt.performance.local_solve import LocalOptimum
from batchopt.process.recipe import Recipe

Start = tuple[Layout, np.ndarray]
# How many of a list of starts are solved past the deadline, while no design is feasible. One always is.
_SOLVED_LATE = 8


@dataclass(frozen=True)
class _Blueprint:
    """All that a worker needs to build the parent's evaluator, which holds CasADi functions."""

    kind: type[SteadyEvaluator]
    case: Case
    products: tuple[str, ...]
    horizon: float | None
    levels: tuple[int, ...]
    params: SearchParams


_built: list[tuple[tuple[object, ...], SteadyEvaluator]] = []


def solved(
    evaluator: Evaluator,
    starts: Sequence[Start],
    cutoff: float,
    near: LocalOptimum | None,
    jobs: int,
    budget: Deadline,
) -> Iterator[Candidate]:
    """Each start's candidate. One that no worker survives is solved here."""
    done: dict[int, tuple[Candidate, Tally] | None] = {}
    if jobs > 1 and len(starts) > 1 and starts[0][1].size and isinstance(evaluator, SteadyEvaluator):
        problem, params = evaluator.problem, evaluator.params
        names = tuple(recipe.product.name for recipe in problem.recipes)
        blueprint = _Blueprint(
            type(evaluator), problem.case, names, problem.horizon, evaluator.levels, params
        )
        key = evaluator.tally.token, names, problem.horizon, evaluator.levels
        work = {place: (key, blueprint, start, cutoff, near) for place, start in enumerate(starts)}
        with closing(in_processes(_solve, work, jobs, budget)) as finished:
            done = dict(finished)
    feasible = cutoff < math.inf
    for place, start in enumerate(starts):
        if answer := done.get(place):
            evaluator.tally.add(answer[1])
            found = answer[0]
        elif place < (1 if feasible else _SOLVED_LATE) or not budget.expired:
            found = evaluator.optimise(*start, budget, cutoff, near)
        else:
            continue
        feasible |= found.feasible
        yield found


def _solve(
    budget: Deadline,
    key: tuple[object, ...],
    blueprint: _Blueprint,
    start: Start,
    cutoff: float,
    near: LocalOptimum | None,
) -> tuple[Candidate, Tally]:
    if not _built or _built[0][0] != key:
        case = blueprint.case
        problem = DesignProblem.of(
            case, [Recipe(case, p) for p in case.products if p.name in blueprint.products]
        )
        problem = replace(problem, horizon=blueprint.horizon)
        _built[:] = [(key, blueprint.kind(problem, blueprint.params, blueprint.levels))]
    evaluator = _built[0][1]
    evaluator.tally.values = evaluator.tally.jacobians = evaluator.tally.costings = 0
    return evaluator.optimise(*start, budget, cutoff, near), evaluator.tally

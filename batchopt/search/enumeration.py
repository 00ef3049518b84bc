"""The method `enumerate`: the performance subproblem of every structure."""

import math
from dataclasses import replace
from itertools import islice

from batchopt.errors import InputError
from batchopt.evaluation.steady import SteadyEvaluator
from batchopt.search.finish import polish
from batchopt.search.fixed_recipe import is_structure_alone, solve_structure_alone
from batchopt.search.method import Search, SearchReport
from batchopt.search.starts import multistart, open_search

_MOST, _BATCH = 200_000, 16


def enumerate_layouts(search: Search) -> SearchReport:
    if search.problem.count() > _MOST and search.budget.remaining == math.inf:
        message = f"the case has more than {_MOST:,} structures to list; use auto, or give a time limit"
        raise InputError.at("enumerate", message)
    if is_structure_alone(search):
        params = replace(search.params, structure_method="enumerate")
        return solve_structure_alone(
            replace(search, evaluator=SteadyEvaluator(search.problem, params, tally=search.evaluator.tally))
        )
    again = bool(open_search(search))
    search.archive.phase = "enumerating"
    while again:
        layouts = search.problem.layouts()
        while not search.budget.expired and (batch := list(islice(layouts, _BATCH))):
            search.solve([(layout, search.best.x) for layout in batch])
        before = search.best
        if before.x.size and not search.budget.expired:
            multistart(search, before.layout)
        # A finer model or a better basin changes every structure's optimum.
        again = search.refine() or search.best.beats(before, 1e-5)
    polish(search, widely=True)
    return SearchReport()

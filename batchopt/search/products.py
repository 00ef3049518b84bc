"""Several products: each is optimised alone, and their designs are then combined under the horizon."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from batchopt.evaluation.candidate import Candidate
from batchopt.evaluation.steady import SteadyEvaluator
from batchopt.numerics.progress import Progress
from batchopt.search.archive import Archive
from batchopt.search.method import Method, Search
from batchopt.search.starts import open_search
from batchopt.structure.sharing import knapsack

# Horizons under which designs are combined, as multiples of the case's. Other settings can buy time,
# and a schedule needs some for its start and end.
_STEADY, _SCHEDULED = (1.0, 1.04, 1.12, 1.3), (1.04, 0.97, 0.9, 0.8)
_COMBINATIONS = 5
# The shares of the time left for the searches of all products: with the whole horizon, and with their own.
_FIRST_PASS, _SECOND_PASS = 0.6, 0.7

Choice = tuple[Candidate, ...]


def product_by_product(search: Search, run: Method) -> bool:
    """Seed `search` from searches by `run`. True if the horizon has room for all, so nothing couples them."""
    if search.problem.case.stock:  # no product can be made without its suppliers
        open_search(search)
        return False
    pools: list[list[Candidate]] = []
    first, count = replace(search, budget=search.budget.share(_FIRST_PASS)), len(search.problem.recipes)
    for i in range(count):
        hours = sum(pool[0].time for pool in pools)
        roomy = hours * count < i * (search.problem.horizon or math.inf)  # so no second pass is likely
        if not (pool := _alone(search if roomy else first, i, run, None, pools[-1][0] if pools else None)):
            return False
        pools.append(pool)
    winners = [pool[0] for pool in pools]
    best = _joined(search, winners)
    if best.specification_violation:
        return True
    if best.feasible and not search.evaluator.allowances:
        others = [
            _joined(search, [*winners[:i], other, *winners[i + 1 :]])
            for i, pool in enumerate(pools)
            for other in pool[1 : search.params.keep]
            if not search.budget.expired
        ]
        search.solve([(other.layout, other.x) for other in others if not other.feasible])
        return True

    choices: list[Choice] = [tuple(winners)]
    if (horizon := search.problem.horizon) and best.overrun > 0:
        total = sum(winner.time for winner in winners)
        second, like = replace(search, budget=search.budget.share(_SECOND_PASS)), None
        for i, winner in enumerate(winners):  # designs that fit the product's share of the time
            quicker = _alone(second, i, run, winner.time * min(horizon / total, 0.9), like)
            pools[i], like = pools[i] + quicker, next(iter(quicker), like)
        for factor in _SCHEDULED if search.evaluator.allowances else _STEADY:
            ways, _ = knapsack(pools, factor * horizon, _COMBINATIONS, search.budget)
            choices += ways
        choices.append(tuple(min(pool, key=lambda found: found.time) for pool in pools))
    starts = {tuple(c.layout[0] for c in choice): _settings(choice) for choice in reversed(choices)}
    search.solve(list(starts.items()))
    return False


def _alone(
    search: Search, i: int, run: Method, horizon: float | None, like: Candidate | None
) -> list[Candidate]:
    """One product's designs under steady costing, the best first.

    Past the deadline, the design of a product `like` it will do if it is feasible.
    """
    whole, problem = search.evaluator, search.problem.alone(i, horizon)
    assert isinstance(whole, SteadyEvaluator)
    params = whole.params.fitted(problem)
    evaluator = SteadyEvaluator(problem, params, tally=whole.tally)
    count, archive = len(search.problem.recipes), Archive()
    if listener := search.archive.listener:  # one product's cost would pass for that of the case
        listener(Progress("products", i, count))
    if like and search.budget.expired and like.x.size == problem.box.size and not problem.faults(like.layout):
        x = np.clip(like.x, problem.box.lower, problem.box.upper)
        if (borrowed := evaluator.evaluate(problem.canonical(like.layout), x)).feasible:
            search.archive.hurried = True
            return [borrowed]
    run(Search(evaluator, params, archive, budget := search.budget.share(1 / (count - i))))
    search.archive.hurried |= budget.expired
    whole.adopt(i, max(whole.model.recipes[i], evaluator.model.recipes[0], key=lambda fast: fast.level))
    search.archive.solves += archive.solves
    ranked = archive.ranked()
    return ranked[:1] + [found for found in ranked[1:] if found.feasible]


def _settings(choice: Sequence[Candidate]) -> np.ndarray:
    return np.concatenate([part.x for part in choice])


def _joined(search: Search, choice: Sequence[Candidate]) -> Candidate:
    return search.evaluate(tuple(part.layout[0] for part in choice), _settings(choice))

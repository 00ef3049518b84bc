"""Several products: each is optimised alone, and their designs are then combined under the horizon."""

from collections.abc import Sequence

import numpy as np

from batchopt.evaluation.candidate import Candidate
from batchopt.evaluation.steady import SteadyEvaluator
from batchopt.numerics.pareto import undominated
from batchopt.search.archive import Archive
from batchopt.search.method import Method, Search

# Horizons under which designs are combined, as multiples of the case's. Other settings can buy time,
# and a schedule needs some for its start and end.
_STEADY, _SCHEDULED = (1.0, 1.04, 1.12, 1.3), (1.04, 0.97, 0.9, 0.8)
_COMBINATIONS = 5
_LABELS = 1500

Choice = tuple[Candidate, ...]


def product_by_product(search: Search, run: Method) -> bool:
    """Seed `search` from searches by `run`. True if the horizon has room for all, so nothing couples them."""
    pools = []
    for i in range(len(search.problem.recipes)):
        if not (pool := _alone(search, i, run, None)):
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
        ]
        search.solve([(other.layout, other.x) for other in others if not other.feasible])
        return True

    choices: list[Choice] = [tuple(winners)]
    if (horizon := search.problem.horizon) and best.overrun > 0:
        total = sum(winner.time for winner in winners)
        for i, winner in enumerate(winners):  # designs that fit the product's share of the time
            pools[i] += _alone(search, i, run, winner.time * min(horizon / total, 0.9))
        for factor in _SCHEDULED if search.evaluator.allowances else _STEADY:
            choices += _cheapest(pools, factor * horizon)[:_COMBINATIONS]
        choices.append(tuple(min(pool, key=lambda found: found.time) for pool in pools))
    starts = {tuple(c.layout[0] for c in choice): _settings(choice) for choice in reversed(choices)}
    search.solve(list(starts.items()))
    return False


def _alone(search: Search, i: int, run: Method, horizon: float | None) -> list[Candidate]:
    """One product's designs under steady costing, the best first."""
    whole, problem = search.evaluator, search.problem.alone(i, horizon)
    assert isinstance(whole, SteadyEvaluator)
    params = whole.params.fitted(problem)
    evaluator = SteadyEvaluator(problem, params, tally=whole.tally)
    archive = Archive(search.archive.listener, search.archive.currency)
    run(Search(evaluator, params, archive, search.budget.share(1 / (len(search.problem.recipes) - i + 2))))
    whole.adopt(i, max(whole.model.recipes[i], evaluator.model.recipes[0], key=lambda fast: fast.level))
    search.archive.solves += archive.solves
    ranked = archive.ranked()
    return ranked[:1] + [found for found in ranked[1:] if found.feasible]


def _settings(choice: Sequence[Candidate]) -> np.ndarray:
    return np.concatenate([part.x for part in choice])


def _joined(search: Search, choice: Sequence[Candidate]) -> Candidate:
    return search.evaluate(tuple(part.layout[0] for part in choice), _settings(choice))


def _cheapest(pools: Sequence[Sequence[Candidate]], horizon: float) -> list[Choice]:
    """A design from each pool, with times that add up to at most `horizon`. The cheapest come first."""
    labels: list[tuple[float, float, Choice]] = [(0.0, 0.0, ())]
    for i, pool in enumerate(pools):
        room = horizon - sum(min(found.time for found in later) for later in pools[i + 1 :])
        grown = [
            (cost + found.cost, time + found.time, (*choice, found))
            for cost, time, choice in labels
            for found in pool
            if time + found.time <= room
        ]
        costs, times = np.array([label[:2] for label in grown]).reshape(-1, 2).T
        labels = sorted(
            (grown[k] for k in undominated(times, costs, _COMBINATIONS)), key=lambda label: label[:2]
        )
        labels = labels[:: len(labels) // _LABELS + 1]
    return [choice for _, _, choice in labels]

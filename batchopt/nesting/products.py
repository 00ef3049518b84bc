"""Several products: each is optimised alone, and their designs are then combined under the horizon."""

from collections.abc import Callable, Sequence

import numpy as np

from batchopt.nesting.judge import Candidate
from batchopt.nesting.search import Search

# Horizons under which designs are combined, as multiples of the case's. Other settings can buy time,
# and a schedule needs some for its start and end.
_STEADY, _SCHEDULED = (1.0, 1.04, 1.12, 1.3), (1.04, 0.97, 0.9, 0.8)
_COMBINATIONS = 5
_LABELS = 1500

Choice = tuple[Candidate, ...]


def product_by_product(search: Search, run: Callable[[Search], None]) -> bool:
    """Seed `search` from searches by `run`. True if the horizon has room for all, so nothing couples them."""
    pools = []
    for i in range(len(search.recipes)):
        if not (pool := _alone(search, i, run, None)):
            return False
        pools.append(pool)
    leaders = [pool[0] for pool in pools]
    best = _joined(search, leaders)
    if best.specification_violation:
        return True
    if best.feasible and not search.judge.scheduled:
        others = [
            _joined(search, [*leaders[:i], other, *leaders[i + 1 :]])
            for i, pool in enumerate(pools)
            for other in pool[1 : search.options.keep]
        ]
        search.solve_all([(other.layout, other.x) for other in others if not other.feasible])
        return True

    choices: list[Choice] = [tuple(leaders)]
    if (horizon := search.judge.horizon) and best.overrun > 0:
        total = sum(leader.time for leader in leaders)
        for i, leader in enumerate(leaders):  # designs that fit the product's share of the time
            pools[i] += _alone(search, i, run, leader.time * min(horizon / total, 0.9))
        for factor in _SCHEDULED if search.judge.scheduled else _STEADY:
            choices += _cheapest(pools, factor * horizon)[: _COMBINATIONS if search.weight < 1 else 1]
        choices.append(tuple(min(pool, key=lambda found: found.time) for pool in pools))
    starts = {tuple(c.layout[0] for c in choice): _settings(choice) for choice in reversed(choices)}
    search.solve_all(list(starts.items()))
    return False


def _alone(search: Search, i: int, run: Callable[[Search], None], horizon: float | None) -> list[Candidate]:
    """One product's designs under steady costing, the best first."""
    deadline = search.deadline.share(1 / (len(search.recipes) - i + 2))
    alone = Search(search.case, search.options, deadline, [search.recipes[i]], scheduled=False, share=horizon)
    run(alone)
    search.performance.count(alone.performance.simulations, alone.performance.costings)
    search.performance.set_level(i, max(alone.performance.levels[0], search.performance.levels[i]))
    search.solves += alone.solves
    ranked = alone.ranked()
    return ranked[:1] + [found for found in ranked[1:] if found.feasible]


def _settings(choice: Sequence[Candidate]) -> np.ndarray:
    return np.concatenate([part.x for part in choice])


def _joined(search: Search, choice: Sequence[Candidate]) -> Candidate:
    return search.offer(search.judge.assess(tuple(part.layout[0] for part in choice), _settings(choice)))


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
        grown.sort(key=lambda label: label[:2])
        labels, quickest = [], [np.inf] * _COMBINATIONS
        for label in grown:  # keep what fewer than _COMBINATIONS others beat in both cost and time
            if label[1] < quickest[-1]:
                labels.append(label)
                quickest = sorted([*quickest[:-1], label[1]])
        labels = labels[:: len(labels) // _LABELS + 1]
    return [choice for _, _, choice in labels]

"""Getting a search going: a first layout, and seeded multistart on its settings."""

import math
from collections.abc import Iterator
from itertools import chain, cycle, islice

import numpy as np

from batchopt.case.design import Layout
from batchopt.evaluation.candidate import Candidate
from batchopt.search.method import Search
from batchopt.search.switches import move_switches


def _screened(search: Search, layout: Layout, salt: int, count: int) -> list[Candidate]:
    """Sampled settings that can be simulated, the most promising first."""
    rng, box = np.random.default_rng([search.params.seed, salt]), search.problem.box
    found: list[Candidate] = []
    for _ in range(5):
        for x in box.sample(rng, count):
            if found and search.budget.expired:
                break
            candidate = search.evaluator.estimate(layout, x)
            found += [candidate] if math.isfinite(candidate.cost) else []
        if len(found) >= min(count, 4) or search.budget.expired:
            break
    return _ranked(search, found)


def _fresh(search: Search, layout: Layout, count: int) -> list[np.ndarray]:
    """Promising samples huddle in one basin, so every other start is taken as it comes."""
    sampled = [one.x for one in _screened(search, layout, 1 + search.archive.solves, count)]
    promising, rest = sampled[: len(sampled) // 4], sampled[len(sampled) // 4 :]
    search.random.shuffle(rest)
    return [x for pair in zip(promising, rest, strict=False) for x in pair] + rest[len(promising) :]


def _redrawn(search: Search, layout: Layout) -> Iterator[np.ndarray]:
    """The incumbent's settings with those of one task drawn afresh, the tasks with most settings first.

    In a long recipe, few fresh starts end in the best basin of every task.
    """
    rng = np.random.default_rng([search.params.seed, search.archive.solves])
    for task in cycle(sorted(_by_task(search), key=np.sum, reverse=True)):
        draws = (np.where(task, x, search.best.x) for x in search.problem.box.sample(rng, 2))
        yield _ranked(search, [search.evaluator.estimate(layout, x) for x in draws])[0].x


def _by_task(search: Search) -> np.ndarray:
    """For each task with free settings, which of all the settings are its own."""
    owners = [
        (i, task.name)
        for i, recipe in enumerate(search.problem.recipes)
        for task in recipe.product.tasks
        for setting in task.settings.values()
        for _ in range((setting.steps or 1) * setting.free)
    ]
    return np.array([[owner == one for owner in owners] for one in dict.fromkeys(owners)])


def _ranked(search: Search, starts: list[Candidate]) -> list[Candidate]:
    return sorted(starts, key=lambda start: start.merit(search.params.start_penalty, whatever_the_units=True))


def multistart(
    search: Search, layout: Layout, first: np.ndarray | None = None, basins: int = 2
) -> list[Candidate]:
    """Solve one layout from several starts, for longer while they end at different optima.

    Another layout had so many `basins`. Returns the distinct optima, the best first.
    """
    box, params = search.problem.box, search.params
    if not box.size:
        return search.solve([(layout, box.start)])
    fewest = params.fewest_starts // (1 if basins > 1 else 2)
    limit, long = search.evaluator.tally.values + params.start_runs, len(_by_task(search)) > 2
    given = [] if first is None else [first, *[box.start] * (not np.array_equal(first, box.start))]
    if long and first is None:
        queue = _redrawn(search, layout)
    else:
        queue = chain(given, _fresh(search, layout, fewest * min(3 + box.size // 2, 8)))
    optima: list[Candidate] = []
    for used in range(0, params.starts, 2):
        enough = (fewest if len(optima) == 1 else 5 * len(optima)) + (
            0 if optima and optima[0].feasible else 8
        )
        spent = optima and optima[0].feasible and search.evaluator.tally.values > limit
        if optima and (used >= enough or spent or search.budget.expired):
            break
        for found in search.solve([(layout, x) for x in islice(queue, 2)]):
            differs = all(found.beats(other, 1e-5) or other.beats(found, 1e-5) for other in optima)
            if not optima or (found.feasible and differs):
                optima.append(found)
            elif found < optima[0]:
                optima[0] = found
            optima.sort()
    if optima and optima[0].specification_violation and not search.budget.expired:
        # A limit with a jump gives no slope towards the few settings that meet it.
        samples = _screened(search, layout, 2 + search.archive.solves, params.rescue_samples)
        optima = [min([optima[0], *search.solve([(layout, one.x) for one in sorted(samples)[:2]])])]
    move_switches(search)
    return optima


def open_search(search: Search) -> list[Candidate]:
    """The optima of a fair first layout, on a fast model that is fine enough.

    Empty if no units can run the recipe, or if it cannot meet its specifications.
    """
    layout, box = search.problem.any_layout(search.random), search.problem.box
    if layout is None:
        return []
    x = box.start
    if box.size:
        options = [search.evaluator.estimate(layout, x), *_screened(search, layout, 0, 8)[:1]]
        stated = all(setting.values for setting in box.decisions) and math.isfinite(options[0].cost)
        x = x if stated else _ranked(search, options)[0].x
    search.archive.phase = "conditions"
    optima = multistart(search, next(iter(search.structures(x, 1, None)), layout), x)
    while search.refine():
        optima[0] = search.best
    return [] if search.best.specification_violation else optima

"""Getting a search going: a first layout, and seeded multistart on its settings."""

import math

import numpy as np

from batchopt.case.design import Layout
from batchopt.nesting.accuracy import refine
from batchopt.nesting.judge import Candidate
from batchopt.nesting.search import Search

# The seconds, by `Search.weight`, that multistart may spend on one layout.
_SECONDS = 12.0


def _screened(search: Search, layout: Layout, salt: int) -> list[Candidate]:
    """Sampled settings that can be simulated, the most promising first."""
    rng = np.random.default_rng([search.options.seed, salt])
    found: list[Candidate] = []
    for _ in range(5):
        for x in search.box.sample(rng, min(12 + 4 * search.box.size, 96)):
            if found and search.deadline.expired:
                break
            candidate = search.judge.steady(layout, x)[0]
            found += [candidate] if math.isfinite(candidate.cost) else []
        if len(found) >= 4 or search.deadline.expired:
            break
    return sorted(found, key=lambda c: math.asinh(c.cost) + 3 * c.specification_violation)


def first_layout(search: Search) -> tuple[Layout, np.ndarray] | None:
    """A fair layout, and settings to start it from. None if no units can run the recipe."""
    layout = next(iter(search.extremes()), None) or search.random_layout() or next(search.layouts(), None)
    if layout is None:
        return None
    x = search.box.start
    if search.box.size:
        options = [search.judge.steady(layout, x)[0], *_screened(search, layout, 0)[:1]]
        stated = all(setting.values for setting in search.box.decisions) and math.isfinite(options[0].cost)
        x = x if stated else min(options, key=lambda c: math.asinh(c.cost) + 3 * c.specification_violation).x
    found = search.structures(x, 1, None)
    return (found.ranked[0] if found and found.ranked else layout), x


def multistart(search: Search, layout: Layout, first: np.ndarray | None = None) -> list[Candidate]:
    """Solve one layout from several starts, for longer while they end at different optima.

    Returns the distinct optima, the best first.
    """
    if not search.box.size:
        return [search.solve(layout, search.box.start)]
    sampled = [candidate.x for candidate in _screened(search, layout, 1 + search.solves)]
    # Promising samples huddle in one valley, so every other start is taken as it comes.
    leaders, rest = sampled[: len(sampled) // 4], sampled[len(sampled) // 4 :]
    search.random.shuffle(rest)
    queue = [x for pair in zip(leaders, rest, strict=False) for x in pair] + rest[len(leaders) :]
    if first is not None:
        queue = [first, *([] if np.array_equal(first, search.box.start) else [search.box.start]), *queue]
    most = int(np.clip(_SECONDS / search.weight, 2, 40))
    optima: list[Candidate] = []
    for used in range(0, min(most, len(queue)), 2):
        enough = 6 * len(optima) + (0 if optima and optima[0].feasible else 6)
        if optima and (used >= enough or search.deadline.expired):
            break
        for found in search.solve_all([(layout, x) for x in queue[used : used + 2]]):
            if not optima or (found.feasible and all(_differ(found, other) for other in optima)):
                optima.append(found)
            elif found.rank < optima[0].rank:
                optima[0] = found
            optima.sort(key=lambda candidate: candidate.rank)
    return optima


def open_search(search: Search) -> bool:
    """Solve a first layout, on a grid that is fine enough. False if no units can run the recipe."""
    first = first_layout(search)
    if first is None:
        return False
    multistart(search, *first)
    while refine(search):
        pass
    return True


def _differ(one: Candidate, other: Candidate) -> bool:
    return one.beats(other, 1e-5) or other.beats(one, 1e-5)

"""Structure outside, performance inside (Barrera 1990, 6.5.1)."""

from batchopt.nesting.accuracy import refine
from batchopt.nesting.judge import Candidate
from batchopt.nesting.search import Search
from batchopt.nesting.starts import open_search

_RESTARTS = 3


def run(search: Search) -> None:
    if not open_search(search):
        return
    assert search.best is not None
    if search.best.specification_violation:
        return
    search.phase = "local search"
    _local_search(search, search.best)
    for _ in range(_RESTARTS):
        layout = search.random_layout()
        if layout and not search.deadline.expired:
            _local_search(search, search.table.get(layout) or search.solve(layout, search.best.x))
    while refine(search):
        _local_search(search, search.best)


def _local_search(search: Search, current: Candidate) -> None:
    """Move to the best neighbour until none is better. The look-up table spares every repeat."""
    while not search.deadline.expired:
        neighbours = list(search.neighbours(current.layout))
        unknown = [layout for layout in neighbours if layout not in search.table]
        for i in range(0, len(unknown), 8):
            if not search.deadline.expired:
                search.solve_all([(layout, current.x) for layout in unknown[i : i + 8]])
        known = (search.table[layout] for layout in neighbours if layout in search.table)
        best = min(known, key=lambda candidate: candidate.rank, default=current)
        if not best.beats(current):
            return
        current = best

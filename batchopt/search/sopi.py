"""The method `sopi`: structure outside, performance inside (Barrera 1990, 6.5.1)."""

from batchopt.evaluation.candidate import Candidate
from batchopt.search.method import Search, SearchReport
from batchopt.search.starts import open_search

_RESTARTS = 3


def sopi(search: Search) -> SearchReport:
    if open_search(search):
        search.archive.phase = "local search"
        _local_search(search, search.best)
        for _ in range(_RESTARTS):
            layout = search.problem.random_layout(search.random)
            if layout and not search.budget.expired:
                _local_search(
                    search, search.archive.get(layout) or search.solve([(layout, search.best.x)])[0]
                )
        while search.refine():
            _local_search(search, search.best)
    return SearchReport()


def _local_search(search: Search, current: Candidate) -> None:
    """Move to the best neighbour until none is better. The archive spares every repeat."""
    archive = search.archive
    while not search.budget.expired:
        neighbours = list(search.problem.neighbours(current.layout))
        unknown = [layout for layout in neighbours if layout not in archive]
        for i in range(0, len(unknown), 8):
            if not search.budget.expired:
                search.solve([(layout, current.x) for layout in unknown[i : i + 8]])
        best = min((archive[layout] for layout in neighbours if layout in archive), default=current)
        if not best.beats(current):
            return
        current = best

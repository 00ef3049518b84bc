"""The performance subproblem of every structure."""

from itertools import islice

from batchopt.errors import InputError
from batchopt.nesting.accuracy import refine
from batchopt.nesting.search import Search
from batchopt.nesting.starts import multistart, open_search

MOST = 200_000
_BATCH = 16


def refuse_if_endless(search: Search, most: int = MOST) -> None:
    if search.count() > most and search.deadline.remaining == float("inf"):
        message = f"the case has more than {most:,} structures to list; use auto, or give a time limit"
        raise InputError.at("enumerate", message)


def run(search: Search) -> None:
    refuse_if_endless(search)
    if not open_search(search):
        return
    assert search.best is not None
    if search.best.specification_violation:
        return
    search.phase = "enumerating"
    while True:
        layouts = search.layouts()
        while not search.deadline.expired and (batch := list(islice(layouts, _BATCH))):
            search.solve_all([(layout, search.best.x) for layout in batch])
        before = search.best
        if search.box.size and not search.deadline.expired:
            multistart(search, before.layout)
        # A finer grid or a better valley changes every structure's optimum.
        if not (refine(search) or search.best.beats(before, 1e-5)):
            return

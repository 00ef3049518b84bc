"""With no free setting the structure subproblem is the whole problem, and it can be proved."""

import numpy as np

from batchopt.nesting.judge import Candidate
from batchopt.nesting.search import Search

_NO_SETTINGS = np.empty(0)


def run_steady(search: Search) -> None:
    """Solve the structure subproblem by the search's structure method."""
    found = search.structures(_NO_SETTINGS, search.options.keep, search.judge.horizon)
    if found is None:
        search.proved = True
        _offer_any(search)
        return
    search.proved, search.lower_bound = found.proved, found.lower_bound
    for place, (layout, cost) in enumerate(zip(found.ranked, found.costs, strict=True)):
        # The runners-up share the leader's recipe, and the structure solver has priced them.
        if place and search.best and search.best.feasible:
            search.offer(Candidate(layout, _NO_SETTINGS, cost, violation=0.0, specification_violation=0.0))
        else:
            search.offer(search.judge.assess(layout, _NO_SETTINGS))
    if search.best is None:
        _offer_fastest(search)
    elif search.best.specification_violation:
        search.proved = True
    elif len(search.products) > 1 and search.case.horizon and not search.deadline.expired:
        _value_horizon(search, search.best)


def _offer_any(search: Search) -> None:
    """Any layout will do to show what is wrong."""
    layout = next(iter(search.extremes()), None) or next(search.layouts(), None)
    if layout:
        search.offer(search.judge.assess(layout, _NO_SETTINGS))


def _offer_fastest(search: Search) -> None:
    if quickest := search.quickest(_NO_SETTINGS):
        search.offer(search.judge.assess(quickest, _NO_SETTINGS))
    else:
        _offer_any(search)


def _value_horizon(search: Search, best: Candidate) -> None:
    """With only whole units to choose, time is worth nothing until it buys another structure."""
    free = search.structures(_NO_SETTINGS, 1, None)
    if not free or not free.ranked or not search.case.horizon:
        return
    easy = search.judge.assess(free.ranked[0], _NO_SETTINGS)
    saving, hours, money = best.cost - easy.cost, easy.time - search.case.horizon, search.case.currency
    if saving > 1e-9 * abs(best.cost) and hours > 0:
        search.notes.append(
            f"The horizon costs {saving:,.0f} {money}. Another {hours:,.1f} h would save that, "
            f"so on average an hour of horizon is worth {saving / hours:,.2f} {money}."
        )

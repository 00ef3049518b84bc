"""With no free setting and steady costing, the structure subproblem is the whole problem, and is proved."""

import math
from collections.abc import Iterator

from batchopt.evaluation.candidate import Candidate
from batchopt.search.method import Search, SearchReport


def is_structure_alone(search: Search) -> bool:
    return not search.problem.box.size and not search.evaluator.allowances


def solve_structure_alone(search: Search) -> SearchReport:
    problem, evaluator, archive, x = (
        search.problem,
        search.evaluator,
        search.archive,
        search.problem.box.start,
    )
    found = evaluator.structures(x, search.params.keep, problem.horizon, search.budget)
    if found is None or not found.ranked:  # any layout will do to show what is wrong
        layout = (found and evaluator.quickest(x, search.budget)) or problem.any_layout(search.random)
        if layout:
            search.evaluate(layout, x)
        return SearchReport(math.inf if found and found.proved else None)
    best = search.evaluate(found.ranked[0], x)
    if best.specification_violation and math.isfinite(best.cost):
        return SearchReport(math.inf)
    # The runners-up share the incumbent's recipe, and the structure solver has priced them.
    for layout, cost in zip(found.ranked[1:], found.costs[1:], strict=True):
        archive.offer(Candidate(layout, x, cost, violation=0.0, specification_violation=0.0))
    return SearchReport(found.lower_bound, tuple(_worth_of_horizon(search)))


def _worth_of_horizon(search: Search) -> Iterator[str]:
    """With only whole units to choose, time is worth nothing until it buys another structure."""
    case, best = search.problem.case, search.best
    if len(search.problem.recipes) == 1 or not case.horizon or search.budget.expired:
        return
    for layout in search.structures(best.x, 1, None):
        easy = search.evaluator.evaluate(layout, best.x)
        saving, hours = best.cost - easy.cost, easy.time - case.horizon
        if saving > 1e-9 * abs(best.cost) and hours > 0:
            yield (
                f"The horizon costs {saving:,.0f} {case.currency}. Another {hours:,.1f} h would save that, "
                f"so on average an hour of horizon is worth {saving / hours:,.2f} {case.currency}."
            )

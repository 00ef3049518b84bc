"""Holding the fast model to the accurate one: a finer grid where they differ, then a last correction."""

import math
from dataclasses import replace

import numpy as np

from batchopt.errors import SimulationError
from batchopt.nesting.conditions import best_conditions, with_counts
from batchopt.nesting.judge import Candidate, Judge
from batchopt.nesting.search import Search
from batchopt.numerics.deadline import Deadline
from batchopt.plant.line import Line
from batchopt.process.summary import RecipeSummary, makes_product

FINEST = 6
# A grid is refined while its error is above this. The last correction removes what is left.
_GOOD_ENOUGH = 1e-4
# A costly model is refined only while its error could mislead the search.
_TOLERABLE = 3e-3
_COSTLY_SECONDS = 1.0


def _accurate(search: Search, x: np.ndarray) -> list[RecipeSummary | None]:
    summaries: list[RecipeSummary | None] = []
    for recipe, span in zip(search.recipes, search.performance.spans, strict=True):
        search.performance.count(1, 0)
        try:
            summaries.append(recipe.simulate(x[span]).summary)
        except SimulationError:
            summaries.append(None)
    return summaries


def _margins(line: Line) -> list[float]:
    return [min(limit.slacks()) for limit in line.specifications + line.unit_limits]


def _error(search: Search, candidate: Candidate, i: int, accurate: RecipeSummary) -> float:
    """The largest difference in cost, time or a limit that is near to binding."""
    fast = search.performance.fast[i].summary(candidate.x[search.performance.spans[i]])
    if not makes_product(fast, accurate):
        return math.inf
    rough, exact = (Line(search.case, search.products[i], s, candidate.layout[i]) for s in (fast, accurate))
    pairs = (rough.cost.total, exact.cost.total), (rough.campaign_time, exact.campaign_time)
    errors = [abs(a - b) / (abs(b) or 1.0) for a, b in pairs]
    errors += [abs(a - b) for a, b in zip(_margins(rough), _margins(exact), strict=True) if min(a, b) < 0.05]
    return max(errors) if np.isfinite(errors).all() else math.inf


def refine(search: Search) -> bool:
    """Refine the grids until they are right at the best design, and solve the leaders again on them.

    Returns whether anything changed.
    """
    best, performance = search.best, search.performance
    if best is None or not search.box.size or math.isinf(best.cost) or search.deadline.expired:
        return False
    before = performance.levels
    for i, accurate in enumerate(_accurate(search, best.x)):
        if accurate is None:  # an optimum that exists only on the grid
            performance.set_level(i, min(before[i] + 1, FINEST))
            continue
        while performance.levels[i] < FINEST and not search.deadline.expired:
            if _error(search, best, i, accurate) <= (
                _TOLERABLE if search.weight > _COSTLY_SECONDS else _GOOD_ENOUGH
            ):
                break
            performance.set_level(i, performance.levels[i] + 1)
    if performance.levels == before:
        return False
    leaders = search.ranked()[: search.options.keep if search.weight < _COSTLY_SECONDS else 2]
    search.forget()
    search.solve_all([(candidate.layout, candidate.x) for candidate in leaders])
    return True


def corrected(
    search: Search, candidate: Candidate, deadline: Deadline, sharpen: bool
) -> tuple[Candidate, Judge]:
    """The candidate on the accurate model, and a judge whose fast model agrees with that there.

    Where the two differ, the settings are solved again with the difference added to the fast model.
    `sharpen` solves again in any case, to full precision.
    """
    judge, layout, x = search.judge, candidate.layout, candidate.x
    best = Candidate(layout, x), judge
    for attempt in range(6):
        summaries = [summary for summary in _accurate(search, x) if summary]
        if len(summaries) < len(search.recipes):
            break
        parts = zip(search.performance.fast, search.performance.spans, summaries, strict=True)
        judge = replace(judge, defects=[fast.defect(x[span], summary) for fast, span, summary in parts])
        exact = judge.assess(layout, x, summaries)
        lines = judge.lines(layout, summaries) or []
        inside = (
            exact.feasible and exact.overrun <= 0 and all(m > -2e-8 for line in lines for m in _margins(line))
        )
        if (inside and not judge.scheduled) or exact.rank < best[0].rank:
            best = exact, judge
        settled = (
            inside and math.isclose(exact.cost, candidate.cost, rel_tol=1e-6) and (attempt or not sharpen)
        )
        hopeless = attempt and not candidate.feasible
        if settled or hopeless or not x.size or deadline.expired or (exact.feasible and attempt >= 2):
            break
        if exact.counts:  # stay with the batch counts that were chosen on the fast model
            candidate = with_counts(judge, exact, list(candidate.counts or exact.counts), deadline)
        else:
            precision = min(search.precision / 100, 1e-8)
            candidate = best_conditions(judge, layout, x, deadline, precision=precision)
        x = candidate.x
    return best

"""The end of a search: its leaders confirmed, and the outcome put together."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from batchopt.case.design import Design, Layout, ProductDesign
from batchopt.nesting.accuracy import corrected
from batchopt.nesting.confirm import Confirmed, Confirmer, Rejected
from batchopt.nesting.judge import Candidate, Judge
from batchopt.nesting.limits import TREND, limit_rows, marginals_at
from batchopt.nesting.search import Search
from batchopt.nesting.tables import design_rows
from batchopt.nesting.tuning import tune_leaders
from batchopt.numerics.deadline import Deadline
from batchopt.performance.marginals import Marginals
from batchopt.results.outcome import Effort, Outcome


@dataclass(frozen=True)
class Finalist:
    confirmed: Confirmed
    judge: Judge
    x: np.ndarray


def design_of(search: Search, layout: Layout, x: np.ndarray) -> Design:
    products = {}
    for recipe, span, stages in zip(search.recipes, search.performance.spans, layout, strict=True):
        values = recipe.values(x[span].tolist())
        products[recipe.product.name] = ProductDesign(
            stages, {name: values[name] for name in recipe.decisions}
        )
    return Design(products)


def settings_of(search: Search, design: Design) -> np.ndarray:
    return np.concatenate([r.vector(design.products[r.product.name].settings) for r in search.recipes])


def finalist(search: Search, candidate: Candidate, deadline: Deadline, first: bool) -> Finalist:
    """Bring a candidate onto the accurate model and confirm it. Raises Rejected."""
    judge = search.judge
    if search.box.size:
        best, judge = corrected(search, candidate, deadline, sharpen=first and not judge.scheduled)
        candidate = candidate if math.isinf(best.cost) else best
    options = search.options
    confirmer = Confirmer(search.case, search.recipes, options.seed, searched=True)
    close = search.best is not None and candidate.cost <= search.best.cost + 0.03 * abs(search.best.cost)
    limit = deadline if first else Deadline(1.5, deadline)
    confirmed = confirmer.confirm(design_of(search, candidate.layout, candidate.x), limit, first or close)
    return Finalist(confirmed, judge, candidate.x)


def finalists(search: Search, deadline: Deadline) -> tuple[list[Finalist], Rejected | None]:
    """The best designs that pass every check, cheapest first, and why the leader failed, if it did."""
    tune_leaders(search)
    search.phase = "checking"
    kept: list[Finalist] = []
    rejection = None
    for place, candidate in enumerate(search.ranked()[: search.options.keep + 10]):
        enough = len(kept) == search.options.keep or (kept and deadline.expired and search.weight > 0.1)
        # The leader is tried even if it fails on the fast model or the quick schedule.
        if enough or (place and not candidate.feasible):
            break
        search.offer(candidate)
        try:
            kept.append(finalist(search, candidate, deadline.share(0.8), first=not kept))
        except Rejected as error:
            rejection = rejection or error
    return sorted(kept, key=lambda found: found.confirmed.cost.total), rejection


def effort_of(search: Search) -> Effort:
    return Effort(search.performance.simulations, search.performance.costings, len(search.table))


def feasible_outcome(
    search: Search, method: str, ranked: Sequence[Confirmed], prices: Marginals | None, started: float
) -> Outcome:
    """The outcome for confirmed designs, the best first. It claims no proof."""
    case, seconds = search.case, time.perf_counter() - started
    confirmer = Confirmer(case, search.recipes, search.options.seed)
    best = confirmer.with_schedule(ranked[0], Deadline())
    rows = design_rows(case, best, ranked[1:])
    rows["limits"] = tuple(limit_rows(search.performance, best, prices))
    rows["exclusions"] = tuple(
        {"product": line.product.name, "task": task, "unit": unit, "reason": reason}
        for space, line in zip(search.spaces, best.lines, strict=True)
        for task, unit, reason in space.exclusions(line.summary)
    )
    trend = case.costing == "scheduled" and any(row["marginal"] for row in rows["limits"])
    simulations = zip(search.products, best.simulations, strict=True)
    return Outcome(
        case,
        "feasible",
        method,
        cost=best.cost,
        campaign_time=best.campaign_time,
        design=best.design,
        schedule=best.schedule,
        runners_up=tuple(other.design for other in ranked[1:]),
        notes=(*search.notes, *best.notes, *[TREND] * trend),
        seconds=seconds,
        effort=effort_of(search),
        rows=rows,
        paths={product.name: run.trajectories for product, run in simulations if run.trajectories},
    )


def infeasible_outcome(
    search: Search, method: str, reasons: Sequence[str], proved: bool, started: float
) -> Outcome:
    outcome = Outcome(search.case, "infeasible", method, proved=proved, reasons=tuple(reasons))
    seconds = time.perf_counter() - started
    return replace(outcome, notes=tuple(search.notes), seconds=seconds, effort=effort_of(search))


def prices_of(found: Finalist, deadline: Deadline | None = None) -> Marginals | None:
    return marginals_at(found.judge, found.confirmed, found.x, deadline or Deadline())

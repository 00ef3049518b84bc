"""From the fast model to the accurate one: when it is fine enough, and the last correction."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

from batchopt.errors import SimulationError
from batchopt.evaluation.candidate import Candidate
from batchopt.numerics.deadline import Deadline
from batchopt.plant.line import Line
from batchopt.process.summary import RecipeSummary, makes_product

if TYPE_CHECKING:
    from batchopt.evaluation.evaluator import Evaluator

E = TypeVar("E", bound="Evaluator")


def agree(
    line: Callable[[RecipeSummary], Line],
    error: float,
    budget: Deadline,
    fast: RecipeSummary,
    accurate: RecipeSummary,
) -> bool:
    """Whether two summaries give a line the same cost, time and nearly binding limits, or time is up."""
    if budget.expired or not makes_product(fast, accurate):
        return budget.expired
    rough, exact = line(fast), line(accurate)
    pairs = (rough.cost.total, exact.cost.total), (rough.campaign_time, exact.campaign_time)
    margins = zip(*([min(limit.slacks()) for limit in one.limits] for one in (rough, exact)), strict=True)
    errors = [abs(a - b) / (abs(b) or 1.0) for a, b in pairs] + [
        abs(a - b) for a, b in margins if min(a, b) < 0.05
    ]
    return all(found <= error for found in errors)


def on_accurate_model(
    evaluator: E, candidate: Candidate, budget: Deadline, sharpen: bool
) -> tuple[Candidate, E]:
    """The candidate on the accurate model, and an evaluator whose fast model agrees with that there.

    Where the two differ, the settings are solved again with the difference added to the fast model.
    `sharpen` solves again in any case, to full precision. One that cannot be simulated stays as it is.
    """
    best, simulated = (candidate, evaluator), False
    for attempt in range(6 if candidate.x.size else 0):
        try:
            evaluator = evaluator.corrected(candidate.x, sharpen)
        except SimulationError:
            break
        exact = replace(
            evaluator.evaluate(candidate.layout, candidate.x, candidate), optimum=candidate.optimum
        )
        inside = exact.feasible and exact.inside
        # An earlier point looks cheaper only by its use of the tolerance, unless the cost has steps.
        if math.isfinite(exact.cost) and (not simulated or exact < best[0] or (inside and not exact.counts)):
            best, simulated = (exact, evaluator), True
        same = math.isclose(exact.cost, candidate.cost, rel_tol=1e-6 if sharpen else 1e-4)
        same |= bool(exact.counts) and not candidate.counts  # a runner-up that was never scheduled
        settled = inside and same and (attempt or not sharpen or exact.counts)
        # Past the deadline the incumbent is still brought inside its limits, or its cost would be lost.
        late = budget.expired and (exact.feasible or not sharpen)
        hopeless = attempt and not candidate.feasible
        if settled or hopeless or late or (exact.feasible and attempt > sharpen):
            break
        candidate = evaluator.settle(exact, candidate, budget)
        candidate = replace(candidate, optimum=candidate.optimum or exact.optimum)
    return best

"""A result put together from verified designs, or from the reasons why there is none."""

from collections.abc import Sequence
from dataclasses import replace

from batchopt.case.design import SavedPlan
from batchopt.evaluation.problem import DesignProblem
from batchopt.evaluation.verification import Verified
from batchopt.performance.marginals import Marginals
from batchopt.results.earnings import opening_value, unit_earnings
from batchopt.results.limits import limit_rows
from batchopt.results.network_tables import network_rows, start_up_notes
from batchopt.results.planning_tables import planning_rows
from batchopt.results.result import Result
from batchopt.results.status import Verdict
from batchopt.results.tables import design_rows

# The most by which the costs that break ties can shift a bound on the makespan, as a share of it.
_TIES = 1e-4
_TREND = "The marginal values are those of steady cycling: whole batches add steps around that trend."


def result_of(
    problem: DesignProblem,
    method: str,
    verdict: Verdict,
    ranked: Sequence[Verified],
    notes: Sequence[str] = (),
    marginals: Marginals | None = None,
) -> Result:
    """The result for verified designs, the best first."""
    best = ranked[0]
    rows = design_rows(problem.case, best, ranked[1:]) | planning_rows(problem.case, best)
    rows |= network_rows(problem, best)
    rows["limits"] = tuple(limit_rows(problem, best, marginals))
    rows["exclusions"] = tuple(
        {"product": line.product.name, "task": task, "unit": unit, "reason": reason}
        for space, line in zip(problem.spaces, best.lines, strict=True)
        for task, unit, reason in space.exclusions(line.summary)
    )
    trend = best.price.schedule is not None and any(row["marginal"] for row in rows["limits"])
    runs = zip(best.lines, best.simulations, strict=True)
    stated = problem.case.to_dict()
    design, *runners_up = (one.design.carrying(SavedPlan(stated, one.schedule)) for one in ranked)
    if best.price.time_price and verdict.lower_bound is not None:
        hours = (verdict.lower_bound - best.cost.total) / best.price.time_price * (1 - _TIES)
        verdict = verdict._replace(
            lower_bound=best.price.campaign_time if verdict.proved else max(hours, 0.0)
        )
    case, profit = problem.case, None
    if case.stock:  # the amounts of intermediates may have been nominal
        case = case.making({line.product.name: line.product.demand for line in best.lines})
    if case.objective == "profit":
        earned = (
            line.product.demand * unit_earnings(case, line.product, line.summary) for line in best.lines
        )
        profit = opening_value(case) + sum(earned) - best.cost.total
    return Result(
        case,
        method=method,
        **verdict._asdict(),
        profit=profit,
        cost=best.cost,
        campaign_time=best.price.campaign_time,
        design=design,
        schedule=best.schedule,
        runners_up=tuple(runners_up),
        notes=(*notes, *best.notes, *start_up_notes(best), *[_TREND] * trend),
        rows=rows,
        paths={line.product.name: run.trajectories for line, run in runs if run.trajectories},
    )


def no_result(
    problem: DesignProblem,
    method: str,
    verdict: Verdict,
    reasons: Sequence[str],
    notes: Sequence[str] = (),
    nearest: Verified | None = None,
) -> Result:
    """The result where no design is feasible, with the one that came `nearest`."""
    miss = nearest and result_of(problem, method, Verdict("infeasible", False, None), [nearest])
    return Result(
        problem.case,
        method=method,
        **verdict._asdict(),
        reasons=tuple(reasons),
        notes=tuple(notes),
        nearest=replace(miss, reasons=tuple(breach.reason for breach in nearest.broken))
        if miss and nearest
        else None,
    )

"""The public call that mends a plan."""

import math
import time
from dataclasses import replace
from datetime import datetime
from numbers import Real
from pathlib import Path

from batchopt.case.case import Case
from batchopt.case.dates import Dated, hours_after
from batchopt.case.planning import start_date
from batchopt.case.record import Reading
from batchopt.errors import InputError
from batchopt.evaluation.costings import evaluator_of
from batchopt.evaluation.problem import DesignProblem
from batchopt.evaluation.scheduled import ScheduledEvaluator
from batchopt.evaluation.verification import Rejected
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.interrupts import interruptible
from batchopt.results.assembly import no_result, result_of
from batchopt.results.io import read_result
from batchopt.results.moves import move_rows
from batchopt.results.result import Result
from batchopt.results.status import verdict
from batchopt.search.options import read_options
from batchopt.search.replanning import outage_notes, release_notes, replanned


@interruptible()
def replan(
    case: Case,
    earlier: Result | str | Path,
    now: float | str | datetime,
    *,
    move_cost: float | None = None,
    seed: int = 0,
    time_limit: float | None = None,
) -> Result:
    """Keep all that an earlier plan began before `now`, and plan the rest for the case as it now stands.

    Args:
        case: the case with its new outages, orders, overruns and fixed batches.
        earlier: a Result, or the path of a result.json or its folder. Of an infeasible one, its `nearest`.
        now: hours from the start; text such as "300 h" or "2027-01-20 14:00"; or a datetime.
        move_cost: the money that it must save to move one step of a batch to another unit or day.
            By default it is 5 % of the rent of the mean step. With 0, only the cost counts.
        seed: of the search.
        time_limit: seconds within which the best plan so far is checked and returned.

    Returns:
        A Result for the whole plan, from hour 0. Its table `moves` lists what has changed. If dates can no
        longer be met, it is "infeasible" and carries the `nearest` plan.

    Raises:
        InputError: if the earlier plan cannot be one of this case, or `now` cannot be read.
    """
    params, started = read_options(seed=seed, time_limit=time_limit), time.perf_counter()
    budget, problem = Deadline(time_limit), DesignProblem.of(case)
    evaluator = evaluator_of(problem, params)
    if not isinstance(evaluator, ScheduledEvaluator):
        raise InputError.at("costing", 'replan mends a schedule, so it needs costing = "scheduled"')
    if case.objective not in ("cost", "makespan"):
        raise InputError.at(
            "objective", f'replan keeps to the amounts that are stated, so it cannot use "{case.objective}"'
        )
    if move_cost is not None and not (isinstance(move_cost, Real) and 0 <= move_cost < math.inf):
        raise InputError.at("move_cost", f"{move_cost!r} cannot be used; give an amount of money, or 0")
    earlier = earlier if isinstance(earlier, Result) else read_result(earlier, Result.from_dict, "optimise")
    earlier = earlier.nearest or earlier
    if not (earlier.design and (schedule := earlier.schedule)):
        raise InputError.at("from", "that result has no schedule to mend; plan the case with `optimise`")
    if schedule.start_date not in (None, start_date(case)):
        raise InputError.at(
            "calendar.start", f"must stay {schedule.start_date}, from which the earlier plan counts"
        )
    if problem.recipes[0].linked and earlier.design.products.keys() >= {p.name for p in case.products}:
        evaluator = ScheduledEvaluator(problem := problem.in_real_amounts(earlier.design), params)
    hours = _hours(case, now)
    if hours < (schedule.now or 0.0):
        raise InputError.at(
            "now", f"is before {schedule.now or 0.0:g} h, when the earlier plan was made; give a later time"
        )
    try:
        best = replanned(evaluator, earlier.design, schedule, hours, move_cost, budget.share(0.8))
        result = result_of(problem, "replan", verdict(best.cost.total, None), [best])
    except Rejected as rejection:
        result = no_result(problem, "replan", verdict(None, None), rejection.reasons, (), rejection.nearest())
    if (shown := result.nearest or result).schedule:
        moves, notes = (
            tuple(move_rows(schedule, shown.schedule)),
            [
                *outage_notes(evaluator, shown.schedule, hours),
                *release_notes(evaluator, shown.schedule, hours),
            ],
        )
        shown = replace(shown, rows={**shown.rows, "moves": moves}, notes=(*shown.notes, *notes))
        result = replace(result, nearest=shown) if result.nearest else shown
    return replace(result, seconds=time.perf_counter() - started)


def _hours(case: Case, now: float | str | datetime) -> float:
    if isinstance(now, Real) and not isinstance(now, bool) and math.isfinite(now):
        return float(now)
    try:
        moment = Dated(hours=True).read(now, Reading())
    except ValueError as error:
        raise InputError.at("now", str(error)) from None
    if isinstance(moment, datetime) and start_date(case) is None:
        raise InputError.at("now", 'is a date; give calendar.start in the case, or write hours as in "48 h"')
    return hours_after(start_date(case), moment)

"""Settings fitted to a schedule: for its dates, for given batch counts, and on its own stepped cost."""

import math
from typing import TYPE_CHECKING

import numpy as np

from batchopt.evaluation.candidate import Candidate
from batchopt.evaluation.steady import SteadyEvaluator
from batchopt.numerics.deadline import Deadline
from batchopt.performance.whole_batches import Counts, estimate
from batchopt.plant.scheduled_cost import recipe_cost
from batchopt.schedule.campaign import resizable
from batchopt.schedule.solvers.sizes import Situation, fitted

if TYPE_CHECKING:
    from batchopt.evaluation.scheduled import ScheduledEvaluator

# The work of one point of a fit, in visits timed.
_FIT_WORK = 400


def meet_dates(evaluator: SteadyEvaluator, best: Candidate, budget: Deadline) -> Candidate:
    """Shorten the steady campaign by what its schedule overruns, and then fit it to its batch counts."""
    latest, stalls = best, 0
    for attempt in range(6):
        if latest.overrun <= 0 or math.isinf(latest.cost) or stalls == 2 or budget.expired:
            break
        share = max(1 - 1.5**attempt * latest.overrun / latest.time - 1e-6, 0.5)
        x = evaluator.descend(
            best.layout, latest.x, share * evaluator.cycling(best.layout, latest.x)[0].time, budget
        ).x
        if np.allclose(x, latest.x, rtol=1e-7, atol=0):
            break
        latest = evaluator.evaluate(best.layout, x)
        stalls += latest.overrun > 0.9 * best.overrun
        best = min(best, latest)
    if best.hopeless or not best.counts:
        return best
    return with_counts(evaluator, best, list(best.counts), budget)


def with_counts(
    evaluator: SteadyEvaluator, best: Candidate, counts: list[Counts], budget: Deadline
) -> Candidate:
    """The best settings for these batch counts: first with no limit on time, then with what it takes."""
    latest, limit = best, None
    for _ in range(4):
        x = evaluator.descend(best.layout, latest.x, limit, budget, counts).x
        earlier, latest = latest, evaluator.evaluate(best.layout, x)
        best = min(best, latest)
        if limit and latest.overrun > max(0.5 * earlier.overrun, 1e-3 * latest.time):
            break  # these counts cannot meet the limit
        worse = best.feasible and latest.cost > best.cost + 0.003 * abs(best.cost)
        if math.isinf(latest.cost + latest.overrun) or (limit is None and (latest.overrun <= 0 or worse)):
            break
        # Correct the estimate by its error here, and go again if that moves the limit.
        hours = sum(estimate(*pair)[1] for pair in zip(evaluator.lines(best.layout, x), counts, strict=True))
        corrected = max(hours * (1 - latest.overrun / latest.time), 0.1 * hours)
        if limit and latest.overrun <= 0 and corrected < limit * (1 + 1e-5):
            break
        limit = corrected * (1 - 1e-7)
    return best


def fitted_on_schedule(
    evaluator: "ScheduledEvaluator",
    start: Candidate,
    budget: Deadline,
    radius: float = 0.05,
    steps: int = 25,
    goal: float = math.inf,
) -> Candidate | None:
    """The settings and sizes that are best for a candidate's counts, units and order. None if that fails."""
    box = evaluator.problem.box
    if not (start.choices and fits(evaluator, start)):
        return None

    def situation(u: np.ndarray) -> Situation | None:
        evaluator.tally.scheduling += _FIT_WORK + 25 * start.batches
        if not (lines := evaluator.lines(start.layout, box.settings(u))):
            return None
        slacks = [
            float(slack) for line in lines for limit in line.standing_limits for slack in limit.slacks()
        ]
        return Situation(evaluator.scheduling_problem(lines), recipe_cost(lines), slacks)

    if not (found := fitted(situation, box.point(start.x), start.choices, budget, radius, steps, goal)):
        return None
    x = box.settings(found[0])
    return evaluator.arranged(start.layout, x, evaluator.lines(start.layout, x), found[1])


def fits(evaluator: "ScheduledEvaluator", start: Candidate) -> bool:
    """Whether a linear program can follow a candidate's schedule as the settings move."""
    params, calendar = evaluator.params, evaluator.case.calendar
    if not start.choices or start.x.size > 2 * params.tuned_settings or (calendar and calendar.outages):
        return False
    lines = evaluator.lines(start.layout, start.x)
    return bool(lines) and resizable(evaluator.scheduling_problem(lines), start.choices, params.scheduler)

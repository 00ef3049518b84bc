"""The entry to the scheduler: the schedule of a whole design."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from batchopt.case.case import Case
from batchopt.numerics.deadline import Deadline
from batchopt.plant.line import Line
from batchopt.plant.operations import Schedule
from batchopt.schedule.arrangement import UNBOUNDED, Arrangement, Choices, Rank
from batchopt.schedule.bounds import lower_bound
from batchopt.schedule.build import build_problem
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.solvers.budget import Depth, SchedulerParams, SchedulingBudget
from batchopt.schedule.solvers.recounting import recounted
from batchopt.schedule.solvers.scheduler import scheduler_for
from batchopt.schedule.solvers.sizes import Situation, fitted

__all__ = ["Unschedulable", "arrange", "schedule_lines"]

_NEARLY = 0.05  # the share of a campaign that other counts of batches may still save


def schedule_lines(
    case: Case,
    lines: Sequence[Line],
    *,
    thorough: bool = True,
    seed: int = 0,
    deadline: Deadline | None = None,
    params: SchedulerParams | None = None,
) -> Schedule:
    """The schedule that is least late and then cheapest. `Schedule.overrun` says what it misses.

    Without `thorough`, only quick rules are tried. Raises Unschedulable.
    """
    budget = SchedulingBudget(
        params or SchedulerParams(), Depth.THOROUGH if thorough else Depth.GLANCE, seed, deadline
    )
    return arrange(build_problem(case, lines), budget).schedule()


def arrange(
    problem: SchedulingProblem, budget: SchedulingBudget, start: Choices | None = None
) -> Arrangement:
    """The best tanks, batches and order that the budget finds, `start` among them. Raises Unschedulable."""
    options = problem.tank_choices()
    idle = options[0]
    if len(options) > 1:
        quick, found = budget.at_most(Depth.SEARCH), []
        for option in options:
            with suppress(Unschedulable):
                found.append(scheduler_for(problem).solve(problem.without(option), quick, start))
        if found and not budget.thorough:
            return min(found)
        idle, start = (min(found).problem.idle, min(found).choices()) if found else (idle, start)
    best = scheduler_for(problem).solve(problem.without(idle), budget, start)
    several = len(best.jobs) > sum(len(product.trains) for product in problem.products)
    if budget.thorough and several and resizable(problem, best.choices(), budget.params):
        best = _resized(problem, best, budget)
    # The searches of orders do not cover a batch's return to a unit.
    if any(product.shares for product in problem.products) and best.floor == -math.inf:
        least = lower_bound(best.problem) if budget.thorough else None
        best = replace(
            best, bound=Rank(0.0, min(least.objective, best.rank.cost), least.end) if least else UNBOUNDED
        )
    return best


def _resized(problem: SchedulingProblem, best: Arrangement, budget: SchedulingBudget) -> Arrangement:
    """With its sizes fitted. If it stays a little late, so are those of a batch fewer and a batch more."""
    own = best.choices()
    for start in chain([own], recounted(problem, own, 1)):
        fit = fitted(lambda _: Situation(problem), np.empty(0), start, budget.deadline, steps=12)
        if fit and fit[1].rank <= best.rank and fit[1].choices().batches != own.batches:
            best = fit[1]
        if budget.expired or not 0 < best.rank.late < _NEARLY * best.rank.end:
            break
    return best


def resizable(problem: SchedulingProblem, choices: Choices, params: SchedulerParams) -> bool:
    """Whether a linear program can follow the schedule: its visits are few, and wait for no operator."""
    visits = sum(len(train) * len(train[0].route) for trains in choices.batches.values() for train in trains)
    free = all(product.rule != "full" for product in problem.products)
    return (
        free
        and not (problem.has_shifts or problem.detailed or problem.networked)
        and visits <= params.resized_visits
    )

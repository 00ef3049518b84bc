"""The entry to the scheduler: the schedule of a whole design."""

from collections.abc import Sequence

from batchopt.case.case import Case
from batchopt.numerics.deadline import Deadline
from batchopt.plant.line import Line
from batchopt.plant.operations import Schedule
from batchopt.schedule.build import build_problem
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.solvers.budget import SchedulerParams, SchedulingBudget
from batchopt.schedule.solvers.scheduler import scheduler_for

__all__ = ["DEFAULT_PARAMS", "Unschedulable", "schedule_lines"]

DEFAULT_PARAMS = SchedulerParams()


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
    budget = SchedulingBudget(params or DEFAULT_PARAMS, thorough, seed, deadline)
    problem = build_problem(case, lines)
    return scheduler_for(problem).solve(problem, budget)

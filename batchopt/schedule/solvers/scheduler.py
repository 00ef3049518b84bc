"""The protocol of a scheduler, and the choice of one for a problem."""

from typing import Protocol

from batchopt.schedule.arrangement import Arrangement, Choices
from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.solvers.budget import SchedulingBudget
from batchopt.schedule.solvers.mixed import MixedScheduler
from batchopt.schedule.solvers.networks import NetworkScheduler
from batchopt.schedule.solvers.planning import PlanningScheduler
from batchopt.schedule.solvers.sequential import SequentialScheduler


class Scheduler(Protocol):
    """A method that turns a scheduling problem into a schedule."""

    def supports(self, problem: SchedulingProblem) -> bool:
        """Whether it honours every feature of the problem."""

    def solve(
        self, problem: SchedulingProblem, budget: SchedulingBudget, start: Choices | None = None
    ) -> Arrangement:
        """The least late and then cheapest that it finds, `start` among them. Raises Unschedulable."""

    def timed(self, problem: SchedulingProblem, choices: Choices) -> Arrangement:
        """The arrangement of just these choices. Raises Unschedulable."""


# In order of preference.
SCHEDULERS: tuple[Scheduler, ...] = (
    NetworkScheduler(),
    PlanningScheduler(),
    SequentialScheduler(),
    MixedScheduler(),
)


def scheduler_for(problem: SchedulingProblem) -> Scheduler:
    return next(scheduler for scheduler in SCHEDULERS if scheduler.supports(problem))

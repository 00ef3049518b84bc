"""The scheduler of plans with orders, resources and other detail."""

from batchopt.schedule.arrangement import Arrangement, Choices
from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.solvers.budget import SchedulingBudget
from batchopt.schedule.solvers.mixed import MixedScheduler
from batchopt.schedule.solvers.sequential import SequentialScheduler
from batchopt.schedule.timing.arranged import timed


class PlanningScheduler:
    """The scheduler of `detailed` problems."""

    def supports(self, problem: SchedulingProblem) -> bool:
        return problem.detailed

    def solve(
        self, problem: SchedulingProblem, budget: SchedulingBudget, start: Choices | None = None
    ) -> Arrangement:
        outline = MixedScheduler() if problem.policy.interleaved else SequentialScheduler()
        return timed(problem, outline.solve(problem.outlined(), budget, start).choices())

    def timed(self, problem: SchedulingProblem, choices: Choices) -> Arrangement:
        return timed(problem, choices)

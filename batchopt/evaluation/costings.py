"""The evaluator of each `costing`."""

from batchopt.evaluation.params import SearchParams
from batchopt.evaluation.problem import DesignProblem
from batchopt.evaluation.scheduled import ScheduledEvaluator
from batchopt.evaluation.steady import SteadyEvaluator

COSTINGS: dict[str, type[SteadyEvaluator]] = {"steady": SteadyEvaluator, "scheduled": ScheduledEvaluator}


def evaluator_of(problem: DesignProblem, params: SearchParams | None = None) -> SteadyEvaluator:
    return COSTINGS[problem.case.costing](problem, params or SearchParams())

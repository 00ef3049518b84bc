"""The best plans of a recipe with branches that the network of the exact solver cannot hold."""

import math

from batchopt.structure.costing import Costing
from batchopt.structure.enumeration import Enumeration
from batchopt.structure.exact.weak_bound import task_lower_bound
from batchopt.structure.heuristics import Heuristic
from batchopt.structure.protocol import Found, SolverOptions, StructureSolver, found_among

# The most plans that are listed for a proof: in a quick search, and in any other.
_FEW, _MANY = 3_000, 200_000


class BoundedSearch:
    """The solver that searches locally, and bounds the cost by each task's least."""

    def __init__(self, costing: Costing, options: SolverOptions) -> None:
        self._heuristic = Heuristic(costing, "lb-ls-rs", options.seed, options.deadline)
        self._bound = task_lower_bound(costing)

    def search(self, horizon: float, keep: int) -> Found:
        return found_among(self._heuristic.search(horizon, keep).points, horizon, keep, self._bound)


def branched_solver(costing: Costing, options: SolverOptions) -> StructureSolver:
    if (costing.space.count() or math.inf) <= (_FEW if options.quick else _MANY):
        return Enumeration(costing, options.deadline)
    return BoundedSearch(costing, options)

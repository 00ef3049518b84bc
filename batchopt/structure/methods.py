"""The registry of structure methods: each name, and how to make its solver for one product."""

from collections.abc import Callable
from functools import partial

from batchopt.errors import InputError
from batchopt.structure.branched import branched_solver
from batchopt.structure.costing import Costing
from batchopt.structure.enumeration import Enumeration
from batchopt.structure.exact.network import PlanNetwork
from batchopt.structure.exact.params import DEFAULTS, ExactParams
from batchopt.structure.exact.search import BranchAndBound
from batchopt.structure.heuristics import HEURISTICS, Heuristic
from batchopt.structure.protocol import SolverOptions, StructureSolver


def heuristic(name: str, costing: Costing, options: SolverOptions) -> StructureSolver:
    return Heuristic(costing, name, options.seed, options.deadline)


def enumeration(costing: Costing, options: SolverOptions) -> StructureSolver:
    return Enumeration(costing, options.deadline)


def integer_programs(costing: Costing, options: SolverOptions) -> StructureSolver:
    from batchopt.structure.ilp import IntegerPrograms  # SciPy's optimisers are slow to import

    if not costing.choices.spans:  # there is no network to build, and nothing to list
        return enumeration(costing, options)
    if not costing.linear:
        hint = "it cannot follow branches that pass a batch straight on; use exact"
        raise InputError.at("structure method", f"ilp does not suit {costing.space.product.name}, as {hint}")
    return IntegerPrograms(PlanNetwork(costing), options.seed, options.deadline)


def exact(costing: Costing, options: SolverOptions, params: ExactParams = DEFAULTS) -> StructureSolver:
    if not costing.choices.spans:
        return enumeration(costing, options)
    if not costing.linear:
        return branched_solver(costing, options)
    network = PlanNetwork(costing, params)
    return BranchAndBound(
        network, options.deadline, seed=options.seed, quick=options.quick, share=options.share
    )


METHODS: dict[str, Callable[[Costing, SolverOptions], StructureSolver]] = {
    **{name: partial(heuristic, name) for name in HEURISTICS},
    "ilp": integer_programs,
    "enumerate": enumeration,
    "exact": exact,
}

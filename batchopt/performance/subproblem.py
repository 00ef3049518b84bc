"""The performance subproblem of a case, built once, with the layout as a parameter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Layout
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.nlp.problem import NLPSolver
from batchopt.numerics.nlp.trust_region import TrustRegion
from batchopt.performance.box import Box
from batchopt.performance.fast_recipe import FastRecipe
from batchopt.performance.local_solve import LocalSolve
from batchopt.performance.plant_model import PlantModel, parameters, shape_of
from batchopt.performance.program import ProductPart, Program, SmoothProgram
from batchopt.performance.whole_batches import Counts
from batchopt.process.summary import RecipeSummary


@dataclass(frozen=True)
class FastModel:
    """The products' fast recipes together. A vector `x` holds all their free settings, in `spans`."""

    case: Case
    recipes: tuple[FastRecipe, ...]
    box: Box
    spans: Sequence[slice]

    def summaries(self, x: np.ndarray) -> tuple[RecipeSummary, ...]:
        return tuple(fast.summary(x[span]) for fast, span in zip(self.recipes, self.spans, strict=True))

    def program(
        self,
        layout: Layout,
        x: np.ndarray,
        horizon: float | None,
        counts: Sequence[Counts] | None = None,
        time_price: float = 0.0,
    ) -> Program:
        """Under steady costing, or with `counts` an estimate for those whole batches."""
        parts = []
        for i, (fast, structure) in enumerate(zip(self.recipes, layout, strict=True)):
            key, plants = (counts is not None, shape_of(self.case, structure)), fast.plants
            if key not in plants:
                plants[key] = PlantModel(self.case, fast, structure, counts is not None)
            numbers = parameters(self.case, fast.recipe.product, structure, counts[i] if counts else None)
            parts.append(ProductPart(fast, plants[key], numbers))
        return Program(parts, self.box, horizon, x, time_price)


def best_settings(
    program_at: Callable[[np.ndarray], SmoothProgram],
    x: np.ndarray,
    solver: NLPSolver,
    budget: Deadline,
    tolerance: float,
    persist: bool = True,
) -> np.ndarray:
    """A local optimum from `x`, or the settings that violate the limits least.

    `program_at` scales the program at given settings. Without `persist` the solver runs just once.
    """
    for attempt in range(3 if x.size else 0):
        program = program_at(x)
        local = LocalSolve(program, budget, tolerance)
        if isinstance(solver, TrustRegion):  # its penalty needs no feasibility phase
            local.run(solver)
            return program.settings(local.best)
        converged = local.descend(solver, persist, fallback=attempt == 1)
        x = program.settings(local.best)
        program.values(local.best)
        # A scale taken far from the optimum makes the solver's tolerance meaningless.
        rescale = program.scale > 30 * abs(program.cost) > 0 or program.cost < -30 * program.scale
        if not persist or budget.expired or not local.feasible or (converged and not rescale):
            break
    return x

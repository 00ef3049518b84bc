"""The performance subproblem of a case, built once, with the layout as a parameter."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Layout
from batchopt.numerics.deadline import Deadline
from batchopt.performance.box import Box
from batchopt.performance.fast_recipe import FastRecipe
from batchopt.performance.plant_model import PlantModel, parameters, shape_of
from batchopt.performance.program import Part, Program, slices
from batchopt.performance.sqp import LocalSolve
from batchopt.performance.trust_region import Effort
from batchopt.performance.whole_batches import Counts
from batchopt.performance.workload import COSTLY, seconds_a_solve
from batchopt.process.recipe import Recipe
from batchopt.process.summary import RecipeSummary

Defects = Sequence[np.ndarray]

# The solves of a costly recipe: after a small correction, for other batch counts, and from any start.
_CORRECTION, _SHORT, _WHOLE = Effort(1, 1e-5, 0.001), Effort(8, 1e-4, 0.03), Effort(80, 1e-4)


class Performance:
    """Finds the best settings for any layout. A vector `x` holds every product's free settings."""

    def __init__(self, case: Case, recipes: Sequence[Recipe], levels: Sequence[int] | None = None) -> None:
        self.case, self.recipes = case, recipes
        self.box = Box(setting for recipe in recipes for setting in recipe.decisions.values())
        self.spans = slices([recipe.size for recipe in recipes])
        self.fast = [FastRecipe(recipe, levels[i] if levels else 0) for i, recipe in enumerate(recipes)]
        self.costings = 0
        self._earlier_runs = 0

    @property
    def levels(self) -> tuple[int, ...]:
        return tuple(fast.level for fast in self.fast)

    @cached_property
    def costly(self) -> bool:
        """Whether the recipes are dear to run even on the coarsest grid."""
        return seconds_a_solve([FastRecipe(recipe, 0) for recipe in self.recipes if recipe.size]) > COSTLY

    @property
    def simulations(self) -> int:
        """Runs of a recipe's fast model; one with derivatives counts as one."""
        return self._earlier_runs + sum(fast.runs for fast in self.fast)

    def count(self, simulations: int, costings: int) -> None:
        """Book work that was done elsewhere."""
        self._earlier_runs += simulations
        self.costings += costings

    def set_level(self, product: int, level: int) -> None:
        self._earlier_runs += self.fast[product].runs
        self.fast[product] = FastRecipe(self.recipes[product], level)

    def summaries(self, x: np.ndarray, defects: Defects | None = None) -> tuple[RecipeSummary, ...]:
        return tuple(
            fast.summary(x[span], defects[i] if defects else 0.0)
            for i, (fast, span) in enumerate(zip(self.fast, self.spans, strict=True))
        )

    def program(
        self,
        layout: Layout,
        x: np.ndarray,
        horizon: float | None,
        counts: Sequence[Counts] | None = None,
        defects: Defects | None = None,
    ) -> Program:
        """Under steady costing, or with `counts` an estimate for those whole batches."""
        parts = []
        for i, (fast, structure) in enumerate(zip(self.fast, layout, strict=True)):
            key, plants = (counts is not None, shape_of(self.case, structure)), fast.plants
            if key not in plants:
                plants[key] = PlantModel(self.case, fast, structure, counts is not None)
            numbers = parameters(self.case, fast.recipe.product, structure, counts[i] if counts else None)
            parts.append(Part(fast, plants[key], numbers, defects[i] if defects else 0.0))
        return Program(parts, self.box, horizon, x)

    def solve(
        self,
        layout: Layout,
        start: np.ndarray,
        horizon: float | None,
        deadline: Deadline,
        *,
        counts: Sequence[Counts] | None = None,
        defects: Defects | None = None,
        precision: float = 1e-9,
        persist: bool = True,
    ) -> np.ndarray:
        """A local optimum from `start`, or the settings that break the limits least.

        Without `persist` it makes one run of SQP and no more.
        """
        if not self.box.size:
            return start
        x = start
        if self.costly:
            program = self.program(layout, x, horizon, counts, defects)
            local = LocalSolve(program, deadline, precision)
            local.trust_region(_CORRECTION if defects else _SHORT if counts or not persist else _WHOLE)
            self.costings += program.costings
            return program.settings(local.best)
        for attempt in range(3):
            program = self.program(layout, x, horizon, counts, defects)
            local = LocalSolve(program, deadline, precision)
            converged = math.isinf(local.violation) or _descend(local, persist, fallback=attempt == 1)
            x = program.settings(local.best)
            program.values(local.best)
            self.costings += program.costings
            # A scale taken far from the optimum makes the solver's tolerance meaningless.
            rescale = program.scale > 30 * abs(program.cost) > 0 or program.cost < -30 * program.scale
            if not persist or deadline.expired or not local.feasible or (converged and not rescale):
                break
        return x


def _descend(local: LocalSolve, persist: bool, fallback: bool) -> bool:
    if persist and local.violation > 2.0:
        local.restore(pull=0.05)
    converged = local.sqp()
    if persist and not local.feasible:
        local.restore(pull=0.0)
        converged = local.feasible and local.sqp()
    if fallback and not converged:
        local.ipopt()
    return converged

"""The performance subproblem of a case, built once, with the layout as a parameter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Layout
from batchopt.performance.box import Box
from batchopt.performance.fast_recipe import FastRecipe
from batchopt.performance.plant_model import PlantModel, parameters, shape_of
from batchopt.performance.program import ProductPart, Program
from batchopt.performance.whole_batches import Counts
from batchopt.process.summary import RecipeSummary
from batchopt.process.symbolic import ROUNDING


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
        rounding: float = ROUNDING,
    ) -> Program:
        """Under steady costing, or with `counts` an estimate for those whole batches."""
        parts = []
        for i, (fast, structure) in enumerate(zip(self.recipes, layout, strict=True)):
            key, plants = (counts is not None, shape_of(self.case, structure)), fast.plants
            if key not in plants:
                plants[key] = PlantModel(self.case, fast, structure, counts is not None)
            numbers = parameters(
                self.case, fast.recipe.product, structure, counts[i] if counts else None, rounding
            )
            parts.append(ProductPart(fast, plants[key], numbers))
        return Program(parts, self.box, horizon, x, time_price)

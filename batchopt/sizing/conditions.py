"""The free settings of a plant that is being sized: where to start them, and the model that they run on."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from batchopt.nesting.free_settings import summary_at
from batchopt.numerics.deadline import Deadline
from batchopt.performance.box import Box
from batchopt.performance.fast_recipe import FastRecipe
from batchopt.plant.line import Line, violation
from batchopt.process.summary import RecipeSummary, makes_product, scalars_of
from batchopt.sizing.banks import PlantFlowsheet
from batchopt.sizing.logarithmic import OperatingPoint

_FINEST = 5
# A grid is refined while it is further out than this. A correction removes what is left.
_GOOD_ENOUGH = 1e-3
_SAMPLES = 60
STARTS = 4


def free_at(fast: FastRecipe, x: np.ndarray, defect: np.ndarray | float = 0.0) -> OperatingPoint:
    """Conditions that start at `x`, on the fast model with `defect` added."""
    return OperatingPoint(
        x, fast.summary(x, defect), partial(summary_at, fast, x, defect) if x.size else None
    )


def corrected(fast: FastRecipe, x: np.ndarray, accurate: RecipeSummary) -> tuple[FastRecipe, OperatingPoint]:
    """A grid that is fine enough at `x`, and conditions on it that agree there with the accurate summary."""
    while x.size:
        defect = fast.defect(x, accurate)
        size = np.maximum(np.abs(scalars_of(fast.summary(x))), 1e-3)
        if (np.abs(defect) <= _GOOD_ENOUGH * size).all() or fast.level == _FINEST:
            return fast, free_at(fast, x, defect)
        fast = FastRecipe(fast.recipe, fast.level + 1)
    return fast, OperatingPoint(x, accurate)


def starts(
    flowsheet: PlantFlowsheet, fast: Sequence[FastRecipe], seed: int, deadline: Deadline
) -> list[list[np.ndarray]]:
    """Sets of settings to start from, with a vector for each product: the user's own, then sampled ones."""
    largest = flowsheet.largest()
    plant, generator = flowsheet.plant(largest), np.random.default_rng(seed)
    columns = []
    for index, model in enumerate(fast):
        box, structure = Box(model.recipe.decisions.values()), flowsheet.structure(index, largest)
        ranked = []
        for x in [box.start, *(box.sample(generator, _SAMPLES) if box.size else ())]:
            summary = model.summary(x)
            if makes_product(summary):
                # With capital charged by the hour, this is near the cost of a plant just large enough.
                line = Line(plant, model.recipe.product, summary, structure)
                if line.sound:
                    late = math.log(max(line.campaign_time / (plant.horizon or math.inf), 1.0))
                    ranked.append(
                        (math.asinh(line.cost.total) + 3 * violation(line.specifications) + late, x)
                    )
            if ranked and deadline.expired:
                break
        order = [x for _, x in sorted(ranked, key=lambda pair: pair[0])] or [box.start]
        picks = [order[len(order) * k // (3 * STARTS)] for k in range(STARTS)]
        stated = any(setting.values for setting in box.decisions)
        columns.append([picks[0], box.start, *picks[2:]] if stated else picks)
    return [list(row) for row in zip(*columns, strict=True)]

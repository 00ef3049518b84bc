"""The free settings of a plant that is being sized: where to start them, and the model that they run on."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from batchopt.evaluation.candidate import merit
from batchopt.numerics.deadline import Deadline
from batchopt.performance.box import Box
from batchopt.performance.fast_recipe import FastRecipe
from batchopt.performance.free_settings import summary_at
from batchopt.plant.line import Line, violation
from batchopt.process.summary import RecipeSummary, makes_product, scalars_of
from batchopt.sizing.banks import PlantFlowsheet
from batchopt.sizing.logarithmic import OperatingPoint

_SAMPLES = 60
STARTS = 4


def free_at(fast: FastRecipe, x: np.ndarray) -> OperatingPoint:
    """Conditions that start at `x`."""
    return OperatingPoint(x, fast.summary(x), partial(summary_at, fast, x) if x.size else None)


def close(fast: RecipeSummary, accurate: RecipeSummary) -> bool:
    """Whether a grid is fine enough for a correction to remove what is left."""
    return np.allclose(scalars_of(accurate), scalars_of(fast), rtol=1e-3, atol=1e-6)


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
                    ranked.append((merit(line.cost.total, violation(line.specifications), 3.0) + late, x))
            if ranked and deadline.expired:
                break
        order = [x for _, x in sorted(ranked, key=lambda pair: pair[0])] or [box.start]
        picks = [order[len(order) * k // (3 * STARTS)] for k in range(STARTS)]
        stated = any(setting.values for setting in box.decisions)
        columns.append([picks[0], box.start, *picks[2:]] if stated else picks)
    return [list(row) for row in zip(*columns, strict=True)]

"""A sized plant re-simulated and re-costed by the plant formulas, with no use of the sizing model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from batchopt.case.design import Design, ProductDesign
from batchopt.evaluation.steady import SteadyEvaluator
from batchopt.evaluation.verification import Rejected, verified
from batchopt.process.recipe import Recipe
from batchopt.sizing.banks import PlantFlowsheet
from batchopt.sizing.result import CapitalCost, Purchase, SizedCampaign, Sizing
from batchopt.verify.design import verify_design


def appraise(
    flowsheet: PlantFlowsheet,
    recipes: Sequence[Recipe],
    purchases: Sequence[Purchase],
    settings: Sequence[np.ndarray],
) -> Sizing:
    """The plant as a "feasible" result, or as an "infeasible" one with what it breaks."""
    plant = flowsheet.plant(purchases)
    design = Design(
        {
            recipe.product.name: ProductDesign(flowsheet.structure(i, purchases), recipe.values(x.tolist()))
            for i, (recipe, x) in enumerate(zip(recipes, settings, strict=True))
        }
    )
    try:
        found = verified(plant, recipes, design, partial(SteadyEvaluator.price, plant), given=False)
    except Rejected as rejection:
        return Sizing("infeasible", plant.name, plant.currency, reasons=rejection.reasons)
    running = found.cost
    capital = sum(bought.capital for bought in purchases)
    cost = CapitalCost(
        capital, running.materials, running.waste, running.utilities, running.cleaning, running.storage
    )
    campaigns = {
        line.product.name: SizedCampaign(
            line.campaign_time,
            line.product.demand.unit,
            tuple(flow.batches[0] for flow in line.flows),
            tuple(flow.cycles[0] / len(flow.cycles) for flow in line.flows),
        )
        for line in found.lines
    }
    sized = Sizing(
        "feasible", plant.name, plant.currency, cost, None, tuple(purchases), campaigns, design, plant
    )
    return replace(sized, notes=found.notes)


def standing_faults(flowsheet: PlantFlowsheet, recipe: Recipe, index: int) -> tuple[str, ...]:
    """What a recipe with no free setting breaks in a plant of any size: specifications and ratings."""
    largest = flowsheet.largest()
    plant = flowsheet.plant(largest)
    unfilled = plant.with_values({"units": [unit | {"min_fill": 0} for unit in plant.to_dict()["units"]]})
    design = Design(
        {recipe.product.name: ProductDesign(flowsheet.structure(index, largest), recipe.values([]))}
    )
    return verify_design(unfilled, design, [recipe]).faults

"""A sized plant re-simulated and re-costed by the plant formulas, with no use of the sizing model."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Design, ProductDesign
from batchopt.evaluation.steady import SteadyEvaluator
from batchopt.evaluation.verification import Rejected, Verified, verified
from batchopt.plant.line import TOLERANCE, Line
from batchopt.process.recipe import Recipe
from batchopt.sizing.banks import PlantFlowsheet
from batchopt.sizing.result import CapitalCost, Purchase, SizedCampaign, Sizing
from batchopt.sizing.tanks import batch_caps, tank_faults
from batchopt.verify.design import verify_design

# A plant is optimal when its cost is within this share of the bound.
GAP = 2e-6
# A time limit may be passed by this much, to size one plant and check it.
GRACE_SECONDS = 2.0


def appraise(
    flowsheet: PlantFlowsheet,
    recipes: Sequence[Recipe],
    purchases: Sequence[Purchase],
    settings: Sequence[np.ndarray],
    ceilings: Sequence[Sequence[float]] | None = None,
) -> Sizing:
    """The plant as a "feasible" result, or as an "infeasible" one with what it breaks.

    Batches are as large as units and tanks allow, and at most their `ceilings`, by product and stage.
    """
    plant = flowsheet.plant(purchases)
    design = Design(
        {
            recipe.product.name: ProductDesign(flowsheet.structure(i, purchases), recipe.values(x.tolist()))
            for i, (recipe, x) in enumerate(zip(recipes, settings, strict=True))
        }
    )
    if flowsheet.tank_places:
        lines = verify_design(plant, design, recipes).lines
        if caps := batch_caps(flowsheet, purchases, lines, ceilings):
            plant = flowsheet.plant(purchases, caps)
    if flowsheet.tank_places or flowsheet.movers:
        recipes = [Recipe(plant, product) for product in plant.products]
    try:
        found = verified(plant, recipes, design, partial(SteadyEvaluator.price, plant), given=False)
    except Rejected as rejection:
        return Sizing("infeasible", plant.name, plant.currency, reasons=rejection.reasons)
    hours = [
        max(line.campaign_time, _passing(flowsheet, purchases, i, line)) for i, line in enumerate(found.lines)
    ]
    faults = list(tank_faults(flowsheet, purchases, found.lines))
    if sum(hours) > (plant.horizon or math.inf) * (1 + TOLERANCE):
        faults.append(f"horizon: the semi-continuous units stretch the campaigns to {sum(hours):,.6g} h")
    if faults:
        return Sizing("infeasible", plant.name, plant.currency, reasons=tuple(faults))
    sized = sizing_of(plant, purchases, found)
    assert sized.cost is not None
    campaigns, storage, notes = dict(sized.campaigns), sized.cost.storage, list(sized.notes)
    for line, time in zip(found.lines, hours, strict=True):
        if time > line.campaign_time * (1 + 1e-4):
            name = line.product.name
            campaigns[name] = replace(campaigns[name], time=time)
            storage += line.storage_rent * (time - line.campaign_time)
            notes.append(f"A semi-continuous unit sets the pace of {name}. Its case file lacks that limit.")
    cost = replace(sized.cost, storage=storage)
    return replace(sized, cost=cost, campaigns=campaigns, notes=tuple(notes))


def sizing_of(plant: Case, purchases: Sequence[Purchase], found: Verified, rental: float = 0.0) -> Sizing:
    """The result for a verified design. `rental` is that of the units that are not bought."""
    running, capital = found.cost, sum((bought.capital for bought in purchases), 0.0)
    cost = CapitalCost(
        capital,
        running.materials,
        running.waste,
        running.utilities,
        running.cleaning,
        running.storage,
        rental,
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
        "feasible", plant.name, plant.currency, cost, None, tuple(purchases), campaigns, found.design, plant
    )
    return replace(sized, notes=found.notes)


def _passing(flowsheet: PlantFlowsheet, purchases: Sequence[Purchase], product: int, line: Line) -> float:
    """The hours in which a product's whole demand passes its slowest semi-continuous unit."""
    rates = ((step, flowsheet.rate_after(step, purchases)) for step in flowsheet.routes[product])
    volume = [float(line.product.demand) * task.outlet_volume for task in line.summary]
    return max((volume[step.last] / rate for step, rate in rates if rate), default=0.0)


def standing_faults(flowsheet: PlantFlowsheet, recipe: Recipe, index: int) -> tuple[str, ...]:
    """What a recipe with no free setting breaks in a plant of any size: specifications and ratings."""
    largest = flowsheet.largest()
    plant = flowsheet.plant(largest)
    unfilled = plant.with_values({"units": [unit | {"min_fill": 0} for unit in plant.to_dict()["units"]]})
    design = Design(
        {recipe.product.name: ProductDesign(flowsheet.structure(index, largest), recipe.values([]))}
    )
    return verify_design(unfilled, design, [recipe]).faults

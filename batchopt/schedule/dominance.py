"""When the fewest batches are as good as any others, so that a proof of their order holds for every plan."""

import numpy as np

from batchopt.schedule.amounts import SLACK, batch_count
from batchopt.schedule.arrangement import Arrangement
from batchopt.schedule.plan import Plan


def batches_suffice(arrangement: Arrangement) -> bool:
    """Whether any schedule of the problem can be thinned to one of these batches, no later and no dearer.

    Mark the product at every full batch, counting back from the end. The batches that carry the marks are
    distinct at each stage, and follow each other from stage to stage. Resize them, and drop the rest.
    """
    plans = [plan for plan in arrangement.plans.values() if plan.product.rule != "full" or plan.product.tight]
    return all(map(_fewest_and_whole, plans)) and not (plans and arrangement.problem.detour_pays)


def _fewest_and_whole(plan: Plan) -> bool:
    """Whether each batch passes whole through every stage, at a time and cost that no size would change."""
    product = plan.product
    curves = [group.curves() for stage in product.stages for group in stage.groups]
    if product.tight or product.shares or not all(c.level for c in curves):
        return False
    size = max(min(product.stages[stage].groups[0].greatest for stage in train) for train in product.trains)
    amounts = [[batch.amount for batch in train] for train in plan.batches]
    if any(len(own) != batch_count(product.demand, size) for own in amounts):
        return False
    return all(np.allclose(own, amounts[0], rtol=SLACK / 10, atol=0) for own in amounts)

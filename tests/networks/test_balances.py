"""Each component is conserved on random networks, with and without recycles."""

import numpy as np
import pytest

from batchopt.process.recipe import Recipe
from tests.networks.recipes import random_network


@pytest.mark.parametrize("seed", range(6))
def test_what_is_bought_leaves_as_product_waste_or_sales(seed):
    case = random_network(seed, tasks=5, recycles=seed % 3 > 0)
    product = case.products[0]
    run = Recipe(case, product).simulate(np.empty(0))
    flows = {task: {key: np.array(moles) for key, moles in own.items()} for task, own in run.balances.items()}
    reacted = np.zeros(3)
    for task in product.tasks:
        own = flows[task.name]
        arriving = [moles for one, moles in run.sent.items() if one.target == task.name]
        assert own["inlet"] == pytest.approx(np.sum([np.zeros(3), *arriving], axis=0), rel=1e-7)
        formed = own["outlet"] + own["wasted"] + own["removed"] - own["inlet"] - own["added"]
        extent = -formed[0] if task.model == "reactor" else 0.0  # of A -> P
        assert formed == pytest.approx([-extent, extent, 0], abs=1e-6)
        reacted += formed
    bought, wasted = (sum(own[key] for own in flows.values()) for key in ("added", "wasted"))
    sold = sum((np.array(moles) for one, moles in run.sent.items() if one.fate == "sale"), np.zeros(3))
    assert bought + reacted == pytest.approx(flows[product.graph.final]["outlet"] + wasted + sold, rel=1e-7)
    # A mole weighs 0.1 kg.
    money = 0.1 * (bought @ [3, 0, 0.4] + wasted @ [0.2, 0, 0.3] - 0.1 * sold.sum())
    assert sum(task.materials + task.waste for task in run.summary) * run.made == pytest.approx(money)

"""The best units for recipes with branches, under steady costing."""

import numpy as np
import pytest

import batchopt
from batchopt.plant.line import Line
from batchopt.process.recipe import Recipe
from batchopt.structure import branched
from batchopt.structure.solve import solve_structure
from batchopt.structure.space import StructureSpace
from tests.networks.recipes import random_network

POLICIES = [("UIS",), ("NIS",), ("UIS", "NIS"), ("choose", "NIS")]


def summary_and_least_cost(case):
    product = case.products[0]
    summary = Recipe(case, product).simulate(np.empty(0)).summary
    structures = StructureSpace(case, product, summary)
    return summary, min(Line(case, product, summary, structure).cost.total for structure in structures)


@pytest.mark.parametrize("seed", range(8))
def test_the_exact_solver_proves_the_least_of_all_structures(seed):
    case = random_network(seed, POLICIES[seed % 4], costing="steady", merge_tasks=seed % 3 > 0)
    summary, least = summary_and_least_cost(case)
    found = solve_structure(case, [summary], horizon=None)
    assert found.proved and found.costs[0] == pytest.approx(least, rel=1e-9)
    # The verifier works the figures out again, by its own reading of the graph.
    stages = [stage.to_dict() for stage in found.ranked[0][0]]
    assert batchopt.evaluate(case, {"products": {"P": {"stages": stages}}}).cost.total == pytest.approx(least)


def test_too_many_structures_to_list_get_a_bound(monkeypatch):
    monkeypatch.setattr(branched, "_MANY", 0)
    case = random_network(3, ("choose",), costing="steady")
    summary, least = summary_and_least_cost(case)
    found = solve_structure(case, [summary], horizon=None)
    assert not found.proved and 0 < found.lower_bound <= least <= found.costs[0] * (1 + 1e-9)

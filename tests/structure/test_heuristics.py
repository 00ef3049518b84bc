import random
import statistics

import pytest

import batchopt
from batchopt.structure.heuristics import HEURISTICS
from batchopt.structure.methods import METHODS
from batchopt.structure.solve import solve_structure
from tests.structure.plants import OPTIONS, barrera_plant, brute_force, random_plant, summaries
from tests.support import STUDIES


@pytest.mark.parametrize("method", METHODS)
def test_only_a_proof_says_optimal(method):
    result = batchopt.optimise(batchopt.load(STUDIES / "four-vessels" / "case.toml"), structure_method=method)
    if method in HEURISTICS:
        assert (result.status, result.lower_bound) == ("feasible", None)
        assert result.cost.total > 38_333.33
    else:
        assert result.status == "optimal"
        assert result.lower_bound == result.cost.total == pytest.approx(38_333.33)


@pytest.mark.parametrize("method", HEURISTICS)
def test_a_heuristic_that_finds_nothing_proves_nothing(method):
    result = batchopt.optimise(barrera_plant(0, 1, 2, 4, horizon="1 h"), structure_method=method)
    assert (result.status, result.proved) == ("infeasible", False)


@pytest.mark.parametrize("seed", range(10))
def test_every_heuristic_returns_a_real_structure(seed):
    case = random_plant(seed, random.Random(seed).sample(OPTIONS, 5), units=5)
    costs = [cost for cost, _ in brute_force(case)[0]]
    for method in HEURISTICS:
        found = solve_structure(case, summaries(case), method=method, horizon=None, seed=seed)
        assert len(found.costs) == bool(costs)
        assert all(any(cost == pytest.approx(other) for other in costs) for cost in found.costs)


def test_the_methods_rank_as_in_table_5_6():
    ratios = {method: [] for method in HEURISTICS}
    for seed in range(10):
        case = barrera_plant(seed, 2, 3, 6)
        recipes = summaries(case)
        (optimum,) = solve_structure(case, recipes, horizon=None).costs
        for method, found in ratios.items():
            found.append(
                solve_structure(case, recipes, method=method, horizon=None, seed=seed).costs[0] / optimum
            )
    mean = {method: statistics.mean(found) for method, found in ratios.items()}
    assert mean["pr"] > mean["lb"] > mean["lb-ls"] > mean["lb-ls-rs"] >= 1 - 1e-9
    assert mean["pr"] > mean["pr-ls"] > mean["pr-ls-rs"]
    assert mean["lb-ls-rs"] < 1.04  # printed: 1.025


def test_the_seed_fixes_the_result():
    case = barrera_plant(0, 2, 3, 6)
    first, again, other = (
        solve_structure(case, summaries(case), method="pr", horizon=None, seed=seed).ranked
        for seed in (1, 1, 2)
    )
    assert first == again != other

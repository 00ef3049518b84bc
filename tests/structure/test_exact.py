"""The proving methods against brute force, on plants small enough to list."""

import math
import random
from functools import partial

import pytest

import batchopt
from batchopt.numerics.deadline import Deadline
from batchopt.plant.line import Line, violation
from batchopt.structure.exact.params import DEFAULTS, EffortLevel, ExactParams
from batchopt.structure.methods import METHODS, exact
from batchopt.structure.solve import fastest, solve_structure
from tests.structure.plants import (
    OPTIONS,
    barrera_plant,
    brute_force,
    cheapest,
    lucretex_plant,
    plant,
    random_plant,
    summaries,
    task,
    unit,
)

# Thresholds that send a small plant down the roads meant for larger ones.
ROADS = {
    "few paths": {},
    "subsets": {"few_paths": 5, "levels": (EffortLevel(4, 4000, 12), *DEFAULTS.levels[1:])},
    "unlisted": {"listed": 0, "listed_for_staircase": 0},
}


def tune(monkeypatch, **params):
    monkeypatch.setitem(METHODS, "exact", partial(exact, params=ExactParams(**params)))


def mixed(seed):
    rng = random.Random(seed)
    return rng.sample(OPTIONS[:-1], rng.choice([3, 5, 8]))


def assert_equals_brute_force(case, tables, method="exact", time_price=0.0):
    recipes = summaries(case)
    shortest = sum(min((time for _, time in table), default=1.0) for table in tables)
    for horizon, keep in ((None, 1), (1.3 * shortest, 6), (0.99 * shortest, 1)):
        found = solve_structure(
            case, recipes, method=method, keep=keep, horizon=horizon, time_price=time_price
        )
        expected = cheapest(tables, horizon, keep, time_price)
        assert found.proved
        assert list(found.costs) == pytest.approx(expected, rel=1e-8)
        assert found.lower_bound == (found.costs[0] if expected else None)
        assert len(set(found.ranked)) == len(expected)
        for layout, cost in zip(found.ranked, found.costs, strict=True):
            lines = [Line(case, *parts) for parts in zip(case.products, recipes, layout, strict=True)]
            assert not any(violation(line.unit_limits) for line in lines)
            assert sum(line.cost.total + time_price * line.campaign_time for line in lines) == pytest.approx(
                cost
            )


def assert_on_every_road(case, monkeypatch, **keys):
    tables = brute_force(case)
    for limits in ROADS.values():
        tune(monkeypatch, **limits)
        assert_equals_brute_force(case, tables, **keys)


@pytest.mark.parametrize("option", ["none", *OPTIONS])
def test_each_option_alone(option, monkeypatch):
    assert_on_every_road(random_plant(len(option), [option], units=6 - (option == "in_phase")), monkeypatch)


@pytest.mark.parametrize("seed", range(14))
def test_options_mixed(seed, monkeypatch):
    case = random_plant(seed, mixed(seed), units=4 + seed % 2, types=1 + seed % 2)
    assert_on_every_road(case, monkeypatch, time_price=50.0 * (seed % 3))


@pytest.mark.parametrize("seed", range(8))
def test_filters_that_hold_their_feeders(seed, monkeypatch):
    case = random_plant(seed, [*mixed(seed), "filters"], units=4 + seed % 2, types=1 + seed % 2)
    assert_on_every_road(case, monkeypatch)
    assert_equals_brute_force(case, brute_force(case), "ilp" if seed % 2 else "enumerate")


@pytest.mark.parametrize("seed", range(10))
def test_products_share_a_horizon(seed):
    case = random_plant(seed, mixed(seed), units=4, tasks=2, products=2 + (seed % 5 == 0))
    assert_equals_brute_force(case, brute_force(case))


@pytest.mark.parametrize("method", ["ilp", "enumerate"])
@pytest.mark.parametrize("seed", range(20, 28))
def test_the_other_proving_methods(method, seed):
    case = random_plant(seed, mixed(seed), units=4, tasks=3 - seed % 2, products=1 + (seed == 21))
    assert_equals_brute_force(case, brute_force(case), method)


@pytest.mark.parametrize("seed", range(3))
def test_exact_equals_ilp_beyond_brute_force(seed):
    case = barrera_plant(seed, 2, 3, 5, extras=["cleaning", "unit_times"])
    tree, ilp = (solve_structure(case, summaries(case), method=m, horizon=None) for m in ("exact", "ilp"))
    assert tree.proved and ilp.proved
    assert tree.costs == pytest.approx(ilp.costs, rel=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_fastest_has_the_shortest_campaign(seed):
    case = random_plant(seed, ["cleaning", "unit_times", "choose", "merge"], units=4)
    product, (recipe,) = case.products[0], summaries(case)
    structure, proved = fastest(case, product, recipe)
    assert proved
    shortest = min(time for _, time in brute_force(case)[0])
    assert Line(case, product, recipe, structure).campaign_time == pytest.approx(shortest)


@pytest.mark.parametrize("steps", [1, 100_000, 400_000])
@pytest.mark.parametrize("seed", range(4))
def test_a_search_cut_short_has_a_valid_bound(seed, steps, monkeypatch):
    case = barrera_plant(seed, 2, 3, 6, extras=["cleaning", "unit_times"], storage={"policy": "choose"})
    whole = solve_structure(case, summaries(case), horizon=None)
    tune(monkeypatch, steps=steps)
    short = solve_structure(case, summaries(case), horizon=None)
    assert whole.proved
    assert 0 < short.lower_bound <= whole.costs[0] * (1 + 1e-9)
    assert not short.proved or short.costs == pytest.approx(whole.costs)


@pytest.mark.parametrize("seed", range(6))
def test_a_network_that_was_cut_down_proves_nothing(seed, monkeypatch):
    tune(monkeypatch, most_groups=1, most_cells=1)
    options = ["in_phase", "cleaning", "storage_rent", ("wavy", "unit_times")[seed % 2], *mixed(seed)[:2]]
    case = random_plant(seed, set(options) - {"max_units"}, units=4, tasks=2, types=1)
    found = solve_structure(case, summaries(case), horizon=None)
    (optimum,) = cheapest(brute_force(case), None, 1)
    assert not found.proved
    assert 0.3 * optimum < found.lower_bound <= optimum <= found.costs[0] * (1 + 1e-9)


@pytest.mark.parametrize("keys", [{}, {"storage": {"policy": "choose"}, "merge_tasks": True}])
def test_a_hundred_units_get_a_design_and_a_bound_with_no_time_at_all(keys):
    case = barrera_plant(0, 1, 4, 100, **keys)
    found = solve_structure(case, summaries(case), horizon=40.0, deadline=Deadline(0.0))
    assert not found.proved
    assert 0 < found.lower_bound < found.costs[0] < math.inf


def test_a_fixed_recipe_comes_back_optimal_and_beats_the_best_heuristic():
    case = lucretex_plant(horizon="3600 h")
    result, rival = (batchopt.optimise(case, structure_method=name) for name in ("exact", "lb-ls-rs"))
    assert result.status == "optimal"
    assert result.lower_bound == result.cost.total <= rival.cost.total * (1 + 1e-9)
    assert len(result.runners_up) == 5


def test_a_task_that_takes_no_time_still_needs_a_unit():
    units = [unit("small", volume=500, rental=5), unit("large", volume=1000, rental=10)]
    case = plant(units, [task("weigh", time=0), task("react", time=4)])
    # The large vessel reacts 250 kg/h, so both are rented for 200 h.
    assert solve_structure(case, summaries(case), horizon=None).costs == pytest.approx([15 * 200])


@pytest.mark.parametrize("method", ["exact", "enumerate"])
def test_a_unit_for_which_a_time_is_negative_is_not_used(method):
    units = [unit("small", volume=500, rental=10), unit("large", volume=2000, rental=10)]
    case = plant(units, [task("react", time=4, setup_time={"formula": "1 - volume / 1000"})])
    found = solve_structure(case, summaries(case), method=method, keep=3, horizon=None)
    assert [layout[0][0].units for layout in found.ranked] == [("small",)]


def test_ilp_refuses_a_plant_too_large_for_it():
    with pytest.raises(batchopt.InputError, match="use exact"):
        batchopt.optimise(barrera_plant(0, 1, 2, 30), structure_method="ilp")


def test_a_demand_just_beyond_a_large_plant_is_proved_to_be_so():
    case = barrera_plant(0, 1, 4, 100)
    litre_hours = 50_000 * sum(step.size_factor * step.time.values[0] for step in case.products[0].tasks)
    shortest = litre_hours / sum(vessel.volume for vessel in case.units)
    found = solve_structure(case, summaries(case), horizon=0.99 * shortest, quick=True)
    assert found.proved and not found.ranked
    assert solve_structure(case, summaries(case), horizon=1.01 * shortest, deadline=Deadline(0.0)).ranked

"""Twins, least fills, and tasks that take no time."""

import pytest
from pytest import approx

import batchopt
from tests.schedule.plants import line, product, task, unit

TWINS = [unit("A", "k"), unit("B", "k")]


def test_an_outage_tells_units_apart():
    case = batchopt.Case(
        horizon="20 h",
        units=TWINS,
        products=[product("P", 2000, [task("t", "k", 3, max_units=1)])],
        calendar={"outages": [{"unit": "A", "start": "1 h", "end": "90 h"}]},
    )
    result = batchopt.optimise(case)
    assert (result.design.units, result.cost.total) == (("B",), 6)


@pytest.mark.parametrize("campaigns", ["mixed", "sequential"])
def test_another_product_tells_units_apart(campaigns):
    """Each product takes a unit of its own, and so neither changes over."""
    changeovers = [{"from": a, "to": b, "cost": "500 USD"} for a, b in ("PQ", "QP")]
    products = [product(name, 1000, [task("t", "k", 3, max_units=1)]) for name in "PQ"]
    case = batchopt.Case(units=TWINS, products=products, changeovers=changeovers, campaigns=campaigns)
    assert batchopt.optimise(case).cost.total == 6


def test_the_least_fill_row_shows_the_smallest_batch():
    case = batchopt.Case(units=[unit("A", min_fill=0.4)], products=[product("P", 400, [task("t", "A", 3)])])
    (row,) = batchopt.optimise(case).limits.itertuples()
    assert (row.value, row.binding) == (approx(0.4), True)


@pytest.mark.parametrize("method", ["auto", "sopi", "posi", "enumerate", "oa"])
@pytest.mark.parametrize("policy", ["NIS", "UIS"])
@pytest.mark.parametrize("costing", ["steady", "scheduled"])
def test_a_task_may_take_no_time(costing, policy, method):
    """Either unit of the first stage will do. The second stage runs two batches of 2 h."""
    steps = [task("a", "k", 0), task("b", "R", {"min": "2 h", "max": "5 h"})]
    case = batchopt.Case(
        costing=costing,
        storage={"policy": policy},
        units=[unit("A", "k"), unit("B", "k", rental=2), unit("R")],
        products=[product("P", 2000, steps)],
    )
    result = batchopt.optimise(case, method=method)
    assert (result.design.units, result.cost.total) == (("A", "R"), approx(8))
    assert result.stages.load[0] == 0


@pytest.mark.parametrize("costing", ["steady", "scheduled"])
def test_a_whole_recipe_may_take_no_time(costing, tmp_path):
    result = batchopt.optimise(line([0, 0], 2500, costing=costing, tasks={1: {"cleaning_cost": "4 USD"}}))
    assert result.cost.total == approx(10 if costing == "steady" else 12)
    assert result.campaign_time == approx(0)
    assert result.save(tmp_path)


def test_a_new_plant_may_have_a_task_of_no_time():
    entry = {
        "volume": {"min": "10 L", "max": "900 L"},
        "coefficient": "1 USD",
        "exponent": 1,
        "max_parallel": 2,
    }
    case = batchopt.Case(
        horizon="20 h",
        catalogue=[entry | {"type": kind, "fixed_cost": "1000 USD"} for kind in "ab"],
        storage={"policy": "NIS"},
        products=[product("P", 1000, [task("a", "a", 0), task("b", "b", 2)])],
    )
    assert batchopt.size(case).cost.total == approx(2 * 1100, rel=1e-5)

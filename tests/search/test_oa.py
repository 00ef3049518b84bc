"""Outer approximation of the whole design problem."""

import pytest
from pytest import approx

import batchopt
from batchopt.search import oa
from tests.certify.plants import VARIATIONS, plant
from tests.support import searching, shared, units_of


def from_the_smallest_line(case):
    search = searching(case)
    search.solve([(search.problem.extremes()[0], search.problem.box.start)])
    first = search.best
    while oa.improve(search, search.best, "oa"):
        pass
    assert search.best.layout != first.layout
    return search.best


def test_series_441():
    case = batchopt.load(shared("cases/series-441.toml"))
    result = batchopt.optimise(case, method="oa")
    assert (result.status, result.lower_bound) == ("feasible", None)
    assert (result.cost.total, units_of(result.design)) == (approx(638_690, abs=0.5), [["R-3"], ["C-4"]])


@pytest.mark.parametrize("name", ["plain", "no storage", "rated"])
def test_the_masters_reach_the_optimum_of_enumeration(name):
    case = plant(3, VARIATIONS[name], reactors=2, columns=3)
    best = batchopt.optimise(case, method="enumerate").cost.total
    assert from_the_smallest_line(case).cost == approx(best, rel=1e-4)


def test_a_fixed_recipe_whose_stages_compete_for_units():
    case = batchopt.load(shared("cases/four-vessels.toml"))
    assert from_the_smallest_line(case).cost == approx(38_333.33, abs=0.01)


@pytest.mark.parametrize("values", [{"in_phase": True}, {"merge_tasks": True}, {"storage.policy": "choose"}])
def test_choices_that_it_lacks_are_refused_by_name(values):
    with pytest.raises(batchopt.InputError, match=next(iter(values))):
        batchopt.optimise(plant(values=values), method="oa")

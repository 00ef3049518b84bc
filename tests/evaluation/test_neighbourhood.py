"""Estimates of what structures cost once re-optimised, against solving each of them."""

import math

import pytest

import batchopt
from batchopt.numerics.deadline import Deadline
from tests.benchmarks import growing
from tests.support import searching, study


def around_the_best(case):
    search, design = searching(case), batchopt.optimise(case, runners_up=0).design
    (centre,) = search.solve([(search.problem.canonical(design.layout), search.problem.settings(design))])
    return search, search.evaluator.neighbours(centre, math.inf, Deadline())[:6]


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"horizon": "600 h"},
        {"storage": {"policy": "NIS"}},
        {"storage": {"policy": "FIS", "capacity": "5 m3", "rental": "20 USD/h"}},
        {"units.R-3.max_temperature": "358 K"},
    ],
    ids=str,
)
def test_the_nearest_are_estimated_closely(values):
    """An estimate that is too low wastes a solve, but one that is too high could hide the best."""
    search, estimates = around_the_best(study("series-441", values))
    solved = search.solve([(one.layout, one.x) for one in estimates])
    ratios = [estimate.cost / one.cost for estimate, one in zip(estimates, solved, strict=True)]
    assert 0.98 < min(ratios) <= max(ratios) < 1.002


def test_the_runners_up_of_series_441_rank_first():
    """Their costs are Barrera's, for a mole. At the winner's own settings they rank far lower."""
    _, estimates = around_the_best(study("series-441"))
    costs = [one.cost / 200_000 for one in estimates[:4]]
    assert costs == pytest.approx([3.206870, 3.218201, 3.228890, 3.234796], rel=3e-3)


def test_resizing_finds_a_plant_that_single_changes_miss():
    """The best has six units and takes twice as long as the first that the search meets, which has eleven."""
    result = batchopt.optimise(batchopt.Case(**growing.chain(3, 18)), runners_up=0)
    assert (len(result.design.units), result.cost.total) == (6, pytest.approx(1_358_048, rel=1e-6))

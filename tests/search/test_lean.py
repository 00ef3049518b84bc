"""The moves of `auto` for large models, tried on a small one whose optimum is known."""

import pytest

from batchopt.api import solve
from batchopt.evaluation.params import SearchParams
from batchopt.numerics.deadline import Deadline
from tests.support import study, units_of


def lean(values=None, seed=0):
    return solve(study("series-441", values), "auto", SearchParams(seed=seed, lean_from=1), Deadline())


@pytest.mark.parametrize("seed", [0, 1])
def test_it_finds_the_best_of_441_structures(seed):
    result = lean(seed=seed)
    assert units_of(result.design) == [["R-3"], ["C-4"]]
    assert result.cost.total == pytest.approx(638_690, rel=1e-4)


def test_it_meets_a_tight_horizon_on_the_schedule():
    result = lean({"costing": "scheduled", "horizon": "500 h"})
    assert result.status == "feasible"
    assert result.schedule.makespan <= 500


def test_it_reports_a_horizon_that_cannot_be_met():
    result = lean({"horizon": "50 h"})
    assert (result.status, result.cost) == ("infeasible", None)

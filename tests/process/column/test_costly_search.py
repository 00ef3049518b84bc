"""The search for recipes that are dear to run, tried on cheap ones whose optima are known."""

import numpy as np
import pytest

import batchopt
from batchopt.performance import problem
from batchopt.performance.trust_region import Effort, TrustRegion
from tests.support import study, units_of


@pytest.fixture
def costly(monkeypatch):
    monkeypatch.setattr(problem, "COSTLY", 0.0)


def test_the_trust_region_solves_hock_schittkowski_71():
    def values(w):
        a, b, c, d = x = 1 + 4 * w
        return np.array([np.log(a * d * (a + b + c) + c), x.prod() / 25 - 1, x @ x / 40 - 1, 1 - x @ x / 40])

    def jacobian(w):
        return np.transpose([(values(w + step) - values(w - step)) / 2e-6 for step in 1e-6 * np.eye(4)])

    region = TrustRegion(values, jacobian, np.array([0.0, 1, 1, 0]), (np.zeros(4), np.ones(4)))
    region.minimise(Effort(60, 1e-8))
    assert np.exp(values(region.point)[0]) == pytest.approx(17.0140173, rel=1e-6)
    assert values(region.point)[1:].min() > -1e-8


@pytest.mark.usefixtures("costly")
@pytest.mark.parametrize("seed", [0, 1])
def test_it_finds_the_best_of_441_structures(seed):
    result = batchopt.optimise(study("series-441"), seed=seed)
    assert units_of(result.design) == [["R-3"], ["C-4"]]
    assert result.cost.total == pytest.approx(638_690, rel=1e-4)


@pytest.mark.usefixtures("costly")
def test_it_meets_a_tight_horizon_on_the_schedule():
    values = {"costing": "scheduled", "horizon": "500 h"}
    result = batchopt.optimise(study("series-441", values))
    assert result.status == "feasible"
    assert result.schedule.makespan <= 500


@pytest.mark.usefixtures("costly")
def test_it_reports_a_horizon_that_cannot_be_met():
    result = batchopt.optimise(study("series-441", {"horizon": "50 h"}))
    assert (result.status, result.cost) == ("infeasible", None)

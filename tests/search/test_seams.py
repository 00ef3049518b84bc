"""An NLP back end and a search method, each added from outside the package."""

import warnings

import pytest
from scipy.optimize import Bounds, minimize

import batchopt
from batchopt.api import solve
from batchopt.evaluation.params import SearchParams
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.nlp.problem import NLPSolution
from batchopt.search.method import SearchReport
from batchopt.search.options import METHODS
from tests.support import study, units_of


class Cobyla:
    """A back end that uses no derivatives."""

    calls = 0

    def solve(self, nlp, start, budget):
        self.calls += 1
        with warnings.catch_warnings(action="ignore"):
            found = minimize(
                lambda w: nlp.finite_values(w)[0],
                start,
                method="COBYLA",
                bounds=Bounds(nlp.lower, nlp.upper),
                constraints={"type": "ineq", "fun": lambda w: nlp.finite_values(w)[1:]},
                options={"rhobeg": 0.2, "tol": 1e-6, "catol": 1e-10, "maxiter": 300},
            )
        return NLPSolution(found.x, "converged" if found.success else "limit")


def every_layout_from_the_middle(search):
    """A method: one local solve of each layout."""
    for layout in search.problem.layouts():
        search.solve([(layout, search.problem.box.start)])
    search.refine()
    return SearchReport(notes=("Every layout was tried.",))


def test_a_back_end():
    solver = Cobyla()
    result = solve(study("example-1"), "auto", SearchParams(nlp_solvers=(solver,), starts=2), Deadline())
    assert solver.calls
    assert result.cost.total == pytest.approx(540_707, rel=1e-4)


def test_a_method(monkeypatch):
    monkeypatch.setitem(METHODS, "middle", every_layout_from_the_middle)
    result = batchopt.optimise(study("series-441"), method="middle")
    assert (units_of(result.design), result.cost.total) == ([["R-3"], ["C-4"]], pytest.approx(638_690, abs=1))
    assert (result.method, result.notes) == ("middle", ("Every layout was tried.",))

"""The local solvers, on costs whose shape is known. No solver's own verdict is trusted."""

import numpy as np
import pytest
from pytest import approx

import batchopt
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.nlp.ipopt import Ipopt
from batchopt.performance.fast_recipe import FastRecipe
from batchopt.performance.local_solve import nlp_of
from tests.support import searching, settings_of, study


def priced_by(formula, low, high, start=None, parameters=()):
    """One batch, whose whole cost is a formula in a free setting, and in any other `parameters`."""
    setting = {"min": low, "max": high} | ({} if start is None else {"start": start})
    task = {"name": "t", "model": "fixed", "unit_type": "v", "time": "1 h", "size_factor": "1 L/kg"}
    task |= {"parameters": {"z": setting, **dict(parameters)}, "utility_cost": {"formula": formula}}
    return batchopt.Case(
        costing="steady",
        units=[{"name": "V", "type": "v", "volume": "1 L", "rental": "0 USD/h"}],
        products=[{"name": "P", "demand": "1 kg", "tasks": [task]}],
    )


@pytest.mark.parametrize(
    ("formula", "bounds", "best", "cost"),
    [
        ("10 - (z - 1)^2", (0, 3, 1), 3, 6),  # it starts on a maximum, where the slope is zero
        ("5 + z - 2 * sqrt(z - 2)", (0, 8, 1), 3, 6),  # it starts where the cost is NaN
        ("3 + sqrt(z)", (0, 4), 0, 3),  # the slope is infinite at the optimum
        ("20 - z", (1, 7), 7, 13),  # the solver would like to leave the bounds
        ("2 + (z^2 - 1)^2 + (z + 1)^2 / 10", (-2, 2, 1), -1, 2),  # it starts in the wrong valley
        ("1e9 * (1 + (z - 0.3)^2)", (0, 1), 0.3, 1e9),
        ("1e-6 * (1 + (ln(z) - ln(50))^2)", (1e-4, 1e6), 50, 1e-6),
    ],
)
def test_awkward_costs(formula, bounds, best, cost):
    result = batchopt.optimise(priced_by(formula, *bounds))
    assert result.status == "feasible"
    assert result.cost.total == approx(cost, rel=1e-5)
    assert settings_of(result)["t.parameters.z"] == approx(best, rel=2e-3, abs=1e-3)


def test_a_cost_that_is_nowhere_defined_is_no_design():
    result = batchopt.optimise(priced_by("sqrt(z - 10)", 0, 8))
    assert (result.status, result.cost) == ("infeasible", None)
    assert "formula" in result.reasons[0]


@pytest.fixture
def program():
    evaluator = searching(study("example-3")).evaluator
    evaluator.adopt(0, FastRecipe(evaluator.problem.recipes[0], 2))
    return evaluator.model.program(next(evaluator.problem.layouts()), np.array([20.0, 370.0]), 4800.0)


def test_derivatives_equal_finite_differences(program):
    w, step = program.start, 1e-6
    slopes = [(program.values(w + d) - program.values(w - d)) / (2 * step) for d in step * np.eye(len(w))]
    assert program.jacobian(w) == approx(np.array(slopes).T, rel=1e-4, abs=1e-7)


def test_the_hessian_equals_finite_differences(program):
    w, step, multipliers = program.start, 1e-5, np.linspace(0.1, 0.9, program.height - 1)
    changes = [program.jacobian(w + d) - program.jacobian(w - d) for d in step * np.eye(len(w))]
    expected = np.array([np.r_[1, -multipliers] @ change / (2 * step) for change in changes])
    assert program.hessian(w, multipliers) == approx(expected, rel=1e-3, abs=1e-5)


def test_ipopt_alone_reaches_the_optimum(program):
    found = Ipopt().solve(nlp_of(program, 1e-9), program.start, Deadline())
    assert program.values(found.point)[1:].min() > -1e-8
    assert program.settings(found.point) == approx([42.922, 362.813], abs=0.05)

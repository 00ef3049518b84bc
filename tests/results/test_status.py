"""The one function that decides a status."""

import math

import pytest

from batchopt.results.status import verdict


@pytest.mark.parametrize(
    ("cost", "bound", "gap", "expected"),
    [
        (None, None, 0, ("infeasible", False, None)),
        (None, 5.0, 0, ("infeasible", False, None)),
        (None, math.inf, 0, ("infeasible", True, None)),
        (100.0, None, 0, ("feasible", False, None)),
        (100.0, 99.95, 0, ("feasible", False, 99.95)),
        (100.0, 99.95, 1e-3, ("optimal", True, 99.95)),
        (100.0, 100 - 1e-8, 0, ("optimal", True, 100.0)),
        (-100.0, -100.0, 0, ("optimal", True, -100.0)),
        (100.0, 101.0, 0, ("feasible", False, None)),  # a bound that a design beats is no bound
    ],
)
def test_verdict(cost, bound, gap, expected):
    assert verdict(cost, bound, gap) == expected

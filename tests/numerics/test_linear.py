import math
from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import milp

from batchopt.numerics import linear
from batchopt.numerics.linear import solve_lp, solve_milp


def factors(random, count):
    return 10.0 ** random.uniform(-18, 18, count)


@pytest.mark.parametrize("seed", range(10))
def test_a_rescaled_covering_lp_has_its_closed_form(seed):
    random = np.random.default_rng(seed)
    prices, yields = random.uniform(1, 9, (2, 4))
    units, rows = factors(random, 4), factors(random, 2)
    matrix = np.array([-yields, np.ones(4)]) * units * rows[:, None]
    found = solve_lp(prices * units, matrix, np.array([-3, 50]) * rows, np.zeros(4), np.full(4, math.inf))
    assert found.bound == approx(3 * min(prices / yields))
    assert found.multipliers * rows == approx([min(prices / yields), 0])


@pytest.mark.parametrize("seed", range(10))
def test_a_rescaled_knapsack_equals_enumeration(seed):
    random = np.random.default_rng(seed)
    values, weights = random.uniform(1, 9, (2, 6))
    money, mass = factors(random, 2)
    best = max(values @ y for y in product((0, 1), repeat=6) if weights @ y <= 12)
    sides, bounds = (np.array([-math.inf]), np.array([12 * mass])), (np.zeros(6), np.ones(6))
    found = solve_milp(-money * values, mass * weights[None], sides, bounds, np.ones(6, bool), size=money)
    assert (found.status, found.bound / money, values @ found.point) == (
        "optimal",
        approx(-best),
        approx(best),
    )


def at_least(row, least, upper, **options):
    sides, bounds = (np.array([least]), np.array([math.inf])), (np.zeros(2), np.array(upper))
    return solve_milp(np.array([1.0, 0.0]), np.array([row]), sides, bounds, np.ones(2, bool), **options)


def test_a_tiny_entry_still_counts():
    assert at_least([1, 1e-10], 1, [1, 1e10]).bound == approx(0)


def test_rows_that_conflict_are_proved_to():
    assert at_least([1e20, 1e20], 3e20, [1, 1]).bound == math.inf


def test_a_model_error_proves_nothing(monkeypatch):
    refused = milp([1], constraints=([[1e30]], 0, 1))
    monkeypatch.setattr(linear, "milp", lambda *_, **__: refused)
    found = at_least([1, 1], 1, [1, 1])
    assert (refused.status, found.status, found.bound) == (2, "undecided", -math.inf)


@pytest.mark.parametrize("entry", [math.nan, math.inf])
def test_an_entry_that_is_no_number_proves_nothing(entry):
    assert at_least([1, entry], 3, [1, 1]).bound == -math.inf


def test_a_time_limit_proves_no_more_than_is_true():
    assert at_least([2, 3], 4, [1, 1], time_limit=0, presolve=False).bound <= 1

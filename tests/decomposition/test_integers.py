"""General integers, and the second look at nonconvex problems."""

import math
from itertools import product

import casadi as ca
import numpy as np
import pytest
from pytest import approx

from batchopt.decomposition import METHODS, Model, solve
from batchopt.errors import InputError


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("reach", [6, math.inf])
def test_the_nearest_point_of_a_lattice(method, reach):
    random = np.random.default_rng(METHODS.index(method))
    skew, target = np.eye(2) + random.uniform(-0.6, 0.6, (2, 2)), random.uniform(-3, 3, 2)
    model = Model()
    n = ca.vertcat(*(model.integer(name, -reach, reach) for name in "ab"))
    model.minimise(ca.sumsqr(skew @ (n - target)) + 1)
    listed = {n: np.sum((skew @ (n - target)) ** 2) + 1 for n in product(range(-6, 7), repeat=2)}
    solution = solve(model, method=method, ipopt=False)
    assert (solution.status, solution.objective) == ("optimal", approx(min(listed.values())))
    assert (solution.values["a"], solution.values["b"]) == min(listed, key=listed.get)


def test_a_nonconvex_search_never_tries_the_same_integers_twice():
    model = Model()
    n, x = model.integer("n", 0, 9), model.continuous("x", 0, 1)
    model.minimise(ca.sin(2 * n) + 0.05 * n + (x - 0.1 * n) ** 2)
    solution = solve(model, patience=10, ipopt=False)
    assert sorted(step.chosen for step in solution.iterations[1:]) == [
        (),
        *((f"n={k}",) for k in range(1, 10)),
    ]
    assert solution.objective == approx(min(math.sin(2 * k) + 0.05 * k for k in range(10)))


def test_no_whole_number_fits():
    model = Model()
    n = model.integer("n")
    model.constrain((n - 2.5) ** 2 <= 0.2)
    model.minimise(n)
    assert solve(model, ipopt=False).bound == math.inf
    with pytest.raises(InputError, match="give a whole number"):
        solve(model, start={"n": 2.5})
    with pytest.raises(InputError, match=r"no whole value lies between its bounds 0\.2"):
        model.integer("m", 0.2, 0.8)


def test_tangents_of_a_nonconvex_row_do_not_hide_the_optimum():
    """MINLPLib's ex1226 ended at -8.33."""
    model = Model()
    x, z = model.continuous("x", 1, 10), model.continuous("z", 1, 6)
    a, b, c = map(model.binary, "abc")
    model.constrain(8 * x - 2 * x**0.5 * z**2 + 11 * z + 2 * z**2 - 2 * z**0.5 <= 39)
    model.constrain(x - z <= 3, 3 * x + 2 * z <= 24, z == 1 + a + 2 * b + 4 * c, b + c <= 1)
    model.minimise(3 * z - 5 * x)
    assert solve(model).objective == approx(-17)


def test_a_variable_without_bounds_is_no_constant():
    """Its product passed for linear, and a local minimum for optimal."""
    model = Model()
    x, z = model.continuous("x", start=1), model.continuous("z", start=1)
    model.constrain(x * z >= 1, x >= -9, x <= 2, z >= -9, z <= 2)
    model.minimise(x + z)
    solution = solve(model, ipopt=False)
    assert solution.bound is None or solution.bound <= -18 + 1e-6


def test_integers_with_no_bounds_are_found_far_from_zero():
    model = Model()
    x, n = model.continuous("x"), model.integer("n")
    model.minimise((n - 1234.4) ** 2 + (x - n) ** 2)
    solution = solve(model, ipopt=False)
    assert (solution.objective, solution.values["n"]) == (approx(0.16), 1234)
    assert 0.1599 < solution.bound <= 0.16

    model = Model()
    x, n = model.continuous("x", 0), model.integer("n", 0)
    model.constrain(ca.log(n + 1) + ca.log(x + 1) >= 2 * math.log(1e6 + 1))
    model.minimise(n + x)
    solution = solve(model, ipopt=False)
    assert (solution.status, solution.objective) == ("optimal", approx(2e6))


@pytest.mark.parametrize("cap", [math.inf, 1e9])
def test_an_unbounded_model_is_named_as_such(cap):
    model = Model()
    x, n = model.continuous("x", 0), model.integer("n", 0, 3)
    model.constrain(*[x * (1 + n) <= cap] * (cap < math.inf))
    model.maximise(x - n**2)
    stopped = solve(model, ipopt=False).stopped
    assert (stopped == "the model seems unbounded; give bounds to x") == (cap == math.inf)


@pytest.mark.parametrize(("first", "second"), [(2, 1), (-2, -3), (2, -1), (-2, 1)])
def test_a_square_written_as_a_product_has_its_curvature(first, second):
    model = Model()
    n = model.integer("n", -3, 4)
    model.minimise((first * n) * (second * n) - 5 * n)
    solution = solve(model, ipopt=False)
    assert solution.objective == approx(min(first * second * k * k - 5 * k for k in range(-3, 5)))
    assert solution.status == ("optimal" if first * second > 0 else "feasible")


def test_a_model_that_asks_only_for_a_feasible_point():
    model = Model()
    n, x = model.integer("n", 0, 9), model.continuous("x", 0, 1)
    model.constrain(n * n + x == 16.5)
    model.minimise(0)
    solution = solve(model, ipopt=False)
    assert (solution.status, solution.values) == ("optimal", approx({"n": 4, "x": 0.5}))

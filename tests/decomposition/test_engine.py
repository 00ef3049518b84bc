import math
from itertools import product

import casadi as ca
import numpy as np
import pytest
from pytest import approx

from batchopt.decomposition import METHODS, Model, solve
from batchopt.errors import InputError


def shared_duty(seed, size=1.0):
    """Plants that share a duty at quadratic cost, and the optimum by listing every set of them."""
    generator = np.random.default_rng(seed)
    fixed, square, duty = generator.uniform(1, 9, 5), generator.uniform(0.1, 2, 5), generator.uniform(3, 9)
    model = Model()
    on = [model.binary(f"y{i}") for i in range(5)]
    loads = [model.continuous(f"x{i}", 0, 10 * size) for i in range(5)]
    model.constrain(sum(loads) == duty * size, *(x <= 10 * size * y for x, y in zip(loads, on, strict=True)))
    terms = zip(fixed, square, on, loads, strict=True)
    model.minimise(size * sum(a * y + b * (x / size) ** 2 for a, b, y, x in terms))
    sets = [np.array(chosen) for chosen in product((0, 1), repeat=5) if any(chosen)]
    return model, size * min(fixed @ y + duty**2 / (y @ (1 / square)) for y in sets)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("seed", "size"), [(0, 1.0), (1, 1e-3), (2, 1e9)])
def test_convex_problems_equal_enumeration(method, seed, size):
    model, optimum = shared_duty(seed, size)
    solution = solve(model, method=method, ipopt=False)
    assert (solution.status, solution.objective) == ("optimal", approx(optimum, rel=1e-6))
    assert all(step.bound <= optimum * (1 + 1e-7) for step in solution.iterations if step.bound is not None)
    tried = [step.chosen for step in solution.iterations]
    assert len(set(tried)) == len(tried)


def test_a_variable_may_be_held_at_zero_by_its_bounds():
    model = Model()
    x, shut, y = model.continuous("x", 0, 10), model.continuous("shut", 0, 0), model.binary("y")
    model.constrain(x + shut + 2 * y >= 3)
    model.minimise(x**2 + 4 * y)
    solution = solve(model, ipopt=False)
    assert (solution.status, solution.objective) == ("optimal", approx(1 + 4))


@pytest.mark.parametrize("method", METHODS)
def test_a_local_minimum_is_not_called_optimal(method):
    model = Model()
    x, y = model.continuous("x", -2, 2, start=1), model.binary("y")
    model.minimise((x**2 - 1) ** 2 + 0.3 * x + y)
    solution = solve(model, method=method)
    assert (solution.status, solution.bound) == ("feasible", None)
    assert solve(model, method=method, restarts=6).values["x"] < 0


def test_an_equation_pressed_on_its_concave_side_proves_nothing():
    model = Model()
    x, square = model.continuous("x", -1, 2, start=-0.9), model.continuous("square", 0, 9)
    model.constrain(square == x**2)
    model.maximise(square + model.binary("y"))
    solution = solve(model)
    assert solution.status == "feasible"
    assert solution.bound is None or solution.bound >= 5


@pytest.mark.parametrize("method", METHODS)
def test_infeasible_subproblems_are_cut_off(method):
    # Only with both binaries does the disc reach the line.
    model = Model()
    x, z = model.continuous("x"), model.continuous("z")
    a, b = model.binary("a"), model.binary("b")
    model.constrain(x**2 + z**2 <= 1 + 2 * a + 2 * b, x + z >= 3)
    model.minimise(a + b + x)
    solution = solve(model, method=method, start={"a": 0})
    assert solution.iterations[0].subproblem is None
    assert (solution.status, solution.objective) == ("optimal", approx(3.0))
    model.constrain(a + b <= 1)
    solution = solve(model, method=method, start={"a": 0})
    assert (solution.status, solution.objective, solution.bound) == ("infeasible", None, math.inf)


def test_a_maximum_has_an_upper_bound():
    model = Model()
    x, y = model.continuous("x", 1, 9), model.binary("y")
    model.constrain(x <= 2 + 7 * y)
    model.maximise(ca.log(x) - x / 5 - 0.1 * y)
    solution = solve(model)
    assert solution.status == "optimal"
    assert (solution.objective, solution.bound) == approx((math.log(5) - 1.1,) * 2, rel=1e-5)


def test_a_free_variable_at_a_smooth_minimum_is_proved():
    model = Model()
    x = model.continuous("x")
    model.minimise(ca.exp(x) - 2 * x)
    solution = solve(model)
    assert (solution.status, solution.objective) == ("optimal", approx(2 - 2 * math.log(2)))


def test_an_unbounded_problem_is_not_optimal():
    model = Model()
    model.minimise(model.continuous("x") + model.binary("y"))
    solution = solve(model)
    assert solution.status != "optimal" and solution.bound is None


def test_a_black_box_runs_only_inside_its_bounds_and_while_it_exists():
    calls = []
    model = Model()
    unit, bought = model.unit("still"), model.continuous("bought", 0, 9)
    feed, made = unit.continuous("feed", 1, 4), unit.continuous("made", 0, 9)
    unit.black_box(lambda flow: calls.append(flow) or math.sqrt(flow), [feed], [made])
    model.constrain(made + bought == 3)
    model.minimise(unit.exists + 0.1 * feed + 2 * bought)
    solution = solve(model, start={"still": 0})
    assert solution.objective == approx(1 + 0.4 + 2)
    assert min(calls) >= 1 and max(calls) <= 4


def test_a_black_box_that_fails_gives_no_answer_and_its_errors_surface():
    model = Model()
    x, z = model.continuous("x", 0, 1), model.continuous("z", 0, 1)
    model.black_box(lambda _: math.nan, [x], [z])
    model.minimise(z + model.binary("y"))
    solution = solve(model)
    assert solution.status == "infeasible" and solution.bound != math.inf
    model.black_box(lambda _: 1 / 0, [x], [z])
    with pytest.raises(ZeroDivisionError):
        solve(model)


def test_limits_end_the_search_with_a_valid_bound():
    model, optimum = shared_duty(0)
    solution = solve(model, method="gbd", start={"y0": 1}, max_iterations=2)
    assert (solution.status, solution.stopped) == ("feasible", "the iteration limit was reached")
    assert solution.bound <= optimum
    assert solve(model, time_limit=0).stopped == "time ran out"


def test_faults_in_a_model_are_named():
    model = Model()
    x, unit = model.continuous("x", 0, 1), model.unit("pump")
    faults = {
        "declared twice": lambda: model.binary("x"),
        "no value lies between": lambda: model.continuous("z", 2, 1),
        "finite bounds": lambda: unit.continuous("z", 0, math.inf),
        "not one of its variables": lambda: unit.constrain(x <= 0.5),
        "not a variable of this model": lambda: model.constrain(ca.SX.sym("w") <= x),
        "write it with": lambda: model.constrain(x + 1),
        "needs variables and an objective": lambda: solve(model),
        "did you mean 'gbd'": lambda: solve(model, method="gbd2"),
    }
    for message, action in faults.items():
        with pytest.raises(InputError, match=message):
            action()

"""Proofs hold however a convex problem's objective, rows and variables are scaled."""

import math
from itertools import product

import casadi as ca
import numpy as np
import pytest
from pytest import approx

from batchopt.decomposition import METHODS, Model, solve

SETS = [np.array(chosen) for chosen in product((0, 1), repeat=3) if any(chosen)]


class Rescaled:
    """States a problem in random units, for the parts named in `scaled`."""

    def __init__(self, seed, scaled):
        self.random, self.scaled, self.model = np.random.default_rng(seed), scaled, Model()
        self.on = [self.model.binary(f"y{i}") for i in range(3)]
        self.money = self.factor("objective")

    def factor(self, part):
        power = self.random.choice([-12, 12, *self.random.uniform(-12, 12, 4)])
        return 10.0**power if part in self.scaled else 1.0

    def variables(self, lower, upper):
        units = [self.factor("variables") for _ in self.on]
        return [self.model.continuous(f"x{i}", lower * u, upper * u) / u for i, u in enumerate(units)]

    def at_most_zero(self, *rows):
        self.model.constrain(*(self.factor("rows") * row <= 0 for row in rows))

    def minimise(self, weights, terms, fixed):
        self.model.minimise(
            self.money * (ca.dot(weights, ca.vertcat(*terms)) + ca.dot(fixed, ca.vertcat(*self.on)))
        )


def duty(problem):
    """Plants share a duty at quadratic cost, each in inverse proportion to its coefficient."""
    fixed, square, total = problem.random.uniform(1, 9, 3), problem.random.uniform(0.1, 2, 3), 7.0
    loads = problem.variables(0, problem.random.choice([10, 1e6, math.inf]))
    problem.at_most_zero(total - sum(loads), *(x - 10 * y for x, y in zip(loads, problem.on, strict=True)))
    problem.minimise(square, [x**2 for x in loads], fixed)
    return min(fixed @ y + total**2 / (y @ (1 / square)) for y in SETS)


def steep(problem):
    """Each choice earns a reward, and pushes an exponential cost up to its threshold."""
    reward, threshold = problem.random.uniform(1, 9, 3), problem.random.choice([0.5, 1, 20, 35], 3)
    levels = problem.variables(0, 100)
    problem.at_most_zero(
        1 - sum(problem.on), *(t * y - x for t, x, y in zip(threshold, levels, problem.on, strict=True))
    )
    problem.minimise(np.ones(3), [ca.exp(x) for x in levels], -reward)
    return min(np.exp(threshold * y).sum() - reward @ y for y in SETS)


def ball(problem):
    """A linear cost is least at the edge of a ball, whose radius the choices buy."""
    fixed, room, slope = problem.random.uniform(1, 9, (3, 3))
    place = problem.variables(*problem.random.choice([9, math.inf]) * np.array([-1, 1]))
    problem.at_most_zero(sum(x**2 for x in place) - ca.dot(room, ca.vertcat(*problem.on)) + 0.5)
    problem.minimise(slope / 3, place, fixed)
    return min(fixed @ y - np.linalg.norm(slope / 3) * math.sqrt(room @ y - 0.5) for y in SETS)


def check(family, scaled, seed, **options):
    problem = Rescaled(seed, scaled)
    optimum = family(problem) * problem.money
    solution = solve(problem.model, method=METHODS[seed % len(METHODS)], ipopt=False, **options)
    bounds = [solution.bound, *(step.bound for step in solution.iterations)]
    assert all(bound <= optimum + 1e-9 * abs(optimum) for bound in bounds if bound is not None)
    if solution.status == "optimal":
        assert solution.objective == approx(optimum, rel=1e-5, abs=0)
    return solution.status


PARTS = ["", "objective", "rows", "variables", "objective rows variables"]


@pytest.mark.parametrize("scaled", PARTS)
@pytest.mark.parametrize("family", [duty, steep, ball])
def test_no_bound_passes_the_optimum(family, scaled):
    statuses = [check(family, scaled, seed) for seed in range(5)]
    assert statuses.count("optimal") >= (3 if "variables" in scaled else 5)


@pytest.mark.parametrize("limit", [{"max_iterations": 1}, {"max_iterations": 2}, {"time_limit": 0}])
@pytest.mark.parametrize("family", [duty, steep, ball])
def test_a_limit_proves_nothing_false(family, limit):
    for seed in range(5, 10):
        check(family, PARTS[-1], seed, **limit)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("start", [None, {"y": 1}, {"y": 0}])
def test_a_steep_cut_hides_no_better_choice(method, start):
    model = Model()
    x, y, z = model.continuous("x", 0, 100), model.binary("y"), model.binary("z")
    model.constrain(x >= 20 * y, y + z <= 1)
    model.minimise(ca.exp(x) + 10 - 5 * y - 3 * z)
    solution = solve(model, method=method, start=start)
    assert (solution.status, solution.objective) == ("optimal", approx(8))


def test_a_big_m_that_is_switched_off_lets_nothing_through():
    model = Model()
    a, b, y = model.continuous("a", 0, 9), model.continuous("b", 0, 9), model.binary("y")
    model.constrain(a + b <= 1e12 * y)
    model.minimise((a - 2) ** 2 + (b - 2) ** 2 + 5 * y)
    solution = solve(model, start={"y": 0, "a": 2, "b": 2})
    assert (solution.status, solution.objective) == ("optimal", approx(5))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("least", [0, 4])
def test_a_smooth_minimum_of_a_free_variable_is_proved(method, least):
    model = Model()
    x, y, z = model.continuous("x"), model.binary("y"), model.binary("z")
    model.minimise((x - 3 - y) ** 2 + y + 2 * z + least)
    solution = solve(model, method=method)
    assert (solution.status, solution.objective) == ("optimal", approx(least, abs=1e-9))

"""What the engine does for large models, tried on small ones whose optima can be listed."""

from itertools import product

import casadi as ca
import numpy as np
import pytest
from pytest import approx

from batchopt.decomposition import Model, run, separable, solve, subproblem


@pytest.fixture(autouse=True)
def _all_models_are_large(monkeypatch):
    monkeypatch.setattr(run, "_MANY", 0)
    monkeypatch.setattr(subproblem, "_LARGE", 0)
    monkeypatch.setattr(separable, "_LONG", 2)


@pytest.mark.parametrize("seed", range(4))
def test_plants_that_may_be_shut_share_a_duty(seed):
    """A shut plant still pays its cost at no load, which a perspective cut must not lose or double."""
    random = np.random.default_rng(seed)
    fixed, square, best = random.uniform(1, 9, 5), random.uniform(0.1, 2, 5), random.uniform(0, 1, 5)
    model, cost, loads = Model(), 0, []
    for i in range(5):
        on, load = model.binary(f"y{i}"), model.continuous(f"x{i}", 0)
        model.constrain(load <= 20 * on)
        cost, loads = cost + fixed[i] * on + square[i] * (load - best[i]) ** 2, [*loads, load]
    model.constrain(sum(loads) == 9)
    model.maximise(-cost)
    sets = [np.array(chosen) for chosen in product((0, 1), repeat=5) if any(chosen)]
    least = min(
        fixed @ y + (1 - y) @ (square * best**2) + (9 - y @ best) ** 2 / (y @ (1 / square)) for y in sets
    )
    solution = solve(model)
    assert (solution.status, solution.objective) == ("optimal", approx(-least))
    assert all(step.bound >= -least * (1 + 1e-7) for step in solution.iterations if step.bound is not None)
    assert len(solution.values) == len(model.variables) == 10


def test_the_sparse_solver_shows_a_subproblem_to_be_infeasible():
    model = Model()
    x = ca.vertcat(*(model.continuous(f"x{i}", -9, 9) for i in range(4)))
    n = model.integer("n", 0, 20)
    model.constrain(ca.sumsqr(x) <= n, ca.sum1(x) == 5)
    model.minimise(n)
    solution = solve(model, start={"n": 1})
    assert solution.iterations[0].subproblem is None
    assert (solution.status, solution.objective) == ("optimal", 7)

"""The examples of Diwekar, Grossmann and Rubin (1992)."""

import pickle
import runpy

import pytest
from pytest import approx

from batchopt.decomposition import METHODS, solve
from tests.support import STUDIES


def build(study, *arguments):
    return runpy.run_path(str(STUDIES / study / "run.py"))["build"](*arguments)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("start", [None, {"y2": 1, "y3": 1}])
def test_ex1_is_proved(method, start):
    solution = solve(build("ex1"), method=method, start=start, ipopt=False)
    assert solution.status == "optimal"
    assert (solution.objective, solution.bound) == approx((3.5, 3.5), rel=1e-6)
    assert [solution.values[name] for name in ("y1", "y2", "y3", "x1", "x2")] == approx([0, 1, 0, 1, 1])


def test_ex1_follows_the_published_iterations():
    solution = pickle.loads(pickle.dumps(solve(build("ex1"))))
    assert list(solution.table["subproblem"]) == approx([2.53235, 3.5], abs=1e-5)
    assert list(solution.table["master"]) == approx([3.3956, 3.7715], abs=1e-4)
    assert list(solution.table["chosen"]) == ["(relaxed)", "y2"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("black_boxes", [False, True])
def test_two_reactors(method, black_boxes):
    solution = solve(build("two-reactors", black_boxes), method=method, start={"y2": 1}, ipopt=False)
    assert [step.subproblem for step in solution.iterations] == approx([107.3764, 99.2396], abs=1e-4)
    assert (solution.values["v1"], solution.values["x"]) == approx((3.5142, 13.4280), abs=1e-3)
    assert solution.suboptimised == {"y1": approx(22.9495, abs=1e-4)}
    assert (solution.status, solution.bound) == ("feasible", None)
    assert (solution.simulations > 0) == black_boxes


@pytest.mark.parametrize("method", ["oa-ap", "hybrid-1", "hybrid-2"])
@pytest.mark.parametrize("start", [None, *({"flash": f, "column": c} for f in (0, 1) for c in (0, 1))])
def test_flash_and_column_from_every_start(method, start):
    solution = solve(build("flash-column"), method=method, start=start, ipopt=False)
    assert (solution.status, solution.bound) == ("feasible", None)
    profits = {(): 0.0, ("flash",): 470.130, ("column",): 477.879, ("flash", "column"): 510.081}
    assert solution.objective == approx(510.081, abs=1e-3)
    assert all(step.subproblem == approx(profits[step.chosen], abs=1e-3) for step in solution.iterations)

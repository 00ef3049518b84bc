"""The column's Newton step, its fronts, and its fast model."""

import casadi as ca
import numpy as np
import pytest

from batchopt.process.column import cut_function
from batchopt.process.column.equations import equations_for
from batchopt.process.column.profile import ProfileSolver
from batchopt.process.column.short_runs import ShortRuns
from batchopt.process.column.stage_model import ColumnForm, Given
from batchopt.process.column.trays import trays
from batchopt.process.recipe import Recipe
from batchopt.process.thermodynamics import PhaseEquilibrium
from tests.process.column.stills import AROMATICS, antoine, chemistry_of, still, streams, volatile

WIDE = {
    name: antoine(6.9, slope, 220) | {"uniquac": {"r": r, "q": q}}
    for name, slope, r, q in (("A", 1200, 10, 8.0), ("B", 2000, 11, 8.8), ("C", 2100, 3, 2.4))
}
PAIRS = {"A": {"B": "-100 K"}, "B": {"A": "-150 K"}, "C": {"A": "-50 K", "B": "150 K"}}
CHARGE = {"A": 10, "B": 40, "C": 50}


def non_ideal(**keys):
    return still(WIDE, CHARGE, {"distilled": 0.7}, case={"thermodynamics": {"interactions": PAIRS}}, **keys)


def fast_model(case):
    """The values and the Jacobian as functions, and the start."""
    recipe = Recipe(case, case.products[0])
    compiled = recipe.compiled(0)
    x = recipe.vector({name: setting.values for name, setting in recipe.decisions.items()})
    return lambda x: compiled.function(x).values, lambda x: compiled.function(x).jacobian, x


@pytest.mark.parametrize("damping", [0.0, 0.3])
@pytest.mark.parametrize("form", [ColumnForm(1), ColumnForm(7), ColumnForm(30, 0.01)], ids=str)
@pytest.mark.parametrize("model", ["raoult", "uniquac"])
def test_the_sweep_gives_the_step_of_a_dense_solve(model, form, damping):
    mixture = PhaseEquilibrium(chemistry_of(non_ideal(stages=3, reflux=1)), model)
    solver, moles = ProfileSolver(equations_for(mixture, form)), np.array([0.004, 0.4, 0.5])
    solver.conditions[-3:] = 0.0, 4.0, 1e5
    solver.solve(np.log(moles), jacobian=False)

    given = Given(mixture)
    stages = trays(given, form)
    jacobians = [ca.jacobian(stages.residual, symbol) for symbol in (stages.unknowns, given.vector)]
    swept = ca.vertcat(stages.step, stages.slopes) @ stages.changes[:, 3:]
    function = ca.Function(
        "both", [stages.unknowns, given.vector, given.damping], [stages.residual, *jacobians, swept]
    )
    unknowns = solver.unknowns + 0.01 * np.random.default_rng(0).normal(size=len(solver.unknowns))
    point = np.r_[np.log(moles), np.log(moles.sum() - form.holdup), 0.0, 4.0, np.log(1e5)]
    residual, matrix, by_given, found = (part.full() for part in function(unknowns, point, damping))
    expected = -np.linalg.solve(matrix + damping * np.eye(len(matrix)), np.hstack([residual, by_given]))
    assert pytest.approx(expected, rel=1e-6, abs=1e-8) == found.T


def test_a_profile_that_folds_is_found_beyond_the_fold():
    left = streams(non_ideal(stages=12, reflux=4))["outlet"]
    assert left.sum() == pytest.approx(30)
    assert left[0] < 1e-6


@pytest.mark.parametrize("stages", [80, 200])
def test_fronts_cross_a_tall_column(stages):
    components = {name: antoine(6.9, 1000 + 800 * i / 3, 220) for i, name in enumerate("ABC")}
    case = still(components, dict.fromkeys("ABC", 10), {"distilled": 0.6}, stages=stages, reflux=3)
    left = streams(case)["outlet"]
    # So many stages pinch at the still, where their number no longer matters.
    fewer = still(components, dict.fromkeys("ABC", 10), {"distilled": 0.6}, stages=25, reflux=3)
    assert left == pytest.approx(streams(fewer)["outlet"], abs=1e-4)


def profile(components, refluxes):
    reflux = {"min": 0, "max": 50, "steps": len(refluxes), "start": refluxes}
    charge = {"L": {"min": "10 mol", "max": "90 mol", "start": "50 mol"}, "H": 50}
    boiled = {"min": 0.5, "max": 3, "start": 2.5}
    return still(components, charge, {"boiled": boiled}, stages=4, reflux=reflux, holdup=0.01)


@pytest.mark.parametrize("components", [volatile(L=2.9, H=1), AROMATICS], ids=["constant", "raoult"])
def test_short_runs_give_what_the_integrator_gives(components, monkeypatch):
    solved, solve = [], ShortRuns.solve
    monkeypatch.setattr(ShortRuns, "solve", lambda *given: solved.append(solve(*given)) or solved[-1])
    case = profile(components, [2, 9, 0, 30, 4])
    values, jacobian, x = fast_model(case)
    short = values(x), jacobian(x)
    assert {bool(run) for run in solved} == {True, False}  # the run with no reflux is a long one

    monkeypatch.setattr(cut_function.CutFunction, "_short", None)
    values, jacobian, x = fast_model(case)
    assert short[0] == pytest.approx(values(x), rel=1e-7, abs=1e-9)
    assert short[1] == pytest.approx(jacobian(x), rel=1e-4, abs=1e-6)


def test_a_fine_profile_is_all_short_runs(monkeypatch):
    runs, solve = [], ProfileSolver.solve
    monkeypatch.setattr(ProfileSolver, "solve", lambda *given: runs.append(1) or solve(*given))
    _, jacobian, x = fast_model(profile(volatile(L=2.9, H=1), [3.0] * 200))
    assert np.isfinite(jacobian(x)).all()
    assert len(runs) == 1  # the first profile; every step of reflux is a short run


def test_a_component_that_is_absent_has_a_derivative():
    components = volatile(A=900, B=8, C=4, D=2, E=1)
    charge = dict.fromkeys("BCDE", 20) | {"C": {"min": "0 mol", "max": "9 mol", "start": "0 mol"}, "A": 1e-9}
    values, jacobian, x = fast_model(still(components, charge, {"distilled": 0.6}, stages=6, reflux=3))
    assert jacobian(x)[:, 0] == pytest.approx((values(x + 1e-4) - values(x)) / 1e-4, rel=2e-3, abs=1e-5)

"""Recipes with corners, jumps and several optima, against closed forms and published values."""

import math

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

import batchopt
from batchopt.api import solve
from batchopt.evaluation.params import SearchParams
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.nlp.trust_region import TrustRegion
from tests.performance.test_solvers import priced_by
from tests.support import settings_of, shared, study


def growth(power):
    """A dissolved solute that comes out at the rate 2 (c - 0.5)^power, from 2 mol/L."""
    task = {"name": "grow", "model": "reactor", "unit_type": "r", "temperature": "300 K", "setup_time": "1 h"}
    task |= {"charge": {"D": "2 mol", "S": "1 L"}, "time": {"min": "0.05 h", "max": "20 h", "start": "15 h"}}
    task["reactions"] = [{"equation": "D -> X", "rate": {"formula": f"2 * max(D - 0.5, 0)^{power}"}}]
    return batchopt.Case(
        costing="steady",
        units=[{"name": "R", "type": "r", "volume": "1 L", "rental": "1 USD/h"}],
        components={
            "D": {"phase": "dissolved"},
            "X": {"phase": "dissolved"},
            "S": {"molar_volume": "1 L/mol"},
        },
        products=[{"name": "X", "component": "X", "demand": "1 mol", "tasks": [task]}],
    )


@pytest.mark.parametrize("power", [0.5, 1.5])
def test_a_power_of_a_corner(power):
    def cost(hours):
        left = max(1.5 ** (1 - power) - 2 * (1 - power) * hours, 0) ** (1 / (1 - power))
        return (1 + hours) / (1.5 - left)

    best = minimize_scalar(cost, bounds=(0.05, 2), options={"xatol": 1e-9})
    result = batchopt.optimise(growth(power))
    assert result.cost.total == approx(best.fun, rel=1e-6)
    assert not result.notes


@pytest.mark.parametrize(
    ("formula", "best", "cost"),
    [("10 - z + 3 * max(z - 2, 0)", 2, 8), ("4 + abs(z - 1.3)", 1.3, 4), ("9 - min(z, 6 - 2 * z)", 2, 7)],
)
def test_an_optimum_on_a_corner_of_the_plant(formula, best, cost):
    result = batchopt.optimise(priced_by(formula, 0, 5))
    assert (result.cost.total, settings_of(result)["t.parameters.z"]) == approx((cost, best), rel=1e-5)


def test_a_limit_has_a_marginal_value_beside_a_corner():
    """The cost is 20 - 2 y + |z - y|, so z follows y along the corner, and y is worth 2 at its bound."""
    result = batchopt.optimise(priced_by("20 - 2 * y + abs(z - y)", 0, 5, None, {"y": {"min": 0, "max": 3}}))
    assert result.cost.total == approx(14, rel=1e-5)
    assert list(result.limits.marginal) == approx([2], rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_profile_switches_at_the_best_step(seed):
    """Denbigh's reactions, whose yield in ten steps is 0.6404553."""
    case = batchopt.load(shared("faults/search/denbigh.toml"))
    assert 1000 / batchopt.optimise(case, seed=seed).cost.total == approx(0.6404553, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "cost"), [("power-law-growth", 91_114.97), ("fermenter", 3_006.42), ("jacket-profile", 75.16)]
)
def test_known_optima(name, cost):
    result = batchopt.optimise(batchopt.load(shared(f"faults/search/{name}.toml")))
    assert result.cost.total == approx(cost, rel=2e-5)


class AfterACost(Deadline):
    """It expires so many reports of progress after the first that shows a cost."""

    def __init__(self, reports):
        super().__init__()
        self.left, self.shown = reports, math.inf

    def __call__(self, progress):
        if progress.best_cost is not None and self.left >= 0:
            self.shown, self.left = progress.best_cost, self.left - 1
        if self.left < 0:
            self._end = 0.0


@pytest.mark.parametrize("reports", [0, 2])
@pytest.mark.parametrize("name", ["fermenter", "runaway-jacket", "jacket-profile"])
def test_a_cost_that_was_shown_is_returned(name, reports):
    case, stop = batchopt.load(shared(f"faults/search/{name}.toml")), AfterACost(reports)
    result = solve(case, "auto", SearchParams(), stop, progress=stop)
    assert stop.expired
    assert result.cost.total <= stop.shown * 1.001


def test_a_solve_that_stops_short_is_named():
    params = SearchParams(nlp_solvers=(TrustRegion(runs=1, radius=1e-3),))
    assert any(
        "did not converge" in note for note in solve(study("example-1"), "auto", params, Deadline()).notes
    )
    assert not any("converge" in note for note in batchopt.optimise(study("example-1")).notes)


def test_a_solve_that_ends_at_the_edge_of_a_formula_is_named():
    """The cost falls all the way to z = 2, where it stops being defined."""
    result = batchopt.optimise(priced_by("9 - z + 1e-9 * ln(2 - z)", 0, 5))
    assert result.cost.total == approx(7, rel=1e-4)
    assert any("did not converge" in note for note in result.notes)


@pytest.mark.parametrize("ipopt", [False, True])
def test_only_its_option_loads_ipopt(monkeypatch, ipopt):
    """The first back end is held back, so that none of its solves converges."""
    asked, has = [], ca.has_nlpsol
    monkeypatch.setattr(ca, "has_nlpsol", lambda name: asked.append(name) or has(name))
    monkeypatch.setattr("batchopt.search.options.TrustRegion", lambda: TrustRegion(runs=1, radius=1e-3))
    result = batchopt.optimise(study("example-1"), ipopt=ipopt)
    assert bool(asked) == ipopt
    assert np.isclose(result.cost.total, 540_707, rtol=1e-5) == ipopt


def boiling():
    """The condenser's duty jumps from nothing at the bubble point, so only short, cool batches meet it."""
    antoine = {"equation": "antoine", "coefficients": [8.08097, 1582.271, 239.726]}
    antoine |= {"pressure_unit": "mmHg", "temperature_unit": "degC"}
    reaction = {"equation": "A -> P", "k": "0.3 1/h", "reference_temperature": "330 K"}
    task = {"name": "r", "model": "reactor", "unit_type": "r", "adiabatic": True, "reflux": True}
    task |= {"charge": {"A": "2 mol", "S": "1 L"}, "heat_capacity": "2 kJ/L/K", "feed_temperature": "320 K"}
    task |= {"pressure": {"min": "0.5 bar", "max": "3 bar"}, "time": {"min": "0.5 h", "max": "24 h"}}
    task["reactions"] = [reaction | {"activation_temperature": "6000 K", "heat": "-150 kJ/mol"}]
    task["limits"] = [{"quantity": "condenser_duty", "max": "60 kJ/h"}]
    components = {name: {"phase": "dissolved", "volatility": 0} for name in "AP"}
    return batchopt.Case(
        costing="steady",
        units=[{"name": "R", "type": "r", "volume": "4 m3", "rental": "150 USD/h"}],
        components=components | {"S": {"molar_volume": "0.1 L/mol", "vapour_pressure": antoine}},
        products=[{"name": "P", "component": "P", "demand": "100 kmol", "tasks": [task]}],
    )


@pytest.mark.parametrize("options", [{"seed": 1}, {"seed": 2}, {"ipopt": True}], ids=str)
def test_a_limit_with_a_jump_is_met(options):
    by_hand = batchopt.evaluate(
        boiling(), {"products": {"P": {"settings": {"r.pressure": "3 bar", "r.time": "0.75 h"}}}}
    )
    assert batchopt.optimise(boiling(), **options).cost.total <= by_hand.cost.total * 1.05


@pytest.mark.parametrize("costing", ["steady", "scheduled"])
def test_a_horizon_that_keeps_a_fill_out_of_reach_is_named(costing):
    """The fill needs a conversion of 50 %, and so 3.5 h a batch: over 100 h in all."""
    react = {"name": "r", "model": "reactor", "unit_type": "r", "temperature": "300 K"}
    react |= {"charge": {"A": "1 mol", "S": "1 L"}, "time": {"min": "0.1 h", "max": "48 h"}}
    react["reactions"] = [{"equation": "A -> P", "k": "0.2 1/h"}]
    dry = {"name": "d", "model": "fixed", "unit_type": "d", "time": "0.1 h", "size_factor": "1 L/mol"}
    case = batchopt.Case(
        costing=costing,
        horizon="90 h",
        storage={"policy": "NIS"},
        units=[
            {"name": "R", "type": "r", "volume": "1000 L", "rental": "1 USD/h"},
            {"name": "D", "type": "d", "volume": "1000 L", "rental": "1 USD/h", "min_fill": 0.5},
        ],
        components={
            "A": {"phase": "dissolved"},
            "P": {"phase": "dissolved"},
            "S": {"molar_volume": "1 L/mol"},
        },
        products=[{"name": "P", "component": "P", "demand": "15 kmol", "tasks": [react, dry]}],
    )
    assert any(reason.startswith("horizon") for reason in batchopt.optimise(case).reasons)

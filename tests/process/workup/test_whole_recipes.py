"""The work-up models in a row: balances and derivatives, and with schedules, recycles and fits."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import batchopt
from batchopt.process.recipe import Recipe
from batchopt.process.summary import scalars_of
from tests.process.workup.recipes import COOL, DRY, FILTER, GROW, STILL, case_of, cut, solubility, until


def free(low, high, unit=""):
    return {"min": f"{low} {unit}", "max": f"{high} {unit}"}


@pytest.fixture(scope="module")
def recipe():
    """Every model, with ranges in which each of its branches is taken."""
    boil = {
        "charge": {"I": "100 kg", "heavy": "400 kg"},
        "time": free(1, 3, "h"),
        "boilup": free(0, 900, "mol/h"),
    }
    boil |= {"take_off": {"heavy": free(0, 1)}, "heating_medium": "420 K", "pressure": free(0.5, 1, "bar")}
    boil["reactions"] = [{"equation": "2 I -> P", "k": "0.6 1/h", "orders": {"I": 1}}]
    extract = {"model": "extract", "solvent": {"light": free(150, 400, "L")}, "stages": 2}
    extract["partition"] = {"P": free(5, 20), "I": free(0, 2)}
    cuts = [
        cut("strip", until("still_amount", falls_to=free(300, 450, "L")), pressure=free(0.3, 1, "bar")),
        cut("chase", until("still_mass_fraction", "light", falls_to=free(0.005, 0.1)), make_up="heavy"),
    ]
    grow = {key: GROW[key] for key in ("model", "seed", "shape_factor", "growth")} | {
        "cooling_medium": "260 K"
    }
    grow |= {"nucleation": {"k": free(1e9, 1e11, "1/kg/h"), "order": 2}, "must_dissolve": False}
    grow["periods"] = [
        {"temperature": free(280, 300, "K"), "ramp": free(5, 40, "K/h")},
        {"time": free(1, 3, "h"), "dose": {"light": free(0, 50, "kg")}},
    ]
    wash = {"wash": {"light": free(1, 200, "L")}, "displacement": free(0, 1), "moisture": free(0.05, 0.6)}
    dry = DRY | {"residual": free(0.001, 0.3)}
    mixture = {"nrtl": [{"pair": ["light", "heavy"], "b": ["200 K", "-40 K"], "alpha": 0.3}]}
    case = case_of(boil, extract, STILL | {"cuts": cuts}, grow, FILTER | wash, dry, thermodynamics=mixture)
    return Recipe(case, case.products[0])


def ranges(recipe):
    return np.array([(setting.min, setting.max) for setting in recipe.decisions.values()]).T


@pytest.mark.parametrize("seed", range(12))
def test_mass_is_conserved_and_never_negative(recipe, seed):
    run = recipe.simulate(np.random.default_rng(seed).uniform(*ranges(recipe)))
    masses = np.array([data.molar_mass for data in recipe.case.components.values()])
    for task, streams in run.balances.items():
        kg = {name: masses * moles for name, moles in streams.items()}
        lost = kg["inlet"] + kg["added"] - kg["wasted"] - kg["removed"] - kg["outlet"]
        assert abs(lost.sum() if task == "t1" else lost).max() < 1e-7, task
        assert min(map(min, kg.values())) > -1e-7, task


def test_the_fast_model_has_the_values_and_the_slopes_of_the_accurate_one(recipe):
    low, high = ranges(recipe)
    x, way = low + 0.4 * (high - low), (high - low) * np.random.default_rng(0).uniform(-1, 1, len(low))
    fast = recipe.compiled(2).function(x)
    ahead, here, behind = (
        np.array(scalars_of(recipe.simulate(x + s * way).summary)) for s in (1e-4, 0, -1e-4)
    )
    sizes = abs(here) + 1e-3
    assert (abs(fast.values - here) / sizes).max() < 1e-3
    assert (abs(fast.jacobian @ way - (ahead - behind) / 2e-4) / sizes).max() < 5e-3
    bend = way @ fast.hessian(1 / sizes) @ way
    assert bend == approx((ahead - 2 * here + behind) @ (1 / sizes) / 1e-8, rel=0.02)


def test_a_schedule_frees_the_crystalliser_once_the_last_load_has_been_filtered():
    case = case_of(COOL, FILTER | {"loads": 2, "time": "1 h"}, storage={"policy": "NIS"})
    result = batchopt.optimise(case.with_values({"costing": "scheduled"}))
    rows = [row for row in result.schedule.operations if row.batch == 1]
    (work,) = (row for row in rows if (row.unit, row.activity) == ("U2", "process"))
    assert max(row.end for row in rows if row.unit == "U1") == approx(work.end - 1)


def test_a_new_filter_is_bought_with_an_area_that_grows_with_its_volume():
    """Thin cakes are quickest, so the crystalliser is the smallest, and the horizon sets the area."""
    offer = {"volume": free(10, 9000, "L"), "coefficient": "1 USD", "exponent": 0.6}
    keys = {key: value for key, value in case_of(COOL, FILTER).to_dict().items() if key != "units"}
    keys["catalogue"] = [offer | {"type": "t1"}, offer | {"type": "t2", "area": {"formula": "volume / 100"}}]
    result = batchopt.size(batchopt.Case(**keys, horizon="0.1 h", storage={"policy": "NIS"}))
    hours = 1e-3 * 0.441 * 1e9 * 90 / 2 / 1e5 / 3600  # for the stated 585 L, on 1 m²
    made = 90 + 10 * 72 / 513
    area = math.sqrt(1000 / made * hours * 10 / 585 / 0.1)
    assert result.cost.total == approx(10**0.6 + (100 * area) ** 0.6, rel=1e-4)


def test_mother_liquor_goes_round():
    """A dry cake takes no liquor, so half of it comes back: 2.5 kg of I return for each 2.5 that leave."""
    cool = COOL | {"charge": COOL["charge"] | {"heavy": {"up_to": "500 kg"}}, "must_dissolve": False}
    case = case_of(cool, FILTER | {"moisture": 0, "rest_to": {"task": "t1", "share": 0.5}})
    run = Recipe(case, case.products[0]).simulate([])
    assert run.made == approx(100 + 5 - 10)
    assert run.balances["t1"]["inlet"] == approx((0, 250 / 0.05, 5 / 0.2, 5 / 0.1))


def test_a_cakes_resistance_and_a_solubility_are_fitted():
    """The runs come from the formulas in the manual, with 3e9 m/kg and with 25 g/kg at 280 K."""
    kelvins, drops = [280, 290, 300, 310], [0.5, 1, 2, 1]
    dissolved = [500 * solubility(t) * 1.25 ** ((1 / t - 1 / 350) / (1 / 280 - 1 / 350)) for t in kelvins]
    solids = 100 - np.array(dissolved)
    filtrate = (585 - 2 * solids / 1.25) / 1000
    runs = {"Run": [1, 2, 3, 4], "t1.temperature [K]": kelvins, "pressure_drop [bar]": drops, "area [m2]": 1}
    runs["duration [s]"] = 1e-3 * filtrate * 3e9 * solids / 2 / (1e5 * np.array(drops))
    runs["amount of P in waste [kg]"] = dissolved
    paths = ["cake_resistance", "components.P.solubility.value.1"]
    errors = {"duration": "1 s", "amount of P in waste": "0.1 kg"}
    case = case_of(COOL, FILTER | {"moisture": 0}, fit={"task": "t2", "parameters": paths, "errors": errors})
    found = batchopt.fit(case, pd.DataFrame(runs)).parameters
    assert [found[path].value for path in paths] == approx([3e9, 0.025], rel=1e-5)
    assert all(math.isfinite(found[path].standard_error) for path in paths)

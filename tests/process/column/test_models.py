"""The column models against closed forms, balances and a dynamic model of the trays."""

import numpy as np
import pytest
from scipy.optimize import brentq

import batchopt
from batchopt.process.recipe import Recipe
from tests.process.column.stills import (
    AROMATICS,
    UNIT,
    boiling_point,
    course,
    dynamic_column,
    still,
    streams,
    until,
    volatile,
)

THREE, CHARGE = volatile(A=5, B=2, C=1), {"A": 20, "B": 50, "C": 30}
HALF = {"L": 50, "H": 50}


@pytest.mark.parametrize("keys", [{"stages": 6, "reflux": 0}, {"method": "rayleigh"}])
def test_zero_reflux_is_rayleighs_equation(keys):
    logs = np.log(streams(still(THREE, CHARGE, {"distilled": 0.7}, **keys))["outlet"] / [20, 50, 30])
    assert logs / logs[2] == pytest.approx([5, 2, 1], rel=1e-6)


def test_great_reflux_is_fenskes_equation():
    path = course(still(volatile(L=1.5, H=1), HALF, {"distilled": 0.01}, stages=7, reflux=1e8))
    odds = path["L in distillate [mol/mol]"][0] / path["H in distillate [mol/mol]"][0]
    assert odds == pytest.approx(1.5**7, rel=1e-6)


def test_many_stages_pinch_at_the_still():
    # The operating line meets the equilibrium curve at x = 0.2, y = 1/3: xD = 3 y - 2 x.
    path = course(still(volatile(L=2, H=1), {"L": 20, "H": 80}, {"distilled": 0.5}, stages=100, reflux=2))
    assert path["L in distillate [mol/mol]"][0] == pytest.approx(0.6, abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_cuts_and_residue_equal_the_charge(seed):
    rng = np.random.default_rng(seed)
    names, keys = (
        "ABCDEFG"[: rng.integers(3, 8)],
        {"reflux": rng.uniform(0, 9), "stages": int(rng.integers(2, 25))},
    )
    alphas = [*sorted(np.exp(rng.uniform(0, 6, len(names) - 1)), reverse=True), 0]
    charge = dict(zip(names, rng.uniform(1, 30, len(names)), strict=True))
    boilable = 1 - charge[names[-1]] / sum(charge.values())
    ends = np.sort(rng.uniform(0, 0.9 * boilable, 2))
    cuts = [{"distilled": ends[0], "to": "recycle"}, {"distilled": ends[1]}]
    if seed % 2:
        keys["holdup"] = 0.01
    elif seed % 4:
        keys["method"], cuts = "shortcut", [cut | {"keys": ["A", names[-2]]} for cut in cuts]
    flows = streams(still(volatile(**dict(zip(names, alphas, strict=True))), charge, *cuts, **keys))
    parts = np.array([flows[key] for key in ("removed", "wasted", "outlet")])
    assert parts.sum(axis=0) == pytest.approx(list(charge.values()), rel=1e-12)
    assert parts.min() >= 0
    assert parts.sum(axis=1).cumsum()[:2] / parts.sum() == pytest.approx(ends, rel=1e-8)


@pytest.mark.parametrize(("holdup", "tolerance"), [(1e-4, 0.003), (0.02, 0.1), (0.1, 0.6)])
def test_holdup_follows_a_dynamic_column(holdup, tolerance):
    alphas = np.array([5, 2, 1])
    left = dynamic_column(lambda x: alphas / (alphas @ x), [20, 50, 30], 6, holdup, 4, 0.6)
    found = streams(still(THREE, CHARGE, {"distilled": 0.6}, stages=6, reflux=4, holdup=holdup))["outlet"]
    assert found == pytest.approx(left, abs=tolerance)


def test_holdup_takes_the_light_component_from_the_still():
    # At total reflux one tray of 10 mol holds the still's vapour: 90 x + 10 y = 50, with y = 3x/(1 + 2x).
    x = brentq(lambda x: 90 * x + 30 * x / (1 + 2 * x) - 50, 0, 1)
    case = still(volatile(L=3, H=1), HALF, {"distilled": 0.01}, stages=2, reflux=1e9, holdup=0.1)
    assert course(case)["L in distillate [mol/mol]"][0] == pytest.approx(9 * x / (1 + 8 * x), rel=1e-7)


@pytest.mark.parametrize(
    ("end", "read"),
    [
        (until("still_temperature", rises_to="375 K"), lambda p: p["still temperature [K]"] / 375),
        (until("top_temperature", rises_to="365 K"), lambda p: p["top temperature [K]"] / 365),
        (until("still_amount", falls_to="30 L"), lambda p: (p["L [mol]"] + p["H [mol]"]) / 30),
        (until("still_amount", "L", falls_to="1 kg"), lambda p: 0.078 * p["L [mol]"]),
        (until("recovery", "L", rises_to=0.9), lambda p: p["L [mol]"] / 5),
        (until("still_concentration", "H", rises_to="0.8 mol/L"), lambda p: p["H [mol]"] / p["L [mol]"] / 4),
        (
            until("still_mass_fraction", "L", falls_to=0.2),
            lambda p: 4 * 78 * p["L [mol]"] / 92 / p["H [mol]"],
        ),
        (
            until("distillate_mole_fraction", "L", falls_to=0.6),
            lambda p: p["L in distillate [mol/mol]"] / 0.6,
        ),
        (
            until("distillate_mass_fraction", "H", rises_to=92 / 170),
            lambda p: 2 * p["H in distillate [mol/mol]"],
        ),
        ({"boiled": 1.2}, lambda p: p["distilled [mol]"] / 40),
    ],
)
def test_each_ending_stops_at_its_mark(end, read):
    components = {name: AROMATICS[name] | {"molar_mass": f"{m} g/mol"} for name, m in (("L", 78), ("H", 92))}
    assert read(course(still(components, HALF, end, stages=5, reflux=2)))[-1] == pytest.approx(1, rel=1e-7)


def test_a_mark_that_is_passed_gives_an_empty_cut():
    case = still(AROMATICS, HALF, until("still_temperature", rises_to="300 K"), stages=5, reflux=2)
    assert streams(case)["outlet"] == pytest.approx([50, 50])


@pytest.mark.parametrize(
    ("components", "end"),
    [(AROMATICS, until("still_temperature", rises_to="400 K")), (volatile(L=2, H=0), {"distilled": 0.6})],
)
def test_an_end_beyond_dryness_is_infeasible(components, end):
    result = batchopt.evaluate(still(components, HALF, end, stages=3, reflux=1))
    assert result.status == "infeasible"
    assert "cut cut1" in result.reasons[0]


def test_cuts_out_of_order_are_infeasible():
    free = {"min": 0.1, "max": 0.9}
    cuts = {"distilled": free | {"start": 0.6}}, {"distilled": free | {"start": 0.4}}
    assert "cut cut2" in batchopt.evaluate(still(THREE, CHARGE, *cuts, stages=3, reflux=1)).reasons[0]


@pytest.mark.parametrize(("phase", "share"), [("liquid", 0.5), ("solid", 1.0)])
def test_what_is_dissolved_raises_the_boiling_point_and_a_solid_does_not(phase, share):
    components = {"L": AROMATICS["L"], "salt": volatile(salt=0)["salt"] | {"phase": phase}}
    path = course(still(components, {"L": 80, "salt": 20}, {"distilled": 0.6}, method="rayleigh"))
    assert path["still temperature [K]"][-1] == pytest.approx(boiling_point("L", 760 / share), abs=1e-5)


def test_the_pressure_is_lowered_just_enough_to_hold_a_temperature():
    hot = {"quantity": "temperature", "max": "60 degC"}
    keys = {"method": "rayleigh", "pressure": {"min": "10 mmHg", "max": "760 mmHg"}, "specifications": [hot]}
    keys["utility_cost"] = {"formula": "1e6 / pressure"}
    case = still(AROMATICS, HALF, until("still_mole_fraction", "H", rises_to=0.9), **keys)
    pure = [
        10 ** (a - b / (60 + c))
        for a, b, c in (d["vapour_pressure"]["coefficients"] for d in AROMATICS.values())
    ]
    pressure = batchopt.optimise(case).design.products["P"].settings["distil.pressure"]
    assert pressure / 133.322387 == pytest.approx(np.dot([0.1, 0.9], pure), rel=1e-5)


def test_total_reflux_takes_time_and_steam():
    cuts = {"distilled": 0.2}, {"distilled": 0.5, "reflux": 1, "total_reflux_time": "15 min"}
    keys = {"stages": 4, "reflux": 3, "total_reflux_time": "1 h", "boilup_cost": "2 USD/mol"}
    result = batchopt.evaluate(still(THREE, CHARGE, *cuts, **keys))
    hours = (20 * 4 + 30 * 2) / 10 + 1.25  # for each of two batches
    assert result.campaign_time == pytest.approx(2 * hours)
    assert result.cost.utilities == pytest.approx(2 * hours * 10 * 2)


def test_waste_prices_and_recycle_credit():
    prices = {"price": "10 USD/mol", "disposal": "1 USD/mol"}
    components = {name: data | prices for name, data in volatile(A=8, B=4, C=2, D=1).items()}
    cuts = {"through": "A", "to": "recycle"}, {"through": "B"}, {"through": "C", "to": "next"}
    keys = {"recycle_credit": {"A": "40 %", "B": "90 %"}, "residue": {"to": "waste", "disposal": "3 USD/L"}}
    case = still(components, {"A": 10, "B": 20, "C": 50, "D": 20}, *cuts, method="sharp", reflux=0, **keys)
    assert batchopt.evaluate(case).cost.waste == pytest.approx(2 * (-10 * 4 + 20 * 1 + 20 * 3))


def test_what_is_not_recovered_from_a_recycled_cut_is_waste():
    prices = {"price": "10 USD/mol", "disposal": "3 USD/mol"}
    components = {name: data | prices for name, data in volatile(A=8, B=4, C=2).items()}
    keys = {"recycle_credit": {"A": "40 %"}, "unrecovered": ["B"], "residue": "next"}
    cut = {"through": "B", "to": "recycle"}
    case = still(components, {"A": 10, "B": 40, "C": 50}, cut, method="sharp", reflux=0, **keys)
    assert batchopt.evaluate(case).cost.waste == pytest.approx(2 * (-10 * 4 + 40 * 3))


def test_a_sharp_column_goes_by_boiling_point():
    case = still(AROMATICS, {"L": 30, "H": 70}, {"through": "L"}, method="sharp", reflux=1)
    assert streams(case)["outlet"] == pytest.approx([0, 70])


@pytest.mark.parametrize(
    "poor", [{"stages": 4}, {"min_pressure": "0.5 bar"}, {"max_temperature": "320 K"}], ids=str
)
def test_a_unit_must_have_the_stages_and_ratings(poor):
    units = [UNIT | poor, UNIT | {"name": "dear", "rental": "1 USD/h"}]
    keys = {"stages": 5, "reflux": 2, "pressure": "0.3 bar", "case": {"units": units}}
    assert batchopt.optimise(still(AROMATICS, HALF, {"distilled": 0.5}, **keys)).design.units == ("dear",)


def test_an_unreachable_purity_names_the_best_value():
    purity = {"quantity": "mole_fraction", "component": "L", "min": 0.99}
    cut = {"to": "next", "distilled": {"min": 0.001, "max": 0.5}, "specifications": [purity]}
    result = batchopt.optimise(still(volatile(L=3, H=1), HALF, cut, method="rayleigh", residue="waste"))
    assert result.status == "infeasible"
    assert all(word in result.reasons[0] for word in ("distil", "mole fraction of L in cut cut1", "0.7499"))


def test_the_jacobian_is_that_of_the_fast_model():
    def free(start, unit=""):
        return {key: f"{start * factor} {unit}" for key, factor in (("min", 0.5), ("max", 1.5), ("start", 1))}

    cuts = [
        until("distillate_mole_fraction", "H", rises_to=free(0.2)),
        {"distilled": free(0.6), "reflux": free(3) | {"steps": 2}, "to": "next"},
        until("still_temperature", rises_to=free(372, "K")),
    ]
    components = AROMATICS | volatile(salt=0)
    keys = {"stages": 5, "reflux": free(2), "pressure": free(0.6, "bar"), "holdup": 0.02, "residue": "waste"}
    case = still(components, {"L": free(50, "mol"), "H": 50, "salt": free(2, "mol")}, *cuts, **keys)
    recipe = Recipe(case, case.products[0])
    x = recipe.vector({name: setting.values for name, setting in recipe.decisions.items()})
    function = recipe.compiled(0).function
    exact = function(x).jacobian * x
    differences = [
        (function(x + step).values - function(x - step).values) / 2e-5 for step in np.diag(x * 1e-5)
    ]
    assert exact == pytest.approx(np.transpose(differences), rel=1e-3, abs=1e-4)

"""Equivalents, volumes, solutions, purity, ramps, endpoints and rates by mass, against sums by hand."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import batchopt
from batchopt.process.recipe import Recipe
from tests.process.cases import case_of, flows, path, run, settings

COMPONENTS = {
    "A": {"molar_mass": "100 g/mol", "phase": "dissolved", "price": "10 USD/kg"},
    "B": {"molar_mass": "40 g/mol", "density": "2 kg/L"},
    "P": {"molar_mass": "100 g/mol", "phase": "dissolved"},
    "W": {"molar_mass": "20 g/mol", "density": "1 kg/L", "price": "1 USD/kg"},
}
MIX = {"model": "mix", "time": "1 h"}
DECAY = {"charge": {"A": "1 mol", "W": "1 L"}, "reactions": [{"equation": "A -> P", "k": "0.5 1/h"}]}
CONVERTED = {"quantity": "conversion", "component": "A", "rises_to": "99 %"}


def recipe_of(*tasks, components=COMPONENTS, values=None, parameters=()):
    case = case_of(*tasks, components=components, makes=list(components)).with_values(values or {})
    return Recipe(case, case.products[0], parameters)


def added(*tasks, **keys):
    balances = recipe_of(*tasks, **keys).simulate(np.empty(0)).balances
    return [dict(zip(COMPONENTS, streams["added"], strict=True)) for streams in balances.values()]


def test_equivalents_and_volumes_refer_to_the_limiting_reagent_in_every_task():
    first = DECAY | {"time": "9 h", "charge": {"B": "1.05 eq", "W": "10 vol", "A": "2 kg"}}
    one, two = added(first, MIX | {"charge": {"W": "3 volumes", "B": "0.5 equiv"}})
    assert one == pytest.approx({"A": 20, "B": 21, "P": 0, "W": 1000})
    assert two == pytest.approx({"A": 0, "B": 10, "P": 0, "W": 300})  # though A has all but gone


def test_the_limiting_reagent_is_never_guessed():
    task = MIX | {"charge": {"W": "5 kg", "A": "1 kg", "B": "2 eq"}}
    with pytest.raises(batchopt.InputError, match=r"limiting: is missing.* W or A"):
        added(task)
    case = case_of(task | {"charge": {"A": "1 kg", "W": "1 L"}}, components=COMPONENTS, makes="A")
    named = case.with_values({"products.P.limiting": "A", "products.P.tasks.t1.charge": task["charge"]})
    assert pytest.approx(2) == flows(batchopt.evaluate(named)).added.B


def test_equivalents_can_be_optimised():
    """Half of the 1 mol of A must react with B, which costs money and reacts at once."""
    task = {
        "charge": {"A": "100 g", "W": "10 vol", "B": {"min": "0.1 eq", "max": "3 eq"}},
        "reactions": [{"equation": "A + B -> P", "k": "50 L/mol/h", "balanced": False}],
        "time": "2 h",
        "specifications": [{"quantity": "conversion", "component": "A", "max": "50 %"}],
    }
    result = batchopt.optimise(case_of(task, components=COMPONENTS, makes="P"))
    assert settings(result)["t1.charge.B"] == pytest.approx(0.5, rel=1e-4)


@pytest.mark.parametrize(
    ("entry", "solute", "water"),
    [
        ({"amount": "3 kg", "strength": "30 %"}, 75, 350),  # 7 kg of water
        ({"solution": "10 kg", "strength": "30 %"}, 75, 350),
        ({"amount": "2 eq", "strength": "2 M"}, 20, 480),  # 10 L, of which B fills 0.4
        ({"amount": "10 L", "strength": "80 g/L"}, 20, 480),
        ({"solution": "10 vol", "strength": "2 mol/L"}, 20, 480),
        ({"amount": {"ratio": 2, "per": "A"}, "strength": "2 M"}, 20, 480),
    ],
)
def test_a_solution_by_its_strength(entry, solute, water):
    entry = entry | {"solvent": "W"}
    task = DECAY | {"time": "1 h", "charge": {"A": "1 kg", "B": entry}}
    assert added(task)[0] == pytest.approx({"A": 10, "B": solute, "P": 0, "W": water})
    if "amount" in entry:
        dosed = task | {"charge": {"A": "1 kg", "W": "1 L"}, "doses": [entry | {"component": "B"}]}
        assert added(dosed)[0] == pytest.approx({"A": 10, "B": solute, "P": 0, "W": water + 50})


def test_an_impure_material_is_weighed_and_paid_for_as_supplied():
    components = COMPONENTS | {"A": COMPONENTS["A"] | {"purity": "80 %", "impurity": "W"}}
    task = MIX | {"charge": {"A": "10 kg", "B": "1 eq"}}
    assert added(task, components=components)[0] == pytest.approx({"A": 80, "B": 80, "P": 0, "W": 100})
    assert run(task, components=components, makes="A", demand="8 kg").cost.materials == pytest.approx(100)


def test_a_ramp_takes_the_time_that_its_pace_needs():
    periods = [{"temperature": "85 °C", "ramp": "0.5 °C/min"}, {"temperature": "55 °C", "ramp": "10 K/h"}]
    result = run(DECAY | {"periods": periods}, components=COMPONENTS, makes="P")
    hours, kelvin = path(result, "time [h]"), path(result, "temperature [K]")
    assert kelvin == pytest.approx(np.interp(hours, [0, 2, 5], [298.15, 358.15, 328.15]))
    assert path(result, "A [mol]")[-1] == pytest.approx(math.exp(-2.5))


def test_until_has_the_closed_form_and_its_derivatives():
    """t = -ln(1 - X) / k."""
    task = DECAY | {"until": CONVERTED | {"rises_to": {"min": 0.5, "max": 0.999}}}
    recipe = recipe_of(task, parameters=["products.P.tasks.t1.reactions.1.k"])
    time = math.log(10) / 0.5
    assert recipe.simulate(np.array([0.9])).summary[0].intensive["time"] == pytest.approx(time, rel=1e-9)
    compiled = recipe.compiled(4)
    found = compiled.function(np.array([0.9, 0.5]))
    row = compiled.summary(range(len(found.values)))[0].intensive["time"]
    assert found.jacobian[row] == pytest.approx([20, -2 * time], rel=1e-4)
    hessian = found.hessian(np.eye(len(found.values))[row])
    assert hessian == pytest.approx(np.array([[200, -40], [-40, 8 * time]]), rel=1e-3)


def test_until_follows_a_ramp_and_a_dose():
    """The dose runs at its rate for as long as the period takes; a mark that is passed takes no time."""
    periods = [
        {"temperature": "45 °C", "ramp": "20 K/h"},
        {"name": "hold", "until": CONVERTED},
        {"until": CONVERTED | {"rises_to": 0.5}},
    ]
    task = DECAY | {"periods": periods, "doses": [{"component": "B", "rate": "2 mol/h", "during": "hold"}]}
    simulation = recipe_of(task).simulate(np.empty(0))
    assert simulation.summary[0].intensive["time"] == pytest.approx(2 * math.log(100))
    assert simulation.balances["t1"]["outlet"][1] == pytest.approx(2 * (2 * math.log(100) - 1))


def test_a_mark_that_is_not_reached_in_time_is_infeasible():
    case = case_of(DECAY | {"until": CONVERTED, "time": "5 h"}, components=COMPONENTS, makes="P")
    result = batchopt.evaluate(case)
    assert result.status == "infeasible"
    assert "conversion of A to reach its mark must be at most 5 h" in result.reasons[0]


def test_the_optimiser_keeps_within_the_longest_time():
    """Heating costs money, so it heats just until k = ln(100) / 5 h."""
    hot = {"equation": "A -> P", "k": "0.5 1/h", "reference_temperature": "300 K"}
    task = DECAY | {"until": CONVERTED, "time": "5 h", "heating_cost": "1 USD/L/K"}
    task |= {"reactions": [hot | {"activation_temperature": "6000 K"}]}
    task |= {"temperature": {"min": "300 K", "max": "350 K"}}
    result = batchopt.optimise(case_of(task, components=COMPONENTS, makes="P"))
    best = 1 / (1 / 300 - math.log(math.log(100) / 2.5) / 6000)
    assert settings(result)["t1.temperature"] == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("half", ["0.5 g/L", "500 mg/L", 0.5])
def test_a_fermentation_in_grams(half):
    components = {
        "X": {"molar_mass": "25 g/mol", "phase": "dissolved"},
        "S": {"molar_mass": "180 g/mol", "phase": "dissolved"},
        "W": COMPONENTS["W"],
    }
    growth = {"equation": "2 S -> X", "basis": "mass", "balanced": False, "k": "0.3 1/h"}
    task = {
        "charge": {"X": "0.2 g", "S": "40 g", "W": "2 L"},
        "parameters": {"Ks": half},
        "reactions": [growth | {"rate": {"formula": "k * S / (Ks + S) * X"}}],
        "time": "15 h",
    }

    def slopes(_, state):
        rate = 0.3 * state[1] / (0.5 + state[1]) * state[0]
        return rate, -2 * rate

    cells, sugar = solve_ivp(slopes, (0, 15), [0.1, 20], rtol=1e-11, atol=1e-12).y[:, -1]
    outlet = recipe_of(task, components=components).simulate(np.empty(0)).balances["t1"]["outlet"]
    assert outlet[:2] == pytest.approx([2 * cells / 25, 2 * sugar / 180], rel=1e-7)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"until": CONVERTED | {"rises_to": 99}}, "until.rises_to: 99 must lie between 0 and 1"),
        ({"until": CONVERTED, "doses": [{"component": "B", "amount": "1 mol"}]}, "time that is not stated"),
        ({"temperature": "50 °C", "ramp": "5 K/h", "time": "1 h"}, "pace settles the time"),
        ({"time": "1 h", "charge": {"A": "1 eq", "W": "5 vol"}}, "charge it in mol, kg or L"),
        ({"time": "1 h", "charge": {"B": {"amount": "1 kg", "strength": 30, "solvent": "W"}}}, "stronger"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(batchopt.InputError, match=message):
        recipe_of(DECAY | keys)

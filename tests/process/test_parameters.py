"""Constants of a case as inputs of its compiled recipe."""

import math

import numpy as np
import pytest
from pytest import approx

from batchopt.process.recipe import Recipe
from batchopt.process.summary import scalars_of
from tests.process.cases import LITRE, case_of

TASK = "products.P.tasks.t1"
K, ENERGY, HEAT = (f"{TASK}.reactions.1.{key}" for key in ("k", "activation_energy", "heat"))
PRICE, KELVIN = "components.A.price", f"{TASK}.temperature"
R = 8.314462618e-3
LAW = {"k": "0.5 1/h", "reference_temperature": "300 K", "activation_energy": "40 kJ/mol"}


def decay(reaction=None, **task):
    reaction = {"equation": "A -> B", **LAW, **(reaction or {})}
    stated = {"charge": {"A": "1 mol"}, "temperature": "310 K", "time": {"min": "1 h", "max": "4 h"}}
    components = {"A": LITRE | {"price": "3 USD/mol", "disposal": "1 USD/mol"}, "B": LITRE}
    return case_of(stated | {"reactions": [reaction]} | task, components=components, makes="B")


def materials(k, energy, price, kelvin, hours=2.0):
    return price / -math.expm1(-k * math.exp(-energy / R * (1 / kelvin - 1 / 300)) * hours)


@pytest.fixture
def builds(monkeypatch):
    calls, build = [], Recipe._build
    monkeypatch.setattr(Recipe, "_build", lambda *given: calls.append(1) or build(*given))
    return calls


def test_variants_share_one_build_and_match_the_closed_form(builds):
    case = decay()
    recipe = Recipe(case, case.products[0], [K, ENERGY, PRICE, KELVIN])
    for values in ((0.5, 40, 3, 310), (0.2, 55, 7, 330), (0.9, 20, 1, 290)):
        units = ("1/h", "kJ/mol", "USD/mol", "K")
        changes = {
            path: f"{v} {unit}" for path, v, unit in zip(recipe.parameters, values, units, strict=True)
        }
        changes |= {"products.P.demand": "9 mol", f"{TASK}.setup_time": "2 h", "units.U1.volume": "5 L"}
        summary = recipe.variant(case.with_values(changes), changes).simulate(np.array([2.0])).summary
        assert summary[0].materials == approx(materials(*values), rel=1e-8)
    assert len(builds) == 1


@pytest.mark.parametrize("level", [1, 3])
def test_sensitivities_match_the_closed_form(level):
    case, stated = decay(), np.array([0.5, 40, 3, 310])
    recipe = Recipe(case, case.products[0], [K, ENERGY, PRICE, KELVIN])
    assert recipe.parameter_values == approx(stated)
    compiled = recipe.compiled(level)
    by_time, *found = compiled.summary(compiled.function(np.r_[2.0, stated]).jacobian)[0].materials
    exact = [(materials(*stated + step) - materials(*stated - step)) / 2e-5 for step in 1e-5 * np.eye(4)]
    assert found == approx(exact, rel=1e-4)
    assert by_time == approx((materials(*stated, 2.00001) - materials(*stated, 1.99999)) / 2e-5, rel=1e-4)


@pytest.mark.parametrize(
    ("path", "value", "shared"),
    [
        (HEAT, "-70 kJ/mol", True),
        (f"{TASK}.reactions.1.equilibrium_constant", 9, True),
        (f"{TASK}.charge.A", "2 mol", True),
        (KELVIN, ["320 K", "305 K"], True),
        (HEAT, "70 kJ/mol", False),
        (PRICE, "0 USD/mol", False),
        ("components.B.price", "2 USD/mol", False),
        (f"{TASK}.charge.A", "2 L", False),
        (f"{TASK}.reactions.1.reference_temperature", "320 K", False),
        ("components.A.molar_volume", "2 L/mol", False),
    ],
)
def test_a_variant_equals_a_fresh_recipe_and_is_rebuilt_where_it_must_be(path, value, shared, builds):
    back = {"equation": "A <=> B", "equilibrium_constant": 4, "equilibrium_temperature": "300 K"}
    heat = {"heat_capacity": "2 kJ/L/K", "cooling_cost": "0.1 USD/kJ", "temperature": ["310 K", "315 K"]}
    case, x = decay(back | {"heat": "-50 kJ/mol"}, **heat), np.array([2.0])
    recipe, changed = Recipe(case, case.products[0], [path]), case.with_values({path: value})
    recipe.simulate(x)
    found = recipe.variant(changed, [path]).simulate(x).summary
    assert len(builds) == (1 if shared else 2)
    fresh = Recipe(changed, changed.products[0]).simulate(x).summary
    assert scalars_of(found) == approx(scalars_of(fresh), rel=1e-8)

"""The fast model's first and second derivatives, against differences of the accurate model and of its own."""

import numpy as np
import pytest

import batchopt
from batchopt.performance.box import Box
from batchopt.performance.fast_recipe import FastRecipe
from batchopt.process.recipe import Recipe


def free(low, high, unit, **more):
    return {"min": f"{low} {unit}", "max": f"{high} {unit}", **more}


@pytest.fixture(scope="module")
def recipe():
    """Two periods, with profiles of unlike steps, an energy balance, and limits that peak along the way."""
    liquid = {"molar_mass": "100 g/mol", "density": "1 kg/L"}
    warmth = {"reference_temperature": "320 K", "activation_energy": "50 kJ/mol", "heat": "-60 kJ/mol"}
    task = {
        "name": "react",
        "model": "reactor",
        "unit_type": "r",
        "charge": {"A": "2 mol", "S": "1 L"},
        "heat_capacity": "3 kJ/L/K",
        "jacket_ua": "10 kJ/h/K",
        "reactions": [
            {"equation": "A + B -> 2 P", "k": "2 L/mol/h", **warmth},
            {"equation": "P -> W", "k": "0.5 1/h", **warmth},
        ],
        "doses": [{"component": "B", "rate": free(0.5, 2, "mol/h", steps=3), "during": "feed"}],
        "periods": [
            {"name": "feed", "time": free(0.5, 2, "h"), "temperature": free(300, 330, "K", steps=2)},
            {"name": "hold", "time": free(1, 3, "h"), "jacket_temperature": free(300, 320, "K", steps=2)},
        ],
        "limits": [
            {"quantity": "temperature", "max": "400 K"},
            {"quantity": "concentration", "component": "P", "max": "1 mol/L"},
        ],
    }
    case = batchopt.Case(
        units=[{"name": "R", "type": "r", "volume": "1 m3", "rental": "1 USD/h"}],
        components=dict.fromkeys("ABPWS", liquid),
        products=[{"name": "P", "component": "P", "demand": "1 t", "tasks": [task]}],
    )
    return Recipe(case, case.products[0])


@pytest.mark.parametrize("seed", range(4))
def test_jacobian_and_hessian(recipe, seed):
    rng, box, fast = np.random.default_rng(seed), Box(recipe.decisions.values()), FastRecipe(recipe, 4)
    x = box.settings(rng.uniform(0.1, 0.9, box.size))
    step, sizes = 1e-4 * rng.normal(size=box.size) * box.stretch(x), abs(fast.values(x)) + 1e-3

    high, low = (fast.corrected(point).values(point) for point in (x + step, x - step))
    change = (high - low) / 2 / sizes
    assert fast.jacobian(x) @ step / sizes == pytest.approx(change, abs=1e-3 * abs(change).max())

    # The curvature that a peak owes to its own move in time comes from a difference over one step.
    (rows,) = fast.compiled.summary(range(len(sizes)))
    at_the_end = np.isin(np.arange(len(sizes)), [rows.size_factor, rows.outlet_volume])
    for chosen, error in ((at_the_end, 1e-3), (1.0, 0.1)):
        weights = chosen * rng.uniform(size=len(sizes)) / sizes
        bend = weights @ (fast.jacobian(x + step) - fast.jacobian(x - step)) / 2 * box.stretch(x)
        found = fast.hessian(x, weights, {}) @ step * box.stretch(x)
        assert found == pytest.approx(bend, abs=error * abs(bend).max())

"""Small cases of one column, and an independent model of its trays."""

import json

import numpy as np
from scipy.integrate import solve_ivp

import batchopt
from batchopt.process.chemistry import Chemistry
from batchopt.process.recipe import Recipe
from tests.support import shared

UNIT = {"name": "C", "type": "column", "volume": "100 L", "boilup": "10 mol/h", "rental": "0 USD/h"}


def benchmark(name):
    return json.loads(shared(f"benchmarks/{name}.json").read_text())


def volatile(**volatilities):
    """Components of 1 L/mol, so that a charge of 100 mol fills the unit."""
    return {name: {"molar_volume": "1 L/mol", "volatility": value} for name, value in volatilities.items()}


def antoine(*coefficients):
    curve = {"equation": "antoine", "pressure_unit": "mmHg", "temperature_unit": "degC"}
    return {"molar_volume": "1 L/mol", "vapour_pressure": curve | {"coefficients": list(coefficients)}}


AROMATICS = {"L": antoine(6.90565, 1211.033, 220.79), "H": antoine(6.95464, 1344.8, 219.482)}


def boiling_point(name, mmhg=760):
    a, b, c = AROMATICS[name]["vapour_pressure"]["coefficients"]
    return b / (a - np.log10(mmhg)) - c + 273.15


def still(components, moles, *cuts, case=None, **keys):
    """Unless they say otherwise, the cuts go to waste and the residue goes on. All of it is product."""
    task = {"name": "distil", "model": "column", "unit_type": "column", "residue": "next"}
    task["charge"] = {name: n if isinstance(n, dict) else f"{n} mol" for name, n in moles.items()}
    task["cuts"] = [{"name": f"cut{i}", "to": "waste"} | cut for i, cut in enumerate(cuts, 1)]
    product = {"name": "P", "component": list(moles), "demand": "100 mol", "tasks": [task | keys]}
    plant = {"costing": "steady", "units": [UNIT], "components": components, "products": [product]}
    return batchopt.Case(**plant | (case or {}))


def until(quantity, component=(), **mark):
    return {"until": {"quantity": quantity, "component": component, **mark}}


def course(case):
    """The trajectory of an evaluated case, as arrays."""
    result = batchopt.evaluate(case)
    assert result.status == "feasible", result.reasons
    return {key: np.array(values) for key, values in result.paths["P"]["distil"].items()}


def streams(case, task="distil"):
    """The moles of each stream, in the case's order of components."""
    recipe = Recipe(case, case.products[0])
    starts = recipe.vector({name: setting.values for name, setting in recipe.decisions.items()})
    return {key: np.array(moles) for key, moles in recipe.simulate(starts).balances[task].items()}


def dynamic_column(k_values, charge, stages, holdup, reflux, distilled):
    """What is left in a column whose trays each have a balance of their own, after total reflux."""
    charge = np.array(charge, float)
    tray = holdup * charge.sum() / (stages - 1)

    def slope(_, flat, returned):
        moles = flat.reshape(stages, -1)
        x = moles / moles.sum(axis=1, keepdims=True)
        y = np.array([k_values(row) * row for row in x])
        change = returned * np.vstack([x[1:], y[-1]]) - y
        change[1:] += y[:-1] - returned * x[1:]
        return change.ravel()

    state = np.outer([1 - holdup, *[tray / charge.sum()] * (stages - 1)], charge).ravel()
    for returned, vapour in ((1.0, 5.0), (reflux / (reflux + 1), distilled * (reflux + 1))):
        span = 0, vapour * charge.sum()
        state = solve_ivp(slope, span, state, "LSODA", args=(returned,), rtol=1e-8, atol=1e-12).y[:, -1]
    return state.reshape(stages, -1).sum(axis=0)


def chemistry_of(case):
    return Chemistry(case.components, case.thermodynamics)

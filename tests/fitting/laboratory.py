"""Made-up laboratory runs, from closed forms and SciPy, and the cases that fit them."""

import json

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import batchopt
from tests.support import shared

R = 8.314462618e-3
SOLUTE = {"phase": "dissolved", "molar_mass": "100 g/mol"}
WATER = {"molar_mass": "18 g/mol", "density": "1 kg/L"}
COMPONENTS = dict.fromkeys("ABC", SOLUTE) | {"W": WATER}
TRUTH = {"1.k": 2.0, "1.activation_energy": 50.0, "2.k": 0.5, "2.activation_energy": 70.0}


def lab_case(task, parameters, components=COMPONENTS, **fit):
    """A recipe with no plant. `task` is the last of its tasks, or a list of all."""
    tasks = [{"name": "t", "model": "reactor"} | one for one in (task if isinstance(task, list) else [task])]
    keys = {"task": "t", "parameters": parameters} | fit
    return batchopt.Case(components=components, products=[{"name": "P", "tasks": tasks}], fit=keys)


def series_case(guesses=(1, 40, 1, 40), **fit):
    """A -> B -> C."""
    reactions = [
        {"equation": equation, "k": f"{k} 1/h", "activation_energy": f"{energy} kJ/mol"}
        | {"reference_temperature": "320 K"}
        for equation, k, energy in zip(("A -> B", "B -> C"), guesses[::2], guesses[1::2], strict=True)
    ]
    task = {
        "charge": {"A": "1 mol", "W": "1 L"},
        "time": "1 h",
        "temperature": "320 K",
        "reactions": reactions,
    }
    return lab_case(task, [f"reactions.{name}" for name in TRUTH], **fit)


def series(constants, kelvin, hours):
    """A and B in mol/L, in closed form."""
    first, second = (k * np.exp(-e / R * (1 / kelvin - 1 / 320)) for k, e in np.reshape(constants, (2, 2)))
    left = np.exp(-first * hours)
    return np.array([left, first / (second - first) * (left - np.exp(-second * hours))])


def series_runs(noise=0.01, seed=0, kelvins=(305, 320, 335), hours=(0.1, 0.25, 0.5, 1, 2, 4)):
    run, time = (grid.ravel() for grid in np.meshgrid(range(len(kelvins)), hours, indexing="ij"))
    kelvin = np.array(kelvins)[run]
    values = series(list(TRUTH.values()), kelvin, time)
    a, b = np.round(values + noise * np.random.default_rng(seed).standard_normal(values.shape), 9)
    columns = {"Run": run + 1, "temperature [K]": kelvin, "Time [h]": time, "A [mol/L]": a, "B [mol/L]": b}
    return pd.DataFrame(columns)


def by_scipy(residuals, start):
    """The estimates, their standard errors and the sum of squares, on a model of the test's own."""
    found = least_squares(
        residuals, start, jac="3-point", x_scale=np.abs(start), xtol=1e-14, ftol=1e-14, gtol=1e-14
    )
    variance = 2 * found.cost / (len(found.fun) - len(start))
    return found.x, np.sqrt(np.diag(variance * np.linalg.inv(found.jac.T @ found.jac))), 2 * found.cost


def values(fit):
    return [one.value for one in fit.parameters.values()]


def errors(fit):
    return [one.standard_error for one in fit.parameters.values()]


def published(name):
    """A problem of group G, with its table."""
    problem = json.loads(shared(f"benchmarks/{name}.json").read_text())
    return problem, pd.DataFrame(problem["data"]["rows"], columns=problem["data"]["columns"])


def boxbod():
    problem, table = published("g_boxbod")
    task = {
        "charge": {"A": "1 mg", "W": "1 L"},
        "time": "1 day",
        "reactions": [{"equation": "A -> B", "k": "1 1/day"}],
    }
    table.columns = ["time [days]", "B [mg/L]"]
    return problem, lab_case(task, ["charge.A", "reactions.1.k"]), table


def alpha_pinene():
    problem, table = published("g_alpha_pinene")
    names, steps = list(table.columns[1:]), ((0, 1), (0, 2), (2, 3), (2, 4), (4, 2))
    reactions = [{"equation": f"{names[i]} -> {names[j]}", "k": "1 1/h"} for i, j in steps]
    components = {name: {"molar_volume": "0.16 L/mol"} for name in names}
    table.columns = ["time [min]", *(f"{name} [mol%]" for name in names)]
    task = {"charge": {names[0]: "1 mol"}, "time": "1 h", "reactions": reactions}
    return problem, lab_case(task, [f"reactions.{i}.k" for i in range(1, 6)], components), table


def sixteen_runs():
    """With a plant, and the yield whose chance is known."""
    problem, table = published("g_sixteen_runs")
    table.columns = ["run", "time [h]", "T [K]", "charge.A [mol]", *(f"{name} [mol/L]" for name in "ABC")]
    task = {
        **{"name": "t", "model": "reactor", "unit_type": "reactor", "time": "0.45 h", "temperature": "300 K"},
        "charge": {"A": "1 mol", "W": "1 L"},
        "reactions": [
            {"equation": equation, "k0": "1 1/h", "activation_energy": "50 kJ/mol"}
            for equation in ("A -> B", "B -> C")
        ],
        "specifications": [{"quantity": "yield", "component": "B", "per": "A", "min": "59 %"}],
    }
    case = batchopt.Case(
        costing="steady",
        units=[{"name": "R", "type": "reactor", "volume": "1000 L", "rental": "10 USD/h"}],
        components=COMPONENTS,
        products=[{"name": "P", "component": "B", "demand": "10 kmol", "tasks": [task]}],
        fit={
            "task": "t",
            "parameters": [f"reactions.{i}.{key}" for key in ("k0", "activation_energy") for i in (1, 2)],
        },
    )
    return problem, case, table


def chances_of_yield(fit, table, count):
    """That of the sixteen runs: by normal draws from a fit's covariance, and by the exact likelihood.

    The second weighs wider draws of ln k0 and E by the closed form's sum of squares, under flat priors.
    """

    def course(constants, kelvin, hours):
        first, second = (constants[:, [i]] * np.exp(-constants[:, [i + 2]] / R / kelvin) for i in (0, 1))
        left = np.exp(-first * hours)
        made = first / (second - first) * (left - np.exp(-second * hours))
        return left, made, 1 - left - made

    centre, random = np.array(values(fit)), np.random.default_rng(0)
    root, standard = np.linalg.cholesky(fit.covariance), random.standard_normal((count, 4))
    normal = (course(centre + standard @ root.T, 300, 0.45)[1] >= 0.59).mean()
    moves = 1.1 * standard @ root.T
    draws = np.hstack([centre[:2] * np.exp(moves[:, :2] / centre[:2]), centre[2:] + moves[:, 2:]])
    _, hours, kelvin, start, *measured = table.to_numpy().T
    squares = sum(
        ((start * share - own) ** 2).sum(axis=1)
        for share, own in zip(course(draws, kelvin, hours), measured, strict=True)
    )
    weights = np.exp((standard**2).sum(axis=1) / 2 - 3 * len(table) / 2 * np.log(squares / squares.min()))
    return normal, np.average(course(draws, 300, 0.45)[1][:, 0] >= 0.59, weights=weights)

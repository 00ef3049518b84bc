"""Small cases around one recipe, and the published reactor problems as cases."""

import json
import re

import numpy as np

import batchopt
from tests.support import shared

LITRE = {"molar_volume": "1 L/mol"}
SOLUTE = {"phase": "dissolved"}


def case_of(*tasks, components, makes, unit=None, demand="1 mol", **more):
    """Each task, a reactor unless it says otherwise, has a 1000 L unit of its own."""
    tasks = [{"name": f"t{i}", "model": "reactor", "unit_type": f"t{i}"} | t for i, t in enumerate(tasks, 1)]
    units = [
        {"name": f"U{i}", "type": f"t{i}", "volume": "1000 L", "rental": "0 USD/h"} | (unit or {})
        for i in range(1, len(tasks) + 1)
    ]
    product = {"name": "P", "component": makes, "demand": demand, "tasks": tasks}
    return batchopt.Case(costing="steady", units=units, components=components, products=[product], **more)


def run(*tasks, **keys):
    result = batchopt.evaluate(case_of(*tasks, **keys))
    assert result.status != "infeasible", result.reasons
    return result


def path(result, column, task="t1"):
    return np.array(result.paths["P"][task][column])


def flows(result, task="t1"):
    """The task's balance over the campaign, by component."""
    table = result.balances
    return table[table.task == task].set_index("component")


def settings(result):
    return result.design.products["P"].settings


def best_stopping_time():
    data = published("a7_best_batch_time")
    task = {
        "charge": {"A": "2 mol", "water": "1 L"},
        "time": {"min": "0.1 min", "max": "60 min"},
        "reactions": [{"equation": "A -> B", "k": "0.5 1/min"}, {"equation": "B ->", "k": "0.1 1/min"}],
    }
    assert [step["rate"] for step in data["data"]["reactions"]] == ["0.5*A", "0.1*B"]
    return _most_product(task, ["A", "B"], "B")


def published(name):
    return json.loads(shared(f"benchmarks/{name}.json").read_text())


def profile_problem(name, steps):
    """A problem with a control profile, and its recomputed optimum. The case costs 1 / objective."""
    problem = published(name)
    data = problem["data"]
    unit = "min" if data["control"]["unit"].endswith("/min") else "h"
    control = {key: f"{data['control'][key]} {data['control']['unit']}" for key in ("min", "max")}
    control["steps"] = steps
    task = {
        "charge": {name: f"{amount} mol" for name, amount in data["initial"].items()} | {"water": "1 L"},
        "time": f"{data['batch_time']} {unit}",
        "reactions": [_reaction(step, data.get("definitions", {}), unit) for step in data["reactions"]],
        "specifications": [
            {"quantity": "concentration", "component": bound.split()[0], "max": f"{bound.split()[2]} mol/L"}
            for bound in data.get("end_constraints", [])
        ],
    }
    if "feed" in data:
        feed = {name: f"{amount} mol" for name, amount in data["feed"].items()} | {"carrier": "1 L"}
        task["doses"] = [{"name": "feed", "composition": feed, "rate": control}]
    else:
        task["temperature"] = control
    case = _most_product(task, data["initial"], data["maximise"].split("*")[0])
    return case, problem["recomputed"]["by_number_of_equal_steps"][str(steps)]["objective"]


def _reaction(step, definitions, unit):
    rate = step["rate"]
    for name, text in definitions.items():
        rate = re.sub(rf"\b{name}\b", f"({text})", rate)
    left, right = (
        " + ".join(f"{abs(n)} {name}" for name, n in step["stoichiometry"].items() if n * sign > 0)
        for sign in (-1, 1)
    )
    return {"equation": f"{left} -> {right}", "rate": {"formula": f"{60 if unit == 'min' else 1} * {rate}"}}


def _most_product(task, solutes, product):
    """Only the first litre of water has a price, so the cheapest design makes the most from it."""
    liquids = {"water": LITRE | {"price": "1 USD/L"}, "carrier": LITRE}
    return case_of(task, components=dict.fromkeys(solutes, SOLUTE) | liquids, makes=product)

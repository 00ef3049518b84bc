"""The examples in docs/work-up.md make one recipe, which optimises as it is written."""

import tomllib

from pytest import approx

import batchopt
from tests.process.test_docs import blocks
from tests.process.workup.recipes import liquid, solvent


def test_the_examples_run():
    keys = tomllib.loads("\n".join(["[[products]]", *blocks("docs/work-up.md", "toml")]))
    tasks = {task["name"]: task for task in keys["products"][0]["tasks"]}
    tasks["wash"]["charge"] = {"product": "80 kg", "acid": "10 kg", "toluene": "600 L"}
    components = {"toluene": solvent(92, 0.87, 384, 33), "ethanol": solvent(46, 0.79, 351, 39)}
    components |= {"water": solvent(18, 1, 373, 41), "acid": liquid(60, 1, volatility=0)}
    components["product"] = liquid(192, 1.25, **keys["components"]["product"])
    unit = {"volume": "4000 L", "ua": "2 kW/K", "rental": "50 USD/h"}
    units = [unit | {"name": name, "type": task["unit_type"], "area": "2 m2"} for name, task in tasks.items()]
    recipe = [tasks.pop(name) for name in ("wash", "swap", "crystallise", "filter", "dry")]
    product = {"name": "P", "component": "product", "demand": "1 t", "tasks": recipe}
    result = batchopt.optimise(
        batchopt.Case(costing="steady", units=units, components=components, products=[product])
    )
    assert not tasks and result.status == "feasible"
    cake = result.balances.query("task == 'dry'").set_index("component").outlet
    assert cake["product"] * 0.192 == approx(1000)

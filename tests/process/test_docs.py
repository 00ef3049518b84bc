"""The examples in the manual run as they are written."""

import re
import shutil
import tomllib

import pytest
from pytest import approx

import batchopt
from tests.support import ROOT

NAMES = ("A", "B", "P", "Q", "S", "W", "salt", "product", "solvent")


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"))


def optimised(texts, makes):
    (product,) = tomllib.loads("\n".join(["[[products]]", *texts]))["products"]
    unit = {"volume": "2000 L", "rental": "50 USD/h", "ua": "2 kW/K"}
    units = [
        unit | {"name": task["name"], "type": task["unit_type"], "area": "2 m2"} for task in product["tasks"]
    ]
    for unit, task in zip(units, product["tasks"], strict=True):
        task["pin"] = unit["name"]
        unit["attributes"] = {"area": unit.pop("area")}
    masses = dict.fromkeys(NAMES, 200) | {"P": 400, "Q": 600}
    components = {
        name: {"molar_mass": f"{mass} g/mol", "density": "1 kg/L", "price": "1 USD/kg"}
        for name, mass in masses.items()
    }
    product |= {"name": makes, "component": makes, "demand": "10 t"}
    case = batchopt.Case(
        allow_python=True, costing="steady", units=units, components=components, products=[product]
    )
    return batchopt.optimise(case)


@pytest.fixture(autouse=True)
def _in_a_folder_with_the_models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "extract.py").write_text(blocks("docs/process-models.md", "python")[0])
    shutil.copy(ROOT / "models" / "crystalliser.py", tmp_path)


def test_the_recipe_of_the_manual():
    result = optimised(blocks("docs/process-models.md", "toml"), "Q")
    table = result.balances.set_index(["task", "component"])
    assert table.outlet["react", "A"] <= 0.01 * table.added["react", "A"] * (1 + 1e-6)
    assert table.outlet["extract", "Q"] == approx(0.98 * 0.92 * table.outlet["react", "P"])


def test_the_crystalliser_cools_as_far_as_it_may():
    result = optimised(blocks("models/README.md", "toml")[1:], "product")
    assert result.design.products["product"].settings["crystallise.parameters.cold"] == approx(273.15)

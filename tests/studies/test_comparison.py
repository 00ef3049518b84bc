"""Designs side by side, against the costs in `two_vessels` and `first_order`."""

import json
import math

import pytest
import tomli_w
from openpyxl import load_workbook
from pytest import approx

import batchopt
from batchopt.cli import main
from tests.studies.plants import first_order, two_vessels


def using(*units):
    return {"products": {"P": {"stages": [{"tasks": ["make"], "units": list(units)}]}}}


def table(comparison, title):
    return {
        r["item"]: [r[name] for name in comparison.results] for r in comparison.rows if r["table"] == title
    }


def test_the_moves_of_money_add_up_to_the_difference():
    comparison = batchopt.compare(two_vessels(), using("S"), using("L"), using("S", "L"), names="abc")
    assert table(comparison, "Totals")["cost"] == approx([1200, 650, 760])
    assert table(comparison, "What changed") == {"make: units": ["S", "L", "S, L"]}
    assert table(comparison, "Where the money moves") == {
        "cleaning": approx([1000, 250, 400]),
        "rental: S": approx([200, 0, 40]),
        "rental: L": approx([0, 400, 320]),
    }
    assert "b costs 550.00 USD (45.8 %) less than a" in str(comparison)
    assert comparison.result is comparison.results["b"]


def test_a_base_that_breaks_a_limit_is_priced_and_marked():
    def after(hours):
        return {"products": {"B": {"settings": {"react.time": f"{hours} h"}}}}

    comparison = batchopt.compare(first_order("95 %"), [after(2), after(8)])
    made = [1 - math.exp(-hours / 2) for hours in (2, 8)]
    assert table(comparison, "What changed") == {"react.time": [2, 8]}
    assert table(comparison, "Where the money moves")["materials: A"] == approx(
        [10000 / share for share in made]
    )
    assert list(table(comparison, "Limits").values()) == [approx([100 * share for share in made])]
    assert comparison.status == "feasible" and "design 1 (infeasible)" in str(comparison)
    assert "The best of those that meet every limit is design 2." in comparison.findings


def test_a_design_that_cannot_run_at_all_has_an_empty_column():
    case = two_vessels().with_values({"products.P.tasks.make.ban": ["S"]})
    comparison = batchopt.compare(case, using("S"), using("L"))
    assert table(comparison, "Totals")["cost"] == [None, approx(650)]
    assert comparison.findings[0].startswith("design 1 cannot be priced")


@pytest.mark.parametrize(
    ("designs", "names", "words"),
    [
        (1, None, "from 2 to 12"),
        (13, None, "from 2 to 12"),
        (2, "aa", "different names"),
        (2, ["a", "unit"], "other than"),
    ],
)
def test_bad_input_is_refused(designs, names, words):
    with pytest.raises(batchopt.InputError, match=words):
        batchopt.compare(two_vessels(), [using("S")] * designs, names=names)


@pytest.mark.parametrize(("horizon", "status"), [("10 h", 0), ("1 h", 3)])
def test_the_command_compares_results_and_saves(tmp_path, horizon, status):
    (case := tmp_path / "case.toml").write_text(tomli_w.dumps(two_vessels().to_dict()), "utf-8")
    folders = [tmp_path / "=now", tmp_path / "next"]
    for folder, unit in zip(folders, "SL", strict=True):
        folder.mkdir()
        (folder / "result.json").write_text(
            json.dumps(batchopt.evaluate(two_vessels(), using(unit)).to_dict())
        )
    with pytest.raises(SystemExit) as end:
        main(
            [
                "compare",
                str(case),
                *map(str, folders),
                "--set",
                f"horizon={horizon}",
                "--out",
                str(tmp_path / "out"),
            ]
        )
    assert end.value.code == status
    header, cost = list(load_workbook(tmp_path / "out" / "result.xlsx")["Totals"].values)[:2]
    assert header[2] == "=now (infeasible)" and cost[2:] == approx((1200, 650, -550))
    assert (tmp_path / "out" / "compare.png").exists()


def test_an_impure_material_is_charged_whole_to_itself():
    """1 t of A comes with 250 kg of W, which once took part of its price. 100 kg of W are bought besides."""
    liquid = {"molar_mass": "100 g/mol", "density": "1 kg/L"}
    components = {
        "A": liquid | {"price": "10 USD/kg", "purity": "80 %", "impurity": "W"},
        "W": liquid | {"price": "1 USD/kg"},
    }
    task = {"name": "make", "model": "mix", "unit_type": "pot", "time": "1 h"}
    task["charge"] = {"A": "10 mol", "W": "1 mol"}
    case = batchopt.Case(
        units=[{"name": name, "type": "pot", "volume": "2 m3", "rental": "0 USD/h"} for name in "SL"],
        components=components,
        products=[{"name": "P", "component": "A", "demand": "1 t", "tasks": [task]}],
    )
    twice = using("L") | {"set": {"products.P.demand": "2 t"}}
    moves = table(batchopt.compare(case, using("S"), twice), "Where the money moves")
    assert moves == {"materials: A": approx([12500, 25000]), "materials: W": approx([100, 200])}

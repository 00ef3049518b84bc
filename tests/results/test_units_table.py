"""The table of units describes the batches that the schedule runs."""

import pytest

import batchopt
from batchopt.report.sheets import result_sheets
from tests.results.plants import plant, task, vessel


def rows(case, *stages):
    design = {"products": {"P": {"stages": [{"tasks": [name], "units": units} for name, units in stages]}}}
    return batchopt.evaluate(case, design).rows["units"]


@pytest.mark.parametrize(
    ("rule", "kg", "cause"), [("equal", 75, "the schedule"), ("full", 100, "mix: volume")]
)
def test_a_row_is_of_the_largest_batch_that_is_run(rule, kg, cause):
    mix = task("mix", "1 + batch_volume / 100", cleaning_cost={"formula": "5 + batch_volume / 10"})
    (row,) = rows(plant([vessel("V", 100, 1)], [mix], 150, rule), ("mix", ["V"]))
    figures = [row[key] for key in ("batch", "batch_volume", "cycle_time", "cleaning_cost", "batches")]
    assert figures == pytest.approx([kg, kg, 1 + kg / 100, 5 + kg / 10, 2]) and row["sized_by"] == cause


def test_unequal_vessels_each_show_their_own_batch():
    units = [vessel("S", 100, 1), vessel("L", 400, 1), vessel("D", 300, 1, "dryer")]
    case = plant(units, [task("mix", 10), task("dry", 1, "dryer")], 400, storage={"policy": "NIS"})
    found = rows(case, ("mix", ["S", "L"]), ("dry", ["D"]))
    assert {row["unit"]: (round(row["batch"], 3), row["sized_by"]) for row in found} == {
        "S": (100, "mix: volume"),
        "L": (300, "another unit"),
        "D": (300, "dry: volume"),
    }


def test_a_unit_of_two_stages_has_each_one_s_hours_once():
    units = [vessel("V", 100, 1), vessel("D", 100, 1, "dryer")]
    case = plant(units, [task("a", 1), task("b", 2, "dryer"), task("c", 5)], 100, share_units=True)
    found = rows(case, ("a", ["V"]), ("b", ["D"]), ("c", ["V"]))
    assert [row["utilisation"] for row in found] == pytest.approx([1 / 8, 2 / 8, 5 / 8])


def test_a_unit_of_two_stages_is_charged_for_each_one_s_batch():
    def step(name):
        return {
            "name": name,
            "model": "charge",
            "unit_type": "vessel",
            "time": "1 h",
            "charge": {"W": "1 kg"},
        }

    tasks = [step("a"), task("b", 1, "dryer"), step("c")]
    case = batchopt.Case(
        units=[vessel("V", 100, 1), vessel("D", 100, 1, "dryer")],
        components={"W": {"molar_mass": "18 g/mol", "density": "1 kg/L"}},
        products=[{"name": "P", "component": "W", "demand": "200 kg", "tasks": tasks, "batches": "full"}],
        share_units=True,
    )
    case = case.with_values({"storage.policy": "UIS"})
    charges = result_sheets(batchopt.optimise(case))["charges"]
    # The first charge fills the vessel, and the second doubles half a vessel.
    assert [row[charges.header.index("mass [kg]")] for row in charges.rows] == pytest.approx([100, 50])

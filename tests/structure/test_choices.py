"""Each structural choice and each rule on vessels, on a plant small enough to do by hand."""

import pytest

import batchopt
from tests.structure.plants import plant, task, unit


def solved(units, *recipes, **keys):
    result = batchopt.optimise(plant(units, *recipes, **keys))
    assert result.status == "optimal", result.reasons
    return result, result.design.products["P0"].stages


def reasons(result):
    return {(row.task, row.unit): row.reason for row in result.exclusions.itertuples()}


def test_merging_saves_a_vessel_that_a_short_task_would_hold():
    units = [unit("A"), unit("B", rental=12)]
    result, stages = solved(units, [task("mix", time=1), task("react", time=9)], merge_tasks=True)
    assert [(stage.tasks, stage.units) for stage in stages] == [(("mix", "react"), ("A",))]
    assert result.cost.total == pytest.approx(10 * 50 * 10)  # 50 batches of 10 h; apart, 22 × 50 × 9


def test_only_a_unit_of_both_types_can_merge_their_tasks():
    units = [unit("R", "reactor"), unit("C", "column"), unit("RC", ["reactor", "column"], rental=11)]
    result, stages = solved(
        units, [task("react", "reactor", 8), task("distil", "column", 1)], merge_tasks=True
    )
    assert [stage.units for stage in stages] == [("RC",)]
    assert result.cost.total == pytest.approx(11 * 50 * 9)


@pytest.mark.parametrize(("rent", "policy", "cost"), [(5, "UIS", 25 * 200), (30, "NIS", 20 * 400)])
def test_storage_is_placed_where_it_pays(rent, policy, cost):
    # With storage both make 250 kg/h. Without, 1000 kg wait on the 8 h cycle.
    units = [unit("A", "a", 1000), unit("B", "b", 2000)]
    storage = {"policy": "choose", "rental": f"{rent} USD/h"}
    result, stages = solved(units, [task("one", "a", 4), task("two", "b", 8)], storage=storage)
    assert stages[0].storage == policy
    assert result.cost.total == pytest.approx(cost)


def test_units_in_phase_take_a_batch_too_large_for_either():
    units = [unit("big", "a", 2000), unit("B1", "b"), unit("B2", "b")]
    recipe = [task("one", "a"), task("two", "b")]
    result, stages = solved(units, recipe, storage={"policy": "NIS"}, in_phase=True)
    assert stages[1].groups == (("B1", "B2"),)
    assert result.cost.total == pytest.approx(30 * 25 * 4)  # one alone: 20 × 50 × 4


def test_fill_limits():
    # A holds 800 kg, which would leave the cheap vessel 20 % full.
    units = [
        unit("A", "a", max_fill=0.8),
        unit("cheap", "b", 4000, 5, min_fill=0.25),
        unit("expensive", "b", 1000),
    ]
    result, stages = solved(units, [task("one", "a"), task("two", "b")], storage={"policy": "NIS"})
    assert stages[1].units == ("expensive",)
    assert result.cost.total == pytest.approx(20 * 50_000 / 200)


def test_each_unit_that_cannot_serve_is_told_why():
    good = {"material": "glass", "agitator": True}
    units = [
        unit("good", rental=99, **good),
        unit("column", "column", **good),
        unit("cool", max_temperature="100 degC", **good),
        unit("weak", max_pressure="2 bar", **good),
        unit("steel", **good | {"material": "steel"}),
        unit("still", material="glass"),
        unit("banned", **good),
    ]
    conditions = {"temperature": "150 degC", "pressure": "5 bar", "requires": good, "ban": ["banned"]}
    result, stages = solved(units, [task("react", **conditions)])
    assert stages[0].units == ("good",)
    assert {name: reason for (_, name), reason in reasons(result).items()} == {
        "column": "is not of type 'vessel'",
        "cool": "has max_temperature 373.15 K, and the task needs 423.15 K",
        "weak": "has max_pressure 200000 Pa, and the task needs 500000 Pa",
        "steel": "has material steel, and the task requires glass",
        "still": "states no agitator, which the task requires",
        "banned": "is banned from the task",
    }


def test_a_pinned_unit_serves_its_task_and_no_other():
    units = [unit("A"), unit("B", rental=11), unit("expensive", rental=50)]
    result, stages = solved(units, [task("one", pin=["expensive"], max_units=1), task("two")])
    assert [stage.units for stage in stages] == [("expensive",), ("A",)]
    assert reasons(result) == {("two", "expensive"): "is pinned to one"}


@pytest.mark.parametrize(
    ("units", "recipe", "words"),
    [
        ([unit("A")], [task("one"), task("two")], "one, two need a unit each, and only A can serve them"),
        (
            [unit("A", material="steel")],
            [task("one", requires={"material": "glass"})],
            "A has material steel",
        ),
        ([unit("A", max_temperature="300 K")], [task("one", temperature="400 K")], "max_temperature"),
    ],
)
def test_a_plant_with_no_structure_says_why(units, recipe, words):
    result = batchopt.optimise(plant(units, recipe))
    assert (result.status, result.proved) == ("infeasible", True)
    assert words in " ".join(result.reasons)


def test_runners_up_are_the_next_best_and_twins_are_not_repeated():
    result, _ = solved([unit("A1"), unit("A2"), unit("B", rental=16)], [task("react")])
    # One A, or both, at 10 USD for 250 kg; with B 12, 13 and 16.
    assert list(result.alternatives.extra_cost) == pytest.approx([0, 0, 400, 600, 1200])


def test_a_short_horizon_speeds_the_product_for_which_that_is_cheapest():
    units = [unit("A"), unit("B", rental=30)]
    result, _ = solved(units, [task("slow", time=8)], [task("quick", time=4)], horizon="500 h")
    # Alone in A they take 400 h and 200 h. Adding B halves the time and doubles the cost.
    assert [len(product.stages[0].units) for product in result.design.products.values()] == [1, 2]
    assert result.cost.total == pytest.approx(4000 + 4000)
    assert "an hour of horizon is worth 20.00" in " ".join(result.notes)

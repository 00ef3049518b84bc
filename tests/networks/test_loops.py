"""Designs with a recycle: the best share, and what a schedule pays to fill and empty the loop."""

import pytest

import batchopt
from batchopt import Case, InputError
from batchopt.verify.schedule import check_schedule
from tests.networks.recipes import COMPONENTS, fixed, lines_of, unit
from tests.support import settings_of, shared


def test_the_share_rises_until_the_impurity_binds():
    result = batchopt.optimise(batchopt.load(shared("cases/recycle.toml")))
    assert result.cost.total == pytest.approx(53_051.46, abs=0.01)
    assert settings_of(result)["filter.rest_to.share"] == pytest.approx(0.703509, abs=1e-6)
    impurity = result.build_up.query("stream == 'product' and component == 'I'").fraction
    assert impurity.is_monotonic_increasing and impurity.iloc[-1] == pytest.approx(0.005)


@pytest.mark.parametrize(("setup", "batches"), [("0 h", 2), ("2 h", 1)])
def test_a_schedule_pays_for_the_batches_that_are_in_the_loop(setup, batches):
    """The reactor starts its next batch 2 h before the liquor is there, unless a set-up takes that long."""
    values = {"costing": "scheduled", "products.P.tasks.filter.rest_to.share": 0.5}
    values |= {"products.P.tasks.react.setup_time": setup, "products.P.batches": "equal"}
    case = batchopt.load(shared("cases/recycle.toml")).with_values(values)
    result, steady = (
        batchopt.optimise(case),
        batchopt.optimise(case.with_values({"costing": "steady", "products.P.batches": None})),
    )
    # For 60 kg of product, 19 kg of A and 200 kg of S go back, with I = 0.475 * (2 kg + I).
    scale, impurity = batches * result.units.batch[0] / 60, 0.95 / 0.525
    assert result.cost.materials - steady.cost.materials == pytest.approx(scale * (19 * 4 + 200 * 0.3))
    assert result.cost.waste - steady.cost.waste == pytest.approx(scale * 0.5 * (219 + impurity))
    assert result.loops.tank[0] == pytest.approx(scale * (219 + impurity))


def heeled(heel=0.2, **keys):
    """P keeps a fifth of each batch in the vessel C, which Q needs too. Each then takes 8 h elsewhere."""
    mix = {"name": "mix", "model": "mix", "unit_type": "c", "time": "2 h", "charge": {"A": "1 kg"}}
    tasks = [mix | ({"heel": heel} if heel else {}), fixed("dry", "d", 8)]
    products = [
        {"name": "P", "component": "A", "demand": "2.4 t", "tasks": tasks},
        {"name": "Q", "demand": "3 t", "tasks": [fixed("blend", "c", 2), fixed("pack", "e", 8)]},
    ]
    stated = {"units": [unit("C", "c"), unit("D", "d"), unit("E", "e")], "storage": {"policy": "NIS"}}
    return Case(**stated | keys, components=COMPONENTS, products=products)


def test_no_other_product_is_charged_onto_a_heel():
    rows = batchopt.optimise(heeled(campaigns="mixed"), runners_up=0).schedule.operations
    served = sorted((row.start, row.product) for row in rows if (row.unit, row.activity) == ("C", "process"))
    assert "PPP" in "".join(name for _, name in served)


def test_the_checker_rejects_a_batch_on_the_heel_of_another():
    plain = heeled(heel=None, campaigns="mixed")
    schedule = batchopt.optimise(plain.with_values({"products.P.batches": "equal"}), runners_up=0).schedule
    case = heeled(campaigns="mixed")
    assert "is charged onto the heel of P" in check_schedule(case, lines_of(case), schedule)[0]


def test_a_task_with_a_heel_shares_its_unit_with_no_neighbour():
    units = [unit("C", ["c", "d"]), unit("D", "d"), unit("E", "e")]
    assert batchopt.check(heeled(units=units, merge_tasks=True)).structures["P"] == 1
    with pytest.raises(InputError, match="mix of P keeps a heel"):
        heeled(units=units, merge_tasks=[["mix", "dry"]])


def test_each_unit_is_filled_with_a_heel_of_its_own():
    """The two vessels are never at work together, and each keeps 200 kg of A at 3 USD/kg."""
    units = [unit("B", "c"), unit("C", "c"), unit("D", "d"), unit("E", "e")]
    values = {"products.P.tasks.mix.pin": ["B", "C"], "products.P.tasks.mix.cleaning_time": "12 h"}
    values |= {"storage.policy": "ZW", "products.P.batches": "full"}
    result = batchopt.optimise(heeled(units=units).with_values(values), runners_up=0)
    assert (result.loops.tank[0], result.loops.first_charge[0]) == pytest.approx((400, 1200))


@pytest.mark.parametrize("time", ["3.5 h", "7.25 h"])
def test_a_loop_is_refused_though_dilution_slows_what_builds_up(time):
    reactions = [
        {"equation": "A + B -> 2 P", "k": "2 L/mol/h"},
        {"equation": "P + B -> 2 I", "k": "0.03 L/mol/h"},
    ]
    react = {"name": "react", "model": "reactor", "unit_type": "c", "time": time, "temperature": "40 °C"}
    react |= {"charge": {"A": {"up_to": "100 kg"}, "B": "95 kg", "S": {"up_to": "700 kg"}}}
    split = {
        "name": "filter",
        "model": "split",
        "unit_type": "d",
        "time": "3 h",
        "rest_to": {"task": "react"},
    }
    tasks = [react | {"reactions": reactions}, split | {"keep": {"P": 0.93, "S": 0.02, "A": 0.02}}]
    case = Case(
        units=[unit("C", "c"), unit("D", "d")],
        components=COMPONENTS | dict.fromkeys("BI", COMPONENTS["P"]),
        products=[{"name": "P", "component": "P", "demand": "1 t", "tasks": tasks}],
    )
    with pytest.raises(InputError, match=r"no way out of this loop for [\w ]*I,"):
        batchopt.check(case)

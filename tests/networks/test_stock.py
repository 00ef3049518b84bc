"""Stock, and intermediates that are made as needed."""

import json

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import batchopt
from batchopt import Case, InputError
from batchopt.verify.schedule import check_schedule
from tests.networks.recipes import LIQUID, fixed, lines_of, unit
from tests.networks.test_schedules import shifted, work
from tests.support import shared


def two_steps(stock, demand="2 t", units=None, **keys):
    """The intermediate takes 2 h a batch, and P takes 5 h and a kg of it for each kg."""
    return Case(
        units=units or [unit("A", "a"), unit("B", "b")],
        stock=[{"name": "I", **stock}],
        products=[
            {"name": "P", "demand": demand, "tasks": [fixed("use", "b", 5, takes={"I": 1})]},
            {"name": "Intermediate", "tasks": [fixed("make", "a", 2, gives={"I": 1})]},
        ],
        **keys,
    )


def test_a_shared_intermediate_is_made_as_needed():
    result = batchopt.optimise(batchopt.load(shared("cases/intermediate.toml")))
    assert (result.status, result.cost.total, result.campaign_time) == ("optimal", pytest.approx(480), 24)
    assert result.stock_balance.given[0] == pytest.approx(1500)


def test_campaigns_in_turn_put_the_supplier_first():
    result = batchopt.optimise(two_steps({}))
    assert result.schedule.campaigns == {"Intermediate": (0, 4), "P": (4, 14)}
    assert list(result.stock.level) == [0, 1000, 1000, 0, 0]  # the second batch is taken as it comes
    small = batchopt.optimise(two_steps({"capacity": "1 t"}, "3 t"))
    assert small.status == "infeasible" and 'campaigns = "mixed"' in small.reasons[0]


def test_with_no_room_a_batch_is_taken_as_it_is_given():
    result = batchopt.optimise(two_steps({"capacity": "0 kg"}, "3 t", campaigns="mixed"))
    assert [end for _, end in work(result.schedule, "make")] == [2, 7, 12]
    assert (result.status, result.cost.total) == ("optimal", pytest.approx(17 * 20))


def test_what_is_in_stock_is_not_made_again(tmp_path):
    result = batchopt.optimise(two_steps({"initial": "2.5 t"}))
    assert list(result.design.products) == ["P"] and "no Intermediate is needed" in str(result)
    (tmp_path / "result.json").write_text(json.dumps(result.to_dict()))
    assert batchopt.load_result(tmp_path).cost == result.cost


def test_a_least_fill_makes_more_than_is_needed():
    units = [unit("A", "a", min_fill=0.8), unit("B", "b")]
    result = batchopt.optimise(two_steps({"initial": "1.9 t"}, units=units))
    assert [row.amount for row in result.schedule.operations if row.task == "make"] == [pytest.approx(800)]


def test_stock_that_cannot_last_is_named():
    case = two_steps({"initial": "1 t"}).with_values({"products.Intermediate": None})
    result = batchopt.optimise(case)
    assert (
        result.status == "infeasible" and "stock I" in result.reasons[0] and "1,000 kg" in result.reasons[0]
    )


@pytest.mark.parametrize(
    ("task", "hours", "fault"), [("use", -1, "1000 kg short at 1 h"), ("make", -1, "has room")]
)
def test_the_checker_follows_the_stock(task, hours, fault):
    case = two_steps({"capacity": "0 kg"}, campaigns="mixed")
    schedule = batchopt.optimise(case).schedule
    batch = 1 if task == "use" else 2
    moved = shifted(schedule, lambda row: (row.task, row.batch) == (task, batch), hours)
    assert check_schedule(case, lines_of(case), schedule) == []
    assert fault in check_schedule(case, lines_of(case), moved)[0]


def modelled(**keys):
    """A slow reaction makes I, with the A that is left. Two products take it, and one limits the A."""
    reactions = [{"equation": "A -> I", "k": "0.5 1/h"}]
    make = {
        "name": "make",
        "model": "reactor",
        "unit_type": "a",
        "charge": {"A": "100 kg"},
        "gives": {"I": 1},
    }
    make |= {"time": {"min": "1 h", "max": "20 h"}, "temperature": "330 K", "reactions": reactions}

    def finish(name, conversion, **more):
        task = {
            "name": "finish",
            "model": "conversion",
            "unit_type": "b",
            "time": "2 h",
            "takes": {"I": "50 kg"},
        }
        task["reactions"] = [{"equation": f"I -> {name}", "conversion": conversion}]
        return {"name": name, "component": name, "demand": "9 t", "tasks": [task | more]}

    pure = {"specifications": [{"quantity": "mass_fraction", "component": "A", "max": "3 %"}]}
    return Case(
        units=[unit("A", "a", rental=300), unit("B", "b")],
        components=dict.fromkeys("IPQ", LIQUID)
        | {"A": LIQUID | {"price": "2 USD/kg"}, "I": LIQUID | {"price": "99 USD/kg"}},
        stock=[{"name": "I", "initial": "1 t"}],
        products=[
            {"name": "Intermediate", "component": "I", "tasks": [make]},
            finish("P", {"min": 0.5, "max": 0.9}, **pure),
            finish("Q", 0.75),
        ],
        **keys,
    )


def test_an_intermediate_keeps_its_composition_and_is_bought_once():
    def cost(hours):
        """P and Q take 10 t and 12 t of I, of which 21 t are made. A t of the mixture fills a batch."""
        purity = 1 - np.exp(-0.5 * hours)
        return 21_000 / purity * (2 + 0.3 * hours) + 22 / purity * 2 * 10

    least = 2 * np.log(1 / 0.03)  # at which 3 % of A is left, which is longer than would be cheapest
    assert minimize_scalar(cost, bounds=(1, 20)).x < least
    result = batchopt.optimise(modelled(costing="steady"))
    assert result.design.products["Intermediate"].settings["make.time"] == pytest.approx(least, rel=1e-5)
    assert result.cost.total == pytest.approx(cost(least), rel=1e-5)
    assert result.case.products[0].demand == pytest.approx(21_000, rel=1e-6)


def test_a_modelled_intermediate_is_not_made_if_there_is_enough():
    result = batchopt.optimise(modelled(costing="steady").with_values({"stock.I.initial": "60 t"}))
    assert list(result.design.products) == ["P", "Q"] and result.cost.materials == 0
    assert result.cost.total == pytest.approx(22 / (1 - np.exp(-0.5 * 10.5)) * 2 * 10, rel=1e-5)


def test_a_schedule_of_modelled_intermediates_is_in_real_amounts_and_replays():
    case = modelled(campaigns="mixed").with_values(
        {"products.P.demand": "1.8 t", "products.Q.demand": "1.5 t"}
    )
    settings = {"Intermediate": {"make.time": 8}, "P": {"finish.reactions.1.conversion": 0.9}}
    result = batchopt.evaluate(
        case, {"products": {name: {"settings": own} for name, own in settings.items()}}
    )
    assert sum(row.amount for row in result.schedule.operations if row.task == "make") == pytest.approx(3000)
    again = batchopt.evaluate(case, result)
    assert again.cost.total == pytest.approx(result.cost.total) and not again.notes
    assert batchopt.replan(case, result, now="3 h").cost.total == pytest.approx(result.cost.total, rel=1e-4)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"products.P.tasks.finish.takes.I": 0.5}, "give the amount for the stated batch"),
        ({"products.P.tasks.finish.takes.I": "5 mol"}, "I is counted in kg"),
        ({"products.P.tasks.finish.takes": {"J": "5 kg"}}, "there is no stock 'J'"),
        ({"products.Intermediate.demand": "1 t"}, "both delivered and kept in stock"),
        ({"stock.I.capacity": "10 kg"}, "more than the capacity"),
        ({"products.P.demand": {"max": "1 t"}}, 'set objective = "profit"'),
    ],
)
def test_refusals(values, message):
    with pytest.raises(InputError, match=message):
        modelled().with_values(values)


def test_batches_are_sized_to_what_the_stock_holds():
    """The 200 kg in stock make the first order while I is being made, which even batches would wait for."""
    orders = [
        {"name": "soon", "product": "P", "amount": "1.1 t", "due": "13 h"},
        {"name": "later", "product": "P", "amount": "1.9 t", "due": "50 h"},
    ]
    case = Case(
        campaigns="mixed",
        units=[unit("A", "a", 900), unit("B", "b", 1000)],
        stock=[{"name": "I", "initial": "200 kg"}],
        products=[
            {"name": "I", "tasks": [fixed("make", "a", 10, gives={"I": 1})]},
            {"name": "P", "max_batches": 5, "tasks": [fixed("finish", "b", 3, takes={"I": 1})]},
        ],
        orders=orders,
    )
    # 2,800 kg of I take four batches, and P's last follows them.
    result = batchopt.optimise(case, runners_up=0)
    assert result.campaign_time == pytest.approx(43) and result.orders.finish[0] <= 13 + 1e-6


def test_the_nearest_design_shows_the_real_amount_of_an_intermediate():
    make = {"name": "make", "model": "mix", "unit_type": "a", "time": "5 h", "charge": {"A": "1 kg"}}
    use = {"name": "use", "model": "mix", "unit_type": "a", "time": "5 h", "takes": {"I": "1 kg"}}
    products = [
        {"name": "I", "component": "A", "tasks": [make | {"gives": {"I": 1}}]},
        {"name": "P", "component": "A", "demand": "700 kg", "due": "6 h", "tasks": [use]},
    ]
    case = Case(units=[unit("A", "a")], components={"A": LIQUID}, stock=[{"name": "I"}], products=products)
    assert "Product I, 700 kg" in str(batchopt.optimise(case))


def test_the_feed_that_runs_out_is_named_and_not_what_is_made_from_it():
    products = [
        {"name": "I", "tasks": [fixed("make", "a", 1, takes={"F": 1}, gives={"I": 0.5})]},
        {"name": "P", "demand": "100 kg", "tasks": [fixed("use", "a", 1, takes={"I": 1})]},
    ]
    stock = [{"name": "F", "initial": "150 kg"}, {"name": "I"}]
    result = batchopt.optimise(Case(units=[unit("A", "a")], stock=stock, products=products))
    assert result.reasons[0].startswith("stock F: 200 kg are needed, and only 150 kg")

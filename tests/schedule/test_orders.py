"""Orders, rental bases and fixed batches, against arithmetic and against every sequence."""

import json
import math
import random
from dataclasses import replace
from itertools import permutations

import pytest

import batchopt
from batchopt.evaluation.problem import DesignProblem
from batchopt.evaluation.scheduled import ScheduledEvaluator
from batchopt.schedule.solvers.budget import SchedulingBudget
from batchopt.schedule.solvers.planning import annealed
from batchopt.schedule.timing.arranged import timed
from batchopt.search.options import read_options
from tests.schedule.order_books import HASTY, one_vessel, order
from tests.schedule.plants import amounts, line, product, rows, task, unit
from tests.support import schedule_with, shared


def finishes(result):
    return {row["name"]: row["finish"] for row in result.rows["orders"]}


@pytest.mark.parametrize("seed", range(3))
def test_one_vessel_costs_the_least_of_all_sequences(seed):
    chance = random.Random(seed)
    hours = {name: chance.randint(3, 8) for name in "ABC"}
    turns = {pair: (chance.randint(1, 3), chance.randint(60, 110)) for pair in permutations("ABC", 2)}
    book = [
        (made, chance.choice([0, 0, 9]), chance.randint(10, 30), chance.randint(5, 40)) for made in "AABBC"
    ]

    def cost(sequence):
        clock, paid, last = 0, 0, sequence[0][0]
        for made, release, due, price in sequence:
            time, money = turns.get((last, made), (0, 0))
            clock, last = max(clock + time, release) + hours[made], made
            paid += money + price * max(clock - due, 0)
        return paid + 10 * clock

    orders = [order(f"O{n}", o[0], release=o[1], due=o[2], late_cost=o[3]) for n, o in enumerate(book)]
    table = [{"from": a, "to": b, "time": f"{t} h", "cost": f"{c} USD"} for (a, b), (t, c) in turns.items()]
    result = batchopt.optimise(one_vessel(hours, orders, changeovers=table))
    assert (result.status, result.cost.total) == (
        "optimal",
        pytest.approx(min(map(cost, permutations(book)))),
    )
    assert result.cost.lateness == pytest.approx(sum(row["cost"] for row in result.rows["orders"]))


def test_no_proof_where_a_further_batch_would_shorten_a_changeover():
    # A, a sliver of V, B and the rest of V take 4 h; with one batch of each, some turn takes 50 h.
    quick = {("A", "V"), ("V", "B"), ("B", "V"), ("V", "C")}
    table = [{"from": a, "to": b, "time": "50 h"} for a, b in permutations("ABCV", 2) if (a, b) not in quick]
    orders = [order(name, name, due=99, late_cost=1) for name in "ABCV"]
    result = batchopt.optimise(one_vessel(dict.fromkeys("ABCV", 1), orders, changeovers=table))
    assert result.cost.total == pytest.approx(50) or (
        result.status == "feasible" and result.lower_bound <= 50
    )


def test_a_later_order_is_served_first_if_its_lateness_is_dearer():
    orders = [order("cheap", "A", due=4, late_cost=1), order("dear", "A", due=5, late_cost=100)]
    result = batchopt.optimise(one_vessel({"A": 5}, orders))
    assert finishes(result) == {"cheap": 10, "dear": 5}
    assert (result.cost.lateness, result.cost.total) == (6, 106)


def test_one_batch_fills_parts_of_two_orders():
    orders = [order("first", "A", 1.5, due=10), order("second", "A", 1.5, due=15)]
    result = batchopt.optimise(one_vessel({"A": 5}, orders))
    assert finishes(result) == {"first": 10, "second": 15}
    assert [part[::2] for part in result.schedule.deliveries] == [
        ("first", 1),
        ("first", 2),
        ("second", 2),
        ("second", 3),
    ]


@pytest.mark.parametrize(("rental", "finish", "total"), [(1, 40, 40), (10, 5, 50 + 35 * 3)])
def test_a_batch_waits_if_earliness_costs_more_than_rent(rental, finish, total):
    result = batchopt.optimise(one_vessel({"A": 5}, [order("O", "A", due=40, early_cost=3)], rental))
    assert rows(result, "R", "process") == [(finish - 5, finish)]
    assert result.cost.total == pytest.approx(total)


def test_a_forbidden_changeover_turns_the_order_round_or_leaves_no_plan():
    orders = [order("a", "A", due=5, late_cost=2), order("b", "B")]
    barred = [{"from": "A", "to": "B", "forbidden": True}]
    assert finishes(batchopt.optimise(one_vessel({"A": 5, "B": 3}, orders, changeovers=barred))) == {
        "a": 8,
        "b": 3,
    }
    barred.append({"from": "B", "to": "A", "forbidden": True})
    result = batchopt.optimise(one_vessel({"A": 5, "B": 3}, orders, changeovers=barred))
    assert result.status == "infeasible"
    assert "forbidden changeover" in result.reasons[0]


@pytest.mark.parametrize("call", [batchopt.optimise, batchopt.evaluate])
def test_dates_that_cannot_be_met_give_the_nearest_plan(call, tmp_path):
    orders = [order("a", "A", due=10), order("b", "B", due=19), order("c", "A", due=100)]
    result = call(one_vessel({"A": 10, "B": 10}, orders))
    assert (result.status, result.cost, result.nearest.cost.total) == ("infeasible", None, 300)
    assert [(row["kind"], row["name"], row["by"]) for row in result.nearest.rows["broken"]] == [
        ("order", "b", 1)
    ]
    assert "1 h late" in str(result)
    (tmp_path / "result.json").write_text(json.dumps(keys := result.to_dict()))
    assert {"cost", "campaign_time", "products", "schedule", "tables"} <= keys["nearest"].keys()
    assert batchopt.load_result(tmp_path).nearest.schedule == result.nearest.schedule


def test_a_plan_from_two_vessels_can_start_the_search_on_one():
    # On one vessel C goes first, and ends 1 h late; B then ends at 10 h, and A at 12 h.
    book = [order("a", "A", due=18), order("b", "B", due=11, early_cost=8), order("c", "C", due=7)]
    case = one_vessel({"A": 2, "B": 2, "C": 8}, book, units=[unit("R"), unit("S", "R")])
    evaluator = ScheduledEvaluator(problem := DesignProblem.of(case), read_options())
    layout, x = problem.any_layout(random.Random(0)), problem.box.start
    budget = SchedulingBudget(HASTY)
    start = next(annealed(evaluator.open_problem(layout, x), budget)).runs
    start = start._replace(runs=tuple(run._replace(staff=(frozenset("RS"),)) for run in start.runs))
    alone = tuple((replace(stages[0], groups=(("R",),)),) for stages in layout)
    narrow = evaluator.scheduling_problem(evaluator.lines(alone, x))
    assert timed(narrow, next(annealed(narrow, budget, [start]))).rank.late == 1


def test_a_design_that_breaks_a_rating_is_still_priced():
    case = line([5], 2000, units=[unit("U1", max_temperature="390 K")], tasks={1: {"temperature": "400 K"}})
    design = {"products": {"P": {"stages": [{"tasks": ["t1"], "units": ["U1"]}]}}}
    result = batchopt.evaluate(case, design)
    assert (result.status, result.nearest.cost.total) == ("infeasible", 10)
    assert "max_temperature" in result.nearest.rows["broken"][0]["reason"]


@pytest.mark.parametrize(
    ("basis", "long", "short"), [("campaign", 600, 600), ("span", 200, 400), ("use", 200, 200)]
)
def test_rent_follows_the_basis(basis, long, short):
    # Long takes X from 0 to 20 h. Short takes Y for 10 h by 30 h, and again from 50 h: it spans 20 to 60 h.
    orders = [order("L", "Long", 2), order("S1", "Short", due=30), order("S2", "Short", release=50)]
    products = [
        {"name": name, "tasks": [task("make", kind, 10)]} for name, kind in (("Long", "X"), ("Short", "Y"))
    ]
    units = [unit("X", rental=10), unit("Y", rental=10)]
    case = batchopt.Case(campaigns="mixed", rental_basis=basis, units=units, products=products, orders=orders)
    result = batchopt.optimise(case)
    assert [row["rental"] for row in result.rows["costs"]] == pytest.approx([long, short])
    assert [row["rent"] for row in result.rows["unit_use"]] == pytest.approx([long, short])
    assert (result.status, result.to_dict()["rental_basis"]) == ("optimal", basis)
    assert f'rental_basis = "{basis}"' in str(result)


def test_products_share_a_rent_by_their_use():
    products = [
        product(name, demand, [task("x", "R", 10)]) for name, demand in (("Big", 9000), ("Small", 1000))
    ]
    result = batchopt.optimise(
        batchopt.Case(campaigns="mixed", units=[unit("R", rental=100)], products=products)
    )
    assert [row["total"] for row in result.rows["costs"]] == pytest.approx([9000, 1000])


@pytest.mark.parametrize("campaigns", ["mixed", "sequential"])
def test_a_batch_is_fixed_to_a_unit_and_a_time(campaigns):
    units = [unit("R", rental=1), unit("Dear", "R", rental=50)]
    fixed = [{"product": "A", "batch": 2, "unit": "Dear", "start": "7 h"}]
    case = one_vessel({"A": 5}, [order("O", "A", 2)], units=units, fixed_batches=fixed, campaigns=campaigns)
    result = batchopt.optimise(case)
    assert [(r.unit, r.start) for r in result.schedule.operations if r.batch == 2] == [("Dear", 7)]


def test_a_fixed_start_that_cannot_be_met_is_named():
    fixed = [{"product": "A", "batch": number, "start": start} for number, start in ((1, "0 h"), (2, "3 h"))]
    case = one_vessel({"A": 5}, [order("O", "A", 2)], fixed_batches=fixed)
    (broken,) = batchopt.optimise(case).nearest.rows["broken"]
    assert (broken["kind"], broken["by"]) == ("fixed", 2)


def test_the_last_batches_share_what_is_left():
    result = batchopt.optimise(one_vessel({"A": 10}, [order("O", "A", 3.001)]))
    assert len(sizes := amounts(result, "R")) == 4
    assert min(sizes) > 500


def test_lots_are_followed_through_storage():
    case = line([4, 1], 2000, volumes=[1000, 700]).to_dict()
    del case["products"][0]["demand"]
    result = batchopt.optimise(batchopt.Case(**case, orders=[order("O", "P", 2)]))
    lots = result.rows["lots"]
    assert math.fsum(lot["amount"] for lot in lots) == pytest.approx(2000)
    assert all(lot["drawn"] >= lot["stored"] == 4 * lot["from_batch"] for lot in lots)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"products.A.demand": "1 t"}, "is the sum of its orders"),
        ({"orders.O.product": "Z"}, "there is no product 'Z'"),
        ({"orders.O.due": None}, "give it a due date"),
        ({"orders.O.release": "9 h"}, "must come after the order's release"),
        ({"orders.O.due": "2027-03-01"}, "give calendar.start too"),
        ({"orders.P.amount": "5 L"}, "cannot be added"),
        ({"costing": "steady"}, "orders: steady costing cannot honour"),
        ({"fixed_batches": [{"product": "A", "batch": 1}]}, "give a `unit`, a `start` or both"),
        (
            {"fixed_batches": [{"product": "A", "batch": 1, "task": "mak", "unit": "R"}]},
            "did you mean 'make'",
        ),
    ],
)
def test_faults_in_an_order_book_are_named(values, words):
    case = one_vessel({"A": 5}, [order("O", "A", due=8, late_cost=1), order("P", "A")])
    with pytest.raises(batchopt.InputError, match=words) as error:
        case.with_values(values)
    assert "demand: is missing" not in str(error.value)


def test_orders_and_forbidden_changeovers_come_from_spreadsheets(tmp_path):
    book = "Order no;Item;Qty (t);Delivery date;Penalty [USD/day];Customer\n"
    book += "1007;A;1,5;25.03.2027;240;X\n1008;B;2;;;Y\n"
    (tmp_path / "orders.csv").write_text(book)
    (tmp_path / "turns.csv").write_text("From / To [h],A,B\nA,-,Forbidden\nB,2,-\n")
    keys = {"orders": str(tmp_path / "orders.csv"), "changeovers": str(tmp_path / "turns.csv")}
    case = one_vessel({"A": 5, "B": 5}, keys.pop("orders"), calendar={"start": "2027-03-01"}, **keys)
    assert [(o.name, o.amount, o.due and o.due.day, o.late_cost) for o in case.orders] == [
        ("1007", 1500, 25, 10),
        ("1008", 2000, None, None),
    ]
    assert [product.demand for product in case.products] == [1500, 2000]
    assert [(turn.before, turn.forbidden, turn.time) for turn in case.changeovers] == [
        ("A", True, 0),
        ("B", False, 2),
    ]


@pytest.mark.parametrize(("name", "cost", "hours"), [("orders", 1090, 43), ("resources", 600, 15)])
def test_the_reference_cases(name, cost, hours):
    result = batchopt.optimise(batchopt.load(shared(f"cases/{name}.toml")))
    assert (result.status, result.cost.total, result.campaign_time) == ("optimal", cost, hours)


def test_an_order_book_with_finite_storage_is_planned_whole_and_round_a_forbidden_changeover(monkeypatch):
    # Nothing but the dispatcher runs. By date alone B would go first, and A could not follow it.
    schedule_with(monkeypatch, replace(HASTY, planning_work=1))
    result = batchopt.optimise(
        batchopt.Case(
            campaigns="mixed",
            units=[unit("R"), unit("D"), unit("Spare", "D", rental=50)],
            storage={"policy": "FIS", "capacity": "1000 L"},
            products=[
                {"name": name, "tasks": [task("react", "R", 5), task("dry", "D", 4)]} for name in "ABC"
            ],
            orders=[order("b", "B", 6, due=95), order("a", "A", 6, due=96), order("c", "C", 4, due=24)],
            changeovers=[{"from": "B", "to": "A", "forbidden": True}],
        )
    )
    assert {row["name"]: row["finish"] for row in result.rows["orders"]} == {"c": 24, "a": 54, "b": 84}
    assert not result.rows.get("one_more")

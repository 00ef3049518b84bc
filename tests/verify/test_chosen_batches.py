"""The checkers, costs and reports on schedules made by hand: shared units, batch rules and idle tanks."""

import json
import pickle
from dataclasses import replace
from itertools import accumulate, pairwise

import pytest

import batchopt
from batchopt.case.design import Design, ProductDesign
from batchopt.evaluation.verification import Price, _claim
from batchopt.plant.line import violation
from batchopt.plant.operations import Detail, Operation, Schedule, TankLevels
from batchopt.plant.scheduled_cost import product_costs
from batchopt.plant.storage_points import storage_points
from batchopt.process.recipe import Recipe
from batchopt.report.gantt import save_gantt
from batchopt.report.html import write_report
from batchopt.report.summary import summary, tank_rentals
from batchopt.verify.cost import check_cost
from batchopt.verify.design import verify_design
from batchopt.verify.schedule import check_schedule
from tests.schedule.plants import lines_of, product, task, unit

TANKS = [
    {"name": "T1", "volume": "600 L", "rental": "3 USD/h"},
    {"name": "T2", "volume": "1000 L", "rental": "5 USD/h"},
]


def plant(kinds, units, storage, demand=2000, rules=None, names="P", **keys):
    """Every task takes 2 h, and cleaning after task n costs n + 1."""
    tasks = [task(f"t{n}", kind, 2, cleaning_cost=f"{n + 1} USD") for n, kind in enumerate(kinds)]
    units = [unit(name, name[0], rental=10) for name in units.split()] if isinstance(units, str) else units
    products = [product(name, demand, tasks, **(rules or {})) for name in names]
    storage = {"policy": storage} if isinstance(storage, str) else storage
    return batchopt.Case(units=units, products=products, storage=storage, **keys)


def by_hand(case, batches, idle=(), room=None):
    """`batches` has, by product and stage, each batch's unit, start and amount."""
    rows, runs, tanks, lines = [], {}, [], lines_of(case)
    for name, stages in batches.items():
        for n, stage in enumerate(stages):
            for number, (where, start, amount) in enumerate(stage, 1):
                rows.append(Operation(name, number, f"t{n}", where, "process", start, start + 2, amount))
        runs[name] = tuple(
            tuple(tuple((kg, 1) for where, _, kg in own if where == held) for held in stage.units)
            for own, stage in zip(stages, lines[0].structure, strict=True)
        )
    for point in storage_points(lines, case.campaigns == "mixed"):
        moves = [(t + 2, kg) for name, n in point.stages.items() for _, t, kg in batches[name][n]]
        moves += [(t, -kg) for name, n in point.stages.items() for _, t, kg in batches[name][n + 1]]
        moments = sorted({t for t, _ in moves})
        levels = list(accumulate((sum(kg for t, kg in moves if t == now) for now in moments), initial=0))
        times = tuple(t for t in moments for _ in "ab")
        after = tuple((name, f"t{n}") for name, n in point.stages.items())
        trace = tuple(level for level in levels for _ in "ab")[1:-1]
        tanks.append(TankLevels("store", after, room, 2000, times, trace, idle))
    rows.sort(key=lambda row: row.start)
    turns = [
        (held, one.product, other.product)
        for held in case.unit_named
        for own in [[row for row in rows if row.unit == held]]
        for one, other in pairwise(own)
        if one.product != other.product
    ]
    campaigns = {name: (0.0, max(r.end for r in rows if r.product == name)) for name in batches}
    detail = Detail(tuple(rows), tuple(tanks))
    return Schedule(campaigns, runs, tuple(turns), detail, idle_tanks=dict.fromkeys(batches, idle))


def full(*stages):
    """Batches of 1000 kg of P. A stage is its unit and its starts."""
    return {"P": [[(where, start, 1000) for start in starts] for where, *starts in stages]}


def faults(case, schedule):
    return "\n".join(check_schedule(case, lines_of(case), schedule))


def checked_cost(case, schedule, costed=None):
    """The cost of the schedule, or of `costed` in its place, and what the cost check says of it."""
    lines = lines_of(case)
    price = Price(product_costs(case, lines, costed or schedule), schedule.makespan, schedule)
    runs = [recipe.simulate(recipe.vector({})) for recipe in (Recipe(case, p) for p in case.products)]
    return price.cost, check_cost(case, lines, runs, schedule, _claim(lines, price))


def design_faults(case):
    design = Design({"P": ProductDesign(lines_of(case)[0].structure)})
    return "\n".join(verify_design(case, design, [Recipe(case, case.products[0])]).faults)


def test_a_batch_may_return_to_a_unit_which_is_rented_once():
    case = plant("RFR", "R F", "NIS", share_units=True)
    schedule = by_hand(case, full(("R", 0, 6), ("F", 2, 8), ("R", 4, 10)))
    assert not faults(case, schedule) and not design_faults(case)
    cost, mistakes = checked_cost(case, schedule)
    assert (cost.rental, cost.cleaning, mistakes) == (20 * 12, 2 * (1 + 2 + 3), [])
    assert "a unit serves two stages" in design_faults(plant("RFR", "R F", "NIS"))


@pytest.mark.parametrize(("second", "words"), [(2, "exchange batches at 4 h"), (5, "at once")])
def test_two_batches_cannot_meet_in_a_shared_unit(second, words):
    case = plant("RFR", "R F", "NIS", share_units=True)
    assert words in faults(
        case, by_hand(case, full(("R", 0, second), ("F", 2, second + 2), ("R", 4, second + 4)))
    )


def test_a_unit_cannot_feed_itself_without_storage():
    case = plant("RR", "R", "NIS", 1000, share_units=True)
    assert "from R straight into R" in faults(case, by_hand(case, full(("R", 0), ("R", 2))))
    assert "straight into itself" in design_faults(case)


@pytest.mark.parametrize(
    ("idle", "room", "sound"), [(("T1",), 1000, True), (("T2",), 600, False), (("T1", "T2"), 0.0, False)]
)
def test_a_unit_feeds_itself_or_trades_batches_only_through_a_tank_with_room(idle, room, sound):
    tanks = {"policy": "FIS", "tanks": TANKS}
    case = plant("RR", "R", tanks, 1000, share_units=True)
    found = faults(case, by_hand(case, full(("R", 0), ("R", 2)), idle, room))
    assert not found if sound else "R passes a batch into itself at 2 h" in found
    case = plant("RFR", "R F", {"policy": "NIS", "boundaries": [{"after": "t0", **tanks}]}, share_units=True)
    found = faults(case, by_hand(case, full(("R", 0, 2), ("F", 2, 4), ("R", 4, 6)), idle, room))
    assert not found if sound else "exchange batches at 4 h" in found


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({}, ""),
        ({"batches": "equal"}, "t1 must be equal"),
        ({"max_batches": 3}, ""),
        ({"max_batches": 2}, "t1 runs 3 batches"),
    ],
)
def test_the_rules_on_batches_hold_between_storage_points(rules, words):
    case = plant("AB", "A B", "UIS", rules=rules)
    first = [("A", 0, 1000), ("A", 2, 1000)]
    found = faults(case, by_hand(case, {"P": [first, [("B", 2, 500), ("B", 4, 500), ("B", 6, 1000)]]}))
    assert words in found and bool(found) == bool(words)
    if "batches" in rules:
        assert not faults(case, by_hand(case, {"P": [first, [("B", t, 500) for t in (2, 4, 6, 8)]]}))


def unequal_vessels(feeder, **keys):
    units = [unit("A", volume=feeder), unit("B1", "B", 400), unit("B2", "B", 1000, min_fill=0.8)]
    return plant("AB", units, "NIS", 1400, **keys)


def test_unequal_vessels_each_run_their_own_batch():
    case = unequal_vessels(1000)
    schedule = by_hand(case, {"P": [[("A", 0, 1000), ("A", 2, 400)], [("B2", 2, 1000), ("B1", 4, 400)]]})
    assert not faults(case, schedule) and not design_faults(case)
    assert checked_cost(case, schedule)[1] == []
    assert violation(lines_of(case)[0].standing_limits) == 0 < violation(lines_of(case)[0].limits)
    assert "fill of B2" in design_faults(unequal_vessels(1000, costing="steady"))


def test_a_least_fill_is_judged_at_what_the_joined_stages_can_bring():
    case = unequal_vessels(700)
    assert lines_of(case)[0].largest_amounts == {("t0", "A"): 700, ("t1", "B1"): 400, ("t1", "B2"): 700}
    assert "fill of B2" in design_faults(case)
    assert violation(lines_of(case)[0].standing_limits)


@pytest.mark.parametrize("campaigns", ["sequential", "mixed"])
@pytest.mark.parametrize(
    ("idle", "room", "rent", "words"),
    [
        ((), 1600, 9, "rents T1, T2"),
        (("T1",), 1000, 6, "rents T2, not T1"),
        (("T2",), 600, 4, "rents T1, not T2"),
        (("T1", "T2"), 0.0, 1, "does not rent T1, T2: batches pass straight through"),
    ],
)
def test_idle_tanks_cost_nothing_and_hold_nothing(campaigns, idle, room, rent, words, tmp_path):
    case = plant("AB", "A B", {"policy": "FIS", "tanks": TANKS, "rental": "1 USD/h"}, campaigns=campaigns)
    point = storage_points(lines_of(case), False)[0].without(idle)
    assert (point.capacity, point.rent) == (room, rent)
    straight = by_hand(case, full(("A", 0, 2), ("B", 2, 4)), idle, room)
    assert not faults(case, straight)
    cost, mistakes = checked_cost(case, straight)
    assert (cost.storage, mistakes) == (6 * rent, [])
    assert bool(checked_cost(case, straight, replace(straight, idle_tanks={}))[1]) == bool(idle)
    assert bool(faults(case, replace(straight, idle_tanks={}))) == bool(idle)
    waiting = faults(case, by_hand(case, full(("A", 0, 2), ("B", 3, 5)), idle, room))
    assert waiting == f"the storage after t0 of P holds 1000 L, and has room for {room:g} L" * (room < 1000)
    assert tank_rentals(case, straight.tanks[0]) == words
    if idle and campaigns == "mixed":
        save_gantt(case, straight, tmp_path / "gantt.svg")
        assert words in (tmp_path / "gantt.svg").read_text()


def test_products_that_share_tanks_rent_the_same_ones():
    case = plant("AB", "A B", {"policy": "FIS", "tanks": TANKS}, 1000, names="PQ", campaigns="mixed")
    batches = {"P": [[("A", 0, 1000)], [("B", 3, 1000)]], "Q": [[("A", 2, 1000)], [("B", 5, 1000)]]}
    schedule = by_hand(case, batches, ("T1",), 1000)
    cost, mistakes = checked_cost(case, schedule)
    assert (faults(case, schedule), cost.storage, mistakes) == ("", 7 * 5, [])
    assert "another product rents it" in faults(case, replace(schedule, idle_tanks={"P": ("T1",)}))


def test_idle_tanks_are_saved_and_may_be_absent():
    case = plant("AB", "A B", {"policy": "FIS", "tanks": TANKS})
    schedule = by_hand(case, full(("A", 0, 2), ("B", 2, 4)), ("T1", "T2"), 0.0)
    saved = json.loads(json.dumps(schedule.to_dict()))
    assert Schedule.from_dict(saved) == pickle.loads(pickle.dumps(schedule)) == schedule
    del saved["idle_tanks"]
    assert Schedule.from_dict(saved).idle_tanks == {}


def test_the_summary_and_the_page_say_which_tanks_are_rented(tmp_path):
    case = plant("AB", "A B", {"policy": "FIS", "tanks": TANKS})
    schedule = by_hand(case, full(("A", 0, 2), ("B", 2, 4)), ("T1", "T2"), 0.0)
    result = replace(batchopt.evaluate(case), schedule=schedule)
    write_report(result, tmp_path / "report.html")
    for text in (summary(result), (tmp_path / "report.html").read_text()):
        assert "does not rent T1, T2" in text

"""`replan`, and the plan of a whole plant."""

import json
from dataclasses import replace
from functools import cache, partial
from random import Random

import pytest
from typer.testing import CliRunner

import batchopt
from batchopt.cli import app
from batchopt.evaluation.problem import DesignProblem
from batchopt.evaluation.scheduled import ScheduledEvaluator
from batchopt.schedule.earlier import PastPlan
from batchopt.schedule.solvers.annealing import Annealer
from batchopt.schedule.solvers.budget import SchedulerParams
from batchopt.schedule.solvers.mending import run_lists
from batchopt.schedule.solvers.placing import Placer
from batchopt.schedule.timing.arranged import timed
from batchopt.search.options import read_options
from tests.schedule.order_books import one_vessel, order
from tests.schedule.plants import rows, task, unit
from tests.support import schedule_with, study


def plant(policy="NIS", **keys):
    """Four batches pass a reactor (5 h) and a dryer (4 h) in 24 h. The spare dryer is dearer."""
    return batchopt.Case(
        campaigns="mixed",
        units=[unit("R", rental=10), unit("D", rental=10), unit("Spare", "D", rental=15)],
        storage={"policy": policy},
        products=[{"name": "A", "tasks": [task("react", "R", 5), task("dry", "D", 4)]}],
        **{"orders": [order("O", "A", 4, due=100)]} | keys,
    )


@cache
def first(policy="NIS"):
    return batchopt.optimise(plant(policy))


def out(name, start, hours):
    return {"outages": [{"unit": name, "start": f"{start} h", "duration": f"{hours} h"}]}


def test_with_no_news_nothing_moves():
    result = batchopt.replan(plant(), first(), 12)
    assert result.schedule.operations == first().schedule.operations
    assert (result.cost.total, result.rows["moves"], result.schedule.now) == (480, (), 12)
    assert "Nothing moved" in str(result)


def test_a_short_breakdown_is_waited_out():
    # Batch 2 is in the reactor from 5 h to 10 h, and waits there until the dryer is back at 12 h.
    result = batchopt.replan(plant(calendar=out("D", 9.5, 2.5)), first(), "9.5 h")
    assert rows(result, "D", "process") == [(5, 9), (12, 16), (17, 21), (22, 26)]
    assert {(row["change"], row["start"] - row["old_start"]) for row in result.rows["moves"]} == {("time", 2)}


def test_a_long_breakdown_rents_the_spare_even_for_the_batch_under_way():
    result = batchopt.replan(plant(calendar=out("D", 9.5, 60)), first(), 9.5)
    assert (rows(result, "D", "process"), result.campaign_time) == ([(5, 9)], 24)
    assert [(row["batch"], row["old_unit"], row["unit"]) for row in result.rows["moves"]] == [
        (n, "D", "Spare") for n in (2, 3, 4)
    ]
    stubborn = batchopt.replan(plant(calendar=out("D", 9.5, 60)), first(), 9.5, move_cost=0)
    assert stubborn.cost.total == result.cost.total == 24 * 35


def test_work_under_way_runs_on_into_an_outage_with_a_note():
    result = batchopt.replan(plant(calendar=out("R", 7, 6)), first(), 7)
    assert rows(result, "R", "process")[1:3] == [(5, 10), (13, 18)]
    assert rows(result, "R", "hold") == [(10, 13)]
    assert "batch 2 of A (react) had begun in R" in result.notes[0]


def test_a_hold_limit_that_cannot_be_kept_gives_the_nearest_plan():
    result = batchopt.replan(plant("ZW", calendar=out("R", 7, 6)), first("ZW"), 7)
    assert "waits 3 h after react, and may wait 0 h" in result.nearest.rows["broken"][0]["reason"]


def test_an_overrun_lengthens_the_work_and_is_for_replan_alone():
    case = plant(overruns=[{"product": "A", "batch": 2, "task": "react", "by": "3 h"}])
    result = batchopt.replan(case, first(), 8)
    assert (rows(result, "R", "process")[1], result.campaign_time) == ((5, 13), 27)
    assert batchopt.replan(case, result, 20).schedule.operations == result.schedule.operations
    assert batchopt.evaluate(case, result).cost == result.cost
    with pytest.raises(batchopt.InputError, match="only `replan` takes them"):
        batchopt.optimise(case)
    for now, words in ((2, "has not begun"), (11, "was to end at 10 h")):
        with pytest.raises(batchopt.InputError, match=words):
            batchopt.replan(case, first(), now)


def test_a_new_order_takes_the_next_batch_and_a_finished_one_stays_finished():
    book = [order("done", "A", due=90), order("O", "A", 3, due=100)]
    earlier = batchopt.optimise(plant(orders=book))
    result = batchopt.replan(plant(orders=[*book, order("rush", "A", due=15)]), earlier, 12)
    assert {row["name"]: row["finish"] for row in result.rows["orders"]} == {"done": 9, "rush": 14, "O": 29}
    assert {row["change"] for row in result.rows["moves"]} == {"added"}


def test_what_was_begun_for_a_cancelled_order_goes_to_one_that_was_released():
    late, spare = order("late", "A", 2, release=20, due=60), order("spare", "A", due=90)
    earlier = batchopt.optimise(plant(orders=[order("gone", "A", due=9), late]))
    result = batchopt.replan(plant(orders=[late, spare]), earlier, 3)
    assert ({row["name"]: row["finish"] for row in result.rows["orders"]}["spare"], result.notes) == (9, ())
    # With no such order it goes to the other, whose second batch is charged at 20 h and takes 9 h.
    result = batchopt.replan(plant(orders=[late]), earlier, 3)
    assert result.campaign_time == 29
    assert result.notes == ("Order late gets A that had been charged before its release.",)


def test_a_batch_shrinks_to_the_unit_to_which_it_is_now_fixed():
    units = [*plant().to_dict()["units"][:2], unit("Small", "D", volume=500, rental=15)]
    fixed = [{"product": "A", "batch": 4, "task": "dry", "unit": "Small"}]
    case = batchopt.Case(**plant().to_dict() | {"units": units, "fixed_batches": fixed})
    result = batchopt.replan(case, first(), 7)
    assert {(row.batch, row.amount) for row in result.schedule.operations if row.unit == "Small"} >= {
        (4, 500)
    }
    assert result.campaign_time == 5 * 5 + 4


def test_a_new_order_goes_ahead_of_a_product_that_it_may_not_follow():
    book, barred = [order("a", "A", 2, due=50), order("b", "B", due=50)], {"from": "B", "to": "A"}
    case = partial(one_vessel, {"A": 5, "B": 3}, changeovers=[barred | {"forbidden": True}])
    result = batchopt.replan(case([*book, order("more", "A", due=60)]), batchopt.optimise(case(book)), 2)
    assert [row.product for row in result.schedule.operations] == ["A", "A", "A", "B"]


def test_an_order_that_is_under_way_is_not_taken_for_late():
    # "soon" ends at 9 h, on its date. Batch 2 has begun too, and would end only at 14 h.
    case = plant(orders=[order("soon", "A", due=9), order("O", "A", 3, due=100)])
    evaluator = ScheduledEvaluator(DesignProblem.of(case), read_options())
    earlier = batchopt.optimise(case)
    problem = evaluator.scheduling_problem(
        evaluator.lines(earlier.design.layout, evaluator.problem.box.start)
    )
    past = PastPlan(case, problem, earlier.schedule, 7)
    problem, choices = replace(problem, earlier=past.earlier(0)), next(past.choices())
    placer, table = Placer(problem), timed(problem, choices).timetable()
    placer.resume(table, [visit for visit in table.sequence if past.is_settled(visit.key)])
    runs = next(run_lists(problem, past, choices, set()))
    assert Annealer(placer, SchedulerParams(), Random(0)).begun(runs).rank == (0, 0, 24 * 20)


def test_work_that_waits_long_after_its_set_up_stays_where_it_was():
    # The crew sets up by 16 h, and the batch is put off to end on its date: its work starts at 20 h.
    shifts = [{"days": "Mon-Sun", "start": "08:00", "end": "16:00"}]
    keys = one_vessel({"A": 5}, [order("O", "A", due=25, early_cost=50)]).to_dict()
    keys["products"][0]["tasks"][0] |= {
        "setup_time": "1 h",
        "uses": [{"resource": "crew", "during": "setup"}],
    }
    case = batchopt.Case(
        **keys,
        resources=[{"name": "crew", "capacity": 1, "shifts": shifts}],
        calendar={"start": "2027-03-01"},
    )
    earlier = batchopt.optimise(case)
    assert earlier.campaign_time == 25
    for now in (2, 17):
        assert batchopt.replan(case, earlier, now).schedule.operations == earlier.schedule.operations


def test_less_than_has_begun_is_refused():
    with pytest.raises(batchopt.InputError, match="3000 kg of it have begun"):
        batchopt.replan(plant(orders=[order("O", "A", 2)]), first(), 12)


def test_the_command(tmp_path):
    (tmp_path / "case.json").write_text(json.dumps(plant().to_dict()))
    (tmp_path / "result.json").write_text(json.dumps(first().to_dict()))
    words = ["replan", str(tmp_path / "case.json"), "--from", str(tmp_path), "--now", "12 h"]
    late = CliRunner().invoke(app, [*words, "--set", "orders.O.due=20 h"])
    assert late.exit_code == 3
    assert "order O: missed by 4 h" in late.output


def test_the_quarter_is_on_time_after_a_little_work(monkeypatch):
    schedule_with(monkeypatch, replace(SchedulerParams(), planning_work=6e4))
    result = batchopt.optimise(study("quarter"), runners_up=0)
    assert all(row["finish"] <= row["due"] for row in result.rows["orders"])
    assert sum(row["rent"] for row in result.rows["unit_use"]) == pytest.approx(result.cost.rental)

"""Schedules of recipes with branches: by hand, and on random networks under the checker."""

from dataclasses import replace

import pytest

import batchopt
from batchopt import Case
from batchopt.plant.operations import Detail
from batchopt.report.flow_diagram import flow_diagrams
from batchopt.schedule.bounds import lower_bound
from batchopt.schedule.build import build_problem
from batchopt.schedule.campaign import arrange
from batchopt.schedule.solvers.budget import Depth, SchedulerParams, SchedulingBudget
from batchopt.verify.schedule import check_schedule
from tests.networks.recipes import COMPONENTS, fixed, lines_of, random_network, unit
from tests.support import shared


def work(schedule, task, activity="process"):
    return [
        (row.start, row.end) for row in schedule.operations if (row.task, row.activity) == (task, activity)
    ]


def shifted(schedule, chosen, hours):
    rows = [
        r._replace(start=r.start + hours, end=r.end + hours) if chosen(r) else r for r in schedule.operations
    ]
    return replace(schedule, source=Detail(tuple(rows), schedule.tanks))


def test_two_branches_run_side_by_side():
    result = batchopt.optimise(batchopt.load(shared("cases/two-branches.toml")))
    assert (result.status, result.cost.total) == ("optimal", pytest.approx(7410))
    assert [end for _, end in work(result.schedule, "react")] == [8, 13, 18]


def dosed(policy):
    """A solution takes 1 h to make up, and is dosed in the middle 3 h of a reaction of 6 h."""
    periods = [
        {"name": name, "time": f"{hours} h"} for name, hours in (("heat", 1), ("feed", 3), ("hold", 2))
    ]
    make_up = {"name": "make-up", "model": "mix", "unit_type": "tank", "time": "1 h", "charge": {"A": "1 kg"}}
    react = {"name": "react", "model": "reactor", "unit_type": "reactor", "charge": {"S": "1 kg"}}
    react |= {"periods": periods, "doses": [{"name": "A", "during": "feed"}], "temperature": "330 K"}
    react["reactions"] = [{"equation": "A -> P", "k": "50 1/h"}]
    tasks = [make_up | {"to": {"task": "react", "dose": "A"}, "cleaning_time": "3 h"}, react]
    return Case(
        units=[unit("T", "tank", 500), unit("R", "reactor", 1000)],
        components=COMPONENTS,
        storage={"policy": policy},
        products=[{"name": "P", "component": "P", "demand": "999 kg", "tasks": tasks}],
    )


def test_a_dose_holds_its_vessel_while_it_runs():
    # The tank's cycle is 1 h of work, 3 h of dosing and 3 h of cleaning, which outlasts the reactor's 6 h.
    result = batchopt.optimise(dosed("NIS"))
    assert work(result.schedule, "make-up", "transfer") == [(1, 4), (8, 11)]
    assert work(result.schedule, "react") == [(0, 6), (7, 13)]
    assert result.cost.materials == pytest.approx(999 * 3.4, rel=1e-6)  # what is dosed is bought once
    steady = batchopt.optimise(dosed("NIS").with_values({"costing": "steady"}))
    assert steady.campaign_time == pytest.approx(7 * 999 / 500, rel=1e-6)
    assert batchopt.optimise(dosed("UIS")).campaign_time == pytest.approx(12)


def test_charges_come_one_after_another_and_a_merged_task_takes_its_own():
    tasks = [
        fixed("a", "small", 2, transfer_time="0.5 h", to={"task": "c"}),
        fixed("b", "large", 3, transfer_time="1 h"),
        fixed("c", "other", 4),
    ]
    units = [unit("A", "small"), unit("B", "large"), unit("C", ["large", "other"])]
    keys = {"storage": {"policy": "NIS"}, "products": [{"name": "P", "demand": "1 t", "tasks": tasks}]}
    assert work(batchopt.optimise(Case(units=units, **keys)).schedule, "c") == [
        (4, 8)
    ]  # a at 2.5 h, b at 3 h
    merged = batchopt.optimise(Case(units=units, merge_tasks=True, **keys))
    assert work(merged.schedule, "c") == [(3.5, 7.5)] and merged.design.units == ("A", "C")


POLICIES = [("UIS",), ("NIS",), ("UIS", "NIS", "ZW"), ("FIS", "NIS")]


@pytest.mark.parametrize("seed", range(12))
def test_random_networks_pass_the_checker_and_respect_the_bound(seed):
    case = random_network(seed, POLICIES[seed % 4], demand=900, merge_tasks=seed % 3 == 0)
    lines = lines_of(case)
    budget = SchedulingBudget(SchedulerParams(batching_work=500), Depth.SEARCH)
    found = arrange(problem := build_problem(case, lines), budget)
    assert check_schedule(case, lines, found.schedule()) == []
    assert lower_bound(problem).objective <= found.rank.cost * (1 + 1e-9)


@pytest.mark.parametrize(
    ("seed", "rule"), [*((n, "free") for n in (4, 12, 13, 28, 40, 42)), (12, "full"), (42, "full")]
)
def test_branches_on_unlike_units_keep_short_holds(seed, rule):
    """Like batches in every stage, one after another, wait for an hour's transfer at the most."""
    case = random_network(seed, POLICIES[seed % 4], demand=900)
    stated = case.to_dict()["storage"]["boundaries"]
    held = [own | {"max_hold": "1 h"} if own["policy"] == "UIS" else own for own in stated]
    lines = lines_of(case := case.with_values({"storage.boundaries": held, "products.P.batches": rule}))
    found = arrange(build_problem(case, lines), SchedulingBudget(SchedulerParams(), Depth.GLANCE))
    assert check_schedule(case, lines, found.schedule()) == []


@pytest.mark.parametrize("policy", ["NIS", "UIS"])
def test_the_checker_rejects_a_dose_that_comes_late(policy):
    case = dosed(policy)
    lines, schedule = lines_of(case), batchopt.optimise(case).schedule
    late = shifted(schedule, lambda row: (row.task, row.batch) == ("make-up", 2), 0.5)
    assert check_schedule(case, lines, schedule) == []
    assert ("must arrive just as" if policy == "NIS" else "before it is filled") in check_schedule(
        case, lines, late
    )[0]


def test_the_checker_rejects_a_side_stream_that_is_not_there_yet():
    split = {"name": "split", "model": "split", "unit_type": "a", "time": "2 h", "keep": {"P": 1}}
    split |= {"charge": {"P": "1 kg", "S": "1 kg"}, "rest_to": {"task": "recover"}}
    recover = {"name": "recover", "model": "mix", "unit_type": "b", "time": "1 h", "to": {"sell": "1 USD/kg"}}
    products = [{"name": "P", "component": "P", "demand": "1 t", "tasks": [split, recover]}]
    case = Case(units=[unit("A", "a"), unit("B", "b", 500)], components=COMPONENTS, products=products)
    result = batchopt.optimise(case)
    assert (result.campaign_time, result.cost.waste) == (5, pytest.approx(-1000))
    early = shifted(result.schedule, lambda row: (row.task, row.batch) == ("recover", 1), -0.5)
    assert "before it is there" in check_schedule(case, lines_of(case), early)[0]


def test_a_branch_that_ends_early_is_swept_and_drawn():
    split = {"name": "split", "model": "split", "unit_type": "a", "time": "2 h", "keep": {"P": 1}}
    split |= {"charge": {"P": "1 kg", "S": "1 kg"}, "rest_to": {"task": "recover"}}
    recover = {"name": "recover", "model": "mix", "unit_type": "b", "time": "1 h", "to": "waste"}
    products = [{"name": "P", "component": "P", "demand": "1 t", "tasks": [split, recover]}]
    units = [unit("A", "a"), unit("B", "b")]
    case = Case(units=units, components=COMPONENTS, products=products, costing="steady")
    # Two batches of 2 h rent both units, and a tonne of S is bought and thrown away.
    swept = batchopt.sweep(case, {"units.A.rental": ["20 USD/h", "30 USD/h"]})
    assert list(swept.table.cost) == pytest.approx([700 + 4 * 30, 700 + 4 * 40])
    assert "vented" not in repr(list(flow_diagrams(batchopt.optimise(case))))

"""Operators and utilities as limited resources, and what delays a plan."""

import pytest

import batchopt
from tests.schedule.order_books import order
from tests.schedule.plants import job_shop, line, rows, task, unit

WEEKDAYS = [{"days": "Mon-Fri", "start": "06:00", "end": "22:00"}]
MONDAY = {"start": "2027-03-01 06:00"}


def side_by_side(amounts, capacity, during="process"):
    """A product for each amount of steam, each with 1 h of set-up and 4 h of work in a unit of its own."""
    keys = job_shop({f"P{n}": [(f"U{n}", 4)] for n in range(len(amounts))}, objective="makespan").to_dict()
    for product, amount in zip(keys["products"], amounts, strict=True):
        use = {"resource": "steam", "amount": f"{amount} kg/h"} | ({"during": during} if during else {})
        product["tasks"][0] |= {"setup_time": "1 h", "uses": [use]}
    return batchopt.Case(**keys, resources=[{"name": "steam", "capacity": f"{capacity} t/h"}])


@pytest.mark.parametrize(
    ("amounts", "during", "hours"),
    [
        ([600, 400], "process", 5),
        ([600, 600, 400, 400], "process", 1 + 2 * 4),
        ([600, 600, 600], "setup", 3 * 1 + 4),
        ([600, 600], None, 2 * 5),
    ],
)
def test_work_waits_for_room(amounts, during, hours):
    result = batchopt.optimise(side_by_side(amounts, 1, during))
    assert (result.status, result.campaign_time) == ("optimal", hours)
    assert 600 <= result.rows["resources"][0]["peak"] <= 1000


def test_a_resource_that_delays_the_plan_is_named():
    result = batchopt.optimise(side_by_side([600, 600, 600], 1))
    assert sum(row["hours"] for row in result.rows["delays"]) == result.campaign_time == 13
    assert sum(row["hours"] for row in result.rows["delays"] if row["resource"] == "steam") == 8


def test_more_than_the_capacity_is_infeasible():
    result = batchopt.optimise(side_by_side([1200], 1))
    assert "needs 1200 kg/h of steam, whose capacity is 1000 kg/h" in result.reasons[0]


def test_a_unit_is_set_up_when_it_is_needed_though_its_crew_works_elsewhere_until_then():
    crew = {"resource": "crew", "during": ["setup", "cleaning"]}
    keys = {n: {"setup_time": 1, "cleaning_time": 1, "uses": [crew]} for n in (1, 2, 3)}
    result = batchopt.optimise(
        line([20, 20, 5], 1000, "NIS", tasks=keys, resources=[{"name": "crew", "capacity": 1}])
    )
    assert [rows(result, name, "setup") for name in ("U2", "U3")] == [[(20, 21)], [(40, 41)]]


def test_a_long_reaction_needs_people_only_to_charge_and_empty_it():
    uses = [{"resource": "crew", "during": ["setup", "transfer"]}]
    crew = [{"name": "crew", "capacity": 1, "shifts": WEEKDAYS}]
    keys = {1: {"setup_time": 1, "transfer_time": 1, "uses": uses}}
    result = batchopt.optimise(line([20], 3000, tasks=keys, resources=crew, calendar=MONDAY))
    # Each takes 22 h. The third cannot be emptied before Thursday's shift, so the first starts at 13:00.
    assert rows(result, "U1", "transfer") == [(28, 29), (50, 51), (72, 73)]
    assert result.cost.total == 3 * 22


def test_the_bottleneck_is_the_stage_that_waits_for_its_shift():
    calendar = MONDAY | {"shifts": [{"days": "Mon-Fri", "start": "06:00", "end": "14:00"}]}
    slow = batchopt.optimise(line([10, 6], 10_000, "NIS", tasks={2: {"operator": True}}, calendar=calendar))
    assert [(row["bottleneck"], row["limited_by"]) for row in slow.rows["stages"]] == [
        (False, ""),
        (True, "shifts"),
    ]
    quicker = [
        batchopt.evaluate(slow.case.with_values({f"products.P.tasks.t{n}.time": "4 h"})) for n in (1, 2)
    ]
    assert quicker[1].cost.total < 0.6 * slow.cost.total < 0.65 * quicker[0].cost.total


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("resource", "stem", "did you mean 'steam'"),
        ("amount", 2, "cannot be compared with the capacity of 1 t/h"),
        ("during", "hold", "is not an activity of a task"),
    ],
)
def test_faults_in_a_use_are_named(key, value, words):
    with pytest.raises(batchopt.InputError, match=words):
        side_by_side([600], 1).with_values({f"products.P0.tasks.t1.uses.1.{key}": value})


def test_work_is_put_off_to_the_shift_in_which_its_rent_is_least():
    def steps(*hours):
        keys = ("setup_time", "transfer_time", "cleaning_time")
        uses = [{"resource": "crew", "during": "process"}]
        return [
            task(kind, kind, time, uses=uses, **dict(zip(keys, others, strict=True)))
            for kind, (time, *others) in zip("RD", hours, strict=True)
        ]

    times = {"A": [(3, 0, 0, 0), (5, 0, 1, 1)], "B": [(3, 1, 1, 0), (5, 0, 1, 0)]}
    shifts = [{"days": "Mon-Sun", "start": "00:00", "end": "16:00"}]
    case = batchopt.Case(
        campaigns="mixed",
        rental_basis="span",
        storage={"policy": "NIS"},
        calendar={"start": "2027-03-01"},
        units=[unit("R1", "R", rental=0), unit("R2", "R", rental=0), unit("D", rental=20)],
        resources=[{"name": "crew", "capacity": 1, "shifts": shifts}],
        products=[{"name": name, "max_batches": 1, "tasks": steps(*own)} for name, own in times.items()],
        orders=[order("a", "A", due=35, late_cost=5), order("b", "B", due=26, late_cost=5)],
        changeovers=[
            {"from": "A", "to": "B", "time": "3 h", "cost": "150 USD"},
            {"from": "B", "to": "A", "time": "4 h"},
        ],
    )
    # The least over every assignment and order, each timed by a separate integer program.
    assert batchopt.optimise(case, runners_up=0).cost.total == pytest.approx(405)

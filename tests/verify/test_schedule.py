"""Every schedule passes the checker, and no corrupted one does."""

import random
from dataclasses import replace

import pytest

from batchopt.case.design import Stage
from batchopt.plant.operations import Detail
from batchopt.schedule.campaign import Unschedulable, schedule_lines
from batchopt.verify.schedule import check_schedule
from tests.schedule.plants import BRIEF, job_shop, line, lines_of, random_plant, random_tank_farm, unit


@pytest.mark.parametrize("first", range(0, 200, 25))
def test_random_plants_get_sound_schedules(first):
    scheduled = 0
    for seed in range(first, first + 25):
        case, lines = random_plant(seed)
        try:
            schedule = schedule_lines(case, lines, thorough=seed % 3 == 0, params=BRIEF)
        except Unschedulable:
            continue
        scheduled += 1
        assert check_schedule(case, lines, schedule) == [], seed
        # Any one row of work, gone or lengthened or of another amount, is a fault.
        chance, operations = random.Random(seed), list(schedule.operations)
        row = chance.choice([row for row in operations if row.activity != "hold"])
        operations.remove(row)
        operations += chance.choice(
            [[], [row._replace(end=row.end + 0.01)], [row._replace(amount=0.99 * row.amount)]]
        )
        assert check_schedule(case, lines, with_rows(schedule, operations)), seed
    assert scheduled >= 20


@pytest.mark.parametrize("seed", [1, 11, 14, 23, 233, 323, 356, 373, 405, *range(406, 412)])
def test_products_that_share_tanks_get_sound_schedules(seed):
    case, lines = random_tank_farm(seed)
    assert check_schedule(case, lines, schedule_lines(case, lines, params=BRIEF)) == []


def with_rows(schedule, operations):
    return replace(schedule, source=Detail(tuple(operations), schedule.tanks))


def moved(schedule, hours, **which):
    return with_rows(
        schedule,
        [
            row._replace(start=row.start + hours, end=row.end + hours)
            if all(getattr(row, key) == value for key, value in which.items())
            else row
            for row in schedule.operations
        ],
    )


def faults(case, change=lambda schedule: schedule, made_for=None):
    """What the checker says of a changed schedule, or of one that was made for another case."""
    source = made_for or case
    schedule = schedule_lines(source, lines_of(source))
    assert check_schedule(source, lines_of(source), schedule) == []
    return "\n".join(check_schedule(case, lines_of(case), change(schedule)))


@pytest.mark.parametrize(
    ("policy", "hours", "which", "words"),
    [
        ("UIS", -0.5, {"unit": "U2", "batch": 2}, "U2 has batch 1 of P and batch 2 of P at once"),
        ("UIS", -0.5, {"unit": "U2", "batch": 1}, "before it is filled"),
        ("NIS", 0.5, {"unit": "U2", "batch": 3}, "must arrive just as it leaves U1"),
        ("NIS", -0.1, {"unit": "U2", "batch": 1, "activity": "process"}, "overlaps the activity before"),
        ("NIS", 0.1, {"unit": "U2", "batch": 3, "activity": "process"}, "in no activity"),
        ("UIS", -1, {}, "from -1 h"),
        ("UIS", 1, {}, "P runs from 1 h"),
        ("UIS", -0.5, {"unit": "U1", "batch": 3}, "the levels given"),
    ],
)
def test_moved_rows_are_rejected(policy, hours, which, words):
    case = line([2, 5], 3000, policy, tasks={1: {"transfer_time": 0.25}})
    assert words in faults(case, lambda schedule: moved(schedule, hours, **which))


SHIFTS = {"start": "2027-03-01", "shifts": [{"start": "00:00", "end": "08:00"}]}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"policy": {"policy": "FIS", "capacity": "400 L"}}, "has room for 400 L"),
        ({"policy": {"policy": "UIS", "max_hold": "4.9 h"}}, "waits 5 h after t1"),
        ({"policy": "NIS"}, "both sides must run the same batches"),
        ({"calendar": {"outages": [{"unit": "U2", "start": "9 h", "end": "10 h"}]}}, "during its outage"),
        ({"calendar": SHIFTS, "tasks": {2: {"operator": True}}}, "needs an operator outside the shifts"),
        ({"volumes": [990, 500]}, "overfills U1"),
        ({"units": [unit("U1", min_fill=0.6), unit("U2", volume=500)]}, "below its min_fill"),
        ({"demand": 2501}, "handles 2500 of a demand of 2501"),
        ({"hours": [2, 5.1]}, "takes 5.1 h, not 5 h"),
        ({"tasks": {1: {"cleaning_time": 1}}}, "lacks cleaning"),
        ({"units": [unit("U1"), unit("V", "U2", 500)]}, "does not run t2 of P in U2"),
    ],
)
def test_a_schedule_for_a_laxer_plant_is_rejected(keys, words):
    plain = {"hours": [2, 5], "demand": 2500, "volumes": [1000, 500], "batches": "full"}
    assert words in faults(line(**plain | keys), made_for=line(**plain))


def test_a_wait_under_zero_wait_is_rejected():
    assert "may wait 0 h" in faults(line([2, 5], 3000, "ZW"), made_for=line([2, 5], 3000, "NIS"))


ROUTES = {"A": [("X", 2), ("Y", 2)], "B": [("Y", 2), ("X", 2)]}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"policy": "NIS"}, "exchange batches at 2 h"),
        ({"changeovers": [{"from": "A", "to": "B", "time": "1 h"}]}, "takes 1 h, not 0 h"),
        ({"dates": {"A": {"release": "1 h"}}}, "before its release"),
        ({"campaigns": "sequential"}, "starts before that of"),
    ],
)
def test_a_mixed_schedule_for_a_laxer_plant_is_rejected(keys, words):
    assert words in faults(job_shop(ROUTES, **keys), made_for=job_shop(ROUTES))


def test_two_products_in_one_tank_are_rejected():
    routes = {"A": [("X", 1), ("Z", 1)], "B": [("Y", 1), ("Z", 1)]}
    tank = {"policy": "FIS", "tanks": [{"name": "T", "volume": "9000 L"}]}
    later = faults(job_shop(routes, tank), lambda schedule: moved(schedule, 9, unit="Z"))
    assert "products in one tank" in later


def test_units_in_phase_must_keep_together():
    case = line([2], 2000, units=[unit("A", "U1"), unit("B", "U1")], in_phase=True)
    lines = lines_of(case, [[Stage(("t1",), (("A", "B"),))]])
    (fault,) = check_schedule(case, lines, moved(schedule_lines(case, lines), 1, unit="B"))
    assert "fill and empty together" in fault


@pytest.mark.parametrize(
    ("stated", "words"),
    [
        ({"turns": ()}, "changeovers that are costed"),
        ({"runs": dict.fromkeys("AB", (((((500.0, 2),),),) * 2))}, "batches of t1 that are costed"),
        ({"lower_bound": 5.0}, "above the makespan"),
    ],
)
def test_totals_that_are_not_those_of_the_rows_are_rejected(stated, words):
    assert words in faults(job_shop(ROUTES), lambda schedule: replace(schedule, **stated))

"""Dates, outages and shifts."""

import pytest

import batchopt
from tests.schedule.plants import line, rows, unit

MONDAY = "2027-03-01 06:00"
DAYS = [{"days": "Mon-Fri", "start": "06:00", "end": "14:00"}]
MANNED = {1: {"operator": True}}


def test_schedules_carry_dates():
    last = batchopt.evaluate(line([20], 2000, calendar={"start": MONDAY})).schedule.rows()[-1]
    assert (last["start_date"], last["end_date"]) == ("2027-03-02 02:00:00", "2027-03-02 22:00:00")


def test_no_batch_straddles_an_outage():
    outage = {"unit": "U1", "start": "2027-03-01 16:00", "duration": "5 h"}
    result = batchopt.evaluate(line([4], 4000, calendar={"start": MONDAY, "outages": [outage]}))
    # Starting two hours late costs no time and saves their rent.
    assert rows(result, "U1", "process") == [(2, 6), (6, 10), (15, 19), (19, 23)]
    assert result.cost.rental == 21


def test_a_like_unit_takes_the_batches_of_one_that_is_out():
    outage = {"unit": "B", "start": "4 h", "duration": "100 h"}
    case = line([4], 6000, units=[unit("A", "U1"), unit("B", "U1")], calendar={"outages": [outage]})
    result = batchopt.evaluate(
        case, {"products": {"P": {"stages": [{"tasks": ["t1"], "units": ["A", "B"]}]}}}
    )
    assert result.schedule.makespan == 20
    assert rows(result, "B", "process") == [(0, 4)]


def test_manned_work_waits_for_the_next_shift_and_over_the_weekend():
    result = batchopt.evaluate(line([5], 6000, tasks=MANNED, calendar={"start": MONDAY, "shifts": DAYS}))
    assert [start // 24 for start, _ in rows(result, "U1", "process")] == [0, 1, 2, 3, 4, 7]
    assert result.schedule.makespan == 7 * 24 + 5


def test_shifts_that_touch_count_as_one_even_past_midnight():
    shifts = [{"start": "14:00", "end": "22:00"}, {"start": "22:00", "end": "06:00"}]
    result = batchopt.evaluate(line([16], 2000, tasks=MANNED, calendar={"start": MONDAY, "shifts": shifts}))
    assert rows(result, "U1", "process") == [(8, 24), (32, 48)]


def test_zero_wait_delays_the_charge_until_the_operator_will_be_there():
    case = line(
        [10, 2], 1000, "ZW", tasks={2: {"operator": True}}, calendar={"start": MONDAY, "shifts": DAYS}
    )
    assert rows(batchopt.evaluate(case), "U1", "process") == [(14, 24)]


@pytest.mark.parametrize(
    ("hours", "words"), [([9, 1], "the longest shift is 8 h"), ([5, 5], "hold limits (max_hold or ZW)")]
)
def test_work_that_fits_no_shift_is_explained(hours, words):
    tasks = {n: {"operator": True} for n in (1, 2)}
    result = batchopt.evaluate(
        line(hours, 1000, "ZW", tasks=tasks, calendar={"start": MONDAY, "shifts": DAYS})
    )
    assert words in result.reasons[0]

"""One product's campaign, against times that are worked out from the recipe."""

import pytest

import batchopt
from batchopt.schedule.campaign import schedule_lines
from batchopt.schedule.timing.tanks import trace
from batchopt.verify.schedule import check_schedule
from tests.schedule.plants import amounts, line, lines_of, product, rows, task, unit
from tests.support import study


@pytest.mark.parametrize(
    ("demand", "expected"),
    [(400, [400]), (1000, [1000]), (7000, [1000] * 7), (7001, [1000] * 7 + [1]), (2500, [1000, 1000, 500])],
)
def test_whole_batches_make_exactly_the_demand(demand, expected):
    assert amounts(batchopt.evaluate(line([2], demand, batches="full")), "U1") == pytest.approx(expected)


def test_rounding_in_the_batch_size_adds_no_batch():
    case = line([2], 2400, tasks={1: {"size_factor": "4.1666666667 L/kg"}})
    assert amounts(batchopt.evaluate(case), "U1") == pytest.approx([240] * 10)


def test_the_last_batch_borrows_what_its_least_fill_needs():
    case = line([2], 2100, units=[unit("U1", min_fill=0.4)], batches="full")
    assert amounts(batchopt.evaluate(case), "U1") == pytest.approx([1000, 700, 400])


@pytest.mark.parametrize(("demand", "words"), [(300, "below the minimum fill"), (1100, "cannot be divided")])
def test_a_demand_that_no_batches_can_make_is_explained(demand, words):
    result = batchopt.evaluate(line([2], demand, units=[unit("U1", min_fill=0.6)]))
    assert result.status == "infeasible"
    assert words in result.reasons[0]
    assert "U1" in result.reasons[0]


@pytest.mark.parametrize("policy", ["UIS", "NIS", "ZW", {"policy": "FIS", "capacity": "1000 L"}])
def test_one_batch_passes_through_and_the_bottleneck_adds_the_rest(policy):
    result = batchopt.evaluate(line([4, 6.1, 3], 10_000, policy))
    assert result.schedule.makespan == pytest.approx(13.1 + 9 * 6.1)
    assert result.cost.rental == pytest.approx(3 * (13.1 + 9 * 6.1))


@pytest.mark.parametrize("policy", ["UIS", "NIS", "ZW"])
def test_a_transfer_holds_both_vessels_and_is_paid_for(policy):
    result = batchopt.evaluate(line([4, 2], 5000, policy, tasks={1: {"transfer_time": "30 min"}}))
    times = [(4.5 * n + 4, 4.5 * n + 4.5) for n in range(5)]
    assert rows(result, "U1", "transfer") == rows(result, "U2", "transfer") == times
    assert result.cost.rental == pytest.approx(2 * (5 * 4.5 + 2))


def test_a_blocked_vessel_stays_occupied_until_its_batch_has_left():
    result = batchopt.evaluate(line([1, 5], 3000, "NIS"))
    assert rows(result, "U1", "process") == [(0, 1), (1, 2), (6, 7)]
    assert rows(result, "U1", "hold") == [(2, 6), (7, 11)]


@pytest.mark.parametrize(
    ("rule", "wait"), [({"policy": "ZW"}, 0), ({"policy": "NIS", "max_hold": "1.5 h"}, 1.5)]
)
def test_a_batch_that_may_not_wait_is_charged_later(rule, wait):
    result = batchopt.evaluate(line([1, 5], 3000, rule))
    assert rows(result, "U1", "process") == [(0, 1), (5 - wait, 6 - wait), (10 - wait, 11 - wait)]


def test_set_up_overlaps_the_stage_before_and_the_last_cleaning_is_not_timed():
    extra = {"setup_time": 1, "cleaning_time": 2, "cleaning_cost": "10 USD"}
    result = batchopt.evaluate(line([4, 3], 2000, "NIS", tasks={1: extra, 2: extra}))
    assert rows(result, "U2", "setup")[0] == (4, 5)
    assert result.schedule.makespan == (1 + 4 + 2) + 1 + 4 + 3
    assert result.cost.cleaning == 40


def test_units_out_of_phase_take_turns():
    case = line([8, 4], 6000, "ZW", units=[unit("A", "U1"), unit("B", "U1"), unit("U2")])
    schedule = schedule_lines(case, lines_of(case))
    assert [row.unit for row in schedule.operations if row.task == "t1"] == list("ABABAB")
    assert schedule.makespan == 8 + 6 * 4


def test_units_in_phase_share_a_batch_by_volume():
    units = [unit("A", "U1", 300), unit("B", "U1", 700), unit("U2")]
    stages = [
        {"tasks": ["t1"], "units": ["A", "B"], "in_phase": [["A", "B"]]},
        {"tasks": ["t2"], "units": ["U2"]},
    ]
    case = line([3, 2], 2000, "NIS", units=units, in_phase=True)
    result = batchopt.evaluate(case, {"products": {"P": {"stages": stages}}})
    assert amounts(result, "A") + amounts(result, "B") == pytest.approx([300, 300, 700, 700])
    assert rows(result, "A", "process") == rows(result, "B", "process") == [(0, 3), (3, 6)]


def test_merged_tasks_keep_their_set_ups_and_drop_the_transfer_between_them():
    extra = {"setup_time": 0.5, "transfer_time": 0.25, "cleaning_time": 1}
    tasks = [task("a", "U", 2, **extra), task("b", "U", 3, **extra)]
    case = batchopt.Case(units=[unit("U")], products=[product("P", 2000, tasks)], merge_tasks=[["a", "b"]])
    assert batchopt.evaluate(case).schedule.makespan == 2 * (0.5 + 2 + 0.5 + 3 + 0.25) + 2


def test_the_tank_that_is_needed_beside_barreras_estimate():
    # Each batch of 1000 L feeds four of 250 L, the first of them at once.
    (tank,) = batchopt.evaluate(line([8, 2], 3000, volumes=[1000, 250])).schedule.tanks
    assert (tank.size, tank.estimate) == (750, 1250)
    assert tank.levels[-1] == 0


def test_a_tank_need_hold_only_what_waits():
    # Two batches of 500 L wait, and the third goes straight through with them.
    roomy = batchopt.evaluate(
        line([2, 9], 3000, {"policy": "FIS", "capacity": "1000 L"}, volumes=[500, 1500])
    )
    assert roomy.schedule.tanks[0].size == 1000
    assert roomy.schedule.makespan == 6 + 9 + 9


def test_a_hold_limit_counts_time_in_storage():
    # Four batches of 250 L would leave the first waiting 6 h, so both stages must run 250 L.
    free, held = (
        batchopt.evaluate(
            line([2, 5], 1000, {"policy": "UIS", "max_hold": hold}, volumes=[250, 1000], batches="full")
        )
        for hold in ("6 h", "5.9 h")
    )
    assert amounts(free, "U2") == [1000]
    assert amounts(held, "U2") == [250] * 4


def test_a_long_campaign_approaches_the_steady_cost():
    design = batchopt.optimise(study("series-441")).design
    excess = []
    for demand in (2e5, 2e6, 2e7):
        values = {"products.B.demand": f"{demand} mol", "horizon": "1e6 h"}
        steady, whole = (
            batchopt.evaluate(study("series-441", values | {"costing": costing}), design).cost.total
            for costing in ("steady", "scheduled")
        )
        excess.append(whole / steady - 1)
    assert excess[0] > 5 * excess[1] > 25 * excess[2] > 0
    assert excess[2] < 5e-4


def test_the_horizon_binds_the_whole_batches():
    # Steady cycling takes 15 h. Three whole batches take 4 + 3 × 6 h.
    assert batchopt.optimise(line([4, 6], 2500, horizon="21.9 h")).status == "infeasible"
    assert batchopt.optimise(line([4, 6], 2500, horizon="22 h")).campaign_time == 22


def test_candidates_are_ranked_by_their_schedules():
    # Steady, the large unit is cheaper by the kilogram. In whole batches it would run half empty.
    units = [unit("small", "U1", 1000, 10), unit("large", "U1", 2000, 15)]
    chosen = [
        batchopt.optimise(line([4], 1000, units=units, costing=c)).design.units
        for c in ("steady", "scheduled")
    ]
    assert chosen == [("large",), ("small",)]


def test_a_campaign_of_very_many_batches_is_refused_at_once():
    result = batchopt.evaluate(line([1], 1e12))
    assert "batches" in result.reasons[0]


def test_a_schedule_survives_saving():
    case = line([4, 2], 2500, volumes=[1000, 400], calendar={"start": "2027-03-01 06:00"})
    schedule = batchopt.evaluate(case).schedule
    again = type(schedule).from_dict(schedule.to_dict())
    assert again == schedule
    assert check_schedule(case, lines_of(case), again) == []


def test_transfers_that_differ_only_by_rounding_pass_straight_through_a_tank():
    # Fitted settings leave such gaps, and the checker takes the two as one moment.
    assert max(trace([(2.0, 2.0, 500.0), (2.0 + 3e-7, 2.0 + 3e-7, -500.0)])[1]) == 0
    assert max(trace([(2.0, 2.0, 500.0), (2.001, 2.001, -500.0)])[1]) == 500

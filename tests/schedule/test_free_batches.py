"""Batches whose counts, sizes and units are chosen: random plants, and cases with a closed form."""

import random

import pytest

import batchopt
from batchopt.schedule.bounds import lower_bound
from batchopt.schedule.build import build_problem
from batchopt.schedule.campaign import Unschedulable, arrange
from batchopt.schedule.solvers.batches import solo_campaigns
from batchopt.schedule.solvers.budget import Depth, SchedulingBudget
from batchopt.schedule.solvers.scheduler import scheduler_for
from batchopt.schedule.timing.dispatch import Dispatcher
from batchopt.schedule.timing.jobs import jobs_in
from batchopt.schedule.timing.timetable import Timetable
from batchopt.verify.schedule import check_schedule
from tests.schedule.plants import (
    BRIEF,
    amounts,
    line,
    lines_of,
    product,
    random_free_plant,
    random_plant,
    task,
    unit,
)


def test_the_dispatcher_keeps_the_timetables_times():
    compared = 0
    for seed in range(120):
        problem = build_problem(*(random_plant, random_free_plant)[seed % 2](seed))
        try:
            campaigns = solo_campaigns(problem, SchedulingBudget(BRIEF, Depth.GLANCE), None)
        except Unschedulable:
            continue
        if not (lots := [campaign.lots for campaign in campaigns if campaign.plain]):
            continue
        order = [index for index, own in enumerate(lots) for _ in own]
        random.Random(seed).shuffle(order)
        dispatcher = Dispatcher(problem, problem.release)
        jobs = dispatcher.run(jobs_in(order, lots))
        table = Timetable.of(problem, jobs, problem.release, (), ())
        times = table.earliest()
        for (plan, train, batch), visits in table.jobs.items():
            assert dispatcher.leaves[plan][train][batch] == pytest.approx(times[visits[-1].empty]), seed
        clean = {name: times[v.end[0]] + v.end[1] for v in table.sequence for name in v.load.units}
        assert dispatcher.free == pytest.approx(clean), seed
        assert dispatcher.changeovers == table.changeovers, seed
        compared += 1
    assert compared >= 60


def sound(seed, depth):
    """Whether the plant was scheduled. If so, the schedule is checked, bounded and replayed."""
    case, lines = random_free_plant(seed)
    problem = build_problem(case, lines)
    try:
        found = arrange(problem, SchedulingBudget(BRIEF, depth))
    except Unschedulable:
        return False
    assert check_schedule(case, lines, found.schedule()) == [], seed
    bound = lower_bound((problem.undated() if found.rank.late else problem).unlimited())
    assert bound.objective <= found.rank.cost * (1 + 1e-9), seed
    assert bound.end <= found.rank.end + 1e-6, seed
    again = scheduler_for(problem).timed(found.problem, found.choices())
    assert again.rank == pytest.approx(found.rank), seed
    return True


@pytest.mark.parametrize(("depth", "seeds"), [(Depth.GLANCE, 100), (Depth.THOROUGH, 30)])
def test_random_plants_get_sound_schedules_above_their_bounds(depth, seeds):
    assert sum(sound(seed, depth) for seed in range(seeds)) >= 0.7 * seeds


def test_the_bound_leaves_out_one_products_set_up_and_anothers_cleaning():
    # Y is set up for A while X runs it, and cleaned of B after the last discharge.
    routes = {
        "A": [task("a", "X", 3), task("b", "Y", 2, setup_time=3)],
        "B": [task("c", "Y", 2, cleaning_time=3)],
    }
    case = batchopt.Case(
        campaigns="mixed",
        units=[unit("X"), unit("Y")],
        products=[product(name, 1000, steps) for name, steps in routes.items()],
    )
    result = batchopt.optimise(case)
    assert result.campaign_time == pytest.approx(3 + 2 + 2)
    assert lower_bound(build_problem(case, lines_of(case))).end == pytest.approx(7, rel=1e-5)


def by_volume(hours_for_1000_litres):
    return {"formula": f"{hours_for_1000_litres} * batch_volume / 1000"}


def test_a_small_batch_goes_first_to_start_the_bottleneck_sooner():
    # U2 works for 6 h in all, and starts when the first batch is done. That is at least 500 kg, in 0.5 h.
    case = line([by_volume(1), by_volume(4)], 1500).with_values({"products.P.max_batches": 2})
    result = batchopt.optimise(case)
    assert amounts(result, "U1") == pytest.approx([500, 1000])
    assert result.campaign_time == pytest.approx(6.5)


def test_part_loads_let_the_stages_overlap():
    # In n even batches the line takes (n + 1)(1 + 9 / n) h, which is least at n = 3.
    hours = {"formula": "1 + 9 * batch_volume / 1000"}
    result = batchopt.optimise(line([hours, hours], 1000, "NIS"))
    assert amounts(result, "U1") == pytest.approx([1000 / 3] * 3, rel=1e-4)
    assert result.campaign_time == pytest.approx(16)


def test_unequal_vessels_each_run_their_own_size_without_storage():
    units = [unit("A", "U1", 1000), unit("B", "U1", 400), unit("U2", rental=50)]
    result = batchopt.optimise(line([10, 1], 1400, "NIS", units=units))
    assert (amounts(result, "A"), amounts(result, "B")) == (pytest.approx([1000]), pytest.approx([400]))
    assert result.cost.total == pytest.approx(52 * 12)


def test_a_batch_returns_to_the_reactor():
    # Without storage, the next batch cannot enter R before this one is back and gone.
    steps = [task("react", "R", 3), task("wash", "W", 1), task("finish", "R", 2)]
    keys = {
        "units": [unit("R"), unit("W")],
        "products": [product("P", 2000, steps)],
        "storage": {"policy": "NIS"},
    }
    assert batchopt.optimise(batchopt.Case(share_units=True, **keys)).campaign_time == pytest.approx(2 * 6)
    refused = batchopt.optimise(batchopt.Case(**keys))
    assert refused.status == "infeasible"
    assert "share_units" in " ".join(refused.reasons)


def test_a_tank_that_is_not_needed_is_not_rented_and_stays_so_on_replay(tmp_path):
    # U1 fills U2 in two batches, so the first must wait in a tank: 2 + 2 + 4 h.
    tanks = [
        {"name": name, "volume": "500 L", "rental": f"{rent} USD/h"} for name, rent in (("T1", 1), ("T2", 30))
    ]
    case = line(
        [2, 4],
        1000,
        {"policy": "FIS", "tanks": tanks},
        units=[unit("U1", volume=500, rental=10), unit("U2", rental=10)],
    )
    result = batchopt.optimise(case)
    result.save(tmp_path)
    for found in (result, batchopt.load_result(tmp_path), batchopt.evaluate(case, tmp_path)):
        assert found.cost.total == pytest.approx(8 * 21)
        assert found.schedule.idle_tanks == {"P": ("T2",)}
        assert found.schedule.operations == result.schedule.operations


def test_the_least_makespan_rents_a_dear_twin():
    units = [unit("A", "U1"), unit("B", "U1", rental=100)]
    cheap, quick = (
        batchopt.optimise(line([5], 2000, units=units, objective=o)) for o in ("cost", "makespan")
    )
    assert (cheap.campaign_time, cheap.cost.total) == pytest.approx((10, 10))
    assert (quick.campaign_time, quick.cost.total) == pytest.approx((5, 505))


@pytest.mark.parametrize("policy", ["UIS", "NIS", "ZW"])
def test_of_plans_that_cost_the_same_the_even_one_is_given(policy):
    result = batchopt.optimise(line([2, 3], 2400, policy))
    assert amounts(result, "U1") + amounts(result, "U2") == pytest.approx([800] * 6)
    assert (result.status, result.campaign_time) == ("optimal", pytest.approx(2 + 3 * 3))
